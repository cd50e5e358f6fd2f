"""How many of each interface's bytes are IPv6."""

import re
from collections.abc import Iterable
from contextlib import suppress

IPV6_FILES = "/proc/net/dev_snmp6/*"

_ETHERNET = 14  # bytes that the interface counts and IPv6 does not
_BUSY_BYTES = 5000  # between two polls; neighbour discovery and OSPFv3's hellos come to less
_FIELDS = re.compile(r"Ip6(OutOctets|OutRequests|OutForwDatagrams|InOctets|InReceives)\s+(\d{1,20})")


def _sent_and_received(text: str) -> tuple[float, float] | None:
    count = {name: int(value) for name, value in _FIELDS.findall(text)}
    if not {"OutOctets", "InOctets"} <= count.keys():
        return None
    packets_out = count.get("OutRequests", 0) + count.get("OutForwDatagrams", 0)
    return count["OutOctets"] + _ETHERNET * packets_out, count["InOctets"] + _ETHERNET * count.get("InReceives", 0)


def parse_ipv6_bytes(text: str) -> dict[str, tuple[float, float]]:
    """Running totals sent and received, by interface, from `grep -H` on IPV6_FILES."""
    lines: dict[str, list[str]] = {}
    for name, line in re.findall(r"dev_snmp6/([^/\s]+):(Ip6.*)$", text, re.MULTILINE):
        lines.setdefault(name, []).append(line)
    return {name: found for name, rows in lines.items() if (found := _sent_and_received("\n".join(rows)))}


class Ipv6Bytes:
    """There is a long file for each interface, so they are read only while the router as a whole carries IPv6."""

    def __init__(self) -> None:
        self._total: float | None = None

    def read(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        earlier, self._total = self._total, sum(_read("/proc/net/snmp6") or ())
        if earlier is None or self._total - earlier < _BUSY_BYTES:
            return {}
        return {name: found for name in names if (found := _read(f"/proc/net/dev_snmp6/{name}"))}


def _read(path: str) -> tuple[float, float] | None:
    with suppress(OSError), open(path) as file:
        return _sent_and_received(file.read(1500))  # the rest is about ICMP
    return None
