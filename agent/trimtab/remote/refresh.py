"""When to read counters that an SNMP agent refreshes only now and then.

net-snmp caches them for 3 s, or 15 s in old versions, so a 5 s poll would see 3 or 6 s of traffic and take it
for 5. Nothing in a reply dates it. So we watch for the moment at which the counters move, and read right after.
"""

import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple

Probe = Callable[[], Awaitable[object]]  # reads a few counters; only whether the result has changed matters

STEP = 0.25  # seconds between probes; chosen: a shorter step dates a refresh better, and takes more requests

_LONGEST_WAIT = 32.0  # seconds to wait for the counters to move: a little over two of old net-snmp's periods
_CALIBRATION_MOVES = 3  # which span two periods
_LIVE_PERIOD = 0.75  # seconds; counters that move at least this often, which is three steps, count as live

# These were chosen. Wider margins take more requests, and larger corrections let more of our jitter into the rates.
_LEAST_POLL_SHARE = 0.8  # readings may come this much of a poll apart, so that they need not wait a whole period more
_LEAD = 1.5 * STEP  # probing starts this long before a refresh is due
_OVERRUN = 4 * STEP  # and goes on for a period and this long
_ON_SCHEDULE = 3 * STEP  # a refresh this close to the expected time keeps the schedule
_CORRECTION_DIVISOR = 4  # the schedule then moves by a quarter of the error,
_MOST_CORRECTION_DIVISOR = 100  # but by at most a hundredth of the period


class _Move(NamedTuple):
    """A change of the counters: the monotonic second at which it happened, and what the probe then gave."""

    at: float
    value: object


class Refresh:
    """Learns how often an SNMP agent refreshes its counters, and times each reading to follow a refresh.

    Times are seconds, by the clock `now`.
    """

    def __init__(self, now: Callable[[], float], sleep: Callable[[float], Awaitable[None]]) -> None:
        self.period: float | None = None  # None until it is known, and 0 if the counters are live
        self._now = now
        self._sleep = sleep
        self._last = 0.0  # the moment for which the last reading was true

    def every(self, poll: float) -> float:
        """The time between readings: whole periods, and at least about a poll."""
        if not self.period:
            return poll
        return self.period * math.ceil(_LEAST_POLL_SHARE * poll / self.period)

    async def wait(self, probe: Probe, poll: float) -> float:
        """Waits until it is time to read. Returns the moment for which that reading will be true."""
        if self.period is None:
            await self._calibrate(probe)
        elif self.period:
            self._last = await self._wait_for_refresh(probe, self.period, self._last + self.every(poll))
        else:
            await self._sleep(self._last + poll - self._now())
            self._last = self._now()
        return self._last

    async def _calibrate(self, probe: Probe) -> None:
        """Sets the period by timing a few moves. Counters that move very often, or not at all, count as live."""
        times = await self._time_moves(probe)
        period = 0.0
        if len(times) == _CALIBRATION_MOVES:
            period = (times[-1] - times[0]) / (_CALIBRATION_MOVES - 1)
        if period > _LIVE_PERIOD:
            self.period = float(round(period))  # agents count their timeouts in whole seconds
            self._last = times[-1]
        else:
            self.period = 0.0
            self._last = self._now()

    async def _time_moves(self, probe: Probe) -> list[float]:
        """When the counters next move, _CALIBRATION_MOVES times over; fewer if they stop."""
        times: list[float] = []
        seen = await probe()
        while len(times) < _CALIBRATION_MOVES:
            move = await self._wait_for_move(probe, seen, _LONGEST_WAIT)
            if move is None:
                break
            times.append(move.at)
            seen = move.value
        return times

    async def _wait_for_refresh(self, probe: Probe, period: float, due: float) -> float:
        """Waits for the refresh that is `due`, or a later one if that is missed, and returns when it happened."""
        missed = max(0, math.ceil((self._now() + STEP - due) / period))
        due += period * missed
        await self._sleep(due - _LEAD - self._now())
        move = await self._wait_for_move(probe, await probe(), period + _OVERRUN)
        moved_at = move.at if move else self._now()
        expected = due + period * round((moved_at - due) / period)
        error = moved_at - expected
        if abs(error) > _ON_SCHEDULE:
            return moved_at
        # Using the expected time keeps our own jitter out of the rates. A small correction follows the agent's drift.
        correction = min(abs(error) / _CORRECTION_DIVISOR, period / _MOST_CORRECTION_DIVISOR)
        return expected + math.copysign(correction, error)

    async def _wait_for_move(self, probe: Probe, seen: object, timeout: float) -> _Move | None:
        """Probes until the result differs from `seen`. The move is dated midway between the last two probes."""
        deadline = self._now() + timeout
        while self._now() < deadline:
            await self._sleep(STEP)
            latest = await probe()
            if latest != seen:
                return _Move(self._now() - STEP / 2, latest)
        return None
