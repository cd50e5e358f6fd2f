"""The best split ratios for one set of costs, by the forecast."""

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ratios, weights_of
from trimtab.flow.descent import Descent
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.forecast import Move, RoutingState

_EFFORT = 1_500_000  # entries times sweeps
_SMALLEST_SHARE = 1 / 200  # about one of the kernel's buckets


class SplitOptimizer:
    def __init__(self, state: RoutingState, able: Bools, present: Ratios) -> None:
        """`able` is by node: the routers that can split."""
        self.state, self.model, self._present = state, state.model, present
        arcs, observation = self.model.arcs, self.model.observation
        real = arcs.link < len(self.model.layout.links)
        closer = (state.distance[arcs.target] < state.distance[arcs.source]) & real[:, None]
        shortest = state.detours == 0
        self._able = able
        # A router keeps plain ECMP where it has an exit of its own, or any link that it may not use.
        barred = observation.closed | ~observation.steerable
        stuck = np.zeros_like(state.distance, dtype=bool)
        np.logical_or.at(stuck, arcs.source, shortest & barred[arcs.link, None])
        free = able[:, None] & ~stuck
        self._listed = shortest | (closer & free[arcs.source] & ~barred[arcs.link, None])
        weights = weights_of(arcs, shortest, present)
        self.routing = routing = Routing(arcs, self._listed | (weights > 0), weights)
        self._descent = Descent(
            routing, self.model.estimate.demand, free.ravel()[routing.tail], ~observation.closed[routing.link]
        )
        self._start = self._descent.flow.copy()
        self.start = self.peak = float(self.model.utilization(routing.by_link(self._start)).max())

    def level(self, aim: float, most_touched: int, effort: float = 1.0) -> float:
        sweeps = int(np.clip(effort * _EFFORT / 4 / len(self._start), 3, 60 * effort))
        self.peak = self._descent.run(
            self.model.estimate.unexplained, self.model.observation.capacity, aim, sweeps, most_touched
        )
        return self.peak

    def ratios(self, step: float) -> Ratios:
        """For the routers and destinations that change, that part of the way."""
        routing, shares = self.routing, self._descent.shares(step, self._start)
        found: Ratios = {}
        for entry in np.flatnonzero(np.isin(routing.tail, list(self._descent.touched)) & (shares >= _SMALLEST_SHARE)):
            node, column = divmod(int(routing.tail[entry]), routing.columns)
            found.setdefault((node, column), {})[int(routing.arc[entry])] = round(float(shares[entry]), 3)
        return found

    def forecast(self, ratios: Ratios) -> tuple[float, float]:
        """The busiest link under these ratios: as expected, and at worst."""
        model, estimate = self.model, self.model.estimate
        weights = weights_of(model.arcs, self.state.detours == 0, {**self._present, **ratios})
        after = Routing(model.arcs, weights > 0, weights)
        loads = after.loads(estimate.demand)
        shift = loads - self.routing.loads(estimate.demand)
        errors = np.array([after.loads(other) - self.routing.loads(other) - shift for other in estimate.alternatives])
        expected = model.utilization(loads)
        return float(expected.max()), float(
            (expected + 3 * np.sqrt((errors**2).mean(axis=0)) / model.observation.capacity).max()
        )

    def openings(self, most: int) -> list[Move]:
        """Cost changes that would make a cooler neighbour strictly closer, and so a safe next hop. Likeliest first."""
        state, routing, arcs, observation = self.state, self.routing, self.model.arcs, self.model.observation
        utilization = self.model.utilization(routing.by_link(self._descent.flow))
        price: Floats = np.exp(40 * (utilization / utilization.max() - 1)) / observation.capacity
        shares = self._descent.shares()
        ahead = routing.mean_sum(price[routing.link], shares).reshape(-1, routing.columns)
        held = np.bincount(routing.tail, self._descent.flow, routing.slots).reshape(-1, routing.columns)
        saved = held[arcs.source] * (ahead[arcs.source] - price[arcs.link, None] - ahead[arcs.target])
        saved *= (
            ~self._listed
            & (self._able[arcs.source] & ~observation.closed[arcs.link] & observation.steerable[arcs.link])[:, None]
        )
        promise: dict[Move, float] = {}
        for cell in np.argsort(-saved, axis=None)[: 40 * most]:
            arc, column = divmod(int(cell), routing.columns)
            gap = int(state.distance[arcs.target[arc], column] - state.distance[arcs.source[arc], column]) + 1
            # Lengthen this router's way, or shorten its neighbour's, at the first link.
            for node, sign in (
                ((arcs.source[arc], 1), (arcs.target[arc], -1)) if saved[arc, column] > 0 and gap > 0 else ()
            ):
                for link in arcs.link[(arcs.source == node) & (state.detours[:, column] == 0)].tolist():
                    move = Move(link, int(state.costs[link]) + sign * gap)
                    promise[move] = promise.get(move, 0.0) + saved[arc, column]
        return sorted(promise, key=lambda move: -promise[move])
