"""The queueing delay in one direction of a link, from probes timed by two clocks that have nothing in common."""

import math
from typing import NamedTuple

LAG_WRAP = 64.0  # seconds; lags are sent modulo this, since the clocks may be years apart

_CALM = 0.003  # seconds of queue, up to which a probe shows the clocks' offset
_LONGEST_ROUND_TRIP = 5.0
_SHORTEST_ROUND_TRIP = -0.01  # the clocks drift a little between the two probes


class Lag(NamedTuple):
    """Of the quickest of so many `probes` in one poll: our clock on its arrival less the sender's, in seconds."""

    seconds: float
    probes: float


def _signed(seconds: float) -> float:
    return (seconds + LAG_WRAP / 2) % LAG_WRAP - LAG_WRAP / 2


class QueueDelay:
    """The offset cancels in the sum of the two directions, so that gives the whole queue; each lag says whose it is."""

    def __init__(self) -> None:
        self.base = math.inf  # the round trip with empty queues, in seconds
        self._round_trip = math.inf
        self._empty_lag: float | None = None  # the outward lag with an empty queue

    def update(self, outward: Lag, inward: Lag) -> float | None:
        """Seconds of queue on the way out. None if the two lags do not fit, as when one router has just rebooted."""
        round_trip = _signed(outward.seconds + inward.seconds)
        if not _SHORTEST_ROUND_TRIP < round_trip < _LONGEST_ROUND_TRIP:
            return None
        self._round_trip, self.base = round_trip, min(self.base, round_trip)
        both_ways = round_trip - self.base
        if self._empty_lag is None:  # the base is remembered from an earlier run, so the queue could be either way
            self._empty_lag = outward.seconds - both_ways
        queue = 0.0 if both_ways < _CALM else min(both_ways, max(0.0, _signed(outward.seconds - self._empty_lag)))
        self._empty_lag = outward.seconds - queue
        return queue

    def rebase(self) -> None:
        """The delay is distance and no queue, as when a tunnel's path has grown longer."""
        self.base = self._round_trip
