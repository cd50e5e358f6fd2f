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
IDLE_RATE = 50e3  # below this, the routers' own protocols are most of the traffic

# Except where a measurement is given, these were chosen. Looser values find a full link sooner, and more often
# mistake a burst, random loss or a long path for one.
_STEADY_DELAY = 0.004  # seconds; with no queue, each poll's quickest probe varies by less than this
_FEWEST_PROBES = 3  # in one poll; a single probe may just have met a burst
_FLAT = 0.08  # rates form a plateau if their spread is below this
_RAGGED = 0.15  # rates clearly vary if their spread is above this
_LEAST_LOSS = 0.04  # on a link that loses nothing, the two ends' byte counts were measured to differ by up to 3 %
_HEAVY_LOSS = 0.1  # with a standing queue, this much loss shows a full link even without a plateau
_MOST_RANDOM_LOSS = 0.3  # a link that loses more at every load is of no more use than a full one
_LEAST_DROPS = 0.01  # of the rate sent; our own queue counts as overflowing above this
_LOWER_LOAD = 0.75  # a load below this share of an earlier plateau's is clearly lower
_ALIKE = 0.3  # the relative difference up to which two losses count as the same
_REPORT_LAG = 2  # polls by which the far end's samples may trail ours
_SHORT_WINDOW = 3  # samples that a plateau needs when the other evidence is strong
_LONG_WINDOW = 6  # samples that it needs otherwise


class Arrival(NamedTuple):
    """One poll as the far end saw it: the bit/s received, and the seconds of queue that `probes` probes met."""

    rate: float
    queue: float | None = None
    probes: float = 0
    is_after_gap: bool = False  # the report of the poll before was lost

    @property
    def is_queued(self) -> bool:
        return self.queue is not None and self.queue > STANDING_QUEUE

    @property
    def is_standing(self) -> bool:
        """Whether enough probes met the queue to rule out a passing burst."""
        return self.is_queued and self.probes >= _FEWEST_PROBES


class SaturationFinding(NamedTuple):
    """What the last few polls show. At most one field is set."""

    full_at: float = 0.0  # the bit/s at which the link is full
    is_lossy: bool = False  # it seemed full, but loses the same share of less traffic
    is_longer: bool = False  # its delay does not follow its load, so the path has grown longer


class _Plateau(NamedTuple):
    """A time at which the link seemed full: its load in bit/s, the share lost, and the queue in seconds."""

    load: float
    loss: float
    queue: float


def _spread(rates: Sequence[float]) -> float:
    """How far the lowest rate is below the highest, as a share of the highest."""
    return 1 - min(rates) / max(max(rates), 1.0)


def _is_alike(first: float, second: float) -> bool:
    return abs(first - second) <= _ALIKE * max(first, second)


class Saturation:
    """Finds when one direction of a link is full, from the bit/s that we send and those that the far end receives."""

    def __init__(self) -> None:
        self.random_loss = 0.0  # the share that it loses even when it is not full
        self.arrivals: deque[Arrival] = deque(maxlen=_LONG_WINDOW)
        self._sent: deque[float] = deque(maxlen=_LONG_WINDOW + _REPORT_LAG)
        self._polls_dropping = 0  # in a row
        self._plateau: _Plateau | None = None  # the latest

    def sent(self, rate: float, dropped: float) -> float:
        """Call at each poll with the bit/s sent and dropped. Returns the rate at which our own queue is full, or 0."""
        self._sent.append(rate)
        if dropped > _LEAST_DROPS * rate > 0:
            self._polls_dropping += 1
        else:
            self._polls_dropping = 0
        if self._polls_dropping <= _SHORT_WINDOW:
            return 0.0
        rates = list(self._sent)[-_SHORT_WINDOW - 1 :]
        if _spread(rates) < _FLAT:
            return median(rates)
        return 0.0

    def arrived(self, arrival: Arrival, *, sees_queues: bool, is_expected: bool) -> SaturationFinding:
        """Call at each report from the far end.

        `sees_queues` means that the probes would show a queue if there were one. `is_expected` means that the link
        was limited lately, and then one sample fewer confirms that it is full.
        """
        self.arrivals.append(arrival)
        count = _SHORT_WINDOW - 1 if is_expected else _SHORT_WINDOW
        if len(self.arrivals) < count or len(self._sent) < count + _REPORT_LAG:
            return SaturationFinding()
        has_all_arrived = self._sent[-1] < arrival.rate * (1 + _LEAST_LOSS)
        if has_all_arrived and not arrival.is_queued and not self.random_loss:
            return SaturationFinding()
        if arrival.is_queued and self._is_distance():
            return SaturationFinding(is_longer=True)
        window = list(self.arrivals)[-count:]
        rates = [one.rate for one in window]
        if min(rates) < IDLE_RATE:
            return SaturationFinding()
        if all(one.is_standing for one in window):
            return self._judge_queue(rates)
        queued = [one for one in self.arrivals if one.is_queued]
        is_mostly_queued = 2 * len(queued) > len(self.arrivals)
        return self._judge_loss(is_known_unqueued=sees_queues and not is_mostly_queued)

    @property
    def _normal_loss(self) -> float:
        """The share that may seem to be lost while the link is not full."""
        return _LEAST_LOSS + self.random_loss

    def _loss(self, count: int) -> float:
        """The share of what we sent that did not arrive, over the last `count` samples.

        The far end's samples trail ours by an unknown time, so they are compared with the lower of our latest samples
        and our earlier ones.
        """
        sent = list(self._sent)
        sent_lately = median(sent[-count:])
        sent_earlier = median(sent[-count - _REPORT_LAG : -_REPORT_LAG])
        arrived = median(one.rate for one in list(self.arrivals)[-count:])
        return 1 - arrived / max(min(sent_lately, sent_earlier), 1.0)

    def _is_distance(self) -> bool:
        """Whether the delay that looks like a standing queue is really the length of the path.

        A queue cannot stand while the link is idle, or while its rate goes both up and down with nothing lost.
        """
        count = _SHORT_WINDOW + 1
        if len(self.arrivals) < count or len(self._sent) < _LONG_WINDOW:
            return False
        window = list(self.arrivals)[-count:]
        if not all(one.is_standing for one in window) or self._loss(count) > self._normal_loss:
            return False
        rates = [one.rate for one in window]
        if max(rates) < IDLE_RATE:
            return True
        steps = [(later - earlier) / max(*rates, 1.0) for earlier, later in pairwise(rates)]
        largest_rise = max(steps)
        largest_fall = -min(steps)
        return min(largest_rise, largest_fall) > _RAGGED

    def _judge_queue(self, rates: Sequence[float]) -> SaturationFinding:
        """Judges the latest arrival `rates`, each of which came with a standing queue."""
        loss = self._loss(len(rates))
        is_flat = _spread(rates) < _FLAT
        if not is_flat and loss < _HEAVY_LOSS + self.random_loss:
            return SaturationFinding()
        rate = median(rates)
        if not is_flat:
            rate = self._rate_beside_step() or rate
        plateau = _Plateau(rate, loss, self.arrivals[-1].queue or 0.0)
        if self._has_same_delay_at_lower_load(plateau):
            self._plateau = None
            return SaturationFinding(is_longer=True)
        self._plateau = plateau
        return SaturationFinding(full_at=plateau.load)

    def _rate_beside_step(self) -> float | None:
        """If the last three arrivals only fall or only rise, the latest rate that was not measured across the step.

        The poll in which the link's rate changed reads a mix of the old rate and the new, which the link never had.
        """
        if len(self.arrivals) < _SHORT_WINDOW:
            return None
        first, middle, latest = (one.rate for one in list(self.arrivals)[-_SHORT_WINDOW:])
        if not min(first, latest) <= middle <= max(first, latest):
            return None
        has_stepped_before_latest = _spread((first, middle)) >= _FLAT
        return latest if has_stepped_before_latest else middle

    def _has_same_delay_at_lower_load(self, plateau: _Plateau) -> bool:
        """Whether the load has fallen since the last plateau while nothing was lost and the delay stayed the same."""
        earlier = self._plateau
        if earlier is None:
            return False
        if plateau.loss > self._normal_loss or earlier.loss > self._normal_loss:
            return False
        # A faded radio may keep its queue to the same time at a lower rate, but then TCP still makes the delay swing.
        queues = [one.queue for one in self.arrivals if one.queue is not None]
        queues.append(earlier.queue)
        is_steady = max(queues) - min(queues) < _STEADY_DELAY
        return is_steady and plateau.load < _LOWER_LOAD * earlier.load

    def _judge_loss(self, *, is_known_unqueued: bool) -> SaturationFinding:
        """Judges by loss alone, as is needed where there are no probes, or the bottleneck is a policer.

        If the probes show that there is no queue, a steady loss counts only while what we send varies.
        """
        count = min(len(self.arrivals), len(self._sent) - _REPORT_LAG)
        if count < _SHORT_WINDOW:
            return SaturationFinding()
        arrived = [one.rate for one in self.arrivals]
        sent = list(self._sent)
        if self.random_loss and _spread(sent) < _FLAT:  # only steady traffic shows the loss exactly
            most_random_loss = self._loss(count) + _LEAST_LOSS / 2
            self.random_loss = max(0.0, min(self.random_loss, most_random_loss))
        # Ragged traffic can look steady and lossy by chance, so a short plateau needs more loss the more it varies.
        short_margin = _spread(sent[-_SHORT_WINDOW - _REPORT_LAG :]) / 2
        for length, margin in ((_SHORT_WINDOW, short_margin), (_LONG_WINDOW, 0.0)):
            has_plateau = count >= length and _spread(arrived[-length:]) < _FLAT
            if not has_plateau or not self._was_kept_full(length):
                continue
            loss = self._loss(length)
            sent_lately = sent[-length:]
            sent_earlier = sent[-length - _REPORT_LAG : -_REPORT_LAG]
            # Random loss would pass the variation on, so steady arrivals from varying traffic show a rate limit.
            is_rate_limited = _spread(sent_earlier) > _RAGGED and _spread(sent_lately) > _RAGGED
            if loss > self._normal_loss + margin and (is_rate_limited or not is_known_unqueued):
                plateau = _Plateau(median(sent_lately), loss, 0.0)
                return self._full_unless_lossy(median(arrived[-length:]), plateau, is_rate_limited)
        return SaturationFinding()

    def _was_kept_full(self, count: int) -> bool:
        """Whether there was always enough to send for the last `count` arrivals to be the link's limit.

        The two ends poll at different moments, so regular bursts can look ragged at our end and steady at the other.
        A link that was sent less than that steady rate in some poll was not full, unless a queue made up the lack.
        The latest polls must also be consecutive, since the bursts may have come in those whose reports were lost.
        """
        window = list(self.arrivals)[-count:]
        standing = [one for one in window if one.is_standing]
        if 2 * len(standing) >= count:
            return True
        if any(one.is_after_gap for one in window[1 - _SHORT_WINDOW :]):
            return False
        least_sent = min(list(self._sent)[-count - _REPORT_LAG :])
        return least_sent >= median(one.rate for one in window)

    def _full_unless_lossy(self, rate: float, plateau: _Plateau, is_rate_limited: bool) -> SaturationFinding:
        """The link is full at `rate`, unless it lost the same share at the last plateau under a clearly higher load."""
        earlier = self._plateau
        may_be_random = not is_rate_limited and plateau.loss < _MOST_RANDOM_LOSS
        if earlier and may_be_random:
            has_load_fallen = plateau.load < _LOWER_LOAD * earlier.load
            if has_load_fallen and _is_alike(plateau.loss, earlier.loss):
                self.random_loss = plateau.loss
                self._plateau = None
                return SaturationFinding(is_lossy=True)
        self._plateau = plateau
        return SaturationFinding(full_at=rate)
