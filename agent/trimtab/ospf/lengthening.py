"""How much longer each of many failures makes the paths of an area."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from trimtab.ospf.spf_cache import SpfCache, Weights

# What one failure does: each pair of nodes that it touches, with the cost left between them, or None if no link is.
Damage = Mapping[tuple[str, str], int | None]

_EFFORT = 1_000_000  # nodes visited; no further target is begun beyond it
_GOLDEN = (math.sqrt(5) - 1) / 2


class Lengthening(NamedTuple):
    """By failure: how many paths get longer, and the worst factor. Paths to `targets` routers were looked at."""

    paths: list[int]
    stretch: list[float]
    targets: int


def lengthening(weights: Weights, routers: Sequence[str], failures: Sequence[Damage]) -> Lengthening:
    """Of the paths from every router to every other, or in a large area to an even sample of them."""
    paths, stretch = [0] * len(failures), [1.0] * len(failures)
    graph, is_router = _Graph(weights, failures), set(routers)
    targets = 0
    # Every prefix of this order is spread evenly over the routers.
    for number in sorted(range(len(routers)), key=lambda number: number * _GOLDEN % 1):
        if graph.visited > _EFFORT:
            break
        targets += 1
        for failure, ratio in graph.ratios(routers[number], is_router):
            paths[failure] += 1
            stretch[failure] = max(stretch[failure], ratio)
    return Lengthening(paths, stretch, targets)


class _Graph:
    def __init__(self, weights: Weights, failures: Sequence[Damage]) -> None:
        self.visited = 0
        self._weights, self._failures = weights, failures
        self._out: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self._in: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for (source, end), cost in weights.items():
            self._out[source].append((end, cost))
            self._in[end].append((source, cost))
        self._harming: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, damage in enumerate(failures):
            for pair in (pair for pair, cost in damage.items() if cost != weights[pair]):
                self._harming[pair].append(number)

    def ratios(self, target: str, routers: Container[str]) -> Iterator[tuple[int, float]]:
        """For each path to `target` that a failure lengthens but does not cut: that failure, and the factor."""
        cache = SpfCache()
        cache.update(self._weights)
        before = cache.distances_to(target)
        self.visited += len(self._weights)
        upstream, ways, broken = defaultdict(list), Counter[str](), defaultdict(list)
        for (source, end), cost in self._weights.items():
            if end in before and before[source] == before[end] + cost and source != target:
                upstream[end].append(source)
                ways[source] += 1
                for failure in self._harming.get((source, end), ()):
                    broken[failure].append((source, end))
        for failure, pairs in broken.items():
            stranded = _stranded(pairs, upstream, ways)
            self.visited += len(stranded)
            for node, distance in self._detours(stranded, before, self._failures[failure]).items():
                if node in routers and distance > before[node]:
                    yield failure, distance / max(1, before[node])

    def _detours(self, stranded: set[str], before: Mapping[str, int], damage: Damage) -> dict[str, int]:
        """Dijkstra over the stranded nodes alone, starting from their neighbours that are not."""
        heap = []
        for node in stranded:
            for end, usual in self._out[node]:
                if end not in stranded and end in before and (cost := damage.get((node, end), usual)) is not None:
                    heap.append((before[end] + cost, node))
        heapq.heapify(heap)
        after: dict[str, int] = {}
        while heap:
            distance, node = heapq.heappop(heap)
            if node in after:
                continue
            after[node] = distance
            for source, usual in self._in[node]:
                is_open = source in stranded and source not in after
                if is_open and (cost := damage.get((source, node), usual)) is not None:
                    heapq.heappush(heap, (distance + cost, source))
        return after


def _stranded(
    broken: Sequence[tuple[str, str]], upstream: Mapping[str, list[str]], ways: Mapping[str, int]
) -> set[str]:
    """The nodes that have no shortest path left. `ways` counts each node's next hops."""
    lost, gone = Counter(source for source, _ in broken), set(broken)
    waiting = [node for node, count in lost.items() if count == ways[node]]
    for node in waiting:
        for source in upstream.get(node, ()):
            if (source, node) not in gone:
                lost[source] += 1
                if lost[source] == ways[source]:
                    waiting.append(source)
    return set(waiting)
