"""Counts forwarded packets by category, in an nftables table of our own that decides nothing."""

import re
from collections.abc import Mapping
from contextlib import suppress

from trimtab.measure.nft import nft
from trimtab.measure.sensors import MIXED

_EVERY = 3.0  # each reading is a process
_FRESH = "table ip trimtab_mix\ndelete table ip trimtab_mix\n"


def remove_counters() -> None:
    with suppress(OSError):
        nft(_FRESH)


class Classifier:
    def __init__(self, matches: Mapping[str, tuple[str, ...]]) -> None:
        self._matches = {**matches, MIXED: ("",)}
        self._last: tuple[float, dict[str, int]] | None = None
        self._mix: dict[str, float] = {}

    def mix(self, now: float) -> dict[str, float]:
        """Raises OSError."""
        if self._last is None:
            counters = "\n".join(f"counter {name} {{ }}" for name in self._matches)
            rules = "\n".join(f"{m} counter name {name} return" for name, each in self._matches.items() for m in each)
            chain = f"chain mix {{ type filter hook forward priority -200;\n{rules}\n}}"
            nft(f"{_FRESH}table ip trimtab_mix {{\n{counters}\n{chain}\n}}")
            self._last = (now, {})
        elif now - self._last[0] >= _EVERY:
            # If a firewall reload has taken the table, this fails and the next call makes it again.
            (then, before), self._last = self._last, None
            listing = nft("list counters table ip trimtab_mix")
            counts = {name: int(n) for name, n in re.findall(r"counter (\w+) \{\s*packets (\d+)", listing)}
            self._mix = {name: max(0, n - before.get(name, 0)) / (now - then) for name, n in counts.items()}
            self._last = (now, counts)
        return self._mix

    def close(self) -> None:
        remove_counters()
