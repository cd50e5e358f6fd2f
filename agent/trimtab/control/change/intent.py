"""Takes back the costs that keep traffic on a link against the operator's intent, whatever the strategy wants."""

import math
from collections.abc import Collection

from trimtab.measure.capacity.estimate import MEASURED
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute, reroute_by_costs
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import RELEASE, VETO, Proposal, Snapshot
from trimtab.strategies.intent import ORDINARY
from trimtab.strategies.intent_rules import spared, trespass
from trimtab.strategies.path_rules import changes_for
from trimtab.tags import STANDBY

_NEEDLESS_SECONDS = 15.0  # as long as a planner first waits before a release
_NEEDED_ABOVE = 0.95  # a utilisation; a standby is taken into use only above 1, and the gap prevents flapping


class Trespasses:
    """A link can be tagged or drained after it was given traffic, and a standby stops being needed."""

    def __init__(self) -> None:
        self._since: dict[tuple[str, bool], float] = {}  # monotonic seconds, by link address and `is_try`

    def releases(self, snapshot: Snapshot, items: Collection[LinkReport], try_every: float) -> list[Proposal]:
        """`items` are our links that are off their baseline.

        Only traffic shows whether a fade has ended, so a standby is given up on trial after `try_every` seconds.
        """
        proposals = []
        earlier, self._since = self._since, {}
        for item in items:
            link = LinkId(snapshot.own.router, item.address)
            if link not in snapshot.changed:
                continue
            back = reroute_by_costs(snapshot.area, changes_for(snapshot, link, item.baseline))
            favoured = sorted(back.losing)
            if snapshot.area.costs[link] < item.baseline:
                favoured.insert(0, link)
            if found := trespass(snapshot, favoured, (ORDINARY, STANDBY)):
                text = f"it sends traffic over {found.text(snapshot)}"
                proposals.append(Proposal(item.address, item.baseline, VETO, text))
                continue
            if not (found := trespass(snapshot, favoured) or spared(snapshot, back)):
                continue
            for is_try, wait in ((False, _NEEDLESS_SECONDS), (True, try_every)):
                if not _fits(snapshot, back, after_fades=is_try):
                    continue
                since = self._since[item.address, is_try] = earlier.get((item.address, is_try), snapshot.now)
                if snapshot.now - since >= wait:
                    text = f"users {'may ' if is_try else ''}no longer need {found.text(snapshot)}"
                    proposals.append(Proposal(item.address, item.baseline, RELEASE, text))
                    break
        return proposals


def _fits(snapshot: Snapshot, back: Reroute, *, after_fades: bool) -> bool:
    """Whether the baseline's paths would have room even if the most that can return to them did."""
    if not snapshot.faulty.keys().isdisjoint(back.gaining):
        return False
    known = {**snapshot.inferred, **snapshot.links}
    if not back.links <= known.keys():
        return False
    for link in back.gaining:
        # No more can return by a swap than the emptiest link that it leaves carries.
        emptiest: dict[LinkId, float] = {}
        for swap in (dict(swap) for swap in back.swaps):
            left = {other: -share for other, share in swap.items() if share < 0}
            if left and swap.get(link, 0) > 0:
                other = min(left, key=lambda other: known[other].recent / left[other])
                emptiest[other] = max(emptiest.get(other, 0), swap[link] / left[other])
        parts = [(known[other], factor) for other, factor in {**emptiest, link: 1.0}.items()]
        recent = sum(item.recent * factor for item, factor in parts)
        smoothed = sum(item.smoothed * factor for item, factor in parts)
        capacity = known[link].capacity
        if after_fades and link in snapshot.links:
            capacity = _after_fade(snapshot.links[link])
        if max(recent, smoothed) > _NEEDED_ABOVE * capacity:
            return False
    return True


def _after_fade(item: LinkReport) -> float:
    """What the link may carry by now. A fade is known to last only while the link is full, or its radio says so."""
    is_unseen = item.is_degraded and item.utilization < _NEEDED_ABOVE
    if is_unseen and item.estimate and item.estimate.source == MEASURED:
        return item.estimate.nominal or math.inf
    return item.capacity
