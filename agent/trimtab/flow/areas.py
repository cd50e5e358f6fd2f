"""OSPF's routes across areas, as arrays. `trimtab.ospf.ways` describes the stages in which they spread."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Arcs, Bools, Ints
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.ospf.ways import STAGES, Offer, Range

_OWN_ROUTE, _NO_RANGE = -1, -1


class _Offers(NamedTuple):
    """One area's offers at one stage. The last three are (most offers, columns), padded with repeats."""

    area: int
    columns: Ints
    router: Ints  # by its number in the area
    cost: Ints  # or _OWN_ROUTE
    range: Ints  # or _NO_RANGE


class _Networks(NamedTuple):
    """A range's attachments, sorted by network. `starts` has where each network's begin."""

    area: int
    border: int  # this and `router` are numbers in the area
    router: Ints
    cost: Ints
    link: Ints  # whose cost takes the place of `cost`, or -1
    starts: Ints


class AreaRouting:
    """Routes over a domain's `arcs`, for any costs. `nodes` and `links` give the numbers; each column is a node.

    Its input is `inside`: for each area, the (routers, routers) distances within it.
    """

    def __init__(self, domain: Domain, arcs: Arcs, nodes: Mapping[str, int], links: Sequence[LinkId]) -> None:
        self._arcs = arcs
        number = {key: n for n, key in enumerate(domain.parts)}
        self.area_of = np.full(arcs.links, -1)  # (links,); those into exits have none
        self.area_of[: len(links)] = [number[domain.area_of[link]] for link in links]
        self._members = [np.array([nodes[router] for router in area.routers]) for area in domain.parts.values()]
        self._places = [{router: n for n, router in enumerate(area.routers)} for area in domain.parts.values()]
        self._own_arcs = [np.flatnonzero(self.area_of[arcs.link] == n) for n in number.values()]
        self.area_arcs = [self._renumbered(*pair) for pair in zip(self._members, self._own_arcs, strict=True)]

        self._ends = np.full((arcs.nodes, arcs.nodes), FAR, dtype=np.int32)
        np.fill_diagonal(self._ends, 0)
        offers: dict[tuple[int, int], dict[int, Sequence[Offer]]] = {}
        for target, (ends, ways) in domain.ways.items():
            for router, cost in ends:
                self._ends[nodes[router], nodes[target]] = cost
            for way in ways:
                offers.setdefault((way.stage, number[way.area]), {})[nodes[target]] = way.offers
        ranges = {one: n for n, one in enumerate(domain.ranges)}
        self._stages = [
            [self._padded(area, by_column, ranges) for (at, area), by_column in offers.items() if at == stage]
            for stage in STAGES
        ]
        link_numbers = {link: n for n, link in enumerate(links)}
        self._ranges = [self._networks(domain, one, number[one.area], link_numbers) for one in ranges]

    def _renumbered(self, members: Ints, own: Ints) -> Arcs:
        """An area's arcs in the same order, between its routers' numbers in the area."""
        arcs = self._arcs
        source, target = (np.searchsorted(members, end[own]).tolist() for end in (arcs.source, arcs.target))
        return Arcs(len(members), arcs.links, zip(source, target, arcs.link[own].tolist(), strict=True))

    def _padded(self, area: int, by_column: Mapping[int, Sequence[Offer]], ranges: Mapping[Range, int]) -> _Offers:
        def row(offer: Offer) -> tuple[int, int, int]:
            cost = _OWN_ROUTE if offer.cost is None else offer.cost
            return self._places[area][offer.router], cost, ranges[offer.range] if offer.range else _NO_RANGE

        most = max(map(len, by_column.values()))
        table = [[row(offers[n % len(offers)]) for n in range(most)] for offers in by_column.values()]
        return _Offers(area, np.array(list(by_column)), *np.array(table, dtype=np.int32).T)

    def _networks(self, domain: Domain, one: Range, area: int, links: Mapping[LinkId, int]) -> _Networks:
        place, networks = self._places[area], domain.ranges[one]
        rows = [(place[at.router], at.cost, links[at.link] if at.link else -1) for each in networks for at in each]
        router, cost, link = np.array(rows, dtype=np.int32).reshape(-1, 3).T
        return _Networks(area, place[one.router], router, cost, link, np.cumsum([0, *map(len, networks)])[:-1])

    def inside(self, costs: Ints) -> list[Ints]:
        return [arcs.distances(costs) for arcs in self.area_arcs]

    def routes(self, costs: Ints, inside: Sequence[Ints]) -> tuple[Ints, Ints]:
        """The (nodes, nodes) costs of the routes, and the (arcs, nodes) reduced costs: FAR outside a route's area."""
        arcs = self._arcs
        distance = self._ends.copy()
        detours = np.full((len(arcs.link), arcs.nodes), FAR, dtype=np.int32)
        into_exit = np.flatnonzero(self.area_of[arcs.link] < 0)
        detours[into_exit, arcs.target[into_exit]] = 0
        range_costs = np.array([*(_range_cost(one, costs, inside) for one in self._ranges), FAR], dtype=np.int32)
        for stage in self._stages:
            earlier = distance.copy()
            tables = [self._table(offers, inside, earlier, range_costs) for offers in stage]
            for offers, table in zip(stage, tables, strict=True):
                cells = np.ix_(self._members[offers.area], offers.columns)
                distance[cells] = np.where(earlier[cells] < FAR, earlier[cells], np.minimum(distance[cells], table))
            for offers, table in zip(stage, tables, strict=True):
                cells = np.ix_(self._members[offers.area], offers.columns)
                decides: Bools = (earlier[cells] >= FAR) & (distance[cells] == table) & (table < FAR)
                own, cells = self.area_arcs[offers.area], np.ix_(self._own_arcs[offers.area], offers.columns)
                detours[cells] = np.where(decides[own.source], own.detours(table, costs), detours[cells])
        return distance, detours

    def _table(self, offers: _Offers, inside: Sequence[Ints], earlier: Ints, range_costs: Ints) -> Ints:
        """(the area's routers, the offers' columns): the cost of the route by the best offer."""
        own_routes = earlier[self._members[offers.area][offers.router], offers.columns]
        offered = np.where(offers.cost == _OWN_ROUTE, own_routes, offers.cost)
        offered = np.where(offers.range == _NO_RANGE, offered, range_costs[offers.range])
        table: Ints = np.minimum((inside[offers.area][:, offers.router] + offered).min(axis=1), FAR)
        return table


def _range_cost(networks: _Networks, costs: Ints, inside: Sequence[Ints]) -> int:
    if not len(networks.starts):
        return FAR
    last = np.where(networks.link < 0, networks.cost, costs[networks.link])
    each = np.minimum.reduceat(inside[networks.area][networks.border, networks.router] + last, networks.starts)
    return int(each[each < FAR].max()) if (each < FAR).any() else FAR
