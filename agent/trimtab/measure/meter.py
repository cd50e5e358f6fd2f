"""Counters to offered load, smoothed. All times are monotonic seconds and all rates bit/s."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.measure.counters import Counters
from trimtab.measure.stacking import with_underlays
from trimtab.settings import flag, seconds, setting

_SHORTEST_INTERVAL = 0.05  # below this, one packet more or less is a large error
_FULL_PACKET = 1500.0
_STEPS_KEPT = 11
_MEDIAN_STEP = 0.954  # in standard deviations, between two draws from a normal distribution


@dataclass(frozen=True)
class Smoothing:
    """A policy's [measure] table. Times are seconds."""

    window: float = setting(60.0, seconds(2, 86400))
    sustain: float = setting(6.5, seconds(0, 300))
    capacity: bool = setting(True, flag)
    fade_pause: float = setting(120.0, seconds(1, 3600))


class Sample(NamedTuple):
    """A rate over the last poll, and its standard deviation from poll to poll, in bit/s."""

    latest: float
    deviation: float


class Ipv6Part(NamedTuple):
    """The part of an interface's recent traffic that is IPv6, in bit/s."""

    sent: float
    received: float


def weight(window: float, interval: float) -> float:
    """An EWMA's weight for a sample that covers `interval` seconds.

    For one second it is λ = 2/(n+1). Otherwise it is what that many one-second samples would add up to.
    """
    return 1.0 - float((1.0 - 2.0 / (window + 1.0)) ** interval)


class Gauge:
    """One interface's rates."""

    def __init__(self, counters: Counters, now: float) -> None:
        self.counters = counters
        self.read_at = now
        self.measured_at: float | None = None
        self.load = 0.0  # over the last interval
        self.smoothed = 0.0  # starts from nothing, so that a burst at start-up is only a burst
        self.sustained = 0.0  # the least load over the last `sustain` seconds
        self.recent = 0.0  # means over that same time, cut short at the last change of routing
        self.dropped = 0.0
        self.received = 0.0
        self.sent = Sample(0.0, 0.0)
        self.ipv6: Ipv6Part | None = None
        self._ipv6: deque[tuple[float, float, float]] = deque()  # start, and the bits sent and received
        self.dropping = self.arrived = 0.0  # over the last interval
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)  # between successive rates sent
        self.drops = 0.0  # packets, since we first saw the interface
        self.routing_since = now
        self._packet_size = _FULL_PACKET
        self._samples: deque[tuple[float, ...]] = deque()  # start, length, load, dropped, received

    def update(self, new: Counters, now: float, smoothing: Smoothing) -> None:
        old, start = self.counters, self.read_at
        interval = now - start
        self.counters, self.read_at = new, now
        sent = new.sent_bytes - old.sent_bytes
        packets = new.sent_packets - old.sent_packets
        received = new.received_bytes - old.received_bytes
        drops = (new.dropped_packets or 0) - (old.dropped_packets or 0)
        if new.identity != old.identity or min(sent, packets, received, drops) < 0:
            return  # a reset: nothing is known about this interval
        if packets:
            self._packet_size = sent / packets
            sent -= min(max(0, new.dropped_as_sent - old.dropped_as_sent), packets) * self._packet_size
        # Queues count dropped packets, not bytes; take them to be the size of those that got through.
        dropped = drops * self._packet_size * 8 / interval
        self.load = max(0.0, (sent + new.queued_bytes - old.queued_bytes) * 8 / interval + dropped)
        self.drops += drops
        self._note_sent(sent * 8 / interval)
        self.dropping, self.arrived = dropped, received * 8 / interval
        self.measured_at = now
        self.smoothed += weight(smoothing.window, interval) * (self.load - self.smoothed)
        samples = self._samples
        samples.append((start, interval, self.load, dropped, self.arrived))
        while len(samples) > 1 and now - samples[1][0] >= smoothing.sustain:
            samples.popleft()
        self.sustained = min([s[2] for s in samples]) if now - samples[0][0] >= smoothing.sustain else 0.0
        span = offered = lost = taken = 0.0
        for began, length, load, dropping, receiving in samples:
            if began >= self.routing_since or began == start:
                span += length
                offered += load * length
                lost += dropping * length
                taken += receiving * length
        self.recent, self.dropped, self.received = offered / span, lost / span, taken / span
        if new.ipv6_bytes or self._ipv6:
            self._note_ipv6(old, start, now - span)

    def _note_ipv6(self, old: Counters, start: float, since: float) -> None:
        """IPv6 counts its bytes before the queue, so like `recent` this is what was offered."""
        if old.ipv6_bytes and self.counters.ipv6_bytes:
            sent, received = (
                max(0.0, 8 * (b - a)) for a, b in zip(old.ipv6_bytes, self.counters.ipv6_bytes, strict=True)
            )
            self._ipv6.append((start, sent, received))
        while self._ipv6 and self._ipv6[0][0] < since - _SHORTEST_INTERVAL / 2:
            self._ipv6.popleft()
        self.ipv6 = None
        if self._ipv6:
            starts, all_sent, all_received = zip(*self._ipv6, strict=True)
            span = self.read_at - starts[0]
            self.ipv6 = Ipv6Part(min(self.recent, sum(all_sent) / span), min(self.received, sum(all_received) / span))

    def _note_sent(self, rate: float) -> None:
        """The median step is used, so that one jump to a new level does not count as variation."""
        if self.measured_at is not None:
            self._steps.append(abs(rate - self.sent.latest))
        median = sorted(self._steps)[len(self._steps) // 2] if self._steps else 0.0
        self.sent = Sample(rate, median / _MEDIAN_STEP)


class Meter:
    """Every interface's gauge, by name."""

    def __init__(self, smoothing: Smoothing) -> None:
        self.smoothing = smoothing
        self.gauges: dict[str, Gauge] = {}
        self.read_at: float | None = None
        self.measured_for = 0.0  # seconds of readings that lie wholly under the present routing
        self._routing_since = -math.inf

    def update(self, counters: Mapping[str, Counters], now: float) -> None:
        if self.read_at is not None and now - self.read_at < _SHORTEST_INTERVAL:
            return
        if self.read_at is not None and self.read_at >= self._routing_since:
            self.measured_for += now - self.read_at
        self.read_at = now
        gauges = {}
        for name, new in with_underlays(counters).items():
            if gauge := self.gauges.get(name):
                gauge.update(new, now, self.smoothing)
            gauges[name] = gauge or Gauge(new, now)
        self.gauges = gauges

    def measured(self, name: str) -> Gauge | None:
        """The interface's gauge, if the last reading gave a load."""
        gauge = self.gauges.get(name)
        return gauge if gauge and gauge.measured_at == self.read_at else None

    def routing_changed(self, now: float) -> None:
        self._routing_since, self.measured_for = now, 0.0
        self.restart_means(now)

    def restart_means(self, now: float) -> None:
        for gauge in self.gauges.values():
            gauge.routing_since = now


def capacity_of(counters: Counters, configured: float | None) -> tuple[float, str]:
    """An interface's capacity and where it comes from; 0 if it has none."""
    if configured:
        return configured, "config"
    if counters.shaper_rate:
        return counters.shaper_rate, "shaper"
    if counters.link_speed:
        return counters.link_speed, "link speed"
    return 0.0, "none"
