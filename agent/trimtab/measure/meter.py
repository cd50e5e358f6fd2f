"""Turns interface counters into offered load, and smooths it. Times are monotonic seconds, and rates are bit/s."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from trimtab.measure.counters import Counters
from trimtab.measure.presence import PresenceLog
from trimtab.measure.stacking import with_underlays
from trimtab.settings import flag, seconds, setting

_SHORTEST_INTERVAL = 0.05  # seconds; over less, one packet more or fewer is a large error
_FULL_PACKET = 1500.0  # bytes, Ethernet's MTU; the size assumed until a packet has been sent
_STEPS_KEPT = 11  # chosen: more steps give a steadier deviation, which follows a change of traffic more slowly
_FEWEST_STEPS = 5  # a jump can straddle two polls, and their two steps must not be the median
# The median distance between two draws from a normal distribution, in standard deviations: 0.6745 times the root of 2.
_MEDIAN_STEP = 0.954

_load_of_sample = itemgetter(2)  # see `Gauge._samples`


@dataclass(frozen=True)
class Smoothing:
    """A policy's [measure] table. Times are seconds."""

    window: float = setting(60.0, seconds(2, 86400))  # the EWMA's n; the default is DM-SPF's
    sustain: float = setting(6.5, seconds(0, 300))  # load that lasts less is a burst
    capacity: bool = setting(True, flag)  # whether to probe the links and measure their capacity
    fade_pause: float = setting(120.0, seconds(1, 3600))  # for which a measured fade is first believed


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


class _Steps:
    """A rate's standard deviation by its median step, so that one jump to a new level does not count as variation."""

    def __init__(self) -> None:
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)
        self._last: float | None = None

    def add(self, rate: float) -> float:
        if self._last is not None:
            self._steps.append(abs(rate - self._last))
        self._last = rate
        steps = [0.0] * (_FEWEST_STEPS - len(self._steps)) + sorted(self._steps)
        return steps[len(steps) // 2] / _MEDIAN_STEP

    def clear(self) -> None:
        self._steps.clear()


class Gauge:
    """One interface's rates in bit/s, from successive readings of its counters.

    Its load is what was offered to it: what it sent, what its queue dropped, and what its queue grew by.
    """

    def __init__(self, counters: Counters, now: float) -> None:
        self.counters = counters
        self.read_at = now
        self.measured_at: float | None = None  # the last reading that gave a load
        self.routing_since = now

        # Over the last interval.
        self.load = 0.0
        self.sent = Sample(0.0, 0.0)
        self.dropping = 0.0
        self.arrived = 0.0
        # From poll to poll. A lone burst counts in these, unlike in `sent.deviation`.
        self.load_deviation = self.arrived_deviation = 0.0

        # Means over the last `sustain` seconds, cut short at the last change of routing.
        self.recent = 0.0  # of the load
        self.dropped = 0.0
        self.received = 0.0
        self.ipv6: Ipv6Part | None = None

        self.smoothed = 0.0  # the load's EWMA; it starts at 0, so that a burst at start-up is not taken for the mean
        self.sustained = 0.0  # the least load over the last `sustain` seconds
        self.drops = 0.0  # packets, since we first saw the interface

        self.sent_log, self.arrived_log = PresenceLog(), PresenceLog()

        self._packet_size = _FULL_PACKET  # mean bytes, in the last interval that had packets
        self._sent_steps, self._arrived_steps = _Steps(), _Steps()
        # Plain tuples, since one is made for every interface at every poll.
        self._samples: deque[tuple[float, ...]] = deque()  # start, length, load, dropped, received
        self._ipv6: deque[tuple[float, float, float]] = deque()  # start, and the bits sent and received

    def update(self, new: Counters, now: float, smoothing: Smoothing, held_back: float = 0.0) -> None:
        """Takes the next reading. If the counters were reset since the last one, the rates stay as they were.

        `held_back` is the bit/s that the interface counted as received, but that its ingress shaper did not pass.
        """
        old = self.counters
        start = self.read_at
        interval = now - start
        self.counters = new
        self.read_at = now

        sent = new.sent_bytes - old.sent_bytes
        packets = new.sent_packets - old.sent_packets
        received = new.received_bytes - old.received_bytes
        drops = (new.dropped_packets or 0) - (old.dropped_packets or 0)
        if new.identity != old.identity or min(sent, packets, received, drops) < 0:
            return
        if packets:
            self._packet_size = sent / packets
            dropped_as_sent = min(max(0, new.dropped_as_sent - old.dropped_as_sent), packets)
            sent -= dropped_as_sent * self._packet_size

        self.drops += drops
        # Queues count dropped packets, not bytes; take them to be the size of those that got through.
        self.dropping = drops * self._packet_size * 8 / interval
        accepted = sent + new.queued_bytes - old.queued_bytes
        self.load = max(0.0, accepted * 8 / interval + self.dropping)
        self.arrived = max(0.0, received * 8 / interval - held_back)
        self.sent = Sample(sent * 8 / interval, self._sent_steps.add(sent * 8 / interval))
        self.load_deviation, self.arrived_deviation = self.sent.deviation, self._arrived_steps.add(self.arrived)
        self.sent_log.add(self.sent.latest)
        self.arrived_log.add(self.arrived)
        self.measured_at = now
        self.smoothed += weight(smoothing.window, interval) * (self.load - self.smoothed)

        self._samples.append((start, interval, self.load, self.dropping, self.arrived))
        self._update_sustained(now, smoothing.sustain)
        span = self._update_means(start)
        if new.ipv6_bytes or self._ipv6:
            self._update_ipv6(old, start, now - span)

    def forget_variation(self) -> None:
        """Starts the deviation afresh."""
        self._sent_steps.clear()
        self._arrived_steps.clear()

    def _update_sustained(self, now: float, sustain: float) -> None:
        """Keeps just enough samples to cover `sustain` seconds. Until they do cover it, no load counts as sustained."""
        samples = self._samples
        while len(samples) > 1 and now - samples[1][0] >= sustain:
            samples.popleft()
        covered = now - samples[0][0]
        if covered >= sustain:
            self.sustained = min(map(_load_of_sample, samples))
        else:
            self.sustained = 0.0

    def _update_means(self, latest_start: float) -> float:
        """Averages the samples taken under the present routing, and always the latest. Returns the seconds covered."""
        span = offered_bits = dropped_bits = received_bits = offered_squares = received_squares = 0.0
        for start, length, load, dropped, received in self._samples:
            if start >= self.routing_since or start == latest_start:
                span += length
                offered_bits += load * length
                dropped_bits += dropped * length
                received_bits += received * length
                offered_squares += load * load * length
                received_squares += received * received * length
        self.recent = offered_bits / span
        self.dropped = dropped_bits / span
        self.received = received_bits / span
        self.load_deviation = math.sqrt(max(self.load_deviation**2, offered_squares / span - self.recent**2))
        self.arrived_deviation = math.sqrt(max(self.arrived_deviation**2, received_squares / span - self.received**2))
        return span

    def _update_ipv6(self, old: Counters, start: float, since: float) -> None:
        """Adds the interval that began at `start`, and averages IPv6's rates from `since` on.

        IPv6 counts its bytes before the queue, so like `recent` this is what was offered.
        """
        if old.ipv6_bytes and self.counters.ipv6_bytes:
            old_sent, old_received = old.ipv6_bytes
            new_sent, new_received = self.counters.ipv6_bytes
            sent_bits = max(0.0, 8 * (new_sent - old_sent))
            received_bits = max(0.0, 8 * (new_received - old_received))
            self._ipv6.append((start, sent_bits, received_bits))
        earliest = since - _SHORTEST_INTERVAL / 2  # allows for rounding in `since`
        while self._ipv6 and self._ipv6[0][0] < earliest:
            self._ipv6.popleft()
        if not self._ipv6:
            self.ipv6 = None
            return
        starts, all_sent, all_received = zip(*self._ipv6, strict=True)
        span = self.read_at - starts[0]
        self.ipv6 = Ipv6Part(min(self.recent, sum(all_sent) / span), min(self.received, sum(all_received) / span))


class Meter:
    """Every interface's gauge, by name."""

    def __init__(self, smoothing: Smoothing) -> None:
        self.smoothing = smoothing
        self.gauges: dict[str, Gauge] = {}
        self.read_at: float | None = None
        self.measured_for = 0.0  # seconds of readings that lie wholly under the present routing
        self._routing_since = -math.inf
        self._lag = 0.0

    def update(self, counters: Mapping[str, Counters], now: float, lag: float = 0.0) -> None:
        """Takes a reading of every interface, and forgets those that it lacks. One that comes too soon is ignored.

        `lag` is the seconds by which the counters may be out of date.
        """
        if lag and not self._lag:
            for known in self.gauges.values():
                known.forget_variation()  # it was the counters', and not the traffic's
        self._lag = lag
        if self.read_at is not None:
            interval = now - self.read_at
            if interval < _SHORTEST_INTERVAL:
                return
            if self.read_at >= self._routing_since:
                self.measured_for += interval
        self.read_at = now
        gauges: dict[str, Gauge] = {}
        for name, new in sorted(with_underlays(counters).items(), key=lambda item: bool(item[1].ingress_shaper)):
            gauge = self.gauges.get(name)
            if gauge:
                shaper = gauges.get(new.ingress_shaper)
                gauge.update(new, now, self.smoothing, shaper.load - shaper.sent.latest if shaper else 0.0)
            else:
                gauge = Gauge(new, now)
            gauges[name] = gauge
        self.gauges = gauges

    def measured(self, name: str) -> Gauge | None:
        """The interface's gauge, if the last reading gave a load."""
        gauge = self.gauges.get(name)
        if gauge and gauge.measured_at == self.read_at:
            return gauge
        return None

    def routing_changed(self, now: float) -> None:
        """Restarts the means and `measured_for`, since earlier loads no longer describe the network."""
        self._routing_since = now + self._lag
        self.measured_for = 0.0
        self.restart_means(now)

    def restart_means(self, now: float) -> None:
        """Leaves what was measured before `now` out of every gauge's later means."""
        for gauge in self.gauges.values():
            gauge.routing_since = now + self._lag


def capacity_of(counters: Counters, configured: float | None) -> tuple[float, str]:
    """An interface's nominal rate in bit/s, or 0 if it has none, and the name of that rate's source."""
    if configured:
        return configured, "config"
    if counters.shaper_rate:
        return counters.shaper_rate, "shaper"
    if counters.link_speed:
        return counters.link_speed, "link speed"
    return 0.0, "none"
