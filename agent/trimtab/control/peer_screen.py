"""Decides how far each peer's report is believed, so that no one peer can stall the area."""

import math
from collections.abc import Mapping

from trimtab.control.change.limits import Limits
from trimtab.control.change.machine import longest_change
from trimtab.control.topology_log import TopologyLog
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.reroute import reroute_by_cost
from trimtab.peers.interest import stands_for
from trimtab.peers.report import SETTLED_SECONDS, Report, Request, Restrictions
from trimtab.strategies.base import Snapshot
from trimtab.units import format_seconds

_SLOWEST_POLL = 20.0  # seconds; old SNMP agents refresh their counters every 15
_SLOWER_THAN_US = 4.0  # where our own poll is slow, a peer's may be this many times as long
_LAG_SECONDS = 15.0  # well beyond flooding with a retransmission
_LATE_REPORTS = 2  # periods by which the report that ends a trial may be late


class PeerScreen:
    """Filters one area's reports. `doubts` says, by router id, why one is left out or not wholly believed."""

    def __init__(self) -> None:
        self.doubts: dict[str, str] = {}
        self._may_lag_until: dict[str, float] = {}
        self._busy_since: dict[str, tuple[object, float]] = {}
        self._restrictions: dict[str, tuple[float, Restrictions]] = {}  # by peer, with when they were last heard
        self._seconds_to_move = 0.0  # of the slowest router that we hear

    def snapshot(
        self,
        now: float,
        area: Area,
        own: Report,
        heard: Mapping[str, Report],
        log: TopologyLog,
        limits: Limits,
        is_partial: bool,
    ) -> Snapshot:
        """With the reports that can be believed, and the restrictions of silent peers. Call once a poll."""
        peers = self._screen(now, area, own, {r: one for r, one in heard.items() if not one.is_guest}, log, limits)
        guests = {r: _up_to_date(one, own, area, log) for r, one in heard.items() if one.is_guest}
        digests = frozenset(log.digests_alike_at(own.router))
        return Snapshot(now, area, own, peers, digests, is_partial, self._absent(peers, area, now), guests)

    def _screen(
        self, now: float, area: Area, own: Report, heard: Mapping[str, Report], log: TopologyLog, limits: Limits
    ) -> dict[str, Report]:
        """The reports to act on, by router id, with whatever cannot be believed taken out."""
        self.doubts = {}
        # These timers are rebuilt at each poll, so that one stops as soon as its condition ends.
        lagging, self._may_lag_until = self._may_lag_until, {}
        busy, self._busy_since = self._busy_since, {}
        slowest = max(_SLOWEST_POLL, _SLOWER_THAN_US * own.interval)
        self._seconds_to_move = max(
            (one.restrictions.spf_delay.longest for one in (own, *heard.values()) if one.restrictions.spf_delay),
            default=0.0,
        )
        believed = {}
        for router, report in heard.items():
            self._restrictions[router] = (now, report.restrictions)
            if report.interval > slowest:
                self.doubts[router] = f"it polls only every {format_seconds(report.interval)}, so its links are unknown"
                continue
            if report.digest != area.digest and not report.splits and report.digest in log.digests_alike_at(router):
                report = report._replace(digest=area.digest)
            if report.digest != area.digest or report.measured_for < SETTLED_SECONDS:
                # Rare reports may each come just after a change, so a peer that is asked more often gets its full time.
                allowed = _LAG_SECONDS + stands_for(report.every, max(report.interval, own.interval))
                self._may_lag_until[router] = min(lagging.get(router, math.inf), now + allowed)
                if self._has_lagged(report, own, now):
                    continue
            if report.turn.on_trial or report.turn.claim:
                report = self._unless_stuck(report, area, busy, now, limits)
            believed[router] = _up_to_date(report, own, area, log)
        return believed

    def _absent(self, believed: Mapping[str, Report], area: Area, now: float) -> dict[str, Restrictions]:
        """What is left of the restrictions of peers that are no longer heard. A router's filters outlive its agent."""
        self._restrictions = {router: held for router, held in self._restrictions.items() if router in area.lsas}
        return {
            router: last.after(now - at) for router, (at, last) in self._restrictions.items() if router not in believed
        }

    def _has_lagged(self, report: Report, own: Report, now: float) -> bool:
        """Whether the peer has been unsettled for too long while we are settled. If so, the doubt is recorded."""
        if own.measured_for < SETTLED_SECONDS or now < self._may_lag_until[report.router]:
            return False
        why = "its paths keep changing" if report.digest == own.digest else "it sees another topology than this router"
        self.doubts[report.router] = f"{why}, so its links are unknown"
        return True

    def _unless_stuck(
        self, report: Report, area: Area, busy: Mapping[str, tuple[object, float]], now: float, limits: Limits
    ) -> Report:
        """The report, without a trial or claim that has outlasted any real one. A new cost restarts the timer."""
        costs = [area.costs.get(LinkId(report.router, item.address)) for item in report.links]
        activity = (report.turn.on_trial, costs)
        earlier, since = busy.get(report.router, (activity, now))
        if earlier != activity:
            since = now
        self._busy_since[report.router] = (activity, since)
        if now - since < longest_change(limits, report.interval, self._seconds_to_move) + _LATE_REPORTS * report.every:
            return report
        what = "trial" if report.turn.on_trial else "claim to make a change"
        self.doubts[report.router] = f"its {what} has outlasted its deadline, and is no longer waited for"
        return report._replace(turn=report.turn._replace(on_trial=False, claim=0.0))


def _up_to_date(report: Report, own: Report, area: Area, log: TopologyLog) -> Report:
    if not report.planning.request:
        return report
    requests = (report.planning.request, *report.planning.more_requests)
    first, *more = (_brought_up_to_date(request, own, area, log) for request in requests)
    return report._replace(planning=report.planning._replace(request=first, more_requests=tuple(more)))


def _brought_up_to_date(request: Request, own: Report, area: Area, log: TopologyLog) -> Request:
    """A request stays valid through changes of topology that touch none of its paths."""
    link = LinkId(request.router, request.address)
    if request.router != own.router:
        return request
    if request.digest == area.digest or area.costs.get(link, request.cost) == request.cost or not request.cost:
        return request
    links = reroute_by_cost(area, link, request.cost).links | {link}
    return request._replace(digest=area.digest) if log.is_alike_since(request.digest, links) else request
