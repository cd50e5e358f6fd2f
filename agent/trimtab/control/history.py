"""Every decision with its reason: logged, counted, and kept in a file of bounded size."""

import json
import logging
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from trimtab.control.clock import Clock
from trimtab.errors import StorageError
from trimtab.peers.report import RETRY, News

log = logging.getLogger(__name__)

VERSION = 1
FILE_LIMIT = 256 * 1024  # bytes; with the older file, the history takes about twice this much flash
ERROR_KINDS = ("router", "counters", "write", "storage", "strategy", "config", "internal")
CHANGE_REASONS = (
    "congestion",
    "fault",
    "release",
    "veto",
    "rollback",
    "restore",
    "recovery",
    "unmanaged",
    "drain",
    "undrain",
)
OUTCOMES = ("kept", "off-forecast", "worse", "collapse", "unverified", "abandoned", "harmful", "unconfirmed")
_NEWSWORTHY = ("change", "outcome", "declined", "override", "split", "capacity")
_REPEAT_AFTER = 600.0  # seconds, so that a link which hovers at a threshold does not wear the flash
_EVENTS_KEPT = 500  # in memory
_NEWS_KEPT = 3  # events that go into our report, which must stay small
_NEWS_TEXT_LIMIT = 400  # characters of each


class Event(NamedTuple):
    """One line of the history. `time` is in seconds since the epoch."""

    time: float
    kind: str  # change, outcome, declined, override, split, capacity, control or error
    reason: str
    interface: str | None
    text: str
    old_cost: int | None = None
    new_cost: int | None = None

    def __str__(self) -> str:
        costs = f"cost {self.old_cost} -> {self.new_cost} " if self.kind == "change" else ""
        interface = f"{self.interface}: " if self.interface else ""
        return f"{interface}{costs}[{self.reason}] {self.text}"


class History:
    """One router's events, and counts of them. Without a `path` they are only logged and kept in memory."""

    def __init__(self, clock: Clock, path: Path | None = None, router: str = "") -> None:
        self.path = path
        self.listener: Callable[[Event], None] = lambda _: None  # it must not wait
        self._label = f"{router}: " if router else ""
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.changes = Counter(dict.fromkeys(CHANGE_REASONS, 0))
        self.outcomes = Counter(dict.fromkeys(OUTCOMES, 0))
        self.errors = Counter(dict.fromkeys(ERROR_KINDS, 0))
        self._news: deque[tuple[float, News]] = deque(maxlen=_NEWS_KEPT)
        self._serial = int(clock.now() * 1000)  # so that a restart does not repeat one
        self._clock = clock
        self._quiet_until: dict[tuple[object, ...], float] = {}

    def add(self, kind: str, reason: str, interface: str | None, text: str, *costs: int | None) -> None:
        """Record an event. For a change, `costs` are the old and the new cost."""
        event = Event(round(self._clock.wall(), 3), kind, reason, interface, text, *costs)
        self.events.append(event)
        self.listener(event)
        if kind in _NEWSWORTHY or reason == RETRY:
            self._add_news(event)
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

    def _add_news(self, event: Event) -> None:
        self._serial += 1
        text = event.text[:_NEWS_TEXT_LIMIT]
        costs = event.old_cost or 0, event.new_cost or 0
        news = News(self._serial, event.kind, event.reason, event.interface or "", text, *costs)
        self._news.append((self._clock.now(), news))

    def news(self, since: float) -> tuple[News, ...]:
        """The latest events that peers should hear of, from that monotonic time on."""
        if not self._news:
            return ()
        return tuple(news for at, news in self._news if at >= since)

    def add_once(self, kind: str, reason: str, interface: str | None, text: str) -> None:
        """Record a condition that lasts or recurs, at most once in ten minutes for a kind, reason and interface."""
        now, key = self._clock.now(), (kind, reason, interface)
        if self._quiet_until.get(key, now) <= now:
            self._quiet_until = {other: until for other, until in self._quiet_until.items() if until > now}
            self.add(kind, reason, interface, text)
            self._quiet_until[key] = now + _REPEAT_AFTER

    def error(self, kind: str, text: object, interface: str | None = None) -> None:
        """Count an error, and record it unless one of its kind was recorded for that interface recently."""
        self.errors[kind] += 1
        self.add_once("error", kind, interface, str(text))


def _append(path: Path, event: Event) -> None:
    with path.open("ab+") as file:
        if file.tell():
            file.seek(-1, 2)
            if file.read(1) != b"\n":  # the last line was cut short, as by a power failure
                file.write(b"\n")
        file.write(json.dumps({"version": VERSION, **event._asdict()}).encode() + b"\n")
        full = file.tell() > FILE_LIMIT
    if full:
        path.replace(path.with_suffix(".old"))


def read_events(path: Path) -> list[Event]:
    """The stored events, oldest first. A damaged line is skipped."""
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
