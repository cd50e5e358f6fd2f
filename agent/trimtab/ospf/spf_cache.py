"""Incremental SPF: distances are kept between versions of the LSDB, and recomputed only where a change affects them."""

import heapq
import math
from collections.abc import Iterator, Mapping

from trimtab.ospf.graph import Area
from trimtab.ospf.spf import Costs

Weights = Mapping[tuple[str, str], int]  # by source and target; of parallel links, the cheapest


def weights_in(area: Area, costs: Costs | None = None) -> Weights:
    """The cost between each pair of adjacent nodes, with any supposed `costs` in place of the area's own."""
    found: dict[tuple[str, str], int] = {}
    for edge in area.edges:
        cost: int | None = edge.cost
        if costs and edge.address:
            cost = costs.get(edge.link, cost)
        if cost is not None:
            pair = edge[:2]
            found[pair] = min(cost, found.get(pair, cost))
    return found


class SpfCache:
    """The distances to each target that has been asked for, kept up to date as the costs change."""

    def __init__(self) -> None:
        self.settled = 0  # nodes, over all the work so far
        self._version: object = None
        self._weights: Weights = {}
        self._out: dict[str, dict[str, int]] = {}
        self._in: dict[str, dict[str, int]] = {}
        self._trees: dict[str, dict[str, int]] = {}

    def follow(self, area: Area) -> "SpfCache":
        """Update to this area's costs, if they are new. Returns the cache itself."""
        if self._version != (area.digest, area.exits):
            self.update(weights_in(area))
            self._version = (area.digest, area.exits)
        return self

    def update(self, weights: Weights) -> None:
        """Take new costs, and correct the distances to every known target."""
        old = self._weights
        self._weights = weights
        self._version = None
        changed = {pair for pair, _ in old.items() ^ weights.items()}
        worse = [(*pair, old[pair]) for pair in changed if weights.get(pair, math.inf) > old.get(pair, math.inf)]
        # This must be found on the old edges, before they are replaced.
        stale = {target: self._upstream_of(tree, worse) - {target} for target, tree in self._trees.items()}
        for source, end in changed:
            self._set_edge(source, end, weights.get((source, end)))
        for target, tree in self._trees.items():
            for node in stale[target]:
                del tree[node]
            starts = stale[target].union(source for source, _ in changed)
            self._settle(tree, [offer for node in starts for offer in self._offers(tree, node)])

    def _set_edge(self, source: str, end: str, cost: int | None) -> None:
        """Replace an edge, or remove it if `cost` is None."""
        self._out.setdefault(source, {}).pop(end, None)
        self._in.setdefault(end, {}).pop(source, None)
        if cost is not None:
            self._out[source][end] = cost
            self._in[end][source] = cost

    def distances_to(self, target: str) -> Mapping[str, int]:
        """The cost from each node to `target`. The next update changes the mapping in place."""
        if target not in self._trees:
            self._trees[target] = {}
            self._settle(self._trees[target], [(0, target)])
        return self._trees[target]

    def next_nodes(self, node: str, target: str) -> list[str]:
        """The nodes that follow `node` on its shortest paths to `target`."""
        far = self.distances_to(target)
        return [to for to, cost in self._out.get(node, {}).items() if to in far and far[to] + cost == far.get(node)]

    def _upstream_of(self, tree: Mapping[str, int], edges: list[tuple[str, str, int]]) -> set[str]:
        """The nodes that have a shortest path over one of these edges."""
        waiting = [source for source, end, cost in edges if end in tree and tree.get(source) == tree[end] + cost]
        found = set(waiting)
        while waiting:
            node = waiting.pop()
            for source, cost in self._in.get(node, {}).items():
                if source not in found and tree.get(source) == tree[node] + cost:
                    found.add(source)
                    waiting.append(source)
        return found

    def _offers(self, tree: Mapping[str, int], node: str) -> Iterator[tuple[int, str]]:
        """A heap entry for `node`, if a neighbour gives it a shorter distance than it has."""
        best = min((tree[to] + cost for to, cost in self._out.get(node, {}).items() if to in tree), default=None)
        if best is not None and best < tree.get(node, math.inf):
            yield best, node

    def _settle(self, tree: dict[str, int], heap: list[tuple[int, str]]) -> None:
        """Run Dijkstra's algorithm from these (distance, node) entries, lowering the distances in `tree`."""
        heapq.heapify(heap)
        while heap:
            distance, node = heapq.heappop(heap)
            if distance < tree.get(node, math.inf):
                tree[node] = distance
                self.settled += 1
                for source, cost in self._in.get(node, {}).items():
                    if distance + cost < tree.get(source, math.inf):
                        heapq.heappush(heap, (distance + cost, source))
