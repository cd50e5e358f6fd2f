"""What every link would carry under other costs: what it carries now, plus the modelled difference."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.estimate import Estimate, estimate_demands, route
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.shifts import shifts_of

_BATCH = 200_000  # nodes times columns times matrices at once; bounds the memory
_DEVIATIONS = 3.0


class Move(NamedTuple):
    link: int
    cost: int


class RoutingState:
    """The area under one set of costs, reached by some moves from the present."""

    def __init__(self, model: "TrafficModel", costs: Ints, distance: Ints, by_destination: Floats) -> None:
        self.model, self.costs, self.distance, self.by_destination = model, costs, distance, by_destination
        self.moves: tuple[Move, ...] = ()
        self.utilization = model.utilization(by_destination.sum(axis=0))
        self.peak = float(self.utilization.max())
        self._without: dict[int, tuple[Ints, Ints]] = {}

    @cached_property
    def detours(self) -> Ints:
        return self.model.arcs.detours(self.distance, self.costs)

    @cached_property
    def routing(self) -> Routing:
        self.model.work += 3 * self.detours.size
        return Routing(self.model.arcs, self.detours == 0)

    def without(self, link: int) -> tuple[Ints, Ints]:
        """The destinations that use a link, and the distances to them if it were gone."""
        if link not in self._without:
            self.prepare([link])
        return self._without[link]

    def prepare(self, links: Sequence[int]) -> None:
        """Work out `without` for several links in one go."""
        arcs, links = self.model.arcs, [link for link in links if link not in self._without]
        if not links:
            return
        place, arc = arcs.of_links(np.array(links))
        uses = np.zeros((len(links), arcs.nodes), dtype=bool)
        np.logical_or.at(uses, place, self.detours[arc] == 0)
        place, column = np.nonzero(uses)
        costs = np.repeat(self.costs[:, None], len(column), axis=1)
        costs[np.array(links)[place], np.arange(len(column))] = FAR
        # Only the routers with a shortest path through the link's owner can be further away without it.
        owner = arcs.owner[links][place]
        distance = self.distance[:, column]
        distance[self.distance[:, owner] + self.distance[owner, column] == distance] = FAR
        self.model.work += 2 * len(arcs.link) * len(column)
        distance = arcs.relax(np.ascontiguousarray(distance), costs)
        ends = np.cumsum(uses.sum(axis=1)).tolist()
        for link, start, end in zip(links, [0, *ends], ends, strict=False):
            self._without[link] = (column[start:end], distance[:, start:end])

    def shifts(self, moves: Sequence[Move]) -> Floats:
        """Move by link: the load that each move alone would add.

        No shortest path crosses a link both ways, so the effects of its two ends add up.
        """
        shifts = shifts_of(self, moves)
        mirrors = {n: mirror for n, move in enumerate(moves) if (mirror := self.model.mirror(move, self.costs))}
        if mirrors:
            shifts[list(mirrors)] += shifts_of(self, list(mirrors.values()))
        return shifts

    def after(self, move: Move) -> "RoutingState":
        state = self._after_one_end(move)
        if mirror := self.model.mirror(move, self.costs):
            state = state._after_one_end(mirror)
            state.moves = state.moves[:-1]
        return state

    def _after_one_end(self, move: Move) -> "RoutingState":
        arcs, (link, cost) = self.model.arcs, move
        costs, distance, by_destination = self.costs.copy(), self.distance.copy(), self.by_destination.copy()
        costs[link] = cost
        own = np.flatnonzero(arcs.link == link)
        if cost > self.costs[link]:
            columns, others = self.without(link)
        else:
            columns = np.flatnonzero((self.detours[own] <= self.costs[link] - cost).any(axis=0))
            others = self.distance[:, columns]
        through = self.distance[:, arcs.owner[link], None] + (cost + others[arcs.target[own]].min(axis=0))
        distance[:, columns] = np.minimum(others, through)
        detours = self.detours.copy()
        detours[:, columns] = arcs.detours(distance[:, columns], costs)
        unused = np.ones(arcs.nodes, dtype=bool)
        unused[columns] = False
        detours[np.ix_(own, unused)] += cost - self.costs[link]
        moved = columns[((detours[:, columns] == 0) != (self.detours[:, columns] == 0)).any(axis=0)]
        if len(moved):
            self.model.work += len(arcs.link) * len(moved)
            routing = Routing(arcs, detours[:, moved] == 0)
            by_destination[moved] = routing.loads_by_column(self.model.estimate.demand[:, moved])
        state = RoutingState(self.model, costs, distance, by_destination)
        state.moves, state.detours = (*self.moves, move), detours
        return state

    def _differences(self, demands: Floats) -> Floats:
        """Matrix by link: what each of these demand matrices would add to the link, compared with the present."""
        arcs = self.model.arcs
        in_use, at_present = self.detours == 0, self.model.present.detours == 0
        moved = np.flatnonzero((in_use != at_present).any(axis=0))
        added = np.zeros((len(demands), arcs.links))
        size = max(1, _BATCH // arcs.nodes // len(demands))
        for start in range(0, len(moved), size):
            columns = moved[start : start + size]
            both = Routing(arcs, np.hstack([in_use[:, columns], at_present[:, columns]]))
            part = demands[:, :, columns].transpose(1, 2, 0)
            self.model.work += len(demands) * len(both.link) // 2
            added += both.loads_of_each(np.hstack([part, -part]))
        return added

    @cached_property
    def touched(self) -> Bools:
        """By link: whether any demand at all would gain or lose a share there. Random sizes do not cancel."""
        nodes = self.model.arcs.nodes
        sizes = np.random.default_rng(0).uniform(1, 2, (1, nodes, nodes))
        touched: Bools = np.abs(self._differences(sizes)[0]) > 1e-6
        return touched

    @cached_property
    def doubt(self) -> Floats:
        """By link: the standard deviation of the forecast, as utilisation."""
        model = self.model
        errors = self._differences(model.estimate.alternatives)
        errors -= self.by_destination.sum(axis=0) - model.present.by_destination.sum(axis=0)
        doubt: Floats = np.sqrt((errors**2).mean(axis=0)) / model.observation.capacity
        return doubt

    @property
    def at_worst(self) -> Floats:
        """By link: the utilisation that the forecast leaves possible."""
        return self.utilization + _DEVIATIONS * self.doubt

    @property
    def worst_peak(self) -> float:
        return float(self.at_worst.max())

    @cached_property
    def loss(self) -> float:
        """Bit/s dropped, with full links sparing those behind them."""
        if self.peak <= 1:
            return 0.0
        model = self.model
        model.work += 6 * len(self.routing.link)
        room = np.maximum(model.observation.capacity - model.estimate.unexplained, 1.0)
        offered, _, passing = self.routing.saturate(model.estimate.demand, room, 1e-3)
        return float(self.routing.by_link(offered) @ (1 - passing))

    @property
    def travel(self) -> float:
        """Traffic times the length of its path, by the operator's costs."""
        return float(self.by_destination.sum(axis=0) @ self.model.observation.baseline)

    @property
    def stretch(self) -> float:
        """The longest path over the shortest, both by the operator's costs, at worst over all pairs."""
        best = self.model.baseline.distance
        longest = self.routing.longest_sum(self.model.observation.baseline.astype(np.float64))
        return float((longest / np.maximum(best, 1)).max())


class TrafficModel:
    def __init__(self, layout: Layout, observation: Observation, earlier: Sequence[Observation]) -> None:
        self.layout, self.arcs, self.observation = layout, layout.arcs, observation
        self.work = 0  # in array cells; a measure of effort that, unlike time, is the same on every run
        routing, distance = route(layout, observation.costs)
        alternatives = int(np.clip(1_000_000 // self.arcs.nodes**2, 8, 24))
        actual = route(layout, observation.costs, observation.ratios)[0] if observation.ratios else routing
        found = estimate_demands(
            layout, actual, observation.movable(), [past.movable() for past in earlier], alternatives
        )
        self.unexplained = found.unexplained  # by link: movable load that no demand accounts for
        self.estimate: Estimate = found
        if observation.fixed is not None:
            self.estimate = found._replace(unexplained=found.unexplained + observation.fixed)
        # With equal splitting, as any cost change would leave it.
        self.present = RoutingState(self, observation.costs, distance, routing.loads_by_column(self.estimate.demand))
        self.present.routing = routing

    def utilization(self, loads: Floats) -> Floats:
        return np.maximum(loads + self.estimate.unexplained, 0.0) / self.observation.capacity

    def mirror(self, move: Move, costs: Ints) -> Move | None:
        """What the other end of the link does with this move, where paths must stay symmetric."""
        observation = self.observation
        if observation.partner is None:
            return None
        far = int(observation.partner[move.link])
        cost = int(observation.baseline[far] + move.cost - observation.baseline[move.link])
        return Move(far, cost) if far >= 0 and cost >= 1 and cost != costs[far] else None

    def state(self, costs: Ints) -> RoutingState:
        if np.array_equal(costs, self.observation.costs):
            return self.present
        routing, distance = route(self.layout, costs)
        state = RoutingState(self, costs, distance, routing.loads_by_column(self.estimate.demand))
        state.routing = routing
        return state

    @cached_property
    def baseline(self) -> RoutingState:
        return self.state(self.observation.baseline)

    def close(self) -> None:
        """States point back at their model; left to the cycle collector, their arrays would pile up."""
        vars(self).clear()
