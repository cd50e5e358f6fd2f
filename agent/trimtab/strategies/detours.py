"""Where traffic goes when one link's cost rises."""

from collections.abc import Iterable
from typing import NamedTuple

from trimtab.ospf.graph import Area, Edge, LinkId, per_area
from trimtab.ospf.hops import neighbours
from trimtab.ospf.lsa import MAX_COST
from trimtab.ospf.spf import distances_from, edges_onward, next_hops_to
from trimtab.peers.report import Avoidance, LinkReport
from trimtab.strategies.base import Note, Snapshot
from trimtab.units import format_rate, format_seconds, percent

GATHERING = Note("gathering", "waiting for the reports of the routers on the detour")


class Detour(NamedTuple):
    """The links that gain traffic when one link's cost rises to `cost`."""

    cost: int
    own: frozenset[LinkId]  # links that gain traffic which the link's own router turns aside
    upstream: frozenset[LinkId]  # links that gain because routers before it choose anew
    shared: frozenset[LinkId]  # the router's other links that already tie, and would take all of what they share


def slacks(area: Area, link: LinkId, cost: int, source: str | None = None) -> dict[str, int]:
    """For each destination behind `link` that has another path: how much longer the best other path is."""
    with_link = distances_from(area, source or link.router, {link: cost})
    cheaper = distances_from(area, source or link.router, {link: cost - 1})
    without = distances_from(area, source or link.router, {link: None})
    return {
        node: without[node] - distance
        for node, distance in with_link.items()
        if node not in area.lans and cheaper[node] < distance and without.get(node, MAX_COST) < MAX_COST
    }


@per_area
def detour(area: Area, link: LinkId, old: int, new: int) -> Detour:
    """Where traffic goes when the link's cost rises from `old` to `new`."""
    own: set[Edge] = set()
    upstream: set[Edge] = set()
    shared: set[Edge] = set()
    with_link = distances_from(area, link.router, {link: old})
    cheaper = distances_from(area, link.router, {link: old - 1})
    # Destinations with no other path from here count too: a router further back may have one.
    for target in (n for n, d in with_link.items() if n not in area.lans and cheaper[n] < d):
        before = next_hops_to(area, target, {link: old})
        after = next_hops_to(area, target, {link: new})
        # Past the point where the paths rejoin, the traffic was there already.
        carried = edges_onward(before, (edge for edge in before[link.router] if edge.link == link))
        for node, edges in after.items():
            if edges != before[node]:
                gaining = edges_onward(after, (edge for edge in edges if edge.link != link)) - carried
                if node == link.router:
                    own |= gaining
                    shared.update(edge for edge in before[node] if edge.link != link)
                else:
                    # What a router still sends the old way is less than before, not more.
                    fresh = [e for e in edges if not any(o.link == link for o in edges_onward(after, [e]))]
                    upstream |= edges_onward(after, fresh) - carried

    def links(edges: set[Edge]) -> frozenset[LinkId]:
        return frozenset(edge.link for edge in edges if edge.address)

    return Detour(new, links(own), links(upstream - own), links(shared))


@per_area
def upstream_slacks(area: Area, link: LinkId, cost: int) -> set[int]:
    """As `slacks`, for the link's own router and for each neighbour that sends through it."""
    found = set(slacks(area, link, cost).values())
    for source in {hop.neighbour for hop, _ in neighbours(area, link.router)}:
        found.update(slacks(area, link, cost, source).values())
    return found


@per_area
def draining_on_detours(area: Area, link: LinkId) -> list[str]:
    """The draining routers on the shortest paths that lead round `link` to the nodes at its far end."""
    if not area.draining:
        return []
    crossed = set()
    for target in {router for edge in area.edges if edge.link == link for router in area.routers_at(edge.target)}:
        next_hops = next_hops_to(area, target, {link: None})
        crossed |= {edge.source for edge in edges_onward(next_hops, next_hops.get(link.router, ()))}
    return sorted(crossed & area.draining)


def closed_detour(snapshot: Snapshot, links: Iterable[LinkId], *, trusts_far_ends: bool = True) -> Note | None:
    """Why no traffic may be sent over these links, whatever their load."""
    for link in links:
        if link.router in snapshot.area.draining:
            return Note("draining", f"the detour leads through {snapshot.router_name(link.router)}, which is draining")
        if note := silent_path(snapshot, [link]):
            return note
        if avoidance := snapshot.avoided.get(link):
            return Note("avoided", avoided_because(snapshot, link, avoidance))
        if link not in snapshot.links and not (trusts_far_ends and link in snapshot.inferred):
            if snapshot.is_partial and link.router not in snapshot.reports and not trusts_far_ends:
                return GATHERING
            why = "its capacity is unknown" if link.router in snapshot.reports else "no report is coming"
            return Note("unknown", f"the load on {snapshot.name(link)}, on the detour, is unknown: {why}")
    return None


def silent_path(snapshot: Snapshot, links: Iterable[LinkId]) -> Note | None:
    """Why not even the operator's own costs may send traffic over these links just now."""
    for link in links:
        if link in snapshot.silent:
            return Note("silent", f"nothing is heard over {snapshot.name(link)}, though OSPF still has it up")
    return None


def avoided_because(snapshot: Snapshot, link: LinkId, avoidance: Avoidance) -> str:
    wait = format_seconds(avoidance.seconds)
    return f"the detour over {snapshot.name(link)} is avoided for {wait}, after an earlier change: {avoidance.text}"


def degraded_links(snapshot: Snapshot, among: Iterable[LinkId] | None = None) -> str:
    """The first few links that have faded, in words; empty if there are none. They need no more capacity."""
    return ", and ".join(
        [
            f"{snapshot.name(link)} has fallen to {format_rate(snapshot.links[link].capacity)}"
            for link in (snapshot.links if among is None else among)
            if snapshot.links[link].is_degraded
        ][:3]
    )


def obstacle(snapshot: Snapshot, item: LinkReport, way: Detour, part: float, limit: float) -> Note | None:
    """Why the detour may not be used, judged without a forecast. `limit` is a share of each link's capacity.

    Counters do not show where traffic is bound, so every link must have room for that `part` of the hot link's load.
    """
    if note := closed_detour(snapshot, sorted(way.own | way.upstream), trusts_far_ends=False):
        return note
    links = snapshot.links
    sharing = sum(links[other].recent for other in way.shared if other in links)
    moved = min(item.recent, part * (item.recent + sharing))
    for other in sorted(way.own | way.upstream):
        load, capacity = max(links[other].recent, links[other].smoothed), links[other].capacity
        gains = other in (way.own or way.upstream)
        after = (load + moved if gains else load) / capacity
        if after > limit:
            text = f"{snapshot.name(other)} is at {percent(load / capacity)} and could reach {percent(after)}"
            return Note("no-room", f"the detour has no room: {text}")
    return None
