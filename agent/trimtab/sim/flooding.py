"""The LSDBs that the simulated routers would hold."""

from collections import defaultdict
from collections.abc import Sequence

from trimtab.flow.arcs import FAR
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import (
    BACKBONE,
    ExternalLsa,
    LinkKind,
    Lsdb,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    SummaryLsa,
    to_dotted,
)
from trimtab.sim.fluid import Fluid
from trimtab.sim.topology import Topology


def port_addresses(topology: Topology) -> list[str]:
    """A /24 for each segment."""
    addresses = [""] * len(topology.ports)
    for number, ports in enumerate(topology.segments().values()):
        for place, port in enumerate(ports):
            addresses[port] = to_dotted((10 << 24) + (number << 8) + place + 1)
    return addresses


def flood(
    topology: Topology, addresses: Sequence[str], costs: Sequence[int], up: Sequence[bool], fluid: Fluid
) -> list[Network]:
    """Each router's network. Routers that see the same share one object."""
    ids, ports = topology.router_ids, topology.ports
    links: dict[tuple[str, int], list[RouterLink]] = defaultdict(list)
    lans = []
    for segment in topology.segments().values():
        live = [port for port in segment if up[port]]
        for port in segment:
            own = links[ports[port].area, ports[port].router]
            if port not in live or len(live) < 2:
                continue
            if ports[port].neighbours:
                reached = (ids[ports[far].router] for far in live if ports[far].router in ports[port].neighbours)
                own += [RouterLink(LinkKind.POINT_TO_POINT, far, addresses[port], costs[port]) for far in reached]
            elif len(segment) > 2:
                own.append(RouterLink(LinkKind.TRANSIT, addresses[live[0]], addresses[port], costs[port]))
            else:
                neighbour = ids[ports[sum(live) - port].router]
                own.append(RouterLink(LinkKind.POINT_TO_POINT, neighbour, addresses[port], costs[port]))
        if len(segment) > 2 and len(live) > 1 and not ports[live[0]].neighbours:
            first, attached = ports[live[0]], tuple(ids[ports[port].router] for port in live)
            address = addresses[live[0]]
            lans.append(
                NetworkLsa(first.area, ids[first.router], address, address.rpartition(".")[0] + ".0/24", attached)
            )
    areas_of: dict[int, set[str]] = defaultdict(set)
    for area, router in links:
        areas_of[router].add(area)
    routers = tuple(
        RouterLsa(a, ids[r], tuple(own), len(areas_of[r]) > 1, r in topology.exits) for (a, r), own in links.items()
    )
    externals = tuple(ExternalLsa(None, ids[router], "0.0.0.0/0", 1, True, None) for router in topology.exits)
    summaries = tuple(
        SummaryLsa(
            area, ids[router], ids[target] + ("" if to_asbr else "/32"), int(fluid.distance[router, target]), to_asbr
        )
        for area, router in links
        if len(areas_of[router]) > 1
        for target, home in enumerate(fluid.home)
        if home != area and fluid.distance[router, target] < FAR and (area != BACKBONE or home in areas_of[router])
        for to_asbr in ((False, True) if target in topology.exits else (False,))
    )
    networks: list[Network] = []
    seen: list[Network] = []
    for number, me in enumerate(ids):
        alike = (n for n in seen if n.areas.keys() == areas_of[number] and all(me in a.graph for a in n.areas.values()))
        if not (network := next(alike, None)):
            network = Network(Lsdb(me, routers, tuple(lans), summaries, externals))
            seen.append(network)
        networks.append(network)
    return networks
