"""What one direction of a link can carry now. Rates are bit/s, and times are monotonic seconds.

A link's *nominal* rate is what the config, its shaper or its port gives, and is passed with that source's name. A
*limit* is a lower rate at which the link was found full. A *fade* is a limit outside the router that is below the
link's usual rate, and so is likely to pass.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

MEASURED, RADIO, ASSUMED = "measured", "radio", "assumed"  # sources, beside those of a nominal rate
# The nominal sources that can be trusted. A link speed says nothing of the radio or tunnel behind the port.
STATED = ("config", "shaper")
HIGH, MEDIUM, LOW = "high", "medium", "low"  # confidence

# These shares were chosen. Narrow margins take noise for a change of rate, and wide ones miss a step of a radio's
# modulation.
_AS_NOMINAL = 0.94  # a link that is full at this share of its nominal rate has no limit
_SAME = 0.04  # a smaller change of rate is ignored, since it would only make planners plan again
_LIFTED = 1.1  # a rate of this many times the limit disproves the limit
_DEGRADED = 0.9  # a link is degraded below this share of its usual rate

# These times were chosen. Longer ones mean fewer failed tries of a limited link, and later use of a mended one.
_FRESH_SECONDS = 30.0  # for which a limit has high confidence
_PROOF_SECONDS = 1800.0  # a rate that the link has carried counts as known room for one to two such periods
_LONGEST_FADE_PAUSE = 3600.0  # nine in ten measured rain fades are over in 25 minutes
_LONGEST_PAUSE = 86400.0  # for a limit that is no fade
_NEW_USUAL_AFTER = 6 * 3600.0  # a limit that has held for this long is no rain, but the link's rate from now on
_LASTING_PAUSE_FACTOR = 15  # a limit that is no fade has this many times a fade's first pause: half an hour by default

_ASSUMED_RATE = 1e9  # for a link with no nominal rate: like a port's speed, an upper bound until the link is filled
_MOST_DOUBLINGS = 40  # takes any limit past any real rate, and keeps the power from overflowing


class Capacity(NamedTuple):
    """The rate in bit/s that decisions use, and how well it is known."""

    rate: float  # 0 if unknown
    source: str
    nominal: float = 0.0
    proven: float = 0.0  # the link is known to carry this much; more is an experiment
    confidence: str = LOW
    age: float | None = None  # seconds since the measurement or the radio's reading
    is_degraded: bool = False


@dataclass
class CapacityMemory:
    """What has been learned of a link, and is kept across restarts. Rates are bit/s and times are seconds."""

    limit: float = 0.0  # the rate at which it was last full, if that was below its nominal rate
    limit_at: float = -math.inf
    is_local: bool = False  # the full queue was the router's own
    pause: float = 0.0  # how long after `limit_at` the limit is believed
    best: float = 0.0  # the most that it has carried, since any limit that has lasted
    held_for: float = 0.0  # up to `limit_at`, how long it has been full at about `limit`, and never carried more

    @property
    def is_lasting(self) -> bool:
        return bool(self.limit) and self.held_for >= _NEW_USUAL_AFTER


class CapacityEstimate:
    """Estimates the bit/s that one direction of a link can carry, from when it was full and from what it has carried.

    A link that traffic has been moved off does not show when its limit ends. So a limit is believed only for a pause,
    after which the link may be tried again. The pause doubles each time that such a try finds the limit again.
    """

    def __init__(self) -> None:
        self.memory = CapacityMemory()
        self._is_lifted = False  # evidence has disproved the limit
        self._period_began = -math.inf  # each period lasts _PROOF_SECONDS
        self._period_peak = 0.0  # the most carried in this period
        self._last_period_peak = 0.0
        self._full_at = -math.inf  # when the link was last full
        self._radio_rate = 0.0
        self._radio_usual = 0.0  # a lower reading that has lasted, and so replaces the usual rate
        self._radio_low_since = math.inf

    def was_limited(self, now: float) -> float:
        """The limit, if it was seen lately and nothing has disproved it; else 0."""
        if self._has_recent_limit(now) and not self._is_lifted:
            return self.memory.limit
        return 0.0

    def full(self, rate: float, nominal: tuple[float, str], now: float, first_pause: float, *, is_local: bool) -> None:
        """Records that the link is full at `rate`.

        `first_pause` is the seconds for which a new fade is believed. `is_local` means that the queue is our own.
        """
        memory = self.memory
        self._full_at = now
        self._period_began = now
        self._period_peak = rate
        self._last_period_peak = 0.0
        memory.best = max(memory.best, rate)
        nominal_rate, _ = nominal
        if nominal_rate and rate >= _AS_NOMINAL * nominal_rate:
            memory.limit = 0.0
            return

        is_found_again = self._has_recent_limit(now)
        is_new_try = self._is_lifted or now - memory.limit_at > memory.pause
        is_alike = max(rate, memory.limit) < _LIFTED**2 * min(rate, memory.limit)
        memory.held_for = memory.held_for + now - memory.limit_at if is_alike and not self._is_lifted else 0.0
        if not is_found_again or abs(rate - memory.limit) > _SAME * memory.limit:
            memory.limit = rate
        memory.limit_at = now
        memory.is_local = is_local
        self._is_lifted = False
        if memory.is_lasting:
            memory.best = max(rate, memory.limit)

        shortest, longest = self._pause_range(nominal, first_pause)
        if not is_found_again:
            pause = shortest
        elif is_new_try:
            pause = memory.pause * 2
        else:
            pause = memory.pause
        memory.pause = max(shortest, min(longest, pause))

    def carried(self, rate: float, now: float, *, is_queued: bool) -> None:
        """Records that the link has carried `rate` without being found full. That may raise or disprove its limit."""
        memory = self.memory
        if now - self._period_began >= _PROOF_SECONDS:
            self._period_began = now
            self._last_period_peak = self._period_peak
            self._period_peak = 0.0
        if rate > self._period_peak:
            self._period_peak = rate
            memory.best = max(memory.best, rate)
        if memory.limit and rate > _LIFTED * memory.limit:
            if is_queued and now - memory.limit_at < memory.pause:
                memory.limit = rate
            else:
                self._is_lifted = True

    def disprove(self) -> None:
        """Forgets the limit, because the link only seemed full."""
        self.memory.limit = 0.0

    def take_radio_reading(self, rate: float, nominal: tuple[float, str], now: float) -> None:
        """Records the radio's reading, but for small changes.

        A clear rise means that the fade is over, so it disproves the limit that was measured.
        """
        if self._radio_rate and rate > _LIFTED * self._radio_rate:
            self._is_lifted = True
        if abs(rate - self._radio_rate) > _SAME * self._radio_rate:
            self._radio_rate = rate
        is_low = rate < _DEGRADED * self._usual_rate(nominal)
        self._radio_low_since = min(self._radio_low_since, now) if is_low else math.inf
        if now - self._radio_low_since >= _NEW_USUAL_AFTER or rate > self._radio_usual > 0:
            self._radio_usual, self._radio_low_since = min(rate, nominal[0] or math.inf), math.inf

    def present(
        self, nominal: tuple[float, str], now: float, *, radio_age: float | None = None, is_watched: bool = False
    ) -> Capacity:
        """The capacity to use now.

        `radio_age` is the age in seconds of the radio's reading, if that is usable. `is_watched` means that probes
        would show the link filling, so that it is safe to assume a rate for a link that has none.
        """
        capacity = self._without_limit(nominal, now, radio_age, is_watched)
        if self.memory.limit:
            capacity = self._with_limit(capacity, nominal, now)
        is_below_usual = capacity.rate < _DEGRADED * self._usual_rate(nominal)
        if is_below_usual and (capacity.source == RADIO or not self.memory.is_local):
            return capacity._replace(is_degraded=True)
        return capacity

    def _without_limit(
        self, nominal: tuple[float, str], now: float, radio_age: float | None, is_watched: bool
    ) -> Capacity:
        """The capacity before any limit is applied: the radio's reading, an assumed rate, or the nominal rate."""
        nominal_rate, source = nominal
        memory = self.memory
        if radio_age is not None:
            rate = min(self._radio_rate, nominal_rate or math.inf)
            return Capacity(rate, RADIO, nominal_rate, proven=rate, confidence=HIGH, age=radio_age)
        if not nominal_rate and (is_watched or memory.limit):
            return Capacity(max(_ASSUMED_RATE, 2 * memory.best), ASSUMED, proven=self._recent_peak())
        was_full_at_nominal = now - self._full_at < _PROOF_SECONDS and not memory.limit
        if source == "shaper" or was_full_at_nominal:
            return Capacity(nominal_rate, source, nominal_rate, proven=nominal_rate, confidence=HIGH)
        return Capacity(nominal_rate, source, nominal_rate, proven=min(nominal_rate, self._recent_peak()))

    def _with_limit(self, unlimited: Capacity, nominal: tuple[float, str], now: float) -> Capacity:
        """Lowers `unlimited` to the limit while that is believed, and afterwards to the rate that is worth a try."""
        memory = self.memory
        nominal_rate, source = nominal
        age = now - memory.limit_at
        if age < memory.pause and not self._is_lifted:
            rate = proven = memory.limit
            confidence = HIGH if age < _FRESH_SECONDS else MEDIUM
        else:
            has_known_rate = source in STATED or unlimited.source == RADIO
            rate = math.inf if has_known_rate else self._rate_to_try(age)
            proven = min(rate, self._recent_peak())
            confidence = LOW
        if rate < unlimited.rate:
            return Capacity(rate, MEASURED, nominal_rate, proven, confidence, age)
        if unlimited.source != RADIO and self.was_limited(now):
            return unlimited._replace(proven=min(unlimited.proven, memory.limit), confidence=LOW)
        return unlimited

    def _rate_to_try(self, age: float) -> float:
        """For a link with no stated rate to return to, whose limit is `age` seconds old and no longer believed.

        The first try is twice the limit, or a little over the most that the link has carried if that is higher. It
        doubles with each further pause.
        """
        memory = self.memory
        doublings = min(max(1, int(age / memory.pause)), _MOST_DOUBLINGS)
        before_doubling = max(memory.limit, memory.best / 2 * _LIFTED**2)
        factor: int = 2**doublings
        return before_doubling * factor

    def _pause_range(self, nominal: tuple[float, str], first_pause: float) -> tuple[float, float]:
        """The shortest and the longest time for which the present limit may be believed."""
        is_fade = not self.memory.is_local and self.memory.limit < _AS_NOMINAL * self._usual_rate(nominal)
        if is_fade:
            return first_pause, _LONGEST_FADE_PAUSE
        return _LASTING_PAUSE_FACTOR * first_pause, _LONGEST_PAUSE

    def _has_recent_limit(self, now: float) -> bool:
        """Whether there is a limit whose pause is still running, or ended less than the longest fade pause ago."""
        memory = self.memory
        return bool(memory.limit) and now - memory.limit_at < memory.pause + _LONGEST_FADE_PAUSE

    def _recent_peak(self) -> float:
        return max(self._period_peak, self._last_period_peak)

    def _usual_rate(self, nominal: tuple[float, str]) -> float:
        """What the link carries in good conditions: its stated rate until a limit has lasted, or else its best."""
        nominal_rate, source = nominal
        if self._radio_usual and not self.memory.is_lasting:
            return self._radio_usual
        return nominal_rate if source in STATED and not self.memory.is_lasting else self.memory.best
