"""Judges a change by what is delivered before and after it, allowing for the traffic's own variation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trimtab.control.collapse import BUSY, CollapseWatch, Loss
from trimtab.control.delivery import Delivery, recent_polls, standard_error
from trimtab.control.limits import Limits
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.reroute import Reroute, reroute_between, reroute_by_costs, with_costs
from trimtab.peers.report import CapacityReport, lifetime
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.strategies.path_rules import changes_for
from trimtab.units import format_rate, percent

KEPT, WORSE, UNVERIFIED = "kept", "worse", "unverified"
OFF_FORECAST = "off-forecast"  # kept, since it did no harm; but no plain success
COLLAPSE = "collapse"
ABANDONED = "abandoned"  # one end of a pair changed alone

_LIKELY = 2.0  # standard errors
_LONGEST_WATCH = 4.0  # times guard.verify, while harm is neither shown nor ruled out
_BACKLOG_WATCH = 2.5  # times guard.verify; downloads that were held up fill the new path for about that long
_FOLLOW_SECONDS = 1.5  # for the other end of a pair: a second to write, and time for its LSA to come
_ARRIVING = 0.6  # of what left the old path
_LEAST_SHORTFALL = 0.15  # of what the old path carried
_LESS_DELIVERED = 0.25  # of all that the area delivered
_SURE_GAIN = 0.2  # of a link; far more than any noise
_FAR_FROM_FORECAST = 0.15  # of a link


class Verdict(NamedTuple):
    """How a change ended. `loss` is set if traffic stopped arriving on the paths that moved."""

    outcome: str
    text: str
    loss: Loss | None = None
    must_stay: bool = False  # the other end of a pair could not go back with it


class _Harm(NamedTuple):
    """One way to be worse, by how far the measurement is past its limit; `error` is in the same unit."""

    excess: float
    error: float
    text: str
    loss: Loss | None = None


def longest_trial(limits: Limits, interval: float) -> float:
    """In seconds, among routers that report every `interval` seconds."""
    return _LONGEST_WATCH * limits.verify + lifetime(interval)


class Trial:
    """One change, from the snapshot that it was made on until its verdict."""

    def __init__(self, before: Snapshot, name: str, proposal: Proposal, limits: Limits) -> None:
        self.name = name
        self.link = LinkId(before.own.router, proposal.address)
        self.old_cost = before.area.costs[self.link]
        self.proposal = proposal
        self._changes = changes_for(before, self.link, proposal.cost)
        self.reroute = reroute_by_costs(before.area, self._changes)
        self.routers = {*self.reroute.routers, *(end.router for end, _ in self._changes)} - {self.link.router}
        self.verdict: Verdict | None = None
        self._before = before
        self._limits = limits
        known = (self.reroute.losing | {self.link}) & before.links.keys()
        self._capacity = min(before.links[link].capacity for link in known)
        links = [link for link, _ in self._changes]
        # Without a planner, another router may begin a change of its own at any moment.
        is_local = proposal.is_local or before.is_partial or not proposal.has_turn
        is_raise = proposal.cost > self.old_cost
        self._delivery = Delivery(before, links, self.reroute, is_raise=is_raise, is_local=is_local)
        self._expected = _expected_to_move(before, self.reroute, proposal.forecast)
        self._collapse = CollapseWatch(self._delivery, self._capacity, self._expected)
        self._undisturbed_digest = ""
        self.interval = max(before.reports[router].interval for router in self._delivery.routers)
        self.deadline = before.now + longest_trial(limits, self.interval)

    def judge(self, after: Snapshot) -> Verdict | None:
        """Call once a poll. None while the outcome is still open."""
        if self.verdict is None:
            self.verdict = self._judge(after)
        return self.verdict

    def abandon_if_alone(self, area: Area, now: float) -> bool:
        """Gives the verdict if the other end of a pair is overdue."""
        missing = [link for link, cost in self._changes[1:] if area.costs.get(link) != cost]
        if missing and now - self._before.now >= _FOLLOW_SECONDS:
            self.verdict = Verdict(ABANDONED, f"the other end, {self._before.name(missing[0])}, did not change with it")
        return self.verdict is not None

    def has_returned(self, after: Snapshot) -> bool:
        """Whether the traffic that was lost is back, now that the old cost is."""
        assert self.verdict and self.verdict.loss
        return after.area.costs.get(self.link) == self.old_cost and self._collapse.has_returned(
            self.verdict.loss, after
        )

    def suspect_links(self) -> tuple[LinkId, ...]:
        """The new paths; only their links to and from one router, if that is where the packets were dropped."""
        discarding = self.verdict and self.verdict.loss and self.verdict.loss.discarding
        if not discarding:
            return self.reroute.gaining
        near = {edge.link for edge in self._before.area.edges if discarding.router in (edge.source, edge.target)}
        return tuple(link for link in self.reroute.gaining if link in near) or self.reroute.gaining

    def _judge(self, after: Snapshot) -> Verdict | None:
        delivery, is_due = self._delivery, after.now >= self.deadline
        if self._is_disturbed(after):
            return Verdict(UNVERIFIED, "the topology moved before the outcome could be measured")
        is_advertised = all(after.area.costs[link] == cost for link, cost in self._changes)
        delivery.add(after, is_advertised=is_advertised)
        if self.abandon_if_alone(after.area, after.now):
            return self.verdict
        if loss := self._collapse.look():
            # A radio in a deep fade also carries next to nothing, but that passes with the rain.
            is_fade = not loss.discarding and any(one.is_in_doubt or one.is_degraded for one in self._estimates(after))
            return Verdict(WORSE if is_fade else COLLAPSE, f"traffic collapsed: {loss.text}", loss)
        if not is_advertised:
            return Verdict(UNVERIFIED, "ospfd never advertised the new cost") if is_due else None
        # Polls jitter, so four of a second each may add up to a little under four seconds.
        lagging = delivery.lagging(0.95 * self._limits.verify)
        gone = [router for router in delivery.routers if router not in after.reports]
        silent_ends = [link for link, _ in self._changes[1:] if link.router not in after.reports]
        if silent_ends and not self._collapse.is_suspicious:
            text = f"the agent of the other end, {self._before.name(silent_ends[0])}, has fallen silent"
            return Verdict(UNVERIFIED, f"{text}; traffic still flows, so both ends stay as they are", must_stay=True)
        if gone and self.proposal.cost != self._before.links[self.link].baseline:
            text = f"no report has come from {delivery.names(gone)} since the change"
            return Verdict(WORSE, text, Loss(text, delivery.source()[0], silent=gone))
        if gone or (lagging and is_due):
            names = delivery.names(gone or lagging)
            return Verdict(UNVERIFIED, f"the outcome is unknown: no fresh report from {names}")
        is_in_doubt = self._collapse.is_suspicious or any(one.is_in_doubt for one in self._estimates(after))
        if lagging or (is_in_doubt and delivery.seconds() < _BACKLOG_WATCH * self._limits.verify and not is_due):
            return None
        return self._compare(after, is_last=is_due or delivery.seconds() >= _LONGEST_WATCH * self._limits.verify)

    def _estimates(self, after: Snapshot) -> list[CapacityReport]:
        """Of the links that gain traffic."""
        items = (after.links.get(link) for link in self.reroute.gaining)
        return [item.estimate for item in items if item and item.estimate]

    def _is_disturbed(self, after: Snapshot) -> bool:
        """Has any other change of topology moved traffic on the links that this one did?"""
        area, links = after.area, self.reroute.links | dict(self._changes).keys()
        if area.digest == self._undisturbed_digest:
            return False
        old = self._before.area
        if not links <= area.costs.keys() or any(area.costs[k] not in (old.costs[k], new) for k, new in self._changes):
            return True
        expected = with_costs(old.edges, tuple((link, area.costs[link]) for link, _ in self._changes))
        other = reroute_between(expected, area.edges)
        self._undisturbed_digest = area.digest
        return other is None or not links.isdisjoint(other.links)

    def _compare(self, after: Snapshot, *, is_last: bool) -> Verdict | None:
        before, forecast = self._before, self.proposal.forecast
        links = [link for link in before.links if link in after.links]
        if self.proposal.is_local:
            on_paths = self.reroute.links | dict(self._changes).keys()
            links = [link for link in links if link in on_paths]
        if self.link not in links:
            return Verdict(UNVERIFIED, "the outcome is unknown: the link is no longer measured")
        peak_before = max(_utilization(before, link) for link in links)
        busiest = max(links, key=lambda link: _utilization(after, link))
        peak_after, delivered = _utilization(after, busiest), self._delivery.delivered()
        which = "the busiest link on its paths" if self.proposal.is_local else "the busiest link"
        summary = f"{which} went from {percent(peak_before)} to {percent(peak_after)}"
        if forecast is not None:
            summary += f" (forecast {percent(forecast)})"
        # Traffic that ends on the routers themselves leaves the area nowhere.
        if max(delivered.before, delivered.after) > BUSY * self._capacity:
            summary += f", and delivered traffic from {format_rate(delivered.before)} to {format_rate(delivered.after)}"

        harms = list(self._delivery_harms())
        # A release that ends a black hole may well fill the link again.
        ends_loss = delivered.rise > max(_LESS_DELIVERED * delivered.after, _LIKELY * delivered.error)
        if not (ends_loss and self.proposal.reason == RELEASE):
            harms += self._load_harms(after, links, peak_before)
        harms = [harm for harm in harms if harm.excess > 0]
        for harm in harms:
            if is_last or harm.excess > _LIKELY * harm.error:
                return Verdict(WORSE, f"{summary}{harm.text}", harm.loss)
        if harms:
            return None
        if forecast is None or abs(peak_after - forecast) <= _FAR_FROM_FORECAST + _load_error(after, busiest):
            return Verdict(KEPT, summary)
        may_be_backlog = peak_after > forecast and delivered.rise > _FAR_FROM_FORECAST * self._capacity
        # A faded link hides so much demand that a share of it is often still too much; the next change is urgent.
        may_be_backlog &= not (after.links[busiest].is_degraded and peak_after > 1)
        if may_be_backlog and not is_last and self._delivery.seconds() < _BACKLOG_WATCH * self._limits.verify:
            return None
        return Verdict(OFF_FORECAST, f"{summary}: far from the forecast, but it stays since no harm was measured")

    def _delivery_harms(self) -> Iterator[_Harm]:
        delivery, busy = self._delivery, BUSY * self._capacity
        (source, left), arrived, delivered = delivery.source(), delivery.arrived(), delivery.delivered()
        discarding = self._collapse.discarding()
        cause = f"; {discarding}" if discarding else ""
        if delivery.sees_arrival and left.before > busy:
            excess = min(_ARRIVING * left.fall - arrived.rise, left.fall - _LEAST_SHORTFALL * left.before)
            text = f"of {format_rate(left.fall)} that left {self._before.name(source)}, "
            text += f"only {format_rate(max(0.0, arrived.rise))} took the new path{cause}"
            yield _Harm(excess, math.hypot(left.error, arrived.error), f"; {text}", Loss(text, source, discarding))
        vanished, excess = self._collapse.too_much_vanishes(with_lossy_wires=True)
        text = f"{format_rate(vanished)} less is being delivered, and no queue dropped it"
        yield _Harm(excess, (vanished - excess) / _LIKELY / 2, f", but {text}", Loss(text, source, discarding))
        if delivered.before > busy:
            text = f"{format_rate(delivered.fall)} less is being delivered{cause}"
            # The change was made at a peak, and ragged traffic falls back from one by itself.
            excess = delivered.fall - _LESS_DELIVERED * delivered.before - _LIKELY * delivered.error
            yield _Harm(excess, delivered.error, f": {text}", Loss(text, source, discarding))

    def _load_harms(self, after: Snapshot, links: list[LinkId], peak_before: float) -> Iterator[_Harm]:
        before, limits, forecast = self._before, self._limits, self.proposal.forecast
        if self._expected:
            arrived, (source, left) = self._delivery.arrived(), self._delivery.source()
            moved = arrived.rise if self._delivery.sees_arrival else self._delivery.offered_fall(source)
            # A new path that is full may carry less than a quarter, but then another harm says so.
            is_full = any(_utilization(after, link) > limits.hot for link in self.reroute.gaining if link in links)
            error = arrived.error if self._delivery.sees_arrival else left.error
            if not is_full:
                yield _Harm(self._expected / 4 - moved, error, ": no traffic moved, and 'trimtab check' may say why")

        # Traffic that grew meanwhile is not the change's doing.
        routers = before.reports.keys() & after.reports.keys()
        entered, entering = (sum(one.reports[router].edge_in for router in routers) for one in (before, after))
        extra = max(0.0, entering - entered)
        growth = 1 + extra / entered if entered else 1.0
        if self.proposal.reason == RELEASE:
            growth = 1.0 if forecast is not None and forecast < limits.hot else growth
        ceiling = max(peak_before * growth, forecast or 0.0, limits.hot) * (1 + limits.tolerance)
        gaining = [link for link in self.reroute.gaining if link in links]
        for link in gaining:
            text = f", overloading {after.name(link)}"
            if after.links[link].capacity < before.links[link].capacity:
                text += f", which carries only {format_rate(after.links[link].capacity)}"
            yield _Harm(_utilization(after, link) - ceiling, _load_error(after, link), text)
        more_lost = sum(after.links[link].dropped - before.links[link].dropped for link in links)
        if dropping := [link for link in gaining if after.links[link].dropped > before.links[link].dropped]:
            allowed = extra + limits.tolerance * max(after.links[link].capacity for link in dropping)
            error = math.hypot(*(_load_error(after, link) * after.links[link].capacity for link in dropping))
            error = math.hypot(error, self._delivery.delivered().error)
            yield _Harm(more_lost - allowed, error, f", but {format_rate(more_lost)} more is being dropped")


def _expected_to_move(before: Snapshot, reroute: Reroute, forecast: float | None) -> float:
    """The bit/s that must leave some link for the forecast to come true, if that is far more than any noise."""
    if forecast is None:
        return 0.0
    hot = [before.links[link] for link in reroute.losing if link in before.links]
    hot = [item for item in hot if item.recent / item.capacity - forecast > _SURE_GAIN]
    return max((item.recent - forecast * item.capacity for item in hot), default=0.0)


def _utilization(snapshot: Snapshot, link: LinkId) -> float:
    return snapshot.links[link].recent / snapshot.links[link].capacity


def _load_error(snapshot: Snapshot, link: LinkId) -> float:
    """The standard error of a link's recent utilisation."""
    item = snapshot.links[link]
    deviation = item.sent.deviation if item.sent else 0.0
    return standard_error(deviation, recent_polls(snapshot.reports[link.router])) / item.capacity
