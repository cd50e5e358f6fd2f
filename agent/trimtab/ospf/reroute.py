"""Which links gain and lose traffic when an area's links or costs change, whatever the demands."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from trimtab.ospf.adjacency import Graph, Neighbours, distances, graph_of
from trimtab.ospf.dead_ends import core_nodes
from trimtab.ospf.graph import EXIT, Area, Edge, LinkId, per_area
from trimtab.ospf.hops import Hop

WORK_IN_A_POLL = 400_000  # destinations times edges; any agent does this much within a poll, on however slow a router

# Routers with changed links, in the old and the new topology. Narrowing the search takes a few runs of Dijkstra's
# algorithm for each, so with more than this many, every destination is tried instead.
_FEW_CHANGES = 32
_SAME_SHARE = 1e-9  # a smaller difference between two shares of traffic is rounding error
_STEPS_PER_NODE = 4  # bounds the walk along next hops, in which links of cost zero could form a loop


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


CostChanges = tuple[tuple[LinkId, int], ...]


def reroute_by_cost(area: Area, link: LinkId, cost: int) -> Reroute:
    """What moves if one link takes this cost."""
    return reroute_by_costs(area, ((link, cost),))


@per_area
def reroute_by_costs(area: Area, changes: CostChanges) -> Reroute:
    """What moves if these links take these costs together."""
    found = reroute_between(area.edges, with_costs(area.edges, changes))
    assert found is not None
    return found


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
    return _Paths(graph_of(area), target).shares_from(router)


def with_costs(edges: Iterable[Edge], changes: CostChanges) -> list[Edge]:
    costs = dict(changes)
    return [edge._replace(cost=costs[edge.link]) if edge.link in costs else edge for edge in edges]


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
        was, now = _Paths(old, target), _Paths(new, target)
        for node in sources:
            if was.hops_of(node) != now.hops_of(node):
                changes.compare(node, was.shares_from(node), now.shares_from(node))
                changes.compare_hops(was.hops_of(node), now.hops_of(node))
    return changes.as_reroute()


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


class _Paths:
    """The next hops to one destination, worked out for each node when they are first needed."""

    def __init__(self, graph: Graph, target: str) -> None:
        self._graph = graph
        self._distance = distances(graph.backward, target)
        self._hops: dict[str, list[tuple[str, str]]] = {target: []}

    def hops_of(self, node: str) -> list[tuple[str, str]]:
        """Each as the next node, and the address of the link to it."""
        if node not in self._hops:
            distance = self._distance
            own = distance.get(node)
            self._hops[node] = [
                (onward, address)
                for _, onward, address, cost in self._graph.leaving.get(node, ())
                if onward in distance and own == cost + distance[onward]
            ]
        return self._hops[node]

    def shares_from(self, start: str) -> dict[Edge, float]:
        """The share of that node's traffic on each edge, under equal splitting."""
        shares: dict[Edge, float] = defaultdict(float)
        if start not in self._distance:
            return shares
        held = {start: 1.0}  # by node: the share that has reached it and is yet to be passed on
        for _ in range(_STEPS_PER_NODE * len(self._distance)):
            if not held:
                break
            node = max(held, key=self._distance.__getitem__)
            hops = self.hops_of(node)
            share = held.pop(node)
            for onward, address in hops:
                shares[Edge(node, onward, address, 0)] += share / len(hops)
                held[onward] = held.get(onward, 0.0) + share / len(hops)
        return shares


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

    def compare_hops(self, before: list[tuple[str, str]], after: list[tuple[str, str]]) -> None:
        """Record whether a node now splits its traffic over a next hop that is new."""
        if len(after) > 1 and not set(after) <= set(before):
            self._adds_tie = True

    def as_reroute(self) -> Reroute:
        def links(edges: set[Edge]) -> frozenset[LinkId]:
            return frozenset(edge.link for edge in edges if edge.address)

        first = links(self._first_gaining)
        gaining = (*sorted(first), *sorted(links(self._gaining) - first))
        routers = frozenset(_nodes(self._gaining | self._losing))
        exits = frozenset(edge.target for edge in self._gaining if not edge.address and edge.target.startswith(EXIT))
        losing, first_losing = links(self._losing), links(self._first_losing)
        return Reroute(gaining, losing, first, first_losing, routers, exits, self._adds_tie, tuple(sorted(self._swaps)))
