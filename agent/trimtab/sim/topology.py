"""A network to simulate, from a REPETITA file, a saved LSDB or a scenario."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import networkx as nx

from trimtab.errors import InputError, printable
from trimtab.ospf.domain import Domain, can_join
from trimtab.ospf.graph import Area, Edge, LinkId
from trimtab.ospf.lsa import BACKBONE, to_dotted, to_int
from trimtab.ospf.naming import Naming
from trimtab.router.frr.running_config import parse_tags
from trimtab.scenarios.addressing import End, link_ends, router_id
from trimtab.scenarios.model import Scenario
from trimtab.settings import nearest
from trimtab.sim.summarising import Summarising, of_domain, of_scenario
from trimtab.strategies.intent import Intent

# Limits on input, since the simulator's arrays grow with routers times links.
MOST_ROUTERS = 1000
MOST_LINKS = 25_000

_AUTOMATIC_COST = 10  # what FRR gives the lab's veth
_LONGEST_NUMBER = 8  # digits; a longer word is not read as a router's number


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
    is_broadcast: bool = False  # flooded as a LAN even if it joins only two routers
    tags: tuple[str, ...] = ()  # in its description
    intent: Intent | None = None  # once it has been classed, unless it is ordinary
    interface: str = ""  # its name in its router's config, if that is known
    link: LinkId | None = None  # in the LSDB that it comes from
    also: tuple[str, ...] = ()  # other names for it, which it may share: its link's, and its risks'


@dataclass(frozen=True)
class Topology:
    """Routers and their ports. Each is known by its number, which is its place in `routers` or `ports`."""

    routers: Sequence[str]  # their labels
    ports: Sequence[Port]
    router_ids: Sequence[str]  # OSPF's, in the same order as `routers`
    firewalls: Sequence[int] = ()  # routers that keep connection state
    exits: Sequence[int] = ()  # routers that announce a default route
    manages_ipv6: bool = False  # the agents' router.ipv6
    summarising: Summarising = field(default_factory=Summarising)
    first_names: Sequence[str] = ()  # the routers' labels before a network file renamed them
    risks: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the routers in each shared risk

    def router(self, word: str) -> int:
        """The number of the router that a user means: by its label, its label in any case, or its number."""
        for names in (self.routers, self.first_names):
            if word in names:
                return names.index(word)
        in_any_case = [n for n, name in enumerate(self.routers) if name.lower() == word.lower()]
        if len(in_any_case) == 1:
            return in_any_case[0]
        if word.isdecimal() and len(word) <= _LONGEST_NUMBER and int(word) < len(self.routers):
            return int(word)
        raise InputError(f"there is no router '{printable(word, 40)}'; the nearest is '{nearest(word, self.routers)}'")

    def port(self, label: str) -> int:
        """The number of the port with this label. Raises InputError if there is none."""
        labels = [port.label for port in self.ports]
        if label not in labels:
            raise InputError(f"there is no link '{printable(label, 40)}'; the nearest is '{nearest(label, labels)}'")
        return labels.index(label)

    def failing_with(self, word: str) -> list[int]:
        """The ports that go down with a link, a router or a shared risk."""
        ports = [n for n, port in enumerate(self.ports) if word and word in (port.label, *port.also)]
        routers = list(self.risks.get(word, ()))
        if not ports and not routers:
            if word not in (*self.routers, *self.first_names):
                self.port(word)  # raises the error, which names the nearest label
            routers = [self.router(word)]
        return ports + [n for n, port in enumerate(self.ports) if port.router in routers]

    def segments(self) -> dict[int, list[int]]:
        """The numbers of the ports on each segment."""
        members = defaultdict(list)
        for number, port in enumerate(self.ports):
            members[port.segment].append(number)
        return dict(members)

    def interfaces_of(self, router: int) -> dict[str, int]:
        """The numbers of a router's ports, by the interface names that its agent sees."""
        return {interface_name(n): n for n, port in enumerate(self.ports) if port.router == router}

    def wires(self) -> list[tuple[int, int]]:
        """Every two ports of which the first can send to the second."""
        found = []
        for segment in self.segments().values():
            found += [(near, far) for near in segment for far in segment if _reaches(self.ports[near], self.ports[far])]
        return found


def _reaches(near: Port, far: Port) -> bool:
    """Whether one port can send to another on its segment."""
    if near.router == far.router:
        return False
    return not near.neighbours or far.router in near.neighbours


def interface_name(port: int) -> str:
    """The name by which an agent knows a port."""
    return f"port{port}"


def lan_names(segments: Iterable[int]) -> dict[int, str]:
    """For shared segments that a file does not name."""
    return {segment: f"lan{place}" for place, segment in enumerate(sorted(set(segments)), 1)}


def numbered_ids(count: int) -> list[str]:
    """Router ids from 10.255.0.1 upward, for a topology that has none."""
    return [to_dotted(to_int("10.255.0.1") + n) for n in range(count)]


def from_scenario(scenario: Scenario) -> Topology:
    """A scenario's network. A link's label is its router and interface, as in D:to-E."""
    return Topology(
        routers=scenario.routers,
        ports=[_scenario_port(scenario, end) for end in link_ends(scenario)],
        router_ids=[router_id(scenario, name) for name in scenario.routers],
        firewalls=[scenario.routers.index(name) for name in scenario.firewall],
        exits=[scenario.routers.index(name) for name in scenario.exits],
        manages_ipv6=scenario.manage_ipv6,
        summarising=of_scenario(scenario),
    )


def _scenario_port(scenario: Scenario, end: End) -> Port:
    return Port(
        label=f"{end.router}:{end.name}",
        router=scenario.routers.index(end.router),
        segment=end.number,
        cost=end.link.cost_at(end.router) or _AUTOMATIC_COST,
        capacity=end.link.rate,
        area=end.link.area,
        delay=end.link.delay,
        loss=end.link.loss,
        has_strict_rp_filter=scenario.has_strict_rp_filter(end.router, end.name),
        is_radio=end.link.radio,
        is_configured=end.link.rate_is_configured,
        is_tunnel=end.link.tunnel,
        neighbours=_multipoint_neighbours(scenario, end),
        is_broadcast=end.link.broadcast,
        tags=parse_tags(scenario.frr.get(end.router, "")).get(end.name, ()),
    )


def _multipoint_neighbours(scenario: Scenario, end: End) -> tuple[int, ...]:
    """The hub reaches every spoke, and a spoke only the hub. Empty for any other kind of link."""
    if not end.link.multipoint:
        return ()
    hub, *spokes = end.link.between
    reached = spokes if end.router == hub else [hub]
    return tuple(map(scenario.routers.index, reached))


def _multipoint_ports(
    area: Area, ids: Sequence[str], capacity: float, segments: dict[object, int]
) -> dict[LinkId, Port]:
    """One port for each interface on a multipoint segment, however many neighbours it has. Adds to `segments`."""
    on_lans = {edge.link for edge in area.edges if edge.target in area.lans}
    adjacent = nx.Graph(
        [(link, far) for link, others in area.neighbours_on.items() if link not in on_lans for far in others.values()]
    )
    found = {}
    for members in nx.connected_components(adjacent):
        segment = segments.setdefault((area.id, min(members)), len(segments))
        for link in sorted(members & area.costs.keys()):
            label = f"{link.router}:{link.address}"
            cost = max(1, area.costs[link])
            neighbours = tuple(ids.index(far.router) for far in adjacent[link])
            found[link] = Port(
                label, ids.index(link.router), segment, cost, capacity, area.id, neighbours=neighbours, link=link
            )
    return found


def _wire_of(area: Area, edge: Edge, paired: dict[tuple[str, LinkId], Edge]) -> str | Edge | None:
    """A key that all edges on one segment share: the LAN's node, or the first edge seen of a point-to-point link.

    `paired` holds that key for each end matched so far, by its neighbour and its own link, and is added to.
    Returns None for a parallel link that only this end advertises.
    """
    if edge.target in area.lans:
        return edge.target
    if (edge.target, edge.link) in paired:
        return paired[edge.target, edge.link]
    for back in area.links_back(edge):
        far = LinkId(edge.target, back.data)
        if (edge.source, far) not in paired:
            paired[edge.source, far] = paired[edge.target, edge.link] = edge
            return edge
    return None


def from_areas(areas: Collection[Area], capacity: float) -> Topology:
    """The network of an LSDB, with `capacity` bit/s on every link, and routers in the order of their ids.

    A link's label is its router and address, as in 10.255.0.1:10.0.0.1. Where the address is unknown, the neighbour
    takes its place, as in 10.255.0.1:to-10.255.0.2.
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
        paired: dict[tuple[str, LinkId], Edge] = {}
        for edge in area.edges:
            if not edge.address or edge.link in area.virtual or edge.link in multipoint:
                continue
            wire = _wire_of(area, edge, paired)
            if wire is None:
                continue
            segment = segments.setdefault((area.id, wire), len(segments))
            label = naming.link(edge.link)
            ports.append(
                Port(label, ids.index(edge.source), segment, max(1, edge.cost), capacity, area.id, link=edge.link)
            )
    if not ports:
        raise InputError("the LSDB has no link between two routers")
    by_id = {area.id: area for area in areas}
    return Topology(ids, ports, ids, summarising=of_domain(Domain(by_id), ids) if can_join(by_id) else Summarising())


def with_facts(topology: Topology, capacities: Mapping[str, float], tags: Mapping[str, str]) -> Topology:
    """With these bit/s and tags, by label. The capacity under "" is every link's."""
    ports = [port._replace(capacity=capacities.get("", port.capacity)) for port in topology.ports]
    for label, capacity in capacities.items():
        if label:
            ports[topology.port(label)] = ports[topology.port(label)]._replace(capacity=capacity)
    for label, tag in tags.items():
        ports[topology.port(label)] = ports[topology.port(label)]._replace(tags=(tag,))
    return replace(topology, ports=ports)


def with_costs(topology: Topology, costs: Sequence[int]) -> Topology:
    """With these costs, one for each port, in place of the ports' own."""
    ports = [port._replace(cost=cost) for port, cost in zip(topology.ports, costs, strict=True)]
    return replace(topology, ports=ports)
