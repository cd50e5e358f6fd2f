"""Each link's recent loads, for the page. A process keeps one set, however many of an area's routers it manages."""

import threading
from array import array

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Snapshot

EVERY = 5.0  # seconds between points
JITTER = 0.1  # seconds by which a poll may come early and still count as due
_POINTS = 240  # 20 minutes; each takes two bytes for every link of the area
_UNKNOWN = 0xFFFF
_MOST_PERCENT = 9999


class Trends:
    """The last 20 minutes of every link's utilisation. Several routers' threads may record at once."""

    def __init__(self) -> None:
        self._loads: dict[LinkId, array[int]] = {}  # in percent, as 16-bit numbers to save memory
        self._due: dict[LinkId, float] = {}
        self._lock = threading.Lock()

    def record(self, snapshot: Snapshot, now: float) -> None:
        """Adds a point for each of the area's links that is due one."""
        with self._lock:
            for link in snapshot.area.costs:
                due = self._due.get(link, now)
                if now < due - JITTER:
                    continue
                points = self._padded(link, now)[1 - _POINTS :]  # a copy, since `of` takes no lock
                points.append(_point(snapshot.links.get(link) or snapshot.inferred.get(link)))
                self._loads[link] = points
                if now >= due + EVERY:  # whole points were missed, so count from now
                    due = now
                self._due[link] = due + EVERY
            if len(self._due) > len(snapshot.area.costs):
                self._drop_vanished_links(now)

    def _drop_vanished_links(self, now: float) -> None:
        for link in [link for link, due in self._due.items() if now > due + EVERY * _POINTS]:
            del self._loads[link], self._due[link]

    def _padded(self, link: LinkId, now: float) -> "array[int]":
        """With a gap for the time that the link was down, or the agent could not poll."""
        missed = int(min(_POINTS, max(0.0, now - self._due.get(link, now)) // EVERY))
        return (self._loads.get(link, array("H")) + array("H", [_UNKNOWN] * missed))[-_POINTS:]

    def of(self, link: LinkId, now: float) -> list[float | None]:
        """Utilisation, oldest first, with None where it was unknown."""
        return [None if point == _UNKNOWN else point / 100 for point in self._padded(link, now)]


def _point(item: LinkReport | None) -> int:
    if not item:
        return _UNKNOWN
    return min(round(100 * item.utilization), _MOST_PERCENT)
