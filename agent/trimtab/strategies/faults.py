"""Links that traffic should keep off for their own faults, and the way off one that has gone silent."""

from trimtab.measure.faults import LOSSY
from trimtab.measure.presence import CHATTER
from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.ospf.spf import distances_from
from trimtab.strategies.base import FAULT, Proposal, Snapshot
from trimtab.units import percent

FAULTY = "faulty"  # beside the kinds of intent, for a link that only a fault keeps from use


def fault_in_words(snapshot: Snapshot, link: LinkId) -> str:
    """For one of `Snapshot.faulty`."""
    faults = snapshot.faulty[link]
    if faults.kind == LOSSY:
        return f"{snapshot.name(link)} loses {percent(faults.loss or 0.0)} of its packets though it has room"
    return f"{snapshot.name(link)} keeps failing"


def faulty_in_use(snapshot: Snapshot) -> frozenset[LinkId]:
    return frozenset(
        link for link in snapshot.faulty if link in snapshot.links and snapshot.links[link].recent > CHATTER
    )


def leaving_silent_links(snapshot: Snapshot) -> list[Proposal]:
    """Each end acts alone, since a planner's requests might have to cross the link."""
    proposals = []
    for item in snapshot.own.links:
        link = LinkId(snapshot.own.router, item.address)
        if snapshot.is_dead(link) and snapshot.area.costs[link] < (cost := _cost_to_leave(snapshot.area, link)):
            text = "nothing gets through it, and OSPF would go on using it until its dead interval ends"
            proposals.append(Proposal(item.address, cost, FAULT, text, has_turn=True))
    return proposals


@per_area
def _cost_to_leave(area: Area, link: LinkId) -> int:
    """The least at which no path uses it; 0 if it is the only way to its far end."""
    far = area.far_ends.get(link)
    return distances_from(area, link.router, {link: None}).get(far.router, -1) + 1 if far else 0
