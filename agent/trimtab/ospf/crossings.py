"""Which stateful firewalls the traffic between two routers crosses, and what a change of costs does to that."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from trimtab.ospf.adjacency import Graph, distances
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, CostChanges, Edge, per_area, with_costs
from trimtab.ospf.paths import Forwarding
from trimtab.ospf.reroute import reroute_by_costs


class Crossing(NamedTuple):
    """The firewalls on some of the shortest paths from one router to another, and those on every one."""

    some: frozenset[str]
    every: frozenset[str]


Crossings = dict[tuple[str, str], Crossing]  # by source and destination
HalfSeen = tuple[str, str, str]  # a firewall, and two routers of whose connections it may see only one direction


class FirewallEffect(NamedTuple):
    """What a change does at the firewalls. `broken` and `mended` are each one example, or None."""

    broken: HalfSeen | None
    mended: HalfSeen | None
    entered_or_left: frozenset[str]  # the firewalls that gain or lose the traffic of some pair of routers


@per_area
def effect_on_firewalls(area: Area, changes: CostChanges, firewalls: frozenset[str]) -> FirewallEffect:
    """In one area, old and new paths part and meet again among the routers that the change touches."""
    if isinstance(area, Domain):
        before, after = (_across_areas(Forwarding(area, costs), firewalls) for costs in ((), changes))
    else:
        ends = reroute_by_costs(area, changes).routers & area.lsas.keys()
        before, after = (_crossings(with_costs(area.edges, costs), ends, firewalls) for costs in ((), changes))
    was, now = _half_seen(before), _half_seen(after)
    moved = frozenset[str]().union(*(before[pair].some ^ after[pair].some for pair in before))
    return FirewallEffect(min(now - was, default=None), min(was - now, default=None), moved)


def _crossings(edges: Iterable[Edge], ends: Collection[str], firewalls: frozenset[str]) -> Crossings:
    """For each pair of `ends` that has a path. A firewall at either end counts as crossed."""
    graph = Graph(edges)
    found = {}
    for source in ends:
        distance = distances(graph.forward, source)
        own = firewalls & {source}
        reached = {source: Crossing(own, own)}
        # A LAN is left at no cost, so it must come before the routers that are as far away.
        order = sorted((far, all(cost for _, cost in graph.forward[node]), node) for node, far in distance.items())
        for far, _, node in order:
            ways = [
                reached[last] for last, cost in graph.backward[node] if last in reached and distance[last] + cost == far
            ]
            if ways and node != source:
                reached[node] = _joined(firewalls & {node}, ways)
        found.update({(source, target): reached[target] for target in ends if target in reached})
    return found


def _across_areas(forwarding: Forwarding, firewalls: frozenset[str]) -> Crossings:
    entries = forwarding.domain.entries
    found = {}
    for target in entries:
        paths = forwarding.to(target)
        ahead: dict[str, Crossing] = {}
        for node in reversed(paths.upstream_first()):
            ways = [ahead[onward] for onward, _ in paths.hops_of(node) if onward in ahead]
            ahead[node] = _joined(firewalls & {node}, ways or [Crossing(frozenset(), frozenset())])
        found.update({(source, target): ahead[router] for source, router in entries.items()})
    return found


def _joined(own: frozenset[str], ways: Collection[Crossing]) -> Crossing:
    some, every = zip(*ways, strict=True)
    return Crossing(own.union(*some), own | frozenset.intersection(*every))


def _half_seen(found: Crossings) -> set[HalfSeen]:
    return {
        (firewall, min(source, target), max(source, target))
        for (source, target), there in found.items()
        if (back := found.get((target, source)))
        for firewall in there.some - back.every
    }
