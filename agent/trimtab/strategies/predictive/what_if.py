"""Forecasts link loads under hypothetical costs and failures, for `trimtab what-if`."""

from collections.abc import Collection, Mapping

import numpy as np

from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import observation_of


def loads_if(
    snapshot: Snapshot, costs: Mapping[LinkId, int], down: Collection[LinkId]
) -> dict[LinkId, tuple[float, float]]:
    """Utilisation before and after, for each link whose load and capacity are known."""
    layout = Layout(snapshot.area)
    observation = observation_of(layout, snapshot)
    model = TrafficModel(layout, observation, ())
    new_costs = observation.costs.copy()
    for number, link in enumerate(layout.links):
        new_costs[number] = costs.get(link, new_costs[number])
    routing = layout.routing_without(new_costs, down)
    before = observation.utilization
    after = model.utilization(routing.loads(model.estimate.demand))
    found = {}
    for number, link in enumerate(layout.links):
        if np.isfinite(observation.capacity[number]):
            found[link] = (float(before[number]), 0.0 if link in down else float(after[number]))
    return found
