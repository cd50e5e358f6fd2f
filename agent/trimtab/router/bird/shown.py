"""Reads the answers to BIRD's `show` commands, but for the LSDB's."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from trimtab.errors import RouterError, printable
from trimtab.ospf.lsa import MAX_AGE, covers, to_dotted
from trimtab.ospf.versions import Adjacency

_ADDRESS = r"\d{1,3}(?:\.\d{1,3}){3}"
_HEADER = re.compile(
    rf"^(?:Area ({_ADDRESS})|Link \S+|Global)$|^ *([0-9a-f]{{4}}) +({_ADDRESS}) +({_ADDRESS}) +([0-9a-f]{{8}}) +(\d+) ",
    re.MULTILINE,
)
_NEIGHBOUR = re.compile(rf"^({_ADDRESS})\s+\d+\s+(\S+?)/\S+\s+(\d+(?:\.\d+)?)\s+(\S+)\s+({_ADDRESS})", re.MULTILINE)
_SETTINGS = ("Type", "Area", "Priority", "ECMP weight", "Hello timer", "Wait timer", "Dead timer", "Retransmit timer")


class Status(NamedTuple):
    """The times are as the config's `timeformat base` has them."""

    version: str
    router_id: str
    hostname: str
    now: str
    started_at: str
    loaded_at: str
    is_busy: bool


class Header(NamedTuple):
    """Of an LSA. `area` is empty for one of another scope."""

    area: str
    kind: int
    state_id: str
    router: str
    sequence: str
    age: int


class Port(NamedTuple):
    """An OSPF interface. `where` is its prefix, or "peer" and an address, or for OSPFv3 its instance."""

    name: str
    where: str
    cost: int
    is_stub: bool
    settings: Mapping[str, str]

    @property
    def is_ipv6(self) -> bool:
        return self.where.startswith("IID")


class Device(NamedTuple):
    """One of the kernel's interfaces. Each address has its prefix, or else "peer" and the other end's address."""

    number: int
    addresses: tuple[tuple[str, str], ...]

    def address_in(self, where: str) -> str | None:
        return next((own for own, its in self.addresses if its == where or ("/" in where and covers(where, own))), None)

    @property
    def index_as_address(self) -> str:
        return to_dotted(self.number)


class Neighbour(NamedTuple):
    """`dead_in` is seconds."""

    router: str
    is_full: bool
    dead_in: float
    interface: str
    address: str


def parse_status(text: str) -> Status:
    def after(words: str) -> str:
        found = re.search(rf"^{words} (.*)", text, re.MULTILINE)
        return found[1].strip() if found else ""

    if not after("BIRD") or not after("Router ID is"):
        raise RouterError(f"BIRD's status is unusable: {printable(text, 80)}")
    times = after("Current server time is"), after("Last reboot on"), after("Last reconfiguration on")
    is_busy = "Daemon is up and running" not in text or "Graceful restart recovery" in text
    return Status(after("BIRD"), after("Router ID is"), after("Hostname is"), *times, is_busy)


def parse_protocols(text: str) -> dict[str, tuple[str, str]]:
    """Each one's kind and state, by name."""
    rows = (line.split() for line in text.split("\n")[1:])
    return {row[0]: (row[1].lower(), row[3]) for row in rows if len(row) > 3}


def parse_headers(text: str) -> list[Header]:
    """Of the LSAs in `show ospf lsadb` that are not flushed."""
    area, found = "", []
    for named, kind, state_id, router, sequence, age in _HEADER.findall(text):
        if not kind:
            area = named
        elif int(age) < MAX_AGE:
            found.append(Header(area, int(kind, 16), state_id, router, sequence, int(age)))
    return found


def parse_ports(text: str) -> list[Port]:
    found = []
    for block in re.split(r"^(?=Interface |Virtual link )", text, flags=re.MULTILINE):
        if heading := re.match(r"Interface (\S+) \((.*)\)", block):
            facts = dict(re.findall(r"^\s+([^:\n]+): (.*)", block, re.MULTILINE))
            if not facts.get("Cost", "").isdecimal() or not facts.keys() >= {"Area", "State", "Dead timer"}:
                raise RouterError(f"BIRD's account of {printable(heading[1], 40)} is unusable")
            settings = {key: facts[key].split()[0] for key in _SETTINGS if key in facts}
            found.append(Port(heading[1], heading[2], int(facts["Cost"]), "(stub)" in facts["State"], settings))
    return found


def parse_devices(text: str) -> dict[str, Device]:
    """From `show interfaces`, by name."""
    parts = re.split(r"^(\S+) (?:up|down) \(index=(\d{1,9})", text, flags=re.MULTILINE | re.IGNORECASE)
    found = {}
    for name, number, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        rows = re.findall(rf"^\s+({_ADDRESS})/\d+ \((?:[^)]*?opposite ({_ADDRESS}))?", body, re.MULTILINE)
        found[name] = Device(int(number), tuple((own, f"peer {other}") for own, other in rows))
    return found


def parse_neighbours(text: str) -> list[Neighbour]:
    """In the order of their links in the router's LSA."""
    return [
        Neighbour(r, state == "Full", float(left), name, at) for r, state, left, name, at in _NEIGHBOUR.findall(text)
    ]


def parse_adjacencies(text: str) -> dict[str, Counter[Adjacency]]:
    """By area, from OSPFv3's `show ospf topology all`. A link counts only if both ends advertise it."""
    claimed: dict[str, list[Adjacency]] = defaultdict(list)
    lans: dict[tuple[str, str], list[tuple[str, int]]] = defaultdict(list)
    area = router = ""
    for words in map(str.split, text.split("\n")):
        match words:
            case ["area", area]:
                pass
            case ["router", router]:
                pass
            case ["router" | "vlink", neighbour, "metric", cost] if cost.isdecimal():
                claimed[area].append(Adjacency(router, neighbour, int(cost)))
            case ["network", lan, "metric", cost] if cost.isdecimal():
                lans[area, lan].append((router, int(cost)))
    for (area, _), members in lans.items():
        claimed[area] += [Adjacency(near, far, cost) for near, cost in members for far, _ in members if far != near]
    ways = {(area, *one[:2]) for area, some in claimed.items() for one in some}
    return {area: Counter(a for a in some if (area, a.neighbour, a.router) in ways) for area, some in claimed.items()}
