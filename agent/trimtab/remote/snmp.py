"""Interface counters by SNMP. A task samples them in step with the agent's cache; a poll takes the latest."""

import asyncio
import threading
import time
from collections import Counter
from concurrent.futures import Future
from typing import Any, NamedTuple

from trimtab.errors import printable
from trimtab.measure.counters import Counters, Reading
from trimtab.remote.login import SnmpLogin
from trimtab.remote.refresh import Refresh
from trimtab.remote.snmp_session import Oid, Session, event_loop
from trimtab.remote.totals import WRAP, Totals
from trimtab.remote.uptime import Uptime
from trimtab.router.watched import InterfaceTable
from trimtab.units import format_rate, format_seconds

_UPTIME = (1, 3, 6, 1, 2, 1, 1, 3, 0)
_IF, _IFX = (1, 3, 6, 1, 2, 1, 2, 2, 1), (1, 3, 6, 1, 2, 1, 31, 1, 1, 1)
_DESCRIPTION, _SPEED, _STATUS, _DISCARDS = (*_IF, 2), (*_IF, 5), (*_IF, 8), (*_IF, 19)
_UP = 1
# ifNumber and ifTableLastChange: one of them moves when an interface comes or goes.
_TABLE_MARKS = ((1, 3, 6, 1, 2, 1, 2, 1, 0), (1, 3, 6, 1, 2, 1, 31, 1, 5, 0))
_NAME, _HIGH_SPEED = (*_IFX, 1), (*_IFX, 15)
# The interface of each IPv4 address: ipAdEntIfIndex, and ipAddressIfIndex, which newer devices have in its place.
_ADDRESSED, _ADDRESSED_NEWER = (1, 3, 6, 1, 2, 1, 4, 20, 1, 2), (1, 3, 6, 1, 2, 1, 4, 34, 1, 3, 1, 4)
# Octets out, packets out, octets in.
_NARROW, _WIDE = ((*_IF, 16), (*_IF, 17), (*_IF, 10)), ((*_IFX, 10), (*_IFX, 11), (*_IFX, 6))
_SURVEY_EVERY = 120.0
_TIMING = "finding out how often the SNMP agent refreshes its counters"


class _Port(NamedTuple):
    name: str
    number: int
    speed: float | None
    routed: bool
    columns: tuple[Oid, ...]  # its name, its discards, and then _NARROW or _WIDE

    @property
    def oids(self) -> list[Oid]:
        return [(*column, self.number) for column in self.columns]


class SnmpCounters:
    def __init__(self, host: str, login: SnmpLogin, timeout: float, poll: float) -> None:
        self._session, self._poll = Session(host, login, timeout), poll
        self._refresh, self._totals = Refresh(time.monotonic, asyncio.sleep), Totals()
        self._ports: list[_Port] = []
        self.interfaces: InterfaceTable | None = None  # as of the last survey
        self._survey_due = 0.0
        self._marks: dict[Oid, Any] = {}
        self._uptime = Uptime()
        self._received: dict[Oid, object] = {}
        self._moves: Counter[Oid] = Counter()
        self._latest: Reading | str = _TIMING
        self._lifetime = 2 * timeout + 5
        self.answered = threading.Event()
        self._task: Future[None] | None = None

    def read(self) -> Reading:
        # Begun by the first poll, since polls are spread out and a hundred surveys at once would time out.
        self._task = self._task or asyncio.run_coroutine_threadsafe(self._sample_for_ever(), event_loop())
        latest = self._latest
        if isinstance(latest, str):
            raise OSError(latest)
        if time.monotonic() - (latest.at or 0) > 2 * latest.every + self._lifetime:
            raise OSError("the SNMP counters are out of date")
        return latest

    def scoped_interfaces(self) -> dict[str, float | None]:
        """Reads the interfaces now, for a check. Returns their speeds in bit/s, by name. Raises OSError."""
        asyncio.run_coroutine_threadsafe(self._survey(), event_loop()).result()
        return {port.name: port.speed for port in self._ports}

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    async def _sample_for_ever(self) -> None:
        while True:
            try:
                self._latest = await self._sample() or self._latest
                self.answered.set()
            except Exception as error:  # whatever an agent answers, sampling must go on
                self._latest = str(error) if isinstance(error, OSError) else f"SNMP: unusable answer: {error!r}"
                self._survey_due = 0.0
                self.answered.set()
                await asyncio.sleep(self._poll)

    async def _sample(self) -> Reading | None:
        if time.monotonic() >= self._survey_due:
            await self._survey()
        if self._refresh.period is None and isinstance(self._latest, str):
            self._latest = _TIMING  # it answers, so the last failure is out of date
        at = await self._refresh.wait(self._probe, self._poll)
        asked = time.monotonic()
        values = await self._session.get([_UPTIME, *self._marks, *(oid for port in self._ports for oid in port.oids)])
        if any(values.get(oid) != mark for oid, mark in self._marks.items()):
            self._survey_due = 0.0
        rebooted = _UPTIME in values and self._uptime.update(int(values[_UPTIME]) / 100, asked, time.monotonic())
        counters = {}
        for port in self._ports:
            name, discards, *totals = map(values.get, port.oids)
            # A number may have passed to another interface.
            if name is None or _text(name) != port.name or any(total is None for total in totals):
                self._survey_due = 0.0
            elif port.name != "lo":
                sent, packets, received = (int(total or 0) for total in totals)
                known = Counters((port.number, port.columns), sent, packets, received, int(discards or 0))
                counters[port.name] = known._replace(link_speed=port.speed, routed=port.routed, hides_drops=True)
        for oid in (port.oids[-1] for port in self._ports):
            self._moves[oid] = self._moves[oid] + 1 if self._received.get(oid) != values.get(oid) else 0
            self._received[oid] = values.get(oid)
        if rebooted:
            self._survey_due, self._refresh.period = 0.0, None
        every = self._refresh.every(self._poll)
        return Reading(self._totals.update(counters, at, rebooted=rebooted), at, every, self._warnings(every))

    async def _probe(self) -> object:
        """What the steadiest interfaces have received. One of them carries these very requests."""
        oids = sorted((port.oids[-1] for port in self._ports), key=lambda oid: -self._moves[oid])
        steady = self._refresh.period is not None and self._moves[oids[0]] > 2
        return await self._session.get(oids[:3] if steady else oids)

    async def _survey(self) -> None:
        walk = self._session.walk
        self._marks = await self._session.get(_TABLE_MARKS)
        name_column: Oid = _NAME
        if not (names := await walk(_NAME)):
            name_column, names = _DESCRIPTION, await walk(_DESCRIPTION)
        if not names:
            raise OSError("the SNMP agent shows no interfaces; let its view include IF-MIB")
        addressed = await walk(_ADDRESSED) or await walk(_ADDRESSED_NEWER)
        routed = set(map(int, addressed.values()))
        asked = (_WIDE[0], _SPEED, _HIGH_SPEED, _STATUS)
        facts = await self._session.get([(*column, *row) for row in names for column in asked])
        # net-snmp keeps a row, under its old name, for an interface that is gone or renamed. Take the live one.
        rows = sorted(names, key=lambda row: (facts.get((*_STATUS, *row)) == _UP, row))
        self._ports = []
        for name, (number,) in {_text(names[row]): row for row in rows}.items():
            speed = int(facts.get((*_SPEED, number), 0))
            if speed in (0, WRAP - 1):
                speed = int(facts.get((*_HIGH_SPEED, number), 0)) * 10**6 or speed
            columns = (name_column, _DISCARDS, *(_WIDE if (*_WIDE[0], number) in facts else _NARROW))
            self._ports.append(_Port(name, number, speed or None, number in routed or not routed, columns))
        by_index = {port.number: port.name for port in self._ports}
        indexes = {".".join(map(str, row[:4])): int(index) for row, index in addressed.items()}
        self.interfaces = InterfaceTable({a: by_index[n] for a, n in indexes.items() if n in by_index}, by_index)
        probes = [port.oids[-1] for port in self._ports]
        self._moves = Counter({oid: self._moves[oid] for oid in probes})
        self._received = {oid: self._received.get(oid) for oid in probes}
        self._survey_due = time.monotonic() + _SURVEY_EVERY

    def _warnings(self, every: float) -> dict[str, str]:
        return {
            port.name: f"its 32-bit counters wrap in {format_seconds(WRAP * 8 / port.speed)} at "
            f"{format_rate(port.speed)}, too soon for a reading every {format_seconds(every)}; its load may read low"
            for port in self._ports
            if port.speed
            and _NARROW[0] in port.columns
            and WRAP * 8 / port.speed < 3 * every  # a reading may be missed
        }


def _text(value: Any) -> str:
    return printable(bytes(value).decode(errors="replace"), 64)
