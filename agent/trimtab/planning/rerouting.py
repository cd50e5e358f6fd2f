"""Loads under many costs and failures at once. Only the destinations whose traffic may move are routed again.

A column is one destination under one variant. Rates are bit/s.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, TINY, Arcs, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.layout import Layout

_CELLS_AT_ONCE = 400_000  # arcs times columns; it bounds the memory, and fits a processor's cache


class Variant(NamedTuple):
    costs: Ints  # (links,)
    dead: Bools  # (arcs,)
    gone: Bools  # (nodes,): routers that have failed


class Outcome(NamedTuple):
    loads: Floats  # (links,)
    cut_off: float  # the traffic that has no route, but for that of the routers that have failed


class _Columns(NamedTuple):
    distance: Ints  # (nodes, columns)
    flow: Floats  # (arcs, columns)
    cut_off: Floats  # (columns,)


class Carrier:
    """Routes one matrix of demands. `targets` are the nodes that any is for, and `work` counts the cells processed."""

    def __init__(self, layout: Layout, demand: Floats, *, is_exact: bool) -> None:
        """Exact demands start where they say. In an estimate, some only come in there."""
        self.layout, arcs = layout, layout.arcs
        self.targets = np.flatnonzero(demand.any(axis=0)) if demand.any() else np.arange(1)
        self.demand = demand[:, self.targets]
        self.work = 0
        count = len(arcs.link)
        self._each = Arcs(arcs.nodes, count, zip(arcs.source.tolist(), arcs.target.tolist(), range(count), strict=True))
        self._gateways = [] if is_exact else list(_gateways(layout, demand))

    def lengths(self, variant: Variant) -> Ints:
        """(arcs,)"""
        return np.where(variant.dead, FAR, variant.costs[self.layout.arcs.link]).astype(np.int32)

    def within_area(self, lengths: Ints, gone: Bools, places: Ints) -> _Columns:
        """For the targets at these `places`. The other two have a column for each."""
        distance = self._each.distances(lengths, self.targets[places])
        return self._carry(distance, self._each.detours(distance, lengths), gone, places)

    def across_areas(self, variant: Variant) -> tuple[_Columns, Ints]:
        """For all targets, with the (arcs, targets) reduced costs."""
        distance, of_live = self.layout.routes(variant.costs, self.layout.arcs.without(variant.dead))
        detours = np.full((len(variant.dead), len(self.targets)), FAR, dtype=np.int32)
        detours[~variant.dead] = of_live[:, self.targets]
        places = np.arange(len(self.targets))
        gone = np.broadcast_to(variant.gone[:, None], self.demand.shape)
        return self._carry(distance[:, self.targets], detours, gone, places), detours

    def _carry(self, distance: Ints, detours: Ints, gone: Bools, places: Ints) -> _Columns:
        arcs, columns = self.layout.arcs, np.arange(len(places))
        self.work += detours.size
        demand = self.demand[:, places]
        for gateway, share, others, costs in self._gateways:
            through = distance[others] + costs[:, None]
            moved = share * demand[gateway] * ((distance[gateway] >= FAR) & (through.min(axis=0) < FAR))
            demand[gateway] -= moved
            demand[others[through.argmin(axis=0)], columns] += moved
        routing = Routing(arcs, (detours == 0) & (distance[arcs.source] < FAR))
        flow = np.zeros(detours.shape)
        flow[routing.arc, routing.column] = routing.carry(demand)[0]
        cut_off = (demand * ((distance >= FAR) & ~gone)).sum(axis=0) * ~gone[self.targets[places], columns]
        return _Columns(distance, flow, cut_off)


def _gateways(layout: Layout, demand: Floats) -> Iterator[tuple[int, float, Ints, Ints]]:
    """What enters at an exit's router from beyond only passes through it, and comes in by another if it cannot.

    Gives each such router, the share of its traffic that is from beyond, and the other routers with their costs. At a
    default exit that is all of it. Elsewhere it is the share that leaves for beyond, as replies come the same way.
    """
    arcs, routers = layout.arcs, len(layout.routers)
    into_exit = np.flatnonzero(arcs.target >= routers)
    gateway, exit_node = arcs.source[into_exit], arcs.target[into_exit]
    costs = np.array(layout.exit_costs, dtype=np.int32)[arcs.link[into_exit] - len(layout.links)]
    arriving = demand.sum(axis=0) - demand.diagonal()
    each = arriving[exit_node] / np.bincount(exit_node)[exit_node]
    for router in np.unique(gateway).tolist():
        own = np.flatnonzero(gateway == router)
        is_default = np.isin(exit_node[own], layout.default_exits)
        main = own[(is_default if is_default.any() else each[own]).argmax()]
        others, beyond = (exit_node == exit_node[main]) & (gateway != router), float(each[own].sum())
        if (share := 1.0 if is_default.any() else beyond / (beyond + arriving[router] + TINY)) and others.any():
            yield router, share, gateway[others], costs[others]


class Routed:
    """The traffic under one variant, from which that under others is worked out."""

    def __init__(self, carrier: Carrier, variant: Variant, columns: _Columns, detours: Ints | None = None) -> None:
        self.carrier, self.variant = carrier, variant
        self.distance, self.flow, self._cut_off = columns
        self._detours = detours
        self._arcs, self._lengths = carrier.layout.arcs, carrier.lengths(variant)
        self.outcome = Outcome(self._by_link(self.flow), float(self._cut_off.sum()))

    @classmethod
    def afresh(cls, carrier: Carrier, variant: Variant) -> "Routed":
        if carrier.layout.across:
            return cls(carrier, variant, *carrier.across_areas(variant))
        shape = len(variant.dead), len(carrier.targets)
        empty = _Columns(np.zeros(carrier.demand.shape, dtype=np.int32), np.zeros(shape), np.zeros(shape[1]))
        return cls(carrier, variant, empty)._with(variant, np.arange(shape[1]))

    def after(self, variant: Variant) -> "Routed":
        if self.carrier.layout.across:
            return self.afresh(self.carrier, variant)
        return self._with(variant, self._moved(self.carrier.lengths(variant), only_traffic=False))

    def _with(self, variant: Variant, places: Ints) -> "Routed":
        whole = _Columns(self.distance.copy(), self.flow.copy(), self._cut_off.copy())
        lengths = self.carrier.lengths(variant)
        for part in np.array_split(places, 1 + len(places) * len(lengths) // _CELLS_AT_ONCE):
            if len(part):
                for array, new in zip(whole, self._route([(lengths, variant.gone, part)]), strict=True):
                    array[..., part] = new
        return Routed(self.carrier, variant, whole)

    def detours(self, places: Ints) -> Ints:
        """(arcs, places): the reduced costs."""
        if self._detours is not None:
            return self._detours[:, places]
        distance = self.distance[:, places]
        extra: Ints = distance[self._arcs.target] + self._lengths[:, None] - distance[self._arcs.source]
        return extra

    def outcomes(self, variants: Iterable[Variant]) -> Iterator[Outcome]:
        if self.carrier.layout.across:
            yield from (self.after(variant).outcome for variant in variants)
            return
        batch: list[tuple[Ints, Bools, Ints]] = []
        cells = 0
        for variant in variants:
            lengths = self.carrier.lengths(variant)
            batch.append((lengths, variant.gone, self._moved(lengths, only_traffic=True)))
            cells += max(1, len(batch[-1][2])) * len(lengths)
            if cells > _CELLS_AT_ONCE:
                yield from self._outcomes_of(batch)
                batch, cells = [], 0
        yield from self._outcomes_of(batch)

    def _outcomes_of(self, batch: list[tuple[Ints, Bools, Ints]]) -> Iterator[Outcome]:
        if not any(len(places) for _, _, places in batch):
            yield from [self.outcome] * len(batch)
            return
        new, start = self._route(batch), 0
        for _, _, places in batch:
            own = slice(start, start := start + len(places))
            loads = self.outcome.loads + self._by_link(new.flow[:, own] - self.flow[:, places])
            yield Outcome(loads, self.outcome.cut_off + float(new.cut_off[own].sum() - self._cut_off[places].sum()))

    def _route(self, batch: list[tuple[Ints, Bools, Ints]]) -> _Columns:
        lengths, gone, places = zip(*batch, strict=True)
        counts = list(map(len, places))
        by_column = (np.repeat(np.array(rows).T, counts, axis=1) for rows in (lengths, gone))
        return self.carrier.within_area(next(by_column), next(by_column), np.concatenate(places))

    def _moved(self, lengths: Ints, *, only_traffic: bool) -> Ints:
        """The places of the targets toward which a path changes; or only those toward which traffic moves."""
        changed = np.flatnonzero(lengths != self._lengths)
        slack = self.distance[self._arcs.target[changed]] - self.distance[self._arcs.source[changed]]
        was_used = self.flow[changed] > 0 if only_traffic else slack + self._lengths[changed, None] == 0
        return np.flatnonzero((was_used | (slack + lengths[changed, None] <= 0)).any(axis=0))

    def _by_link(self, flow: Floats) -> Floats:
        return np.bincount(self._arcs.link, flow.sum(axis=1), self._arcs.links).astype(np.float64)
