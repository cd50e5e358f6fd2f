"""Whether traffic reaches a router by a link that it would use for the way back, as strict rp_filter demands."""

from collections import defaultdict

from trimtab.ospf.adjacency import Graph, distances, graph_of
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, CostChanges, Edge, LinkId, per_area, with_costs
from trimtab.ospf.paths import Forwarding


@per_area
def refused_sources(area: Area, changes: CostChanges, routers: frozenset[str]) -> set[tuple[str, str]]:
    """Pairs of a source and one of `routers`, where some of the source's traffic arrives by the wrong link.

    In one area every part of a shortest path is one too, so it is enough to look at the traffic bound for the router.
    """
    if isinstance(area, Domain):
        return _across_areas(Forwarding(area, changes), routers)
    graph = Graph(with_costs(area.edges, changes))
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


def _across_areas(forwarding: Forwarding, routers: frozenset[str]) -> set[tuple[str, str]]:
    domain = forwarding.domain
    paths = {target: forwarding.to(target) for target in domain.ways}
    arriving: dict[Edge, set[str]] = defaultdict(set)  # the sources
    for toward in paths.values():
        passing: dict[str, set[str]] = defaultdict(set)
        for source, router in domain.entries.items():
            passing[router].add(source)
        for node in toward.upstream_first():
            for onward, address in toward.hops_of(node):
                passing[onward] |= passing[node]
                if onward in routers:
                    arriving[Edge(node, onward, address, 0)] |= passing[node]
    found: set[tuple[str, str]] = set()
    for edge, sources in arriving.items():
        ways_back = {(back.target, back.address) for back in _links_back(domain, graph_of(domain), edge)}
        refused = (source for source in sources if ways_back.isdisjoint(paths[source].hops_of(edge.target)))
        found.update((domain.entries[source], edge.target) for source in refused)
    return found


def _links_back(area: Area, graph: Graph, edge: Edge) -> list[Edge]:
    """The edges that leave the router by the interface on which `edge` arrives."""
    far = area.far_ends.get(edge.link) if edge.address else None
    back = (other for other in graph.leaving[edge.target] if other.target == edge.source)
    return [other for other in back if far is None or LinkId(other.source, other.address) == far]
