"""Dijkstra's algorithm on plain dictionaries, for work that needs many destinations within one poll."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from trimtab.ospf.graph import Area, Edge, per_area

Neighbours = Mapping[str, list[tuple[str, int]]]  # by node: each neighbour, and the cost between them


class Graph:
    """Edges by the node that they leave (`forward`, `leaving`) and by the one that they reach (`backward`)."""

    def __init__(self, edges: Iterable[Edge]) -> None:
        self.edges = set(edges)
        self.forward: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self.backward: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self.leaving: dict[str, list[Edge]] = defaultdict(list)
        self.sorted_edges = sorted(self.edges)
        for edge in self.sorted_edges:
            self.forward[edge.source].append((edge.target, edge.cost))
            self.backward[edge.target].append((edge.source, edge.cost))
            self.leaving[edge.source].append(edge)


@per_area
def graph_of(area: Area) -> Graph:
    """The area's edges as a `Graph`, built once."""
    return Graph(area.edges)


def distances(neighbours: Neighbours, start: str, limit: float = math.inf) -> dict[str, int]:
    """From `start` over a graph's `forward` lists, or to it over the `backward` ones; exact up to `limit`."""
    found = {start: 0}
    heap = [(0, start)]
    while heap and heap[0][0] <= limit:  # a LAN at the limit still leads on, at no cost
        distance, node = heapq.heappop(heap)
        if distance == found[node]:
            for other, cost in neighbours.get(node, ()):
                if other not in found or distance + cost < found[other]:
                    found[other] = distance + cost
                    heapq.heappush(heap, (distance + cost, other))
    return found
