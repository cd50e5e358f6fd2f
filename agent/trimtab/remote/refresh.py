"""When to read counters that an SNMP agent refreshes only now and then.

net-snmp caches them for 3 s, or 15 s in old versions, so a 5 s poll would see 3 or 6 s of traffic and take it
for 5. Nothing in a reply dates it. So we watch for the moment at which the counters move, and read right after.
"""

import math
from collections.abc import Awaitable, Callable

Probe = Callable[[], Awaitable[object]]

STEP = 0.25
_LONGEST = 32.0  # to wait for a move


class Refresh:
    def __init__(self, now: Callable[[], float], sleep: Callable[[float], Awaitable[None]]) -> None:
        self.period: float | None = None  # 0 if the counters are live
        self._now, self._sleep = now, sleep
        self._last = 0.0

    def every(self, poll: float) -> float:
        """The time between readings: whole periods, and about a poll at least."""
        return self.period * math.ceil(0.8 * poll / self.period) if self.period else poll

    async def wait(self, probe: Probe, poll: float) -> float:
        """Until it is time to read. Returns the moment for which that reading will be true."""
        if self.period is None:
            await self._calibrate(probe)
        elif self.period:
            self._last = await self._next(probe, self.period, self._last + self.every(poll))
        else:
            await self._sleep(self._last + poll - self._now())
            self._last = self._now()
        return self._last

    async def _calibrate(self, probe: Probe) -> None:
        moves: list[float] = []
        seen = await probe()
        while len(moves) < 3 and (move := await self._move(probe, seen, _LONGEST)):
            moves.append(move[0])
            seen = move[1]
        period = (moves[2] - moves[0]) / 2 if len(moves) == 3 else 0.0
        # Agents count their timeouts in whole seconds.
        self.period = float(round(period)) if period > 0.75 else 0.0
        self._last = moves[-1] if self.period else self._now()

    async def _next(self, probe: Probe, period: float, due: float) -> float:
        due += period * max(0, math.ceil((self._now() + STEP - due) / period))
        await self._sleep(due - 1.5 * STEP - self._now())
        move = await self._move(probe, await probe(), period + 4 * STEP)
        moved_at = move[0] if move else self._now()
        # Keeping to the beat spares the rates our own jitter; a nudge each time follows the agent's drift.
        beat = due + period * round((moved_at - due) / period)
        late = moved_at - beat
        nudge = min(abs(late) / 4, period / 100)
        return beat + math.copysign(nudge, late) if abs(late) <= 3 * STEP else moved_at

    async def _move(self, probe: Probe, seen: object, patience: float) -> tuple[float, object] | None:
        deadline = self._now() + patience
        while self._now() < deadline:
            await self._sleep(STEP)
            if (latest := await probe()) != seen:
                return self._now() - STEP / 2, latest
        return None
