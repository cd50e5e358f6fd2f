"""Packets that the kernel threw away, other than from a full queue, by cause."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

REVERSE_PATH, NO_ROUTE, CONNTRACK, FIREWALL = CAUSES = ("reverse-path", "no-route", "conntrack", "firewall")
COUNTER_FILES = ("/proc/net/snmp", "/proc/net/netstat", "/proc/net/stat/nf_conntrack")
RP_FILTER_FILES = "/proc/sys/net/ipv4/conf/*/rp_filter"

_CONNTRACK_COLUMNS = ("invalid", "insert_failed", "drop", "early_drop")
_STRICT = 1  # 0 is off and 2 is loose
_PEAK_SECONDS = 60.0  # a peak is kept for one to two such periods; chosen, to span bursts yet forget an old fault


class DiscardRate(NamedTuple):
    """The packets a second that are discarded for one cause."""

    latest: float  # over the last poll
    peak: float  # the most over any poll of the last minute or two


class Discards(NamedTuple):
    """Running totals of packets by cause."""

    packets: Mapping[str, float] = {}


def read_discards() -> Discards:
    texts = []
    for path in COUNTER_FILES:
        with suppress(OSError), open(path) as file:  # the last exists only once conntrack is loaded
            texts.append(file.read())
    return parse_discards("".join(texts))


def parse_discards(text: str) -> Discards:
    """From the COUNTER_FILES, one after another. What is absent or unreadable is left out."""
    packets: dict[str, float] = {}
    ip = _table(text, "Ip")
    extended = _table(text, "IpExt")
    tcp = _table(text, "TcpExt")
    if "IPReversePathFilter" in tcp:
        packets[REVERSE_PATH] = tcp["IPReversePathFilter"]
    with suppress(KeyError):
        packets[NO_ROUTE] = extended["InNoRoutes"] + ip["InAddrErrors"]
        packets[FIREWALL] = _not_passed_on(ip) - sum(packets.values())
    processors = _conntrack_rows(text)
    if processors:
        packets[CONNTRACK] = sum(row.get(column, 0) for row in processors for column in _CONNTRACK_COLUMNS)
    return Discards(packets)


def _table(text: str, title: str) -> dict[str, int]:
    """The counters, by name, from the line of names and the line of values that both begin with `title`."""
    found = re.search(rf"^{title}:(.*)\n{title}:((?: -?\d{{1,20}})+)$", text, re.MULTILINE)
    if not found:
        return {}
    return dict(zip(found[1].split(), map(int, found[2].split()), strict=False))


def _conntrack_rows(text: str) -> list[dict[str, int]]:
    """Conntrack's counters by name, for each processor."""
    found = re.search(r"^(entries .*)\n((?:[0-9a-f]{8}(?: +[0-9a-f]{8})* *\n)+)", text, re.MULTILINE)
    if not found:
        return []
    columns = found[1].split()
    rows = []
    for line in found[2].splitlines():
        values = [int(word, 16) for word in line.split()]
        rows.append(dict(zip(columns, values, strict=False)))
    return rows


def _not_passed_on(ip: Mapping[str, int]) -> int:
    """The packets that IP took in and neither delivered nor sent on. A firewall's drops show only in this."""
    # Kernels that have OutTransmits count ForwDatagrams before the firewall, and older ones after it.
    forwarded = ip["OutTransmits"] - ip["OutRequests"] if "OutTransmits" in ip else ip["ForwDatagrams"]
    merged_fragments = ip["ReasmReqds"] - ip["ReasmOKs"]
    refused = ip["InHdrErrors"] + ip["InUnknownProtos"]
    return ip["InReceives"] - ip["InDelivers"] - forwarded - merged_fragments - refused


def read_strict_interfaces() -> frozenset[str]:
    """The names of this router's interfaces that have strict rp_filter."""
    lines = []
    for path in Path("/").glob(RP_FILTER_FILES.lstrip("/")):
        with suppress(OSError):
            lines.append(f"{path}:{path.read_text()}")
    return parse_strict_interfaces("".join(lines))


def parse_strict_interfaces(text: str) -> frozenset[str]:
    """The interfaces with strict rp_filter, from `grep . RP_FILTER_FILES`.

    The kernel takes the higher of an interface's own mode and that of `all`.
    """
    modes = {name: int(mode) for name, mode in re.findall(r"conf/([^/\s]+)/rp_filter:(\d)$", text, re.MULTILINE)}
    for_all = modes.pop("all", 0)
    return frozenset(name for name, mode in modes.items() if max(mode, for_all) == _STRICT and name != "default")


class DiscardMeter:
    """Turns running totals into `rates`, in packets a second by cause. A cause with no discard lately is absent."""

    def __init__(self) -> None:
        self.rates: dict[str, DiscardRate] = {}
        self._totals: Mapping[str, float] = {}
        self._read_at = self._period_began = 0.0
        self._peaks: dict[str, float] = {}
        self._earlier_peaks: dict[str, float] = {}

    def update(self, totals: Mapping[str, float], now: float) -> None:
        if now <= self._read_at and self._totals:
            return
        if now - self._period_began >= _PEAK_SECONDS:
            self._earlier_peaks = self._peaks
            self._peaks = {}
            self._period_began = now
        self.rates = {}
        for cause in totals.keys() & self._totals.keys():
            latest = max(0.0, totals[cause] - self._totals[cause]) / (now - self._read_at)
            self._peaks[cause] = max(latest, self._peaks.get(cause, 0.0))
            peak = max(self._peaks[cause], self._earlier_peaks.get(cause, 0.0))
            if peak:
                self.rates[cause] = DiscardRate(latest, peak)
        self._totals = totals
        self._read_at = now
