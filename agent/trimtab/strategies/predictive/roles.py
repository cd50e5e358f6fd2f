"""One agent plans for the area; the rest report and obey. This much runs without numpy."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, LIVE, Report, Request
from trimtab.strategies.base import AREA, REASONS, RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.predictive.parameters import MOST_NODES, Tuning
from trimtab.strategies.predictive.watch import Watch
from trimtab.units import format_seconds

if TYPE_CHECKING:
    from trimtab.strategies.predictive.planner import Planner

_NO_PLANNER = Note("no-planner", "no agent in this area can plan: one needs numpy, and must not be paused")
_WAITING = Note("waiting", "it may be only a burst; waiting to see whether it lasts")


def elect(snapshot: Snapshot) -> Report | None:
    """The capable agent with the lowest router id. A dry run plans only where nobody else can."""
    rehearsing = None
    own = snapshot.own
    for router in snapshot.area.routers:
        report = own if router == own.router else snapshot.peers.get(router)
        if report and report.can_plan and report.strategy == own.strategy:
            if report.mode == LIVE:
                return report
            if report.mode == DRY_RUN:
                rehearsing = rehearsing or report
    return rehearsing


class Predictive(Strategy):
    Parameters: ClassVar[type] = Tuning

    def __init__(self, parameters: Tuning) -> None:
        self.can_plan = parameters.plan and find_spec("numpy") is not None
        self._parameters = parameters
        self._watch = Watch(parameters.act_above)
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
        is_planned = len(snapshot.area.routers) + len(snapshot.area.exits) <= MOST_NODES
        holds = [item.address for item in own.links if is_planned]
        if leader is not own:
            self._planner = None
            note = Note("following", f"the planner, {leader.router}, says: {leader.remark or 'nothing to do yet'}")
            return Decision(_obey(snapshot, leader.request), dict.fromkeys(hot, note), holds=holds)
        request, remark = self._plan(snapshot)
        notes = dict.fromkeys(hot, remark or _WAITING)
        if remark:
            notes[AREA] = remark
        return Decision(_obey(snapshot, request), notes, request, holds=holds)

    def _plan(self, snapshot: Snapshot) -> tuple[Request | None, Note | None]:
        alarm = self._watch.look(snapshot)
        if self._planner is None:
            if not alarm.congested and not alarm.changed:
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


def _obey(snapshot: Snapshot, request: Request | None) -> list[Proposal]:
    if not request or (request.router, request.digest) != (snapshot.own.router, snapshot.area.digest):
        return []
    if request.reason not in REASONS:
        return []
    return [Proposal(request.address, request.cost, request.reason, request.text, request.forecast, has_turn=True)]
