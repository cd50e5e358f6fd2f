"""Costs first, and split ratios for what costs cannot do.

A cost change withdraws every split in the area, so the two never run together: while ratios are in force the costs
stand still, unless the forecast, which knows the ratios, says that starting again would end clearly better.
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
from trimtab.strategies.predictive.detector import Alarm
from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.forecast import RoutingState, TrafficModel
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.planner import SEARCHING, Planner, Step
from trimtab.strategies.predictive.search import Search
from trimtab.units import percent

_MOST_ORDERS = 60  # in one round; they must fit a report
_OPENINGS_TRIED = 8
_WORSE = 1.02
_SAME_TRAFFIC, _NEW_TRAFFIC = 0.03, 0.15
_RETRY_AFTER = 300.0


class _Round(NamedTuple):
    before: Observation
    ratios: Ratios


class SplitPlanner(Planner):
    folds_dead_ends = False  # ratios are set for each destination by itself
    most_nodes = MOST_SPLIT_NODES

    def __init__(self, parameters: SplitTuning) -> None:
        super().__init__(parameters)
        self.orders: Orders | None = None
        self._tuning = parameters
        self._orders_until = self._ready_at = -math.inf
        self._seen: dict[str, Splits] = {}
        self._digest = ""
        self._deaf_until: dict[str, float] = {}
        self._round: _Round | None = None
        self._began: Observation | None = None  # the traffic that the costs were chosen for
        self._best: Observation | None = None
        self._trust = 1.0
        self._needless_since: float | None = None

    def step(self, snapshot: Snapshot, alarm: Alarm) -> Step:
        now, slowest = snapshot.now, max(report.interval for report in snapshot.reports.values())
        if snapshot.area.digest != self._digest:
            self._digest = snapshot.area.digest
            self.orders = self._round = self._began = self._best = None
        if (
            seen := {router: report.splits for router, report in snapshot.reports.items() if report.splits}
        ) != self._seen:
            self._seen, self._ready_at, self._considered = seen, now + self._tuning.round + 2 * slowest, None
        if orders := self.orders:
            late = [
                router for router in (seen if orders.clear else orders.splits) if not _has_obeyed(router, orders, seen)
            ]
            if late and now < self._orders_until:
                return None, Note("planning", f"asking for split ratios: {orders.text}")
            self.orders = None
            self._deaf_until = {r: until for r, until in self._deaf_until.items() if until > now}
            if snapshot.own.mode != DRY_RUN:
                self._deaf_until.update(dict.fromkeys(late, now + _RETRY_AFTER))
        if now < self._ready_at:
            return None, Note("planning", "waiting for loads measured under the present split ratios")
        if self._needless_since is not None:
            self._considered = None
        return super().step(snapshot, alarm)

    def _choose(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step:
        observation, tuning = model.observation, self._tuning
        if not observation.ratios:
            self._round, self._needless_since = None, None
            request, note = super()._choose(snapshot, model, alarm, search)
            if request or note is SEARCHING or not alarm.congested:
                return request, note
            self._began = observation
        self._began = self._began or observation
        peak, last, self._round = float(observation.utilization.max()), self._round, None
        if undo := self._judge(last, observation):
            figures = f"{percent(undo.before.utilization.max())} to {percent(peak)}"
            back = {slot: undo.before.ratios.get(slot, {}) for slot in undo.ratios}
            return self._order(snapshot, model, back, f"taking back ratios: the busiest link went from {figures}")
        if observation.ratios and (text := self._reason_to_clear(snapshot, model, search)):
            return self._order(snapshot, model, None, text)
        note = None
        if peak > (tuning.aim_below if last else tuning.act_above):
            able = self._able(snapshot, model)
            if not observation.ratios and (opening := self._opening(model, search, able)):
                state, levelled = opening
                text = (
                    f"it opens another path; with split ratios the busiest link is then forecast at {percent(levelled)}"
                )
                return self._ask(snapshot, state, CONGESTION, f"{text}, not {percent(peak)}")
            if step := self._level(snapshot, model, able):
                return step
            note = self._stuck(snapshot, model, "no safe cost change or split ratio helps") if alarm.congested else None
        self._considered = (observation, alarm.congested, note)
        return None, note

    def _judge(self, last: _Round | None, observation: Observation) -> _Round | None:
        """The last round, if it did harm. One that gains nothing raises the bar, or we would chase noise for ever."""
        peak, best = observation.utilization.max(), self._best
        if best is None or drift_between(best, observation) > _SAME_TRAFFIC:
            self._best, self._trust = observation, 1.0
        elif last and peak < best.utilization.max() * (1 - self._tuning.min_split_gain / 2):
            self._best = observation
        elif last:
            self._trust /= 2
            if peak > max(_WORSE * last.before.utilization.max(), self._tuning.act_above):
                return last
        return None

    def _able(self, snapshot: Snapshot, model: TrafficModel) -> Bools:
        able = np.zeros(model.arcs.nodes, dtype=bool)
        for node, router in enumerate(model.layout.routers):
            report = snapshot.reports.get(router)
            obeys = (
                report
                and report.can_split
                and (report.strategy, report.mode) == (snapshot.own.strategy, snapshot.own.mode)
            )
            able[node] = bool(obeys) and self._deaf_until.get(router, 0) <= snapshot.now and not snapshot.area.virtual
        return able

    def _level(self, snapshot: Snapshot, model: TrafficModel, able: Bools) -> Step | None:
        tuning, optimizer = self._tuning, SplitOptimizer(model.present, able, model.observation.ratios)
        optimizer.level(tuning.aim_below, _MOST_ORDERS)
        needed = optimizer.start * (1 - tuning.min_split_gain / self._trust)
        for step in (self._trust / 2**halving for halving in range(5)):
            ratios = optimizer.ratios(step)
            expected, worst = optimizer.forecast(ratios)
            if expected < needed and worst <= max(optimizer.start, tuning.act_above) * (1 + tuning.risk):
                self._round = _Round(model.observation, ratios)
                text = f"the busiest link is at {percent(optimizer.start)}; {len(ratios)} new split ratios"
                return self._order(snapshot, model, ratios, f"{text} are forecast to bring it to {percent(expected)}")
        return None

    def _levelled(self, state: RoutingState, able: Bools) -> SplitOptimizer:
        optimizer = SplitOptimizer(state, able, {})
        optimizer.level(self._tuning.aim_below, 4 * _MOST_ORDERS, effort=0.3)
        return optimizer

    def _opening(self, model: TrafficModel, search: Search, able: Bools) -> tuple[RoutingState, float] | None:
        """A cost change that is safe by itself, and lets ratios reach further."""
        plain = self._levelled(model.present, able)
        best, to_beat, tried = None, plain.peak * (1 - self._tuning.min_gain), 0
        for move in (
            plain.openings(_OPENINGS_TRIED)[: 5 * _OPENINGS_TRIED] if plain.peak > self._tuning.aim_below else ()
        ):
            if tried < _OPENINGS_TRIED and search.allows(move) and (state := search.follow([move])):
                tried += 1
                if (peak := self._levelled(state, able).peak) < to_beat:
                    best, to_beat = (state, peak), peak
        return best

    def _reason_to_clear(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> str | None:
        """`model.present` is the area as it would be with equal splitting."""
        tuning, observation, plain = self._tuning, model.observation, model.present
        peak = float(observation.utilization.max())
        if plain.peak <= tuning.release_below:
            self._needless_since = snapshot.now if self._needless_since is None else self._needless_since
            if snapshot.now - self._needless_since >= tuning.release_after:
                return f"no longer needed: with equal splitting the busiest link is forecast at {percent(plain.peak)}"
            return None
        self._needless_since = None
        if peak > tuning.act_above and self._began and drift_between(self._began, observation) > _NEW_TRAFFIC:
            self._began, able = observation, self._able(snapshot, model)
            staying = SplitOptimizer(plain, able, observation.ratios).level(
                tuning.aim_below, 4 * _MOST_ORDERS, effort=0.3
            )
            opening = self._opening(model, search, able)
            afresh = min(
                self._levelled(search.relieve() or model.baseline, able).peak, opening[1] if opening else math.inf
            )
            if staying > 1 and afresh < staying * (1 - tuning.risk):
                return f"the traffic has changed, and other costs are forecast to reach {percent(afresh)}"
        return None

    def _order(self, snapshot: Snapshot, model: TrafficModel, ratios: Ratios | None, text: str) -> Step:
        """None clears them all."""
        self.orders = Orders(snapshot.area.digest, text, ratios is None, model.layout.splits(ratios or {}))
        self._orders_until = snapshot.now + 5 + 2 * lifetime(max(r.interval for r in snapshot.reports.values()))
        self._considered = None
        return None, Note("planning", f"asking for split ratios: {text}")


def _has_obeyed(router: str, orders: Orders, seen: dict[str, Splits]) -> bool:
    held = seen.get(router, {})
    return (
        not held
        if orders.clear
        else all(held.get(node, {}) == shares for node, shares in orders.splits[router].items())
    )
