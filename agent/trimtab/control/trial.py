"""Judges a change by the area's loads before and after it."""

from typing import NamedTuple

from trimtab.control.limits import Limits
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import lifetime
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.units import format_rate, percent

KEPT, WORSE, UNVERIFIED = "kept", "worse", "unverified"

_BLACK_HOLE = 0.2  # of the traffic
_SURE_GAIN = 0.2  # of a link; far more than any noise
_CHATTER = 0.1  # of the narrowest link


class Verdict(NamedTuple):
    outcome: str
    text: str


class Trial:
    def __init__(self, before: Snapshot, name: str, proposal: Proposal, limits: Limits) -> None:
        self.name = name
        self.link = LinkId(before.own.router, proposal.address)
        self.old_cost = before.area.costs[self.link]
        self.proposal = proposal
        self.verdict: Verdict | None = None
        self._before = before
        self._limits = limits
        self._routers = [router for router in before.reports if before.measured_for(router)]
        self._expected = {**before.area.costs, self.link: proposal.cost}
        slowest = max(report.interval for report in before.reports.values())
        self._deadline = before.now + limits.verify + 3 * lifetime(slowest)

    def judge(self, after: Snapshot) -> Verdict | None:
        """None while the outcome is still open."""
        if self.verdict is None:
            self.verdict = self._judge(after)
        return self.verdict

    def _judge(self, after: Snapshot) -> Verdict | None:
        advertised = after.area.digest != self._before.area.digest
        if advertised and after.area.costs != self._expected:
            return Verdict(UNVERIFIED, "the topology moved before the outcome could be measured")
        silent = [router for router in self._routers if after.measured_for(router) < self._limits.verify]
        if advertised and not silent:
            return self._compare(after)
        if after.now < self._deadline:
            return None
        if not advertised:
            return Verdict(UNVERIFIED, "ospfd never advertised the new cost")
        return Verdict(UNVERIFIED, f"the outcome is unknown: no fresh report from {', '.join(silent[:4])}")

    def _compare(self, after: Snapshot) -> Verdict:
        before, limits = self._before, self._limits
        old, new = before.links, after.links
        links = [link for link in old if link in new and link.router in self._routers]
        if not links:
            return Verdict(UNVERIFIED, "the outcome is unknown: no link was measured both before and after")
        peak_before = max(old[link].recent / old[link].capacity for link in links)
        peak_after = max(new[link].recent / new[link].capacity for link in links)
        summary = f"the busiest link went from {percent(peak_before)} to {percent(peak_after)}"
        if self.proposal.forecast is not None:
            summary += f" (forecast {percent(self.proposal.forecast)})"

        # Traffic that grew meanwhile is not the change's doing, and nor is load on a link made dearer.
        entered = sum(before.reports[router].edge_in for router in self._routers)
        entering = sum(after.reports[router].edge_in for router in self._routers)
        extra = max(0.0, entering - entered)
        growth = 1 + extra / entered if entered else 1.0
        # Traffic that is neither delivered nor counted as dropped has met a black hole, which no link's load shows.
        # That can be told only if every router reports, and the traffic is steady and more than their own chatter.
        much, is_busy = _BLACK_HOLE * entered, entered > _CHATTER * min(old[link].capacity for link in links)
        if len(self._routers) == len(before.area.routers) and is_busy and abs(entering - entered) < much:
            vanished = max(0.0, _vanishing(after)) - max(0.0, _vanishing(before))
            if vanished > much:
                return Verdict(WORSE, f"{summary}, but {format_rate(vanished)} less is being delivered")
            if -vanished > much and self.proposal.reason == RELEASE:
                return Verdict(KEPT, f"{summary}, and {format_rate(-vanished)} more is being delivered")
        suspects = [link for link in links if link != self.link or self.proposal.cost < self.old_cost]
        promised = peak_before - (self.proposal.forecast or peak_before)
        moved = max(abs(new[link].recent - old[link].recent) / old[link].capacity for link in links)
        if promised > _SURE_GAIN and moved < promised / 4:
            return Verdict(WORSE, f"{summary}: no traffic moved, and 'trimtab check' may say why")
        ceiling = max(peak_before * growth, self.proposal.forecast or 0.0, limits.hot) * (1 + limits.tolerance)
        for link in suspects:
            if new[link].recent > ceiling * new[link].capacity:
                return Verdict(WORSE, f"{summary}, overloading {after.name(link)}")
        more_lost = sum(new[link].dropped - old[link].dropped for link in links)
        losing = [new[link].capacity for link in suspects if new[link].dropped > old[link].dropped]
        if losing and more_lost > extra + limits.tolerance * max(losing):
            return Verdict(WORSE, f"{summary}, but {format_rate(more_lost)} more is being dropped")
        return Verdict(KEPT, summary)


def _vanishing(snapshot: Snapshot) -> float:
    reports = snapshot.reports.values()
    return sum(report.edge_in - report.edge_out - sum(item.dropped for item in report.links) for report in reports)
