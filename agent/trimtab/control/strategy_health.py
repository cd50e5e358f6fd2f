"""Notices a strategy that fails or hangs, so that its agent stops standing for planner."""

from trimtab.control.change.guard import Backoff
from trimtab.control.change.limits import Limits

_FIRST_PAUSE = 30.0  # seconds; long enough for another planner to make a change


class StrategyHealth:
    """Tracks the failures of one area's strategy. Times are monotonic seconds."""

    def __init__(self) -> None:
        self._undecided_since: float | None = None
        self._pause = Backoff()

    def may_plan(self, now: float) -> bool:
        return now >= self._pause.until

    def decided(self) -> None:
        self._undecided_since = None

    def is_overdue(self, now: float, limits: Limits) -> bool:
        """Whether guard.decide_within has passed without a decision. Call at each poll that brought none."""
        if self._undecided_since is None:
            self._undecided_since = now
        return now - self._undecided_since >= limits.decide_within

    def failed(self, now: float, limits: Limits) -> None:
        """Stop standing for planner, for a pause that doubles with each failure."""
        self._undecided_since = None
        if self.may_plan(now):
            self._pause.extend(now, _FIRST_PAUSE, limits.longest_pause)
