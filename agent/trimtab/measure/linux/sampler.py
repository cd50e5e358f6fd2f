"""Reads the counters several times a second, in a thread of its own."""

import threading
import time
from collections import deque
from contextlib import closing, suppress

from trimtab.measure.bursts import FEWEST_SAMPLES, bursts_of
from trimtab.measure.linux.kernel import KernelCounters
from trimtab.measure.meter import Meter, Smoothing
from trimtab.measure.sensors import Bursts

# Both were chosen. Longer spans give steadier figures, which follow a change of traffic more slowly.
_RECENT_SECONDS = 5.0  # over which the peak, the mean and the largest burst are taken
_HISTORY = 1024  # samples kept for the Hurst parameter


class Sampler:
    """Samples every interface's load each `interval` seconds, and describes its bursts."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._rates: dict[str, deque[float]] = {}
        self._stop = threading.Event()
        threading.Thread(target=self._run, name="sampler", daemon=True).start()

    def bursts(self) -> dict[str, Bursts]:
        """By interface name, for those that have enough samples."""
        recent = max(FEWEST_SAMPLES, round(_RECENT_SECONDS / self._interval))
        # Copied, since the sampling thread goes on appending.
        histories = {name: list(rates.copy()) for name, rates in self._rates.items()}
        found = {}
        for name, history in histories.items():
            if len(history) >= FEWEST_SAMPLES:
                found[name] = bursts_of(history[-recent:], self._interval, history)
        return found

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        meter = Meter(Smoothing(sustain=0))
        with closing(KernelCounters(with_discards=False)) as source:
            while not self._stop.wait(self._interval):
                with suppress(OSError):
                    meter.update(source.read().counters, time.monotonic())
                    self._record(meter)

    def _record(self, meter: Meter) -> None:
        """Appends each interface's latest load, and forgets the interfaces that have gone."""
        self._rates = {name: self._rates.get(name, deque(maxlen=_HISTORY)) for name in meter.gauges}
        for name, rates in self._rates.items():
            if gauge := meter.measured(name):
                rates.append(gauge.load)
