"""The traffic model: one estimate of the demands, which any costs can then be forecast on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trimtab.flow.arcs import Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.across_areas import AcrossAreas
from trimtab.strategies.predictive.estimate import Estimate, estimate_demands, route
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.shifts import Move

# More alternative matrices give a better standard deviation, and take more time and memory.
_ALTERNATIVES_LIMITS = (8, 24)
_ALTERNATIVES_CELLS = 1_000_000  # in all of them together, which is 8 MB, unless the lower limit needs more


def alternatives_for(layout: Layout) -> int:
    return int(np.clip(_ALTERNATIVES_CELLS // layout.arcs.nodes**2, *_ALTERNATIVES_LIMITS))


class TrafficModel:
    """The demands estimated from one observation, and the source of every `RoutingState` for them.

    `earlier` holds observations of the same traffic under other routings, oldest first. An `estimate` may be given
    where the demands are known. Call `close` when done.
    """

    def __init__(
        self, layout: Layout, observation: Observation, earlier: Sequence[Observation], estimate: Estimate | None = None
    ) -> None:
        self.layout = layout
        self.arcs = layout.arcs
        self.observation = observation
        self.work = 0  # array cells processed for forecasts; unlike time, it is the same on every run
        distance, detours = layout.routes(observation.costs)
        in_force = ecmp = Routing(self.arcs, detours == 0)
        if observation.ratios:
            in_force = route(layout, observation.costs, observation.ratios)
        alternatives = alternatives_for(layout)
        movable_earlier = [past.movable() for past in earlier]
        estimate = estimate or estimate_demands(layout, in_force, observation.movable(), movable_earlier, alternatives)
        self.unexplained = estimate.unexplained  # (links,): the movable load that no demand accounts for
        if observation.fixed is not None:
            estimate = estimate._replace(unexplained=estimate.unexplained + observation.fixed)
        self.estimate: Estimate = estimate  # here, `unexplained` is all the load that stays on a link at any costs
        # The present costs without split ratios, since any cost change withdraws those.
        self.present = self._routed(observation.costs, distance, detours, ecmp)

    def utilization(self, loads: Floats) -> Floats:
        """(links,): the forecast utilisation for these modelled loads, once the unexplained load is added."""
        return np.maximum(loads + self.estimate.unexplained, 0.0) / self.observation.capacity

    def mirror(self, move: Move, costs: Ints) -> Move | None:
        """The move that the link's other end makes with this one to keep paths symmetric, if `costs` lack it."""
        observation = self.observation
        if observation.partner is None:
            return None
        far_end = int(observation.partner[move.link])
        cost = int(observation.baseline[far_end] + move.cost - observation.baseline[move.link])
        if far_end < 0 or cost < 1 or cost == costs[far_end]:
            return None
        return Move(far_end, cost)

    def state(self, costs: Ints) -> RoutingState:
        """The forecast for any (links,) int32 costs, by a full SPF. Its `moves` are empty."""
        if np.array_equal(costs, self.observation.costs):
            return self.present
        distance, detours = self.layout.routes(costs)
        return self._routed(costs, distance, detours, Routing(self.arcs, detours == 0))

    def _routed(self, costs: Ints, distance: Ints, detours: Ints, routing: Routing) -> RoutingState:
        kind = AcrossAreas if self.layout.across else RoutingState
        state = kind(self, costs, distance, detours, routing.loads_by_column(self.estimate.demand))
        state.routing = routing
        return state

    @cached_property
    def baseline(self) -> RoutingState:
        """The forecast under the operator's costs."""
        return self.state(self.observation.baseline)

    def close(self) -> None:
        """Free the arrays now. States and their model refer to each other, so they would wait for the collector."""
        vars(self).clear()
