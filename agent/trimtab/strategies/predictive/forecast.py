"""What every link would carry under other costs: what it carries now, plus the modelled difference.

A `TrafficModel` holds the estimated demands, and a `RoutingState` routes them under one set of costs. A column is a
destination node. Loads are in bit/s, and a utilisation is load over capacity.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from trimtab.flow.arcs import FAR, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.shifts import Move, cases_of_raises, shifts_of

if TYPE_CHECKING:
    from trimtab.strategies.predictive.model import TrafficModel

# A forecast "at worst" is this many standard deviations above the expected one: the three-sigma rule.
WORST_CASE_DEVIATIONS = 3.0

NO_TRAFFIC = 1e-6  # of the highest load, or of a link's capacity
_CELLS_AT_ONCE = 200_000  # nodes times columns times matrices; more would take fewer numpy calls and more memory
_ROUNDING_ERROR = 1e-6  # in a sum of demands that are each between 1 and 2
_LOSS_PRECISION = 1e-3  # of the share that a link passes; a tenth of the growth in loss that the search tolerates

# What each operation adds to `TrafficModel.work` for a cell of its arrays. These are rough relative costs. Changing
# one changes where a search in a large area stops, and so can change its result.
_WORK_OF_ROUTING = 3
_WORK_OF_DISTANCES = 2
_WORK_OF_LOSS = 6


class RoutingState:
    """The forecast for the area under one set of costs, with plain ECMP.

    Its arrays are shared and its results are cached, so treat it as immutable: `after` returns a new state.
    """

    def __init__(
        self, model: "TrafficModel", costs: Ints, distance: Ints, detours: Ints, by_destination: Floats
    ) -> None:
        self.model = model
        self.arcs, self.demand = model.arcs, model.estimate.demand
        self.costs = costs  # (links,)
        self.distance = distance  # (nodes, nodes): from each node to each destination
        self.detours = detours  # (arcs, nodes): each arc's reduced cost for each destination; 0 if it is in use
        self.by_destination = by_destination  # (nodes, links): the modelled load for each destination
        self.moves: tuple[Move, ...] = ()  # the calls of `after` that led here
        self.utilization = model.utilization(by_destination.sum(axis=0))  # (links,)
        self.peak = float(self.utilization.max())
        self._without: dict[int, tuple[Ints, Ints]] = {}

    @cached_property
    def routing(self) -> Routing:
        self.model.work += _WORK_OF_ROUTING * self.detours.size
        return Routing(self.model.arcs, self.detours == 0)

    @cached_property
    def multipoint_ties(self) -> frozenset[int]:
        """The multipoint arcs whose neighbour is as near by another next hop.

        FRR 8.4 may send all of that traffic by the other one. zebra resolves the neighbour's address through the
        neighbour's own host route, and so drops the direct next hop.
        """
        arcs, multipoint = self.model.arcs, self.model.layout.multipoint_arcs
        is_direct = self.detours[multipoint, arcs.target[multipoint]] == 0
        direct = multipoint[is_direct]
        is_shortest = self.detours[:, arcs.target[direct]] == 0  # (arcs, direct)
        next_hops = (is_shortest & (arcs.source[:, None] == arcs.source[direct])).sum(axis=0)
        return frozenset(direct[next_hops > 1].tolist())

    def count_work(self, cells: int) -> None:
        self.model.work += cells

    def without(self, link: int) -> tuple[Ints, Ints]:
        """The (columns,) destinations that use a link, and the (nodes, columns) distances to them if it were gone."""
        if link not in self._without:
            self.prepare([link])
        return self._without[link]

    def prepare(self, links: Sequence[int]) -> None:
        """Cache `without` for several links in one shortest-path run, which is faster than one run for each."""
        arcs = self.model.arcs
        links = [link for link in links if link not in self._without]
        if not links:
            return
        position, arc = arcs.of_links(np.array(links))
        uses = np.zeros((len(links), arcs.nodes), dtype=bool)
        np.logical_or.at(uses, position, self.detours[arc] == 0)
        # There is a column for each link and each destination that uses it. In that column, the link is removed.
        position, column = np.nonzero(uses)
        costs = np.repeat(self.costs[:, None], len(column), axis=1)
        costs[np.array(links)[position], np.arange(len(column))] = FAR
        # Only the routers with a shortest path through the link's owner can be further away without it.
        owner = arcs.owner[links][position]
        distance = self.distance[:, column]
        distance[self.distance[:, owner] + self.distance[owner, column] == distance] = FAR
        self.model.work += _WORK_OF_DISTANCES * len(arcs.link) * len(column)
        distance = arcs.relax(np.ascontiguousarray(distance), costs)
        ends = np.cumsum(uses.sum(axis=1)).tolist()
        for link, start, end in zip(links, [0, *ends], ends, strict=False):
            self._without[link] = (column[start:end], distance[:, start:end])

    def ties_of_raises(self, links: Sequence[int]) -> tuple[Ints, Ints, Ints]:
        """Each of these links with each destination that uses it, and the (nodes, cases) costs at which paths tie.

        A node that has no other path, or does not use the link, has a tie below the link's cost.
        """
        cases = cases_of_raises(self, np.array(links))
        return cases.link, cases.column, np.where(cases.others < FAR, cases.tie, 0)

    def shifts(self, moves: Sequence[Move]) -> Floats:
        """(moves, links): the bit/s that each move alone would add to each link. This is much cheaper than `after`."""
        shifts = shifts_of(self, moves)
        mirrors: dict[int, Move] = {}
        for n, move in enumerate(moves):
            if mirror := self.model.mirror(move, self.costs):
                mirrors[n] = mirror
        if mirrors:
            # No shortest path crosses a link both ways, so the effects of its two ends add up.
            shifts[list(mirrors)] += shifts_of(self, list(mirrors.values()))
        return shifts

    def after(self, move: Move) -> "RoutingState":
        """The state after one more move. If the link's far end follows, that is applied but not added to `moves`."""
        state = self._after_one_end(move)
        if mirror := self.model.mirror(move, self.costs):
            state = state._after_one_end(mirror)
            state.moves = state.moves[:-1]
        return state

    def _after_one_end(self, move: Move) -> "RoutingState":
        """Incremental SPF: only the destinations that the move can affect are routed again."""
        arcs = self.model.arcs
        costs = self.costs.copy()
        costs[move.link] = move.cost
        own_arcs = np.flatnonzero(arcs.link == move.link)
        columns, new_distances = self._distances_after(move, own_arcs)
        distance = self.distance.copy()
        distance[:, columns] = new_distances

        detours = self.detours.copy()
        detours[:, columns] = arcs.detours(distance[:, columns], costs)
        # For the other destinations no distance changes, so only the link's own arcs have a new reduced cost.
        is_unaffected = np.ones(arcs.nodes, dtype=bool)
        is_unaffected[columns] = False
        detours[np.ix_(own_arcs, is_unaffected)] += move.cost - self.costs[move.link]

        return self._rerouted(move, costs, distance, detours, columns)

    def _rerouted(self, move: Move, costs: Ints, distance: Ints, detours: Ints, columns: Ints) -> Self:
        """The state with these routes, which differ from the present ones only in `columns`."""
        arcs = self.model.arcs
        by_destination = self.by_destination.copy()
        has_new_next_hops = ((detours[:, columns] == 0) != (self.detours[:, columns] == 0)).any(axis=0)
        rerouted = columns[has_new_next_hops]
        if len(rerouted):
            self.model.work += len(arcs.link) * len(rerouted)
            routing = Routing(arcs, detours[:, rerouted] == 0)
            by_destination[rerouted] = routing.loads_by_column(self.model.estimate.demand[:, rerouted])
        state = type(self)(self.model, costs, distance, detours, by_destination)
        state.moves = (*self.moves, move)
        return state

    def _distances_after(self, move: Move, own_arcs: Ints) -> tuple[Ints, Ints]:
        """The (columns,) destinations that a move can affect, and the new (nodes, columns) distances to them."""
        arcs = self.model.arcs
        link, cost = move
        if cost > self.costs[link]:
            columns, otherwise = self.without(link)
        else:
            columns = np.flatnonzero((self.detours[own_arcs] <= self.costs[link] - cost).any(axis=0))
            otherwise = self.distance[:, columns]
        onward = otherwise[arcs.target[own_arcs]].min(axis=0)
        over_link = self.distance[:, arcs.owner[link], None] + (cost + onward)
        return columns, np.minimum(otherwise, over_link)

    def _differences(self, demands: Floats) -> Floats:
        """(matrices, links): each link's load here less its load at present, for (matrices, nodes, nodes) demands."""
        arcs = self.model.arcs
        in_use = self.detours == 0
        in_use_at_present = self.model.present.detours == 0
        rerouted = np.flatnonzero((in_use != in_use_at_present).any(axis=0))
        added = np.zeros((len(demands), arcs.links))
        batch_size = max(1, _CELLS_AT_ONCE // arcs.nodes // len(demands))
        for start in range(0, len(rerouted), batch_size):
            columns = rerouted[start : start + batch_size]
            # One pass gives the difference: the demands take the new paths, and their negatives the present ones.
            both = Routing(arcs, np.hstack([in_use[:, columns], in_use_at_present[:, columns]]))
            part = demands[:, :, columns].transpose(1, 2, 0)
            self.model.work += len(demands) * len(both.link) // 2
            added += both.loads_of_each(np.hstack([part, -part]))
        return added

    def loads_any_of(self, links: Bools, before: "RoutingState") -> bool:
        """Whether any link in the (links,) mask carries more here. It may be one whose capacity is unknown."""
        gained = (self.by_destination[:, links] - before.by_destination[:, links]).sum(axis=0)
        return bool((gained > NO_TRAFFIC * self.model.observation.load.max()).any())

    @cached_property
    def touched(self) -> Bools:
        """(links,): whether any pair's share of the link differs from the present, whatever the real demands."""
        touched: Bools = np.abs(self._footprint) > _ROUNDING_ERROR
        return touched

    def surely_gains_over(self, other: "RoutingState") -> Bools:
        """(links,): whether some pair has a greater share of the link here, whatever the demands. It can miss some."""
        gains: Bools = self._footprint - other._footprint > _ROUNDING_ERROR
        return gains

    def is_sum_of(self, *parts: "RoutingState") -> bool:
        """Whether it moves just what these move by themselves. Two changes can open a path that neither does alone."""
        return bool((np.abs(self._footprint - sum(part._footprint for part in parts)) <= _ROUNDING_ERROR).all())

    @cached_property
    def _footprint(self) -> Floats:
        """(links,): the shifts of demands of random sizes, in which one pair's gain cannot cancel another's loss."""
        nodes = self.model.arcs.nodes
        shifts: Floats = self._differences(np.random.default_rng(0).uniform(1, 2, (1, nodes, nodes)))[0]
        return shifts

    @cached_property
    def forecast_error(self) -> Floats:
        """(links,): the standard deviation of `utilization`, as its RMS error over the alternative matrices."""
        model = self.model
        errors = self._differences(model.estimate.alternatives)
        errors -= self.by_destination.sum(axis=0) - model.present.by_destination.sum(axis=0)
        doubt: Floats = np.sqrt((errors**2).mean(axis=0)) / model.observation.capacity
        return doubt

    @property
    def carried_along(self) -> Floats:
        """(links,): the utilisation that the forecast lacks if unexplained load moves with the rest of its link's."""
        model = self.model
        before, after = model.present.by_destination.sum(axis=0), self.by_destination.sum(axis=0)
        left = np.maximum(before - after, 0.0)
        most = (np.maximum(model.unexplained, 0.0) * left / np.maximum(before, 1.0)).max()
        along: Floats = most * np.clip((after - before) / max(left.max(), 1.0), 0.0, 1.0) / model.observation.capacity
        return along

    @property
    def at_worst(self) -> Floats:
        """(links,): the upper confidence bound of `utilization`."""
        return self.utilization + WORST_CASE_DEVIATIONS * self.forecast_error

    @property
    def worst_peak(self) -> float:
        return float(self.at_worst.max())

    @cached_property
    def loss(self) -> float:
        """The bit/s dropped in the whole area. What one full link drops is not offered to the links after it."""
        if self.peak <= 1:
            return 0.0
        model = self.model
        model.work += _WORK_OF_LOSS * len(self.routing.link)
        room = np.maximum(model.observation.capacity - model.estimate.unexplained, 1.0)
        offered, _, passing = self.routing.saturate(model.estimate.demand, room, _LOSS_PRECISION)
        return float(self.routing.by_link(offered) @ (1 - passing))

    @property
    def total_path_cost(self) -> float:
        """The sum of each demand's bit/s times the length of its path, by the operator's costs."""
        return float(self.by_destination.sum(axis=0) @ self.model.observation.baseline)

    @property
    def stretch(self) -> float:
        """The largest ratio, over all pairs, of the longest path in use to the shortest, by the operator's costs."""
        shortest = self.model.baseline.distance
        longest = self.routing.longest_sum(self.model.observation.baseline.astype(np.float64))
        return float((longest / np.maximum(shortest, 1)).max())
