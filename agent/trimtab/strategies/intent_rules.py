"""Which changes the operator's intent forbids: the only place where a link's class is held against a change."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from trimtab.ospf.graph import CostChanges, LinkId
from trimtab.ospf.hops import Hop, shortest_hops
from trimtab.ospf.reroute import Reroute, reroute_by_costs, reroute_by_shares, reroute_from
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.edge_traffic import FULL
from trimtab.strategies.intent import LONG_DETOUR, ORDINARY, PRICED_OUT, Intent
from trimtab.tags import STANDBY, USE

WOULD_TRESPASS = "it would send traffic over"

# Of a link's load. TCP loses less than this when it only probes for room.
_LOSING = 0.01
# Times its capacity. Web traffic that a link copes with, at 90 % on average, has bursts of 110 % that last seconds.
_SWAMPED = 1.2

_WAY_OUT = {
    PRICED_OUT: f"; trimtab:{STANDBY} or trimtab:{USE} in its description would allow that",
    STANDBY: f"; it is kept for when users lose traffic, unless its description says trimtab:{USE}",
}


class Trespass(NamedTuple):
    """A link that is not ordinary, and that some change gives traffic."""

    link: LinkId
    intent: Intent

    def text(self, snapshot: Snapshot) -> str:
        return f"{snapshot.name(self.link)}, which is {self.intent}"

    def note(self, snapshot: Snapshot) -> Note:
        kind = self.intent.kind
        return Note(kind, f"{WOULD_TRESPASS} {self.text(snapshot)}{_WAY_OUT.get(kind, '')}")


def intent_objection(snapshot: Snapshot, changes: CostChanges, allowed: Collection[str] | None = None) -> Note | None:
    """Why the operator would not want these costs.

    `allowed` are the kinds of link that may gain traffic. By default a standby may, if that relieves a link that is
    losing traffic.
    """
    area = snapshot.area
    reroute = reroute_by_costs(area, changes)
    if allowed is None:
        is_needed = any(_is_losing(snapshot, link) for link in reroute.losing)
        allowed = (ORDINARY, STANDBY) if is_needed else (ORDINARY,)
    # A cheaper link that gains nothing yet would do so after the next failure.
    lowered = [link for link, cost in changes if cost < min(area.costs[link], snapshot.baseline(link))]
    gaining = [link for link in reroute.gaining if snapshot.intents.of(link).kind not in allowed]
    if gaining and snapshot.changed:  # what the operator's own costs put on a link may return to it
        baselines = tuple((link, snapshot.baseline(link)) for link in sorted(snapshot.changed))
        beyond_baseline = set(reroute_from(area, baselines, changes).gaining)
        gaining = [link for link in gaining if link in beyond_baseline]
    found = trespass(snapshot, [*gaining, *lowered], allowed)
    is_return = all(cost == snapshot.baseline(link) for link, cost in changes)
    if not found and STANDBY not in allowed and not is_return:
        found = long_detour(snapshot, reroute)
    return found.note(snapshot) if found else None


def split_trespass(snapshot: Snapshot, target: str, shares: Mapping[Hop, float]) -> Trespass | None:
    """A link that this router's ratios toward `target` would give more than equal splitting does, and may not.

    Ratios never use a standby: they would be withdrawn as soon as they had ended the loss that allowed them.
    """
    area, me = snapshot.area, snapshot.own.router
    usual = shortest_hops(area, me, target)
    equal = dict.fromkeys(usual, 1 / len(usual)) if usual else {}
    total = sum(shares.values())
    reroute = reroute_by_shares(area, me, target, equal, {hop: share / total for hop, share in shares.items()})
    return trespass(snapshot, reroute.gaining) or long_detour(snapshot, reroute)


def trespass(snapshot: Snapshot, links: Iterable[LinkId], allowed: Collection[str] = (ORDINARY,)) -> Trespass | None:
    """The first of these links whose kind is not `allowed`."""
    found = (Trespass(link, snapshot.intents.of(link)) for link in links)
    return next((one for one in found if one.intent.kind not in allowed), None)


def long_detour(snapshot: Snapshot, reroute: Reroute, *, undone: bool = False) -> Trespass | None:
    """The slowest link of a detour that adds much delay to some traffic. With `undone`, of one that it takes away."""
    sign = -1 if undone else 1
    for swap in reroute.swaps:
        delays = {link: sign * share * snapshot.intents.delay(link) for link, share in swap}
        if (added := sum(delays.values())) > LONG_DETOUR:
            slowest = max(delays, key=delays.__getitem__)
            return Trespass(slowest, Intent(STANDBY, f"the detour over it adds {added * 1000:.0f} ms"))
    return None


def spared(snapshot: Snapshot, reroute: Reroute) -> Trespass | None:
    """A link that is not ordinary, or a long detour, off which this takes traffic."""
    return trespass(snapshot, sorted(reroute.losing)) or long_detour(snapshot, reroute, undone=True)


def _is_losing(snapshot: Snapshot, link: LinkId) -> bool:
    """Whether the link drops more than TCP can shrug off: a little for about a minute, or much for some seconds."""
    if link in snapshot.faulty or snapshot.is_dead(link):
        return True
    item = snapshot.links.get(link)
    if item is None:
        return link in snapshot.inferred and snapshot.inferred[link].utilization >= FULL
    if not item.counts_drops:
        return item.sustained >= FULL * item.capacity
    is_overloaded = item.smoothed > item.capacity or item.sustained > _SWAMPED * item.capacity
    return is_overloaded and item.dropped > _LOSING * item.recent
