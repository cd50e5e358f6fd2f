"""The cheap check at each poll that tells congestion from a burst. It needs no numpy."""

from collections.abc import Collection
from typing import NamedTuple

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Snapshot
from trimtab.strategies.faults import faulty_in_use

# Bursty traffic dips below the line now and then, so its sustained load may never pass it. A recent mean that stays
# above the line for this many seconds counts as lasting too.
_LASTING_SECONDS = 20.0
# The CUSUM's threshold, in variances of one poll's utilisation. Web traffic that averages 70 % of a 20 Mbit/s link
# then raises about one false alarm in several hours, and at 120 % it takes about six seconds.
_CUSUM_THRESHOLD = 50.0
_CUSUM_CAP = 2  # times the threshold; without a cap, one long overload would count for hours
_MOST_POLLS_COUNTED = 2  # after a gap, the latest load is counted for no more than this many poll intervals
# The time constants of a link's standard deviation, in seconds. It falls slowly, because a link that a burst has
# filled sends steadily for as long as the burst lasts.
_DEVIATION_FALL_SECONDS = 60.0
_DEVIATION_RISE_SECONDS = 10.0
_BUSY = 0.5  # of the line; emptier links are not followed, so that their variation does not slow the planner


class Alarm(NamedTuple):
    """What the detector found at one poll."""

    hot: bool  # some link is above the line just now
    congested: bool  # some link has been above it for longer than a burst
    changed: bool  # some cost is off its baseline, or some router splits unevenly
    deviation: float = 0.0  # the largest standard deviation of a busy link's utilisation from poll to poll
    hot_links: frozenset[LinkId] = frozenset()
    congested_links: frozenset[LinkId] = frozenset()
    faulty_links: frozenset[LinkId] = frozenset()  # that carry traffic
    is_catching_up: bool = False  # see `Backlog`

    def only_on(self, links: Collection[LinkId]) -> "Alarm":
        """The alarm as it would be if no link but these were in trouble."""
        if not self.hot_links and not self.faulty_links:
            return self
        hot, faulty = self.hot_links.intersection(links), self.faulty_links.intersection(links)
        congested = self.congested_links & hot
        in_trouble = self._replace(hot_links=hot, congested_links=congested, faulty_links=faulty)
        return in_trouble._replace(hot=bool(hot), congested=bool(congested))


def has_busy_link(snapshot: Snapshot, line: float) -> bool:
    """Whether some link is on its way to `line`, a share of its capacity, if only for the latest poll."""
    for links in (snapshot.links, snapshot.inferred):
        for item in links.values():
            latest = item.sent.latest if item.sent else 0.0
            if max(item.recent, latest) >= _BUSY * line * item.capacity:
                return True
    return False


class CongestionDetector:
    """A one-sided CUSUM test of each link's utilisation against `line`, a share of its capacity.

    The threshold grows with the link's variance, so steady overload is detected at once and bursty load takes longer.
    """

    def __init__(self, line: float) -> None:
        self._line = line
        self._hot_since: dict[LinkId, float] = {}
        self._cusums: dict[LinkId, float] = {}  # utilisation above the line, times seconds
        self._deviations: dict[LinkId, float] = {}
        self._looked_at: float | None = None

    def look(self, snapshot: Snapshot) -> Alarm:
        """Advance every link's test. Call it once a poll."""
        now, line = snapshot.now, self._line
        seconds = 0.0
        if self._looked_at is not None:
            seconds = min(now - self._looked_at, _MOST_POLLS_COUNTED * snapshot.own.interval)
        hot_since: dict[LinkId, float] = {}
        cusums: dict[LinkId, float] = {}
        deviations: dict[LinkId, float] = {}
        congested = set()
        changed = any(report.splits for report in snapshot.reports.values())
        for links in (snapshot.links, snapshot.inferred):
            for link, item in links.items():
                if snapshot.area.costs[link] != item.baseline and link.router not in snapshot.area.draining:
                    changed = True
                if item.recent < _BUSY * line * item.capacity:
                    continue
                deviations[link] = self._deviation(link, item, seconds)
                cusums[link] = max(0.0, self._cusums.get(link, 0.0) + (item.utilization - line) * seconds)
                if item.recent <= line * item.capacity:
                    continue
                hot_since[link] = self._hot_since.get(link, now)
                has_lasted = item.sustained > line * item.capacity or now - hot_since[link] >= _LASTING_SECONDS
                interval = snapshot.reports.get(link.router, snapshot.own).interval
                threshold = _CUSUM_THRESHOLD * deviations[link] ** 2 * interval
                if has_lasted and cusums[link] >= threshold:
                    congested.add(link)
                cusums[link] = min(cusums[link], _CUSUM_CAP * threshold)
        self._hot_since = hot_since
        self._cusums = cusums
        self._deviations = deviations
        self._looked_at = now
        deviation = max(deviations.values(), default=0.0)
        in_trouble = frozenset(hot_since), frozenset(congested), faulty_in_use(snapshot)
        return Alarm(bool(hot_since), bool(congested), changed, deviation, *in_trouble)

    def _deviation(self, link: LinkId, item: LinkReport, seconds: float) -> float:
        """The smoothed standard deviation of the link's utilisation, `seconds` after the last look."""
        latest = item.sent.deviation / item.capacity if item.sent else 0.0
        smoothed = self._deviations.get(link, latest)
        time_constant = _DEVIATION_FALL_SECONDS if latest < smoothed else _DEVIATION_RISE_SECONDS
        return smoothed + min(1.0, seconds / time_constant) * (latest - smoothed)
