"""Finds the changed costs that their strategy no longer mentions, and proposes to release them."""

from collections.abc import Collection

from trimtab.control.change.limits import Limits
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import reroute_by_cost
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.units import format_seconds

_LONGEST = 30  # times guard.forgotten_after; then a release is tried, and judged, even if it may not fit
_MARGIN = 0.9  # of guard.hot; the room that keeps a released link from being hot again at once


class ForgottenCosts:
    """Times each such cost, in monotonic seconds by link address."""

    def __init__(self) -> None:
        self._forgotten_since: dict[str, float] = {}
        self._needless_since: dict[str, float] = {}

    def releases(self, snapshot: Snapshot, items: Collection[LinkReport], limits: Limits) -> list[Proposal]:
        """`items` are our links that are off their baseline, and that the strategy neither holds nor proposes for."""
        now = snapshot.now
        needless = [item for item in items if _baseline_fits(snapshot, item, _MARGIN * limits.hot)]
        self._forgotten_since = {item.address: self._forgotten_since.get(item.address, now) for item in items}
        self._needless_since = {item.address: self._needless_since.get(item.address, now) for item in needless}
        proposals = []
        for item in items:
            forgotten_for = now - self._forgotten_since[item.address]
            needless_for = now - self._needless_since.get(item.address, now)
            text = f"the strategy has not asked for this cost for {format_seconds(forgotten_for)}"
            if needless_for >= limits.forgotten_after:
                proposals.append(Proposal(item.address, item.baseline, RELEASE, f"{text}, and the load has gone"))
            elif forgotten_for >= _LONGEST * limits.forgotten_after:
                proposals.append(Proposal(item.address, item.baseline, RELEASE, text))
        return proposals


def _baseline_fits(snapshot: Snapshot, item: LinkReport, limit: float) -> bool:
    """Whether the baseline's paths stay within that utilisation even if all the present paths' traffic returns."""
    link = LinkId(snapshot.own.router, item.address)
    if link not in snapshot.area.costs:
        return False
    reroute = reroute_by_cost(snapshot.area, link, item.baseline)
    known = {**snapshot.inferred, **snapshot.links}
    returning = sum(known[other].recent for other in reroute.first_losing if other in known)
    return all(known[k].recent + returning <= limit * known[k].capacity for k in reroute.gaining if k in known)
