"""Tells a full link from one that is merely lossy or long. Rates are bit/s, and each sample covers one poll.

What comes out of a full link is steady, whatever goes in. That plateau, with a standing queue or with loss, is the
link's capacity.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from trimtab.averages import median

STANDING_QUEUE = 0.012  # seconds; a few long BBR flows keep about 15 ms, and radios jitter by a few

_STEADY_DELAY = 0.004  # seconds by which the quickest probe of each poll varies over mere distance
_FEWEST_PROBES = 3  # in one poll; one may just have met a burst
_FLAT = 0.08  # of the highest rate on a plateau
_RAGGED = 0.15
_LEAST_LOSS = 0.04  # the two ends count bytes differently by up to 3 %
_HEAVY_LOSS = 0.1
_MOST_RANDOM_LOSS = 0.3  # a link that loses more at every load is of no more use than a full one
_LEAST_DROPS = 0.01
IDLE_RATE = 50e3  # below this, the routers' own chatter is most of the traffic
_LOWER = 0.75  # of the load at which the link seemed full
_ALIKE = 0.3  # relative difference
_REPORT_LAG = 2  # polls by which the far end's samples may trail ours
_SHORT, _LONG = 3, 6  # samples


class Arrival(NamedTuple):
    """What the far end received in one poll, and the queue in seconds that so many probes met on the way."""

    rate: float
    queue: float | None = None
    probes: float = 0

    @property
    def is_queued(self) -> bool:
        return self.queue is not None and self.queue > STANDING_QUEUE

    @property
    def is_standing(self) -> bool:
        return self.is_queued and self.probes >= _FEWEST_PROBES


class SaturationFinding(NamedTuple):
    """What the last few polls show. At most one field is set."""

    full_at: float = 0.0
    is_lossy: bool = False  # it seemed full, but loses the same share of less traffic
    is_longer: bool = False  # its delay does not follow its load


class _Plateau(NamedTuple):
    sent: float
    loss: float
    queue: float


def _spread(rates: Sequence[float]) -> float:
    return 1 - min(rates) / max(max(rates), 1.0)


class Saturation:
    """One direction of one link, as its sender can know it."""

    def __init__(self) -> None:
        self.random_loss = 0.0  # the share that it loses even when it is not full
        self.arrivals: deque[Arrival] = deque(maxlen=_LONG)
        self._sent: deque[float] = deque(maxlen=_LONG + _REPORT_LAG)
        self._dropping = 0  # polls in a row
        self._plateau: _Plateau | None = None

    def sent(self, rate: float, dropped: float) -> float:
        """Call at each poll. Returns the rate at which our own queue is full, or 0."""
        self._sent.append(rate)
        self._dropping = self._dropping + 1 if dropped > _LEAST_DROPS * rate > 0 else 0
        if self._dropping <= _SHORT:
            return 0.0
        rates = list(self._sent)[-_SHORT - 1 :]
        return median(rates) if _spread(rates) < _FLAT else 0.0

    def arrived(self, arrival: Arrival, *, sees_queues: bool, is_expected: bool) -> SaturationFinding:
        """Call at each report from the far end.

        `sees_queues` means that the probes would show one. It takes less to confirm a fade that `is_expected`.
        """
        self.arrivals.append(arrival)
        count = _SHORT - is_expected
        if len(self.arrivals) < count or len(self._sent) < count + _REPORT_LAG:
            return SaturationFinding()
        if not arrival.is_queued and self._sent[-1] < arrival.rate * (1 + _LEAST_LOSS) and not self.random_loss:
            return SaturationFinding()
        window = list(self.arrivals)[-count:]
        rates = [one.rate for one in window]
        if arrival.is_queued and self._is_distance():
            return SaturationFinding(is_longer=True)
        if min(rates) < IDLE_RATE:
            return SaturationFinding()
        loss, is_flat = self._loss(count), _spread(rates) < _FLAT
        if all(one.is_standing for one in window):
            return self._judge_queue(rates, loss, is_flat)
        is_mostly_queued = 2 * sum(one.is_queued for one in self.arrivals) > len(self.arrivals)
        return self._judge_loss(sees_queues and not is_mostly_queued)

    def _loss(self, count: int) -> float:
        """The far end's samples trail ours by an unknown time, so both an early and a late reading must show it."""
        sent = list(self._sent)
        least = min(median(sent[-count:]), median(sent[-count - _REPORT_LAG : -_REPORT_LAG]))
        return 1 - median(one.rate for one in list(self.arrivals)[-count:]) / max(least, 1.0)

    def _is_distance(self) -> bool:
        """A queue cannot stand while the link is idle, or while its rate goes both up and down with nothing lost."""
        if len(self.arrivals) < _SHORT + 1 or len(self._sent) < _LONG:
            return False
        window = list(self.arrivals)[-_SHORT - 1 :]
        if not all(one.is_standing for one in window) or self._loss(len(window)) > _LEAST_LOSS + self.random_loss:
            return False
        rates = [one.rate for one in window]
        steps = [(later - earlier) / max(*rates, 1.0) for earlier, later in pairwise(rates)]
        return max(rates) < IDLE_RATE or min(max(steps), -min(steps)) > _RAGGED

    def _judge_queue(self, rates: Sequence[float], loss: float, is_flat: bool) -> SaturationFinding:
        is_losing = loss > _LEAST_LOSS + self.random_loss
        if not is_flat and loss < _HEAVY_LOSS + self.random_loss:
            return SaturationFinding()
        now, then = _Plateau(median(rates), loss, self.arrivals[-1].queue or 0.0), self._plateau
        is_lossless = then is not None and not is_losing and then.loss <= _LEAST_LOSS + self.random_loss
        # A radio may keep its queue to the same time at a lower rate, but then TCP still makes it swing.
        queues = [one.queue for one in self.arrivals if one.queue is not None]
        is_steady = then is not None and max(*queues, then.queue) - min(*queues, then.queue) < _STEADY_DELAY
        if then and is_lossless and now.sent < _LOWER * then.sent and is_steady:
            self._plateau = None
            return SaturationFinding(is_longer=True)
        self._plateau = now
        return SaturationFinding(median(rates))

    def _judge_loss(self, is_unqueued: bool) -> SaturationFinding:
        """With no standing queue to go by: there are no probes, or the bottleneck is a policer."""
        count = min(len(self.arrivals), len(self._sent) - _REPORT_LAG)
        if count < _SHORT:
            return SaturationFinding()
        arrived, sent = [one.rate for one in self.arrivals], list(self._sent)
        if self.random_loss and _spread(sent) < _FLAT:  # only steady traffic shows the loss exactly
            self.random_loss = max(0.0, min(self.random_loss, self._loss(count) + _LEAST_LOSS / 2))
        # Ragged traffic can look steady and lossy by chance, so a short plateau needs more loss than it varies by.
        for length, doubt in ((_SHORT, _spread(sent[-_SHORT - _REPORT_LAG :])), (_LONG, 0.0)):
            if count >= length and _spread(arrived[-length:]) < _FLAT:
                loss, load = self._loss(length), median(sent[-length:])
                is_pressed = _spread(sent[-length - _REPORT_LAG : -_REPORT_LAG]) > _RAGGED < _spread(sent[-length:])
                if loss > _LEAST_LOSS + self.random_loss + doubt / 2 and (is_pressed or not is_unqueued):
                    return self._full_unless_lossy(median(arrived[-length:]), _Plateau(load, loss, 0.0), is_pressed)
        return SaturationFinding()

    def _full_unless_lossy(self, rate: float, now: _Plateau, is_pressed: bool) -> SaturationFinding:
        then = self._plateau
        may_be_random = not is_pressed and now.loss < _MOST_RANDOM_LOSS
        if then and may_be_random and now.sent < _LOWER * then.sent and _is_alike(now.loss, then.loss):
            self.random_loss, self._plateau = now.loss, None
            return SaturationFinding(is_lossy=True)
        self._plateau = now
        return SaturationFinding(rate)


def _is_alike(first: float, second: float) -> bool:
    return abs(first - second) <= _ALIKE * max(first, second)
