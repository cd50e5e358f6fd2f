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

# Each threshold trades a false alarm on ragged traffic against more seconds in a black hole.
_SURE = 3.0  # standard errors by which a sign must exceed the noise
_WINDOW = 2.0  # seconds over which a fall is measured; web traffic often dips for one
_MOST_OF_WINDOW = 0.75 * _WINDOW  # two polls of a second, allowing for jitter
_PART_OF_WINDOW = 0.4 * _WINDOW  # one such poll
_IN_FLIGHT_SECONDS = 1  # after a change, the new path still carries what was already under way
_FALL = 0.3  # the share of its traffic that a link must lose over the window
_STEEP_FALL = 0.65  # the share for which part of the window is enough
_EASED = 0.1  # the share of its capacity by which a link that stays full must be offered less
_TRICKLE = 0.1  # of what left the old path; retransmissions into a black hole come to less
_VANISHED = 0.25  # the share of the moved traffic that may be unaccounted for
_LEAST_VANISHED = 0.05  # the share of the old paths' capacity that may always be unaccounted for
_RETURNED = 0.75  # traffic is back once it reaches this share of its rate before the change
_UNHARMED = 0.95  # delivery that stayed above this share of its earlier rate did not fall
_ONE_SILENT = 2.5  # polls without a report, after which the other signs no longer wait for a peer
_ALL_SILENT = 3.5  # polls without a report from any peer on the paths, which is itself a collapse
_CONVERGED_SECONDS = 0.9  # measured under the new routing, after which discards are not put down to convergence
_NO_DISCARDS = DiscardRate(0.0, 0.0)
# A router's usual discard rate is the lesser of a multiple of its recent peak, and of its latest rate plus a constant.
_PEAK_FACTOR = 2
_LATEST_FACTOR = 4
_MOST_EXCUSED = 20.0  # packets a second
# Packets a second above the usual rate, most telling cause first. Firewalls drop a few strays all the time.
_DISCARD_MARGIN = {REVERSE_PATH: 0.5, CONNTRACK: 3.0, NO_ROUTE: 3.0, FIREWALL: 3.0}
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
    silent: Sequence[str] = ()  # the peers whose silence is part of the evidence


def discarding_since(before: Report, later: Sequence[Report], *, may_be_one: bool = False) -> Discarding | None:
    """What one router has discarded far more of since a change, by its reports before and after.

    Two reports in a row must show it. With `may_be_one`, a single late one with a high rate is enough.
    """
    if not later:
        return None
    rising = [cause for cause in _DISCARD_MARGIN if _stays_up(before, later, cause, may_be_one)]
    if CONNTRACK in rising and FIREWALL not in rising:
        rising.remove(CONNTRACK)  # it counts invalid packets even where no rule drops them
    if not rising:
        return None
    cause = rising[0]
    rate = later[-1].discards[cause].latest
    return Discarding(before.router, cause, rate, is_certain=cause in (REVERSE_PATH, CONNTRACK))


def _stays_up(before: Report, later: Sequence[Report], cause: str, may_be_one: bool) -> bool:
    """Whether the discards last. One report alone counts only if it is too late to be OSPF converging, and high."""
    last = later[-1]
    if not _is_up(before, last, cause):
        return False
    if len(later) > 1 and _is_up(before, later[-2], cause):
        return True
    is_only = last.digest != before.digest and all(report.digest != last.digest for report in later[:-1])
    is_late = last.measured_for >= max(_CONVERGED_SECONDS, last.interval / 2)
    return may_be_one and is_only and is_late and last.discards[cause].latest > _MOST_EXCUSED


def _is_up(before: Report, after: Report, cause: str) -> bool:
    """Whether the router discards clearly more for that cause than it usually does."""
    latest, peak = before.discards.get(cause, _NO_DISCARDS)
    # The peak may be that of an earlier try of this very change, so it excuses only so much.
    usual = min(_PEAK_FACTOR * peak, _LATEST_FACTOR * latest + _MOST_EXCUSED)
    return after.discards.get(cause, _NO_DISCARDS).latest > usual + _DISCARD_MARGIN[cause]


def _has_halved(discarding: Discarding, snapshot: Snapshot) -> bool:
    """Whether that router now discards at less than half the rate."""
    report = snapshot.reports.get(discarding.router)
    if not report:
        return False
    return report.discards.get(discarding.cause, _NO_DISCARDS).latest < discarding.rate / 2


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

    def look(self, *, has_moved: bool = True) -> Loss | None:
        """Call once a poll, after `Delivery.add`. Returns the evidence of a collapse, if there is any.

        Until every router `has_moved`, an empty new path is none.
        """
        delivery = self._delivery
        source, _ = delivery.source(_WINDOW)
        discarding = self.discarding()
        if discarding and discarding.is_certain:
            return Loss(str(discarding), source, discarding)
        silent = delivery.silent(_ONE_SILENT)
        silence = self._silence()
        not_arriving = self._not_arriving(silent) if has_moved else None
        symptom = silence or not_arriving or self._not_delivered() or self._vanishing()
        if not symptom and discarding and has_moved and self._nothing_arrives():
            symptom = "no traffic takes the new path"
        if not symptom:
            return None
        # Silent peers are no part of the evidence if our own counters or a live peer's have shown the loss.
        if not silence and delivery.arrival_routers.isdisjoint(silent):
            silent = []
        if discarding:
            symptom += f"; {discarding}"
        return Loss(symptom, source, discarding, silent)

    def discarding(self) -> Discarding | None:
        """Of the routers on the paths that have begun to discard, one with a certain cause, or else the fastest."""
        delivery = self._delivery
        may_be_one = not delivery.is_paired  # a pair's first reports are left out on purpose, and not lost
        found = []
        for router, reports in delivery.since_change.items():
            if seen := discarding_since(delivery.before.reports[router], reports, may_be_one=may_be_one):
                found.append(seen.named(delivery.before))
        return max(found, key=lambda seen: (seen.is_certain, seen.rate), default=None)

    def has_returned(self, loss: Loss, snapshot: Snapshot) -> bool:
        """Whether the signs of that loss have gone, by reports made since the change was taken back."""
        if not snapshot.measured_for(snapshot.own.router):
            return False
        delivery = self._delivery
        delivered_before = delivery.delivered().before
        # If delivery never fell, the peers' silence was the only sign. Peers that stay silent have simply died.
        is_unharmed = delivery.least_delivered >= _UNHARMED * delivered_before
        if is_unharmed and not all(self._is_heard_again(router, snapshot) for router in loss.silent):
            return False
        if loss.discarding and loss.discarding.is_certain:
            return _has_halved(loss.discarding, snapshot)
        old, new = delivery.before.links.get(loss.source), snapshot.links.get(loss.source)
        if not old or not new or sent_on(new) < _RETURNED * (old.recent - old.dropped):
            return False
        return delivery.delivered_in(snapshot) >= _RETURNED * delivered_before

    def _is_heard_again(self, router: str, snapshot: Snapshot) -> bool:
        return bool(snapshot.measured_for(router)) and self._delivery.is_new(snapshot.reports[router])

    def _silence(self) -> str | None:
        """The symptom, if no peer on the paths is heard any more."""
        silent = self._delivery.silent(_ALL_SILENT)
        if silent and len(silent) == len(self._delivery.routers) - 1:
            return f"every peer on those paths fell silent: {self._delivery.names(silent)}"
        return None

    def _has_fallen(self, shift: Shift, share: float, seconds: float) -> bool:
        """Whether a busy rate has surely fallen by `share`; or steeply, if measured for only part of the window."""
        if shift.before < BUSY * self._capacity or shift.fall < _SURE * shift.error:
            return False
        needed = share if seconds > _MOST_OF_WINDOW else _STEEP_FALL
        return seconds > _PART_OF_WINDOW and shift.fall > needed * shift.before

    def _not_arriving(self, silent: Sequence[str]) -> str | None:
        """The symptom, if the old path empties and the new one does not fill, as when TCP meets a black hole."""
        delivery = self._delivery
        seconds = delivery.seconds(without=silent)
        link, left = delivery.source(_WINDOW)
        name = delivery.before.name(link)
        if self._has_fallen(left, _FALL, seconds):
            moved, text = left.fall, f"{format_rate(left.fall)} left {name}"
        elif self._expected and seconds > _MOST_OF_WINDOW and delivery.offered_fall(link) > _EASED * self._capacity:
            # Downloads that were held up keep the old path full, though it is offered less.
            moved, text = self._expected, f"{format_rate(self._expected)} was to leave {name}"
        else:
            return None
        arrived = delivery.arrived(max(_WINDOW, seconds - _IN_FLIGHT_SECONDS))
        if not delivery.sees_arrival or arrived.rise + _SURE * arrived.error > _TRICKLE * moved:
            return None
        return f"{text}, and only {format_rate(max(0.0, arrived.rise))} took the new path"

    def _not_delivered(self) -> str | None:
        """The symptom, if delivered traffic has fallen steeply."""
        shift = self._delivery.delivered(_WINDOW)
        seconds = self._delivery.seconds()
        if seconds > _MOST_OF_WINDOW and self._has_fallen(shift, _STEEP_FALL, seconds):
            return f"delivered traffic fell from {format_rate(shift.before)} to {format_rate(shift.after)}"
        return None

    def too_much_vanishes(self, *, with_lossy_wires: bool) -> tuple[float, float]:
        """The bit/s that vanish, and by how much that is more than noise and steps in the traffic explain."""
        vanished, error = self._delivery.vanished(with_lossy_wires=with_lossy_wires)
        moved = self._delivery.source()[1].fall
        return vanished, vanished - max(_VANISHED * moved, _LEAST_VANISHED * self._capacity, _SURE * error)

    def _vanishing(self) -> str | None:
        """The symptom, if traffic enters the paths and neither leaves them nor is dropped by a queue.

        It must show in two rounds of reports, since routers see a step in the traffic at different moments.
        """
        seconds = self._delivery.seconds()
        if not seconds:
            self._vanishing_since = None
            return None
        vanished, excess = self.too_much_vanishes(with_lossy_wires=False)
        if excess <= 0:
            self._vanishing_since = None
        elif self._vanishing_since is None:
            self._vanishing_since = seconds
        elif seconds > self._vanishing_since:
            return f"{format_rate(vanished)} less is being delivered, and no queue dropped it"
        return None

    def _nothing_arrives(self) -> bool:
        """Whether the new path has gained next to nothing over the last second."""
        delivery = self._delivery
        arrived = delivery.arrived(_WINDOW / 2)
        trickle = _TRICKLE / 2 * delivery.source()[1].before
        return bool(delivery.sees_arrival and delivery.seconds() and arrived.rise < trickle + arrived.error)
