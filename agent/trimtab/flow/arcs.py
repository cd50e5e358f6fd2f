"""A network as arrays, and shortest distances on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

FAR = 2**29  # no path; two of these and a cost still fit in 32 bits


class Arcs:
    """Hops from router to router. An interface on a LAN is one link with an arc to each neighbour.

    Distances are arrays of node by column, where a column is one destination under one set of costs.
    """

    def __init__(self, nodes: int, links: int, arcs: Iterable[tuple[int, int, int]]) -> None:
        self.nodes, self.links = nodes, links
        table = np.array(sorted(arcs), dtype=np.intp).reshape(-1, 3)
        self.source, self.target, self.link = (np.ascontiguousarray(table[:, n]) for n in range(3))
        # Each node's first arc, then each node's second, and so on: a minimum by node in a few whole-array steps.
        place = np.arange(len(table)) - np.searchsorted(self.source, self.source)
        self._rounds = [np.flatnonzero(place == n) for n in range(place.max(initial=-1) + 1)]
        self.owner = np.zeros(links, dtype=np.intp)  # by link: the node that it leaves
        self.owner[self.link] = self.source
        self._by_link = np.argsort(self.link, kind="stable")
        self._count = np.bincount(self.link, minlength=links)
        self._first = np.cumsum(self._count) - self._count

    def of_links(self, links: Ints) -> tuple[Ints, Ints]:
        """Every arc of these links: the place of its link among them, and its own number."""
        place, position = spread(self._first[links], self._count[links])
        return place, self._by_link[position]

    def relax(self, distance: Ints, costs: Ints) -> Ints:
        """Lower `distance`, an upper bound, to the shortest. `costs` is by link, or link by column."""
        lengths = costs[self.link].reshape(len(self.link), -1)
        steps = [(self.source[arcs], self.target[arcs], lengths[arcs]) for arcs in self._rounds]
        while True:
            before = distance.copy()
            for source, target, length in steps:
                distance[source] = np.minimum(distance[source], distance[target] + length)
            if np.array_equal(before, distance):
                return distance

    def distances(self, costs: Ints, destinations: Ints | None = None) -> Ints:
        destinations = np.arange(self.nodes) if destinations is None else destinations
        start = np.full((self.nodes, len(destinations)), FAR, dtype=np.int32)
        start[destinations, np.arange(len(destinations))] = 0
        return self.relax(start, costs)

    def detours(self, distance: Ints, costs: Ints) -> Ints:
        """Arc by column: how much longer the way over that arc is than the shortest."""
        extra: Ints = distance[self.target] + costs[self.link].reshape(len(self.link), -1)
        extra -= distance[self.source]
        return extra


def spread(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """For runs of `count` numbers from `first`: which run each belongs to, and the number."""
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + (first - np.cumsum(count) + count)[run]


# Split ratios: by node and destination, the share of each arc.
Ratios = dict[tuple[int, int], dict[int, float]]


def weights_of(arcs: Arcs, shortest: Bools, ratios: Ratios) -> Floats:
    """Arc by destination: equal splitting, but where `ratios` say otherwise."""
    weights = shortest.astype(np.float64)
    first = np.searchsorted(arcs.source, np.arange(arcs.nodes + 1))
    for (node, column), shares in ratios.items():
        if shares:
            weights[first[node] : first[node + 1], column] = 0
            weights[list(shares), column] = list(shares.values())
    return weights
