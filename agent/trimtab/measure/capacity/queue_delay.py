"""The queueing delay in one direction of a link, from probes timed by two unsynchronised clocks."""

import math
from typing import NamedTuple

from trimtab.measure.capacity.saturation import STANDING_QUEUE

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


def _outward_queue(outward_rise: float, both_ways: float) -> float:
    """The seconds of queue that a rise of the outward lag shows, which cannot exceed the two queues together."""
    if both_ways < _NO_QUEUE:
        return 0.0
    return min(both_ways, max(0.0, _signed(outward_rise)))


class QueueDelay:
    """Estimates the seconds of queue in the outward direction of one link.

    The clocks' offset cancels in the sum of the two directions' lags, so the sum's rise is the two queues together.
    The rise of the outward lag alone says how much of that is outward.

    After a restart the base is remembered, but the outward lag with an empty queue is not. Until both queues have
    been seen empty, that lag is known only to lie between two bounds.
    """

    def __init__(self) -> None:
        self.base = math.inf  # the round trip with empty queues, in seconds
        self.is_direction_known = True  # False while the latest standing queue could be in either direction
        self._round_trip = math.inf
        self._empty_lags: tuple[float, float] | None = None  # the bounds of the outward lag with an empty queue

    @property
    def one_way(self) -> float:
        """Half the round trip with empty queues, in seconds; 0 until that is known."""
        return max(0.0, self.base / 2) if self.base < math.inf else 0.0

    def update(self, outward: Lag, inward: Lag) -> float | None:
        """Seconds of queue that are surely on the way out.

        None if a standing queue could be in either direction, or if the two lags do not fit, as when one router has
        just rebooted.
        """
        round_trip = _signed(outward.seconds + inward.seconds)
        if not _SHORTEST_ROUND_TRIP < round_trip < _LONGEST_ROUND_TRIP:
            return None
        self._round_trip = round_trip
        self.base = min(self.base, round_trip)
        both_ways = round_trip - self.base
        lowest, highest = self._empty_lags or (outward.seconds - both_ways, outward.seconds)
        most = _outward_queue(outward.seconds - lowest, both_ways)
        least = _outward_queue(outward.seconds - highest, both_ways)
        self._empty_lags = (outward.seconds - most, outward.seconds - least)
        self.is_direction_known = least > STANDING_QUEUE or most <= STANDING_QUEUE
        return least if self.is_direction_known else None

    def rebase(self) -> None:
        """Takes the latest round trip as that with empty queues, as when a tunnel's path has grown longer."""
        self.base = self._round_trip
