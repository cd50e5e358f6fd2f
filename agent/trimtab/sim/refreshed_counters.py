"""Counters as a switch chip's driver shows them: each interface's are refreshed only now and then."""

from collections.abc import Callable, Mapping

import numpy as np

from trimtab.control.clock import Clock
from trimtab.measure.counters import Counters, CounterSource, Reading

_DRIVERS_OWN = ("sent_bytes", "sent_packets", "received_bytes")  # a queue's figures are the kernel's, and stay live


class RefreshedCounters:
    """Refreshes each interface's totals every `period` seconds, at moments of its own that are not those of polls.

    `probe_bytes` gives what probes have added to each interface, which is all that moves an idle link's counters.
    """

    def __init__(
        self,
        live: CounterSource,
        period: float,
        clock: Clock,
        chance: np.random.Generator,
        probe_bytes: Callable[[], Mapping[str, float]],
    ) -> None:
        self._live, self._period, self._clock, self._chance = live, period, clock, chance
        self._probe_bytes = probe_bytes
        self._phases: dict[str, float] = {}
        self._shown: dict[str, dict[str, float]] = {}
        self._earlier: Mapping[str, Counters] = {}
        self._earlier_at = 0.0

    def read(self) -> Reading:
        reading, now, probes = self._live.read(), self._clock.now(), self._probe_bytes()
        live = {n: c._replace(sent_bytes=c.sent_bytes + probes.get(n, 0.0)) for n, c in reading.counters.items()}
        for name, counters in live.items():
            if name not in self._earlier:
                self._phases[name] = self._chance.uniform(0, self._period)
                self._shown[name] = _between(counters, counters, 0.0)
            elif (age := (now - self._phases[name]) % self._period) < now - self._earlier_at:
                self._shown[name] = _between(counters, self._earlier[name], age / (now - self._earlier_at))
        self._earlier, self._earlier_at = live, now
        shown = {name: counters._replace(**self._shown[name]) for name, counters in live.items()}  # type: ignore[arg-type]
        return reading._replace(counters=shown)


def _between(later: Counters, earlier: Counters, share: float) -> dict[str, float]:
    """The driver's totals that `share` of the way back from one reading to the one before."""
    return {key: getattr(later, key) + share * (getattr(earlier, key) - getattr(later, key)) for key in _DRIVERS_OWN}
