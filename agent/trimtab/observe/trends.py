"""Each link's recent loads, for the page. A process keeps one set, however many of an area's routers it manages."""

import threading
from array import array

from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Snapshot

EVERY = 5.0
_POINTS = 240
_UNKNOWN = 0xFFFF


class Trends:
    def __init__(self) -> None:
        self._loads: dict[LinkId, array[int]] = {}  # in percent; a router's memory is small
        self._due: dict[LinkId, float] = {}
        self._lock = threading.Lock()

    def record(self, snapshot: Snapshot, now: float) -> None:
        with self._lock:
            for link in snapshot.area.costs:
                due = self._due.get(link, now)
                if now >= due - 0.1:
                    item, points = snapshot.links.get(link), self._loads.get(link, array("H"))[1 - _POINTS :]
                    points.append(min(round(100 * item.recent / item.capacity), 9999) if item else _UNKNOWN)
                    self._loads[link], self._due[link] = points, (due if now < due + EVERY else now) + EVERY
            if len(self._due) > len(snapshot.area.costs):
                for link in [link for link, due in self._due.items() if now > due + EVERY * _POINTS]:
                    del self._loads[link], self._due[link]

    def of(self, link: LinkId) -> list[float | None]:
        """Utilisation, oldest first."""
        return [None if point == _UNKNOWN else point / 100 for point in self._loads.get(link, ())]
