"""Tells a link that loses packets or keeps failing from a sound one. Times are monotonic seconds."""

import math
from typing import NamedTuple

LOSSY, FLAPPING = "lossy", "flapping"

# Loss is found by a CUSUM test of the probes, between a share that TCP shrugs off and one that halves its speed.
# Together they put the line at about 3 %.
_CLEAN, _BAD = 0.01, 0.06
_FOR_LOST, _FOR_ARRIVED = math.log(_BAD / _CLEAN), math.log((1 - _BAD) / (1 - _CLEAN))
_SURE = 10.0  # a clean link passes this about once in two million probes
_MOST = 2 * _SURE  # from here, a clean link is back at 0 after 400 probes, or about a minute
_PROBES_AVERAGED = 300

_FIRST_PAUSE, _LONGEST_PAUSE = 60.0, 3600.0
_CALM = 600.0  # seconds without a fault, after any pause, for the next one to count as the first


class Tally(NamedTuple):
    """The neighbour's probes in one poll, of those that it sent while the link had room."""

    arrived: int = 0
    lost: int = 0
    asks_for_more: bool = False  # it suspects that ours are being lost


class Faults(NamedTuple):
    """What one end knows of a link. `kind` is why traffic should keep off it, if it should."""

    kind: str = ""
    loss: float | None = None  # of what comes in; None without probes
    flaps: int = 0  # the times that it went down or silent since the agent started


class FaultWatch:
    """One link. After its second fault in a row it must stay sound for a pause, which doubles with each further one."""

    def __init__(self) -> None:
        self.present = Faults()
        self._evidence = self._lost = self._probes = 0.0
        self._is_lossy = False
        self.is_up = True
        self._in_a_row = 0
        self._kind = ""  # of the last fault
        self._faulty_at = self._down_at = self._updated_at = -math.inf

    @property
    def suspects_loss(self) -> bool:
        return self._evidence > 0

    @property
    def _pause(self) -> float:
        doublings = min(self._in_a_row - 2, math.log2(_LONGEST_PAUSE / _FIRST_PAUSE))
        return _FIRST_PAUSE * 2.0**doublings if doublings >= 0 else 0.0

    def is_remembered(self, now: float) -> bool:
        """Whether a link that is down would have a longer pause if it came back now."""
        return now - self._down_at < self._pause + _CALM

    def update(self, now: float, tally: Tally, *, is_up: bool) -> None:
        """Call once a poll, also while the link is down."""
        was_lossy, has_failed = self._is_lossy, self.is_up and not is_up
        self.is_up = is_up
        if not tally.arrived:  # the link is full, or its far end has no agent any more
            self._evidence -= _MOST * (now - self._updated_at) / _CALM
        self._updated_at = now
        self._count(tally)
        if has_failed or (self._is_lossy and not was_lossy):
            self._in_a_row = self._in_a_row + 1 if now - self._faulty_at < self._pause + _CALM else 1
            self._kind = FLAPPING if has_failed else LOSSY
        if has_failed:
            self._down_at = now
        if self._is_lossy or not is_up:
            self._faulty_at = now
        is_resting = now - self._faulty_at < self._pause and (is_up or self.is_remembered(now))
        kind = LOSSY if self._is_lossy else self._kind if is_resting else ""
        loss = self._lost / self._probes if self._probes else None
        self.present = Faults(kind, loss, self.present.flaps + has_failed)

    def _count(self, tally: Tally) -> None:
        self._evidence = min(_MOST, max(0.0, self._evidence + tally.arrived * _FOR_ARRIVED) + tally.lost * _FOR_LOST)
        self._is_lossy = self._evidence >= _SURE or (self._is_lossy and self._evidence > 0)
        kept = math.exp(-(tally.arrived + tally.lost) / _PROBES_AVERAGED)
        self._lost = kept * self._lost + tally.lost
        self._probes = kept * self._probes + tally.lost + tally.arrived
