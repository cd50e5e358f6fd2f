"""Takes back the costs that keep traffic on a link against the operator's intent, whatever the strategy wants."""

from collections.abc import Collection

from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute, reroute_by_costs
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import RELEASE, VETO, Proposal, Snapshot
from trimtab.strategies.intent import ORDINARY
from trimtab.strategies.intent_rules import long_detour, trespass
from trimtab.strategies.path_rules import changes_for
from trimtab.tags import STANDBY

_NEEDLESS_SECONDS = 15.0  # as long as a planner first waits before a release
_NEEDED_ABOVE = 0.95  # a utilisation; a standby is taken into use only above 1, and the gap prevents flapping


class Trespasses:
    """A link can be tagged or drained after it was given traffic, and a standby stops being needed."""

    def __init__(self) -> None:
        self._needless_since: dict[str, float] = {}  # monotonic seconds, by link address

    def releases(self, snapshot: Snapshot, items: Collection[LinkReport]) -> list[Proposal]:
        """`items` are our links that are off their baseline."""
        proposals = []
        earlier, self._needless_since = self._needless_since, {}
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
            found = trespass(snapshot, favoured) or long_detour(snapshot, back, undone=True)
            if found and _fits(snapshot, back):
                since = self._needless_since[item.address] = earlier.get(item.address, snapshot.now)
                if snapshot.now - since >= _NEEDLESS_SECONDS:
                    text = f"users no longer need {found.text(snapshot)}"
                    proposals.append(Proposal(item.address, item.baseline, RELEASE, text))
        return proposals


def _fits(snapshot: Snapshot, back: Reroute) -> bool:
    """Whether the baseline's paths would have room even if the most that can return to them did."""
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
        if max(recent, smoothed) > _NEEDED_ABOVE * known[link].capacity:
            return False
    return True
