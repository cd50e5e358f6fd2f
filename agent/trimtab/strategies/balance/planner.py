"""Plans costs first, and then split ratios for what costs cannot do.

Ratios are set in rounds, each of which ends in a new measurement. A cost change withdraws every ratio in the area, so
the costs stay as they are while ratios are in force, unless the traffic has changed and the forecast says that
starting again would end clearly better.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Ratios
from trimtab.ospf.hops import Splits
from trimtab.peers.report import DRY_RUN, Orders, lifetime
from trimtab.strategies.balance.parameters import MOST_SPLIT_NODES, SplitTuning
from trimtab.strategies.balance.split_optimizer import SplitOptimizer
from trimtab.strategies.base import CONGESTION, Note, Snapshot
from trimtab.strategies.intent import KINDS
from trimtab.strategies.predictive.detector import Alarm
from trimtab.strategies.predictive.estimate import SAME_TRAFFIC, drift_between
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.planner import SEARCHING, Planner, Step
from trimtab.strategies.predictive.search import Search
from trimtab.units import percent

_MOST_ORDERS = 60  # pairs of a router and a destination in one round; they must fit in a report
_STEP_SIZES_TRIED = 5  # in the backtracking line search, each half of the one before

# A preview forecasts where several rounds would end. These trade its accuracy, and the choice of openings, for time.
_PREVIEW_ORDERS = 4 * _MOST_ORDERS
_PREVIEW_EFFORT = 0.3  # of a real round's
_OPENINGS_PREVIEWED = 8
_OPENINGS_CHECKED = 40  # for safety, to find those

_HARMFUL_RISE = 1.02  # a round that raises the peak by more than this factor is taken back; less could be noise
# The `drift_between` at which other costs are considered. Starting again disturbs traffic, so it is far above
# SAME_TRAFFIC.
_NEW_TRAFFIC = 0.15
_INSTALL_SECONDS = 5  # allowed for a router to install its ratios, beyond the time for the reports to travel
_UNANSWERED_PAUSE = 300.0  # seconds for which a router that ignored its orders gets no more


class _Round(NamedTuple):
    """One round's orders, and the loads that they were planned on."""

    before: Observation
    ratios: Ratios


class _Opening(NamedTuple):
    """A cost change that gives some router another loop-free next hop to split over."""

    state: RoutingState
    peak: float  # forecast, with ratios on top of it


class SplitPlanner(Planner):
    """A `Planner` that also sets `orders`: the split ratios that routers are asked to install."""

    folds_dead_ends = False  # ratios are set for each destination by itself
    most_nodes = MOST_SPLIT_NODES

    def __init__(self, parameters: SplitTuning) -> None:
        super().__init__(parameters)
        self.orders: Orders | None = None
        self._tuning = parameters
        self._digest = ""
        self._orders_until = -math.inf
        self._measured_at = -math.inf  # when the loads will all have been measured under the reported ratios
        self._reported_splits: dict[str, Splits] = {}
        self._unresponsive_until: dict[str, float] = {}  # by router
        self._round: _Round | None = None  # the last one, until it has been judged
        self._costs_chosen_for: Observation | None = None
        self._best: Observation | None = None  # the one with the lowest peak under the present traffic
        self._step_size = 1.0  # the share of the optimizer's change that a round makes, at most
        self._needless_since: float | None = None

    def step(self, snapshot: Snapshot, alarm: Alarm) -> Step:
        if snapshot.area.digest != self._digest:
            self._digest = snapshot.area.digest
            self.orders = self._round = self._costs_chosen_for = self._best = None
        self._track_reported_splits(snapshot)
        if self.orders and self._are_orders_pending(snapshot, self.orders):
            return None, Note("planning", f"asking for split ratios: {self.orders.text}")
        if snapshot.now < self._measured_at:
            return None, Note("planning", "waiting for loads measured under the present split ratios")
        if self._needless_since is not None:
            self._fruitless = None  # so that `_reason_to_clear` runs at every poll until its wait is over
        return super().step(snapshot, alarm)

    def _track_reported_splits(self, snapshot: Snapshot) -> None:
        splits = {router: report.splits for router, report in snapshot.reports.items() if report.splits}
        if splits != self._reported_splits:
            self._reported_splits = splits
            self._measured_at = snapshot.now + self._tuning.round + 2 * _slowest_interval(snapshot)
            self._fruitless = None

    def _are_orders_pending(self, snapshot: Snapshot, orders: Orders) -> bool:
        """Whether to repeat the orders. They are dropped once they have been carried out or have expired."""
        now = snapshot.now
        late = _routers_yet_to_comply(orders, self._reported_splits)
        if late and now < self._orders_until:
            return True
        self.orders = None
        self._unresponsive_until = {router: until for router, until in self._unresponsive_until.items() if until > now}
        if snapshot.own.mode != DRY_RUN:
            self._unresponsive_until.update(dict.fromkeys(late, now + _UNANSWERED_PAUSE))
        return False

    def _choose(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step:
        """A cost change while no ratios are in force; or else taking back, clearing or improving the ratios."""
        observation = model.observation
        withheld = None  # names a link that would have helped
        if not observation.ratios:
            self._round = None
            self._needless_since = None
            request, note = super()._choose(snapshot, model, alarm, search)
            if request or note is SEARCHING or not alarm.congested:
                return request, note
            withheld = note if note and note.code in KINDS else None
        if not observation.ratios or self._costs_chosen_for is None:
            self._costs_chosen_for = observation

        last_round = self._round
        self._round = None
        if harmful := self._judge(last_round, observation):
            return self._take_back(snapshot, model, harmful)
        if observation.ratios and (text := self._reason_to_clear(snapshot, model, search)):
            return self._order(snapshot, model, None, text)

        note = None
        # Rounds once begun go on below `act_above` too, to reach the aim.
        threshold = self._tuning.aim_below if last_round else self._tuning.act_above
        if observation.utilization.max() > threshold:
            if step := self._relief_by_splitting(snapshot, model, search):
                return step
            if alarm.congested:
                note = withheld or self._why_stuck(snapshot, model, "no safe cost change or split ratio helps")
        self._record_fruitless(observation, alarm, note)
        return None, note

    def _judge(self, last: _Round | None, observation: Observation) -> _Round | None:
        """Update the step size from the last round's outcome, and return that round if it did harm.

        A round that gains nothing halves the step size and doubles the gain that the next must promise. That ends the
        rounds where they would only follow noise.
        """
        if self._best is None or drift_between(self._best, observation) > SAME_TRAFFIC:
            self._best = observation
            self._step_size = 1.0
            return None
        if last is None:
            return None
        peak = observation.utilization.max()
        if peak < self._best.utilization.max() * (1 - self._tuning.min_split_gain / 2):
            self._best = observation
            return None
        self._step_size /= 2
        if peak > max(_HARMFUL_RISE * last.before.utilization.max(), self._tuning.act_above):
            return last
        return None

    def _take_back(self, snapshot: Snapshot, model: TrafficModel, harmful: _Round) -> Step:
        figures = f"{percent(harmful.before.utilization.max())} to {percent(model.observation.utilization.max())}"
        earlier = {slot: harmful.before.ratios.get(slot, {}) for slot in harmful.ratios}
        return self._order(snapshot, model, earlier, f"taking back ratios: the busiest link went from {figures}")

    def _relief_by_splitting(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> Step | None:
        """A cost change that opens a path, if no ratios are in force yet; or else a round of ratios."""
        able = self._able_to_split(snapshot, model)
        if not model.observation.ratios and (opening := self._best_opening(model, search, able)):
            figures = f"{percent(opening.peak)}, not {percent(model.observation.utilization.max())}"
            text = f"it opens another path; with split ratios the busiest link is then forecast at {figures}"
            return self._request(snapshot, opening.state, CONGESTION, text)
        return self._next_round(snapshot, model, able)

    def _able_to_split(self, snapshot: Snapshot, model: TrafficModel) -> Bools:
        """(nodes,): the routers that would install ratios. In an area with virtual links, none is asked to."""
        own = snapshot.own
        able = np.zeros(model.arcs.nodes, dtype=bool)
        if snapshot.area.virtual:
            return able
        for node, router in enumerate(model.layout.routers):
            report = snapshot.reports.get(router)
            if report and report.abilities.can_split and report.strategy == own.strategy and report.mode == own.mode:
                able[node] = self._unresponsive_until.get(router, 0) <= snapshot.now
        return able

    def _next_round(self, snapshot: Snapshot, model: TrafficModel, able: Bools) -> Step | None:
        """Order the largest step towards the optimizer's ratios that gains enough and is safe at worst."""
        tuning = self._tuning
        optimizer = SplitOptimizer(model.present, able, model.observation.ratios)
        optimizer.level(tuning.aim_below, _MOST_ORDERS)
        expected_limit = optimizer.start * (1 - tuning.min_split_gain / self._step_size)
        worst_case_limit = max(optimizer.start, tuning.act_above) * (1 + tuning.risk)
        for halvings in range(_STEP_SIZES_TRIED):
            ratios = optimizer.ratios(self._step_size / 2**halvings)
            expected, worst = optimizer.forecast(ratios)
            if expected < expected_limit and worst <= worst_case_limit:
                self._round = _Round(model.observation, ratios)
                text = f"the busiest link is at {percent(optimizer.start)}; {len(ratios)} new split ratios"
                return self._order(snapshot, model, ratios, f"{text} are forecast to bring it to {percent(expected)}")
        return None

    def _preview(self, state: RoutingState, able: Bools, ratios: Ratios) -> SplitOptimizer:
        """An optimizer whose `peak` is about where several rounds would end, from these costs and ratios."""
        optimizer = SplitOptimizer(state, able, ratios)
        optimizer.level(self._tuning.aim_below, _PREVIEW_ORDERS, effort=_PREVIEW_EFFORT)
        return optimizer

    def _best_opening(self, model: TrafficModel, search: Search, able: Bools) -> _Opening | None:
        """The cost change that is safe by itself and lets ratios lower the peak most, if that is by `min_gain`."""
        unopened = self._preview(model.present, able, {})
        if unopened.peak <= self._tuning.aim_below:
            return None
        best = None
        to_beat = unopened.peak * (1 - self._tuning.min_gain)
        previewed = 0
        for move in unopened.openings(_OPENINGS_PREVIEWED)[:_OPENINGS_CHECKED]:
            if previewed == _OPENINGS_PREVIEWED:
                break
            if not search.allows(move):
                continue
            state = search.follow([move])
            if state is None:
                continue
            previewed += 1
            peak = self._preview(state, able, {}).peak
            if peak < to_beat:
                best = _Opening(state, peak)
                to_beat = peak
        return best

    def _reason_to_clear(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> str | None:
        """Why every ratio should be withdrawn now, if it should."""
        tuning = self._tuning
        ecmp_peak = model.present.peak  # a `RoutingState` has no ratios
        if ecmp_peak > tuning.release_below:
            self._needless_since = None
            return self._reason_to_start_again(snapshot, model, search)
        if self._needless_since is None:
            self._needless_since = snapshot.now
        if snapshot.now - self._needless_since >= tuning.release_after:
            return f"no longer needed: with equal splitting the busiest link is forecast at {percent(ecmp_peak)}"
        return None

    def _reason_to_start_again(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> str | None:
        """A reason if, under changed traffic, the present costs leave a link overloaded and others do better."""
        tuning, observation = self._tuning, model.observation
        if observation.utilization.max() <= tuning.act_above or self._costs_chosen_for is None:
            return None
        if drift_between(self._costs_chosen_for, observation) <= _NEW_TRAFFIC:
            return None
        self._costs_chosen_for = observation
        able = self._able_to_split(snapshot, model)
        peak_if_kept = self._preview(model.present, able, observation.ratios).peak
        opening = self._best_opening(model, search, able)
        peak_afresh = self._preview(search.relieve() or model.baseline, able, {}).peak
        if opening:
            peak_afresh = min(peak_afresh, opening.peak)
        if peak_if_kept > 1 and peak_afresh < peak_if_kept * (1 - tuning.risk):
            return f"the traffic has changed, and other costs are forecast to reach {percent(peak_afresh)}"
        return None

    def _order(self, snapshot: Snapshot, model: TrafficModel, ratios: Ratios | None, text: str) -> Step:
        """Publish orders for these ratios. None withdraws all ratios."""
        self.orders = Orders(snapshot.area.digest, text, ratios is None, model.layout.splits(ratios or {}))
        self._orders_until = snapshot.now + _INSTALL_SECONDS + 2 * lifetime(_slowest_interval(snapshot))
        self._fruitless = None
        return None, Note("planning", f"asking for split ratios: {text}")


def _slowest_interval(snapshot: Snapshot) -> float:
    """The longest poll interval of any agent, in seconds."""
    return max(report.interval for report in snapshot.reports.values())


def _routers_yet_to_comply(orders: Orders, reported: dict[str, Splits]) -> list[str]:
    """`reported` holds the splits of each router that has any."""
    if orders.clear:
        return list(reported)
    late = []
    for router, ordered in orders.splits.items():
        installed = reported.get(router, {})
        if any(installed.get(target, {}) != shares for target, shares in ordered.items()):
            late.append(router)
    return late
