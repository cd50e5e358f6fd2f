"""DM-SPF: raise a hot link's cost until the next-best path ties; go back when the link is nearly idle."""

from dataclasses import dataclass
from typing import ClassVar

from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.peers.report import LinkReport
from trimtab.settings import setting, share
from trimtab.strategies.base import CONGESTION, RELEASE, VETO, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import Detour, degraded_links, detour, obstacle, slacks
from trimtab.units import percent

_NO_ALTERNATIVE = Note("no-alternative", "there is no alternative path; this link needs more capacity")


@dataclass(frozen=True)
class Thresholds:
    raise_above: float = setting(0.9, share(0.01, 2))
    release_below: float = setting(0.1, share())

    def __post_init__(self) -> None:
        if self.release_below >= self.raise_above:
            raise ValueError("release_below must be less than raise_above")


class DmSpf(Strategy):
    Parameters: ClassVar[type] = Thresholds

    def __init__(self, parameters: Thresholds) -> None:
        self._high = parameters.raise_above
        self._low = parameters.release_below

    def decide(self, snapshot: Snapshot) -> Decision:
        holds = [item.address for item in snapshot.own.links]
        if not snapshot.own.measured_for:
            return Decision(holds=holds)
        proposals, notes = [], {}
        for item in sorted((i for i in snapshot.own.links if i.capacity), key=lambda i: -i.recent / i.capacity):
            outcome = self._consider(snapshot, LinkId(snapshot.own.router, item.address), item)
            if isinstance(outcome, Proposal):
                proposals.append(outcome)
            elif outcome:
                notes[item.address] = outcome
        return Decision(sorted(proposals, key=lambda p: p.reason != VETO), notes, holds=holds)

    def _consider(self, snapshot: Snapshot, link: LinkId, item: LinkReport) -> Proposal | Note | None:
        cost = snapshot.area.costs[link]
        smoothed, recent = item.smoothed / item.capacity, item.recent / item.capacity
        if cost > item.baseline:
            if veto := self._veto(snapshot, link, item):
                return veto
            if max(smoothed, recent) < self._low:
                text = f"smoothed load is {percent(smoothed)}, below {percent(self._low)}"
                return Proposal(item.address, item.baseline, RELEASE, text)
        # The slow average stays high for a while after relief; that is no reason to go further.
        if recent <= self._high:
            return None
        if smoothed <= self._high:
            return Note("waiting", f"smoothed load is {percent(smoothed)}, not yet above {percent(self._high)}")
        tie = self._tie(snapshot, link)
        if isinstance(tie, Note):
            return tie
        if objection := obstacle(snapshot, item, tie, 0.5, self._high):
            return objection
        path = ", ".join(snapshot.name(other) for other in sorted(tie.own or tie.upstream)[:6])
        text = f"smoothed load is {percent(smoothed)}; at cost {tie.cost} it ties with the path over {path}"
        return Proposal(item.address, tie.cost, CONGESTION, text)

    def _tie(self, snapshot: Snapshot, link: LinkId) -> Detour | Note:
        tie = _next_tie(snapshot.area, link)
        if tie is _NO_ALTERNATIVE and (degraded := degraded_links(snapshot, [link])):
            return Note("degraded", f"there is no alternative path, and {degraded}")
        return tie

    def _veto(self, snapshot: Snapshot, link: LinkId, item: LinkReport) -> Proposal | None:
        in_use = detour(snapshot.area, link, item.baseline, snapshot.area.costs[link])
        for other in sorted(in_use.own | in_use.upstream):
            seen = snapshot.links.get(other) if snapshot.measured_for(other.router) else None
            if seen and min(seen.recent, max(seen.sustained, seen.smoothed)) > self._high * seen.capacity:
                text = f"{snapshot.name(other)}, on the detour, is overloaded at {percent(seen.recent / seen.capacity)}"
                return Proposal(item.address, item.baseline, VETO, text)
        return None


@per_area
def _next_tie(area: Area, link: LinkId) -> Detour | Note:
    cost = area.costs[link]
    longer_by = set(slacks(area, link, cost).values())
    if not longer_by:
        return _NO_ALTERNATIVE
    if longer_by == {0}:
        return Note("already-split", "its traffic is already split equally with every alternative path")
    return detour(area, link, cost, cost + min(longer_by - {0}))
