"""Counters that may be only 32 bits wide, made to run on."""

from collections.abc import Mapping

from trimtab.measure.counters import Counters

WRAP = 2**32
_FIELDS = ("sent_bytes", "sent_packets", "received_bytes", "dropped_packets")
_SURGE = 4


class Totals:
    """A counter that fell has wrapped or been cleared. A wrap mistaken for a clearing costs one reading, but the
    other mistake is a false load; so it counts as a wrap only if the traffic it implies is like that before it."""

    def __init__(self) -> None:
        self._boots = 0
        self._at = 0.0
        self._seen: dict[tuple[str, object, str], tuple[float, float, float]] = {}  # as read, in all, and the rate

    def update(self, counters: Mapping[str, Counters], at: float, *, rebooted: bool) -> dict[str, Counters]:
        self._boots += rebooted
        seen, self._seen = {} if rebooted else self._seen, {}
        interval, self._at = max(at - self._at, 1e-3), at
        found = {}
        for name, item in counters.items():
            totals = {}
            for field in _FIELDS:
                key, value = (name, item.identity, field), getattr(item, field)
                before, total, rate = seen.get(key, (value, value, 0.0))
                step = value - before
                if step < 0 and before < WRAP and step + WRAP <= _SURGE * rate * interval:
                    step += WRAP
                totals[field] = total + step
                self._seen[key] = (value, total + step, step / interval if step >= 0 else rate)
            found[name] = item._replace(identity=(self._boots, item.identity), **totals)
        return found
