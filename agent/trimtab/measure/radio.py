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
from trimtab.measure import snmp_get
from trimtab.secret import Secret, secret_setting
from trimtab.settings import setting
from trimtab.textfile import MIB, read_text

_UBIQUITI = (1, 3, 6, 1, 4, 1, 41112)
# Transmit capacity: the column, and the bit/s in its unit.
PRESETS = {
    "airfiber": ((*_UBIQUITI, 1, 3, 2, 1, 6), 1.0),
    "af60": ((*_UBIQUITI, 1, 11, 1, 3, 1, 7), 1e3),
    "ltu": ((*_UBIQUITI, 1, 10, 1, 4, 1, 3), 1e3),
}
_LEAST, _MOST = 50e3, 400e9  # bit/s that any radio could mean
_ASK_EVERY = 1.9  # seconds
_MOST_ANSWERS = 8  # read in one poll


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
        if self.host and not (self.community and (self.preset or (self.oid and self.unit))):
            raise ValueError("host needs community, and either preset or both oid and unit")


class RadioReading(NamedTuple):
    """A rate in bit/s and its age in seconds; or why there is none."""

    rate: float = 0.0
    age: float = 0.0
    problem: str = ""


class _Source:
    """Keeps the last good value until it is stale."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._value: tuple[float, float] | None = None  # bit/s, and the monotonic second at which it was true
        self._trouble = "it has not answered yet"

    def read(self, now: float) -> RadioReading:
        self._refresh(now)
        if self._value is None:
            return RadioReading(problem=self._trouble)
        rate, at = self._value
        if now - at > self._radio.stale_after:
            return RadioReading(problem=f"its last reading is {units.format_seconds(now - at)} old")
        if not _LEAST <= rate <= _MOST:
            return RadioReading(problem=f"its reading of {rate:.6g} bit/s is absurd")
        return RadioReading(rate, now - at)

    def _refresh(self, now: float) -> None:
        raise NotImplementedError

    def close(self) -> None:
        pass


class _File(_Source):
    _modified: float | None = None

    def _refresh(self, now: float) -> None:
        path = self._radio.file
        assert path
        try:
            about = path.stat()
            if not stat.S_ISREG(about.st_mode):
                raise ValueError("it is not a plain file")
            if about.st_mtime != self._modified and (text := read_text(path, MIB).strip()):  # empty while rewritten
                # A file that changes under our eyes is fresh, whatever the wall clock says.
                age = max(0.0, time.time() - about.st_mtime) if self._modified is None else 0.0
                self._value, self._modified = (self._rate(text), now - age), about.st_mtime
        except (OSError, ValueError) as error:
            self._value, self._trouble = None, f"{path}: {printable(getattr(error, 'strerror', None) or error)}"
        except InputError as error:
            self._value, self._trouble = None, str(error)

    def _rate(self, text: str) -> float:
        if self._radio.unit and re.fullmatch(r"\d{1,15}(\.\d{1,15})?", text, re.ASCII):
            return float(text) * self._radio.unit
        return units.parse_rate(text)


class _Snmp(_Source):
    """Asks at one poll and reads the answer at the next, so that a dead radio holds up nothing."""

    def __init__(self, radio: Radio) -> None:
        super().__init__(radio)
        column, unit = PRESETS[radio.preset] if radio.preset else ((), 1.0)
        self._oid, self._unit = radio.oid or column, radio.unit or unit
        self._socket: socket.socket | None = None
        self._asked: dict[int, tuple[int, int]] = {}  # by request id: version and kind
        self._working: tuple[int, int] | None = None
        self._asked_at = -_ASK_EVERY

    def _refresh(self, now: float) -> None:
        try:
            self._collect()
            if now - self._asked_at >= _ASK_EVERY:
                self._ask(now)
        except OSError as error:
            self._trouble = f"SNMP to {self._radio.host}: {error.strerror}"
            self.close()

    def _ask(self, now: float) -> None:
        radio = self._radio
        assert radio.host and radio.community
        if self._socket is None:
            self._socket = socket.socket(socket.AF_INET6 if ":" in radio.host else socket.AF_INET, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
            self._socket.connect((radio.host, radio.port))
        # Many radios speak only version 1, and a table's row is often numbered by a MAC address.
        every_way = [(v, kind) for v in (snmp_get.V2C, snmp_get.V1) for kind in (snmp_get.GET, snmp_get.GET_NEXT)]
        ways, self._working = [self._working] if self._working else every_way, None
        self._asked, self._asked_at = {int.from_bytes(os.urandom(3)): way for way in ways}, now
        for request_id, (version, kind) in self._asked.items():
            self._socket.send(snmp_get.request(version, radio.community.value.encode(), kind, request_id, self._oid))

    def _collect(self) -> None:
        for _ in range(_MOST_ANSWERS if self._socket and self._asked else 0):
            assert self._socket
            try:
                datagram = self._socket.recv(2048)
            except BlockingIOError:
                return
            with suppress(ValueError, KeyError):
                response = snmp_get.parse_response(datagram)
                way = self._asked.pop(response.request_id)
                if response.number is None or response.oid[: len(self._oid)] != self._oid:
                    self._trouble = f"{self._radio.host} has no number at {'.'.join(map(str, self._oid))}"
                else:
                    self._value, self._working = (response.number * self._unit, self._asked_at), way

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class Radios:
    """The configured radios of one router, by interface name."""

    def __init__(self) -> None:
        self._sources: dict[str, tuple[Radio, _Source]] = {}

    def configure(self, radios: Mapping[str, Radio]) -> None:
        for name, (radio, source) in list(self._sources.items()):
            if radios.get(name) != radio:
                source.close()
                del self._sources[name]
        for name in radios.keys() - self._sources.keys():
            self._sources[name] = (radios[name], _File(radios[name]) if radios[name].file else _Snmp(radios[name]))

    def read(self, now: float) -> dict[str, RadioReading]:
        return {name: source.read(now) for name, (_, source) in self._sources.items()}

    def close(self) -> None:
        self.configure({})
