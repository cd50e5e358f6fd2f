"""Interface counters by SNMP. A task samples them in step with the agent's cache; a poll takes the latest."""

import asyncio
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from trimtab.errors import printable
from trimtab.login import SnmpLogin
from trimtab.measure.counters import Counters, Reading
from trimtab.remote.refresh import Refresh
from trimtab.remote.snmp_session import Oid, Session, event_loop
from trimtab.remote.totals import WRAP, Totals
from trimtab.remote.uptime import Uptime
from trimtab.router.watched import InterfaceTable
from trimtab.units import format_rate, format_seconds

_UPTIME = (1, 3, 6, 1, 2, 1, 1, 3, 0)  # sysUpTime, in hundredths of a second
# The rows of IF-MIB's ifTable and ifXTable (RFC 2863).
_IF, _IFX = (1, 3, 6, 1, 2, 1, 2, 2, 1), (1, 3, 6, 1, 2, 1, 31, 1, 1, 1)
_DESCRIPTION, _SPEED, _STATUS, _DISCARDS = (*_IF, 2), (*_IF, 5), (*_IF, 8), (*_IF, 19)
_UP = 1
# ifNumber and ifTableLastChange: one of them moves when an interface comes or goes.
_TABLE_MARKS = ((1, 3, 6, 1, 2, 1, 2, 1, 0), (1, 3, 6, 1, 2, 1, 31, 1, 5, 0))
_NAME, _HIGH_SPEED = (*_IFX, 1), (*_IFX, 15)
# The interface of each IPv4 address: ipAdEntIfIndex, and ipAddressIfIndex, which newer devices have in its place.
_ADDRESSED, _ADDRESSED_NEWER = (1, 3, 6, 1, 2, 1, 4, 20, 1, 2), (1, 3, 6, 1, 2, 1, 4, 34, 1, 3, 1, 4)
# Octets out, packets out and octets in: the 32-bit counters, and the 64-bit ones.
_NARROW, _WIDE = ((*_IF, 16), (*_IF, 17), (*_IF, 10)), ((*_IFX, 10), (*_IFX, 11), (*_IFX, 6))
_TIMING = "finding out how often the SNMP agent refreshes its counters"

# These were chosen. They trade the number of requests against how soon a change or a failure is noticed.
_SURVEY_EVERY = 120.0  # seconds between walks of the interface table, while nothing shows that it has changed
_PROBED_INTERFACES = 3  # whose counters are watched for the agent's refresh
_BUSY_READINGS = 2  # an interface is fit to be watched once its counter has moved in more readings than this in a row
_STALE_MARGIN = 5  # seconds; a reading is out of date after two intervals, two timeouts and this
_READINGS_PER_WRAP = 3  # a counter that can wrap within this many gets a warning, since a reading may be missed


class _Interface(NamedTuple):
    """One row of the agent's interface table."""

    name: str  # unique on the device
    label: str  # its name as the agent gives it, which other rows may share
    number: int  # its ifIndex
    speed: float | None  # bit/s
    routed: bool
    columns: tuple[Oid, ...]  # its name, its discards, and then each counter from _NARROW or _WIDE

    @property
    def oids(self) -> list[Oid]:
        return [(*column, self.number) for column in self.columns]

    @property
    def received_oid(self) -> Oid:
        return (*self.columns[-1], self.number)


class SnmpCounters:
    """Reads one device's interface counters by SNMP, about every `poll` seconds. `timeout` is in seconds too."""

    def __init__(self, host: str, login: SnmpLogin, timeout: float, poll: float) -> None:
        self.interfaces: InterfaceTable | None = None  # as of the last survey
        self.answered = threading.Event()  # set once the first sample has succeeded or failed
        self._session = Session(host, login, timeout)
        self._poll = poll
        self._refresh = Refresh(time.monotonic, asyncio.sleep)
        self._totals = Totals()
        self._uptime = Uptime()
        self._rows: list[_Interface] = []
        self._survey_due = 0.0  # a survey is a walk of the interface table; 0 asks for one before the next sample
        self._marks: dict[Oid, Any] = {}  # the _TABLE_MARKS at the last survey
        self._received: dict[Oid, object] = {}  # each interface's octets in, at the last sample
        self._moves: Counter[Oid] = Counter()  # the samples in a row in which that counter has moved
        self._latest: Reading | str = _TIMING  # the reading, or why there is none
        self._grace = 2 * timeout + _STALE_MARGIN
        self._task: Future[None] | None = None

    def read(self) -> Reading:
        """The latest sample, without waiting. Raises OSError if there is none, or if it is out of date."""
        # The first poll starts the task, since polls are spread out and a hundred surveys at once would time out.
        if not self._task:
            self._task = asyncio.run_coroutine_threadsafe(self._sample_for_ever(), event_loop())
        latest = self._latest
        if isinstance(latest, str):
            raise OSError(latest)
        age = time.monotonic() - (latest.at or 0)
        if age > 2 * latest.every + self._grace:
            raise OSError("the SNMP counters are out of date")
        return latest

    def read_speeds(self) -> dict[str, float | None]:
        """Reads the interfaces now, for a check. Returns their speeds in bit/s, by name. Raises OSError."""
        asyncio.run_coroutine_threadsafe(self._survey(), event_loop()).result()
        return {row.name: row.speed for row in self._rows}

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    async def _sample_for_ever(self) -> None:
        while True:
            try:
                self._latest = await self._sample()
                self.answered.set()
            except Exception as error:  # whatever an agent answers, sampling must go on
                self._latest = str(error) if isinstance(error, OSError) else f"SNMP: unusable answer: {error!r}"
                self._survey_due = 0.0
                self.answered.set()
                await asyncio.sleep(self._poll)

    async def _sample(self) -> Reading:
        """Waits for the agent's next refresh, and reads every interface's counters."""
        if time.monotonic() >= self._survey_due:
            await self._survey()
        if self._refresh.period is None and isinstance(self._latest, str):
            self._latest = _TIMING  # it answers, so the last failure is out of date
        at = await self._refresh.wait(self._probe, self._poll)
        asked = time.monotonic()
        counter_oids = [oid for row in self._rows for oid in row.oids]
        values = await self._session.get([_UPTIME, *self._marks, *counter_oids])
        if any(values.get(oid) != mark for oid, mark in self._marks.items()):
            self._survey_due = 0.0
        rebooted = False
        if _UPTIME in values:
            rebooted = self._uptime.update(int(values[_UPTIME]) / 100, asked, time.monotonic())
        counters = self._counters(values)
        self._count_moves(values)
        if rebooted:
            self._survey_due = 0.0
            self._refresh.period = None
        every = self._refresh.every(self._poll)
        return Reading(self._totals.update(counters, at, rebooted=rebooted), at, every, self._warnings(every))

    def _counters(self, values: Mapping[Oid, Any]) -> dict[str, Counters]:
        """By interface name. A row that is incomplete or has another name is left out, and brings on a survey."""
        counters = {}
        for row in self._rows:
            name, discards, *totals = map(values.get, row.oids)
            # The row's number may have passed to another interface.
            if name is None or _text(name) != row.label or any(total is None for total in totals):
                self._survey_due = 0.0
            elif row.label != "lo":
                sent, packets, received = (int(total or 0) for total in totals)
                counters[row.name] = Counters(
                    identity=(row.number, row.columns),
                    sent_bytes=sent,
                    sent_packets=packets,
                    received_bytes=received,
                    dropped_packets=int(discards or 0),
                    link_speed=row.speed,
                    routed=row.routed,
                    hides_drops=True,
                )
        return counters

    def _count_moves(self, values: Mapping[Oid, Any]) -> None:
        for row in self._rows:
            oid = row.received_oid
            if self._received.get(oid) != values.get(oid):
                self._moves[oid] += 1
            else:
                self._moves[oid] = 0
            self._received[oid] = values.get(oid)

    async def _probe(self) -> object:
        """The octets received, by which a refresh is seen; only of the busiest interfaces, once those are known.

        Some interface always moves, since it carries these very requests.
        """
        oids = sorted((row.received_oid for row in self._rows), key=lambda oid: -self._moves[oid])
        if self._refresh.period is not None and self._moves[oids[0]] > _BUSY_READINGS:
            oids = oids[:_PROBED_INTERFACES]
        return await self._session.get(oids)

    async def _survey(self) -> None:
        """Finds out which interfaces there are, with their speeds, their addresses and the counters that they have."""
        self._marks = await self._session.get(_TABLE_MARKS)
        name_column, names = await self._walk_names()
        addressed = await self._session.walk(_ADDRESSED) or await self._session.walk(_ADDRESSED_NEWER)
        routed = set(map(int, addressed.values()))
        asked = (*_WIDE, _SPEED, _HIGH_SPEED, _STATUS)
        facts = await self._session.get([(*column, *index) for index in names for column in asked])
        labels = {number: _text(name) for (number,), name in names.items()}
        pairs = list(zip(_NARROW, _WIDE, strict=True))
        in_doubt = [(*narrow, n) for n in labels for narrow, wide in pairs if not int(facts.get((*wide, n), 0))]
        facts |= await self._session.get(in_doubt)
        up = {number for number in labels if facts.get((*_STATUS, number)) == _UP}
        self._rows = []
        for number, name in _unique_names(labels, up, routed).items():
            is_routed = number in routed or not routed  # if the agent shows no addresses, each is taken to have one
            columns = (name_column, _DISCARDS, *(_counter_column(facts, number, *pair) for pair in pairs))
            self._rows.append(_Interface(name, labels[number], number, _speed(facts, number), is_routed, columns))
        self.interfaces = _interface_table(self._rows, addressed)
        received_oids = [row.received_oid for row in self._rows]
        self._moves = Counter({oid: self._moves[oid] for oid in received_oids})
        self._received = {oid: self._received.get(oid) for oid in received_oids}
        self._survey_due = time.monotonic() + _SURVEY_EVERY

    async def _walk_names(self) -> tuple[Oid, dict[Oid, Any]]:
        """The column that names the interfaces, ifName or else ifDescr, and its values by index."""
        for column in (_NAME, _DESCRIPTION):
            names = await self._session.walk(column)
            if any(map(_text, names.values())):
                return column, names
        raise OSError("the SNMP agent shows no interfaces; let its view include IF-MIB")

    def _warnings(self, every: float) -> dict[str, str]:
        """For each interface whose counters can wrap too soon for a reading `every` so many seconds."""
        warnings = {}
        for row in self._rows:
            if not row.speed or {_NARROW[0], _NARROW[2]}.isdisjoint(row.columns):
                continue
            wraps_in = WRAP * 8 / row.speed
            if wraps_in < _READINGS_PER_WRAP * every:
                warnings[row.name] = (
                    f"its 32-bit counters wrap in {format_seconds(wraps_in)} at {format_rate(row.speed)}, "
                    f"too soon for a reading every {format_seconds(every)}; its load may read low"
                )
        return warnings


def _counter_column(facts: Mapping[Oid, Any], number: int, narrow: Oid, wide: Oid) -> Oid:
    """The 64-bit counter, unless the agent lacks it or leaves it at 0 while the 32-bit one counts.

    Each counter is chosen apart: RFC 2863 asks for 64-bit octets above 20 Mbit/s, but for packets only above 650.
    """
    wide_value = facts.get((*wide, number))
    is_unused = wide_value is None or (not int(wide_value) and int(facts.get((*narrow, number), 0)))
    return narrow if is_unused else wide


def _unique_names(labels: Mapping[int, str], up: set[int], routed: set[int]) -> dict[int, str]:
    """A name for each interface, by ifIndex. Interfaces that share a label are told apart as LABEL#INDEX.

    The bare label goes to the likeliest of them, unless several have addresses. A row that is down and has lost
    the label is left out, since net-snmp keeps a row under its old name for an interface that is gone or renamed.
    """
    sharing = defaultdict(set)
    for number, label in labels.items():
        sharing[label].add(number)
    names: dict[int, str] = {}
    for label, numbers in sharing.items():
        if len(numbers & routed) > 1:
            names |= {number: f"{label}#{number}" for number in sorted(numbers & (up | routed))}
        else:
            names |= {number: f"{label}#{number}" for number in sorted(numbers & up)}
            names[max(numbers, key=lambda number: (number in up, number in routed, number))] = label
    return names


def _speed(facts: Mapping[Oid, Any], number: int) -> float | None:
    """In bit/s. ifSpeed stops at the highest 32-bit number, and ifHighSpeed, which is in Mbit/s, then has the speed."""
    speed = int(facts.get((*_SPEED, number), 0))
    if speed in (0, WRAP - 1):
        speed = int(facts.get((*_HIGH_SPEED, number), 0)) * 10**6 or speed
    return speed or None


def _interface_table(rows: list[_Interface], addressed: Mapping[Oid, Any]) -> InterfaceTable:
    """`addressed` holds interfaces' numbers, each under an index that begins with the four bytes of an address."""
    names = {row.number: row.name for row in rows}
    numbers = {".".join(map(str, index[:4])): int(number) for index, number in addressed.items()}
    by_address = {address: names[number] for address, number in numbers.items() if number in names}
    return InterfaceTable(by_address, names)


def _text(value: Any) -> str:
    return printable(bytes(value).decode(errors="replace"), 64)
