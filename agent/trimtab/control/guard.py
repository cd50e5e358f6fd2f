"""How often and how far costs may move, and whose turn it is."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

from trimtab.control.limits import Limits
from trimtab.strategies.base import Note, Snapshot
from trimtab.units import format_seconds

_HOUR = 3600.0


@dataclass
class _Backoff:
    """A pause that doubles with each strike, and forgives them after a calm as long again, an hour at least."""

    strikes: int = 0
    until: float = -math.inf
    length: float = 0.0

    def strike(self, now: float, first: float, longest: float, free: int = 0) -> None:
        if now > self.until + max(_HOUR, self.length):
            self.strikes = 0
        self.strikes += 1
        self.length = min(longest, first * 2 ** min(self.strikes - 1 - free, 30)) if self.strikes > free else 0.0
        self.until = now + self.length


class Guard:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._writes: deque[float] = deque(maxlen=3600)
        self._written_at: dict[str, float] = {}
        self._flaps: dict[str, _Backoff] = defaultdict(_Backoff)
        self._failures: dict[str, _Backoff] = defaultdict(_Backoff)

    def wrote(self, name: str, now: float, *, to_baseline: bool) -> None:
        self._writes.append(now)
        self._written_at[name] = now
        if to_baseline:
            # Going back once is a day's work; doing so again and again is a flap.
            self._flaps[name].strike(now, self.limits.flap_pause, self.limits.longest_pause, free=1)

    def stumbled(self, name: str, now: float) -> None:
        """A write went wrong; wait a hold-down before the next try."""
        self._written_at[name] = now

    def failed(self, name: str, now: float) -> None:
        self._failures[name].strike(now, self.limits.retry_after, self.limits.longest_pause)

    def lock(self, name: str, now: float) -> Note | None:
        """What keeps an interface from any new cost for a good while."""
        if name in self._failures and (wait := self._failures[name].until - now) > 0:
            return Note("failed", f"its last change was taken back; no retry for {format_seconds(wait)}")
        if name in self._flaps and (wait := self._flaps[name].until - now) > 0:
            return Note("flapping", f"its cost has been flapping; paused for {format_seconds(wait)}")
        budget = self.limits.changes_per_hour
        if len(self._writes) >= budget and (wait := self._writes[-budget] + _HOUR - now) > 0:
            return Note("budget", f"this router's {budget} changes an hour are spent for {format_seconds(wait)}")
        return None

    def objection(self, name: str, cost: int, baseline: int, now: float, *, undoes: bool = False) -> Note | None:
        limits = self.limits
        if undoes and cost == baseline:
            return None
        lock = self.lock(name, now)
        # The way home stays open, unless going home is what failed.
        if lock and (cost != baseline or lock.code == "failed"):
            return lock
        if cost != baseline and not limits.min_cost <= cost <= limits.max_cost:
            return Note("range", f"cost {cost} is outside the allowed {limits.min_cost} to {limits.max_cost}")
        if not undoes and (wait := self._written_at.get(name, -math.inf) + limits.hold_down - now) > 0:
            return Note("hold-down", f"it changed a moment ago; held for {format_seconds(wait)}")
        return None


def turn_objection(snapshot: Snapshot, claim: float | None) -> Note | None:
    """One change at a time in an area, or no outcome could be laid at any change's door."""
    for router, report in snapshot.peers.items():
        if report.on_trial:
            return Note("turn", f"waiting for the outcome of a change on {router}")
        if claim is not None and (report.claim, router) > (claim, snapshot.own.router):
            return Note("turn", f"{router} has a more urgent change to make first")
    return None
