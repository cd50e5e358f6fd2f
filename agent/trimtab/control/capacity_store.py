"""Keeps what was learned of each link's capacity across restarts. Losing it costs only the time to learn again."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trimtab.control.change.guard_store import clock_origin, finite
from trimtab.control.link_capacity import LinkCapacity
from trimtab.measure.capacity.estimate import CapacityMemory
from trimtab.store import Store

VERSION = 1

_SAVE_EVERY = 60.0  # seconds at least, to spare a router's flash
_REFRESH_EVERY = 1800.0  # seconds, for a limit that keeps being confirmed, or has lapsed
_WORTH_SAVING = 1.25  # the factor by which a rate must differ
_LEAST_BEST = 1e6  # bit/s; an idle link's chatter is not worth a write


class CapacityStore:
    """Saves capacity estimates by interface name. Without a path, or read-only, it writes nothing."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.file = Store(path, VERSION, read_only=read_only)
        self._saved: dict[str, CapacityMemory] = {}
        self._saved_at = self._tried_at = -math.inf

    def load(self, now: float) -> dict[str, LinkCapacity]:
        """The saved estimates; none if the file is missing or damaged."""
        links = self.file.recall(lambda stored: _links(stored, now)) or {}
        self._saved, self._saved_at = _copies(links), now
        return links

    def save(self, links: Mapping[str, LinkCapacity], now: float) -> None:
        """Write the estimates if they have changed enough, at most once a minute. Raises StorageError."""
        if not self.file.is_writable or now - self._tried_at < _SAVE_EVERY:
            return
        if any(self._differs(name, link, now) for name, link in links.items()):
            self._tried_at = now
            rows = {name: _row(link, now) for name, link in links.items()}
            self.file.save({"saved_at": now, "links": rows})
            self._saved, self._saved_at = _copies(links), now

    def flush(self, links: Mapping[str, LinkCapacity], now: float) -> None:
        """Like `save`, but however recent the last write; for when the agent stops."""
        self._tried_at = self._saved_at = -math.inf
        self.save(links, now)

    def _differs(self, name: str, link: LinkCapacity, now: float) -> bool:
        """Whether this link's estimate is worth a write: a new limit, an old one to refresh, or a higher rate."""
        old, new = self._saved.get(name, CapacityMemory()), link.estimate.memory
        if max(old.limit, new.limit) > _WORTH_SAVING * min(old.limit, new.limit) or old.pause != new.pause:
            return True
        if new.limit and now - self._saved_at >= _REFRESH_EVERY and new.limit_at + new.pause > self._saved_at:
            return True
        return link.present.source != "shaper" and new.best > max(_LEAST_BEST, _WORTH_SAVING * old.best)


def _copies(links: Mapping[str, LinkCapacity]) -> dict[str, CapacityMemory]:
    return {name: CapacityMemory(**vars(link.estimate.memory)) for name, link in links.items()}


def _row(link: LinkCapacity, now: float) -> dict[str, Any]:
    memory, base = link.estimate.memory, link.delay.base
    row = {"best_bps": round(memory.best), "round_trip_seconds": base if base < math.inf else None}
    if memory.limit:
        row.update(limit_bps=round(memory.limit), age_seconds=round(now - memory.limit_at, 1))
        row.update(pause_seconds=memory.pause, is_local=memory.is_local, held_seconds=round(memory.held_for))
    return row


def _links(stored: Mapping[str, Any], now: float) -> dict[str, LinkCapacity]:
    origin = clock_origin(stored["saved_at"], now)
    return {name: _link(row, origin) for name, row in stored["links"].items()}


def _link(row: Mapping[str, Any], origin: float) -> LinkCapacity:
    link = LinkCapacity()
    memory = link.estimate.memory
    memory.best = max(0.0, finite(row["best_bps"]))
    if row["round_trip_seconds"] is not None:
        link.delay.base = max(0.0, finite(row["round_trip_seconds"]))
    if "limit_bps" in row:
        memory.limit, memory.pause = (max(1.0, finite(row[key])) for key in ("limit_bps", "pause_seconds"))
        memory.limit_at, memory.is_local = origin - max(0.0, finite(row["age_seconds"])), bool(row["is_local"])
        memory.held_for = max(0.0, finite(row.get("held_seconds", 0)))
    return link
