"""Counts forwarded packets by category, in an nftables table of our own that only counts."""

import re
from collections.abc import Mapping
from contextlib import suppress

from trimtab.measure.linux.nft import nft
from trimtab.measure.sensors import MIXED

_READ_EVERY = 3.0  # seconds; each reading starts a process, so this trades fresh figures against CPU time
# Declaring the table first makes the deletion succeed whether or not it exists.
_DELETE_TABLE = "table ip trimtab_mix\ndelete table ip trimtab_mix\n"


def remove_counters() -> None:
    with suppress(OSError):
        nft(_DELETE_TABLE)


class Classifier:
    """Measures the packets forwarded a second in each category. `matches` holds nftables matches, by category."""

    def __init__(self, matches: Mapping[str, tuple[str, ...]]) -> None:
        self._matches = {**matches, MIXED: ("",)}
        self._last: tuple[float, dict[str, int]] | None = None  # when read, and packets by category
        self._mix: dict[str, float] = {}

    def mix(self, now: float) -> dict[str, float]:
        """Packets a second, by category. Raises OSError."""
        if self._last is None:
            self._make_table()
            self._last = (now, {})
            return self._mix
        then, before = self._last
        if now - then >= _READ_EVERY:
            # If a firewall reload has taken the table, the listing fails and the next call makes it again.
            self._last = None
            listing = nft("list counters table ip trimtab_mix")
            counts = {name: int(n) for name, n in re.findall(r"counter (\w+) \{\s*packets (\d+)", listing)}
            self._mix = {name: max(0, n - before.get(name, 0)) / (now - then) for name, n in counts.items()}
            self._last = (now, counts)
        return self._mix

    def _make_table(self) -> None:
        counters = "\n".join(f"counter {category} {{ }}" for category in self._matches)
        rules = "\n".join(
            f"{match} counter name {category} return"
            for category, matches in self._matches.items()
            for match in matches
        )
        chain = f"chain mix {{ type filter hook forward priority -200;\n{rules}\n}}"
        nft(f"{_DELETE_TABLE}table ip trimtab_mix {{\n{counters}\n{chain}\n}}")

    def close(self) -> None:
        remove_counters()
