"""What the paths that a change moved carry, and what the area delivers, before the change and since."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from trimtab.averages import fmean
from trimtab.control.conservation import Wire, new_loss
from trimtab.ospf.adjacency import graph_of
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute
from trimtab.peers.report import LinkReport, Report
from trimtab.strategies.base import Snapshot

# Successive polls of web traffic are correlated by about a third, so their mean is less sure than their count says.
_CORRELATION_FACTOR = 1.5
_DEAD = 0.02  # a wire that delivers at most this share of what is sent is dead; with more it may be a full radio
_RECENT_SECONDS = 6.0  # the span of a report's recent loads, on default settings
_LITTLE_OWN_TRAFFIC = 0.1  # of the old path's load; chosen, so that OSPF and the reports do not count as traffic
_SHORTEST_INTERVAL = 1e-3  # seconds; keeps a report's interval of 0 out of a division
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
    """The sum of shifts whose errors are independent."""
    errors = (shift.error for shift in shifts)
    return Shift(sum(shift.before for shift in shifts), sum(shift.after for shift in shifts), math.hypot(*errors))


def sent_on(item: LinkReport) -> float:
    """The bit/s sent over the last poll. An agent of the first release reports only its recent mean."""
    return item.sent.latest if item.sent else item.recent - item.dropped


def delivered_by(report: Report) -> float:
    """The bit/s that left the area there over the last poll; the recent mean if it reports less often."""
    return report.edge.delivered.latest if report.edge.delivered and not report.every else report.edge.leaving


def standard_error(deviation: float, polls: float) -> float:
    """Of a mean over so many polls, given the standard deviation of one poll's rate."""
    return deviation * min(1.0, _CORRELATION_FACTOR / math.sqrt(polls))


def recent_polls(report: Report) -> float:
    """How many polls its recent loads are a mean of."""
    return max(1.0, min(report.measured_for, _RECENT_SECONDS) / max(report.interval, _SHORTEST_INTERVAL))


def link_of(report: Report, link: LinkId) -> LinkReport | None:
    """That link's entry in its owner's report."""
    return next((item for item in report.links if item.address == link.address), None)


class Delivery:
    """Collects the reports that come after a change, and compares them with those before it.

    Rates are bit/s. A method that takes `seconds` looks only that far back.
    """

    def __init__(
        self, before: Snapshot, links: Sequence[LinkId], reroute: Reroute, *, is_raise: bool, is_local: bool = False
    ) -> None:
        """`links` are those whose costs changed, our own first.

        With `is_local`, what leaves the routers on the paths counts as delivered, in place of what leaves the area.
        Changes elsewhere then cannot hide a loss.
        """
        self.is_paired = len(links) > 1
        self.before = self.after = before
        self._since = before.now  # when the measurements under the new cost began
        self.link = links[0]
        self.reroute = reroute
        on_paths = reroute.routers.union(changed.router for changed in links)
        # The routers whose reports the verdict needs.
        self.routers = [router for router in before.reports if router in on_paths and before.measured_for(router)]
        self._heard: dict[str, list[Report]] = {router: [] for router in self.routers}  # each new report
        self._measured: dict[str, list[Report]] = {router: [] for router in self.routers}  # those under the new cost
        self._heard_at = dict.fromkeys(self.routers, before.now)
        self._delivered: list[float] = []  # at each poll
        self.least_delivered = math.inf  # bit/s at any poll, also while some routers were not heard
        # Delivered traffic is what leaves the area at `_delivering`, and what is sent on `_onward`.
        self._delivering = list(before.reports)
        self._onward: set[LinkId] = set()
        if is_local:
            self._delivering = self.routers
            self._onward = self._links_off_paths()
        # All that moves leaves a link made dearer, or joins one made cheaper. Other links could count it twice.
        if is_raise:
            self._sources, self._sinks = list(links), sorted(reroute.first_gaining)
        else:
            self._sources, self._sinks = sorted(reroute.first_losing), list(links)

    def _links_off_paths(self) -> set[LinkId]:
        """The links from the routers on the paths to the rest of the area."""
        leaving = graph_of(self.before.area).leaving
        edges = (edge for router in self.routers for edge in leaving[router] if edge.address)
        return {edge.link for edge in edges if edge.target not in self.reroute.routers} - self.reroute.links

    def add(self, snapshot: Snapshot, *, is_advertised: bool) -> None:
        """Take one poll's reports. `is_advertised` is whether the LSDB shows the new costs yet."""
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

    def measure_afresh(self, now: float) -> None:
        """Forget what was measured while some routers still had their old routes."""
        self._since = now
        self._measured = {router: [] for router in self.routers}
        self._delivered = []

    def delivered_in(self, snapshot: Snapshot) -> float:
        """The bit/s delivered over the last poll. A silent router is taken to deliver what it did before."""
        total = 0.0
        for router in self._delivering:
            if report := snapshot.reports.get(router):
                total += delivered_by(report) + sum(map(sent_on, self._onward_items(report)))
            else:
                total += self._delivered_before(router)
        return total

    def _delivered_before(self, router: str) -> float:
        report = self.before.reports[router]
        return report.edge.leaving + sum(item.recent - item.dropped for item in self._onward_items(report))

    def _onward_items(self, report: Report) -> list[LinkReport]:
        return [item for item in report.links if (report.router, item.address) in self._onward]

    def is_new(self, report: Report) -> bool:
        """Whether the report differs from the last one added for its router, which must be on the paths."""
        heard = self._heard[report.router]
        last = heard[-1] if heard else self.before.reports[report.router]
        return (report.measured_for, report.links) != (last.measured_for, last.links)

    @property
    def since_change(self) -> dict[str, list[Report]]:
        """The reports by router, without those from between a pair's two writes, when rp_filter does drop packets."""
        return self._measured if self.is_paired else self._heard

    def seconds(self, without: Iterable[str] = ()) -> float:
        """For how long every router on the paths has measured under the new cost."""
        return min(self._seconds_at(router) for router in set(self.routers).difference(without))

    def _seconds_at(self, router: str) -> float:
        reports = self._measured[router]
        if not reports:
            return 0.0
        last = reports[-1]
        spanned = min(last.measured_for, self.after.now - self._since)  # this also covers lost reports
        return max(spanned, len(reports) * last.interval)

    def lagging(self, seconds: float) -> list[str]:
        """The routers on the paths that have measured under the new cost for less than `seconds`."""
        return [router for router in self.routers if self._seconds_at(router) < seconds]

    def silent(self, polls: float) -> list[str]:
        """The peers on the paths that have not been heard for so many of their polls."""
        own = self.before.own
        silent = []
        for router, at in self._heard_at.items():
            timeout = polls * max(self.before.reports[router].interval, own.interval)
            if router != own.router and (router not in self.after.peers or self.after.now - at >= timeout):
                silent.append(router)
        return silent

    def names(self, routers: Sequence[str]) -> str:
        """The first few of these routers, for a message. Names are from before the change, when all were heard."""
        return ", ".join(map(self.before.router_name, routers[:_MOST_NAMED]))

    def source(self, seconds: float = math.inf) -> tuple[LinkId, Shift]:
        """The link that lost the most traffic, and the shift in what it sends."""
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
        """The routers whose counters show whether traffic takes the new paths."""
        return {link.router for link in self._sinks}

    @property
    def sees_arrival(self) -> bool:
        """False if the traffic could take a new path without any agent's counters showing it."""
        return bool(self._sinks) and all(
            link.router in self.routers and link in self.before.links for link in self._sinks
        )

    def sent(self, link: LinkId, seconds: float = math.inf) -> Shift:
        """The shift in what one link sends; all zero if it was not measured before the change."""
        old = self.before.links.get(link)
        if old is None:
            return Shift()
        report = self.before.reports[link.router]
        items = (link_of(later, link) for later in self._measured.get(link.router, ()))
        rates = _last([sent_on(item) for item in items if item], seconds, report.interval)
        deviation = old.sent.deviation if old.sent else 0.0
        return _shift(old.recent - old.dropped, deviation, recent_polls(report), rates)

    def offered_fall(self, link: LinkId) -> float:
        """How much less the link is offered than before, counting what it drops."""
        old, new = self.before.links.get(link), self.after.links.get(link)
        return old.recent - new.recent if old and new else 0.0

    def delivered(self, seconds: float = math.inf) -> Shift:
        """All that leaves the area, or the paths, at routers with an agent."""
        own = self.before.own
        reports = [self.before.reports[router] for router in self._delivering]
        samples = [report.edge.delivered for report in reports]
        samples += [item.sent for report in reports for item in self._onward_items(report)]
        deviation = math.hypot(*(sample.deviation for sample in samples if sample))
        rates = _last(self._delivered, seconds, own.interval)
        return _shift(sum(map(self._delivered_before, self._delivering)), deviation, recent_polls(own), rates)

    def vanished(self, *, with_lossy_wires: bool = True) -> tuple[float, float]:
        """How much more goes into the paths' routers and wires than comes out, with its standard error.

        Senders that do not back off keep a black hole fed, and this is the only place where it shows.
        Without `with_lossy_wires`, a wire's loss counts only if it delivers next to nothing.
        """
        before, after = self.before, self.after
        routers = [r for r in self.routers if r in after.reports and _can_balance(before.reports[r], after.reports[r])]
        wires = self._measured_wires(routers)
        if not with_lossy_wires:
            wires = [wire for wire in wires if _is_dead(after, *wire)]
        _, left = self.source()
        # Traffic that ends on a router looks lost there, so more of it must not count.
        growth = max(0.0, self.arrived().rise - left.fall)
        vanished = new_loss(before, after, routers, wires, _LITTLE_OWN_TRAFFIC * left.before) - growth
        reports = [after.reports[router] for router in routers]
        samples = [item.sent for report in reports for item in report.links] + [
            report.edge.delivered for report in reports
        ]
        deviation = 2 * math.hypot(*(sample.deviation for sample in samples if sample))  # each is counted in and out
        return vanished, standard_error(deviation, min(map(recent_polls, reports), default=1.0))

    def _measured_wires(self, routers: Sequence[str]) -> list[Wire]:
        """The near and far end of each link on the paths that these routers measured at both ends, then and now."""
        before, after = self.before, self.after
        wires = []
        for near in self.reroute.links:
            far = before.area.far_ends.get(near)
            if far and all(end.router in routers and end in before.links and end in after.links for end in (near, far)):
                wires.append((near, far))
        return wires


def _is_dead(snapshot: Snapshot, near: LinkId, far: LinkId) -> bool:
    return snapshot.links[far].received <= _DEAD * snapshot.links[near].recent


def _last(rates: list[float], seconds: float, interval: float) -> list[float]:
    """The rates of the last `seconds`, given one every `interval`; at least the newest."""
    if seconds == math.inf:
        return rates
    polls = max(1, round(seconds / max(interval, _SHORTEST_INTERVAL)))
    return rates[-polls:]


def _shift(before: float, deviation: float, polls_before: float, rates: Sequence[float]) -> Shift:
    """From a mean over `polls_before` polls, each with that standard deviation, to the mean of `rates`.

    A full link sends steadily, so the later rates may vary more; their own deviation is used if it is larger.
    """
    if not rates:
        return Shift(before, before)
    mean = fmean(rates)
    later_deviation = deviation
    if len(rates) > 2:
        later_deviation = max(deviation, math.sqrt(sum((rate - mean) ** 2 for rate in rates) / (len(rates) - 1)))
    error = math.hypot(standard_error(deviation, polls_before), standard_error(later_deviation, len(rates)))
    return Shift(before, mean, error)


def _can_balance(before: Report, after: Report) -> bool:
    """Whether the router's traffic in and out can be compared across these two reports.

    A report made from TE LSAs names no strategy, and says nothing of what its router receives.
    """
    return bool(after.strategy) and len(before.links) == len(after.links)
