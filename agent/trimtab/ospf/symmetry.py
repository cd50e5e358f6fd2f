"""Whether traffic reaches a router by a link that it would use for the way back, as strict rp_filter demands."""

from collections.abc import Collection, Iterable

from trimtab.ospf.adjacency import Graph, distances
from trimtab.ospf.graph import Area, Edge, LinkId


def refused_sources(area: Area, edges: Collection[Edge], routers: Iterable[str]) -> set[tuple[str, str]]:
    """Pairs of a source and one of `routers`, where some of the source's traffic arrives by the wrong link.

    Every part of a shortest path is a shortest path, so it is enough to look at the traffic bound for the router.
    """
    graph = Graph(edges)
    found = set()
    for router in routers:
        towards = distances(graph.backward, router)
        away = distances(graph.forward, router)
        arriving = [edge for edge in graph.sorted_edges if edge.target == router]
        for edge in arriving:
            to_neighbour = distances(graph.backward, edge.source)
            sources = [s for s, length in to_neighbour.items() if length + edge.cost == towards[s] and s in area.lsas]
            if not sources:
                continue
            ways_back = _links_back(area, graph, edge)
            from_neighbour = distances(graph.forward, edge.source)
            for source in sources:
                if not any(back.cost + from_neighbour.get(source, 0) == away.get(source) for back in ways_back):
                    found.add((source, router))
    return found


def _links_back(area: Area, graph: Graph, edge: Edge) -> list[Edge]:
    """The edges that leave the router by the interface on which `edge` arrives."""
    far = area.far_ends.get(edge.link) if edge.address else None
    back = (other for other in graph.leaving[edge.target] if other.target == edge.source)
    return [other for other in back if far is None or LinkId(other.source, other.address) == far]
