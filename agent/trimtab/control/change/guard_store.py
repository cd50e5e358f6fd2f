"""Keeps the guard's memory in the journal, so that a restart forgets no pause, no avoided path and no spent budget.

A router's wall clock may be years out, so times are stored against the monotonic clock. After a reboot only the
uptime is known to have passed, which errs on the long side.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from trimtab.control.change.guard import HOUR, AvoidedPath, Backoff, Guard, GuardMemory
from trimtab.control.costs.journal import Journal
from trimtab.peers.codec import decode_avoidance
from trimtab.store import MISREAD

VERSION = 1

_BACKOFFS = ("flaps", "failures", "collapses", "retractions")


class GuardStore:
    """Loads the memory at the first poll, and saves it when it changes and hourly while any of it still counts."""

    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self._is_loaded = False
        self._refresh_at = math.inf

    def load(self, journal: Journal, now: float) -> None:
        if self._is_loaded:
            return
        self._is_loaded = True
        if stored := journal.state.guard:
            self._refresh_at = now + HOUR
            # Damage here must not keep the operator's costs, in the same file, from being restored.
            with suppress(*MISREAD):
                self._guard.memory = _from_json(stored, now)

    def save(self, journal: Journal, now: float) -> None:
        """Raises StorageError; the journal then tries again at its next flush."""
        if self._guard.is_unsaved or now >= self._refresh_at:
            stored = _as_json(self._guard.memory, now)
            self._guard.is_unsaved = False
            self._refresh_at = now + HOUR if stored else math.inf
            journal.store(replace(journal.state, guard=stored))


def _as_json(memory: GuardMemory, now: float) -> dict[str, Any]:
    """Each time is in seconds from `now`. Empty if nothing counts any more."""
    parts: dict[str, Any] = {
        "writes": [round(at - now) for at in memory.writes if now - at < HOUR],
        "avoided": [
            [path.area, path.avoidance, round(path.until - now)] for path in memory.avoided if path.until > now
        ],
    }
    for kind in _BACKOFFS:
        backoffs: dict[str, Backoff] = getattr(memory, kind)
        parts[kind] = {
            name: [backoff.count, round(backoff.until - now, 1), backoff.length]
            for name, backoff in backoffs.items()
            if not backoff.has_expired(now)
        }
    kept = {kind: part for kind, part in parts.items() if part}
    return {"version": VERSION, "saved_at": now, **kept} if kept else {}


def _from_json(stored: Mapping[str, Any], now: float) -> GuardMemory:
    if stored["version"] != VERSION:
        raise ValueError("another format")
    origin = clock_origin(stored["saved_at"], now)
    memory = GuardMemory()
    memory.writes.extend(origin + finite(offset) for offset in stored.get("writes", ()))
    for area, row, offset in stored.get("avoided", ()):
        memory.avoided.append(AvoidedPath(str(area), decode_avoidance(row), origin + finite(offset)))
    for kind in _BACKOFFS:
        for name, (count, offset, length) in stored.get(kind, {}).items():
            getattr(memory, kind)[name] = Backoff(int(count), origin + finite(offset), finite(length))
    return memory


def clock_origin(saved_at: Any, now: float) -> float:
    """When a file was saved, on the present monotonic clock; 0 if that clock has been restarted by a reboot."""
    return finite(saved_at) if saved_at <= now else 0.0


def finite(value: Any) -> float:
    """A stored number as a float. Raises ValueError for NaN and infinity."""
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    return float(value)
