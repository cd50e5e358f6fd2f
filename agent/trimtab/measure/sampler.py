"""Reads the counters several times a second, in a thread of its own."""

import threading
import time
from collections import deque
from contextlib import closing, suppress

from trimtab.measure.bursts import FEWEST_SAMPLES, bursts_of
from trimtab.measure.kernel import KernelCounters
from trimtab.measure.meter import Meter, Smoothing
from trimtab.measure.sensors import Bursts

_RECENT_SECONDS = 5.0
_HISTORY = 1024


class Sampler:
    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._rates: dict[str, deque[float]] = {}
        self._stop = threading.Event()
        threading.Thread(target=self._run, name="sampler", daemon=True).start()

    def bursts(self) -> dict[str, Bursts]:
        recent = max(FEWEST_SAMPLES, round(_RECENT_SECONDS / self._interval))
        copies = {name: list(rates.copy()) for name, rates in self._rates.items()}
        return {
            name: bursts_of(r[-recent:], self._interval, r) for name, r in copies.items() if len(r) >= FEWEST_SAMPLES
        }

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        meter = Meter(Smoothing(sustain=0))
        with closing(KernelCounters(with_discards=False)) as source:
            while not self._stop.wait(self._interval):
                with suppress(OSError):
                    meter.update(source.read().counters, time.monotonic())
                    self._rates = {name: self._rates.get(name, deque(maxlen=_HISTORY)) for name in meter.gauges}
                    for name, rates in self._rates.items():
                        if gauge := meter.measured(name):
                            rates.append(gauge.load)
