"""One agent plans for the area, and the rest carry out its requests. This module needs no numpy."""

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar

from trimtab.ospf.dead_ends import foldable_nodes, modelled_nodes
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import to_int
from trimtab.peers.report import DRY_RUN, LIVE, Report, Request
from trimtab.strategies.base import AREA, REASONS, RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.faults import leaving_silent_links
from trimtab.strategies.predictive.backlog import Backlog
from trimtab.strategies.predictive.detector import CongestionDetector, has_busy_link
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.strategies.whole import Whole
from trimtab.units import format_seconds

if TYPE_CHECKING:
    from trimtab.strategies.predictive.planner import Planner

_NO_PLANNER = Note("no-planner", "no agent in this area can plan: one needs numpy, and must not be paused")
_WAITING = Note("waiting", "it may be only a burst; waiting to see whether it lasts")
_LAZY_PARTS_OF_NUMPY = ("numpy.ma", "numpy.random")  # every plan uses them, and numpy loads them only on first use


def elect(snapshot: Snapshot) -> Report | None:
    """The planner's report: the capable agent with the lowest router id. A dry run plans only if no live agent can."""
    capable = [
        report
        for report in (snapshot.own, *snapshot.others)
        if report.abilities.can_plan and report.strategy == snapshot.own.strategy and report.mode in (LIVE, DRY_RUN)
    ]
    return min(capable, key=lambda report: (report.mode != LIVE, to_int(report.router)), default=None)


def can_plan_on(whole: Snapshot | None) -> bool:
    return whole is not None and modelled_nodes(whole.area) <= MOST_NODES


def led_areas(whole: Whole) -> list[str]:
    """Those for which this agent is the planner. Its own come first."""
    led = [key for key, part in whole.parts.items() if elect(part) is part.own]
    return sorted(led, key=lambda key: whole.parts[key].own.is_guest)


class Predictive(Strategy):
    """The `predictive` strategy. At each poll this agent is the area's planner, follows it, or has none."""

    Parameters: ClassVar[type] = Tuning
    has_planner = True
    plans_across = True
    _planner_module = "trimtab.strategies.predictive.planner"

    def __init__(self, parameters: Tuning) -> None:
        self.can_plan = parameters.plan and find_spec("numpy") is not None
        self._parameters = parameters
        self._detector = CongestionDetector(parameters.act_above)
        self._backlog = Backlog()
        self._planner: Planner | None = None
        self._planner_seen_at: float | None = None
        self._has_imported_planner = False

    def decide(self, snapshot: Snapshot) -> Decision:
        decision = self._in_role(snapshot)
        if snapshot.silent and (escapes := leaving_silent_links(snapshot)):
            return decision._replace(proposals=[*escapes, *decision.proposals])
        return decision

    def _in_role(self, snapshot: Snapshot) -> Decision:
        own = snapshot.own
        leader = elect(snapshot)
        line = self._parameters.act_above
        hot = [item.address for item in own.links if item.capacity and item.recent > line * item.capacity]
        # A planner in a dry run does not look after a live agent's costs.
        is_led = leader is not None and (leader.mode == LIVE or own.mode != LIVE)
        if is_led or self._planner_seen_at is None:
            self._planner_seen_at = snapshot.now
        elif own.mode == LIVE:
            return self._without_planner(snapshot, snapshot.now - self._planner_seen_at, hot)
        if leader is None:
            return Decision(notes=dict.fromkeys(hot, _NO_PLANNER))
        holds = []
        if self._is_small_enough(snapshot):
            holds = [item.address for item in own.links]
        planned = self._planned(snapshot) if leader is own else None
        if planned is None:
            return self._as_follower(snapshot, leader, hot, holds)
        decision = self._as_planner(planned, hot, holds)
        return decision._replace(proposals=_own_proposals(snapshot, (decision.request, *decision.more_requests)))

    def _planned(self, snapshot: Snapshot) -> Snapshot | None:
        """What the area's planner plans on. None on a border router, if it plans for the whole in another area."""
        whole = snapshot.whole
        if not self.plans_across or not isinstance(whole, Whole) or not can_plan_on(whole):
            return snapshot
        return whole if led_areas(whole)[0] == snapshot.area.id else None

    def _is_small_enough(self, snapshot: Snapshot) -> bool:
        """Whether the planner takes on an area of this size."""
        area = snapshot.area
        return len(area.graph) <= MOST_NODES or modelled_nodes(area, foldable_nodes(area)) <= MOST_NODES

    def _as_follower(self, snapshot: Snapshot, leader: Report, hot: list[str], holds: list[str]) -> Decision:
        self._planner = None
        planner = snapshot.router_name(leader.router)
        note = Note("following", f"the planner, {planner}, says: {leader.planning.remark or 'nothing to do yet'}")
        proposals = _own_proposals(snapshot, (leader.planning.request, *leader.planning.more_requests))
        return Decision(proposals, dict.fromkeys(hot, note), holds=holds)

    def _as_planner(self, snapshot: Snapshot, hot: list[str], holds: list[str]) -> Decision:
        self._import_planner_if_busy(snapshot)
        alarm = self._detector.look(snapshot)
        alarm = alarm._replace(is_catching_up=self._backlog.is_draining(snapshot, alarm))
        if (
            self._planner is None
            and not snapshot.is_partial
            and (alarm.congested or alarm.changed or alarm.faulty_links)
        ):
            self._planner = self._new_planner()
        request = remark = None
        if self._planner:
            request, remark = self._planner.step(snapshot, alarm)
        if remark is None and alarm.hot:
            remark = _WAITING
        notes = dict.fromkeys(hot, remark or _WAITING)
        if remark:
            notes[AREA] = remark
        if self._planner is None:
            return Decision([], notes, holds=holds)
        more, advice = self._planner.more_requests, self._planner.advice
        return Decision([], notes, request, holds=holds, more_requests=more, advice=advice)

    def _import_planner_if_busy(self, snapshot: Snapshot) -> None:
        """The imports take seconds on a small or busy router, so they must not wait until users need a plan.

        They wait for a busy link, so that the agents of an idle area stay small.
        """
        if self._has_imported_planner or not has_busy_link(snapshot, self._parameters.act_above):
            return
        for name in (self._planner_module, *_LAZY_PARTS_OF_NUMPY):
            import_module(name)
        self._has_imported_planner = True

    def _new_planner(self) -> "Planner":
        from trimtab.strategies.predictive.planner import Planner

        return Planner(self._parameters)

    def _without_planner(self, snapshot: Snapshot, seconds: float, hot: list[str]) -> Decision:
        """Hold the changed costs for `orphan_after`, and then release them. `seconds` is the time without a planner."""
        self._planner = None
        own = snapshot.own
        proposals = []
        if seconds >= self._parameters.orphan_after:
            text = f"the area has had no planner for {format_seconds(seconds)}"
            for item in own.links:
                link = LinkId(own.router, item.address)
                if snapshot.area.costs[link] != item.baseline and link not in snapshot.faulty:
                    proposals.append(Proposal(item.address, item.baseline, RELEASE, text))
        return Decision(proposals, dict.fromkeys(hot, _NO_PLANNER), holds=[item.address for item in own.links])


def _own_proposals(snapshot: Snapshot, requests: Iterable[Request | None]) -> list[Proposal]:
    """The requests that are for this router and were planned on the present topology."""
    proposals = []
    for request in filter(None, requests):
        is_for_us = request.router == snapshot.own.router and request.digest == snapshot.area.digest
        if not is_for_us or request.reason not in REASONS:
            continue
        # An agent that does not hear the whole area cannot see its busiest link.
        is_local = request.path_forecast is not None and (request.is_one_of_many or snapshot.is_partial)
        forecast = request.path_forecast if is_local else request.forecast
        asked = request.address, request.cost, request.reason, request.text, forecast
        proposals.append(Proposal(*asked, has_turn=True, is_local=is_local, is_across=request.is_across))
    return proposals
