"""Topology files of any format, and the LSDB that such a network would have."""

from collections import Counter, defaultdict
from pathlib import Path

import networkx as nx

from trimtab.errors import InputError
from trimtab.ospf.formats.other_formats import REPETITA
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import BACKBONE, HOST_MASK, LinkKind, Lsdb, NetworkLsa, RouterLink, RouterLsa, placeholder
from trimtab.sim.from_graph import from_graph
from trimtab.sim.topology import Topology, lan_names


def read_topology(path: Path, kind: str, *, with_capacities: bool = True) -> tuple[Topology, list[str]]:
    """The topology, and warnings about what was assumed."""
    # Imported here, since a router that only reads LSDBs may have neither numpy nor an XML parser.
    if kind == REPETITA:
        from trimtab.sim.repetita import read_graph

        topology = read_graph(path)
        notes: list[str] = []
    else:
        from trimtab.sim.graph_file import read_graph_file

        graph = read_graph_file(path, kind)
        try:
            topology, notes = from_graph(graph, with_capacities=with_capacities)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    joined = _largest_part(topology)
    apart = [name for number, name in enumerate(topology.routers) if number not in joined]
    if apart:
        notes.append(
            f"{len(apart)} of {len(topology.routers)} routers have no path to the rest: {', '.join(apart[:4])}"
        )
    return topology, notes


def _largest_part(topology: Topology) -> set[int]:
    """The routers of the largest connected component."""
    ports = topology.ports
    graph = nx.Graph([(ports[near].router, ports[far].router) for near, far in topology.wires()])
    return max(nx.connected_components(graph), key=len)


def as_lsdb(topology: Topology) -> tuple[Lsdb, dict[str, str], list[LinkId]]:
    """The LSDB of the first router in the largest connected component, the names in it, and each port's link.

    Each router offers its id as a /32, and no link has an address.
    """
    ids, ports = topology.router_ids, topology.ports
    uses = Counter(topology.routers)
    names = {ids[n]: name if uses[name] == 1 else f"{name}#{n}" for n, name in enumerate(topology.routers)}
    segments = topology.segments()
    lans = lan_names(segment for segment, members in segments.items() if len(members) > 2)
    links, networks = defaultdict(list), []
    for segment, members in segments.items():
        address, routers = placeholder(segment), [ids[ports[number].router] for number in members]
        if segment in lans:
            networks.append(NetworkLsa(BACKBONE, routers[0], address, f"{address}/32", tuple(routers)))
            names[address] = lans[segment]
        for number, other in zip(members, reversed(routers), strict=True):
            kind, target = (LinkKind.TRANSIT, address) if segment in lans else (LinkKind.POINT_TO_POINT, other)
            links[ports[number].router].append(RouterLink(kind, target, address, ports[number].cost))
    lsas = (
        RouterLsa(BACKBONE, router, (*links[number], RouterLink(LinkKind.STUB, router, HOST_MASK, 0)))
        for number, router in enumerate(ids)
    )
    lsdb = Lsdb(ids[min(_largest_part(topology))], tuple(lsas), tuple(networks))
    return lsdb, names, [LinkId(ids[port.router], placeholder(port.segment)) for port in ports]
