"""How many of each interface's bytes are IPv6."""

import re
from collections.abc import Iterable
from contextlib import suppress

from trimtab.measure.capacity.shaper_rate import ETHERNET_HEADER

IPV6_FILES = "/proc/net/dev_snmp6/*"

_BUSY_BYTES = 5000  # between two polls; neighbour discovery and OSPFv3's hellos come to less
_CHARACTERS_READ = 1500  # of each file; the rest is about ICMP
_FIELDS = re.compile(r"Ip6(OutOctets|OutRequests|OutForwDatagrams|InOctets|InReceives)\s+(\d{1,20})")


def _sent_and_received(text: str) -> tuple[float, float] | None:
    """Bytes, from one snmp6 file. Ethernet headers are added, since the interface counts them and IPv6 does not."""
    count = {name: int(value) for name, value in _FIELDS.findall(text)}
    if not {"OutOctets", "InOctets"} <= count.keys():
        return None
    packets_out = count.get("OutRequests", 0) + count.get("OutForwDatagrams", 0)
    sent = count["OutOctets"] + ETHERNET_HEADER * packets_out
    received = count["InOctets"] + ETHERNET_HEADER * count.get("InReceives", 0)
    return sent, received


def parse_ipv6_bytes(text: str) -> dict[str, tuple[float, float]]:
    """Running totals sent and received, by interface, from `grep -H` on IPV6_FILES."""
    lines: dict[str, list[str]] = {}
    for name, line in re.findall(r"dev_snmp6/([^/\s]+):(Ip6.*)$", text, re.MULTILINE):
        lines.setdefault(name, []).append(line)
    totals = {name: _sent_and_received("\n".join(rows)) for name, rows in lines.items()}
    return {name: pair for name, pair in totals.items() if pair}


class Ipv6Bytes:
    """Reads each interface's IPv6 byte counts.

    There is a long file for each interface, so they are read only while the router as a whole carries IPv6.
    """

    def __init__(self) -> None:
        self._total: float | None = None

    def read(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        """Running totals of bytes sent and received, by interface name. Empty while there is next to no IPv6."""
        earlier = self._total
        self._total = sum(_read("/proc/net/snmp6") or ())
        if earlier is None or self._total - earlier < _BUSY_BYTES:
            return {}
        totals = {name: _read(f"/proc/net/dev_snmp6/{name}") for name in names}
        return {name: pair for name, pair in totals.items() if pair}


def _read(path: str) -> tuple[float, float] | None:
    with suppress(OSError), open(path) as file:
        return _sent_and_received(file.read(_CHARACTERS_READ))
    return None
