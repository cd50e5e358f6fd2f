"""The one account of a change: what each group of users should be getting, and what it gets. Rates are bit/s."""

import math
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from trimtab.averages import fmean
from trimtab.control.change.limits import Limits
from trimtab.control.verdict.discards import Discarding, discarding_since
from trimtab.control.verdict.groups import Counter, Group, Way, groups_of
from trimtab.measure.presence import CHATTER, Presence
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute
from trimtab.peers.report import Report
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.strategies.edge_traffic import bearable
from trimtab.units import format_rate

# Successive polls of web traffic are correlated by about a third, so two of them tell only as much as one by itself.
_POLLS_PER_SAMPLE = 2.0
# Of the data's rate. While packets are lost, TCP answers each with 94 bytes, and otherwise every second one with 66.
_DUPLICATE_ACKS = 0.04
DRIFT = 0.15  # the share by which traffic rises and falls by itself, beyond its noise from poll to poll


class Flow(NamedTuple):
    """One group's traffic. `deviation` is that of one poll's rate, and the samples are independent ones."""

    group: Group
    expected: float
    got: float
    moved: float  # how much of `expected` is seen to have left its old path
    deviation: float
    samples_before: float
    samples: float
    polls: int  # that `got` is the mean of
    seconds: float  # that they cover
    presence: Presence  # before the change
    idle_polls: int  # the latest ones in a row, since downloads that were under way may go on for a while
    acknowledgements: float = 0.0  # how much of `expected` may be duplicate ones, which end with the loss

    @property
    def lost(self) -> float:
        return self.expected - self.got


class Load(NamedTuple):
    """A link's utilisation, its standard error, and the most that it may be."""

    what: str
    utilization: float
    error: float
    limit: float


class Statement(NamedTuple):
    """All that a verdict rests on. The flows are those of `Groups`."""

    seconds: float  # for which every router on the paths has measured under the new cost
    moved: Sequence[Flow]
    boundary: Sequence[Flow]
    delivered: Flow
    setting_out: Flow
    new_paths: Flow | None  # if much was forecast to move; it is expected to have
    discarding: Discarding | None
    began_discarding: Discarding | None  # by one report, which is enough to name the cause of a loss
    gaining: Sequence[Load]
    peak_before: float
    busiest: Load  # its limit is the forecast, or NaN
    is_in_doubt: bool  # the capacity of a link that gains traffic is being measured
    is_faded: bool  # the busiest link has lost capacity


class Account:
    """Collects the reports that come after a change. `window` is the seconds that a report's recent means cover."""

    def __init__(
        self, before: Snapshot, owners: Collection[str], reroute: Reroute, proposal: Proposal, window: float
    ) -> None:
        self._before = self._after = before
        self._reroute, self._proposal, self._window = reroute, proposal, window
        self._link = LinkId(before.own.router, proposal.address)
        self._groups = groups_of(before, reroute)
        self._is_paired = len(owners) > 1
        on_paths = reroute.routers.union(owners)
        self.routers = [router for router in before.reports if router in on_paths and before.measured_for(router)]
        self._heard: dict[str, list[Report]] = {router: [] for router in self.routers}  # each new report
        self.measure_afresh(before.now)
        self._elsewhere: set[LinkId] = set()  # links whose traffic other changes have moved since
        # Ragged traffic varies in proportion to its rate. Behind a full link that is hidden until the link is relieved.
        old = [before.links[link] for link in reroute.losing if link in before.links]
        hottest = max(old, key=lambda item: item.recent, default=None)
        self._old_load = hottest.recent if hottest else 0.0
        self._old_deviation = hottest.offered.deviation if hottest and hottest.offered else 0.0

    def measure_afresh(self, now: float) -> None:
        """Forget what was measured while some routers still had their old routes."""
        self._since = now
        self._measured: dict[str, list[Report]] = {router: [] for router in self.routers}

    def leave_out(self, links: Collection[LinkId]) -> None:
        """Another change has moved traffic on these links, which are not on our paths."""
        area = self._before.area
        self._elsewhere.update(links, (area.far_ends[link] for link in links if link in area.far_ends))
        self._elsewhere.update(end for link in links for end in area.neighbours_on.get(link, {}).values())

    def add(self, snapshot: Snapshot, *, is_advertised: bool) -> None:
        """Take one poll's reports. `is_advertised` is whether the LSDB shows the new costs yet."""
        self._after = snapshot
        for router in self.routers:
            report = snapshot.reports.get(router)
            if report and self.is_new(report):
                self._heard[router].append(report)
                if is_advertised and snapshot.measured_for(router):
                    self._measured[router].append(report)

    def is_new(self, report: Report) -> bool:
        """Whether the report differs from the last one added for its router, which must be on the paths."""
        last = [self._before.reports[report.router], *self._heard[report.router]][-1]
        return (report.measured_for, report.links) != (last.measured_for, last.links)

    def seconds_at(self, router: str) -> float:
        """For how long that router has measured under the new cost."""
        reports = self._measured[router]
        if not reports:
            return 0.0
        spanned = min(reports[-1].measured_for, self._after.now - self._since)  # this also covers lost reports
        return max(spanned, len(reports) * reports[-1].interval)

    def statement(self, limits: Limits) -> Statement:
        before, after, groups = self._before, self._after, self._groups
        links = [link for link in before.links if link in after.links]
        if self._proposal.is_local:
            links = [link for link in links if link in self._reroute.links or link == self._link]
        gaining = [link for link in self._reroute.gaining if link in links]
        peak_before = max(map(before.utilization, links), default=0.0)
        busiest = max(links, key=after.utilization)
        forecast = math.nan if self._proposal.forecast is None else self._proposal.forecast
        boundary = [group for group in groups.boundary if not self._is_elsewhere(group.counters[0])]
        leaving = tuple(counter for counter in groups.delivered.counters if not self._is_elsewhere(counter))
        # Between a pair's two writes, rp_filter does drop packets.
        reports = self._measured if self._is_paired else self._heard
        began = discarding_since(before, self._measured, reports=1)
        return Statement(
            min(map(self.seconds_at, self.routers)),
            [self.flow(group) for group in groups.moved],
            [self.flow(group) for group in boundary],
            self.flow(groups.delivered._replace(counters=leaving)),
            self.flow(groups.setting_out),
            self._forecast_flow(limits),
            # OSPF converges within guard.quiet, so at slow polls one report is enough.
            discarding_since(before, reports) or (began if before.own.interval >= limits.quiet else None),
            began if began and began.is_certain else None,
            [self._load(link, self._ceiling(link, peak_before, limits)) for link in gaining],
            peak_before,
            self._load(busiest, forecast),
            any(estimate.is_in_doubt for link in gaining if (estimate := after.links[link].estimate)),
            after.links[busiest].is_degraded,
        )

    def _is_elsewhere(self, counter: Counter) -> bool:
        return (counter.router, counter.address) in self._elsewhere

    def flow(self, group: Group) -> Flow:
        counters = (*group.counters, *group.feed, *group.drain)
        reports = [self._before.reports[counter.router] for counter in counters]
        earlier = [found for counter, report in zip(counters, reports, strict=True) if (found := counter.read(report))]
        later = [self._rates(counter) for counter in counters]
        shifts, variance = [], 0.0
        for old, rates in zip(earlier, later, strict=True):
            new = fmean(rates) if rates else old.recent
            shifts.append(new - old.recent)
            variance += max(old.deviation**2, sum((rate - new) ** 2 for rate in rates) / max(1, len(rates) - 1))
            # One large download can lift a ragged rate far above its usual level for several polls.
            excess = old.recent - old.presence.typical if old.presence else 0.0
            variance += min(max(0.0, excess), _POLLS_PER_SAMPLE * old.deviation) ** 2

        own, polls = len(group.counters), min(map(len, later), default=0)
        level, drained = sum(old.recent for old in earlier[:own]), shifts[own + len(group.feed) :]
        fed = sum(shifts[own : own + len(group.feed)]) - max(0.0, sum(drained))
        busiest = max(earlier, key=lambda old: old.recent, default=None)
        presence = busiest.presence if busiest and busiest.presence and not group.feed else Presence()
        presence = presence._replace(typical=min(presence.typical, level))  # an earlier change may have lowered it
        are_idle = (sum(rates[-ago] for rates in later) <= presence.floor for ago in range(1, polls + 1))
        return Flow(
            group,
            expected=level + fed,
            got=level + sum(shifts[:own]),
            moved=fed if group.feed else sum(-shift for shift in shifts if shift < 0),
            deviation=max(math.sqrt(variance), self._raggedness(level + fed)),
            samples_before=min(map(self._samples_in, reports), default=1.0),
            samples=max(1.0, polls / _POLLS_PER_SAMPLE),
            polls=polls,
            seconds=polls * min((report.interval for report in reports), default=0.0),
            presence=presence,
            idle_polls=sum(takewhile(bool, are_idle)),
            acknowledgements=_DUPLICATE_ACKS * sum(map(self._opposite, group.counters)),
        )

    def _opposite(self, counter: Counter) -> float:
        """The rate the other way on the counter's interface, before the change."""
        way = Way.SENT if counter.way is Way.RECEIVED else Way.RECEIVED
        reading = counter._replace(way=way).read(self._before.reports[counter.router])
        return reading.recent if reading else 0.0

    def _rates(self, counter: Counter) -> list[float]:
        return [reading.latest for report in self._measured[counter.router] if (reading := counter.read(report))]

    def _samples_in(self, report: Report) -> float:
        """How many independent samples its recent means are worth."""
        seconds = min(report.measured_for, self._window)
        return max(1.0, seconds / report.interval / _POLLS_PER_SAMPLE) if report.interval else 1.0

    def _raggedness(self, rate: float) -> float:
        """The standard deviation of so much of the old path's traffic."""
        return self._old_deviation * math.sqrt(min(1.0, max(0.0, rate) / max(self._old_load, 1.0)))

    def _forecast_flow(self, limits: Limits) -> Flow | None:
        """The new paths, which must gain what a hot link has to lose for the forecast to come true."""
        before, forecast = self._before, self._proposal.forecast
        if forecast is None or self._groups.new_paths is None:
            return None
        old = (before.links[link] for link in self._reroute.losing if link in before.links)
        # Less than twice the room that a hot link has left could be the forecast's own error.
        hot = (item for item in old if item.utilization - forecast > 2 * abs(1 - limits.hot))
        due = max((item.recent - forecast * item.capacity for item in hot), default=0.0)
        flow = self.flow(self._groups.new_paths)
        if not due or flow.moved > due:  # what one new path lost to another must not hide the gain
            return None
        deviation = math.hypot(flow.deviation, self._raggedness(due))
        return flow._replace(expected=flow.expected - flow.moved + due, moved=due, deviation=deviation)

    def _load(self, link: LinkId, limit: float) -> Load:
        item, what = self._after.links[link], self._after.name(link)
        if item.capacity < self._before.links[link].capacity:
            what += f", which carries only {format_rate(item.capacity)}"
        deviation = item.sent.deviation if item.sent else 0.0
        error = deviation / math.sqrt(self._samples_in(self._after.reports[link.router])) / item.capacity
        return Load(what, item.utilization, error, limit)

    def _ceiling(self, link: LinkId, peak_before: float, limits: Limits) -> float:
        """The utilisation beyond which a link that gains traffic is worse than what was there or was forecast."""
        before, after, forecast = self._before, self._after, self._proposal.forecast
        routers = before.reports.keys() & after.reports.keys()
        entered, entering = (sum(one.reports[router].edge.entering for router in routers) for one in (before, after))
        # Traffic that grew meanwhile raises it, except for a release that was forecast to leave no link hot.
        is_cool_release = self._proposal.reason == RELEASE and forecast is not None and forecast < limits.hot
        growth = max(1.0, entering / entered) if entered > CHATTER and not is_cool_release else 1.0
        item = before.links[link]
        allowed = min(peak_before, max(bearable(item.recent, item.capacity), (forecast or 0.0) + DRIFT))
        return max(allowed * growth, forecast or 0.0, limits.hot) * (1 + limits.tolerance)
