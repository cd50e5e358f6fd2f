"""The area's planner: when to think, what to ask for, and when to go back."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Ints
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, RETRY, SETTLED_SECONDS, Request, lifetime
from trimtab.strategies.base import CONGESTION, RELEASE, VETO, Note, Snapshot
from trimtab.strategies.detours import avoided_because, degraded_links
from trimtab.strategies.path_rules import path_objection, plan_objection
from trimtab.strategies.predictive.averaging import LoadAverage
from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.forecast import Model, Move, State
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.strategies.predictive.picture import Layout, Picture, layout_key, take_picture
from trimtab.strategies.predictive.release import ReleaseTimer, way_home
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.unrest import Unrest
from trimtab.strategies.predictive.watch import Alarm
from trimtab.units import format_rate, percent

_SAME_TRAFFIC = 0.03
_SAME_LOADS = 0.04
_PICTURES_KEPT = 12
_UNREST_PRICE = 0.7  # how much of the traffic's own movement a change must gain
_UNANSWERED_FOR = 300.0
_NOISE_PRICE = 1.5  # standard errors of the loads that a plan must gain
_BETTER_KNOWN = 0.75  # of the standard error at the last search, before it is worth another
_RAGGED_SHARE = 0.25  # of the time that they have been averaged, between two searches
_MUCH = 0.2  # of a hot link's load
_RULES = ("exit", "tie", "asymmetric", "other-end")
_SURE_SECONDS = 20.0  # of ragged load, before more capacity is advised

Step = tuple[Request | None, Note | None]


class _Asked(NamedTuple):
    request: Request
    until: float
    before: Picture
    move: Move
    is_open: bool = True


class Planner:
    def __init__(self, parameters: Tuning) -> None:
        self._parameters = parameters
        self._layout: Layout | None = None
        self._timer = ReleaseTimer(parameters)
        self._unrest = Unrest()
        self._refusals: dict[tuple[Move, ...], Note] = {}  # in the last search, best move first
        self._silent_until: dict[LinkId, float] = {}
        self._forget()

    def _forget(self) -> None:
        self._pictures: list[Picture] = []  # one for each routing seen under today's traffic
        self._plan: tuple[Move, ...] = ()
        self._average = LoadAverage()
        self._considered_error = self._considered_at = 0.0
        self._asked: _Asked | None = None
        self._considered: tuple[Picture, bool, Note | None] | None = None

    def step(self, snapshot: Snapshot, alarm: Alarm) -> Step:
        area, asked = snapshot.area, self._asked
        if len(area.routers) + len(area.exits) > MOST_NODES:
            return None, Note("too-large", f"the area is too large to plan for: over {MOST_NODES} routers and exits")
        if self._layout is None or self._layout.key != layout_key(area):
            self._layout, asked = Layout(area), None
            self._forget()
        if any(news.reason == RETRY for report in snapshot.reports.values() for news in report.news):
            self._pictures, self._silent_until = [], {}
        if asked and asked.request.digest != area.digest:
            # If the routing comes back to what it was, the change has been taken back, and is not to be asked again.
            asked = self._asked = asked._replace(is_open=False)
        if asked and asked.is_open:
            link = LinkId(asked.request.router, asked.request.address)
            # While it waits for the operator, it is thought over again and again rather than given up.
            awaited = link.router in snapshot.reports and snapshot.reports[link.router].awaits_approval
            if snapshot.now < asked.until and (alarm.hot or not awaited):
                return asked.request, self._asking(snapshot, asked.request)
            self._asked, self._plan, self._considered = None, (), None
            # An owner that is restarting or paused has not refused.
            is_able = link in snapshot.links and not snapshot.links[link].barred
            if snapshot.own.mode != DRY_RUN and not awaited and is_able:
                self._silent_until[link] = snapshot.now + _UNANSWERED_FOR
        if not (alarm.congested or alarm.changed or self._asked) or not area.costs:
            return None, None
        if any(snapshot.measured_for(router) < SETTLED_SECONDS for router in snapshot.reports):
            return None, Note("planning", "waiting for loads measured under the present routing")
        is_on_trial = any(report.on_trial for report in snapshot.reports.values())
        if is_on_trial:
            self._average.restart()  # these seconds hold the backlog of downloads that were held up
        interval = snapshot.own.interval
        picture = self._average.add(take_picture(self._layout, snapshot), snapshot.now, alarm.deviation, interval)
        self._remember(picture)
        self._unrest.watch(picture, snapshot.now)
        if is_on_trial:
            return None, Note("planning", "waiting for the outcome of the last change")
        if self._average.error and picture.utilization.max() <= self._parameters.act_above:
            alarm = alarm._replace(congested=False)
        return self._think(snapshot, self._layout, picture, alarm)

    def _remember(self, picture: Picture) -> None:
        alike = (past for past in self._pictures if drift_between(past, picture) < _SAME_TRAFFIC)
        others = [past for past in alike if not past.is_routed_like(picture)]
        if self._pictures and self._was_interrupted(self._pictures[-1], picture):
            # The costs that were in force did not fail, so they and the way to them may be tried again.
            others = [past for past in others if past.utilization.max() > picture.utilization.max() * (1 + _SAME_LOADS)]
        self._pictures = [*others[-_PICTURES_KEPT:], picture]

    def _was_interrupted(self, last: Picture, picture: Picture) -> bool:
        """Has a cost gone back unasked, as on a restart or `restore`? One that failed is locked by its owner."""
        asked = self._asked.move if self._asked else None
        differing = np.flatnonzero(last.costs != picture.costs).tolist()
        ends = (asked.link, -1 if picture.partner is None else picture.partner[asked.link]) if asked else ()
        is_as_asked = asked is not None and picture.costs[asked.link] == asked.cost
        moved = [n for n in differing if not (is_as_asked and n in ends)]
        return bool(moved) and all(picture.lowest[n] < picture.highest[n] or not picture.steerable[n] for n in moved)

    def _think(self, snapshot: Snapshot, layout: Layout, picture: Picture, alarm: Alarm) -> Step:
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
            if was_congested == alarm.congested and not is_provisional and self._can_wait(then, picture, now):
                return None, note
        self._considered_error, self._considered_at = self._average.error, now
        with closing(Model(layout, picture, self._pictures[:-1])) as model:
            if asked and (undo := self._regret(model, asked)):
                figures = f"{percent(model.present.peak)}, not {percent(asked.request.forecast)} as forecast"
                text = f"the busiest link is at {figures}; without the change it would be at {percent(undo.peak)}"
                return self._ask(snapshot, undo, VETO, text)
            busy = np.array([link in self._silent_until for link in layout.links] + [False] * len(layout.exit_costs))
            comparable = (past for past in self._pictures if past.has_capacities_like(picture))
            tried = {past.costs.tobytes() for past in comparable} - {picture.baseline.tobytes()}
            price = max(self._parameters.min_gain, _UNREST_PRICE * self._unrest.share)
            gate = _Gate(snapshot, model)
            self._refusals = gate.refusals
            search = Search(model, replace(self._parameters, min_gain=price), tried, busy, gate)
            search.least_gain = 0.0 if self._plan else self._noise_margin
            return self._choose(snapshot, model, alarm, search)

    def _can_wait(self, then: Picture, picture: Picture, now: float) -> bool:
        """Whether the last search still stands. Ragged loads always differ, so they are searched only so often."""
        if not _has_same_choices(then, picture):
            return False
        if now - self._considered_at < _RAGGED_SHARE * min(self._average.seconds, 4 * _SURE_SECONDS):
            return True
        difference = np.abs(then.utilization - picture.utilization)
        return bool((difference <= _SAME_LOADS * np.maximum(then.utilization, 1) + self._average.error).all())

    @property
    def _noise_margin(self) -> float:
        """By how much the busiest link may look busier than it is, for having been picked at its worst."""
        return _NOISE_PRICE * self._average.error

    def _choose(self, snapshot: Snapshot, model: Model, alarm: Alarm, search: Search) -> Step:
        now, picture, present, parameters = snapshot.now, model.picture, model.present, search.parameters
        note, unrest = None, self._unrest.share + self._average.error
        # A plan once begun is carried on below the line too, to reach its aim.
        if alarm.congested or (self._plan and present.peak > parameters.aim_below):
            self._timer.needed(now, for_fade=any(item.is_degraded for item in snapshot.links.values()))
            best = search.relieve(self._plan)
            to_beat = min(present.peak / (1 + parameters.min_gain) - self._noise_margin, best.peak if best else np.inf)
            limit = max(present.peak, parameters.act_above) * (1 + parameters.risk)
            if alarm.changed and model.baseline.peak < to_beat and (home := way_home(model, search, limit)):
                figures = f"{percent(model.baseline.peak)} against {percent(present.peak)}"
                return self._ask(snapshot, home, RELEASE, f"the operator's costs would now be better: {figures}")
            if best:
                return self._ask(snapshot, best, CONGESTION, self._explain(snapshot, best))
            note = self._stuck(snapshot, model, "no safe cost change helps") if alarm.congested else None
        elif alarm.changed and not alarm.hot and (home := self._timer.review(model, search, now, unrest)):
            text = f"no longer needed: without it the busiest link is forecast at {percent(home.peak)}"
            return self._ask(snapshot, home, RELEASE, text)
        elif alarm.hot:
            self._timer.interrupt()
        self._plan, self._considered = (), (picture, alarm.congested, note)
        return None, note

    def _regret(self, model: Model, asked: _Asked) -> State | None:
        """The state before our last change if, knowing what we now know, it was clearly better."""
        link, present = asked.move.link, model.present
        if asked.request.reason != CONGESTION or present.costs[link] != asked.move.cost:
            return None
        if present.peak <= max(self._parameters.act_above, asked.request.forecast * (1 + _SAME_LOADS / 2)):
            return None
        before = present.after(Move(link, int(asked.before.costs[link])))
        return before if before.peak * (1 + self._parameters.min_gain) + self._noise_margin < present.peak else None

    def _ask(self, snapshot: Snapshot, goal: State, reason: str, text: str) -> Step:
        model, (move, *rest) = goal.model, goal.moves
        link = model.layout.links[move.link]
        forecast = model.present.after(move).peak if rest else goal.peak
        request = Request(*link, move.cost, snapshot.area.digest, reason, text, round(forecast, 4))
        # Long enough for the owner's hold-down to pass, and for a few reports to be lost.
        patience = 15 + 2 * lifetime(max(report.interval for report in snapshot.reports.values()))
        self._asked = _Asked(request, snapshot.now + patience, model.picture, move)
        self._plan, self._considered = tuple(rest), None
        return request, self._asking(snapshot, request)

    def _asking(self, snapshot: Snapshot, request: Request) -> Note:
        link = snapshot.name(LinkId(request.router, request.address))
        return Note("planning", f"asking for cost {request.cost} on {link}: {request.text}")

    def _explain(self, snapshot: Snapshot, goal: State) -> str:
        present = goal.model.present
        eased = int(np.where(goal.utilization < present.utilization - 0.005, present.utilization, -1).argmax())
        steps = f"these {len(goal.moves)} changes" if len(goal.moves) > 1 else "this change"
        text = f"{snapshot.name(goal.model.layout.links[eased])} is at {percent(present.utilization[eased])}; "
        text += f"after {steps} it is forecast at {percent(goal.utilization[eased])}"
        return f"{text}, the busiest link at {percent(goal.peak)}"

    def _stuck(self, snapshot: Snapshot, model: Model, verdict: str) -> Note:
        """Capacity is advised only if nothing else is in the way."""
        if snapshot.avoided:
            link, avoidance = next(iter(snapshot.avoided.items()))
            return Note("avoided", f"{verdict}: {avoided_because(snapshot, link, avoidance)}")
        if degraded := degraded_links(snapshot):
            return Note("degraded", f"{verdict} while {degraded}")
        if self._average.error and self._average.seconds < _SURE_SECONDS:
            return Note("waiting", "the load is ragged; measuring for longer to see what would help")
        paused = [link for link, item in snapshot.links.items() if item.lowest == item.highest and not item.barred]
        if paused:
            return Note("locked", f"{verdict} while the guard keeps {snapshot.name(paused[0])} from changing")
        picture, utilization, line = model.picture, model.picture.utilization, self._parameters.act_above
        worst = [n for n in np.argsort(-utilization)[:4] if utilization[n] > line] or [int(utilization.argmax())]
        for link in worst:
            if note := _other_cause(snapshot, model, int(link), verdict):
                return note
        if refusal := next((note for note in self._refusals.values() if note.code in _RULES), None):
            return Note(refusal.code, f"{verdict}; one that might was refused, since {refusal.text}")
        needs = ", ".join(
            f"{snapshot.name(model.layout.links[n])} ({percent(utilization[n])}; "
            f"{format_rate(utilization[n] * picture.capacity[n] / line)} would do)"
            for n in worst
        )
        text = f"{verdict}; more capacity is needed on {needs}"
        if unknown := int((~np.isfinite(picture.capacity[: len(model.layout.links)])).sum()):
            text += f"; {unknown} links with unknown load or capacity were ruled out as detours"
        locked = (picture.lowest == picture.highest)[: len(model.layout.links)]
        if count := int((locked & picture.reporting[model.layout.owner[: len(locked)]]).sum()):
            text += f"; {count} links may not be changed just now"
        return Note("needs-capacity", text)


def _other_cause(snapshot: Snapshot, model: Model, link: int, verdict: str) -> Note | None:
    """Why the model is no ground for advice on this link."""
    picture, name = model.picture, snapshot.name(model.layout.links[link])
    if model.unexplained[link] > _MUCH * picture.load[link]:
        share = percent(model.unexplained[link] / picture.load[link])
        return Note(
            "unexplained", f"{share} of the load on {name} cannot be traced to any source, so no forecast holds"
        )
    if picture.fixed is not None and picture.fixed[link] > _MUCH * picture.load[link]:
        share = percent(picture.fixed[link] / picture.load[link])
        return Note(
            "ipv6", f"{verdict}: {share} of the load on {name} is IPv6, which is not moved; see 'trimtab check'"
        )
    return None


class _Gate:
    """Asks beforehand what the links' owners would say to a plan's steps, and keeps the `refusals`."""

    def __init__(self, snapshot: Snapshot, model: Model) -> None:
        self.refusals: dict[tuple[Move, ...], Note] = {}
        self._snapshot, self._links = snapshot, model.layout.links
        self._has_closed = bool(model.picture.closed[: len(self._links)].any())
        self._has_rules = bool(snapshot.symmetry or snapshot.area.default_exits or snapshot.area.outer_exits)

    def __call__(self, moves: tuple[Move, ...]) -> bool:
        if moves not in self.refusals and (note := self._objection(moves)):
            self.refusals[moves] = note
        return moves not in self.refusals

    def _objection(self, moves: tuple[Move, ...]) -> Note | None:
        costs = {self._links[move.link]: move.cost for move in moves}
        if not costs.keys() <= self._snapshot.links.keys():
            return None
        if len(moves) > 1:
            return plan_objection(self._snapshot, costs) if self._has_rules else None
        return path_objection(self._snapshot, *costs.popitem()) if self._has_rules or self._has_closed else None


def _has_same_choices(then: Picture, now: Picture) -> bool:
    same: tuple[tuple[Ints | Bools, Ints | Bools], ...] = (
        (then.costs, now.costs),
        (then.lowest, now.lowest),
        (then.highest, now.highest),
        (then.closed, now.closed),
    )
    return all(np.array_equal(*pair) for pair in same) and np.array_equal(then.capacity, now.capacity)
