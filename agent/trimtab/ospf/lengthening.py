"""How much longer each of many failures makes the paths of an area."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from trimtab.ospf.spf_cache import SpfCache, Weights

# What one failure does: each pair of nodes that it touches, with the cost left between them, or None if no link is.
Damage = Mapping[tuple[str, str], int | None]

# No further target is begun after this many edges and nodes are visited. It trades exactness in large areas for time.
_EFFORT = 1_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2  # the fractional parts of its multiples are spread evenly


class Lengthening(NamedTuple):
    """By failure: how many paths get longer, and the worst factor. Paths to `targets` routers were looked at."""

    paths: list[int]
    stretch: list[float]
    targets: int


def lengthening(weights: Weights, routers: Sequence[str], failures: Sequence[Damage]) -> Lengthening:
    """How each failure lengthens the paths between `routers`. A large area's targets are sampled evenly."""
    paths = [0] * len(failures)
    stretch = [1.0] * len(failures)
    graph = _Graph(weights, failures)
    router_set = set(routers)
    targets = 0
    # Every prefix of this order is spread evenly over the routers.
    for number in sorted(range(len(routers)), key=lambda number: number * _GOLDEN % 1):
        if graph.visited > _EFFORT:
            break
        targets += 1
        for failure, ratio in graph.ratios(routers[number], router_set):
            paths[failure] += 1
            stretch[failure] = max(stretch[failure], ratio)
    return Lengthening(paths, stretch, targets)


class _Graph:
    """An area's costs, indexed for trying many failures. `visited` counts the work done so far."""

    def __init__(self, weights: Weights, failures: Sequence[Damage]) -> None:
        self.visited = 0
        self._weights, self._failures = weights, failures
        self._out: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self._in: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for (source, end), cost in weights.items():
            self._out[source].append((end, cost))
            self._in[end].append((source, cost))
        self._failures_of: dict[tuple[str, str], list[int]] = defaultdict(list)  # those that change a pair's cost
        for number, damage in enumerate(failures):
            for pair, cost_left in damage.items():
                if cost_left != weights[pair]:
                    self._failures_of[pair].append(number)

    def ratios(self, target: str, routers: Container[str]) -> Iterator[tuple[int, float]]:
        """For each path to `target` that a failure lengthens but does not cut: that failure, and the factor."""
        cache = SpfCache()
        cache.update(self._weights)
        before = cache.distances_to(target)
        self.visited += len(self._weights)
        upstream = defaultdict(list)  # by node: those that forward to it
        hop_counts = Counter[str]()
        broken = defaultdict(list)  # by failure: the pairs that it takes off a shortest path
        for (source, end), cost in self._weights.items():
            if end in before and before[source] == before[end] + cost and source != target:
                upstream[end].append(source)
                hop_counts[source] += 1
                for failure in self._failures_of.get((source, end), ()):
                    broken[failure].append((source, end))
        for failure, pairs in broken.items():
            stranded = _stranded(pairs, upstream, hop_counts)
            self.visited += len(stranded)
            for node, distance in self._detours(stranded, before, self._failures[failure]).items():
                if node in routers and distance > before[node]:
                    yield failure, distance / max(1, before[node])

    def _detours(self, stranded: set[str], before: Mapping[str, int], damage: Damage) -> dict[str, int]:
        """Dijkstra over the stranded nodes alone, starting from their neighbours that are not."""
        heap = []
        for node in stranded:
            for end, usual in self._out[node]:
                if end in stranded or end not in before:
                    continue
                cost = damage.get((node, end), usual)
                if cost is not None:
                    heap.append((before[end] + cost, node))
        heapq.heapify(heap)
        after: dict[str, int] = {}
        while heap:
            distance, node = heapq.heappop(heap)
            if node in after:
                continue
            after[node] = distance
            for source, usual in self._in[node]:
                if source not in stranded or source in after:
                    continue
                cost = damage.get((source, node), usual)
                if cost is not None:
                    heapq.heappush(heap, (distance + cost, source))
        return after


def _stranded(
    broken: Sequence[tuple[str, str]], upstream: Mapping[str, list[str]], hop_counts: Mapping[str, int]
) -> set[str]:
    """The nodes that lose all their shortest paths with the `broken` pairs. `hop_counts` counts their next hops."""
    lost_hops = Counter(source for source, _ in broken)
    broken_pairs = set(broken)
    stranded = [node for node, count in lost_hops.items() if count == hop_counts[node]]
    for node in stranded:  # the list grows as it is read
        for source in upstream.get(node, ()):
            if (source, node) not in broken_pairs:
                lost_hops[source] += 1
                if lost_hops[source] == hop_counts[source]:
                    stranded.append(source)
    return set(stranded)
