"""The queueing delay in one direction of a link, from probes timed by two unsynchronised clocks."""

import math
from typing import NamedTuple

LAG_WRAP = 64.0  # seconds; lags are sent modulo this, since the clocks may be years apart

# These are seconds, and were chosen.
_NO_QUEUE = 0.003  # a round trip within this of the shortest is jitter; more would hide a short queue
_LONGEST_ROUND_TRIP = 5.0  # a longer one is taken for a jump of a clock, and not for a queue
_SHORTEST_ROUND_TRIP = -0.01  # below zero, since the clocks drift a little between the two probes


class Lag(NamedTuple):
    """A probe's arrival by the receiver's clock less its departure by the sender's, in seconds.

    It is that of the quickest of one poll's probes, and `probes` is how many there were.
    """

    seconds: float
    probes: float


def _signed(seconds: float) -> float:
    """Undoes the wrap, giving the equivalent time that is nearest to zero."""
    return (seconds + LAG_WRAP / 2) % LAG_WRAP - LAG_WRAP / 2


class QueueDelay:
    """Estimates the seconds of queue in the outward direction of one link.

    The clocks' offset cancels in the sum of the two directions' lags, so the sum's rise is the two queues together.
    The rise of the outward lag alone says how much of that is outward.
    """

    def __init__(self) -> None:
        self.base = math.inf  # the round trip with empty queues, in seconds
        self._round_trip = math.inf
        self._empty_lag: float | None = None  # the outward lag with an empty queue

    def update(self, outward: Lag, inward: Lag) -> float | None:
        """Seconds of queue on the way out. None if the two lags do not fit, as when one router has just rebooted."""
        round_trip = _signed(outward.seconds + inward.seconds)
        if not _SHORTEST_ROUND_TRIP < round_trip < _LONGEST_ROUND_TRIP:
            return None
        self._round_trip = round_trip
        self.base = min(self.base, round_trip)
        both_ways = round_trip - self.base
        if self._empty_lag is None:  # the base is remembered from an earlier run, so the queue could be either way
            self._empty_lag = outward.seconds - both_ways
        if both_ways < _NO_QUEUE:
            queue = 0.0
        else:
            outward_rise = max(0.0, _signed(outward.seconds - self._empty_lag))
            queue = min(both_ways, outward_rise)
        self._empty_lag = outward.seconds - queue
        return queue

    def rebase(self) -> None:
        """Takes the latest round trip as that with empty queues, as when a tunnel's path has grown longer."""
        self.base = self._round_trip
