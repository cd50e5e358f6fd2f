"""Going back to the operator's costs."""

import math

import numpy as np

from trimtab.strategies.predictive.forecast import Move, RoutingState, TrafficModel
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.search import Search

_IDLE = 0.2
_NO_SHIFT = 0.001  # of a link's capacity
_GROWTH = 4
_LONGEST_FADE_HOLD = 3600.0


def release_step(
    model: TrafficModel, search: Search, limit: float, *, on_its_paths: bool = False
) -> RoutingState | None:
    """The gentlest return of one link to its baseline, if that keeps every link within `limit`.

    With `on_its_paths`, only the links whose load it changes count.
    """
    observation, present = model.observation, model.present
    moves = [
        Move(int(n), int(observation.baseline[n])) for n in np.flatnonzero(observation.costs != observation.baseline)
    ]
    moves = [move for move in moves if search.allows(move) and search.passes_gate((move,))]
    if not moves:
        return None
    shifts = present.shifts(moves) / observation.capacity
    counts = np.abs(shifts) > _NO_SHIFT if on_its_paths else True
    peaks = np.where(counts, present.utilization + shifts, 0.0).max(axis=1)
    return present.after(moves[int(peaks.argmin())]) if peaks.min() <= limit else None


class ReleaseTimer:
    """A change is released once it has been needless for a while.

    Each time congestion follows a release that while grows, so a daily peak does not cost a daily round of changes.
    """

    def __init__(self, parameters: Tuning) -> None:
        self._parameters = parameters
        self._hold = parameters.release_after
        self._needless_since: float | None = None
        self._due = math.inf
        self._is_for_fade = False
        self._released_at: float | None = None

    def needed(self, now: float, *, for_fade: bool = False) -> None:
        """Rain does not return daily as a peak does, so what it calls for is held for an hour at most."""
        if self._released_at is not None:
            longest, calm = self._parameters.longest_hold, now - self._released_at
            self._hold = min(longest, self._hold * _GROWTH) if calm < longest else self._parameters.release_after
        self._is_for_fade = for_fade
        if for_fade:
            self._hold = min(self._hold, max(_LONGEST_FADE_HOLD, self._parameters.release_after))
        self._released_at = None
        self.interrupt()

    def interrupt(self) -> None:
        self._needless_since, self._due = None, math.inf

    def is_due(self, now: float) -> bool:
        return now >= self._due

    def due_release(
        self, model: TrafficModel, search: Search, now: float, drift: float, *, is_hot_elsewhere: bool = False
    ) -> RoutingState | None:
        """The release that is due, if any. Congestion on links that it would not touch need not hold it up."""
        parameters, baseline = self._parameters, model.baseline
        # The gap below act_above guards against load that returns. After a fade, the load was never the trouble.
        below = max(parameters.release_below, parameters.aim_below if self._is_for_fade else 0.0)
        line = below * (1 - 2 * drift)  # leave moving traffic room to move
        # If all the changes can go, the way there may pass a little higher than any one may end.
        all_can_go = baseline.worst_peak <= parameters.act_above and baseline.peak <= line
        home = release_step(model, search, 1.0 if all_can_go else line, on_its_paths=is_hot_elsewhere)
        if home is None or (not all_can_go and _at_worst(home, is_hot_elsewhere) > parameters.act_above):
            self.interrupt()
            return None
        if self._needless_since is None:
            self._needless_since = now
        self._due = self._needless_since + (parameters.release_after if baseline.peak < _IDLE else self._hold)
        if now < self._due:
            return None
        self._released_at = now
        return home


def _at_worst(home: RoutingState, on_its_paths: bool) -> float:
    may_rise = home.at_worst > home.model.present.utilization + _NO_SHIFT
    return float(home.at_worst[may_rise].max(initial=0.0)) if on_its_paths else home.worst_peak
