"""What one direction of a link can carry now. Rates are bit/s, and times are monotonic seconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MEASURED, RADIO, ASSUMED = "measured", "radio", "assumed"  # sources, beside those of a nominal rate
STATED = ("config", "shaper")  # a link speed says nothing of the radio or tunnel behind the port
HIGH, MEDIUM, LOW = "high", "medium", "low"

_AS_NOMINAL = 0.94  # of the nominal rate; the next step of a radio's modulation is lower
_SAME = 0.04  # a smaller change is noise, and would only make planners think again
_LIFTED = 1.1  # times the estimate
_DEGRADED = 0.9
_FRESH_SECONDS = 30.0
_PROOF_SECONDS = 1800.0  # for which a rate that the link has carried counts as known room, and up to twice that
_LONGEST_FADE_PAUSE, _LONGEST_PAUSE = 3600.0, 86400.0
_LASTING = 15  # times the first pause, for a limit that is no fade
_ASSUMED_RATE = 1e9  # for a link with no nominal rate: like a port's speed, an upper bound until the link is filled


class Capacity(NamedTuple):
    """The rate that decisions use, and how well it is known."""

    rate: float  # 0 if unknown
    source: str
    nominal: float = 0.0
    proven: float = 0.0  # the link is known to carry this much; more is an experiment
    confidence: str = LOW
    age: float | None = None  # of the measurement or of the radio's reading
    is_degraded: bool = False


@dataclass
class CapacityMemory:
    """What has been learned of a link, and is kept across restarts."""

    limit: float = 0.0  # at which it was last full, if that was below its nominal rate
    limit_at: float = -math.inf
    is_local: bool = False  # the full queue was the router's own
    pause: float = 0.0  # for which the limit is believed
    best: float = 0.0  # the most that it has ever carried


class CapacityEstimate:
    """A limit is believed for a pause, since an emptied link shows nothing. The pause doubles if it is found again."""

    def __init__(self) -> None:
        self.memory = CapacityMemory()
        self._is_lifted = False  # by evidence, before its pause was over
        self._proofs = [0.0, 0.0]  # the most carried in this period, and in the last
        self._period_began = self._full_at = -math.inf
        self._radio = 0.0

    def was_limited(self, now: float) -> float:
        """The limit, if it was seen lately and nothing has disproved it; else 0."""
        return self.memory.limit if self._is_recent(now) and not self._is_lifted else 0.0

    def _is_recent(self, now: float) -> bool:
        return bool(self.memory.limit) and now - self.memory.limit_at < self.memory.pause + _LONGEST_FADE_PAUSE

    def full(self, rate: float, nominal: tuple[float, str], now: float, first_pause: float, *, is_local: bool) -> None:
        memory = self.memory
        self._proofs, self._period_began, self._full_at = [rate, 0.0], now, now
        memory.best = max(memory.best, rate)
        if nominal[0] and rate >= _AS_NOMINAL * nominal[0]:
            memory.limit = 0.0
            return
        is_found_again = self._is_recent(now)
        is_new_try = self._is_lifted or now - memory.limit_at > memory.pause
        if not is_found_again or abs(rate - memory.limit) > _SAME * memory.limit:
            memory.limit = rate
        memory.limit_at, memory.is_local, self._is_lifted = now, is_local, False
        is_fade = self._is_fade(nominal)
        least, most = (first_pause, _LONGEST_FADE_PAUSE) if is_fade else (_LASTING * first_pause, _LONGEST_PAUSE)
        pause = memory.pause * (1 + is_new_try) if is_found_again else least
        memory.pause = max(least, min(most, pause))

    def carried(self, rate: float, now: float, *, is_queued: bool) -> None:
        memory = self.memory
        if now - self._period_began >= _PROOF_SECONDS:
            self._proofs, self._period_began = [0.0, self._proofs[0]], now
        if rate > self._proofs[0]:
            self._proofs[0], memory.best = rate, max(memory.best, rate)
        if memory.limit and rate > _LIFTED * memory.limit:
            if is_queued and now - memory.limit_at < memory.pause:
                memory.limit = rate
            else:
                self._is_lifted = True

    def disprove(self) -> None:
        """The link only seemed full."""
        self.memory.limit = 0.0

    def radio_says(self, rate: float) -> float:
        """Returns the reading to use, which ignores small changes. A rise ends what was measured in the fade."""
        if self._radio and rate > _LIFTED * self._radio:
            self._is_lifted = True
        if abs(rate - self._radio) > _SAME * self._radio:
            self._radio = rate
        return self._radio

    def present(
        self, nominal: tuple[float, str], now: float, *, radio_age: float | None = None, is_watched: bool = False
    ) -> Capacity:
        """`radio_age` is that of a usable reading. `is_watched` means that the link would be seen to fill."""
        (ceiling, source), memory = nominal, self.memory
        found = Capacity(ceiling, source, ceiling, min(ceiling, max(self._proofs)))
        if source == "shaper" or (now - self._full_at < _PROOF_SECONDS and not memory.limit):
            found = found._replace(proven=ceiling, confidence=HIGH)
        if radio_age is not None:
            rate = min(self._radio, ceiling or math.inf)
            found = Capacity(rate, RADIO, ceiling, rate, HIGH, radio_age)
        elif not ceiling and (is_watched or memory.limit):
            found = Capacity(max(_ASSUMED_RATE, 2 * memory.best), ASSUMED, 0.0, max(self._proofs))
        if memory.limit:
            found = self._limited(found, nominal, now)
        usual = ceiling if source in STATED else memory.best
        is_degraded = found.rate < _DEGRADED * usual and (found.source == RADIO or not memory.is_local)
        return found._replace(is_degraded=True) if is_degraded else found

    def _limited(self, found: Capacity, nominal: tuple[float, str], now: float) -> Capacity:
        memory = self.memory
        age = now - memory.limit_at
        if age < memory.pause and not self._is_lifted:
            rate, confidence = memory.limit, HIGH if age < _FRESH_SECONDS else MEDIUM
        elif nominal[1] in STATED or found.source == RADIO:
            rate, confidence = math.inf, LOW
        else:
            # With no stated rate to return to, hope for what it has carried before, and for twice as much each pause.
            doublings = min(max(1, int(age / memory.pause)), 40)
            rate, confidence = max(memory.limit, memory.best / 2 * _LIFTED**2) * 2**doublings, LOW
        if rate >= found.rate:
            is_doubted = found.source != RADIO and self.was_limited(now)
            return found._replace(proven=min(found.proven, memory.limit), confidence=LOW) if is_doubted else found
        proven = rate if confidence != LOW else min(rate, max(self._proofs))
        return Capacity(rate, MEASURED, nominal[0], proven, confidence, age)

    def _is_fade(self, nominal: tuple[float, str]) -> bool:
        memory = self.memory
        usual = nominal[0] if nominal[1] in STATED else memory.best
        return not memory.is_local and memory.limit < _AS_NOMINAL * usual
