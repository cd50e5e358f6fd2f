"""The planner's glance at each poll: is there anything to think about?"""

from typing import NamedTuple

from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Snapshot

# Ragged traffic dips below the line now and then; a mean that stays above it this long is no burst either.
_RAGGED_SECONDS = 20.0


class Alarm(NamedTuple):
    hot: bool  # some link is above the line just now
    congested: bool  # and has been for longer than a burst
    changed: bool  # some cost is off its baseline, or some router splits unevenly


class Watch:
    def __init__(self, line: float) -> None:
        self._line = line
        self._hot_since: dict[LinkId, float] = {}

    def look(self, snapshot: Snapshot) -> Alarm:
        now, line, costs = snapshot.now, self._line, snapshot.area.costs
        hot, congested, changed = {}, False, False
        for links in (snapshot.links, snapshot.inferred):
            for link, item in links.items():
                if item.recent > line * item.capacity:
                    hot[link] = self._hot_since.get(link, now)
                    congested |= item.sustained > line * item.capacity or now - hot[link] >= _RAGGED_SECONDS
                changed |= costs[link] != item.baseline and link.router not in snapshot.area.draining
        self._hot_since = hot
        changed = changed or any(report.splits for report in snapshot.reports.values())
        return Alarm(bool(hot), congested, changed)
