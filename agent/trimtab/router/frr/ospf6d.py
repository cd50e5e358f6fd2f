"""A real ospf6d: its costs, and the links of its areas. Enough to keep OSPFv3's costs equal to OSPFv2's."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from trimtab.errors import RouterError
from trimtab.ospf.lsa import MAX_AGE, ParseError, to_area, to_number
from trimtab.ospf.versions import Adjacency
from trimtab.router.frr.ospfd import check_interface_name, configure_interface
from trimtab.router.frr.running_config import OSPF6, parse_running_config, parse_saved_costs
from trimtab.router.frr.transport import Transport
from trimtab.router.view import CostLines, RunningConfig

_REFERENCE = 100_000  # Mbit/s; ospf6d's default reference bandwidth
_AREA = re.compile(r"Area Scoped Link State Database \(Area ([\d.]+)\)")
_LSA = re.compile(r"^Age: *(\d{1,5}) Type: Router\b", re.MULTILINE)
_ROUTER = re.compile(r"Advertising Router: ([\d.]+)")
_LINK = re.compile(
    r"Type: (\S+) Metric: (\d{1,5})\s+Interface ID: \S+\s+Neighbor Interface ID: (\S+)\s+Neighbor Router ID: ([\d.]+)"
)
_INTERFACE = re.compile(r"^(\S+) is (?:up|down), type", re.MULTILINE)


def parse_adjacencies(text: str) -> dict[str, Counter[Adjacency]]:
    """By area, from `show ipv6 ospf6 database router detail`. A link counts only if both ends advertise it.

    Unlike ospfd, ospf6d shows an area as it was configured, which may be as a number.
    """
    parts = _AREA.split(text)
    return {to_area(area): _in_area(body) for area, body in zip(parts[1::2], parts[2::2], strict=True)}


def _in_area(text: str) -> Counter[Adjacency]:
    claimed: list[Adjacency] = []
    lans: dict[tuple[str, str], list[tuple[str, int]]] = defaultdict(list)  # by designated router and its interface
    parts = _LSA.split(text)
    for age, body in zip(parts[1::2], parts[2::2], strict=True):
        router = _ROUTER.search(body)
        if router is None or int(age) >= MAX_AGE:
            continue
        for kind, cost, interface, neighbour in _LINK.findall(body):
            if kind == "Transit-Network":
                lans[neighbour, interface].append((router[1], int(cost)))
            else:
                claimed.append(Adjacency(router[1], neighbour, int(cost)))
    for members in lans.values():
        claimed += [Adjacency(near, far, cost) for near, cost in members for far, _ in members if far != near]
    ways = {adjacency[:2] for adjacency in claimed}
    return Counter(adjacency for adjacency in claimed if (adjacency.neighbour, adjacency.router) in ways)


def parse_interface_costs(text: str) -> dict[str, int]:
    """The cost in force, configured or automatic, from `show ipv6 ospf6 interface`."""
    parts = _INTERFACE.split(text)
    costs = {}
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        if found := re.search(r"Area ID [\d.]+, Cost (\d+)", body):
            costs[name] = to_number(found[1])
    return costs


@contextmanager
def _unusable_as_router_error() -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        raise RouterError(f"ospf6d's answer is unusable: {error}") from None


class Ospf6d:
    """The `CostStore` that is a real ospf6d. Each method raises RouterError rather than give a doubtful answer."""

    def __init__(self, transport: Transport, vrf: str | None = None) -> None:
        self.transport = transport
        self._vrf = vrf
        self._show = "show ipv6 ospf6" + (f" vrf {vrf}" if vrf else "")

    def adjacencies(self) -> dict[str, Counter[Adjacency]]:
        with _unusable_as_router_error():
            return parse_adjacencies(self.transport.show(f"{self._show} database router detail"))

    def interface_costs(self) -> dict[str, int]:
        with _unusable_as_router_error():
            return parse_interface_costs(self.transport.show(f"{self._show} interface"))

    def read_config(self) -> RunningConfig:
        with _unusable_as_router_error():
            config = parse_running_config(self.transport.show("show running-config"), self._vrf, OSPF6)
        return config._replace(life=self.transport.life(), reference_bandwidth=config.reference_bandwidth or _REFERENCE)

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return parse_saved_costs(self.transport.startup_config() or "", self._vrf, OSPF6)

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        """OSPFv3 has one cost for an interface, so `address` is always empty."""
        check_interface_name(name)
        line = "no ipv6 ospf6 cost" if cost is None else f"ipv6 ospf6 cost {cost:d}"
        configure_interface(self.transport, name, self._vrf, line)
