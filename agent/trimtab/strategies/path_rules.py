"""Which new paths a change may make. The owner's gate enforces this, and a planner asks it first."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import NamedTuple

from trimtab.ospf.borders import moved_border
from trimtab.ospf.crossings import HalfSeen, effect_on_firewalls
from trimtab.ospf.graph import Area, CostChanges, LinkId
from trimtab.ospf.reroute import Reroute, moves_outer_exit, reroute_by_costs
from trimtab.ospf.spf_delay import PROMPT
from trimtab.ospf.symmetry import refused_sources
from trimtab.peers.report import ALWAYS, HANDSHAKE, SINGLE_PATH
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.detours import closed_detour, silent_path
from trimtab.strategies.intent_rules import intent_objection
from trimtab.units import format_seconds


class Mirror(NamedTuple):
    """The cost that the other end of a link takes with a change."""

    link: LinkId
    cost: int


def paired_end(snapshot: Snapshot, link: LinkId) -> LinkId | None:
    """The other end of a link, if the area's paths must stay symmetric and an agent there can follow."""
    if not snapshot.symmetry or snapshot.is_dead(link):
        return None
    far = snapshot.area.far_ends.get(link)
    if far is None or far not in snapshot.links or link not in snapshot.links:
        return None
    near_report, far_report = snapshot.reports[link.router], snapshot.reports[far.router]
    can_follow = (
        near_report.restrictions.symmetry and far_report.restrictions.symmetry and near_report.mode == far_report.mode
    )
    if not can_follow or far.router == link.router:
        return None
    return far


def mirror_of(snapshot: Snapshot, link: LinkId, cost: int) -> Mirror | None:
    """The far end's change, which moves it as far from its baseline. None if the change is to be made alone."""
    far = paired_end(snapshot, link)
    if far is None:
        return None
    mirrored = snapshot.links[far].baseline + cost - snapshot.links[link].baseline
    if mirrored == snapshot.area.costs[far]:
        return None
    return Mirror(far, mirrored)


def changes_for(snapshot: Snapshot, link: LinkId, cost: int) -> CostChanges:
    """The change itself, and the far end's if that follows."""
    if mirror := mirror_of(snapshot, link, cost):
        return (link, cost), mirror
    return ((link, cost),)


def is_escape(snapshot: Snapshot, link: LinkId, cost: int) -> bool:
    """Whether it only takes traffic off a link that loses all of it, as OSPF would itself a little later."""
    return cost > snapshot.area.costs[link] and snapshot.is_dead(link)


def path_objection(snapshot: Snapshot, link: LinkId, cost: int, allowed: Collection[str] | None = None) -> Note | None:
    """Why the paths that this cost would make are not allowed. `allowed` is as for `intent_objection`."""
    mirror = mirror_of(snapshot, link, cost)
    if mirror and (note := _far_end_refuses(snapshot, mirror)):
        return note
    changes = changes_for(snapshot, link, cost)
    is_baseline = cost == snapshot.links[link].baseline
    still_changed = snapshot.changed - {changed for changed, _ in changes}
    reroute = reroute_by_costs(snapshot.area, changes)
    if note := silent_path(snapshot, reroute.gaining):
        return note
    if is_escape(snapshot, link, cost):
        return intent_objection(snapshot, changes, allowed)
    if is_baseline and not still_changed:
        return None  # this restores the operator's own routing, which needs no other test
    if not is_baseline and (note := closed_detour(snapshot, reroute.gaining)):
        return note
    note = intent_objection(snapshot, changes, allowed)
    return note or _broken_rule(snapshot, changes, reroute, may_tie=is_baseline) or _out_of_step(snapshot, reroute)


def plan_objection(
    snapshot: Snapshot, costs: Mapping[LinkId, int], allowed: Collection[str] | None = None
) -> Note | None:
    """Why the paths at the end of several changes would not be allowed."""
    changes = tuple(change for link, cost in costs.items() for change in changes_for(snapshot, link, cost))
    may_tie = all(cost == snapshot.links[link].baseline for link, cost in costs.items())
    reroute = reroute_by_costs(snapshot.area, changes)
    return intent_objection(snapshot, changes, allowed) or _broken_rule(snapshot, changes, reroute, may_tie=may_tie)


def _broken_rule(snapshot: Snapshot, changes: CostChanges, reroute: Reroute, *, may_tie: bool) -> Note | None:
    """The rule on exits or on symmetry that the changes break. `may_tie` allows new equal-cost paths."""
    return exit_objection(snapshot, changes) or _asymmetry(snapshot, changes, reroute, may_tie=may_tie)


def exit_objection(snapshot: Snapshot, changes: CostChanges) -> Note | None:
    """An objection if traffic would leave the network, or cross the area's border, at another router."""
    owners = (snapshot.reports.get(link.router, snapshot.own) for link, _ in changes)
    if all(report.abilities.moves_exits for report in (snapshot.own, *owners)):
        return None
    area = snapshot.area
    if reroute_by_costs(area, changes).exits_moved & area.default_exits or moves_outer_exit(area, changes):
        text = "it would move a router to another default exit, which breaks connections through NAT"
        return Note("exit", f"{text}; guard.move_exits allows that")
    if routers := moved_border(area, changes):
        names = " and ".join(map(snapshot.router_name, routers))
        text = f"it would move traffic between the border routers {names}, and the load beyond them is unknown"
        return Note("border", f"{text}; guard.move_exits allows that")
    return None


def _out_of_step(snapshot: Snapshot, reroute: Reroute) -> Note | None:
    """An objection if traffic would be lost while some routers have moved, and a slower one has not."""
    if not snapshot.seconds_to_move(reroute.routers):
        return None
    far_ends = snapshot.area.far_ends
    # Traffic loops if it is turned towards a router that still sends it back over the same link.
    pairs = [
        (link.router, far_ends[link].router) for link in reroute.gaining if far_ends.get(link) in reroute.first_losing
    ]
    if snapshot.symmetry and reroute.routers & (snapshot.firewalls | snapshot.strict_routers):
        movers = {link.router for link in reroute.first_gaining}  # meanwhile a connection's two directions part
        pairs += permutations(sorted(movers), 2)
    for early, late in pairs:
        lag = snapshot.spf_delay(late).longest - snapshot.spf_delay(early).shortest
        if lag > PROMPT:
            names = (
                f"{snapshot.router_name(late)} may run SPF {format_seconds(lag)} after {snapshot.router_name(early)}"
            )
            return Note("spf-delay", f"{names}, and traffic would be lost meanwhile")
    return None


def _far_end_refuses(snapshot: Snapshot, mirror: Mirror) -> Note | None:
    item = snapshot.links[mirror.link]
    if not item.barred and (mirror.cost == item.baseline or item.lowest <= mirror.cost <= item.highest):
        return None
    name = snapshot.name(mirror.link)
    return Note("other-end", f"both ends must change together, and {name} cannot take cost {mirror.cost} just now")


def _asymmetry(snapshot: Snapshot, changes: CostChanges, reroute: Reroute, *, may_tie: bool) -> Note | None:
    """An objection if a connection's two directions could take different paths where that is not allowed."""
    if not snapshot.symmetry:
        return None
    if snapshot.symmetry == SINGLE_PATH and reroute.adds_tie and not may_tie:
        return Note("tie", "it would make equal-cost paths, over which a connection's two directions can part")
    routers = reroute.routers & snapshot.area.lsas.keys()
    if snapshot.symmetry not in (ALWAYS, SINGLE_PATH):
        routers &= snapshot.strict_routers
    if routers and (refused := _newly_refused(snapshot.area, changes, frozenset(routers))):
        source, router = map(snapshot.router_name, min(refused))
        return Note("asymmetric", f"traffic from {source} would reach {router} by another link than its replies take")
    return _firewall_objection(snapshot, changes, reroute)


def _firewall_objection(snapshot: Snapshot, changes: CostChanges, reroute: Reroute) -> Note | None:
    """An objection if a stateful firewall would miss one direction of some connection, or the beginning of one."""
    firewalls = snapshot.firewalls & reroute.routers
    if not firewalls:
        return None
    effect = effect_on_firewalls(snapshot.area, changes, firewalls)
    if effect.broken:
        return Note("firewall", f"it would leave {_half_seen_in_words(snapshot, effect.broken)}")
    # Traffic may not leave such a firewall either, since the release would bring it back in mid-connection.
    if closed := effect.entered_or_left & snapshot.routers_with(HANDSHAKE):
        name = snapshot.router_name(min(closed))
        return Note("firewall", f"the firewall on {name} drops connections that began on another path")
    return None


def _half_seen_in_words(snapshot: Snapshot, found: HalfSeen) -> str:
    firewall, one, other = map(snapshot.router_name, found)
    return f"the firewall on {firewall} with only one direction of connections between {one} and {other}"


def harm_by_filter(snapshot: Snapshot, undoing: CostChanges) -> str | None:
    """What a filter drops under the present costs, if `undoing` would end that and do no such harm itself."""
    area, routers = snapshot.area, reroute_by_costs(snapshot.area, undoing).routers
    if firewalls := snapshot.firewalls & routers:
        effect = effect_on_firewalls(area, undoing, firewalls)
        if effect.mended and not effect.broken:
            return f"its cost leaves {_half_seen_in_words(snapshot, effect.mended)}"
    if strict := snapshot.strict_routers & routers:
        refused, still_refused = (refused_sources(area, costs, strict) for costs in ((), undoing))
        if still_refused < refused:
            source, router = map(snapshot.router_name, min(refused - still_refused))
            return f"at its cost, strict rp_filter on {router} drops traffic from {source}"
    return None


def _newly_refused(area: Area, changes: CostChanges, routers: frozenset[str]) -> set[tuple[str, str]]:
    """The pairs of a source and one of `routers` that fail a reverse-path check only after the changes."""
    return refused_sources(area, changes, routers) - refused_sources(area, (), routers)
