"""How often and how far costs may move, which paths are avoided, and whose turn it is."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from trimtab.control.change.limits import Limits
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import reroute_by_costs
from trimtab.peers.report import Avoidance, Report
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.path_rules import changes_for
from trimtab.units import format_seconds

HOUR = 3600.0

_LONGEST_AVOIDANCE = 30 * 86400.0  # seconds; an avoidance doubles at each collapse, up to a month
_MOST_DOUBLINGS = 30  # far past any longest pause; it only keeps the power from overflowing
_WRITES_KEPT = 3600  # the largest guard.changes_per_hour
_MOST_AVOIDED = 8  # paths in one area; they must fit a report
_MOST_LINKS_AVOIDED = 12  # of one path; its first links are enough to bar it


@dataclass
class Backoff:
    """A pause that doubles each time it is extended. Times are monotonic seconds.

    `count` starts again after a calm as long as the last pause, and of at least an hour.
    """

    count: int = 0
    until: float = -math.inf
    length: float = 0.0

    def extend(self, now: float, first: float, longest: float, free: int = 0) -> None:
        """Begin the next pause. The first `free` have no length; then they double from `first` to `longest` seconds."""
        if self.has_expired(now):
            self.count = 0
        self.count += 1
        self.length = 0.0
        if self.count > free:
            doublings = min(self.count - 1 - free, _MOST_DOUBLINGS)
            self.length = min(longest, first * 2**doublings)
        self.until = now + self.length

    def has_expired(self, now: float) -> bool:
        """Whether it has been calm for long enough that the next pause counts as the first."""
        return now > self.until + max(HOUR, self.length)


def _backoffs() -> dict[str, Backoff]:
    return defaultdict(Backoff)


@dataclass
class AvoidedPath:
    """A path that lost traffic when one of our changes used it, and the monotonic second until which it is avoided."""

    area: str
    avoidance: Avoidance
    until: float


@dataclass
class GuardMemory:
    """All that the guard knows of the past. The back-offs are by interface name; times are monotonic seconds."""

    writes: deque[float] = field(default_factory=lambda: deque(maxlen=_WRITES_KEPT))
    flaps: dict[str, Backoff] = field(default_factory=_backoffs)
    failures: dict[str, Backoff] = field(default_factory=_backoffs)
    collapses: dict[str, Backoff] = field(default_factory=_backoffs)
    retractions: dict[str, Backoff] = field(default_factory=_backoffs)
    avoided: list[AvoidedPath] = field(default_factory=list)


class Guard:
    """Bounds one router's changes. `is_unsaved` turns true whenever its memory changes."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.memory = GuardMemory()
        self.is_unsaved = False
        self._written_at: dict[str, float] = {}

    def wrote(self, name: str, now: float, *, to_baseline: bool) -> None:
        """Count a successful write toward the budget, the hold-down and the flap pause."""
        self.memory.writes.append(now)
        self._written_at[name] = now
        if to_baseline:
            # One return to the baseline is normal; a second within the hour is a flap.
            self.memory.flaps[name].extend(now, self.limits.flap_pause, self.limits.longest_pause, free=1)
        self.is_unsaved = True

    def write_failed(self, name: str, now: float) -> None:
        """A write went wrong; wait a hold-down before the next try."""
        self._written_at[name] = now

    def failed(self, name: str, now: float, *, spared_standby: bool = False) -> None:
        """A change of this interface is being taken back; pause it before any retry.

        Tries to give up a standby must go on at a steady pace, and must not keep it from use in the next trouble.
        """
        if spared_standby:
            self.memory.failures.pop(name, None)
            self.memory.flaps.pop(name, None)
        self.memory.failures[name].extend(now, self.limits.retry_after, self.limits.longest_pause)
        self.is_unsaved = True

    def avoid(self, area: str, avoidance: Avoidance, now: float) -> float:
        """Bar a path, after `failed`, and return the seconds: many if the cause is known, else until the retry."""
        memory, name = self.memory, avoidance.interface
        pause = memory.failures[name]
        if avoidance.cause:
            pause = memory.collapses[name]
            pause.extend(now, self.limits.avoid_for, _LONGEST_AVOIDANCE)
        avoidance = avoidance._replace(links=avoidance.links[:_MOST_LINKS_AVOIDED])
        memory.avoided = [path for path in memory.avoided if path.until > now]
        memory.avoided.append(AvoidedPath(area, avoidance, pause.until))
        self.is_unsaved = True
        return pause.length

    def retract_failure(self, name: str, now: float, *, was_avoided: bool) -> None:
        """The last change of this interface was taken back for a fall in traffic that it seems not to have caused.

        The second time within an hour, the pause before a retry stays: senders may have given up for good.
        """
        memory = self.memory
        own = [path for path in memory.avoided if path.avoidance.interface == name]
        if was_avoided and own:
            memory.avoided.remove(own[-1])
            memory.collapses.pop(name, None)
        memory.retractions[name].extend(now, self.limits.retry_after, self.limits.longest_pause, free=1)
        memory.failures[name] = Backoff(**vars(memory.retractions[name]))
        self.is_unsaved = True

    def forget_failures(self, now: float) -> list[str]:
        """Lift every pause and every avoidance, and return the interfaces that had one. The budget stays spent."""
        memory = self.memory
        lifted = {name for name, pause in (*memory.failures.items(), *memory.flaps.items()) if pause.until > now}
        lifted.update(path.avoidance.interface for path in memory.avoided if path.until > now)
        self.memory = GuardMemory(memory.writes)
        self.is_unsaved = True
        return sorted(lifted)

    def avoided(self, area: str, now: float) -> tuple[Avoidance, ...]:
        """The area's newest avoided paths, each with the seconds that remain."""
        paths = [path for path in self.memory.avoided if path.area == area and path.until > now]
        return tuple(path.avoidance._replace(seconds=path.until - now) for path in paths[-_MOST_AVOIDED:])

    def lock(self, name: str, now: float) -> Note | None:
        """The failure pause, flap pause or spent budget that keeps an interface from a new cost, if any."""
        memory = self.memory
        if name in memory.failures and (wait := memory.failures[name].until - now) > 0:
            return Note("failed", f"its last change was taken back; no retry for {format_seconds(wait)}")
        if name in memory.flaps and (wait := memory.flaps[name].until - now) > 0:
            return Note("flapping", f"its cost has been flapping; paused for {format_seconds(wait)}")
        budget = self.limits.changes_per_hour
        if len(memory.writes) >= budget and (wait := memory.writes[-budget] + HOUR - now) > 0:
            return Note("budget", f"this router's {budget} changes an hour are spent for {format_seconds(wait)}")
        return None

    def objection(self, name: str, cost: int, baseline: int, now: float, *, undoes: bool = False) -> Note | None:
        """Why the interface may not take this cost now. One that `undoes` our last change skips the hold-down."""
        limits = self.limits
        if undoes and cost == baseline:
            return None
        lock = self.lock(name, now)
        # A return to the baseline is always allowed, unless that return is what failed.
        if lock and (cost != baseline or lock.code == "failed"):
            return lock
        if cost != baseline and not limits.min_cost <= cost <= limits.max_cost:
            return Note("range", f"cost {cost} is outside the allowed {limits.min_cost} to {limits.max_cost}")
        wait = self._written_at.get(name, -math.inf) + limits.hold_down - now
        if wait > 0 and not undoes:
            return Note("hold-down", f"it changed a moment ago; held for {format_seconds(wait)}")
        return None


def turn_objection(snapshot: Snapshot, claim: float | None, change: tuple[LinkId, int] | None = None) -> Note | None:
    """Which peer's change must come first, if any.

    Changes that touch a common link are made one at a time, so that each outcome has one cause. `claim` is our urgency,
    or None to wait only for trials. `change` is our link and its new cost; without it, every peer's change counts.
    """
    for router, report in snapshot.peers.items():
        is_more_urgent = claim is not None and (report.turn.claim, router) > (claim, snapshot.own.router)
        if not (report.turn.on_trial or is_more_urgent):
            continue
        if change and _is_apart(snapshot, change, report):
            continue
        if report.turn.on_trial:
            return Note("turn", f"waiting for the outcome of a change on {snapshot.router_name(router)}")
        return Note("turn", f"{snapshot.router_name(router)} has a more urgent change to make first")
    return None


def _is_apart(snapshot: Snapshot, change: tuple[LinkId, int], other: Report) -> bool:
    """Whether our change and the peer's are known to touch no common link."""
    if other.turn.change is None:
        return False
    address, old, new = other.turn.change
    link = LinkId(other.router, address)
    cost = snapshot.area.costs.get(link)
    if cost not in (old, new) or not (old and new):
        return False
    # The peer's change may be in force already. Undoing it touches the same links as making it.
    other_cost = old if cost == new else new
    return _links_touched(snapshot, *change).isdisjoint(_links_touched(snapshot, link, other_cost))


def _links_touched(snapshot: Snapshot, link: LinkId, cost: int) -> frozenset[LinkId]:
    changes = changes_for(snapshot, link, cost)
    return reroute_by_costs(snapshot.area, changes).links.union(changed for changed, _ in changes)
