"""A network to simulate, from a REPETITA file, a saved LSDB or a scenario."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx

from trimtab.errors import InputError, printable
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.lsa import BACKBONE, to_dotted, to_int
from trimtab.ospf.naming import Naming
from trimtab.scenarios.addressing import End, link_ends, router_id
from trimtab.scenarios.model import Scenario
from trimtab.settings import nearest

MOST_ROUTERS = 1000
MOST_LINKS = 25_000
_AUTOMATIC_COST = 10  # what FRR gives the lab's veth


class Port(NamedTuple):
    """One router's interface: a link in one direction."""

    label: str
    router: int
    segment: int  # shared with the ports that it is wired to
    cost: int
    capacity: float  # bit/s
    area: str = BACKBONE
    delay: float = 0.0  # seconds
    loss: float = 0.0
    has_strict_rp_filter: bool = False
    is_radio: bool = False  # its router sees neither its queue nor its rate
    is_configured: bool = True  # for a radio: its agent is told `capacity`, and not only the port's speed
    is_tunnel: bool = False  # its queue and its rate are those of an interface under it
    neighbours: tuple[int, ...] = ()  # on a multipoint segment: the routers that it reaches


@dataclass(frozen=True)
class Topology:
    routers: Sequence[str]
    ports: Sequence[Port]
    router_ids: Sequence[str]
    firewalls: Sequence[int] = ()  # routers that keep connection state
    exits: Sequence[int] = ()  # routers that announce a default route
    manages_ipv6: bool = False  # the agents' router.ipv6

    def router(self, word: str) -> int:
        """By label, else by number."""
        if word in self.routers:
            return self.routers.index(word)
        if len(alike := [n for n, name in enumerate(self.routers) if name.lower() == word.lower()]) == 1:
            return alike[0]
        if word.isdecimal() and len(word) < 9 and int(word) < len(self.routers):
            return int(word)
        raise InputError(f"there is no router '{printable(word, 40)}'; the nearest is '{nearest(word, self.routers)}'")

    def port(self, label: str) -> int:
        labels = [port.label for port in self.ports]
        if label not in labels:
            raise InputError(f"there is no link '{printable(label, 40)}'; the nearest is '{nearest(label, labels)}'")
        return labels.index(label)

    def segments(self) -> dict[int, list[int]]:
        members = defaultdict(list)
        for number, port in enumerate(self.ports):
            members[port.segment].append(number)
        return dict(members)

    def wires(self) -> list[tuple[int, int]]:
        """Each two ports of which the first can send to the second."""
        ports = self.ports
        return [
            (near, far)
            for segment in self.segments().values()
            for near in segment
            for far in segment
            if ports[near].router != ports[far].router
            and (not ports[near].neighbours or ports[far].router in ports[near].neighbours)
        ]


def interface_name(port: int) -> str:
    return f"port{port}"


def numbered_ids(count: int) -> list[str]:
    return [to_dotted(to_int("10.255.0.1") + n) for n in range(count)]


def from_scenario(scenario: Scenario) -> Topology:
    """A link's label is its router and interface, as in D:to-E."""
    ports = [
        Port(
            f"{end.router}:{end.name}",
            scenario.routers.index(end.router),
            end.number,
            end.link.cost_at(end.router) or _AUTOMATIC_COST,
            end.link.rate,
            end.link.area,
            end.link.delay,
            end.link.loss,
            scenario.has_strict_rp_filter(end.router, end.name),
            end.link.radio,
            end.link.rate_is_configured,
            end.link.tunnel,
            _multipoint_neighbours(scenario, end),
        )
        for end in link_ends(scenario)
    ]
    ids = [router_id(scenario, name) for name in scenario.routers]
    firewalls, exits = (list(map(scenario.routers.index, names)) for names in (scenario.firewall, scenario.exits))
    return Topology(scenario.routers, ports, ids, firewalls, exits, scenario.manage_ipv6)


def _multipoint_neighbours(scenario: Scenario, end: End) -> tuple[int, ...]:
    hub, *spokes = end.link.between
    return tuple(map(scenario.routers.index, spokes if end.router == hub else [hub])) if end.link.multipoint else ()


def _multipoint_ports(
    area: Area, ids: Sequence[str], capacity: float, segments: dict[object, int]
) -> dict[LinkId, Port]:
    """One port for each interface on a multipoint segment, however many neighbours it has."""
    on_lans = {edge.link for edge in area.edges if edge.target in area.lans}
    hearing = nx.Graph(
        [(link, far) for link, others in area.neighbours_on.items() if link not in on_lans for far in others.values()]
    )
    found = {}
    for members in nx.connected_components(hearing):
        segment = segments.setdefault((area.id, min(members)), len(segments))
        for link in sorted(members & area.costs.keys()):
            label, cost = f"{link.router}:{link.address}", max(1, area.costs[link])
            port = Port(label, ids.index(link.router), segment, cost, capacity, area.id)
            found[link] = port._replace(neighbours=tuple(ids.index(far.router) for far in hearing[link]))
    return found


def from_areas(areas: Collection[Area], capacity: float) -> Topology:
    """Routers in the order of their ids. A link's label is its router and address, as in 10.255.0.1:10.0.0.1.

    Where the address is unknown, the neighbour takes its place, as in 10.255.0.1:to-10.255.0.2.
    """
    ids = sorted({router for area in areas for router in area.routers}, key=to_int)
    if len(ids) > MOST_ROUTERS:
        raise InputError(f"the LSDB has {len(ids)} routers; the simulator takes {MOST_ROUTERS}")
    segments: dict[object, int] = {}
    ports: list[Port] = []
    naming = Naming(areas)
    for area in areas:
        multipoint = _multipoint_ports(area, ids, capacity, segments)
        ports += multipoint.values()
        paired: dict[tuple[str, LinkId], object] = {}
        for edge in area.edges:
            if not edge.address or edge.link in area.virtual or edge.link in multipoint:
                continue
            wire: object = edge.target
            if edge.target not in area.lans:
                wire = paired.get((edge.target, edge.link))
                ends = (LinkId(edge.target, back.data) for back in area.links_back(edge))
                far = next((end for end in ends if (edge.source, end) not in paired), None)
                if wire is None and far is None:
                    continue  # a parallel link that only this end advertises
                if wire is None and far:
                    wire = paired[edge.source, far] = paired[edge.target, edge.link] = edge
            segment = segments.setdefault((area.id, wire), len(segments))
            label = naming.link(edge.link)
            ports.append(Port(label, ids.index(edge.source), segment, max(1, edge.cost), capacity, area.id))
    if not ports:
        raise InputError("the LSDB has no link between two routers")
    return Topology(ids, ports, ids)


def with_capacities(topology: Topology, rates: Mapping[str, float]) -> Topology:
    for label in rates.keys() - {port.label for port in topology.ports}:
        topology.port(label)  # to say what is wrong
    ports = [port._replace(capacity=rates.get(port.label, port.capacity)) for port in topology.ports]
    return replace(topology, ports=ports)


def with_costs(topology: Topology, costs: Sequence[int]) -> Topology:
    ports = [port._replace(cost=cost) for port, cost in zip(topology.ports, costs, strict=True)]
    return replace(topology, ports=ports)
