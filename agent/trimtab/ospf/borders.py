"""Whether a change of costs moves traffic between an area's border routers, in either direction."""

from trimtab.ospf.adjacency import Graph, distances, graph_of
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, CostChanges, per_area, with_costs
from trimtab.ospf.paths import Forwarding
from trimtab.ospf.reroute import reroute_by_costs


def moved_border(area: Area, changes: CostChanges) -> tuple[str, ...]:
    """Border routers that traffic to or from another area would move between; empty if there are none."""
    if not area.borders:
        return ()
    moved = reroute_by_costs(area, changes).exits_moved & area.borders
    if not moved:
        before, after = _entries(area, ()), _entries(area, changes)
        moved = frozenset(border for border in area.borders if before[border] != after[border])
    return tuple(router for router, _ in graph_of(area).backward[min(moved)]) if moved else ()


@per_area
def _entries(area: Area, changes: CostChanges) -> dict[str, dict[str, set[str]]]:
    """For each border and each router here: the border routers by which traffic from beyond enters for it.

    A new cost changes the summaries that they issue. The costs beyond them are taken to be the same both ways.
    """
    graph = graph_of(area)
    onward = _costs_from(area, changes, {router for border in area.borders for router, _ in graph.backward[border]})
    found: dict[str, dict[str, set[str]]] = {border: {} for border in area.borders}
    for border, by_target in found.items():
        for target in area.router_set.difference(router for router, _ in graph.backward[border]):
            lengths = {router: beyond + onward[router][target] for router, beyond in graph.backward[border]}
            by_target[target] = {router for router, length in lengths.items() if length == min(lengths.values())}
    return found


def _costs_from(area: Area, changes: CostChanges, routers: set[str]) -> dict[str, dict[str, int]]:
    """By each of these routers, the cost of its route to every other."""
    if not isinstance(area, Domain):
        graph = Graph(with_costs(area.edges, changes))
        return {router: distances(graph.forward, router) for router in routers}
    forwarding = Forwarding(area, changes)
    paths = {target: forwarding.to(target) for target in area.routers}
    return {router: {target: one.cost_from(router) for target, one in paths.items()} for router in routers}
