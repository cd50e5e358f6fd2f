"""Every decision with its reason: logged, counted, and kept in a file of bounded size."""

import json
import logging
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from trimtab.control.clock import Clock
from trimtab.errors import StorageError
from trimtab.peers.report import RETRY, News

log = logging.getLogger(__name__)

VERSION = 1
FILE_LIMIT = 256 * 1024
ERROR_KINDS = ("router", "counters", "write", "storage", "strategy", "config", "internal")
CHANGE_REASONS = ("congestion", "release", "veto", "rollback", "restore", "recovery", "unmanaged")
OUTCOMES = ("kept", "off-forecast", "worse", "collapse", "unverified", "abandoned", "harmful", "unconfirmed")
_NEWSWORTHY = ("change", "outcome", "declined", "override", "split", "capacity")
_REPEAT_AFTER = 600.0  # so that a link which hovers at a threshold does not wear the flash


class Event(NamedTuple):
    time: float
    kind: str  # change, outcome, declined, override, split, capacity, control or error
    reason: str
    interface: str | None
    text: str
    old_cost: int | None = None
    new_cost: int | None = None

    def __str__(self) -> str:
        costs = f"cost {self.old_cost} -> {self.new_cost} " if self.kind == "change" else ""
        return f"{self.interface + ': ' if self.interface else ''}{costs}[{self.reason}] {self.text}"


class History:
    def __init__(self, clock: Clock, path: Path | None = None, router: str = "") -> None:
        self.path = path
        self._label = f"{router}: " if router else ""
        self.events: deque[Event] = deque(maxlen=500)
        self.changes = Counter(dict.fromkeys(CHANGE_REASONS, 0))
        self.outcomes = Counter(dict.fromkeys(OUTCOMES, 0))
        self.errors = Counter(dict.fromkeys(ERROR_KINDS, 0))
        self._news: deque[tuple[float, News]] = deque(maxlen=3)
        self._serial = int(clock.now() * 1000)  # so that a restart does not repeat one
        self._clock = clock
        self._said: dict[tuple[object, ...], float] = {}

    def add(self, kind: str, reason: str, interface: str | None, text: str, *costs: int | None) -> None:
        event = Event(round(self._clock.wall(), 3), kind, reason, interface, text, *costs)
        self.events.append(event)
        if kind in _NEWSWORTHY or reason == RETRY:
            self._serial += 1
            news = News(
                self._serial, kind, reason, interface or "", text[:400], event.old_cost or 0, event.new_cost or 0
            )
            self._news.append((self._clock.now(), news))
        if kind == "change":
            self.changes[reason] += 1
        elif kind == "outcome":
            self.outcomes[reason] += 1
        log.log(logging.WARNING if kind == "error" else logging.INFO, "%s%s", self._label, event)
        if self.path:
            try:
                _append(self.path, event)
            except OSError:
                self.errors["storage"] += 1

    def news(self, since: float) -> tuple[News, ...]:
        return tuple(news for at, news in self._news if at >= since) if self._news else ()

    def add_once(self, kind: str, reason: str, interface: str | None, text: str) -> None:
        """For a condition that lasts, or comes and goes."""
        now, key = self._clock.now(), (kind, reason, interface)
        if self._said.get(key, now) <= now:
            self._said = {other: until for other, until in self._said.items() if until > now}
            self.add(kind, reason, interface, text)
            self._said[key] = now + _REPEAT_AFTER

    def error(self, kind: str, text: object, interface: str | None = None) -> None:
        self.errors[kind] += 1
        self.add_once("error", kind, interface, str(text))


def _append(path: Path, event: Event) -> None:
    with path.open("ab+") as file:
        if file.tell():
            file.seek(-1, 2)
            if file.read(1) != b"\n":  # the power went in mid-line
                file.write(b"\n")
        file.write(json.dumps({"version": VERSION, **event._asdict()}).encode() + b"\n")
        full = file.tell() > FILE_LIMIT
    if full:
        path.replace(path.with_suffix(".old"))


def read_events(path: Path) -> list[Event]:
    """Oldest first. A torn line is passed over."""
    events = []
    for part in (path.with_suffix(".old"), path):
        try:
            lines = part.read_bytes().splitlines()
        except FileNotFoundError:
            continue
        except OSError as error:
            raise StorageError(f"cannot read {part}: {error.strerror}") from None
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):
                stored: dict[str, Any] = json.loads(line)
                events.append(Event(*(stored[name] for name in Event._fields)))
    return events
