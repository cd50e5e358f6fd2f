"""Counts what a multipoint interface sends to each next hop, in an nftables table of our own that only counts."""

import re
from collections.abc import Collection
from contextlib import suppress

from trimtab.measure.capacity.shaper_rate import ETHERNET_HEADER
from trimtab.measure.linux.nft import nft

# Each try starts a process, so these trade fresh figures against CPU time.
_READ_EVERY = 3.0  # seconds
_RETRY_AFTER = 600.0  # seconds, without nftables or the right to use it
# Declaring the table first makes the deletion succeed whether or not it exists.
_DELETE_TABLE = "table ip trimtab_hops\ndelete table ip trimtab_hops\n"


def remove_hop_counters() -> None:
    with suppress(OSError):
        nft(_DELETE_TABLE)


class NextHopCounter:
    """Measures the bit/s sent to each next hop.

    It needs nft and CAP_NET_ADMIN. Without them it gives no rates, and only the neighbours' own counters are known.
    """

    def __init__(self) -> None:
        self._interfaces: list[str] = []
        self._last: tuple[float, dict[str, int]] | None = None  # when read, and bytes by next hop; None with no table
        self._rates: dict[str, float] = {}
        self._due = 0.0

    def rates(self, interfaces: Collection[str], now: float) -> dict[str, float]:
        """Bit/s by the next hop's address. The interfaces' names must be safe to put in quotes."""
        if sorted(interfaces) != self._interfaces:
            self.close()
            self._interfaces = sorted(interfaces)
        if self._interfaces and now >= self._due:
            try:
                self._read(now)
                self._due = now + _READ_EVERY
            except OSError:
                # A table that worked before has probably gone in a firewall reload, so it is soon made again.
                wait = _READ_EVERY if self._last else _RETRY_AFTER
                self._due = now + wait
                self._last = None
                self._rates = {}
        return self._rates

    def _read(self, now: float) -> None:
        """Updates the rates, or makes the table if there is none yet. Raises OSError."""
        if self._last is None:
            self._make_table()
            self._last = (now, {})
            return
        rows = re.findall(r"([\d.]+) counter packets (\d+) bytes (\d+)", nft("list set ip trimtab_hops hops"))
        # The interface counts each packet's Ethernet header, and nftables does not.
        counts = {address: int(size) + ETHERNET_HEADER * int(packets) for address, packets, size in rows}
        then, before = self._last
        self._rates = {hop: 8 * max(0, count - before.get(hop, 0)) / (now - then) for hop, count in counts.items()}
        self._last = (now, counts)

    def _make_table(self) -> None:
        names = ", ".join(f'"{name}"' for name in self._interfaces)
        hops = "set hops { typeof rt ip nexthop; flags dynamic; size 4096; }"
        rule = f"oifname {{ {names} }} update @hops {{ rt ip nexthop counter }}"
        chain = f"chain out {{ type filter hook postrouting priority 200;\n{rule}\n}}"
        nft(f"{_DELETE_TABLE}table ip trimtab_hops {{\n{hops}\n{chain}\n}}")

    def close(self) -> None:
        if self._last:
            remove_hop_counters()
        self._interfaces = []
        self._last = None
        self._rates = {}
