"""Every router's next hops toward one destination, in one area or across several."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trimtab.ospf.adjacency import Graph, distances, graph_of
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, CostChanges, Edge, per_area, with_costs
from trimtab.ospf.ways import Offer, Range, range_cost

Hops = list[tuple[str, str]]  # each as the next node, and the address of the link to it

_STEPS_PER_NODE = 4  # bounds the walk along next hops, in which links of cost zero could form a loop
_STAGE = 2**40  # more than any path's cost


class Paths:
    """The next hops to one destination, worked out for each node when they are first needed."""

    def __init__(self, graph: Graph, distance: Mapping[str, int]) -> None:
        self.distance = distance
        self._graph = graph
        self._hops: dict[str, Hops] = {}

    @classmethod
    def to(cls, graph: Graph, target: str) -> "Paths":
        paths = cls(graph, distances(graph.backward, target))
        paths._hops[target] = []
        return paths

    def hops_of(self, node: str) -> Hops:
        if node not in self._hops:
            self._hops[node] = self._find_hops(node)
        return self._hops[node]

    def _find_hops(self, node: str) -> Hops:
        distance = self.distance
        own = distance.get(node)
        return [
            (onward, address)
            for _, onward, address, cost in self._graph.leaving.get(node, ())
            if onward in distance and own == cost + distance[onward]
        ]

    def rank(self, node: str) -> int:
        """It falls along every path, except on leaving a LAN."""
        return self.distance.get(node, 0)

    def shares_from(self, start: str) -> dict[Edge, float]:
        """The share of that node's traffic on each edge, under equal splitting."""
        shares: dict[Edge, float] = defaultdict(float)
        held = {start: 1.0}  # by node: the share that has reached it and is yet to be passed on
        for _ in range(_STEPS_PER_NODE * len(self._graph.forward)):
            if not held:
                break
            node = max(held, key=self.rank)
            hops = self.hops_of(node)
            share = held.pop(node)
            for onward, address in hops:
                shares[Edge(node, onward, address, 0)] += share / len(hops)
                held[onward] = held.get(onward, 0.0) + share / len(hops)
        return shares


class Table(NamedTuple):
    """One area's routes to a destination. Its costs are `offset` more than the distances in its `paths`."""

    stage: int
    area: str
    offset: int
    paths: Paths


class _AreaRoutes:
    """One area under one set of costs. Destinations whose offers differ only by a constant share their paths."""

    def __init__(self, edges: Iterable[Edge]) -> None:
        self._graph = Graph(edges)
        self._costs = {edge.link: edge.cost for edge in self._graph.edges}
        self._paths: dict[tuple[tuple[str, int], ...], Paths] = {}
        self._range_costs: dict[Range, int] = {}

    def toward(self, offers: Mapping[str, int]) -> tuple[int, Paths]:
        offset = min(offers.values())
        key = tuple((router, cost - offset) for router, cost in offers.items())
        if key not in self._paths:
            found: dict[str, int] = {}
            heap = sorted((cost, router) for router, cost in key)
            while heap:
                distance, node = heapq.heappop(heap)
                if node not in found:
                    found[node] = distance
                    for other, cost in self._graph.backward.get(node, ()):
                        heapq.heappush(heap, (distance + cost, other))
            self._paths[key] = Paths(self._graph, found)
        return offset, self._paths[key]

    def cost_of(self, one: Range, domain: Domain) -> int:
        if one not in self._range_costs:
            distance = distances(self._graph.forward, one.router)
            self._range_costs[one] = range_cost(domain.ranges[one], distance, self._costs)
        return self._range_costs[one]


@per_area
def _present_routes(area: Area) -> _AreaRoutes:
    return _AreaRoutes(area.wires)


class Forwarding:
    """All of a domain's routes, once these costs have changed."""

    def __init__(self, domain: Domain, changes: CostChanges = ()) -> None:
        self.domain = domain
        changed = {domain.area_of[link] for link, cost in changes if cost != domain.costs[link]}
        self.areas = {
            key: _AreaRoutes(with_costs(area.wires, changes)) if key in changed else _present_routes(area)
            for key, area in domain.parts.items()
        }

    def to(self, target: str) -> "DomainPaths":
        return DomainPaths(self, target)


class DomainPaths(Paths):
    """A node takes the cheapest of the `tables` of the first stage that reaches it."""

    def __init__(self, forwarding: Forwarding, target: str) -> None:
        domain = forwarding.domain
        super().__init__(graph_of(domain), {})
        self.tables: list[Table] = []
        self._forwarding = forwarding
        self._target = target
        self._ends = dict(domain.ways[target].ends)
        for stage, area, offers in domain.ways[target].ways:
            costs = {one.router: cost for one in offers if (cost := self._offered(one, stage)) is not None}
            if costs:
                self.tables.append(Table(stage, area, *forwarding.areas[area].toward(costs)))

    def _offered(self, offer: Offer, stage: int) -> int | None:
        if offer.range:
            return self._forwarding.areas[offer.range.area].cost_of(offer.range, self._forwarding.domain)
        if offer.cost is not None:
            return offer.cost
        rank = self.rank(offer.router)
        return rank % _STAGE if 0 <= rank < (stage + 1) * _STAGE else None

    def upstream_first(self) -> list[str]:
        """The routers and LANs, each before its next hops."""
        domain = self._forwarding.domain
        return sorted([*domain.lans, *domain.routers], key=self.rank, reverse=True)

    def cost_from(self, router: str) -> int:
        return self.rank(router) % _STAGE

    def rank(self, node: str) -> int:
        """Negative where there is no route."""
        if node in self._ends:
            return self._ends[node]
        return min((_rank_in(table, node) for table in self.tables if node in table.paths.distance), default=-1)

    def _find_hops(self, node: str) -> Hops:
        if node in self._ends:
            return [] if node == self._target else [(self._target, "")]
        rank = self.rank(node)
        best = (table for table in self.tables if node in table.paths.distance and _rank_in(table, node) == rank)
        return [hop for table in best for hop in table.paths.hops_of(node)]


def _rank_in(table: Table, node: str) -> int:
    return (table.stage + 1) * _STAGE + table.offset + table.paths.distance[node]
