"""LSAs, reduced to what routing depends on.

Sequence numbers, ages and checksums are left out, so a refreshed LSA equals the one it replaces.
"""

import socket
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from trimtab.errors import printable

BACKBONE = "0.0.0.0"
DEFAULT_ROUTE = "0.0.0.0/0"
HOST_MASK = "255.255.255.255"
MAX_AGE = 3600  # seconds; RFC 2328's MaxAge, at which an LSA is flushed
MAX_COST = 65535  # a link's metric has 16 bits
UNREACHABLE = 0xFFFFFF  # RFC 2328's LSInfinity, for summaries and externals
# The limit on links between two routers, in input with no addresses. The time to pair their ends grows as its square.
MOST_PARALLEL = 100
_AGE_BITS = 0x7FFF  # the top bit of an LSA's age is RFC 1793's DoNotAge
_FIRST_PLACEHOLDER = 0x800000  # 0.128.0.0: no address, and far above any interface index


class ParseError(ValueError):
    """Show output that is cut off or not understood."""


class LinkKind(Enum):
    """The four types of link in a router-LSA."""

    POINT_TO_POINT = "point-to-point"
    TRANSIT = "transit"
    STUB = "stub"
    VIRTUAL = "virtual"


class RouterLink(NamedTuple):
    """One link in a router-LSA."""

    kind: LinkKind
    target: str  # the neighbour's router id, the designated router's address, or the stub's network
    data: str  # the interface's address, its index if unnumbered, or the stub's mask
    cost: int


class RouterLsa(NamedTuple):
    """A router's links in one area (LS type 1), and its B, E and V flags."""

    area: str
    router: str
    links: tuple[RouterLink, ...]
    is_abr: bool = False
    is_asbr: bool = False
    ends_virtual_link: bool = False


class NetworkLsa(NamedTuple):
    """A LAN and the routers on it (LS type 2). `router` and `address` are its designated router's."""

    area: str
    router: str
    address: str
    prefix: str
    attached: tuple[str, ...]


class SummaryLsa(NamedTuple):
    """A border router's cost to a prefix or an ASBR in another area (LS types 3 and 4)."""

    area: str
    router: str
    target: str  # a prefix, or an ASBR's router id
    cost: int
    to_asbr: bool


class ExternalLsa(NamedTuple):
    """A prefix from outside OSPF (LS types 5 and 7). `forward_to` is its forwarding address, if it has one."""

    area: str | None  # only NSSA externals have one
    router: str
    prefix: str
    cost: int
    is_type2: bool
    forward_to: str | None

    @property
    def rank(self) -> int:
        """Lower is preferred: any E1 route, and then E2 routes by their metric."""
        return self.cost if self.is_type2 else -1


Lsa = RouterLsa | NetworkLsa | SummaryLsa | ExternalLsa


class Lsdb(NamedTuple):
    """The live LSAs that one router holds, in a fixed order."""

    router: str
    routers: tuple[RouterLsa, ...]
    networks: tuple[NetworkLsa, ...] = ()
    summaries: tuple[SummaryLsa, ...] = ()
    externals: tuple[ExternalLsa, ...] = ()
    rfc1583: bool | None = None  # the router's RFC1583Compatibility, which no LSA shows; None if unknown
    joined_with: tuple[str, ...] = ()  # routers whose LSAs are here too, for the sake of their other areas


class LsaKey(NamedTuple):
    """What identifies an LSA. Two with the same key are versions of one LSA."""

    kind: str  # as `show ip ospf database KIND` spells it
    area: str
    state_id: str
    router: str


@dataclass
class Dump:
    """LSAs gathered from show output; of two copies the newer stays."""

    printed_by: set[str] = field(default_factory=set)  # the ids of the routers whose output was read
    kinds: set[str] = field(default_factory=set)  # of LSA whose listing was read, even if it was empty
    entries: dict[LsaKey, tuple[int, bool, Lsa]] = field(default_factory=dict)  # sequence order, is flushed, LSA
    instances: set[str] = field(default_factory=set)  # those named above LSAs, as "instance 1" or "VRF red"

    def add(self, key: LsaKey, sequence: str, age: int, lsa: Lsa) -> None:
        """Keep an LSA unless a newer copy is held. `sequence` is hexadecimal, and `age` is seconds."""
        # Sequence numbers are signed, so flipping the top bit puts them in order.
        order = (int(sequence, 16) & 0xFFFFFFFF) ^ 0x80000000
        is_flushed = (age & _AGE_BITS) >= MAX_AGE
        self.kinds.add(key.kind)
        if key not in self.entries or (order, is_flushed) > self.entries[key][:2]:
            self.entries[key] = (order, is_flushed, lsa)

    def count(self, kind: str) -> int:
        return sum(key.kind == kind for key in self.entries)

    def lsdb(self, router: str) -> Lsdb:
        """The LSAs that are not flushed, as the LSDB of `router`."""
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
    """A dotted IPv4 address as a number. Raises ParseError for anything else."""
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
    """The same text, or ParseError if it is not an IPv4 address."""
    to_int(address)
    return address


def to_area(text: str) -> str:
    """An area's id in dotted form, from that form or from a number, as in "area 0". Raises ParseError."""
    return to_dotted(to_number(text)) if text.isdecimal() else valid_address(text)


def to_prefix(address: str, length: int) -> str:
    """The prefix of that length which holds `address`, as in "10.0.3.0/24"."""
    if not 0 <= length <= 32:
        raise ParseError(f"/{length} is not a prefix length")
    host_bits = 32 - length
    network = (to_int(address) >> host_bits) << host_bits
    return f"{to_dotted(network)}/{length}"


def stub_prefix(link: RouterLink) -> str:
    return to_prefix(link.target, to_int(link.data).bit_count())


def stub_link(prefix: str, cost: int) -> RouterLink:
    mask = to_dotted((0xFFFFFFFF << (32 - prefix_length(prefix))) & 0xFFFFFFFF)
    return RouterLink(LinkKind.STUB, prefix.partition("/")[0], mask, cost)


def prefix_length(prefix: str) -> int:
    return int(prefix.partition("/")[2])


def is_link_subnet(prefix: str) -> bool:
    """Whether it is too small for anything but the two ends of a link."""
    return prefix.endswith(("/30", "/31"))


def covers(prefix: str, address: str) -> bool:
    return to_prefix(address, prefix_length(prefix)) == prefix


def is_unnumbered(data: str) -> bool:
    """Whether a link's data is an interface index or a placeholder. No real address is in 0.0.0.0/8."""
    return data.startswith("0.")


def placeholder(number: int) -> str:
    """Link data for an interface whose address the input does not give. It is never shown."""
    return to_dotted(_FIRST_PLACEHOLDER + number)


def is_placeholder(data: str) -> bool:
    return is_unnumbered(data) and to_int(data) >= _FIRST_PLACEHOLDER
