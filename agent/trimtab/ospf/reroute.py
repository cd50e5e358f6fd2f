"""Which links gain and lose traffic when an area's links or costs change, whatever the demands."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from trimtab.ospf.adjacency import Graph, Neighbours, distances, graph_of
from trimtab.ospf.dead_ends import core_nodes
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import EXIT, Area, CostChanges, Edge, LinkId, per_area, with_costs
from trimtab.ospf.hops import Hop
from trimtab.ospf.paths import DomainPaths, Forwarding, Paths

WORK_IN_A_POLL = 400_000  # destinations times edges; any agent does this much within a poll, on however slow a router

# Routers with changed links, in the old and the new topology. Narrowing the search takes a few runs of Dijkstra's
# algorithm for each, so with more than this many, every destination is tried instead.
_FEW_CHANGES = 32
_SAME_SHARE = 1e-9  # a smaller difference between two shares of traffic is rounding error


class Reroute(NamedTuple):
    """The links that gain and lose traffic in a change. One link can do both, for different destinations."""

    gaining: tuple[LinkId, ...] = ()  # those in `first_gaining` come first
    losing: frozenset[LinkId] = frozenset()
    first_gaining: frozenset[LinkId] = frozenset()  # out of the routers whose next hops change
    first_losing: frozenset[LinkId] = frozenset()
    routers: frozenset[str] = frozenset()  # at either end of any of them
    exits_moved: frozenset[str] = frozenset()  # exit nodes that some traffic reaches through another router
    adds_tie: bool = False  # some router splits traffic over a next hop that it did not split over before
    # Each way in which some traffic's path changes: the share of it that each link gains, or if negative loses.
    swaps: tuple[tuple[tuple[LinkId, float], ...], ...] = ()

    @property
    def links(self) -> frozenset[LinkId]:
        """Every link whose load may change."""
        return self.losing.union(self.gaining)


def reroute_by_cost(area: Area, link: LinkId, cost: int) -> Reroute:
    """What moves if one link takes this cost."""
    return reroute_by_costs(area, ((link, cost),))


def reroute_by_costs(area: Area, changes: CostChanges) -> Reroute:
    """What moves if these links take these costs together."""
    return reroute_from(area, (), changes)


@per_area
def reroute_from(area: Area, before: CostChanges, after: CostChanges) -> Reroute:
    """What moves between two sets of costs, each given by where it differs from the present one."""
    if isinstance(area, Domain):
        return _across_areas(Forwarding(area, before), Forwarding(area, after))
    old, new = set(with_costs(area.edges, before)), set(with_costs(area.edges, after))
    unused = _plainly_unused(old) & _plainly_unused(new)
    found = reroute_between(old - unused, new - unused)
    assert found is not None
    return found


def rerouted_since(old: Area, changes: CostChanges, new: Area) -> frozenset[LinkId]:
    """The links whose traffic differs in `new` from what `old` would carry after these changes."""
    if not isinstance(old, Domain) or not isinstance(new, Domain):
        found = reroute_between(with_costs(old.edges, changes), new.edges)
        assert found is not None
        return found.links
    costs = tuple((link, cost) for link, cost in new.costs.items() if old.costs.get(link, cost) != cost)
    links = reroute_from(old, changes, costs).links
    for key, area in old.parts.items():
        if key not in new.parts:
            links = links.union(area.costs)
        elif area.costs.keys() != new.parts[key].costs.keys():
            links |= rerouted_since(area, changes, new.parts[key])
    return links


def _across_areas(old: Forwarding, new: Forwarding) -> Reroute:
    changes = _Changes()
    differing: dict[tuple[Paths, Paths], list[str]] = {}
    for target in old.domain.ways:
        was, now = old.to(target), new.to(target)
        for node in _may_differ(old.domain, was, now, differing):
            changes.compare_at(node, was, now)
    return changes.as_reroute()


def _may_differ(
    domain: Domain, was: DomainPaths, now: DomainPaths, known: dict[tuple[Paths, Paths], list[str]]
) -> set[str]:
    """The nodes whose next hops differ in some area's table, and those that choose between areas."""
    nodes = set(domain.border_routers)
    for old, new in zip(was.tables, now.tables, strict=True):
        if old.paths is not new.paths:
            if (old.paths, new.paths) not in known:
                reached = old.paths.distance
                known[old.paths, new.paths] = [n for n in reached if old.paths.hops_of(n) != new.paths.hops_of(n)]
            nodes.update(known[old.paths, new.paths])
    return nodes


def reroute_by_shares(
    area: Area, router: str, target: str, before: Mapping[Hop, float], after: Mapping[Hop, float]
) -> Reroute:
    """What moves if one router divides its traffic for `target` otherwise among its next hops."""

    def by_edge(shares: Mapping[Hop, float]) -> dict[Edge, float]:
        found: dict[Edge, float] = defaultdict(float)
        for hop, share in shares.items():
            found[Edge(router, hop.neighbour, hop.address, 0)] += share
            for edge, part in _shares_onward(area, hop.neighbour, target).items():
                found[edge] += share * part
        return found

    changes = _Changes()
    changes.compare(router, by_edge(before), by_edge(after))
    return changes.as_reroute()


@per_area
def _shares_onward(area: Area, router: str, target: str) -> dict[Edge, float]:
    return Paths.to(graph_of(area), target).shares_from(router)


def reroute_between(before: Collection[Edge], after: Collection[Edge], most_work: float = 0) -> Reroute | None:
    """What moves between two topologies, of the traffic between nodes that are in both.

    None if destinations times edges would exceed `most_work`. A `most_work` of 0 sets no limit.
    """
    core = core_nodes({*before, *after})
    old = _graph_within(before, core)
    new = _graph_within(after, core)
    common = _nodes(before) & _nodes(after) & core
    most_targets = most_work / max(len(new.edges), 1) if most_work else math.inf
    sources, targets = _ends_of_changed_paths(old, new, common, most_targets)
    if len(targets) > most_targets:
        return None
    changes = _Changes()
    for target in targets:
        was, now = Paths.to(old, target), Paths.to(new, target)
        for node in sources:
            changes.compare_at(node, was, now)
    return changes.as_reroute()


def _plainly_unused(edges: Iterable[Edge]) -> set[Edge]:
    """Edges that cost more than the way round by the best-connected node. Without backups, much of a mesh is trees."""
    graph = Graph(edges)
    hub = max(graph.forward, key=lambda node: len(graph.forward[node]), default="")
    to_hub, from_hub = distances(graph.backward, hub), distances(graph.forward, hub)
    return {e for e in graph.edges if e.cost > to_hub.get(e.source, math.inf) + from_hub.get(e.target, math.inf)}


def _graph_within(edges: Iterable[Edge], nodes: set[str]) -> Graph:
    return Graph(edge for edge in edges if edge.source in nodes and edge.target in nodes)


def _nodes(edges: Iterable[Edge]) -> set[str]:
    return {node for edge in edges for node in (edge.source, edge.target)}


def _ends_of_changed_paths(old: Graph, new: Graph, common: set[str], most: float) -> tuple[set[str], set[str]]:
    """The nodes whose next hops may change, and enough destinations to show every change."""
    changed = [(old, edge) for edge in old.edges - new.edges] + [(new, edge) for edge in new.edges - old.edges]
    ends = {(graph, edge.source) for graph, edge in changed}
    if len(ends) > _FEW_CHANGES:
        return common, common
    all_sources, all_targets = set[str](), set[str]()
    differing: dict[str, set[str]] = {}  # by source
    for graph, node in ends:
        edges = [edge for one, edge in changed if one is graph and edge.source == node]
        targets = common & _beyond(graph.forward, node, [(edge.target, edge.cost) for edge in edges])
        if not targets:
            continue
        sources = common
        if len(edges) == 1:
            sources = common & _beyond(graph.backward, edges[0].target, [(node, edges[0].cost)])
        # A link at the area's border carries few sources to many targets, so it is quicker to search from the sources.
        if 2 * len(sources) < len(targets) and len(sources) <= most:
            for source in sources - differing.keys():
                differing[source] = _reached_differently(old, new, source, common)
            targets &= set().union(*(differing[source] for source in sources))
        all_sources |= sources
        all_targets |= targets
    return all_sources, all_targets


def _beyond(neighbours: Neighbours, start: str, first_hops: list[tuple[str, int]]) -> set[str]:
    """The nodes with a shortest path from `start` that begins with one of these hops."""
    distance = distances(neighbours, start)
    waiting = [node for node, cost in first_hops if distance[node] == cost]
    found = set(waiting)
    while waiting:
        node = waiting.pop()
        for other, cost in neighbours.get(node, ()):
            if other not in found and distance[node] + cost == distance[other]:
                found.add(other)
                waiting.append(other)
    return found


def _reached_differently(old: Graph, new: Graph, source: str, common: set[str]) -> set[str]:
    """The destinations that must be tried to see every change in the paths from `source`.

    A node is left out if it is entered by the same single edge as before: the node before it shows the same changes.
    """
    was, now = _last_hops(old, source), _last_hops(new, source)
    found = set()
    for node in common:
        hops = now[node]
        if hops != was[node] or len(hops) != 1 or hops[0][0] not in common:
            found.add(node)
    return found


def _last_hops(graph: Graph, source: str) -> defaultdict[str, list[tuple[str, str]]]:
    """By node: the edges by which shortest paths from `source` enter it, each as the node before and an address."""
    distance = distances(graph.forward, source)
    by_target = defaultdict(list)
    for node, onward, address, cost in graph.sorted_edges:
        if node in distance and distance[node] + cost == distance[onward]:
            by_target[onward].append((node, address))
    return by_target


def moves_outer_exit(area: Area, changes: CostChanges) -> bool:
    """Would some router leave by another of `area.outer_exits`, or come to use several?"""
    if not area.outer_exits:
        return False
    return _nearest_exits(area, ()) != _nearest_exits(area, changes)


@per_area
def _nearest_exits(area: Area, changes: CostChanges) -> dict[str, set[str]]:
    """By router: which of `area.outer_exits` are nearest to it after these changes."""
    last_hops = [
        Edge(router, f"beyond {name}", "", cost)
        for name, ways in area.outer_exits.items()
        for router, cost in ways.items()
    ]
    graph = Graph([*with_costs(area.edges, changes), *last_hops])
    lengths = {name: distances(graph.backward, f"beyond {name}") for name in area.outer_exits}
    found = {}
    for router in area.routers:
        own = {name: by_router[router] for name, by_router in lengths.items() if router in by_router}
        found[router] = {name for name, length in own.items() if length == min(own.values())}
    return found


class _Changes:
    """Gathers the edges that gain and lose traffic, over many sources and destinations."""

    def __init__(self) -> None:
        self._adds_tie = False
        self._gaining: set[Edge] = set()
        self._losing: set[Edge] = set()
        self._first_gaining: set[Edge] = set()
        self._first_losing: set[Edge] = set()
        self._swaps: set[tuple[tuple[LinkId, float], ...]] = set()

    def compare(self, node: str, before: dict[Edge, float], after: dict[Edge, float]) -> None:
        """Record how the shares of `node`'s traffic to one destination have moved."""
        edges = before.keys() | after.keys()
        # A LAN's edges belong to no interface, so there the first links are those of the routers beyond it.
        first_nodes = {node} | {edge.target for edge in edges if edge.source == node and not edge.address}
        growths = {edge: after.get(edge, 0.0) - before.get(edge, 0.0) for edge in edges}
        growths = {edge: growth for edge, growth in growths.items() if abs(growth) > _SAME_SHARE}
        moved = sum(growth for edge, growth in growths.items() if edge.source == node and growth > 0)
        if moved:
            self._swaps.add(tuple(sorted((edge.link, part / moved) for edge, part in growths.items() if edge.address)))
        for edge, growth in growths.items():
            if growth > 0:
                self._gaining.add(edge)
                if edge.source in first_nodes:
                    self._first_gaining.add(edge)
            else:
                self._losing.add(edge)
                if edge.source in first_nodes:
                    self._first_losing.add(edge)

    def compare_at(self, node: str, was: Paths, now: Paths) -> None:
        """Record what moves if the node's next hops differ, and whether it now splits over one that is new."""
        before, after = was.hops_of(node), now.hops_of(node)
        if before != after:
            self.compare(node, was.shares_from(node), now.shares_from(node))
            self._adds_tie |= len(after) > 1 and not set(after) <= set(before)

    def as_reroute(self) -> Reroute:
        def links(edges: set[Edge]) -> frozenset[LinkId]:
            return frozenset(edge.link for edge in edges if edge.address)

        first = links(self._first_gaining)
        gaining = (*sorted(first), *sorted(links(self._gaining) - first))
        routers = frozenset(_nodes(self._gaining | self._losing))
        exits = frozenset(edge.target for edge in self._gaining if not edge.address and edge.target.startswith(EXIT))
        losing, first_losing = links(self._losing), links(self._first_losing)
        return Reroute(gaining, losing, first, first_losing, routers, exits, self._adds_tie, tuple(sorted(self._swaps)))
