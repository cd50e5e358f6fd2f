"""Counters that the driver refreshes only every few seconds, as those of some switch chips are. Times are seconds.

Polled each second, they show nothing, nothing, and then three seconds' traffic at once. So a router that has such an
interface is read once a refresh, and says so in `Reading.every`, just as one whose SNMP agent caches its counters.
"""

import math
from collections import deque
from collections.abc import Collection

from trimtab.measure.counters import Counters, Reading

_LONGEST_PERIOD = 6.5  # known drivers take up to 5 s; an idle link's hellos, 10 s apart, must not count
_LEAST_RATE = 500e3  # bit/s; less may be a monitor's regular queries to an interface that is otherwise idle
_GAPS_KEPT = 32  # each is known only to a poll, and this many give the period to 1 %
_SLACK = 1.5  # polls by which a gap may differ from the period
_LIVE_POLLS = 3  # counters that move at so many polls in a row are live,
_LIVE_FOR = 60.0  # and for this long their pauses are put down to the traffic
_FORGET_AFTER = 3600.0  # without a timed gap, in case it was the traffic that came in steps

_Totals = tuple[float, float, float]


def _totals(counters: Counters) -> _Totals:
    """Those that the driver keeps. A queue's drops and backlog are the kernel's, and always live."""
    return counters.sent_bytes, counters.sent_packets, counters.received_bytes


class _Cadence:
    """When one interface's counters move. `period` is 0 unless they move in steps."""

    def __init__(self, counters: Counters, now: float) -> None:
        self.period = 0.0
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._latest = self._taken = _totals(counters)
        self._correction: _Totals = (0.0, 0.0, 0.0)
        self._moves = 0  # since the totals were last taken
        self._moves_in_a_row = 0
        self._was_telling = False  # of the last move
        self._moved_at = now
        self._timed_at = self._live_at = -math.inf

    def see(self, counters: Counters, now: float, poll: float, *, is_probed: bool) -> None:
        """Call at each poll. On an interface that `is_probed`, even the least traffic leaves no poll empty."""
        earlier, self._latest = self._latest, _totals(counters)
        if self.period and now - self._timed_at > _FORGET_AFTER:
            self._forget()
        if earlier == self._latest:
            self._moves_in_a_row = 0
            return
        gap, self._moved_at = now - self._moved_at, now
        self._moves += 1
        self._moves_in_a_row += 1
        if self._moves_in_a_row >= _LIVE_POLLS:
            self._live_at = now
            self._forget()
        moved_bits = 8 * max(counters.sent_bytes - earlier[0], counters.received_bytes - earlier[2])
        is_telling = is_probed or moved_bits > _LEAST_RATE * min(gap, _LONGEST_PERIOD)
        if is_telling and self._was_telling and gap < _LONGEST_PERIOD and now - self._live_at > _LIVE_FOR:
            self._time(gap, now, poll)
        self._was_telling = is_telling

    def _time(self, gap: float, now: float, poll: float) -> None:
        """Takes the gap between two moves. A long one spans a refresh that found nothing new."""
        if gap < self.period - _SLACK * poll:
            self._forget()
        has_paused = self._moves_in_a_row == 1
        if gap > self.period + _SLACK * poll if self.period else not has_paused:
            return
        self._gaps.append(gap)
        self._timed_at = now
        mean, error = sum(self._gaps) / len(self._gaps), poll / len(self._gaps)
        # Drivers ask for whole seconds, and the kernel's timers run a little late.
        self.period = min(max(round(mean), mean - error, poll), mean + error)

    def _forget(self) -> None:
        self.period = 0.0
        self._gaps.clear()

    def is_awaited(self, now: float, poll: float) -> bool:
        """Whether a refresh is due that has not come since the totals were last taken."""
        return bool(self.period) and not self._moves and now - self._moved_at < self.period + _SLACK * poll

    def take(self, counters: Counters, elapsed: float) -> Counters:
        """The counters, with what the refreshes of the last `elapsed` seconds brought stretched to cover just those."""
        if self.period and self._moves:
            stretch = elapsed / (self._moves * self.period) - 1
            parts = zip(self._correction, self._taken, self._latest, strict=True)
            sent, packets, received = (total + stretch * max(0.0, new - old) for total, old, new in parts)
            self._correction = (sent, packets, received)
        self._taken, self._moves = self._latest, 0
        if not any(self._correction):
            return counters
        sent, packets, received = map(sum, zip(self._latest, self._correction, strict=True))
        return counters._replace(sent_bytes=sent, sent_packets=packets, received_bytes=received)


class SteppedCounters:
    """Turns one router's readings into ones whose differences are true rates. Live counters pass unchanged."""

    def __init__(self) -> None:
        self._cadences: dict[str, _Cadence] = {}
        self._given = Reading({})
        self._given_at = -math.inf

    def even_out(self, reading: Reading, now: float, poll: float, probed: Collection[str]) -> Reading:
        """Call at each poll. Between refreshes it returns the last reading again.

        `probed` names the interfaces that are sent a probe at every poll.
        """
        if reading.every:
            return reading  # its source has timed it already
        at = now if reading.at is None else reading.at
        known, cadences = self._cadences, {}
        for name, counters in reading.counters.items():
            cadence = cadences[name] = known.get(name) or _Cadence(counters, at)
            cadence.see(counters, at, poll, is_probed=name in probed)
        self._cadences = cadences
        period = max((cadence.period for cadence in cadences.values()), default=0.0)
        every, elapsed = poll * round(period / poll), at - self._given_at
        if period and (elapsed < every - poll / 2 or any(one.is_awaited(at, poll) for one in cadences.values())):
            return self._given
        taken = {name: cadences[name].take(counters, elapsed) for name, counters in reading.counters.items()}
        self._given = reading._replace(counters=taken, at=at, every=every, lag=period)
        self._given_at = at
        return self._given
