"""Counts what a multipoint interface sends to each next hop, in an nftables table of our own that decides nothing."""

import re
from collections.abc import Collection
from contextlib import suppress

from trimtab.measure.nft import nft

_EVERY = 3.0  # seconds; each reading is a process
_RETRY_AFTER = 600.0  # without nftables or the right to use it
_ETHERNET = 14  # bytes that the interface counts and nftables does not
_FRESH = "table ip trimtab_hops\ndelete table ip trimtab_hops\n"


def remove_hop_counters() -> None:
    with suppress(OSError):
        nft(_FRESH)


class NextHopCounter:
    """Needs nft and CAP_NET_ADMIN. Without them it gives nothing, and the neighbours' own counters must do."""

    def __init__(self) -> None:
        self._interfaces: list[str] = []
        self._last: tuple[float, dict[str, int]] | None = None
        self._rates: dict[str, float] = {}
        self._due = 0.0

    def rates(self, interfaces: Collection[str], now: float) -> dict[str, float]:
        """Bit/s by the next hop's address. The names must be safe to quote."""
        if sorted(interfaces) != self._interfaces:
            self.close()
            self._interfaces = sorted(interfaces)
        if self._interfaces and now >= self._due:
            try:
                self._read(now)
                self._due = now + _EVERY
            except OSError:
                # If a firewall reload has taken the table, it is made again at once.
                self._due = now + (_EVERY if self._last else _RETRY_AFTER)
                self._last, self._rates = None, {}
        return self._rates

    def _read(self, now: float) -> None:
        if self._last is None:
            names = ", ".join(f'"{name}"' for name in self._interfaces)
            hops = "set hops { typeof rt ip nexthop; flags dynamic; size 4096; }"
            rule = f"oifname {{ {names} }} update @hops {{ rt ip nexthop counter }}"
            chain = f"chain out {{ type filter hook postrouting priority 200;\n{rule}\n}}"
            nft(f"{_FRESH}table ip trimtab_hops {{\n{hops}\n{chain}\n}}")
            self._last = (now, {})
            return
        rows = re.findall(r"([\d.]+) counter packets (\d+) bytes (\d+)", nft("list set ip trimtab_hops hops"))
        counts = {address: int(size) + _ETHERNET * int(packets) for address, packets, size in rows}
        then, before = self._last
        self._rates = {hop: 8 * max(0, count - before.get(hop, 0)) / (now - then) for hop, count in counts.items()}
        self._last = (now, counts)

    def close(self) -> None:
        if self._last:
            remove_hop_counters()
        self._interfaces, self._last, self._rates = [], None, {}
