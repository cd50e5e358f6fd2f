"""Tells, within a poll or two, that a change has cut traffic off; and later, whether the traffic has returned."""

from collections.abc import Sequence
from typing import NamedTuple

from trimtab.control.delivery import Delivery, Shift, sent_on
from trimtab.measure.discards import CONNTRACK, FIREWALL, NO_ROUTE, REVERSE_PATH, DiscardRate
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot
from trimtab.units import format_rate

BUSY = 0.2  # of the old paths' capacity; less traffic than this is too bursty to be judged by its rate

_SURE = 3.0  # standard errors
_WINDOW = 2.0  # seconds; web traffic often dips for one
_FALL = 0.3  # of a link's traffic, over that window
_STEEP_FALL = 0.65  # for which one second is enough
_EASED = 0.1  # of a link's capacity
_TRICKLE = 0.1  # of what left the old path; retransmissions into a black hole come to less
_VANISHED = 0.25  # of what moved
_LEAST_VANISHED = 0.05  # of the old paths' capacity
_RETURNED = 0.75  # of the rate before the change
_UNHARMED = 0.95  # of what was delivered before the change
_ONE_SILENT, _ALL_SILENT = 2.5, 3.5  # polls
_CONVERGED_SECONDS = 0.9
_NO_DISCARDS = DiscardRate(0.0, 0.0)
# Packets a second, above twice the recent peak. Firewalls drop a few strays all the time.
_DISCARD_MARGIN = {REVERSE_PATH: 0.5, CONNTRACK: 3.0, NO_ROUTE: 3.0, FIREWALL: 3.0}
_MOST_EXCUSED = 20.0  # packets a second
_DISCARDED_BY = {
    REVERSE_PATH: "by strict rp_filter",
    CONNTRACK: "that conntrack finds invalid, as when a stateful firewall sees only one direction",
    NO_ROUTE: "for want of a route",
    FIREWALL: "in its firewall",
}


class Discarding(NamedTuple):
    """A router that has begun to throw packets away, at `rate` packets a second."""

    router: str
    cause: str
    rate: float
    is_certain: bool  # nothing but a new path explains it
    router_name: str = ""  # for people; `router` is the id

    def __str__(self) -> str:
        return f"{self.router_name or self.router} drops {self.rate:.0f} packets a second {_DISCARDED_BY[self.cause]}"

    def named(self, snapshot: Snapshot) -> "Discarding":
        """The same, with the name by which that snapshot knows the router."""
        return self._replace(router_name=snapshot.router_name(self.router))


class Loss(NamedTuple):
    """The evidence that traffic stopped arriving."""

    text: str
    source: LinkId  # the link that the traffic had left
    discarding: Discarding | None = None
    silent: Sequence[str] = ()  # peers


def discarding_since(before: Report, later: Sequence[Report], *, may_be_one: bool = False) -> Discarding | None:
    """What that router has discarded far more of since a change."""
    rising = [cause for cause in _DISCARD_MARGIN if later and _stays_up(before, later, cause, may_be_one)]
    if CONNTRACK in rising and FIREWALL not in rising:
        rising.remove(CONNTRACK)  # it counts invalid packets even where no rule drops them
    if not rising:
        return None
    cause = rising[0]
    return Discarding(before.router, cause, later[-1].discards[cause].latest, cause in (REVERSE_PATH, CONNTRACK))


def _stays_up(before: Report, later: Sequence[Report], cause: str, may_be_one: bool) -> bool:
    """One report could be just OSPF converging. It will do only if the first was lost and the rate is high."""
    last = later[-1]
    if not _is_up(before, last, cause):
        return False
    if len(later) > 1 and _is_up(before, later[-2], cause):
        return True
    is_only = last.digest != before.digest and all(report.digest != last.digest for report in later[:-1])
    is_late = last.measured_for >= max(_CONVERGED_SECONDS, last.interval / 2)
    return may_be_one and is_only and is_late and last.discards[cause].latest > _MOST_EXCUSED


def _is_up(before: Report, after: Report, cause: str) -> bool:
    latest, peak = before.discards.get(cause, _NO_DISCARDS)
    # The peak may be that of an earlier try of this very change, so it excuses only so much.
    usual = min(2 * peak, 4 * latest + _MOST_EXCUSED)
    return after.discards.get(cause, _NO_DISCARDS).latest > usual + _DISCARD_MARGIN[cause]


class CollapseWatch:
    """Looks at a change's delivery once a poll. `capacity` is the least on the old paths, in bit/s."""

    def __init__(self, delivery: Delivery, capacity: float, expected: float) -> None:
        """`expected` is the bit/s that were forecast to move, if that is much; else 0."""
        self._delivery, self._capacity, self._expected = delivery, capacity, expected
        self._vanishing_since: float | None = None  # in seconds measured

    @property
    def is_suspicious(self) -> bool:
        """The next poll may show a collapse."""
        return self._vanishing_since is not None

    def look(self) -> Loss | None:
        delivery = self._delivery
        source, discarding, silent = delivery.source(_WINDOW)[0], self.discarding(), delivery.silent(_ONE_SILENT)
        if discarding and discarding.is_certain:
            return Loss(str(discarding), source, discarding)
        symptom = self._silence() or self._not_arriving(silent) or self._not_delivered() or self._vanishing()
        if not symptom and discarding and self._nothing_arrives():
            symptom = "no traffic takes the new path"
        if not symptom:
            return None
        # What our own counters or a live peer's have shown needs no word from the silent ones.
        if not self._silence() and delivery.arrival_routers.isdisjoint(silent):
            silent = []
        return Loss(f"{symptom}; {discarding}" if discarding else symptom, source, discarding, silent)

    def discarding(self) -> Discarding | None:
        # A pair's first reports are left out on purpose, and not lost.
        delivery, may_be_one = self._delivery, not self._delivery.is_paired
        later = delivery.since_change.items()
        each = (discarding_since(delivery.before.reports[r], reports, may_be_one=may_be_one) for r, reports in later)
        found = (seen.named(delivery.before) for seen in each if seen)
        return max(found, key=lambda seen: (seen.is_certain, seen.rate), default=None)

    def has_returned(self, loss: Loss, snapshot: Snapshot) -> bool:
        """By reports made since the change was taken back."""
        before = self._delivery.before
        if not snapshot.measured_for(snapshot.own.router):
            return False
        # Where no less was delivered, the peers' silence was the only sign. If they stay silent, they have just died.
        if self._delivery.least_delivered >= _UNHARMED * self._delivery.delivered().before:
            for router in loss.silent:
                if not snapshot.measured_for(router) or not self._delivery.is_new(snapshot.reports[router]):
                    return False
        if (seen := loss.discarding) and seen.is_certain:
            report = snapshot.reports.get(seen.router)
            return bool(report and report.discards.get(seen.cause, _NO_DISCARDS).latest < seen.rate / 2)
        old, new = before.links.get(loss.source), snapshot.links.get(loss.source)
        if not old or not new or sent_on(new) < _RETURNED * (old.recent - old.dropped):
            return False
        return self._delivery.delivered_in(snapshot) >= _RETURNED * self._delivery.delivered().before

    def _silence(self) -> str | None:
        silent = self._delivery.silent(_ALL_SILENT)
        if silent and len(silent) == len(self._delivery.routers) - 1:
            return f"every peer on those paths fell silent: {self._delivery.names(silent)}"
        return None

    def _has_fallen(self, shift: Shift, share: float, seconds: float) -> bool:
        if shift.before < BUSY * self._capacity or shift.fall < _SURE * shift.error:
            return False
        needed = share if seconds > 0.75 * _WINDOW else _STEEP_FALL
        return seconds > 0.4 * _WINDOW and shift.fall > needed * shift.before

    def _not_arriving(self, silent: Sequence[str]) -> str | None:
        """TCP stops sending into a black hole: the old path empties, and the new one does not fill."""
        delivery = self._delivery
        seconds = delivery.seconds(without=silent)
        link, left = delivery.source(_WINDOW)
        name = delivery.before.name(link)
        if self._has_fallen(left, _FALL, seconds):
            moved, text = left.fall, f"{format_rate(left.fall)} left {name}"
        elif self._expected and seconds > 0.75 * _WINDOW and delivery.offered_fall(link) > _EASED * self._capacity:
            # Downloads that were held up keep the old path full, though it is offered less.
            moved, text = self._expected, f"{format_rate(self._expected)} was to leave {name}"
        else:
            return None
        arrived = delivery.arrived(max(_WINDOW, seconds - 1))  # the first second holds what was in flight
        if not delivery.sees_arrival or arrived.rise + _SURE * arrived.error > _TRICKLE * moved:
            return None
        return f"{text}, and only {format_rate(max(0.0, arrived.rise))} took the new path"

    def _not_delivered(self) -> str | None:
        shift = self._delivery.delivered(_WINDOW)
        seconds = self._delivery.seconds()
        if seconds > 0.75 * _WINDOW and self._has_fallen(shift, _STEEP_FALL, seconds):
            return f"delivered traffic fell from {format_rate(shift.before)} to {format_rate(shift.after)}"
        return None

    def too_much_vanishes(self, *, with_lossy_wires: bool) -> tuple[float, float]:
        """The bit/s that vanish, and by how much that is more than noise and steps in the traffic explain."""
        vanished, error = self._delivery.vanished(with_lossy_wires=with_lossy_wires)
        moved = self._delivery.source()[1].fall
        return vanished, vanished - max(_VANISHED * moved, _LEAST_VANISHED * self._capacity, _SURE * error)

    def _vanishing(self) -> str | None:
        """It must show in two rounds of reports, since routers see a step in the traffic at different moments."""
        seconds = self._delivery.seconds()
        vanished, excess = self.too_much_vanishes(with_lossy_wires=False) if seconds else (0.0, 0.0)
        if excess <= 0:
            self._vanishing_since = None
        elif self._vanishing_since is None:
            self._vanishing_since = seconds
        elif seconds > self._vanishing_since:
            return f"{format_rate(vanished)} less is being delivered, and no queue dropped it"
        return None

    def _nothing_arrives(self) -> bool:
        delivery = self._delivery
        arrived = delivery.arrived(_WINDOW / 2)
        trickle = _TRICKLE / 2 * delivery.source()[1].before
        return bool(delivery.sees_arrival and delivery.seconds() and arrived.rise < trickle + arrived.error)
