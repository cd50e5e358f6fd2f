"""Going back to the operator's costs."""

import math

import numpy as np

from trimtab.strategies.predictive.candidates import moves_to_baseline
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.search import Search
from trimtab.tags import STANDBY

# If the peak under the operator's costs would be below this, the load has gone, and the grown hold does not apply.
_IDLE_PEAK = 0.2
_NO_SHIFT = 0.001  # a change in utilisation too small to count as touching a link
# With the default settings, this factor takes the hold from 15 s to a day in seven returns of the congestion.
_HOLD_GROWTH = 4
# Seconds. Nine in ten of the measured rain fades are over within 25 minutes.
_LONGEST_FADE_HOLD = 3600.0
# The release threshold is lowered by this many times the traffic's drift. More holds changes for longer.
_DRIFT_MARGIN = 2


def release_step(
    model: TrafficModel, search: Search, limit: float, *, on_its_paths: bool = False
) -> RoutingState | None:
    """The state after the one return to a baseline that gives the lowest peak, if that peak is within `limit`.

    With `on_its_paths`, only the links whose load it changes count.
    """
    present = model.present
    moves = [move for move in moves_to_baseline(present) if search.allows(move)]
    if not moves:
        return None
    shifts = present.shifts(moves) / model.observation.capacity
    after = present.utilization + shifts  # (moves, links)
    if on_its_paths:
        after = np.where(np.abs(shifts) > _NO_SHIFT, after, 0.0)
    peaks = after.max(axis=1)
    within_limit = (present.after(moves[n]) for n in np.argsort(peaks, kind="stable") if peaks[n] <= limit)
    return next(filter(search.passes_gate, within_limit), None)


class ReleaseTimer:
    """Releases a change once it has been needless for the hold time. Times are monotonic seconds.

    The hold backs off exponentially each time that congestion follows a release, so that a daily peak does not cause
    a daily round of changes.
    """

    def __init__(self, parameters: Tuning) -> None:
        self._parameters = parameters
        self._hold = parameters.release_after
        self._needless_since: float | None = None
        self._due = math.inf
        self._is_for_fade = False
        self._released_at: float | None = None

    def needed(self, now: float, *, for_fade: bool = False) -> None:
        """Record that congestion called for a change. `for_fade` means that some link's capacity has fallen."""
        parameters = self._parameters
        if self._released_at is not None:
            if now - self._released_at < parameters.longest_hold:
                self._hold = min(parameters.longest_hold, self._hold * _HOLD_GROWTH)
            else:
                self._hold = parameters.release_after
        self._is_for_fade = for_fade
        if for_fade:
            # Rain does not return daily as a peak does, so a long hold would save no changes.
            self._hold = min(self._hold, max(_LONGEST_FADE_HOLD, parameters.release_after))
        self._released_at = None
        self.interrupt()

    def interrupt(self) -> None:
        """Stop the timer. The hold starts again when a change is next found needless."""
        self._needless_since = None
        self._due = math.inf

    def is_due(self, now: float) -> bool:
        return now >= self._due

    def due_release(
        self, model: TrafficModel, search: Search, now: float, drift: float, *, is_hot_elsewhere: bool = False
    ) -> RoutingState | None:
        """Advance the timer, and return the state after the release that is due, if any.

        `drift` is the share by which the loads may soon differ. With `is_hot_elsewhere`, only the links that the
        release touches are checked, so that congestion on others does not delay it.
        """
        release = self._safe_release(model, search, drift, on_its_paths=is_hot_elsewhere)
        if release is None:
            self.interrupt()
            return None
        if self._needless_since is None:
            self._needless_since = now
        hold = self._hold
        if model.baseline.peak < _IDLE_PEAK or _spares_standby(release):
            hold = self._parameters.release_after
        self._due = self._needless_since + hold
        if now < self._due:
            return None
        self._released_at = now
        return release

    def _safe_release(
        self, model: TrafficModel, search: Search, drift: float, *, on_its_paths: bool
    ) -> RoutingState | None:
        """The state after a release that leaves enough room, whether or not it is due."""
        parameters = self._parameters
        threshold = parameters.release_below
        if self._is_for_fade:
            # The gap below `act_above` guards against load that returns, but a fade was not caused by load.
            threshold = max(threshold, parameters.aim_below)
        threshold *= 1 - _DRIFT_MARGIN * drift
        if model.baseline.worst_peak <= parameters.act_above and model.baseline.peak <= threshold:
            # Every change can go, so the steps on the way need only overload no link.
            return release_step(model, search, 1.0, on_its_paths=on_its_paths)
        release = release_step(model, search, threshold, on_its_paths=on_its_paths)
        if release is None or _worst_peak(release, on_its_paths) > parameters.act_above:
            return None
        return release


def _spares_standby(release: RoutingState) -> bool:
    """Whether the release takes traffic off a standby, which is not to be held in case the congestion returns."""
    model = release.model
    falls = release.utilization < model.present.utilization - _NO_SHIFT
    return bool((falls & model.observation.restricted.get(STANDBY, False)).any())


def _worst_peak(release: RoutingState, on_its_paths: bool) -> float:
    """The peak at worst: of all links or, with `on_its_paths`, of those whose load may rise."""
    if not on_its_paths:
        return release.worst_peak
    may_rise = release.at_worst > release.model.present.utilization + _NO_SHIFT
    return float(release.at_worst[may_rise].max(initial=0.0))
