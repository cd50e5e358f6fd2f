"""One agent plans for the area; the rest report and obey. This much runs without numpy."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar

from trimtab.ospf.dead_ends import foldable_nodes
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import to_int
from trimtab.peers.report import DRY_RUN, LIVE, Report, Request
from trimtab.strategies.base import AREA, REASONS, RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.predictive.detector import CongestionDetector
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.units import format_seconds

if TYPE_CHECKING:
    from trimtab.strategies.predictive.planner import Planner

_NO_PLANNER = Note("no-planner", "no agent in this area can plan: one needs numpy, and must not be paused")
_WAITING = Note("waiting", "it may be only a burst; waiting to see whether it lasts")


def elect(snapshot: Snapshot) -> Report | None:
    """The capable agent with the lowest router id. A dry run plans only where nobody else can."""
    capable = [
        report
        for report in snapshot.reports.values()
        if report.can_plan and report.strategy == snapshot.own.strategy and report.mode in (LIVE, DRY_RUN)
    ]
    return min(capable, key=lambda report: (report.mode != LIVE, to_int(report.router)), default=None)


class Predictive(Strategy):
    Parameters: ClassVar[type] = Tuning
    has_planner = True

    def __init__(self, parameters: Tuning) -> None:
        self.can_plan = parameters.plan and find_spec("numpy") is not None
        self._parameters = parameters
        self._detector = CongestionDetector(parameters.act_above)
        self._planner: Planner | None = None
        self._led_at: float | None = None

    def decide(self, snapshot: Snapshot) -> Decision:
        own, leader = snapshot.own, elect(snapshot)
        hot = [i.address for i in own.links if i.capacity and i.recent > self._parameters.act_above * i.capacity]
        if self._led_at is None or (leader and (leader.mode == LIVE or own.mode != LIVE)):
            self._led_at = snapshot.now
        elif own.mode == LIVE:
            return self._orphaned(snapshot, snapshot.now - self._led_at, hot)
        if leader is None:
            return Decision(notes=dict.fromkeys(hot, _NO_PLANNER))
        holds = [item.address for item in own.links] if self._is_planned(snapshot) else []
        if leader is not own:
            self._planner = None
            planner = snapshot.router_name(leader.router)
            note = Note("following", f"the planner, {planner}, says: {leader.remark or 'nothing to do yet'}")
            return Decision(
                _obey(snapshot, (leader.request, *leader.more_requests)), dict.fromkeys(hot, note), holds=holds
            )
        request, remark = self._plan(snapshot)
        notes = dict.fromkeys(hot, remark or _WAITING)
        if remark:
            notes[AREA] = remark
        more, advice = (self._planner.more_requests, self._planner.advice) if self._planner else ((), ())
        return Decision(
            _obey(snapshot, (request, *more)), notes, request, holds=holds, more_requests=more, advice=advice
        )

    def _is_planned(self, snapshot: Snapshot) -> bool:
        area = snapshot.area
        return len(area.graph) <= MOST_NODES or len({*area.routers, *area.exits} - foldable_nodes(area)) <= MOST_NODES

    def _plan(self, snapshot: Snapshot) -> tuple[Request | None, Note | None]:
        alarm = self._detector.look(snapshot)
        if self._planner is None:
            if snapshot.is_partial or not (alarm.congested or alarm.changed):
                return None, _WAITING if alarm.hot else None
            self._planner = self._new_planner()
        request, remark = self._planner.step(snapshot, alarm)
        return request, remark or (_WAITING if alarm.hot else None)

    def _new_planner(self) -> "Planner":
        # Until there is something to plan, even the planner spares itself numpy's memory.
        from trimtab.strategies.predictive.planner import Planner

        return Planner(self._parameters)

    def _orphaned(self, snapshot: Snapshot, alone_for: float, hot: list[str]) -> Decision:
        """With nobody to judge them, changed costs go back to static OSPF."""
        self._planner = None
        text = f"the area has had no planner for {format_seconds(alone_for)}"
        proposals = [
            Proposal(item.address, item.baseline, RELEASE, text)
            for item in snapshot.own.links
            if alone_for >= self._parameters.orphan_after
            and snapshot.area.costs[LinkId(snapshot.own.router, item.address)] != item.baseline
        ]
        return Decision(proposals, dict.fromkeys(hot, _NO_PLANNER), holds=[item.address for item in snapshot.own.links])


def _obey(snapshot: Snapshot, requests: Iterable[Request | None]) -> list[Proposal]:
    proposals = []
    for request in filter(None, requests):
        if (request.router, request.digest) == (
            snapshot.own.router,
            snapshot.area.digest,
        ) and request.reason in REASONS:
            # An agent that does not hear the whole area cannot see its busiest link.
            is_local = request.path_forecast is not None and (request.is_one_of_many or snapshot.is_partial)
            forecast = request.path_forecast if is_local else request.forecast
            proposals.append(
                Proposal(request.address, request.cost, request.reason, request.text, forecast, True, is_local)
            )
    return proposals
