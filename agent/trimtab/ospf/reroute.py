"""Which links gain and lose traffic when an area's links or costs change, whatever the demands."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from trimtab.ospf.graph import EXIT, Area, Edge, LinkId, per_area

_FEW_CHANGES = 8  # edges; beyond this, trying every destination is quicker than finding those that matter
_SAME_SHARE = 1e-9


class Reroute(NamedTuple):
    """A link can both gain and lose, for different destinations."""

    gaining: tuple[LinkId, ...] = ()  # those in `first_gaining` come first
    losing: frozenset[LinkId] = frozenset()
    first_gaining: frozenset[LinkId] = frozenset()  # out of the routers whose next hops change
    first_losing: frozenset[LinkId] = frozenset()
    routers: frozenset[str] = frozenset()  # at either end of any of them
    exits_moved: frozenset[str] = frozenset()  # exit nodes that some traffic reaches through another router
    adds_tie: bool = False  # some router splits traffic over a next hop that it did not split over before

    @property
    def links(self) -> frozenset[LinkId]:
        return self.losing.union(self.gaining)


CostChanges = tuple[tuple[LinkId, int], ...]


def reroute_by_cost(area: Area, link: LinkId, cost: int) -> Reroute:
    return reroute_by_costs(area, ((link, cost),))


@per_area
def reroute_by_costs(area: Area, changes: CostChanges) -> Reroute:
    found = reroute_between(area.edges, with_costs(area.edges, changes))
    assert found is not None
    return found


def with_costs(edges: Iterable[Edge], changes: CostChanges) -> list[Edge]:
    costs = dict(changes)
    return [edge._replace(cost=costs[edge.link]) if edge.link in costs else edge for edge in edges]


def reroute_between(before: Collection[Edge], after: Collection[Edge], most_work: float = 0) -> Reroute | None:
    """For traffic between nodes that are in both. None if destinations times edges would exceed `most_work`."""
    core = _without_dead_ends({*before, *after})
    old, new = (Graph(e for e in edges if e.source in core and e.target in core) for edges in (before, after))
    common = _nodes(before) & _nodes(after) & core
    removed, added = old.edges - new.edges, new.edges - old.edges
    targets = common
    if len(removed) + len(added) <= _FEW_CHANGES:
        targets = common & {*old.targets_over(removed), *new.targets_over(added)}
    if most_work and len(targets) * len(new.edges) > most_work:
        return None
    changes = _Changes()
    for target in targets:
        was, now = _Paths(old, target), _Paths(new, target)
        for node in common:
            if was.hops.get(node) != now.hops.get(node):
                changes.compare(node, was.shares_from(node), now.shares_from(node))
                changes.compare_hops(was.hops.get(node, []), now.hops.get(node, []))
    return changes.as_reroute()


def _nodes(edges: Iterable[Edge]) -> set[str]:
    return {node for edge in edges for node in (edge.source, edge.target)}


def _without_dead_ends(edges: Collection[Edge]) -> set[str]:
    """The nodes left when trees that hang on one link are pruned. No change in such a tree can move traffic."""
    links: dict[str, dict[str, set[str]]] = defaultdict(dict)  # by node and neighbour: the interfaces between
    for edge in edges:
        links[edge.source].setdefault(edge.target, set()).add(edge.address)
        links[edge.target].setdefault(edge.source, set())
    waiting = list(links)
    while waiting:
        node = waiting.pop()
        if len(links.get(node, ())) == 1:
            ((neighbour, addresses),) = links[node].items()
            if len(addresses) <= 1 and len(links[neighbour][node]) <= 1:
                del links[node], links[neighbour][node]
                waiting.append(neighbour)
    return set(links)


class Graph:
    """Plain dictionaries, since this runs Dijkstra's algorithm for many destinations within one poll."""

    def __init__(self, edges: Iterable[Edge]) -> None:
        self.edges = set(edges)
        self.forward: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self.backward: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self.sorted_edges = sorted(self.edges)
        for edge in self.sorted_edges:
            self.forward[edge.source].append((edge.target, edge.cost))
            self.backward[edge.target].append((edge.source, edge.cost))

    def targets_over(self, edges: Iterable[Edge]) -> Iterator[str]:
        """The destinations that have a shortest path over one of these edges."""
        for edge in edges:
            near, far = distances(self.forward, edge.source), distances(self.forward, edge.target)
            yield from (node for node, rest in far.items() if near[node] == edge.cost + rest)


def distances(neighbours: dict[str, list[tuple[str, int]]], start: str) -> dict[str, int]:
    """From `start` over a graph's `forward` lists, or to it over the `backward` ones."""
    found: dict[str, int] = {}
    heap = [(0, start)]
    while heap:
        distance, node = heapq.heappop(heap)
        if node not in found:
            found[node] = distance
            for other, cost in neighbours.get(node, ()):
                if other not in found:
                    heapq.heappush(heap, (distance + cost, other))
    return found


def moves_outer_exit(area: Area, changes: CostChanges) -> bool:
    """Would some router leave by another of `area.outer_exits`, or come to use several?"""
    if not area.outer_exits:
        return False
    return _nearest_exits(area, ()) != _nearest_exits(area, changes)


@per_area
def _nearest_exits(area: Area, changes: CostChanges) -> dict[str, set[str]]:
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
    """Every node's next hops to one destination, as edges without their costs."""

    def __init__(self, graph: Graph, target: str) -> None:
        self._distance = distance = distances(graph.backward, target)
        self.hops: dict[str, list[tuple[str, str]]] = {}
        for source, onward, address, cost in graph.sorted_edges:
            if onward in distance and distance[source] == cost + distance[onward] and source != target:
                self.hops.setdefault(source, []).append((onward, address))

    def shares_from(self, start: str) -> dict[Edge, float]:
        """The share of that node's traffic on each edge, under equal splitting."""
        shares: dict[Edge, float] = defaultdict(float)
        held = {start: 1.0}
        for _ in range(4 * len(self._distance)):  # links of cost zero could form a loop
            if not held:
                break
            node = max(held, key=lambda other: self._distance.get(other, 0))
            hops, share = self.hops.get(node, []), held.pop(node)
            for onward, address in hops:
                shares[Edge(node, onward, address, 0)] += share / len(hops)
                held[onward] = held.get(onward, 0.0) + share / len(hops)
        return shares


class _Changes:
    def __init__(self) -> None:
        self._adds_tie = False
        self._gaining: set[Edge] = set()
        self._losing: set[Edge] = set()
        self._first_gaining: set[Edge] = set()
        self._first_losing: set[Edge] = set()

    def compare(self, node: str, before: dict[Edge, float], after: dict[Edge, float]) -> None:
        edges = before.keys() | after.keys()
        # A LAN's edges belong to no interface, so there the first links are those of the routers beyond it.
        deciders = {node} | {edge.target for edge in edges if edge.source == node and not edge.address}
        for edge in edges:
            growth = after.get(edge, 0.0) - before.get(edge, 0.0)
            if abs(growth) > _SAME_SHARE:
                every, first = (
                    (self._gaining, self._first_gaining) if growth > 0 else (self._losing, self._first_losing)
                )
                every.add(edge)
                if edge.source in deciders:
                    first.add(edge)

    def compare_hops(self, before: list[tuple[str, str]], after: list[tuple[str, str]]) -> None:
        self._adds_tie |= len(after) > 1 and not set(after) <= set(before)

    def as_reroute(self) -> Reroute:
        def links(edges: set[Edge]) -> frozenset[LinkId]:
            return frozenset(edge.link for edge in edges if edge.address)

        first = links(self._first_gaining)
        gaining = (*sorted(first), *sorted(links(self._gaining) - first))
        routers = frozenset(_nodes(self._gaining | self._losing))
        exits = frozenset(edge.target for edge in self._gaining if not edge.address and edge.target.startswith(EXIT))
        return Reroute(gaining, links(self._losing), first, links(self._first_losing), routers, exits, self._adds_tie)
