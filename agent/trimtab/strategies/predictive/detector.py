"""The planner's glance at each poll: is there anything to think about?"""

from collections.abc import Iterable
from typing import NamedTuple

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Snapshot

# Ragged traffic dips below the line now and then; a mean that stays above it this long is no burst either.
_RAGGED_SECONDS = 20.0
# A link's load above the line must add up to this many variances of one poll's load. Web traffic that averages 70 %
# of a 20 Mbit/s link then raises about one false alarm in several hours, and at 120 % it takes about six seconds.
_EXCESS_NEEDED = 50.0
_DEVIATION_MEMORY = 60.0  # seconds
_BUSY = 0.5  # of the line; the variation on emptier links decides nothing


class Alarm(NamedTuple):
    """The area at a glance."""

    hot: bool  # some link is above the line just now
    congested: bool  # and has been for longer than a burst
    changed: bool  # some cost is off its baseline, or some router splits unevenly
    deviation: float = 0.0  # of a busy link's utilisation from poll to poll, at most
    hot_links: frozenset[LinkId] = frozenset()
    congested_links: frozenset[LinkId] = frozenset()

    def only_on(self, links: Iterable[LinkId]) -> "Alarm":
        """As if no other link were hot."""
        if not self.hot_links:
            return self
        hot = self.hot_links.intersection(links)
        congested = self.congested_links & hot
        return self._replace(hot=bool(hot), congested=bool(congested), hot_links=hot, congested_links=congested)


class CongestionDetector:
    """Follows each link's load against `line`, a share of its capacity."""

    def __init__(self, line: float) -> None:
        self._line = line
        self._hot_since: dict[LinkId, float] = {}
        self._excess: dict[LinkId, float] = {}  # a cumulative sum, in seconds of the link's capacity
        self._deviations: dict[LinkId, float] = {}
        self._looked_at: float | None = None

    def look(self, snapshot: Snapshot) -> Alarm:
        now, line, costs = snapshot.now, self._line, snapshot.area.costs
        seconds = min(now - (now if self._looked_at is None else self._looked_at), 2 * snapshot.own.interval)
        hot, excess, deviations, congested, changed = {}, {}, {}, set(), False
        for links in (snapshot.links, snapshot.inferred):
            for link, item in links.items():
                changed |= costs[link] != item.baseline and link.router not in snapshot.area.draining
                if item.recent < _BUSY * line * item.capacity:
                    continue
                deviations[link] = self._deviation(link, item, seconds)
                excess[link] = max(0.0, self._excess.get(link, 0.0) + (item.recent / item.capacity - line) * seconds)
                if item.recent > line * item.capacity:
                    hot[link] = self._hot_since.get(link, now)
                    has_lasted = item.sustained > line * item.capacity or now - hot[link] >= _RAGGED_SECONDS
                    interval = snapshot.reports.get(link.router, snapshot.own).interval
                    needed = _EXCESS_NEEDED * deviations[link] ** 2 * interval
                    if has_lasted and excess[link] >= needed:
                        congested.add(link)
                    excess[link] = min(excess[link], 2 * needed)  # or one long overload would count for hours
        self._hot_since, self._excess, self._deviations, self._looked_at = hot, excess, deviations, now
        changed = changed or any(report.splits for report in snapshot.reports.values())
        deviation = max(deviations.values(), default=0.0)
        return Alarm(bool(hot), bool(congested), changed, deviation, frozenset(hot), frozenset(congested))

    def _deviation(self, link: LinkId, item: LinkReport, seconds: float) -> float:
        """A slow mean, since a link sends steadily for as long as a burst fills it."""
        latest = item.sent.deviation / item.capacity if item.sent else 0.0
        usual = self._deviations.get(link, latest)
        memory = _DEVIATION_MEMORY if latest < usual else _DEVIATION_MEMORY / 6
        return usual + min(1.0, seconds / memory) * (latest - usual)
