"""Forecasts cost changes for the routers that ask, with the traffic model of `predictive`. This needs numpy."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np

from trimtab.ospf.dead_ends import foldable_nodes, modelled_nodes
from trimtab.ospf.graph import LinkId
from trimtab.peers.interest import planning_period
from trimtab.peers.report import SETTLED_SECONDS, CostForecast, Forecast
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.estimate import OBSERVATIONS_KEPT, under_other_routings
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation, observation_of
from trimtab.strategies.predictive.parameters import MOST_NODES
from trimtab.strategies.predictive.planner import ROUTERS_PER_SECOND
from trimtab.strategies.predictive.shifts import Move

# A forecast stands this long, in seconds: about the window of the loads that it rests on. In a large area it stands
# as long as the planner would pause, so that forecasting does not keep a core busy.
_FRESH_SECONDS = 5.0
_MOST_LINKS = 16  # that are answered for, hottest first; this bounds the work and the size of a report
_LEAST_GAIN = 0.005  # of a link's capacity; a smaller rise is within the counters' noise


class Forecaster:
    """Answers the queries of one area, and keeps each answer while it is fresh."""

    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._observations: list[Observation] = []
        self._forecasts: dict[LinkId, Forecast] = {}
        self._stale_at = 0.0

    def answer(self, snapshot: Snapshot, queries: Mapping[LinkId, tuple[int, ...]]) -> tuple[Forecast, ...]:
        """`queries` has the costs that are asked about. There is no answer until the whole area's loads are fresh."""
        links = sorted(queries.keys() & snapshot.links.keys(), key=lambda link: (-snapshot.utilization(link), link))
        asked = {link: queries[link] for link in links[:_MOST_LINKS]}
        self._forecasts = {
            link: forecast
            for link, forecast in self._forecasts.items()
            if forecast.digest == snapshot.area.digest
            and tuple(one.cost for one in forecast.by_cost) == asked.get(link)
        }
        is_due = snapshot.now >= self._stale_at or self._forecasts.keys() != asked.keys()
        if is_due and _has_fresh_loads(snapshot) and (layout := self._layout_of(snapshot)):
            self._stale_at = snapshot.now + max(_FRESH_SECONDS, len(layout.routers) / ROUTERS_PER_SECOND)
            self._forecasts = self._forecast(snapshot, layout, asked)
        elif snapshot.now >= self._stale_at + _FRESH_SECONDS:
            self._forecasts = {}
        return tuple(self._forecasts.values())

    def _layout_of(self, snapshot: Snapshot) -> Layout | None:
        """None if the area is too large to model."""
        area = snapshot.area
        folded = foldable_nodes(area, snapshot.changed)
        if modelled_nodes(area, folded) > MOST_NODES:
            return None
        if self._layout is None or not self._layout.serves(area, folded):
            self._layout = Layout(area, folded)
            self._observations = []
        return self._layout

    def _forecast(
        self, snapshot: Snapshot, layout: Layout, asked: Mapping[LinkId, tuple[int, ...]]
    ) -> dict[LinkId, Forecast]:
        observation = observation_of(layout, snapshot)
        earlier = under_other_routings(self._observations, observation)[-OBSERVATIONS_KEPT:]
        self._observations = [*earlier, observation]
        forecasts = {}
        with closing(TrafficModel(layout, observation, earlier)) as model:
            for link, costs in asked.items():
                by_cost = tuple(_cost_forecast(model, link, cost) for cost in costs)
                forecasts[link] = Forecast(link, snapshot.area.digest, by_cost)
        return forecasts


def _has_fresh_loads(snapshot: Snapshot) -> bool:
    """Whether every router has measured under the present routing, and reports as often as a planner would have it."""
    if snapshot.is_partial:
        return False
    period = planning_period(snapshot.own.interval, len(snapshot.area.routers))
    return all(
        snapshot.measured_for(router) >= SETTLED_SECONDS and report.every <= period + report.interval
        for router, report in snapshot.reports.items()
    )


def _cost_forecast(model: TrafficModel, link: LinkId, cost: int) -> CostForecast:
    links, before = model.layout.links, model.present.utilization
    if link not in links or not cost:  # it leads into a dead end, where no cost moves traffic
        return CostForecast(cost, 0.0, 0.0, 0.0)
    number = links.index(link)
    state = model.present.after(Move(number, cost))
    remaining = float(state.utilization[number])
    relief = max(0.0, float(before[number]) - remaining)
    path_peak = float(state.utilization[state.touched].max(initial=remaining))
    at_worst = state.at_worst
    gaining = np.flatnonzero((at_worst > before + _LEAST_GAIN)[: len(links)])
    gaining = gaining[gaining != number]
    if not len(gaining):
        return CostForecast(cost, relief, remaining, path_peak)
    busiest = int(gaining[at_worst[gaining].argmax()])
    return CostForecast(
        cost, relief, remaining, path_peak, links[busiest], float(before[busiest]), float(at_worst[busiest])
    )
