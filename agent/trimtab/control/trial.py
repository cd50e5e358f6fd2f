"""Judges a change by what is delivered before and after it, allowing for the traffic's own variation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trimtab.control.collapse import BUSY, CollapseWatch, Loss
from trimtab.control.delivery import Delivery, recent_polls, standard_error
from trimtab.control.limits import Limits
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.reroute import CostChanges, Reroute, reroute_between, reroute_by_costs, with_costs
from trimtab.peers.report import CapacityReport, lifetime
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.strategies.intent_rules import spared
from trimtab.strategies.path_rules import changes_for
from trimtab.units import format_rate, percent

KEPT, WORSE, UNVERIFIED = "kept", "worse", "unverified"
OFF_FORECAST = "off-forecast"  # kept because it did no harm, though the load is far from the forecast
COLLAPSE = "collapse"
ABANDONED = "abandoned"  # one end of a pair changed alone

# Each threshold trades taking back a good change on ragged traffic against keeping a harmful one for longer.
_LIKELY = 2.0  # standard errors by which harm must show before the trial's last poll
_LONGEST_WATCH = 4.0  # times guard.verify, while harm is neither shown nor ruled out
_BACKLOG_WATCH = 2.5  # times guard.verify; downloads that were held up fill the new path for about that long
_SHORTEST_WATCH = 0.95  # times guard.verify; polls jitter, so four of a second each may come to under four seconds
_FOLLOW_SECONDS = 1.5  # for the other end of a pair: a second to write, and time for its LSA to come
_ARRIVING = 0.6  # the share of what left the old path that must arrive on the new one
_LEAST_SHORTFALL = 0.15  # a fall of less than this share of the old path's traffic need not arrive anywhere
_LESS_DELIVERED = 0.25  # the share by which delivered traffic must change to count as lost or regained
_LEAST_MOVED = 0.25  # the share of the traffic that was forecast to move that must do so
_SURE_GAIN = 0.2  # a forecast fall in utilisation that is far more than any noise
_FAR_FROM_FORECAST = 0.15  # a difference in utilisation beyond which the outcome is OFF_FORECAST


class Verdict(NamedTuple):
    """How a change ended. `loss` is set if traffic stopped arriving on the paths that moved."""

    outcome: str
    text: str
    loss: Loss | None = None
    must_stay: bool = False  # the other end of a pair could not go back with it


class _Harm(NamedTuple):
    """One test for harm. `excess` is how far the measurement is past its limit, and `error` its standard error."""

    excess: float
    error: float
    text: str
    loss: Loss | None = None


def longest_trial(limits: Limits, interval: float) -> float:
    """The most seconds that a trial lasts, among routers that report every `interval` seconds."""
    return _LONGEST_WATCH * limits.verify + lifetime(interval)


def routers_on_paths(reroute: Reroute, changes: CostChanges, own_router: str) -> set[str]:
    """The other routers whose reports a change needs: those on its old and new paths, and the changed links' owners."""
    owners = (link.router for link, _ in changes)
    return {*reroute.routers, *owners} - {own_router}


class Trial:
    """One change, from the snapshot that it was made on until its verdict.

    `name` is the interface. `interval` is the slowest poll on the paths in seconds, and `deadline` is monotonic.
    """

    def __init__(self, before: Snapshot, name: str, proposal: Proposal, limits: Limits) -> None:
        self.name = name
        self.link = LinkId(before.own.router, proposal.address)
        self.old_cost = before.area.costs[self.link]
        self.proposal = proposal
        self._changes = changes_for(before, self.link, proposal.cost)  # ours first, then any other end's
        self.reroute = reroute_by_costs(before.area, self._changes)
        self.routers = routers_on_paths(self.reroute, self._changes, self.link.router)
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
        self.spares_standby = proposal.reason == RELEASE and bool(spared(before, self.reroute))
        self._undisturbed_digest = ""
        self.interval = max(before.reports[router].interval for router in self._delivery.routers)
        self.seconds_to_move = before.seconds_to_move({*self.routers, self.link.router})
        # The routers see the new cost by their next poll, and measure afresh once the slowest has moved.
        self._routes_due = before.now + self.seconds_to_move + self.interval if self.seconds_to_move else None
        self.deadline = (self._routes_due or before.now) + longest_trial(limits, self.interval)

    def judge(self, after: Snapshot) -> Verdict | None:
        """Call once a poll. None while the outcome is still open."""
        if self.verdict is None:
            self.verdict = self._judge(after)
        return self.verdict

    def abandon_if_alone(self, area: Area, now: float) -> bool:
        """Give the verdict ABANDONED if the other end of a pair is overdue. Returns whether there is a verdict."""
        missing = [link for link, cost in self._changes[1:] if area.costs.get(link) != cost]
        if missing and now - self._before.now >= _FOLLOW_SECONDS:
            self.verdict = Verdict(ABANDONED, f"the other end, {self._before.name(missing[0])}, did not change with it")
        return self.verdict is not None

    def has_returned(self, after: Snapshot) -> bool:
        """Whether the traffic that was lost is back, now that the old cost is."""
        assert self.verdict and self.verdict.loss
        if after.area.costs.get(self.link) != self.old_cost:
            return False
        return self._collapse.has_returned(self.verdict.loss, after)

    def suspect_links(self) -> tuple[LinkId, ...]:
        """The new paths; only their links to and from one router, if that is where the packets were dropped."""
        discarding = self.verdict and self.verdict.loss and self.verdict.loss.discarding
        if not discarding:
            return self.reroute.gaining
        near = {edge.link for edge in self._before.area.edges if discarding.router in (edge.source, edge.target)}
        return tuple(link for link in self.reroute.gaining if link in near) or self.reroute.gaining

    def _judge(self, after: Snapshot) -> Verdict | None:
        """Look first for what ends a trial at once, then wait for enough reports, and then compare."""
        delivery = self._delivery
        is_due = after.now >= self.deadline
        if self._is_disturbed(after):
            return Verdict(UNVERIFIED, "the topology moved before the outcome could be measured")
        is_advertised = all(after.area.costs[link] == cost for link, cost in self._changes)
        if self._routes_due and after.now >= self._routes_due:
            self._routes_due = None
            delivery.measure_afresh(after.now)
        delivery.add(after, is_advertised=is_advertised)
        if self.abandon_if_alone(after.area, after.now):
            return self.verdict
        if loss := self._collapse.look(has_moved=not self._routes_due):
            return self._collapse_verdict(after, loss)
        if after.restarting.intersection(delivery.routers):
            return self._unreported(sorted(after.restarting.intersection(delivery.routers)))
        if not is_advertised:
            return Verdict(UNVERIFIED, "ospfd never advertised the new cost") if is_due else None
        if verdict := self._silence_verdict(after):
            return verdict
        if self._routes_due:
            return None
        if lagging := delivery.lagging(_SHORTEST_WATCH * self._limits.verify):
            return self._unreported(lagging) if is_due else None
        is_in_doubt = self._collapse.is_suspicious or any(one.is_in_doubt for one in self._estimates(after))
        if is_in_doubt and self._is_within_backlog_watch() and not is_due:
            return None
        return self._compare(after, is_last=is_due or delivery.seconds() >= _LONGEST_WATCH * self._limits.verify)

    def _collapse_verdict(self, after: Snapshot, loss: Loss) -> Verdict:
        """A radio in a deep fade also carries next to nothing. That passes with the rain, so it is only WORSE."""
        is_fade = not loss.discarding and any(one.is_in_doubt or one.is_degraded for one in self._estimates(after))
        return Verdict(WORSE if is_fade else COLLAPSE, f"traffic collapsed: {loss.text}", loss)

    def _silence_verdict(self, after: Snapshot) -> Verdict | None:
        """The verdict if the report of a router on the paths has lapsed."""
        silent_ends = [link for link, _ in self._changes[1:] if link.router not in after.reports]
        if silent_ends and not self._collapse.is_suspicious:
            text = f"the agent of the other end, {self._before.name(silent_ends[0])}, has fallen silent"
            return Verdict(UNVERIFIED, f"{text}; traffic still flows, so both ends stay as they are", must_stay=True)
        silent = [router for router in self._delivery.routers if router not in after.reports]
        if not silent:
            return None
        if self.proposal.cost == self._before.links[self.link].baseline:
            return self._unreported(silent)
        text = f"no report has come from {self._delivery.names(silent)} since the change"
        source, _ = self._delivery.source()
        return Verdict(WORSE, text, Loss(text, source, silent=silent))

    def _unreported(self, routers: list[str]) -> Verdict:
        return Verdict(UNVERIFIED, f"the outcome is unknown: no fresh report from {self._delivery.names(routers)}")

    def _is_within_backlog_watch(self) -> bool:
        return self._delivery.seconds() < _BACKLOG_WATCH * self._limits.verify

    def _affected_links(self) -> frozenset[LinkId]:
        """The links whose cost or traffic this change moves."""
        return self.reroute.links.union(link for link, _ in self._changes)

    def _estimates(self, after: Snapshot) -> list[CapacityReport]:
        """The capacity estimates of the links that gain traffic."""
        items = (after.links.get(link) for link in self.reroute.gaining)
        return [item.estimate for item in items if item and item.estimate]

    def _is_disturbed(self, after: Snapshot) -> bool:
        """Has any other change of topology moved traffic on the links that this one did?"""
        area = after.area
        if area.digest == self._undisturbed_digest:
            return False
        old = self._before.area
        links = self._affected_links()
        if not links <= area.costs.keys():
            return True
        if any(area.costs[link] not in (old.costs[link], cost) for link, cost in self._changes):
            return True
        expected = with_costs(old.edges, tuple((link, area.costs[link]) for link, _ in self._changes))
        other = reroute_between(expected, area.edges)
        self._undisturbed_digest = area.digest
        return other is None or not links.isdisjoint(other.links)

    def _compare(self, after: Snapshot, *, is_last: bool) -> Verdict | None:
        """Compare loads and delivery with those before. None if it is worth measuring for longer."""
        before = self._before
        links = [link for link in before.links if link in after.links]
        if self.proposal.is_local:
            affected = self._affected_links()
            links = [link for link in links if link in affected]
        if self.link not in links:
            return Verdict(UNVERIFIED, "the outcome is unknown: the link is no longer measured")
        peak_before = max(before.utilization(link) for link in links)
        busiest = max(links, key=after.utilization)
        peak_after = after.utilization(busiest)
        summary = self._summary(peak_before, peak_after)

        harms = self._harms(after, links, peak_before)
        for harm in harms:
            if is_last or harm.excess > _LIKELY * harm.error:
                return Verdict(WORSE, f"{summary}{harm.text}", harm.loss)
        if harms:
            return None  # they may be noise

        forecast = self.proposal.forecast
        if forecast is None or abs(peak_after - forecast) <= _FAR_FROM_FORECAST + _load_error(after, busiest):
            return Verdict(KEPT, summary)
        if not is_last and self._may_be_backlog(after, busiest, forecast):
            return None
        return Verdict(OFF_FORECAST, f"{summary}: far from the forecast, but it stays since no harm was measured")

    def _summary(self, peak_before: float, peak_after: float) -> str:
        which = "the busiest link on its paths" if self.proposal.is_local else "the busiest link"
        summary = f"{which} went from {percent(peak_before)} to {percent(peak_after)}"
        if self.proposal.forecast is not None:
            summary += f" (forecast {percent(self.proposal.forecast)})"
        # Traffic that ends on the routers themselves is not counted as delivered, so a small figure would mislead.
        delivered = self._delivery.delivered()
        if max(delivered.before, delivered.after) > BUSY * self._capacity:
            summary += f", and delivered traffic from {format_rate(delivered.before)} to {format_rate(delivered.after)}"
        return summary

    def _may_be_backlog(self, after: Snapshot, busiest: LinkId, forecast: float) -> bool:
        """Whether a load above the forecast may be only downloads that were held up and are catching up."""
        peak = after.utilization(busiest)
        # A faded link hides so much demand that a share of it is often still too much; the next change is urgent.
        if after.links[busiest].is_degraded and peak > 1:
            return False
        delivers_more = self._delivery.delivered().rise > _FAR_FROM_FORECAST * self._capacity
        return peak > forecast and delivers_more and self._is_within_backlog_watch()

    def _harms(self, after: Snapshot, links: list[LinkId], peak_before: float) -> list[_Harm]:
        """The tests for harm that are past their limits, those of delivery first. `links` are the ones compared."""
        harms = list(self._delivery_harms())
        # A release that ends a black hole may well fill the link again, so its loads are not held against it.
        delivered = self._delivery.delivered()
        ends_loss = delivered.rise > max(_LESS_DELIVERED * delivered.after, _LIKELY * delivered.error)
        if not (ends_loss and self.proposal.reason == RELEASE):
            gaining = [link for link in self.reroute.gaining if link in links]
            harms += self._unmoved_harms(after, gaining)
            harms += self._overload_harms(after, gaining, peak_before)
            harms += self._drop_harms(after, gaining, links)
        return [harm for harm in harms if harm.excess > 0]

    def _delivery_harms(self) -> Iterator[_Harm]:
        """Tests for traffic that does not take the new path, vanishes on the way, or is no longer delivered."""
        delivery = self._delivery
        busy = BUSY * self._capacity
        source, left = delivery.source()
        discarding = self._collapse.discarding()
        cause = f"; {discarding}" if discarding else ""

        if delivery.sees_arrival and left.before > busy:
            arrived = delivery.arrived()
            excess = min(_ARRIVING * left.fall - arrived.rise, left.fall - _LEAST_SHORTFALL * left.before)
            text = f"of {format_rate(left.fall)} that left {self._before.name(source)}, "
            text += f"only {format_rate(max(0.0, arrived.rise))} took the new path{cause}"
            yield _Harm(excess, math.hypot(left.error, arrived.error), f"; {text}", Loss(text, source, discarding))

        vanished, excess = self._collapse.too_much_vanishes(with_lossy_wires=True)
        allowed = vanished - excess
        error = allowed / _LIKELY / 2  # so that it is likely once it passes its allowance by half
        text = f"{format_rate(vanished)} less is being delivered, and no queue dropped it"
        yield _Harm(excess, error, f", but {text}", Loss(text, source, discarding))

        delivered = delivery.delivered()
        if delivered.before > busy:
            text = f"{format_rate(delivered.fall)} less is being delivered{cause}"
            # The change was made at a peak, and ragged traffic falls back from one by itself.
            excess = delivered.fall - _LESS_DELIVERED * delivered.before - _LIKELY * delivered.error
            yield _Harm(excess, delivered.error, f": {text}", Loss(text, source, discarding))

    def _unmoved_harms(self, after: Snapshot, gaining: list[LinkId]) -> Iterator[_Harm]:
        """The test for a change that was forecast to move much traffic, and moved next to none."""
        if not self._expected:
            return
        # A new path that is full may carry too little, but then another test says so.
        if any(after.utilization(link) > self._limits.hot for link in gaining):
            return
        if self._delivery.sees_arrival:
            arrived = self._delivery.arrived()
            moved, error = arrived.rise, arrived.error
        else:
            source, left = self._delivery.source()
            moved, error = self._delivery.offered_fall(source), left.error
        yield _Harm(_LEAST_MOVED * self._expected - moved, error, ": no traffic moved, and 'trimtab check' may say why")

    def _overload_harms(self, after: Snapshot, gaining: list[LinkId], peak_before: float) -> Iterator[_Harm]:
        """A test for each link of the new paths: is it hot, and above both the old peak and the forecast?"""
        before, limits, forecast = self._before, self._limits, self.proposal.forecast
        # Traffic that grew meanwhile raises the ceiling, except for a release that was forecast to leave no link hot.
        entered, extra = _traffic_growth(before, after)
        is_cool_release = self.proposal.reason == RELEASE and forecast is not None and forecast < limits.hot
        growth = 1.0
        if entered and not is_cool_release:
            growth = 1 + extra / entered
        ceiling = max(peak_before * growth, forecast or 0.0, limits.hot) * (1 + limits.tolerance)
        for link in gaining:
            text = f", overloading {after.name(link)}"
            if after.links[link].capacity < before.links[link].capacity:
                text += f", which carries only {format_rate(after.links[link].capacity)}"
            yield _Harm(after.utilization(link) - ceiling, _load_error(after, link), text)

    def _drop_harms(self, after: Snapshot, gaining: list[LinkId], links: list[LinkId]) -> Iterator[_Harm]:
        """If the new paths drop more, the test of whether all links together do, beyond the traffic's growth."""
        before = self._before
        dropping = [link for link in gaining if after.links[link].dropped > before.links[link].dropped]
        if not dropping:
            return
        more_lost = sum(after.links[link].dropped - before.links[link].dropped for link in links)
        _, extra = _traffic_growth(before, after)
        allowed = extra + self._limits.tolerance * max(after.links[link].capacity for link in dropping)
        error = math.hypot(*(_load_error(after, link) * after.links[link].capacity for link in dropping))
        error = math.hypot(error, self._delivery.delivered().error)
        yield _Harm(more_lost - allowed, error, f", but {format_rate(more_lost)} more is being dropped")


def _traffic_growth(before: Snapshot, after: Snapshot) -> tuple[float, float]:
    """The bit/s that entered the area before, and how many more do now, at the routers heard both times."""
    routers = before.reports.keys() & after.reports.keys()
    entered = sum(before.reports[router].edge.entering for router in routers)
    entering = sum(after.reports[router].edge.entering for router in routers)
    return entered, max(0.0, entering - entered)


def _expected_to_move(before: Snapshot, reroute: Reroute, forecast: float | None) -> float:
    """The bit/s that must leave some link for the forecast to come true, if that is far more than any noise."""
    if forecast is None:
        return 0.0
    hot = [before.links[link] for link in reroute.losing if link in before.links]
    hot = [item for item in hot if item.utilization - forecast > _SURE_GAIN]
    return max((item.recent - forecast * item.capacity for item in hot), default=0.0)


def _load_error(snapshot: Snapshot, link: LinkId) -> float:
    """The standard error of a link's recent utilisation."""
    item = snapshot.links[link]
    deviation = item.sent.deviation if item.sent else 0.0
    return standard_error(deviation, recent_polls(snapshot.reports[link.router])) / item.capacity
