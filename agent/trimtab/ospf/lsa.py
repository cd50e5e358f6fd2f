"""LSAs, reduced to what routing depends on.

Sequence numbers, ages and checksums are left out, so a refreshed LSA equals the one it replaces.
"""

import socket
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from trimtab.errors import printable

BACKBONE = "0.0.0.0"
MAX_AGE = 3600
MAX_COST = 65535
UNREACHABLE = 0xFFFFFF
MOST_PARALLEL = 100  # links between two routers, in input with no addresses; pairing their ends takes the square
_FIRST_PLACEHOLDER = 0x800000  # 0.128.0.0: no address, and far above any interface index


class ParseError(ValueError):
    """Show output that is cut off or not understood."""


class LinkKind(Enum):
    POINT_TO_POINT = "point-to-point"
    TRANSIT = "transit"
    STUB = "stub"
    VIRTUAL = "virtual"


class RouterLink(NamedTuple):
    kind: LinkKind
    target: str  # the neighbour's router id, the designated router's address, or the stub's network
    data: str  # the interface's address, its index if unnumbered, or the stub's mask
    cost: int


class RouterLsa(NamedTuple):
    area: str
    router: str
    links: tuple[RouterLink, ...]
    is_abr: bool = False
    is_asbr: bool = False
    ends_virtual_link: bool = False


class NetworkLsa(NamedTuple):
    area: str
    router: str
    address: str
    prefix: str
    attached: tuple[str, ...]


class SummaryLsa(NamedTuple):
    area: str
    router: str
    target: str  # a prefix, or an ASBR's router id
    cost: int
    to_asbr: bool


class ExternalLsa(NamedTuple):
    area: str | None  # only NSSA externals have one
    router: str
    prefix: str
    cost: int
    is_type2: bool
    forward_to: str | None


Lsa = RouterLsa | NetworkLsa | SummaryLsa | ExternalLsa


class Lsdb(NamedTuple):
    """The live LSAs that one router holds, in a fixed order."""

    router: str
    routers: tuple[RouterLsa, ...]
    networks: tuple[NetworkLsa, ...] = ()
    summaries: tuple[SummaryLsa, ...] = ()
    externals: tuple[ExternalLsa, ...] = ()
    rfc1583: bool | None = None  # the router's RFC1583Compatibility, which no LSA shows; None if unknown


class LsaKey(NamedTuple):
    kind: str  # as `show ip ospf database KIND` spells it
    area: str
    state_id: str
    router: str


@dataclass
class Dump:
    """LSAs gathered from show output; of two copies the newer stays."""

    printed_by: set[str] = field(default_factory=set)
    kinds: set[str] = field(default_factory=set)
    entries: dict[LsaKey, tuple[int, bool, Lsa]] = field(default_factory=dict)
    instances: set[str] = field(default_factory=set)  # those named above LSAs, as "instance 1" or "VRF red"

    def add(self, key: LsaKey, sequence: str, age: int, lsa: Lsa) -> None:
        # Sequence numbers are signed, so flipping the top bit puts them in order.
        rank = (int(sequence, 16) & 0xFFFFFFFF ^ 0x80000000, age & 0x7FFF >= MAX_AGE)
        self.kinds.add(key.kind)
        if key not in self.entries or rank > self.entries[key][:2]:
            self.entries[key] = (*rank, lsa)

    def count(self, kind: str) -> int:
        return sum(key.kind == kind for key in self.entries)

    def lsdb(self, router: str) -> Lsdb:
        live = [lsa for _, (_, flushed, lsa) in sorted(self.entries.items()) if not flushed]
        routers = tuple(lsa for lsa in live if isinstance(lsa, RouterLsa))
        if not any(lsa.router == router for lsa in routers):
            raise ParseError(f"there is no router-LSA of {router} itself: the output is empty or cut off")
        return Lsdb(
            router,
            routers,
            tuple(lsa for lsa in live if isinstance(lsa, NetworkLsa)),
            tuple(lsa for lsa in live if isinstance(lsa, SummaryLsa)),
            tuple(lsa for lsa in live if isinstance(lsa, ExternalLsa)),
        )


def to_int(address: str) -> int:
    try:
        return int.from_bytes(socket.inet_pton(socket.AF_INET, address))
    except (OSError, TypeError, ValueError):
        raise ParseError(f"'{printable(address, 40)}' is not an IPv4 address") from None


def to_dotted(number: int) -> str:
    return socket.inet_ntoa(number.to_bytes(4))


def to_number(digits: str) -> int:
    """Any number in show output fits 32 bits; `int` and `to_dotted` would fail on others with errors of their own."""
    if not digits.isdecimal() or len(digits) > 10 or int(digits) >> 32:
        raise ParseError(f"{digits[:20]!r} is not a 32-bit number")
    return int(digits)


def valid_address(address: str) -> str:
    to_int(address)
    return address


def to_prefix(address: str, length: int) -> str:
    if not 0 <= length <= 32:
        raise ParseError(f"/{length} is not a prefix length")
    return f"{to_dotted(to_int(address) >> 32 - length << 32 - length)}/{length}"


def stub_prefix(link: RouterLink) -> str:
    return to_prefix(link.target, to_int(link.data).bit_count())


def prefix_length(prefix: str) -> int:
    return int(prefix.partition("/")[2])


def covers(prefix: str, address: str) -> bool:
    return to_prefix(address, prefix_length(prefix)) == prefix


def is_unnumbered(data: str) -> bool:
    return data.startswith("0.")


def placeholder(number: int) -> str:
    """Link data for an interface whose address the input does not give. It is never shown."""
    return to_dotted(_FIRST_PLACEHOLDER + number)


def is_placeholder(data: str) -> bool:
    return is_unnumbered(data) and to_int(data) >= _FIRST_PLACEHOLDER
