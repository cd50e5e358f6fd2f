"""Distances to each target, kept from one version of the LSDB to the next and mended only where a change reaches."""

import heapq
import math
from collections.abc import Iterator, Mapping

from trimtab.ospf.graph import Area
from trimtab.ospf.spf import Costs

Weights = Mapping[tuple[str, str], int]  # by source and target; of parallel links, the cheapest


def weights_in(area: Area, costs: Costs | None = None) -> Weights:
    found: dict[tuple[str, str], int] = {}
    for edge in area.edges:
        if (cost := costs.get(edge.link, edge.cost) if costs and edge.address else edge.cost) is not None:
            found[edge[:2]] = min(cost, found.get(edge[:2], cost))
    return found


class SpfCache:
    def __init__(self) -> None:
        self.settled = 0  # nodes, over all the work so far
        self._version: object = None
        self._weights: Weights = {}
        self._out: dict[str, dict[str, int]] = {}
        self._in: dict[str, dict[str, int]] = {}
        self._trees: dict[str, dict[str, int]] = {}

    def follow(self, area: Area) -> "SpfCache":
        if self._version != (area.digest, area.exits):
            self.update(weights_in(area))
            self._version = (area.digest, area.exits)
        return self

    def update(self, weights: Weights) -> None:
        old, self._weights, self._version = self._weights, weights, None
        changed = {pair for pair, _ in old.items() ^ weights.items()}
        worse = [(*pair, old[pair]) for pair in changed if weights.get(pair, math.inf) > old.get(pair, math.inf)]
        # By the old edges: every node that has a shortest path over a link that got worse.
        doubted = {target: self._behind(tree, worse) - {target} for target, tree in self._trees.items()}
        for source, end in changed:
            for table, near, far in ((self._out, source, end), (self._in, end, source)):
                table.setdefault(near, {}).pop(far, None)
                if (source, end) in weights:
                    table[near][far] = weights[source, end]
        for target, tree in self._trees.items():
            for node in doubted[target]:
                del tree[node]
            starts = doubted[target].union(source for source, _ in changed)
            self._settle(tree, [offer for node in starts for offer in self._offers(tree, node)])

    def distances_to(self, target: str) -> Mapping[str, int]:
        """Good until the next update."""
        if target not in self._trees:
            self._trees[target] = {}
            self._settle(self._trees[target], [(0, target)])
        return self._trees[target]

    def next_nodes(self, node: str, target: str) -> list[str]:
        far = self.distances_to(target)
        return [to for to, cost in self._out.get(node, {}).items() if to in far and far[to] + cost == far.get(node)]

    def _behind(self, tree: Mapping[str, int], edges: list[tuple[str, str, int]]) -> set[str]:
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
        best = min((tree[to] + cost for to, cost in self._out.get(node, {}).items() if to in tree), default=None)
        if best is not None and best < tree.get(node, math.inf):
            yield best, node

    def _settle(self, tree: dict[str, int], heap: list[tuple[int, str]]) -> None:
        heapq.heapify(heap)
        while heap:
            distance, node = heapq.heappop(heap)
            if distance < tree.get(node, math.inf):
                tree[node] = distance
                self.settled += 1
                for source, cost in self._in.get(node, {}).items():
                    if distance + cost < tree.get(source, math.inf):
                        heapq.heappush(heap, (distance + cost, source))
