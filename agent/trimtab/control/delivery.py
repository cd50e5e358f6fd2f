"""What the paths that a change moved carry, and what the area delivers, before the change and since."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from trimtab.averages import fmean
from trimtab.ospf.adjacency import graph_of
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute
from trimtab.peers.report import LinkReport, Report
from trimtab.strategies.base import Snapshot

# Successive polls of web traffic are correlated by about a third, so their mean is less sure than their count says.
_CORRELATION_FACTOR = 1.5
_DEAD = 0.02  # of what is sent; a wire that delivers more may be just a full radio
_RECENT_SECONDS = 6.0  # that a report's recent loads cover, on default settings
_MOST_NAMED = 4  # routers in one message, to keep it to a line


class Shift(NamedTuple):
    """A mean rate before and after a change, and the standard error of their difference, all in bit/s."""

    before: float = 0.0
    after: float = 0.0
    error: float = 0.0

    @property
    def fall(self) -> float:
        return self.before - self.after

    @property
    def rise(self) -> float:
        return self.after - self.before


def _total(shifts: Sequence[Shift]) -> Shift:
    errors = (shift.error for shift in shifts)
    return Shift(sum(shift.before for shift in shifts), sum(shift.after for shift in shifts), math.hypot(*errors))


def sent_on(item: LinkReport) -> float:
    """Bit/s over the last poll. An agent of the first release tells only its recent mean."""
    return item.sent.latest if item.sent else item.recent - item.dropped


def delivered_by(report: Report) -> float:
    """Bit/s over the last poll; the recent mean, if its reports come less often than that."""
    return report.delivered.latest if report.delivered and not report.every else report.edge_out


def standard_error(deviation: float, polls: float) -> float:
    return deviation * min(1.0, _CORRELATION_FACTOR / math.sqrt(polls))


def recent_polls(report: Report) -> float:
    """How many polls its recent loads are a mean of."""
    return max(1.0, min(report.measured_for, _RECENT_SECONDS) / max(report.interval, 1e-3))


def link_of(report: Report, link: LinkId) -> LinkReport | None:
    return next((item for item in report.links if item.address == link.address), None)


class Delivery:
    """Collects the reports that come after a change. Where a method takes `seconds`, it looks only that far back."""

    def __init__(
        self, before: Snapshot, links: Sequence[LinkId], reroute: Reroute, *, is_raise: bool, is_local: bool = False
    ) -> None:
        """`links` are those whose costs changed, our own first.

        With `is_local`, what leaves the routers on the paths counts as delivered, in place of what leaves the area.
        Changes elsewhere then cannot hide a loss.
        """
        link, owners = links[0], {changed.router for changed in links}
        self.is_paired = len(links) > 1
        self.before = self.after = before
        self.link, self.reroute = link, reroute
        # The routers on those paths whose word the verdict needs.
        self.routers = [r for r in before.reports if r in reroute.routers | owners and before.measured_for(r)]
        self._heard: dict[str, list[Report]] = {router: [] for router in self.routers}  # each new report
        self._measured: dict[str, list[Report]] = {router: [] for router in self.routers}  # those wholly since
        self._heard_at = dict.fromkeys(self.routers, before.now)
        self._delivered: list[float] = []  # at each poll
        self.least_delivered = math.inf  # bit/s at any poll, also while some routers were not heard
        self._delivering = self.routers if is_local else list(before.reports)
        onward = (e for r in self.routers if is_local for e in graph_of(before.area).leaving[r] if e.address)
        self._onward = {e.link for e in onward if e.target not in reroute.routers} - reroute.links
        # All that moves leaves a link made dearer, and joins one made cheaper. Other links could count it twice.
        self._sources = list(links) if is_raise else sorted(reroute.first_losing)
        self._sinks = sorted(reroute.first_gaining) if is_raise else list(links)

    def add(self, snapshot: Snapshot, *, is_advertised: bool) -> None:
        self.after = snapshot
        for router in self.routers:
            report = snapshot.reports.get(router)
            if report and self.is_new(report):
                self._heard[router].append(report)
                self._heard_at[router] = snapshot.now
                if is_advertised and snapshot.measured_for(router):
                    self._measured[router].append(report)
        delivered = self.delivered_in(snapshot)
        self.least_delivered = min(self.least_delivered, delivered)
        if self.seconds():
            self._delivered.append(delivered)

    def delivered_in(self, snapshot: Snapshot) -> float:
        """Bit/s over the last poll. A router that has fallen silent is taken to deliver what it did."""
        total = 0.0
        for router in self._delivering:
            if report := snapshot.reports.get(router):
                total += delivered_by(report) + sum(map(sent_on, self._onward_items(report)))
            else:
                total += self._delivered_before(router)
        return total

    def _delivered_before(self, router: str) -> float:
        report = self.before.reports[router]
        return report.edge_out + sum(item.recent - item.dropped for item in self._onward_items(report))

    def _onward_items(self, report: Report) -> list[LinkReport]:
        return [item for item in report.links if (report.router, item.address) in self._onward]

    def is_new(self, report: Report) -> bool:
        """Whether it is another than the last that was added from its router, which must be on the paths."""
        heard = self._heard[report.router]
        last = heard[-1] if heard else self.before.reports[report.router]
        return (report.measured_for, report.links) != (last.measured_for, last.links)

    @property
    def since_change(self) -> dict[str, list[Report]]:
        """By router. Between a pair's two writes rp_filter does drop packets, so the reports from then are left out."""
        return self._measured if self.is_paired else self._heard

    def seconds(self, without: Iterable[str] = ()) -> float:
        """For how long every router on the paths has measured under the new cost."""
        return min(self._seconds_at(router) for router in set(self.routers).difference(without))

    def _seconds_at(self, router: str) -> float:
        reports = self._measured[router]
        if not reports:
            return 0.0
        last = reports[-1]
        spanned = min(last.measured_for, self.after.now - self.before.now)  # with the reports that were lost
        return max(spanned, len(reports) * last.interval)

    def lagging(self, seconds: float) -> list[str]:
        return [router for router in self.routers if self._seconds_at(router) < seconds]

    def silent(self, polls: float) -> list[str]:
        """The peers on the paths that have not been heard for so many of their polls."""
        own, silent = self.before.own, []
        for router, at in self._heard_at.items():
            patience = polls * max(self.before.reports[router].interval, own.interval)
            if router != own.router and (router not in self.after.peers or self.after.now - at >= patience):
                silent.append(router)
        return silent

    def names(self, routers: Sequence[str]) -> str:
        """The first few of these routers, for a message. Names are from before the change, when all were heard."""
        return ", ".join(map(self.before.router_name, routers[:_MOST_NAMED]))

    def source(self, seconds: float = math.inf) -> tuple[LinkId, Shift]:
        """The link that the traffic left, and what it sends."""
        shifts = [(link, self.sent(link, seconds)) for link in self._sources]
        return max(shifts, key=lambda pair: pair[1].fall, default=(self.link, Shift()))

    def arrived(self, seconds: float = math.inf) -> Shift:
        """What the first links of the new paths send."""
        shifts = []
        for link in self._sinks:
            shift = self.sent(link, seconds)
            if link in self.reroute.losing:  # what it lost to another new path must not cancel the gain
                shift = shift._replace(after=max(shift.after, shift.before))
            shifts.append(shift)
        return _total(shifts)

    @property
    def arrival_routers(self) -> set[str]:
        """Those whose counters show whether traffic takes the new paths."""
        return {link.router for link in self._sinks}

    @property
    def sees_arrival(self) -> bool:
        """False if the traffic could take a new path without any agent's counters showing it."""
        return bool(self._sinks) and all(
            link.router in self.routers and link in self.before.links for link in self._sinks
        )

    def sent(self, link: LinkId, seconds: float = math.inf) -> Shift:
        old = self.before.links.get(link)
        if old is None:
            return Shift()
        was, report = old.recent - old.dropped, self.before.reports[link.router]
        items = [item for later in self._measured.get(link.router, ()) if (item := link_of(later, link))]
        rates = _last([sent_on(item) for item in items], seconds, report.interval)
        return _shift(was, old.sent.deviation if old.sent else 0.0, recent_polls(report), rates)

    def offered_fall(self, link: LinkId) -> float:
        """In bit/s, counting what the link drops."""
        old, new = self.before.links.get(link), self.after.links.get(link)
        return old.recent - new.recent if old and new else 0.0

    def delivered(self, seconds: float = math.inf) -> Shift:
        """All that leaves the area, or the paths, at routers with an agent."""
        reports, own = [self.before.reports[router] for router in self._delivering], self.before.own
        samples = [report.delivered for report in reports]
        samples += [item.sent for report in reports for item in self._onward_items(report)]
        deviation = math.hypot(*(sample.deviation for sample in samples if sample))
        rates = _last(self._delivered, seconds, own.interval)
        return _shift(sum(map(self._delivered_before, self._delivering)), deviation, recent_polls(own), rates)

    def vanished(self, *, with_lossy_wires: bool = True) -> tuple[float, float]:
        """How much more goes into the paths' routers and wires than comes out, with its standard error.

        Senders that do not back off keep a black hole fed, and this is the only place where it shows.
        """
        before, after = self.before, self.after
        routers = [r for r in self.routers if r in after.reports and _is_whole(before.reports[r], after.reports[r])]
        wires = [
            (link, far)
            for link in self.reroute.links
            if (far := before.area.far_ends.get(link))
            and all(end.router in routers and end in before.links and end in after.links for end in (link, far))
        ]
        if not with_lossy_wires:
            wires = [
                (near, far) for near, far in wires if after.links[far].received <= _DEAD * after.links[near].recent
            ]
        (lost_before, queued_before), (lost, queued) = (_losses(one, routers, wires) for one in (before, after))
        # Traffic that ends on a router looks lost there, so more of it must not count.
        growth = max(0.0, self.arrived().rise - self.source()[1].fall)
        vanished = min(lost - lost_before, lost + queued - lost_before - queued_before) - growth
        reports = [after.reports[router] for router in routers]
        samples = [item.sent for report in reports for item in report.links] + [report.delivered for report in reports]
        deviation = 2 * math.hypot(*(sample.deviation for sample in samples if sample))  # each is counted in and out
        return vanished, standard_error(deviation, min(map(recent_polls, reports), default=1.0))


def _last(rates: list[float], seconds: float, interval: float) -> list[float]:
    return rates if seconds == math.inf else rates[-max(1, round(seconds / max(interval, 1e-3))) :]


def _shift(before: float, deviation: float, polls_before: float, rates: Sequence[float]) -> Shift:
    """A full link sends steadily, so the rates since its relief are what shows how much the traffic varies."""
    if not rates:
        return Shift(before, before)
    mean, later_deviation = fmean(rates), deviation
    if len(rates) > 2:
        later_deviation = max(deviation, math.sqrt(sum((rate - mean) ** 2 for rate in rates) / (len(rates) - 1)))
    error = math.hypot(standard_error(deviation, polls_before), standard_error(later_deviation, len(rates)))
    return Shift(before, mean, error)


def _is_whole(before: Report, after: Report) -> bool:
    """A report made from TE LSAs names no strategy, and says nothing of what its router receives."""
    return bool(after.strategy) and len(before.links) == len(after.links)


def _losses(snapshot: Snapshot, routers: Sequence[str], wires: Sequence[tuple[LinkId, LinkId]]) -> tuple[float, float]:
    """Bit/s that are lost uncounted, and bit/s that queues count as dropped."""
    uncounted = counted = 0.0
    for report in (snapshot.reports[router] for router in routers):
        uncounted += report.edge_in - report.edge_out + sum(item.received - item.recent for item in report.links)
        counted += sum(item.dropped for item in report.links)
    for near, far in wires:
        uncounted += snapshot.links[near].recent - snapshot.links[near].dropped - snapshot.links[far].received
    return uncounted, counted
