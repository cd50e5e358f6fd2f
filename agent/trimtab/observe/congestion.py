"""Keeps, by the hour, how long the agent observed, how long each link was congested, and what a dry run proposed.

Durations are measured on the monotonic clock. The wall clock only chooses the hour that they are added to, so a step
of that clock can misdate some seconds but cannot invent or lose any.
"""

import math
import threading
from dataclasses import asdict, dataclass, field, fields
from itertools import takewhile
from pathlib import Path
from typing import Any

from trimtab.control.agent import Agent
from trimtab.control.history import Event
from trimtab.errors import StorageError, printable
from trimtab.measure.faults import LOSSY
from trimtab.observe.causes import Cause, cause_of
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, LinkReport
from trimtab.store import MISREAD, Store, as_text
from trimtab.strategies.intent import Intent
from trimtab.strategies.intent_rules import WOULD_TRESPASS

VERSION = 1
HOUR = 3600
SAVE_EVERY = 900.0  # seconds; a longer time spares the flash, and loses more in a crash
MOST_HOURS = 32 * 24  # enough for a report on the last month
FILE_LIMIT = 128 * 1024  # bytes; every save rewrites the whole file, so a larger one wears the flash faster
LATEST_TIME = 1e11  # Unix time in the year 5138; much later ones cannot be printed as dates

_MOST_PROPOSALS = 20  # in one hour, so that one busy hour cannot push the others out of the file
_LONGEST_TEXT = 400  # characters, as in the news that agents exchange
_LONGEST_GAP_POLLS = 5  # a longer time between two polls was a stall, in which nothing was observed
_LARGEST_NUMBER = 1e15  # no stored rate, time or count comes near this

Json = dict[str, Any]


@dataclass
class LinkCongestion:
    """One link's congestion over some time. The three kinds of seconds after the first are parts of it."""

    seconds: float = 0.0
    faded_seconds: float = 0.0
    unexplained_seconds: float = 0.0
    needs_capacity_seconds: float = 0.0
    peak: float = 0.0  # offered load as a share of capacity
    capacity_bps: float = 0.0  # this and the next are means over the time for which it needed capacity
    needed_bps: float = 0.0

    def add(self, other: "LinkCongestion") -> None:
        self.seconds += other.seconds
        self.faded_seconds += other.faded_seconds
        self.unexplained_seconds += other.unexplained_seconds
        self.needs_capacity_seconds += other.needs_capacity_seconds
        self.peak = max(self.peak, other.peak)
        if other.needs_capacity_seconds:  # a peak would be a burst, or TCP sending again what was dropped
            share = other.needs_capacity_seconds / self.needs_capacity_seconds
            self.capacity_bps += share * (other.capacity_bps - self.capacity_bps)
            self.needed_bps += share * (other.needed_bps - self.needed_bps)


@dataclass
class LinkFaults:
    """One link's faults over some time. The loss is of what comes in over it."""

    lossy_seconds: float = 0.0
    worst_loss: float = 0.0
    flaps: float = 0

    def add(self, other: "LinkFaults") -> None:
        self.lossy_seconds += other.lossy_seconds
        self.worst_loss = max(self.worst_loss, other.worst_loss)
        self.flaps += other.flaps


@dataclass
class UnmadeChange:
    """A change that was held back `count` times. `time` and `text` are those of the latest."""

    interface: str  # empty if it concerns the whole router
    reason: str  # as in the history, such as "dry-run:20"
    text: str
    time: float
    count: int = 1


@dataclass
class Hour:
    """What was seen in one hour of the wall clock."""

    observed_seconds: float = 0.0
    dry_run_seconds: float = 0.0
    links: dict[str, LinkCongestion] = field(default_factory=dict)  # by interface; only those that were congested
    proposals: list[UnmadeChange] = field(default_factory=list)  # of a dry run
    withheld: list[UnmadeChange] = field(default_factory=list)  # because of some link's class
    faults: dict[str, LinkFaults] = field(default_factory=dict)  # by interface


@dataclass
class CongestionRecord:
    """One router's hours, by the Unix time at which each begins, in the order in which they were recorded."""

    router_name: str = ""
    hours: dict[int, Hour] = field(default_factory=dict)
    intents: dict[str, Intent] = field(default_factory=dict)  # by interface, as last seen

    def as_json(self) -> Json:
        hours = [_hour_as_json(start, hour) for start, hour in self.hours.items()]
        return {"version": VERSION, "router_name": self.router_name, "hours": hours, "intents": dict(self.intents)}


class CongestionStore:
    """Feeds a router's record and saves it. It writes only after a link had trouble or a dry run proposed something.

    One thread calls `update` and `flush`; any other may call `as_json`.
    """

    def __init__(self, path: Path) -> None:
        self._file = Store(path, VERSION)
        self._record = self._file.recall(_record_from) or CongestionRecord()
        self._lock = threading.Lock()
        self._polled_at: float | None = None
        self._last_event: Event | None = None
        self._flaps: dict[str, int] = {}  # by interface, as last seen
        self._save_at = math.inf
        self._has_findings = False  # since this agent started

    def update(self, agent: Agent) -> None:
        """Call after each poll. A failure to save goes into the agent's history."""
        now = agent.clock.now()
        seconds = self._seconds_since_last_poll(now, agent.options.poll)
        if not agent.problem:
            with self._lock:
                self._add_poll(agent, seconds)
        if now >= self._save_at:
            self._save(agent)

    def flush(self, agent: Agent) -> None:
        """Call when the agent stops."""
        if self._has_findings:
            self._save(agent)

    def as_json(self) -> Json:
        with self._lock:
            return self._record.as_json()

    def _seconds_since_last_poll(self, now: float, poll: float) -> float:
        previous, self._polled_at = self._polled_at, now
        if previous is None:
            return 0.0
        if now - previous > _LONGEST_GAP_POLLS * poll:
            return poll
        return now - previous

    def _add_poll(self, agent: Agent, seconds: float) -> None:
        hour = self._hour_at(agent.clock.wall())
        hour.observed_seconds += seconds
        if agent.mode == DRY_RUN:
            hour.dry_run_seconds += seconds
        self._record.intents = {}
        hot = agent.guard.limits.hot
        for area, snapshot in agent.snapshots.items():
            self._record.router_name = snapshot.router_name(snapshot.own.router)
            for link in snapshot.own.links:
                if (own := LinkId(snapshot.own.router, link.address)) in snapshot.area.costs:
                    self._record.intents[link.name] = snapshot.intents.of(own)
                if link.recent > hot * link.capacity > 0:
                    cause = cause_of(snapshot, link, agent.areas[area].notes.get(link.name))
                    hour.links.setdefault(link.name, LinkCongestion()).add(_congestion(link, cause, seconds, hot))
                    self._schedule_save(agent)
        self._add_faults(agent, hour, seconds)
        for event in self._new_events(agent):
            if event.reason.startswith(DRY_RUN):
                _add_proposal(hour.proposals, event)
                self._schedule_save(agent)
            elif event.kind == "declined" and WOULD_TRESPASS in event.text:  # a planner's note reaches us as text alone
                _add_proposal(hour.withheld, event)
                self._schedule_save(agent)

    def _add_faults(self, agent: Agent, hour: Hour, seconds: float) -> None:
        faults = {name: watch.present for name, watch in agent.measurements.faults.items()}
        for name, (kind, loss, flaps) in faults.items():
            found = LinkFaults(seconds, loss or 0.0) if kind == LOSSY else LinkFaults()
            found.flaps = flaps - self._flaps.get(name, 0)
            if found.flaps or found.lossy_seconds:
                hour.faults.setdefault(name, LinkFaults()).add(found)
                self._schedule_save(agent)
        self._flaps = {name: one.flaps for name, one in faults.items()}

    def _hour_at(self, wall: float) -> Hour:
        """Hours are dropped by the order of recording, not by date, so that a wrong clock cannot empty the record."""
        hours, start = self._record.hours, start_of_hour(wall)
        if start not in hours:
            hours[start] = Hour()
            while len(hours) > MOST_HOURS:
                del hours[next(iter(hours))]
        return hours[start]

    def _new_events(self, agent: Agent) -> list[Event]:
        """The history's events since the last call, oldest first."""
        events = list(takewhile(lambda event: event is not self._last_event, reversed(agent.history.events)))
        if events:
            self._last_event = events[0]
        return events[::-1]

    def _schedule_save(self, agent: Agent) -> None:
        self._has_findings = True
        self._save_at = min(self._save_at, agent.clock.now() + SAVE_EVERY)

    def _save(self, agent: Agent) -> None:
        self._save_at = math.inf
        with self._lock:
            stored = self._within_limit()
        try:
            self._file.save(stored)
        except StorageError as error:
            agent.history.error("storage", error)
            self._schedule_save(agent)

    def _within_limit(self) -> Json:
        """The record, after dropping as many of the oldest hours as its size calls for."""
        stored = self._record.as_json()
        excess = len(as_text(stored)) + len("\n") - FILE_LIMIT
        while excess > 0 and len(stored["hours"]) > 1:
            oldest = stored["hours"].pop(0)
            del self._record.hours[oldest["start"]]
            excess -= len(as_text(oldest))
        return stored


def start_of_hour(wall: float) -> int:
    return int(wall // HOUR) * HOUR


def _congestion(link: LinkReport, cause: Cause | None, seconds: float, hot: float) -> LinkCongestion:
    """One poll's worth. `hot` is the share of its capacity above which a link is congested."""
    found = LinkCongestion(seconds, peak=link.utilization)
    if cause is Cause.FADE:
        found.faded_seconds = seconds
    elif cause is Cause.UNEXPLAINED:
        found.unexplained_seconds = seconds
    elif cause is Cause.CAPACITY:
        found.needs_capacity_seconds = seconds
        found.capacity_bps = link.capacity
        found.needed_bps = link.recent / hot
    return found


def _add_proposal(proposals: list[UnmadeChange], event: Event) -> None:
    interface, text = event.interface or "", event.text[:_LONGEST_TEXT]
    for known in proposals:
        if (known.interface, known.reason) == (interface, event.reason):
            known.text, known.time = text, event.time
            known.count += 1
            return
    if len(proposals) < _MOST_PROPOSALS:
        proposals.append(UnmadeChange(interface, event.reason, text, event.time))


def _hour_as_json(start: int, hour: Hour) -> Json:
    """Whatever is zero or empty is left out, to keep the file small."""
    stored = {
        "observed_seconds": round(hour.observed_seconds, 1),
        "dry_run_seconds": round(hour.dry_run_seconds, 1),
        "links": {name: _link_as_json(link) for name, link in hour.links.items()},
        "proposals": [asdict(proposal) for proposal in hour.proposals],
        "withheld": [asdict(proposal) for proposal in hour.withheld],
        "faults": {name: _link_as_json(faults) for name, faults in hour.faults.items()},
    }
    return {"start": start, **{key: value for key, value in stored.items() if value}}


def _link_as_json(link: LinkCongestion | LinkFaults) -> Json:
    return {key: round(value, 3) for key, value in vars(link).items() if value}


def read_record(path: Path) -> CongestionRecord:
    """An empty record if there is no file. Raises StorageError if it is unreadable, damaged or of a newer format."""
    return Store(path, VERSION).load(_record_from) or CongestionRecord()


def record_from_json(stored: Any, source: str) -> CongestionRecord:
    """From a running agent. Raises StorageError, naming `source`."""
    try:
        return _record_from(stored)
    except MISREAD:
        raise StorageError(f"{source} is damaged") from None


def _record_from(stored: Any) -> CongestionRecord:
    hours = {start_of_hour(_number(row["start"])): _hour_from_json(row) for row in stored["hours"]}
    intents = {
        printable(name): Intent(*(printable(text, _LONGEST_TEXT) for text in row))
        for name, row in stored.get("intents", {}).items()
    }
    return CongestionRecord(printable(stored["router_name"]), hours, intents)


def _hour_from_json(row: Json) -> Hour:
    return Hour(
        _number(row.get("observed_seconds", 0)),
        _number(row.get("dry_run_seconds", 0)),
        {
            printable(name): LinkCongestion(*_figures(link, LinkCongestion))
            for name, link in row.get("links", {}).items()
        },
        [_proposal_from_json(proposal) for proposal in row.get("proposals", ())],
        [_proposal_from_json(proposal) for proposal in row.get("withheld", ())],
        {printable(name): LinkFaults(*_figures(one, LinkFaults)) for name, one in row.get("faults", {}).items()},
    )


def _figures(row: Json, kind: type[LinkCongestion | LinkFaults]) -> list[float]:
    return [_number(row.get(one.name, 0)) for one in fields(kind)]


def _proposal_from_json(row: Json) -> UnmadeChange:
    interface, reason, text = (printable(row[key], _LONGEST_TEXT) for key in ("interface", "reason", "text"))
    return UnmadeChange(interface, reason, text, _number(row["time"], LATEST_TIME), int(_number(row["count"])))


def _number(value: Any, limit: float = _LARGEST_NUMBER) -> float:
    if not 0 <= value < limit:  # NaN fails this too
        raise ValueError(value)
    return float(value)
