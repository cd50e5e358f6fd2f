"""The best split ratios for one set of costs, by the forecast."""

from collections.abc import Iterator

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ratios, weights_of
from trimtab.flow.descent import SHARPNESS_STAGES, Descent
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.forecast import WORST_CASE_DEVIATIONS, RoutingState
from trimtab.strategies.predictive.shifts import Move

# These trade how level the loads end up for the time of one decision.
_EFFORT = 1_500_000  # the routing's entries times the sweeps of all stages
_FEWEST_SWEEPS = 3  # in each stage
_MOST_SWEEPS = 60
_CELLS_PER_OPENING = 40  # pairs of an arc and a destination that are examined for each opening that is wanted

_SMALLEST_SHARE = 1 / 200  # about one of the overlay's 256 hash buckets
_SHARE_DIGITS = 3  # finer than a bucket
_OPENING_SHARPNESS = SHARPNESS_STAGES[1]  # low enough that links just under the peak count too


class SplitOptimizer:
    """Finds split ratios over loop-free next hops, for the costs of one `RoutingState`.

    `start` is the peak utilisation under the `present` ratios, and `peak` is that after the last call of `level`.
    """

    def __init__(self, state: RoutingState, able: Bools, present: Ratios) -> None:
        """`able` is (nodes,): the routers that can split."""
        self.state = state
        self.model = state.model
        self._able = able
        self._present = present
        arcs, observation = self.model.arcs, self.model.observation

        # These masks are (arcs, nodes). A neighbour that is strictly closer to the destination cannot cause a loop.
        is_interface = arcs.link < len(self.model.layout.links)
        is_closer = (state.distance[arcs.target] < state.distance[arcs.source]) & is_interface[:, None]
        is_shortest = state.detours == 0
        is_barred = (observation.closed | ~observation.steerable)[arcs.link, None]
        # A router keeps plain ECMP for a destination if one of its shortest next hops is barred. Virtual links to
        # exits always are.
        keeps_ecmp = np.zeros_like(state.distance, dtype=bool)
        np.logical_or.at(keeps_ecmp, arcs.source, is_shortest & is_barred)
        may_split = able[:, None] & ~keeps_ecmp  # (nodes, nodes)
        self._is_next_hop = is_shortest | (is_closer & may_split[arcs.source] & ~is_barred)

        weights = weights_of(arcs, is_shortest, present)
        self.routing = routing = Routing(arcs, self._is_next_hop | (weights > 0), weights)
        free = may_split.ravel()[routing.tail]
        self._descent = Descent(routing, self.model.estimate.demand, free, usable=~observation.closed[routing.link])
        self._start_flow = self._descent.flow.copy()
        self.start = self.peak = float(self.model.utilization(routing.by_link(self._start_flow)).max())

    def level(self, aim: float, most_touched: int, effort: float = 1.0) -> float:
        """Lower the peak towards `aim` by changing about `most_touched` ratios at most, and return it."""
        affordable = effort * _EFFORT / len(SHARPNESS_STAGES) / len(self._start_flow)
        sweeps = int(np.clip(affordable, _FEWEST_SWEEPS, _MOST_SWEEPS * effort))
        background = self.model.estimate.unexplained
        self.peak = self._descent.run(background, self.model.observation.capacity, aim, sweeps, most_touched)
        return self.peak

    def ratios(self, step: float) -> Ratios:
        """The ratios that `level` changed, at the share `step` of the way from the present flows to its result."""
        routing = self.routing
        shares = self._descent.shares(step, self._start_flow)
        is_changed = np.isin(routing.tail, list(self._descent.touched))
        found: Ratios = {}
        for entry in np.flatnonzero(is_changed & (shares >= _SMALLEST_SHARE)):
            node, column = divmod(int(routing.tail[entry]), routing.columns)
            found.setdefault((node, column), {})[int(routing.arc[entry])] = round(float(shares[entry]), _SHARE_DIGITS)
        return found

    def forecast(self, ratios: Ratios) -> tuple[float, float]:
        """The peak utilisation with these ratios on top of the present ones: as expected, and at worst."""
        model, estimate = self.model, self.model.estimate
        weights = weights_of(model.arcs, self.state.detours == 0, {**self._present, **ratios})
        after = Routing(model.arcs, weights > 0, weights)
        loads = after.loads(estimate.demand)
        shift = loads - self.routing.loads(estimate.demand)
        errors = np.array([after.loads(other) - self.routing.loads(other) - shift for other in estimate.alternatives])
        deviation = np.sqrt((errors**2).mean(axis=0))  # (links,), in bit/s
        expected = model.utilization(loads)
        at_worst = expected + WORST_CASE_DEVIATIONS * deviation / model.observation.capacity
        return float(expected.max()), float(at_worst.max())

    def openings(self, most: int) -> list[Move]:
        """Cost changes that would make a neighbour with cooler paths strictly closer, and so a loop-free next hop.

        The most promising come first. `most` scales how many are looked for, and does not limit the list.
        """
        savings = self._savings()
        promise: dict[Move, float] = {}
        for cell in np.argsort(-savings, axis=None)[: _CELLS_PER_OPENING * most]:
            arc, column = divmod(int(cell), self.routing.columns)
            if savings[arc, column] > 0:
                for move in self._moves_to_open(arc, column):
                    promise[move] = promise.get(move, 0.0) + savings[arc, column]
        return sorted(promise, key=lambda move: -promise[move])

    def _savings(self) -> Floats:
        """(arcs, nodes): the marginal cost saved if a router sent a destination's traffic over an arc not yet open."""
        routing, flow = self.routing, self._descent.flow
        arcs, observation = self.model.arcs, self.model.observation
        utilization = self.model.utilization(routing.by_link(flow))
        price: Floats = np.exp(_OPENING_SHARPNESS * (utilization / utilization.max() - 1)) / observation.capacity
        onward = routing.mean_sum(price[routing.link], self._descent.shares()).reshape(-1, routing.columns)
        held = np.bincount(routing.tail, flow, routing.slots).reshape(-1, routing.columns)
        savings: Floats = held[arcs.source] * (onward[arcs.source] - price[arcs.link, None] - onward[arcs.target])
        is_usable = self._able[arcs.source] & ~observation.closed[arcs.link] & observation.steerable[arcs.link]
        savings *= ~self._is_next_hop & is_usable[:, None]
        return savings

    def _moves_to_open(self, arc: int, column: int) -> Iterator[Move]:
        """Raises of the router's first links to the destination, and cuts of its neighbour's, by just enough."""
        state, arcs = self.state, self.model.arcs
        router, neighbour = arcs.source[arc], arcs.target[arc]
        gap = int(state.distance[neighbour, column] - state.distance[router, column]) + 1
        if gap <= 0:
            return
        for node, change in ((router, gap), (neighbour, -gap)):
            for link in arcs.link[(arcs.source == node) & (state.detours[:, column] == 0)].tolist():
                yield Move(link, int(state.costs[link]) + change)
