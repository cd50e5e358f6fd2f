"""Tells when the loads hold downloads that were held up and are catching up, which are no demand to plan for."""

import math

from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.detector import Alarm

# In the lab, web downloads keep a relieved link full for 10 to 14 s. A longer wait prolongs true congestion.
_SECONDS = 16.0
_RAGGED = 0.04  # of a link's capacity from poll to poll; steadier traffic does not wait and try again


class Backlog:
    """Traffic catches up after any change that ends an overload or an outage. Times are monotonic seconds."""

    def __init__(self) -> None:
        self._digest = ""
        self._links = 0
        self._was_held_up = False
        self._until = -math.inf

    def is_draining(self, snapshot: Snapshot, alarm: Alarm) -> bool:
        """Call once a poll."""
        area, links = snapshot.area, snapshot.links
        if area.digest != self._digest:
            has_new_links = 0 < self._links < len(area.costs)
            if has_new_links or (self._was_held_up and len(area.costs) == self._links):
                self._until = snapshot.now + _SECONDS
            self._digest, self._links = area.digest, len(area.costs)
        overloaded = [links[link] for link in alarm.hot_links if link in links and links[link].utilization > 1]
        self._was_held_up = bool(overloaded or snapshot.silent)
        # A faded link hides so much demand that a share of it is often still too much, so the next change is urgent.
        has_faded = any(item.is_degraded for item in overloaded)
        return snapshot.now < self._until and alarm.deviation > _RAGGED and not has_faded
