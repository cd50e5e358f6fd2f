"""What every link would carry under other costs: what it carries now, plus the modelled difference."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.estimate import Estimate, estimate, route
from trimtab.strategies.predictive.picture import Layout, Picture

_BATCH = 500_000  # arcs times columns at once; bounds the memory
_DEVIATIONS = 3.0


class Move(NamedTuple):
    link: int
    cost: int


class State:
    """The area under one set of costs, reached by some moves from the present."""

    def __init__(self, model: "Model", costs: Ints, distance: Ints, by_destination: Floats) -> None:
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
        columns = [np.flatnonzero((self.detours[arcs.link == link] == 0).any(axis=0)) for link in links]
        counts = [len(part) for part in columns]
        costs = np.repeat(self.costs[:, None], sum(counts), axis=1)
        costs[np.repeat(links, counts), np.arange(sum(counts))] = FAR
        self.model.work += 2 * len(arcs.link) * sum(counts)
        distances = np.split(arcs.distances(costs, np.concatenate(columns)), np.cumsum(counts)[:-1], axis=1)
        self._without.update(zip(links, zip(columns, distances, strict=True), strict=True))

    def _rerouted(self, move: Move) -> tuple[Ints, Ints]:
        """The destinations whose paths a move changes, and the distances to them afterwards."""
        arcs, (link, cost) = self.model.arcs, move
        own = np.flatnonzero(arcs.link == link)
        if cost > self.costs[link]:
            columns, others = self.without(link)
        else:
            columns = np.flatnonzero((self.detours[own] <= self.costs[link] - cost).any(axis=0))
            others = self.distance[:, columns]
        through = self.distance[:, arcs.source[own[0]], None] + (cost + others[arcs.target[own]].min(axis=0))
        if cost > self.costs[link]:  # a dearer link matters only where some other path now ties or wins
            matters = ((through >= others) & (through - cost + self.costs[link] <= others) & (others < FAR)).any(axis=0)
            columns, others, through = columns[matters], others[:, matters], through[:, matters]
        return columns, np.minimum(others, through)

    def _loads(self, moves: Sequence[Move], parts: Sequence[tuple[Ints, Ints]]) -> tuple[Routing, Ints, Floats]:
        arcs, counts = self.model.arcs, [len(columns) for columns, _ in parts]
        columns = np.concatenate([columns for columns, _ in parts])
        costs = np.repeat(self.costs[:, None], len(columns), axis=1)
        costs[np.repeat([m.link for m in moves], counts), np.arange(len(columns))] = np.repeat(
            [m.cost for m in moves], counts
        )
        routing = Routing(arcs, arcs.detours(np.hstack([distance for _, distance in parts]), costs) == 0)
        self.model.work += len(arcs.link) * len(columns)
        return routing, columns, routing.loads_by_column(self.model.estimate.demand[:, columns])

    def shifts(self, moves: Sequence[Move]) -> Floats:
        """Move by link: the load that each move alone would add.

        No shortest path crosses a link both ways, so the effects of its two ends add up.
        """
        shifts = self._shifts_of_one_end(moves)
        mirrors = {n: mirror for n, move in enumerate(moves) if (mirror := self.model.mirror(move, self.costs))}
        if mirrors:
            shifts[list(mirrors)] += self._shifts_of_one_end(list(mirrors.values()))
        return shifts

    def _shifts_of_one_end(self, moves: Sequence[Move]) -> Floats:
        shifts = np.zeros((len(moves), self.model.arcs.links))
        batch: dict[int, tuple[Ints, Ints]] = {}
        width = 0
        for number, move in enumerate(moves):
            part = self._rerouted(move)
            if len(part[0]):
                batch[number], width = part, width + len(part[0])
            if batch and (width * len(self.model.arcs.link) > _BATCH or number == len(moves) - 1):
                _, columns, loads = self._loads([moves[n] for n in batch], list(batch.values()))
                loads -= self.by_destination[columns]
                starts = np.cumsum([0, *(len(columns) for columns, _ in batch.values())])[:-1]
                shifts[list(batch)] = np.add.reduceat(loads, starts)
                batch, width = {}, 0
        return shifts

    def after(self, move: Move) -> "State":
        state = self._after_one_end(move)
        if mirror := self.model.mirror(move, self.costs):
            state = state._after_one_end(mirror)
            state.moves = state.moves[:-1]
        return state

    def _after_one_end(self, move: Move) -> "State":
        arcs, (link, cost) = self.model.arcs, move
        costs, distance, by_destination = self.costs.copy(), self.distance.copy(), self.by_destination.copy()
        costs[link] = cost
        part = self._rerouted(move)
        if cost > self.costs[link]:  # distances grow also where the paths stay
            columns, others = self.without(link)
            own = np.flatnonzero(arcs.link == link)
            through = self.distance[:, arcs.source[own[0]], None] + (cost + others[arcs.target[own]].min(axis=0))
            distance[:, columns] = np.minimum(others, through)
        if len(part[0]):
            distance[:, part[0]] = part[1]
            by_destination[part[0]] = self._loads([move], [part])[2]
        state = State(self.model, costs, distance, by_destination)
        state.moves = (*self.moves, move)
        return state

    @cached_property
    def _alternative_loads(self) -> Floats:
        self.model.work += len(self.model.estimate.alternatives) * len(self.routing.link)
        return np.array([self.routing.loads(demand) for demand in self.model.estimate.alternatives])

    @cached_property
    def doubt(self) -> Floats:
        """By link: the standard deviation of the forecast, as utilisation."""
        present = self.model.present
        errors = self._alternative_loads - present._alternative_loads
        errors -= self.by_destination.sum(axis=0) - present.by_destination.sum(axis=0)
        doubt: Floats = np.sqrt((errors**2).mean(axis=0)) / self.model.picture.capacity
        return doubt

    @property
    def worst_peak(self) -> float:
        return float((self.utilization + _DEVIATIONS * self.doubt).max())

    @cached_property
    def loss(self) -> float:
        """Bit/s dropped, with full links sparing those behind them."""
        if self.peak <= 1:
            return 0.0
        model = self.model
        model.work += 6 * len(self.routing.link)
        room = np.maximum(model.picture.capacity - model.estimate.unexplained, 1.0)
        offered, _, passing = self.routing.saturate(model.estimate.demand, room, 1e-3)
        return float(self.routing.by_link(offered) @ (1 - passing))

    @property
    def travel(self) -> float:
        """Traffic times the length of its path, by the operator's costs."""
        return float(self.by_destination.sum(axis=0) @ self.model.picture.baseline)

    @property
    def stretch(self) -> float:
        """The longest path over the shortest, both by the operator's costs, at worst over all pairs."""
        best = self.model.baseline.distance
        longest = self.routing.longest_sum(self.model.picture.baseline.astype(np.float64))
        return float((longest / np.maximum(best, 1)).max())


class Model:
    def __init__(self, layout: Layout, picture: Picture, earlier: Sequence[Picture]) -> None:
        self.layout, self.arcs, self.picture = layout, layout.arcs, picture
        self.work = 0  # in array cells; a measure of effort that, unlike time, is the same on every run
        routing, distance = route(layout, picture.costs)
        alternatives = int(np.clip(1_000_000 // self.arcs.nodes**2, 8, 24))
        actual = route(layout, picture.costs, picture.ratios)[0] if picture.ratios else routing
        found = estimate(layout, actual, picture.movable(), [past.movable() for past in earlier], alternatives)
        self.unexplained = found.unexplained  # by link: movable load that no demand accounts for
        self.estimate: Estimate = found
        if picture.fixed is not None:
            self.estimate = found._replace(unexplained=found.unexplained + picture.fixed)
        # With equal splitting, as any cost change would leave it.
        self.present = State(self, picture.costs, distance, routing.loads_by_column(self.estimate.demand))
        self.present.routing = routing

    def utilization(self, loads: Floats) -> Floats:
        return np.maximum(loads + self.estimate.unexplained, 0.0) / self.picture.capacity

    def mirror(self, move: Move, costs: Ints) -> Move | None:
        """What the other end of the link does with this move, where paths must stay symmetric."""
        picture = self.picture
        if picture.partner is None:
            return None
        far = int(picture.partner[move.link])
        cost = int(picture.baseline[far] + move.cost - picture.baseline[move.link])
        return Move(far, cost) if far >= 0 and cost >= 1 and cost != costs[far] else None

    def state(self, costs: Ints) -> State:
        if np.array_equal(costs, self.picture.costs):
            return self.present
        routing, distance = route(self.layout, costs)
        state = State(self, costs, distance, routing.loads_by_column(self.estimate.demand))
        state.routing = routing
        return state

    @cached_property
    def baseline(self) -> State:
        return self.state(self.picture.baseline)

    def close(self) -> None:
        """States point back at their model; left to the cycle collector, their arrays would pile up."""
        vars(self).clear()
