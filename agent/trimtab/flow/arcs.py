"""A network as arrays, and shortest distances on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Split ratios: for a node and a destination, the share of each arc.
Ratios = dict[tuple[int, int], dict[int, float]]

FAR = 2**29  # the distance where there is no path; two of these and a cost still fit in 32 bits
TINY = 1e-9  # stands for zero in a divisor, and for rounding error in a comparison


class Arcs:
    """A directed graph, built from (source node, target node, link) triples.

    `nodes` and `links` are counts. `source`, `target` and `link` are (arcs,), sorted by source. Distances are
    (nodes, columns). Costs are (links,), or (links, columns) to give each column its own.
    """

    def __init__(self, nodes: int, links: int, arcs: Iterable[tuple[int, int, int]]) -> None:
        self.nodes = nodes
        self.links = links
        table = np.array(sorted(arcs), dtype=np.intp).reshape(-1, 3)
        self.source, self.target, self.link = (np.ascontiguousarray(table[:, n]) for n in range(3))
        self.owner = np.zeros(links, dtype=np.intp)  # (links,): the node that each link leaves
        self.owner[self.link] = self.source
        # Round n holds each node's nth arc. No node repeats in a round, so `relax` can assign to all of them at once.
        position = np.arange(len(table)) - np.searchsorted(self.source, self.source)
        self._rounds = [np.flatnonzero(position == n) for n in range(position.max(initial=-1) + 1)]
        # The arcs sorted by link, with the length and the start of each link's run.
        self._by_link = np.argsort(self.link, kind="stable")
        self._count = np.bincount(self.link, minlength=links)
        self._first = np.cumsum(self._count) - self._count

    def of_links(self, links: Ints) -> tuple[Ints, Ints]:
        """For every arc of these links: the position of its link in `links`, and its own number."""
        position, index = spread(self._first[links], self._count[links])
        return position, self._by_link[index]

    def without(self, dead: Bools) -> "Arcs":
        """The others, in the same order."""
        kept = (array[~dead].tolist() for array in (self.source, self.target, self.link))
        return Arcs(self.nodes, self.links, zip(*kept, strict=True))

    def _lengths(self, costs: Ints) -> Ints:
        """(arcs, 1), or (arcs, columns)."""
        return costs.reshape(self.links, -1)[self.link]

    def relax(self, distance: Ints, costs: Ints) -> Ints:
        """Bellman-Ford: lower `distance`, an upper bound, in place to the shortest distances, and return it."""
        lengths = self._lengths(costs)
        steps = [(self.source[arcs], self.target[arcs], lengths[arcs]) for arcs in self._rounds]
        while True:
            before = distance.copy()
            for source, target, length in steps:
                distance[source] = np.minimum(distance[source], distance[target] + length)
            if np.array_equal(before, distance):
                return distance

    def distances(self, costs: Ints, destinations: Ints | None = None) -> Ints:
        """(nodes, destinations): the shortest distances, by default to every node."""
        if destinations is None:
            destinations = np.arange(self.nodes)
        start = np.full((self.nodes, len(destinations)), FAR, dtype=np.int32)
        start[destinations, np.arange(len(destinations))] = 0
        return self.relax(start, costs)

    def detours(self, distance: Ints, costs: Ints) -> Ints:
        """(arcs, columns): the reduced cost, or how much longer the best path over the arc is than the shortest."""
        extra: Ints = distance[self.target] + self._lengths(costs)
        extra -= distance[self.source]
        return extra


def spread(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Concatenates the ranges of `count` numbers from `first`. Returns the range of each number, and the numbers.

    For `first` [5, 20] and `count` [2, 3], that is [0, 0, 1, 1, 1] and [5, 6, 20, 21, 22].
    """
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + (first - np.cumsum(count) + count)[run]


def weights_of(arcs: Arcs, shortest: Bools, ratios: Ratios) -> Floats:
    """(arcs, columns) weights for `Routing`: 1 on the `shortest` arcs, except at the nodes that have `ratios`."""
    weights = shortest.astype(np.float64)
    first_arc = np.searchsorted(arcs.source, np.arange(arcs.nodes + 1))
    for (node, column), shares in ratios.items():
        if shares:
            weights[first_arc[node] : first_arc[node + 1], column] = 0
            weights[list(shares), column] = list(shares.values())
    return weights
