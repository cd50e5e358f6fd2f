"""The area's planner: when to search, which change to request, and when to return to the operator's costs.

At each poll, the first of these that applies ends the step:

1. A request that its owner has not carried out yet is repeated.
2. With no congestion, no faulty link in use and no changed cost, there is nothing to do.
3. The planner waits for every report, for loads measured under the present routing, for the last change's trial,
   and for any backlog to drain.
4. If nothing has changed since a search that found nothing, its result stands.
5. The demands are estimated. Then it requests, in this order: undoing a change that did worse than forecast, a plan's
   next change, leaving a faulty link, or a release that is due. Failing all, it says why the trouble remains.

Gains, margins and errors are utilisations, and times are monotonic seconds.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.ospf.dead_ends import foldable_nodes, modelled_nodes
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, RETRY, SETTLED_SECONDS, Advice, Request
from trimtab.strategies.base import CONGESTION, FAULT, RELEASE, VETO, Note, Snapshot
from trimtab.strategies.faults import FAULTY, fault_in_words
from trimtab.strategies.intent import ORDINARY
from trimtab.strategies.predictive.averaging import LoadAverage
from trimtab.strategies.predictive.batch import Batch, independent_steps
from trimtab.strategies.predictive.detector import Alarm
from trimtab.strategies.predictive.diagnosis import NO_COST_HELPS, relief_in_words, why_dead_end, why_stuck
from trimtab.strategies.predictive.estimate import OBSERVATIONS_KEPT, under_other_routings
from trimtab.strategies.predictive.fallbacks import Fallbacks
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.leaving import leave, release_from
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation, observation_of
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.strategies.predictive.plan_gate import PlanGate
from trimtab.strategies.predictive.release import ReleaseTimer, release_step
from trimtab.strategies.predictive.relief import Relief
from trimtab.strategies.predictive.roles import led_areas
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.shifts import Move
from trimtab.strategies.predictive.traffic_drift import TrafficDrift
from trimtab.strategies.whole import Whole
from trimtab.tags import STANDBY
from trimtab.units import percent

# Utilisations within this share of each other are the same. Less would repeat searches because of noise.
_SAME_LOADS = 0.04
_FORECAST_TOLERANCE = _SAME_LOADS / 2  # the share by which the peak may exceed its forecast without a second look

# What a plan must gain beyond `min_gain`. Higher values give fewer needless changes and leave more congestion.
_DRIFT_PRICE = 0.7  # of the traffic's own drift, for each change
_LEAST_GAIN = 0.007  # for the whole plan; less is the counters' noise, which would be chased for ever
_NOISE_PRICE = 1.5  # standard errors of the averaged loads, for the whole plan

# When a search that found nothing is repeated. These trade the planner's CPU time for how soon it notices a chance.
ROUTERS_PER_SECOND = 40  # the least pause is a second for each of this many routers
_ERROR_FALL = 0.75  # it is repeated once the loads' standard error is this share of what it was
_PAUSE_PER_AVERAGING = 0.25  # with bursty loads, the pause is this share of the time that they have been averaged
_LONGEST_BURSTY_PAUSE = 20.0  # seconds

_AVERAGING_BEFORE_VERDICT = 20.0  # seconds of bursty load before more capacity is advised; less risks wrong advice
_UNANSWERED_PAUSE = 300.0  # seconds for which plans leave out a link whose owner ignored a request

SEARCHING = Note("planning", "still searching for a cost that helps")

# One poll's result: the change to request, and what to tell the operator.
Step = tuple[Request | None, Note | None]


class _FruitlessSearch(NamedTuple):
    """The inputs of a search that led to no request, and the note that said why."""

    observation: Observation
    was_congested: bool
    note: Note | None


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
        self._unanswered_until: dict[LinkId, float] = {}
        self._reset_for_layout()

    def _reset_for_layout(self) -> None:
        """Drop all state that depends on the layout's numbering."""
        self.advice: tuple[Advice, ...] = ()
        self._observations: list[Observation] = []  # one for each routing of the present traffic, oldest first
        self._average = LoadAverage()
        self._plan: tuple[Move, ...] = ()  # the moves of the plan under way that have not been requested yet
        self._requested: Batch | None = None  # until its outcome has been examined
        self._searched: set[int] = set()  # `Search.searched` of a search that is to go on at the next poll
        self._fallbacks = Fallbacks()  # that follow that search
        self._searches = Relief()
        self._fruitless: _FruitlessSearch | None = None  # None makes the next poll search again
        self._searched_at = 0.0
        self._error_at_search = 0.0

    def step(self, snapshot: Snapshot, alarm: Alarm) -> Step:
        area = snapshot.area
        self.more_requests = ()
        folded = frozenset[str]()
        if self.folds_dead_ends:
            folded = foldable_nodes(area, snapshot.changed)
        if modelled_nodes(area, folded) > self.most_nodes:
            text = f"the area is too large to plan for: over {self.most_nodes} routers and exits"
            return None, Note("too-large", text)
        if self._layout is None or not self._layout.serves(area, folded):
            self._layout = Layout(area, folded)
            self._reset_for_layout()
        congested_dead_ends = alarm.congested_links.difference(self._layout.links)
        request, note = self._step_in_core(snapshot, self._layout, alarm.only_on(self._layout.links))
        if congested_dead_ends and not request and not note:
            note = why_dead_end(snapshot, congested_dead_ends, self._parameters.act_above)
        return request, note

    def _step_in_core(self, snapshot: Snapshot, layout: Layout, alarm: Alarm) -> Step:
        """The step for the area without its dead-end trees, in which no cost can move traffic."""
        if _operator_asked_to_retry(snapshot):
            self._observations = []
            self._unanswered_until = {}
        if not alarm.hot:
            self.advice = ()
        if self._requested and self._is_still_pending(snapshot, layout, self._requested, alarm):
            return self._pending_step(snapshot, self._requested)
        if not (alarm.congested or alarm.changed or alarm.faulty_links or self._requested) or not layout.links:
            return None, None
        if snapshot.is_partial:
            return None, Note("planning", "gathering the reports of the whole area")
        if any(snapshot.measured_for(router) < SETTLED_SECONDS for router in snapshot.reports):
            return None, Note("planning", "waiting for loads measured under the present routing")

        is_on_trial = any(report.turn.on_trial for report in snapshot.reports.values())
        is_catching_up = alarm.is_catching_up and not self._plan  # a plan under way was made on earlier loads
        if is_on_trial or is_catching_up:
            self._average.restart()
        latest = observation_of(layout, snapshot)
        observation = self._average.add(latest, snapshot.now, alarm.deviation, snapshot.own.interval)
        self._remember(observation)
        self._drift.update(observation, snapshot.now)
        if is_on_trial:
            return None, Note("planning", "waiting for the outcome of the last change")
        if is_catching_up:
            return None, Note("planning", "waiting for downloads that were held up to catch up")
        if self._average.error and observation.utilization.max() <= self._parameters.act_above:
            alarm = alarm._replace(congested=False)  # the longer average overrules the detector
        return self._decide(snapshot, layout, observation, alarm)

    def _is_still_pending(self, snapshot: Snapshot, layout: Layout, batch: Batch, alarm: Alarm) -> bool:
        """Bring the batch up to date, and tell whether to repeat its requests. Those that have expired are dropped."""
        batch.follow(snapshot, layout)
        if not batch.waiting:
            return False
        owners = (snapshot.reports.get(link.router) for link in batch.owners)
        awaits_approval = any(report and report.turn.awaits_approval for report in owners)
        if snapshot.now < batch.until and (alarm.hot or alarm.faulty_links or not awaits_approval):
            return True
        # A request that awaits the operator's approval has not been ignored. It is planned afresh at each expiry.
        if snapshot.own.mode != DRY_RUN and not awaits_approval:
            self._pause_unanswered(snapshot, batch.owners)
        if len(batch.waiting) == len(batch.requests):
            self._requested = None  # nothing was changed, so there is no outcome to examine
        batch.waiting = {}
        self._plan = ()
        self._fruitless = None
        return False

    def _pause_unanswered(self, snapshot: Snapshot, links: Sequence[LinkId]) -> None:
        for link in links:
            # An owner that is restarting or paused has not refused.
            if link in snapshot.links and not snapshot.links[link].barred:
                self._unanswered_until[link] = snapshot.now + _UNANSWERED_PAUSE

    def _remember(self, observation: Observation) -> None:
        """Add to `_observations`, which give the estimator more equations and keep the search from going in circles."""
        kept = under_other_routings(self._observations, observation)
        if self._observations and self._was_interrupted(self._observations[-1], observation):
            # The costs that were in force did not fail, so only routings clearly worse than this one stay ruled out.
            clearly_worse = observation.utilization.max() * (1 + _SAME_LOADS)
            kept = [past for past in kept if past.utilization.max() > clearly_worse]
        self._observations = [*kept[-OBSERVATIONS_KEPT:], observation]

    def _was_interrupted(self, last: Observation, observation: Observation) -> bool:
        """Whether costs changed without a request, as on a restart or `restore`, and not because they failed.

        A link whose change failed can be told apart, since its owner locks it: `lowest` equals `highest`.
        """
        unrequested = set(np.flatnonzero(last.costs != observation.costs).tolist())
        if self._requested:
            unrequested -= self._requested.links_set_in(observation.costs)
        if not unrequested:
            return False
        return all(observation.lowest[n] < observation.highest[n] or not observation.steerable[n] for n in unrequested)

    def _decide(self, snapshot: Snapshot, layout: Layout, observation: Observation, alarm: Alarm) -> Step:
        """Steps 4 and 5 of the module's list."""
        now = snapshot.now
        carried_out = self._requested
        self._requested = None
        self._expire_fruitless_search(now)
        if self._fruitless and not carried_out and self._still_stands(self._fruitless, observation, alarm, now):
            return None, self._fruitless.note
        self._searched_at = now
        self._error_at_search = self._average.error
        with closing(TrafficModel(layout, observation, self._observations[:-1])) as model:
            if carried_out and (veto := self._undo_if_harmful(snapshot, model, carried_out)):
                return veto
            return self._choose(snapshot, model, alarm, self._new_search(snapshot, model))

    def _expire_fruitless_search(self, now: float) -> None:
        """Forget it if a paused link may be changed again, or the loads are now known much better."""
        if self._unanswered_until and min(self._unanswered_until.values()) <= now:
            self._unanswered_until = {link: until for link, until in self._unanswered_until.items() if until > now}
            self._fruitless = None
        if self._average.error < _ERROR_FALL * self._error_at_search:
            self._fruitless = None

    def _still_stands(self, last: _FruitlessSearch, observation: Observation, alarm: Alarm, now: float) -> bool:
        """Whether the last search's result can be repeated without searching again."""
        if self._timer.is_due(now) or last.was_congested != alarm.congested:
            return False
        was_provisional = last.note is not None and last.note.code == "waiting"
        if was_provisional and self._average.seconds >= _AVERAGING_BEFORE_VERDICT:
            return False
        elapsed = now - self._searched_at
        # A large area's reports arrive at different polls, and a search at each would keep a core busy.
        if elapsed < len(observation.entering) // ROUTERS_PER_SECOND:
            return True
        if not _has_same_choices(last.observation, observation):
            return False
        # Bursty loads always differ from the last ones, so they are searched only after a pause.
        if elapsed < min(_PAUSE_PER_AVERAGING * self._average.seconds, _LONGEST_BURSTY_PAUSE):
            return True
        before = last.observation.utilization
        tolerance = _SAME_LOADS * np.maximum(before, 1) + self._average.error
        return bool((np.abs(before - observation.utilization) <= tolerance).all())

    def _new_search(self, snapshot: Snapshot, model: TrafficModel) -> Search:
        layout, observation = model.layout, model.observation
        not_ours = {*self._unanswered_until, *_led_by_others(snapshot)}
        busy = np.array([link in not_ours for link in layout.links] + [False] * len(layout.exit_costs))
        tried = {past.costs.tobytes() for past in self._observations if past.has_capacities_like(observation)}
        tried.discard(observation.baseline.tobytes())  # the operator's costs may always be returned to
        min_gain = max(self._parameters.min_gain, _DRIFT_PRICE * self._drift.share)
        gate = PlanGate(snapshot, model)
        if not self._searched:
            self._fallbacks = Fallbacks()
        gate.refusals = self._fallbacks.refusals
        search = Search(model, replace(self._parameters, min_gain=min_gain), tried, busy, gate)
        if not self._plan:  # a plan under way has already passed this test
            search.least_gain = max(self._noise_margin, _LEAST_GAIN)
        search.searched = self._searched
        self._searched = set()
        return search

    @property
    def _noise_margin(self) -> float:
        """By how much the peak may be overstated, since the maximum of noisy loads is biased upwards."""
        return _NOISE_PRICE * self._average.error

    def _choose(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step:
        """Relief if it is needed, or else a release that is due, or else a note. `balance` extends this."""
        self.advice = ()
        # A plan once begun is carried on below `act_above` too, to reach its aim.
        is_plan_short_of_aim = bool(self._plan) and model.present.peak > search.parameters.aim_below
        needs_relief = alarm.congested or is_plan_short_of_aim
        if needs_relief and (step := self._relief(snapshot, model, alarm, search)):
            return step
        if step := self._leave_faulty_link(snapshot, model, alarm, search):
            return step
        if not alarm.changed:
            self._timer.interrupt()
        elif step := self._due_release(snapshot, model, search, is_hot_elsewhere=alarm.hot or needs_relief):
            return step

        self._plan = ()
        note = None
        if alarm.congested:
            note = self._advice_or_diagnosis(snapshot, model, search)
        elif alarm.faulty_links:
            note = Note(FAULTY, f"{fault_in_words(snapshot, min(alarm.faulty_links))}, but no sound path can take more")
        if note is SEARCHING:
            return self._continue_at_next_poll(search)
        self._record_fruitless(model.observation, alarm, note)
        return None, note

    def _leave_faulty_link(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step | None:
        """Its users are losing traffic, so a standby may take it if no ordinary link will."""
        observation, links = model.observation, model.layout.links
        for link in sorted(alarm.faulty_links, key=lambda link: (-snapshot.links[link].recent, link)):
            if state := release_from(model.present, links.index(link), snapshot.faulty[link].loss or 0.0, search):
                text = f"it sends traffic over a bad link: {fault_in_words(snapshot, link)}"
                return self._request(snapshot, state, VETO, text, is_one_of_many=True)
            for kinds in ((), (STANDBY,)):
                closed, gate = observation.allowing(*kinds).closed, PlanGate(snapshot, model, (ORDINARY, *kinds))
                if state := leave(model.present, links.index(link), search, closed, gate):
                    left = percent(state.utilization[links.index(link)])
                    text = f"{fault_in_words(snapshot, link)}; after this change its load is forecast at {left}"
                    return self._request(snapshot, state, FAULT, text, is_one_of_many=True)
        return None

    def _advice_or_diagnosis(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> Note:
        """The note for congestion that no agent can relieve, or `SEARCHING`. It sets `advice` if there is any."""
        diagnosis = self._why_stuck(snapshot, model, NO_COST_HELPS)
        if diagnosis.code == "waiting":
            return diagnosis
        fallbacks = self._fallbacks
        if advised := fallbacks.for_watched(snapshot, model, search):
            self.advice, note = advised
            return note
        if not fallbacks.is_unfinished and (withheld := fallbacks.if_allowed(snapshot, model, search)):
            return withheld
        return SEARCHING if fallbacks.is_unfinished else diagnosis

    def _continue_at_next_poll(self, search: Search) -> Step:
        self._searched = search.searched
        self._fruitless = None
        return None, SEARCHING

    def _record_fruitless(self, observation: Observation, alarm: Alarm, note: Note | None) -> None:
        self._fruitless = _FruitlessSearch(observation, alarm.congested, note)

    def _relief(self, snapshot: Snapshot, model: TrafficModel, alarm: Alarm, search: Search) -> Step | None:
        """The step that lowers the hot links, or `SEARCHING`, or None if no cost helps."""
        plans = self._searches.plans(search, self._plan, snapshot.now)
        is_unfinished = self._searches.is_unfinished
        if not plans and not is_unfinished and alarm.congested:
            plan = self._fallbacks.over_standby(snapshot, model, search)
            plans, is_unfinished = [plan] if plan else [], self._fallbacks.is_unfinished
        release = None
        if alarm.changed:
            release = self._release_if_better(model, search, plans)
        if release or plans:
            self._timer.needed(snapshot.now, for_fade=any(item.is_degraded for item in snapshot.links.values()))
        if release:
            figures = f"{percent(model.baseline.peak)} against {percent(model.present.peak)}"
            return self._request(snapshot, release, RELEASE, f"the operator's costs would now be better: {figures}")
        if plans:
            explained = [(plan, relief_in_words(snapshot, model, plan.utilization, len(plan.moves))) for plan in plans]
            return self._request_together(snapshot, explained, CONGESTION, is_one_of_many=search.is_by_place)
        if is_unfinished and alarm.congested:
            return self._continue_at_next_poll(search)
        return None

    def _release_if_better(
        self, model: TrafficModel, search: Search, plans: Sequence[RoutingState]
    ) -> RoutingState | None:
        """A first step back to the operator's costs, if those would beat both the present costs and every plan."""
        peak, parameters = model.present.peak, search.parameters
        clearly_better = peak / (1 + parameters.min_gain) - self._noise_margin
        if model.baseline.peak < min([clearly_better, *(plan.peak for plan in plans)]):
            return release_step(model, search, limit=max(peak, parameters.act_above) * (1 + parameters.risk))
        return None

    def _due_release(
        self, snapshot: Snapshot, model: TrafficModel, search: Search, *, is_hot_elsewhere: bool
    ) -> Step | None:
        """The release of a change that has been needless for long enough."""
        variation = self._drift.share + self._average.error
        release = self._timer.due_release(model, search, snapshot.now, variation, is_hot_elsewhere=is_hot_elsewhere)
        if release is None:
            return None
        if is_hot_elsewhere:
            text = "no longer needed: the links that it moves traffic between have room, though others are hot"
        else:
            text = f"no longer needed: without it the busiest link is forecast at {percent(release.peak)}"
        return self._request(snapshot, release, RELEASE, text, is_one_of_many=is_hot_elsewhere)

    def _undo_if_harmful(self, snapshot: Snapshot, model: TrafficModel, batch: Batch) -> Step | None:
        """A veto of one of the batch's changes, if it missed its forecast and the old cost now looks clearly better."""
        present, parameters = model.present, self._parameters
        for move, request in batch.requests.items():
            is_in_force = present.costs[move.link] == move.cost
            is_as_forecast = present.peak <= max(parameters.act_above, request.forecast * (1 + _FORECAST_TOLERANCE))
            if request.reason != CONGESTION or not is_in_force or is_as_forecast:
                continue
            undone = present.after(Move(move.link, int(batch.before.costs[move.link])))
            if undone.peak * (1 + parameters.min_gain) + self._noise_margin < present.peak:
                figures = f"{percent(present.peak)}, not {percent(request.forecast)} as forecast"
                text = f"the busiest link is at {figures}; without the change it would be at {percent(undone.peak)}"
                return self._request(snapshot, undone, VETO, text)
        return None

    def _request(
        self, snapshot: Snapshot, plan: RoutingState, reason: str, text: str, *, is_one_of_many: bool = False
    ) -> Step:
        return self._request_together(snapshot, [(plan, text)], reason, is_one_of_many=is_one_of_many)

    def _request_together(
        self, snapshot: Snapshot, plans: Sequence[tuple[RoutingState, str]], reason: str, *, is_one_of_many: bool
    ) -> Step:
        """Request the steps of these plans that can be taken at once, and keep the rest of the first plan for later."""
        first_plan, _ = plans[0]
        is_one_of_many |= _has_busier_dead_end(snapshot, first_plan)
        batch = Batch(snapshot, independent_steps(snapshot, plans), reason, is_one_of_many=is_one_of_many)
        self._plan = tuple(move for move in first_plan.moves if move not in batch.requests)
        self._requested = batch
        self._fruitless = None
        return self._pending_step(snapshot, batch)

    def _pending_step(self, snapshot: Snapshot, batch: Batch) -> Step:
        """The batch's first waiting request. The others go into `more_requests`."""
        request, *more = batch.waiting.values()
        self.more_requests = tuple(more)
        change = f"cost {request.cost} on {snapshot.name(LinkId(request.router, request.address))}"
        if more:
            change += f", and for {len(more)} more elsewhere"
        return request, Note("planning", f"asking for {change}: {request.text}")

    def _why_stuck(self, snapshot: Snapshot, model: TrafficModel, verdict: str) -> Note:
        is_sure = not self._average.error or self._average.seconds >= _AVERAGING_BEFORE_VERDICT
        refusals = self._fallbacks.refusals.values()
        return why_stuck(snapshot, model, verdict, self._parameters.act_above, refusals, is_sure=is_sure)


def _led_by_others(snapshot: Snapshot) -> list[LinkId]:
    """The links of the areas that have another planner."""
    if not isinstance(snapshot, Whole):
        return []
    led = led_areas(snapshot)
    return [link for link, area in snapshot.domain.area_of.items() if area not in led]


def _operator_asked_to_retry(snapshot: Snapshot) -> bool:
    return any(news.reason == RETRY for report in snapshot.reports.values() for news in report.news)


def _has_same_choices(earlier: Observation, later: Observation) -> bool:
    """Whether a search would have the same costs, limits and capacities to work with."""
    return (
        np.array_equal(earlier.costs, later.costs)
        and np.array_equal(earlier.lowest, later.lowest)
        and np.array_equal(earlier.highest, later.highest)
        and np.array_equal(earlier.closed, later.closed)
        and np.array_equal(earlier.capacity, later.capacity)
    )


def _has_busier_dead_end(snapshot: Snapshot, plan: RoutingState) -> bool:
    """Whether the busiest link after the plan is one that the model leaves out, so that its peak is not the area's."""
    modelled = set(plan.model.layout.links)
    return any(item.recent > plan.peak * item.capacity for link, item in snapshot.links.items() if link not in modelled)
