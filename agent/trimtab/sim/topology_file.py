"""Topology files of any format, and the LSDB that such a network would have."""

from collections import defaultdict
from pathlib import Path

import networkx as nx

from trimtab.errors import InputError
from trimtab.ospf.formats.other_formats import REPETITA
from trimtab.ospf.lsa import BACKBONE, LinkKind, Lsdb, RouterLink, RouterLsa, placeholder
from trimtab.sim.from_graph import from_graph
from trimtab.sim.topology import Topology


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


def as_lsdb(topology: Topology) -> Lsdb:
    """The LSDB of the first router in the largest connected component.

    Each router offers its id as a /32, and no link has an address.
    """
    ids, ports = topology.router_ids, topology.ports
    links = defaultdict(list)
    for near, far in topology.wires():
        port = ports[near]
        neighbour = ids[ports[far].router]
        links[port.router].append(RouterLink(LinkKind.POINT_TO_POINT, neighbour, placeholder(port.segment), port.cost))
    lsas = (
        RouterLsa(BACKBONE, router, (*links[number], RouterLink(LinkKind.STUB, router, "255.255.255.255", 0)))
        for number, router in enumerate(ids)
    )
    return Lsdb(ids[min(_largest_part(topology))], tuple(lsas))
