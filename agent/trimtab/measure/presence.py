"""How reliably some traffic is there at every poll, which tells users who are cut off from those who pause."""

from bisect import bisect_right
from collections import deque
from itertools import takewhile
from typing import NamedTuple

CHATTER = 50e3  # bit/s; less may be only OSPF's and the agents' own packets
TRICKLE = 0.1  # of a group's traffic; retransmissions into a black hole come to less

_POLLS_KEPT = 30  # more would tell more of sparse traffic, and forget an old level later


class Presence(NamedTuple):
    """The median rate in bit/s, and at how many polls there was more than a trickle of it, and at how many not."""

    typical: float = 0.0
    active: float = 0
    idle: float = 0

    @property
    def floor(self) -> float:
        """The bit/s up to which a poll is idle."""
        return max(CHATTER, TRICKLE * self.typical)


class PresenceLog:
    """The last rates of one counter, from when its traffic began."""

    def __init__(self) -> None:
        self._rates: deque[float] = deque(maxlen=_POLLS_KEPT)

    def add(self, rate: float) -> None:
        rates = self._rates
        rates.append(rate)
        while rates and rates[0] <= CHATTER:
            rates.popleft()

    def presence(self) -> Presence | None:
        """None if there has been no traffic, or if it has ended: a later change is not to blame for that."""
        rates = sorted(self._rates)
        if not rates:
            return None
        typical = rates[(len(rates) - 1) // 2]
        floor = Presence(typical).floor
        idle = bisect_right(rates, floor)
        pause = sum(1 for _ in takewhile(lambda rate: rate <= floor, reversed(self._rates)))
        # Any traffic may miss one poll, and pause for as long as it has done before.
        has_ended = pause > 1 + (idle - pause)
        return None if has_ended else Presence(typical, len(rates) - idle, idle)
