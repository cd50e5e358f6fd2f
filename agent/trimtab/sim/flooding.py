"""The LSDBs that the simulated routers would hold."""

from collections import defaultdict
from collections.abc import Sequence

from trimtab.flow.arcs import FAR
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import (
    BACKBONE,
    DEFAULT_ROUTE,
    ExternalLsa,
    LinkKind,
    Lsdb,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    SummaryLsa,
    stub_link,
    to_dotted,
    to_int,
)
from trimtab.sim.fluid import Fluid
from trimtab.sim.topology import Topology


def port_addresses(topology: Topology) -> list[str]:
    """An IPv4 address for each port. Each segment gets a /24 in 10.0.0.0/8."""
    addresses = [""] * len(topology.ports)
    for number, ports in enumerate(topology.segments().values()):
        for place, port in enumerate(ports):
            addresses[port] = to_dotted((10 << 24) + (number << 8) + place + 1)
    return addresses


def flood(
    topology: Topology, addresses: Sequence[str], costs: Sequence[int], up: Sequence[bool], fluid: Fluid
) -> list[Network]:
    """Each router's view of the network, once flooding has ended. Routers that see the same share one object.

    `addresses`, `costs` and `up` are by port, and `fluid` must have been routed on them.
    """
    ids = topology.router_ids
    links, lans = _links_and_lans(topology, addresses, costs, up)
    areas_of: dict[int, set[str]] = defaultdict(set)
    for area, router in links:
        areas_of[router].add(area)
    routers: list[RouterLsa] = []
    summaries: list[SummaryLsa] = []
    for (area, router), own_links in links.items():
        is_border = len(areas_of[router]) > 1
        if fluid.offered and area == fluid.host_areas[router]:
            own_links.append(stub_link(_hosts_prefix(topology, router), 0))
        routers.append(RouterLsa(area, ids[router], tuple(own_links), is_border, router in topology.exits))
        if is_border:
            summaries += _summaries(topology, fluid, router, area, areas_of[router])
    externals = [ExternalLsa(None, ids[router], DEFAULT_ROUTE, 1, True, None) for router in topology.exits]
    lsas = tuple(routers), tuple(lans), tuple(summaries), tuple(externals)

    networks: list[Network] = []
    distinct: list[Network] = []
    for number, router_id in enumerate(ids):
        network = next((known for known in distinct if _is_view_of(known, router_id, areas_of[number])), None)
        if network is None:
            network = Network(Lsdb(router_id, *lsas))
            distinct.append(network)
        networks.append(network)
    return networks


def _links_and_lans(
    topology: Topology, addresses: Sequence[str], costs: Sequence[int], up: Sequence[bool]
) -> tuple[dict[tuple[str, int], list[RouterLink]], list[NetworkLsa]]:
    """The links of each router LSA, by area and router, and the network LSAs."""
    ids, ports = topology.router_ids, topology.ports
    # A router has an LSA in each of its areas, even when all its links there are down.
    links: dict[tuple[str, int], list[RouterLink]] = {}
    lans = []
    for segment in topology.segments().values():
        for number in segment:
            links.setdefault((ports[number].area, ports[number].router), [])
        live = [number for number in segment if up[number]]
        if len(live) < 2:
            continue
        designated = ports[live[0]]  # on a LAN, the first port that is up is the designated router's
        designated_address = addresses[live[0]]
        is_lan = len(segment) > 2 or designated.is_broadcast
        for number in live:
            port = ports[number]
            if port.neighbours:
                kind = LinkKind.POINT_TO_POINT
                targets = [ids[ports[far].router] for far in live if ports[far].router in port.neighbours]
            elif is_lan:
                kind = LinkKind.TRANSIT
                targets = [designated_address]
            else:
                kind = LinkKind.POINT_TO_POINT
                targets = [ids[ports[far].router] for far in live if far != number]
            for target in targets:
                links[port.area, port.router].append(RouterLink(kind, target, addresses[number], costs[number]))
        if is_lan and not designated.neighbours:
            prefix = designated_address.rpartition(".")[0] + ".0/24"
            attached = tuple(ids[ports[number].router] for number in live)
            lans.append(NetworkLsa(designated.area, ids[designated.router], designated_address, prefix, attached))
    return links, lans


def _hosts_prefix(topology: Topology, router: int) -> str:
    """A /32: its id, or an address in its range's block."""
    block = _range_prefix(topology, router)
    return f"{to_dotted(to_int(block.partition('/')[0]) + router) if block else topology.router_ids[router]}/32"


def _range_prefix(topology: Topology, router: int) -> str | None:
    """Each range has a /22 of 100.64.0.0/10, with room for every router."""
    numbers = (n for n, one in enumerate(topology.summarising.ranges) if router in one.routers)
    return next((f"{to_dotted(to_int('100.64.0.0') + (n << 10))}/22" for n in numbers), None)


def _summaries(topology: Topology, fluid: Fluid, router: int, area: str, own_areas: set[str]) -> list[SummaryLsa]:
    """What a border router tells `area` of the routers outside it, with an ASBR summary for each exit."""
    ids, stub = topology.router_ids, topology.summarising.stubs.get(area)
    costs = {DEFAULT_ROUTE: stub.costs.get(router, 1)} if stub else {}
    for target, target_area in enumerate(fluid.host_areas):
        if target_area == area or fluid.distance[router, target] >= FAR:
            continue
        if area == BACKBONE and target_area not in own_areas:
            continue  # a route that was learned from the backbone is not sent back into it
        if stub and (stub.is_total or target in topology.exits):
            continue
        costs[_range_prefix(topology, target) or _hosts_prefix(topology, target)] = fluid.offered[area][router, target]
        if target in topology.exits:
            costs[ids[target]] = fluid.distance[router, target]
    return [SummaryLsa(area, ids[router], target, int(cost), "/" not in target) for target, cost in costs.items()]


def _is_view_of(network: Network, router_id: str, areas: set[str]) -> bool:
    """Whether a router in these areas would see this network: the same areas, and the same part of each."""
    return network.areas.keys() == areas and all(router_id in area.graph for area in network.areas.values())
