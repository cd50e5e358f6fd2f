"""A link's capacity as its radio tells it: by SNMP, or through a file that the operator's script keeps fresh."""

import ipaddress
import os
import re
import socket
import stat
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from trimtab import settings, units
from trimtab.errors import InputError, printable
from trimtab.measure.capacity import snmp_get
from trimtab.secret import Secret, secret_setting
from trimtab.settings import setting
from trimtab.textfile import MIB, read_text

_UBIQUITI = (1, 3, 6, 1, 4, 1, 41112)
# The column that holds the transmit capacity, and the bit/s in its unit. They come from monitoring tools' source,
# and have not been tried on a device.
PRESETS = {
    "airfiber": ((*_UBIQUITI, 1, 3, 2, 1, 6), 1.0),
    "af60": ((*_UBIQUITI, 1, 11, 1, 3, 1, 7), 1e3),
    "ltu": ((*_UBIQUITI, 1, 10, 1, 4, 1, 3), 1e3),
}
_LEAST_RATE, _MOST_RATE = 50e3, 400e9  # bit/s; chosen so wide that a reading outside can only be a mistake
_ASK_EVERY = 1.9  # seconds; every second poll if polls are a second apart, even when one comes a little early
_MOST_ANSWERS = 8  # read in one poll, so that a flood cannot hold the poll up; twice the most that are asked for

_Method = tuple[int, int]  # an SNMP version and a kind of request
# Many radios speak only version 1. GET_NEXT finds a table's first row, which is often numbered by a MAC address.
_METHODS = (
    (snmp_get.V2C, snmp_get.GET),
    (snmp_get.V2C, snmp_get.GET_NEXT),
    (snmp_get.V1, snmp_get.GET),
    (snmp_get.V1, snmp_get.GET_NEXT),
)


def _oid(value: Any) -> snmp_get.Oid:
    if not re.fullmatch(r"\.?[01]\.[0-3]?\d(\.\d{1,10}){1,60}", settings.text(value), re.ASCII):
        raise ValueError('must be a numeric OID, such as "1.3.6.1.2.1.2.2.1.5.3"')
    return tuple(map(int, value.lstrip(".").split(".")))


def _address(value: Any) -> str:
    try:
        return str(ipaddress.ip_address(settings.text(value)))
    except ValueError:
        raise ValueError("must be an IP address; looking up a name could hold up a poll") from None


@dataclass(frozen=True)
class Radio:
    """The config's [radio.INTERFACE] table. `unit` is the bit/s that a reading of 1 means."""

    host: str | None = setting(None, _address)
    port: int = setting(161, settings.whole(1, 65535))
    community: Secret | None = secret_setting()
    preset: str | None = setting(None, settings.one_of(*PRESETS))
    oid: snmp_get.Oid | None = setting(None, _oid)
    unit: float | None = setting(None, units.parse_rate)
    file: Path | None = setting(None, settings.path)
    stale_after: float = setting(30.0, settings.seconds(2, 86400))

    def __post_init__(self) -> None:
        if bool(self.host) == bool(self.file):
            raise ValueError("host is for SNMP and file is for a script; give one")
        names_object = self.preset or (self.oid and self.unit)
        if self.host and not (self.community and names_object):
            raise ValueError("host needs community, and either preset or both oid and unit")


class RadioReading(NamedTuple):
    """A radio's rate in bit/s and that reading's age in seconds, or the `problem` that there is instead."""

    rate: float = 0.0
    age: float = 0.0
    problem: str = ""


class _Source:
    """Where one radio's rate comes from. It keeps the last good value until that is stale."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._value: tuple[float, float] | None = None  # bit/s, and the monotonic second at which it was true
        self._problem = "it has not answered yet"  # reported while there is no value

    def read(self, now: float) -> RadioReading:
        self._refresh(now)
        if self._value is None:
            return RadioReading(problem=self._problem)
        rate, at = self._value
        if now - at > self._radio.stale_after:
            return RadioReading(problem=f"its last reading is {units.format_seconds(now - at)} old")
        if not _LEAST_RATE <= rate <= _MOST_RATE:
            return RadioReading(problem=f"its reading of {rate:.6g} bit/s is absurd")
        return RadioReading(rate, now - at)

    def _refresh(self, now: float) -> None:
        """Sets `_value` if there is a new one, or `_problem` if there is a failure."""
        raise NotImplementedError

    def close(self) -> None:
        pass


class _File(_Source):
    """Reads the rate from a file, whenever the file has been written."""

    _modified: float | None = None  # its mtime when it was last read

    def _refresh(self, now: float) -> None:
        path = self._radio.file
        assert path
        try:
            self._read_if_modified(path, now)
        except (OSError, ValueError) as error:
            self._value = None
            cause = getattr(error, "strerror", None) or error
            self._problem = f"{path}: {printable(cause)}"
        except InputError as error:
            self._value = None
            self._problem = str(error)

    def _read_if_modified(self, path: Path, now: float) -> None:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("it is not a plain file")
        if status.st_mtime == self._modified:
            return
        text = read_text(path, MIB).strip()
        if not text:  # it is being rewritten
            return
        # The wall clock may be wrong, so only the first reading goes by it. A file that we saw change is fresh.
        age = 0.0
        if self._modified is None:
            age = max(0.0, time.time() - status.st_mtime)
        self._value = (self._rate(text), now - age)
        self._modified = status.st_mtime

    def _rate(self, text: str) -> float:
        """In bit/s. A bare number is in the configured unit, if there is one."""
        if self._radio.unit and re.fullmatch(r"\d{1,15}(\.\d{1,15})?", text, re.ASCII):
            return float(text) * self._radio.unit
        return units.parse_rate(text)


class _Snmp(_Source):
    """Asks at one poll and reads the answer at the next, so that a dead radio holds up nothing."""

    def __init__(self, radio: Radio) -> None:
        super().__init__(radio)
        preset_oid, preset_unit = PRESETS[radio.preset] if radio.preset else ((), 1.0)
        self._oid = radio.oid or preset_oid
        self._unit = radio.unit or preset_unit
        self._socket: socket.socket | None = None
        self._asked: dict[int, _Method] = {}  # the unanswered requests, by id
        self._working_method: _Method | None = None  # that of the last good answer
        self._asked_at = -_ASK_EVERY

    def _refresh(self, now: float) -> None:
        try:
            self._collect()
            if now - self._asked_at >= _ASK_EVERY:
                self._ask(now)
        except OSError as error:
            self._problem = f"SNMP to {self._radio.host}: {error.strerror}"
            self.close()

    def _ask(self, now: float) -> None:
        """Asks by the method that worked last time, or by every method if none did."""
        radio = self._radio
        assert radio.host and radio.community
        if self._socket is None:
            family = socket.AF_INET6 if ":" in radio.host else socket.AF_INET
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
            self._socket.connect((radio.host, radio.port))
        methods = (self._working_method,) if self._working_method else _METHODS
        self._working_method = None
        self._asked = {int.from_bytes(os.urandom(3)): method for method in methods}
        self._asked_at = now
        for request_id, (version, kind) in self._asked.items():
            self._socket.send(snmp_get.request(version, radio.community.value.encode(), kind, request_id, self._oid))

    def _collect(self) -> None:
        """Takes the answers that have come, without waiting for any."""
        if not self._socket or not self._asked:
            return
        for _ in range(_MOST_ANSWERS):
            try:
                datagram = self._socket.recv(2048)
            except BlockingIOError:
                return
            with suppress(ValueError, KeyError):  # it is garbled, or answers no request of ours
                self._take_response(snmp_get.parse_response(datagram))

    def _take_response(self, response: snmp_get.Response) -> None:
        method = self._asked.pop(response.request_id)
        is_under_our_oid = response.oid[: len(self._oid)] == self._oid
        if response.number is None or not is_under_our_oid:
            self._problem = f"{self._radio.host} has no number at {'.'.join(map(str, self._oid))}"
        else:
            self._value = (response.number * self._unit, self._asked_at)
            self._working_method = method

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class Radios:
    """The configured radios of one router, by interface name."""

    def __init__(self) -> None:
        self._sources: dict[str, tuple[Radio, _Source]] = {}

    def configure(self, radios: Mapping[str, Radio]) -> None:
        """Follows just these radios from now on. One whose settings are unchanged keeps its last reading."""
        for name, (radio, source) in list(self._sources.items()):
            if radios.get(name) != radio:
                source.close()
                del self._sources[name]
        for name in radios.keys() - self._sources.keys():
            radio = radios[name]
            source = _File(radio) if radio.file else _Snmp(radio)
            self._sources[name] = (radio, source)

    def read(self, now: float) -> dict[str, RadioReading]:
        return {name: source.read(now) for name, (_, source) in self._sources.items()}

    def close(self) -> None:
        self.configure({})
