"""One interface's capacity, from its own counters, its far end's reports, the probes and its radio."""

import math

from trimtab.control.silence import Silence
from trimtab.measure.capacity.estimate import ASSUMED, Capacity, CapacityEstimate
from trimtab.measure.capacity.queue_delay import Lag, QueueDelay
from trimtab.measure.capacity.radio import RadioReading
from trimtab.measure.capacity.saturation import IDLE_RATE, STANDING_QUEUE, Arrival, Saturation
from trimtab.measure.meter import Gauge, Smoothing, capacity_of
from trimtab.peers.message import LinkSample
from trimtab.peers.report import LinkReport, lifetime
from trimtab.units import format_rate

_CONTRADICTED = 1.25  # the factor by which two rates must differ for the difference not to be noise
_MOST_UNPROBED = 10  # reports in a row without probes, after which only the counters are used
_LIGHT = 0.3  # below this share of the most that the link has carried, its queue is empty now and then
_ROOMY = 0.85  # of its capacity
_GAP_POLLS = 1.5  # between two of the far end's samples, beyond which one was lost and not just late
_WATCHED_LIFETIMES = 4  # of a report, since the last probe, for which the link's queue counts as watched

FarEnd = LinkReport | LinkSample


class LinkCapacity:
    """One link's estimate, with the result in `present`. Rates are bit/s, and times are monotonic seconds."""

    def __init__(self) -> None:
        self.estimate = CapacityEstimate()
        self.delay = QueueDelay()
        self.silence = Silence()
        self.present = Capacity(0.0, "none")
        self.lag: Lag | None = None  # of the neighbour's probes to us
        self.is_probed = False  # both ends send probes
        self.radio_problem = ""
        self.is_full = False  # at a queue that the router cannot see
        self.may_be_full = False
        self._saturation = Saturation()
        self._knows_empty_delay = False
        self._unprobed = 0  # reports in a row
        self._read_at: float | None = None
        self._far: FarEnd | None = None
        self._heard_at = self._probed_at = -math.inf
        self._refuted_reading = 0.0

    @property
    def queue(self) -> float | None:
        """The latest queueing delay on the way out, in seconds; None if it is unknown."""
        arrivals = self._saturation.arrivals
        return arrivals[-1].queue if arrivals else None

    def has_room(self, gauge: Gauge) -> bool:
        """Whether even a burst is unlikely to fill its queue."""
        is_busy = self.present.rate and max(gauge.load, gauge.recent) > _ROOMY * self.present.rate
        return not (is_busy or gauge.dropping or self.is_full or self.may_be_full)

    def update(
        self,
        gauge: Gauge,
        configured: float | None,
        far: FarEnd | None,
        radio: RadioReading | None,
        smoothing: Smoothing,
        now: float,
        interval: float,
    ) -> None:
        """Call once a poll. `far` is what the other end has told, and `interval` the longer of the two ends' polls."""
        nominal = capacity_of(gauge.counters, configured)
        if smoothing.capacity:
            self._measure(gauge, nominal, far, smoothing.fade_pause, now, interval)
        if now - self._heard_at > lifetime(interval) and self._saturation.arrivals:
            self._saturation.arrivals.clear()
            self.is_full = self.may_be_full = False
        if not smoothing.capacity:
            self.estimate.disprove()
        is_watched = now - self._probed_at < _WATCHED_LIFETIMES * lifetime(interval)
        # A link that loses its capacity gets the operator's cost back, which would send traffic into a dead one.
        is_watched |= self.silence.is_overdue and self.present.source == ASSUMED
        radio_age = self._radio_age(radio, nominal, now)
        self.present = self.estimate.present(nominal, now, radio_age=radio_age, is_watched=is_watched)

    def _measure(
        self, gauge: Gauge, nominal: tuple[float, str], far: FarEnd | None, pause: float, now: float, interval: float
    ) -> None:
        """Feed the estimate with our own counters and the far end's sample, each only if it is new."""
        if gauge.measured_at not in (None, self._read_at):
            self._read_at = gauge.measured_at
            if rate := self._saturation.sent(gauge.sent.latest, gauge.dropping):
                self.estimate.full(rate, nominal, now, pause, is_local=True)
            elif self.estimate.memory.is_local and not far:
                self.estimate.carried(gauge.sent.latest, now, is_queued=bool(gauge.dropping))
        if far and far.arrived is not None and far != self._far:
            arrival = self._arrival(far, now)
            if now - self._heard_at > _GAP_POLLS * interval:
                arrival = arrival._replace(is_after_gap=True)
            self._far, self._heard_at = far, now
            self._take_arrival(gauge, nominal, arrival, pause, now)

    def _arrival(self, far: FarEnd, now: float) -> Arrival:
        """The far end's rate, with the queueing delay if probes came both ways."""
        assert far.arrived is not None
        if not far.lag or not self.lag:
            self._unprobed += 1
            return Arrival(far.arrived)
        self._probed_at, self._unprobed = now, 0
        is_light = far.arrived < max(IDLE_RATE, _LIGHT * self.estimate.memory.best)
        arrival = Arrival(far.arrived, self.delay.update(far.lag, self.lag), far.lag.probes)
        # An agent that starts beside a full link takes the queue for distance, until it has seen the link emptier.
        self._knows_empty_delay |= self.delay.base < STANDING_QUEUE or is_light or arrival.is_queued
        return arrival

    def _take_arrival(
        self, gauge: Gauge, nominal: tuple[float, str], arrival: Arrival, pause: float, now: float
    ) -> None:
        """Decide from the latest arrivals whether the link is full, and at what rate."""
        estimate, saturation = self.estimate, self._saturation
        limit = estimate.was_limited(now)
        awaits_first_probe = self.is_probed and self.delay.base == math.inf
        sees_queues = (self._knows_empty_delay or awaits_first_probe) and self._unprobed < _MOST_UNPROBED
        sees_queues = sees_queues and self.delay.is_direction_known
        finding = saturation.arrived(arrival, sees_queues=sees_queues, is_expected=bool(limit))
        is_own_queue = bool(gauge.counters.queued_bytes or gauge.dropping)
        if finding.is_longer:
            self.delay.rebase()
        if finding.is_lossy or finding.is_longer:
            estimate.disprove()
        elif finding.full_at:
            estimate.full(finding.full_at, nominal, now, pause, is_local=is_own_queue)
        elif len(saturation.arrivals) > 1:
            # One poll's rate may be high just for a late reading of the counter.
            lasting = min(arrival.rate, saturation.arrivals[-2].rate)
            estimate.carried(lasting, now, is_queued=arrival.is_queued)
        self.is_full = bool(finding.full_at) and not is_own_queue
        # A full queue loses probes too.
        has_lost_probes = arrival.queue is None and self.is_probed and arrival.rate < gauge.sent.latest / _CONTRADICTED
        self.may_be_full = not is_own_queue and (arrival.is_queued or has_lost_probes or 0 < limit < gauge.sent.latest)

    def _radio_age(self, reading: RadioReading | None, nominal: tuple[float, str], now: float) -> float | None:
        """Feed the estimate with the radio's rate. Returns the reading's age, or None if it cannot be used."""
        self.radio_problem = reading.problem if reading else ""
        if not reading or reading.problem:
            return None
        rates = [arrival.rate for arrival in self._saturation.arrivals]
        if len(rates) == self._saturation.arrivals.maxlen and min(rates) > _CONTRADICTED * reading.rate:
            self._refuted_reading = reading.rate
        if reading.rate <= self._refuted_reading < _CONTRADICTED * reading.rate:
            self.radio_problem = f"it reads {format_rate(reading.rate)}, yet the link has carried more"
            return None
        self._refuted_reading = 0.0
        self.estimate.take_radio_reading(reading.rate, nominal, now)
        return reading.age
