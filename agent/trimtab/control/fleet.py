"""What one agent knows of the fleet: the operator's stops, and which routers have had an agent.

Stops spread with the reports, so an agent that was cut off or down learns of them from any other. Of the stops that
one router has issued, the latest holds. A resume lifts the stops that it has seen, and so never a later one.
"""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from trimtab.peers.codec import decode_stop
from trimtab.peers.report import LIFTED, WATCHED, Report, Stop, lifetime
from trimtab.store import Store

VERSION = 1
_SAVE_AFTER = 30.0  # seconds for which new routers are gathered, to spare the flash


class Fleet:
    """`roster` has each router's name by its id. Times are monotonic seconds."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.file = Store(path, VERSION, read_only=read_only)
        self._stops, self.roster = self.file.recall(_parse) or ({}, {})
        self._tell_lifted_until = -math.inf
        self._save_at = math.inf

    @property
    def stops(self) -> list[Stop]:
        return sorted(self._stops.values())

    @property
    def in_force(self) -> Stop | None:
        """The strictest that is not lifted."""
        return max((one for one in self.stops if one.level != LIFTED), key=lambda one: one.level, default=None)

    def to_tell(self, now: float) -> tuple[Stop, ...]:
        """A lifted stop is told only while some router still has it in force."""
        return tuple(one for one in self.stops if one.level != LIFTED or now < self._tell_lifted_until)

    def issue(self, level: int, router: str, name: str, wall: float) -> None:
        if level == LIFTED:
            self.merge([one._replace(level=LIFTED) for one in self.stops])
            return
        # The time only keeps the serial rising on a router whose state was lost.
        last = self._stops.get(router, Stop(router, 0, LIFTED, name))
        level = level if last.level == LIFTED else max(level, last.level)
        self.merge([Stop(router, max(last.serial + 1, int(wall)), level, name)])

    def merge(self, stops: Iterable[Stop]) -> None:
        for stop in stops:
            if stop.router not in self._stops or stop[1:3] > self._stops[stop.router][1:3]:
                self._stops[stop.router], self._save_at = stop, -math.inf

    def hear(self, reports: Mapping[str, Report], now: float) -> None:
        for router, report in reports.items():
            if report.stops:
                self.merge(report.stops)
                if any(one.level != LIFTED == self._stops[one.router].level for one in report.stops):
                    self._tell_lifted_until = now + lifetime(report.interval)
            if self.roster.get(router) != report.name and report.mode != WATCHED:
                self.roster[router], self._save_at = report.name, min(self._save_at, now + _SAVE_AFTER)

    def forget(self, router: str) -> None:
        if self.roster.pop(router, None) is not None:
            self._save_at = -math.inf

    def save(self, now: float) -> None:
        """Raises StorageError, and tries again at the next call."""
        if now >= self._save_at and self._save_at < math.inf and self.file.is_writable:
            self.file.save({"stops": self.stops, "roster": self.roster})
            self._save_at = math.inf


def _parse(stored: dict[str, Any]) -> tuple[dict[str, Stop], dict[str, str]]:
    stops = {stop.router: stop for stop in map(decode_stop, stored["stops"])}
    return stops, {router: str(name) for router, name in stored["roster"].items()}
