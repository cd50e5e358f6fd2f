"""Turns counters that may wrap at 32 bits into totals that do not."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trimtab.measure.counters import Counters

WRAP = 2**32
_FIELDS = ("sent_bytes", "sent_packets", "received_bytes", "dropped_packets")
# A fall counts as a wrap if that implies at most this many times the earlier rate. Chosen: a higher number follows
# sharper rises of traffic, and more often takes a cleared counter for a burst.
_SURGE = 4
_SHORTEST_INTERVAL = 1e-3  # seconds; it only prevents a division by zero


class _Total(NamedTuple):
    """One counter as it was last read, its total with the wraps undone, and its growth a second."""

    value: float
    total: float
    rate: float


class Totals:
    """Undoes the wraps of one router's counters.

    A counter that fell has wrapped or been cleared. Taking a wrap for a clearing costs one reading, but the opposite
    mistake gives a false load. So a fall counts as a wrap only if the traffic that it implies is like that before it.
    """

    def __init__(self) -> None:
        self._boots = 0
        self._at = 0.0
        self._seen: dict[tuple[str, object, str], _Total] = {}  # by interface name, identity and field

    def update(self, counters: Mapping[str, Counters], at: float, *, rebooted: bool) -> dict[str, Counters]:
        """The `counters` that were read `at` that second, as totals. After a reboot they have new identities."""
        earlier = self._seen
        if rebooted:
            self._boots += 1
            earlier = {}
        self._seen = {}
        interval = max(at - self._at, _SHORTEST_INTERVAL)
        self._at = at
        found = {}
        for name, item in counters.items():
            totals: dict[str, Any] = {}
            for field in _FIELDS:
                key = (name, item.identity, field)
                self._seen[key] = _advance(earlier.get(key), getattr(item, field), interval)
                totals[field] = self._seen[key].total
            found[name] = item._replace(identity=(self._boots, item.identity), **totals)
        return found


def _advance(before: _Total | None, value: float, interval: float) -> _Total:
    """Takes a counter's next `value`. If it was cleared the total falls too, which a gauge takes for a reset."""
    if before is None:
        return _Total(value, total=value, rate=0.0)
    step = value - before.value
    may_have_wrapped = step < 0 and before.value < WRAP
    if may_have_wrapped and step + WRAP <= _SURGE * before.rate * interval:
        step += WRAP
    rate = step / interval if step >= 0 else before.rate
    return _Total(value, before.total + step, rate)
