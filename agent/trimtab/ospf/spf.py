"""Shortest paths with every equal-cost branch, on today's costs or on supposed ones."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from trimtab.ospf.graph import Area, Edge, LinkId

# Supposed costs; None takes the link out.
Costs = Mapping[LinkId, int | None]


def distances_from(area: Area, source: str, costs: Costs | None = None) -> dict[str, int]:
    """The cost from `source` to each node that it can reach."""

    def weight(node: str, _: str, parallel: Mapping[str, Any]) -> int | None:
        return _least(node, parallel, costs or {})

    return _whole(nx.single_source_dijkstra_path_length(area.graph, source, weight=weight))


def distances_to(area: Area, target: str, costs: Costs | None = None) -> dict[str, int]:
    """The cost to `target` from each node that can reach it."""

    def weight(_: str, node: str, parallel: Mapping[str, Any]) -> int | None:
        return _least(node, parallel, costs or {})

    return _whole(nx.single_source_dijkstra_path_length(area.graph.reverse(copy=False), target, weight=weight))


def _whole(distances: Mapping[str, float]) -> dict[str, int]:
    return {node: int(distance) for node, distance in distances.items()}


def _least(node: str, parallel: Mapping[str, Any], costs: Costs) -> int | None:
    """The cost of the cheapest of `node`'s parallel edges, or None if all are taken out."""
    each = (costs.get(LinkId(node, address), data["cost"]) for address, data in parallel.items())
    return min((cost for cost in each if cost is not None), default=None)


def next_hops_to(area: Area, target: str, costs: Costs | None = None) -> dict[str, list[Edge]]:
    """For each node, the edges on which it forwards toward `target`."""
    costs = costs or {}
    distance = distances_to(area, target, costs)
    hops: dict[str, list[Edge]] = {node: [] for node in distance}
    for edge in area.edges:
        cost = costs.get(edge.link, edge.cost)
        if cost is not None and edge.target in distance and distance[edge.source] == cost + distance[edge.target]:
            hops[edge.source].append(edge)
    return hops


def edges_onward(hops: Mapping[str, list[Edge]], first: Iterable[Edge]) -> set[Edge]:
    """These edges, and all that their traffic crosses afterwards."""
    found = set(first)
    waiting = list(found)
    while waiting:
        for edge in hops[waiting.pop().target]:
            if edge not in found:
                found.add(edge)
                waiting.append(edge)
    return found
