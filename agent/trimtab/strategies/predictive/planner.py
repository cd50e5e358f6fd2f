"""The area's planner: when to think, what to ask for, and when to go back."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from trimtab.flow.arcs import Bools, Ints
from trimtab.ospf.dead_ends import foldable_nodes
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, RETRY, SETTLED_SECONDS, Advice, Request
from trimtab.strategies.base import CONGESTION, RELEASE, VETO, Note, Snapshot
from trimtab.strategies.predictive.advice import advice_for_watched
from trimtab.strategies.predictive.averaging import LoadAverage
from trimtab.strategies.predictive.batch import Batch, independent_steps
from trimtab.strategies.predictive.detector import Alarm
from trimtab.strategies.predictive.diagnosis import NO_COST_HELPS, relief_in_words, why_dead_end, why_stuck
from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.forecast import Move, RoutingState, TrafficModel
from trimtab.strategies.predictive.layout import Layout, layout_key
from trimtab.strategies.predictive.observation import Observation, observation_of
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.strategies.predictive.plan_gate import PlanGate
from trimtab.strategies.predictive.release import ReleaseTimer, release_step
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.traffic_drift import TrafficDrift
from trimtab.units import percent

_SAME_TRAFFIC = 0.03
_SAME_LOADS = 0.04
_OBSERVATIONS_KEPT = 12
_DRIFT_PRICE = 0.7  # how much of the traffic's own movement a change must gain
_UNANSWERED_FOR = 300.0
_NOISE_PRICE = 1.5  # standard errors of the loads that a plan must gain
_BETTER_KNOWN = 0.75  # of the standard error at the last search, before it is worth another
_RAGGED_SHARE = 0.25  # of the time that they have been averaged, between two searches
_ROUTERS_PER_SECOND = 40  # of the least time between two searches that find nothing
_SURE_SECONDS = 20.0  # of ragged load, before more capacity is advised

SEARCHING = Note("planning", "still searching for a cost that helps")

Step = tuple[Request | None, Note | None]


class Planner:
    """Call `step` once a poll. It returns the first request; `more_requests` and `advice` hold the rest."""

    folds_dead_ends = True
    most_nodes = MOST_NODES

    def __init__(self, parameters: Tuning) -> None:
        self.more_requests: tuple[Request, ...] = ()
        self._parameters = parameters
        self._layout: Layout | None = None
        self._timer = ReleaseTimer(parameters)
        self._drift = TrafficDrift()
        self._refusals: dict[tuple[Move, ...], Note] = {}  # in the last search, best move first
        self._silent_until: dict[LinkId, float] = {}
        self._forget()

    def _forget(self) -> None:
        self.advice: tuple[Advice, ...] = ()
        self._observations: list[Observation] = []  # one for each routing seen under today's traffic
        self._plan: tuple[Move, ...] = ()
        self._searched: set[int] = set()  # by a search that is to go on at the next poll
        self._average = LoadAverage()
        self._considered_error = self._considered_at = 0.0
        self._asked: Batch | None = None
        self._considered: tuple[Observation, bool, Note | None] | None = None

    def step(self, snapshot: Snapshot, alarm: Alarm) -> Step:
        area, self.more_requests = snapshot.area, ()
        folded = foldable_nodes(area, snapshot.changed) if self.folds_dead_ends else frozenset[str]()
        if len({*area.routers, *area.exits} - folded) > self.most_nodes:
            text = f"the area is too large to plan for: over {self.most_nodes} routers and exits"
            return None, Note("too-large", text)
        if self._layout is None or (self._layout.key, self._layout.folded) != (layout_key(area), folded):
            self._layout = Layout(area, folded)
            self._forget()
        in_dead_ends = alarm.congested_links.difference(self._layout.links)
        request, note = self._step_in_core(snapshot, self._layout, alarm.only_on(self._layout.links))
        if in_dead_ends and not request and not note:
            note = why_dead_end(snapshot, in_dead_ends, self._parameters.act_above)
        return request, note

    def _step_in_core(self, snapshot: Snapshot, layout: Layout, alarm: Alarm) -> Step:
        if any(news.reason == RETRY for report in snapshot.reports.values() for news in report.news):
            self._observations, self._silent_until = [], {}
        if not alarm.hot:
            self.advice = ()
        if self._asked and self._keeps_asking(snapshot, layout, self._asked, alarm):
            return self._asking(snapshot, self._asked)
        if not (alarm.congested or alarm.changed or self._asked) or not layout.links:
            return None, None
        if snapshot.is_partial:
            return None, Note("planning", "gathering the reports of the whole area")
        if any(snapshot.measured_for(router) < SETTLED_SECONDS for router in snapshot.reports):
            return None, Note("planning", "waiting for loads measured under the present routing")
        is_on_trial = any(report.on_trial for report in snapshot.reports.values())
        if is_on_trial:
            self._average.restart()  # these seconds hold the backlog of downloads that were held up
        interval = snapshot.own.interval
        observation = self._average.add(observation_of(layout, snapshot), snapshot.now, alarm.deviation, interval)
        self._remember(observation)
        self._drift.update(observation, snapshot.now)
        if is_on_trial:
            return None, Note("planning", "waiting for the outcome of the last change")
        if self._average.error and observation.utilization.max() <= self._parameters.act_above:
            alarm = alarm._replace(congested=False)
        return self._think(snapshot, layout, observation, alarm)

    def _keeps_asking(self, snapshot: Snapshot, layout: Layout, asked: Batch, alarm: Alarm) -> bool:
        asked.follow(snapshot, layout)
        if not asked.waiting:
            return False
        # While it waits for the operator, it is thought over again and again rather than given up.
        owners = (snapshot.reports.get(link.router) for link in asked.owners)
        awaited = any(report and report.awaits_approval for report in owners)
        if snapshot.now < asked.until and (alarm.hot or not awaited):
            return True
        for link in asked.owners:
            # An owner that is restarting or paused has not refused.
            is_able = link in snapshot.links and not snapshot.links[link].barred
            if snapshot.own.mode != DRY_RUN and not awaited and is_able:
                self._silent_until[link] = snapshot.now + _UNANSWERED_FOR
        self._asked = asked if len(asked.waiting) < len(asked.requests) else None
        asked.waiting, self._plan, self._considered = {}, (), None
        return False

    def _remember(self, observation: Observation) -> None:
        alike = (past for past in self._observations if drift_between(past, observation) < _SAME_TRAFFIC)
        others = [past for past in alike if not past.is_routed_like(observation)]
        if self._observations and self._was_interrupted(self._observations[-1], observation):
            # The costs that were in force did not fail, so they and the way to them may be tried again.
            others = [
                past for past in others if past.utilization.max() > observation.utilization.max() * (1 + _SAME_LOADS)
            ]
        self._observations = [*others[-_OBSERVATIONS_KEPT:], observation]

    def _was_interrupted(self, last: Observation, observation: Observation) -> bool:
        """Has a cost gone back unasked, as on a restart or `restore`? One that failed is locked by its owner."""
        as_asked = self._asked.links_set_in(observation.costs) if self._asked else set()
        moved = [n for n in np.flatnonzero(last.costs != observation.costs).tolist() if n not in as_asked]
        return bool(moved) and all(
            observation.lowest[n] < observation.highest[n] or not observation.steerable[n] for n in moved
        )

    def _think(self, snapshot: Snapshot, layout: Layout, observation: Observation, alarm: Alarm) -> Step:
        now = snapshot.now
        asked, self._asked = self._asked, None
        if self._silent_until and min(self._silent_until.values()) <= now:
            self._silent_until = {link: until for link, until in self._silent_until.items() if until > now}
            self._considered = None
        if self._average.error < _BETTER_KNOWN * self._considered_error:
            self._considered = None
        if self._considered and not asked and not self._timer.is_due(now):
            then, was_congested, note = self._considered
            is_provisional = note is not None and note.code == "waiting" and self._average.seconds >= _SURE_SECONDS
            if was_congested == alarm.congested and not is_provisional and self._can_wait(then, observation, now):
                return None, note
        self._considered_error, self._considered_at = self._average.error, now
        with closing(TrafficModel(layout, observation, self._observations[:-1])) as model:
            if asked and (undo := self._regret(model, asked)):
                return self._ask(snapshot, *undo)
            busy = np.array([link in self._silent_until for link in layout.links] + [False] * len(layout.exit_costs))
            comparable = (past for past in self._observations if past.has_capacities_like(observation))
            tried = {past.costs.tobytes() for past in comparable} - {observation.baseline.tobytes()}
            price = max(self._parameters.min_gain, _DRIFT_PRICE * self._drift.share)
            gate = PlanGate(snapshot, model)
            self._refusals = gate.refusals
            search = Search(model, replace(self._parameters, min_gain=price), tried, busy, gate)
            search.least_gain = 0.0 if self._plan else self._noise_margin
            search.searched, self._searched = self._searched, set()
            return self._choose(snapshot, model, alarm, search)

    def _can_wait(self, then: Observation, observation: Observation, now: float) -> bool:
        """Whether the last search still stands. Ragged loads always differ, so they are searched only so often."""
        # A large area's reports trickle in, and a search at each poll would keep a core busy.
        if now - self._considered_at < len(observation.entering) // _ROUTERS_PER_SECOND:
            return True
        if not _has_same_choices(then, observation):
            return False
        if now - self._considered_at < _RAGGED_SHARE * min(self._average.seconds, 4 * _SURE_SECONDS):
            return True
        difference = np.abs(then.utilization - observation.utilization)
        return bool((difference <= _SAME_LOADS * np.maximum(then.utilization, 1) + self._average.error).all())

    @property
    def _noise_margin(self) -> float:
        """By how much the busiest link may look busier than it is, for having been picked at its worst."""
        return _NOISE_PRICE * self._average.error

    def _choose(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step:
        observation, self.advice = model.observation, ()
        # A plan once begun is carried on below the line too, to reach its aim.
        is_wanted = alarm.congested or (self._plan and model.present.peak > search.parameters.aim_below)
        if is_wanted and (step := self._relief(snapshot, model, alarm, search)):
            return step
        if alarm.changed:
            drift, is_hot = self._drift.share + self._average.error, bool(alarm.hot or is_wanted)
            if home := self._timer.due_release(model, search, snapshot.now, drift, is_hot_elsewhere=is_hot):
                return self._ask(snapshot, home, RELEASE, _needless(home, is_hot), is_one_of_many=is_hot)
        else:
            self._timer.interrupt()
        note = self._stuck(snapshot, model, NO_COST_HELPS) if alarm.congested else None
        if note and note.code != "waiting":
            self.advice, note = advice_for_watched(snapshot, model, search) or ((), note)
        self._plan, self._considered = (), (observation, alarm.congested, note)
        return None, note

    def _relief(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step | None:
        present, parameters = model.present, search.parameters
        plans = search.plans(self._plan)
        to_beat = min([present.peak / (1 + parameters.min_gain) - self._noise_margin, *(plan.peak for plan in plans)])
        limit = max(present.peak, parameters.act_above) * (1 + parameters.risk)
        home = release_step(model, search, limit) if alarm.changed and model.baseline.peak < to_beat else None
        if home or plans:
            self._timer.needed(snapshot.now, for_fade=any(item.is_degraded for item in snapshot.links.values()))
        if home:
            figures = f"{percent(model.baseline.peak)} against {percent(present.peak)}"
            return self._ask(snapshot, home, RELEASE, f"the operator's costs would now be better: {figures}")
        if plans:
            told = [(plan, relief_in_words(snapshot, model, plan.utilization, len(plan.moves))) for plan in plans]
            return self._ask_together(snapshot, told, CONGESTION, is_one_of_many=search.is_by_place)
        if search.is_unfinished and alarm.congested:
            self._searched, self._considered = search.searched, None
            return None, SEARCHING
        return None

    def _regret(self, model: TrafficModel, asked: Batch) -> tuple[RoutingState, str, str] | None:
        """The state before one of our last changes if, knowing what we now know, it was clearly better; and why."""
        present, parameters = model.present, self._parameters
        for move, request in asked.requests.items():
            is_as_forecast = present.peak <= max(parameters.act_above, request.forecast * (1 + _SAME_LOADS / 2))
            if request.reason != CONGESTION or present.costs[move.link] != move.cost or is_as_forecast:
                continue
            before = present.after(Move(move.link, int(asked.before.costs[move.link])))
            if before.peak * (1 + parameters.min_gain) + self._noise_margin < present.peak:
                figures = f"{percent(present.peak)}, not {percent(request.forecast)} as forecast"
                text = f"the busiest link is at {figures}; without the change it would be at {percent(before.peak)}"
                return before, VETO, text
        return None

    def _ask(
        self, snapshot: Snapshot, goal: RoutingState, reason: str, text: str, *, is_one_of_many: bool = False
    ) -> Step:
        return self._ask_together(snapshot, [(goal, text)], reason, is_one_of_many=is_one_of_many)

    def _ask_together(
        self, snapshot: Snapshot, plans: Sequence[tuple[RoutingState, str]], reason: str, *, is_one_of_many: bool
    ) -> Step:
        asked = Batch(snapshot, independent_steps(snapshot, plans), reason, is_one_of_many=is_one_of_many)
        self._plan = tuple(move for move in plans[0][0].moves if move not in asked.requests)
        self._asked, self._considered = asked, None
        return self._asking(snapshot, asked)

    def _asking(self, snapshot: Snapshot, asked: Batch) -> Step:
        request, *more = asked.waiting.values()
        self.more_requests = tuple(more)
        link = snapshot.name(LinkId(request.router, request.address))
        others = f", and for {len(more)} more elsewhere" if more else ""
        return request, Note("planning", f"asking for cost {request.cost} on {link}{others}: {request.text}")

    def _stuck(self, snapshot: Snapshot, model: TrafficModel, verdict: str) -> Note:
        is_sure = not self._average.error or self._average.seconds >= _SURE_SECONDS
        return why_stuck(snapshot, model, verdict, self._parameters.act_above, self._refusals.values(), is_sure=is_sure)


def _needless(home: RoutingState, is_hot_elsewhere: bool) -> str:
    if is_hot_elsewhere:
        return "no longer needed: the links that it moves traffic between have room, though others are hot"
    return f"no longer needed: without it the busiest link is forecast at {percent(home.peak)}"


def _has_same_choices(then: Observation, now: Observation) -> bool:
    same: tuple[tuple[Ints | Bools, Ints | Bools], ...] = (
        (then.costs, now.costs),
        (then.lowest, now.lowest),
        (then.highest, now.highest),
        (then.closed, now.closed),
    )
    return all(np.array_equal(*pair) for pair in same) and np.array_equal(then.capacity, now.capacity)
