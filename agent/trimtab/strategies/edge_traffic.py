"""What enters and leaves the area at one router, its own traffic included. Rates are bit/s."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.measure.meter import Ipv6Part
from trimtab.measure.presence import CHATTER
from trimtab.ospf.adjacency import distances, graph_of
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.peers.report import NO_IPV6, LinkReport, Report

# A link that sends this share of its capacity may be dropping. The rest allows for noise in the counters.
FULL = 0.97
# The utilisation at which about one web download in twenty is abandoned.
BEARABLE = 1.15

# Up to this many routers, shortest paths are checked for every router. In a larger area that would take too long.
_SMALL_AREA = 60
# An imbalance under this share of what the router's links carry is noise: drops are counted in packets, and their
# size is a guess.
_NOISE = 0.05


class EdgeTraffic(NamedTuple):
    """The bit/s that enter and leave the area at one router."""

    entering: float
    leaving: float
    originated: float  # the part of `entering` that starts on the router itself
    terminated: float  # the part of `leaving` that ends on it


def bearable(load: float, capacity: float) -> float:
    """The highest utilisation to which a change may take a link, for the sake of the users who are on it already."""
    return max(load / capacity, BEARABLE) if load > CHATTER else math.inf


def may_drop_unseen(item: LinkReport) -> bool:
    """Whether the link is full and has no drop counter."""
    return not item.counts_drops and item.recent >= FULL * item.capacity


def ipv6_to_leave_out(measured: Ipv6Part | None, without_ipv6: bool) -> Ipv6Part:
    """The rates to subtract from an interface's totals."""
    if without_ipv6 and measured:
        return measured
    return NO_IPV6


def edge_traffic(report: Report, area: Area, *, without_ipv6: bool = False, has_splits: bool = False) -> EdgeTraffic:
    """The traffic of the router's edge interfaces, plus its own, which is inferred from flow conservation.

    `has_splits` means that split ratios are in force, so that some traffic in the area is off the shortest paths.
    """
    ipv6 = [ipv6_to_leave_out(item.ipv6, without_ipv6) for item in report.links]
    sent = [max(0.0, item.recent - part.sent) for item, part in zip(report.links, ipv6, strict=True)]
    received = [max(0.0, item.received - part.received) for item, part in zip(report.links, ipv6, strict=True)]
    edge_ipv6 = ipv6_to_leave_out(report.edge.ipv6, without_ipv6)
    edge_in = max(0.0, report.edge.entering - edge_ipv6.received)
    edge_out = max(0.0, report.edge.leaving - edge_ipv6.sent)

    noise = _NOISE * (sum(sent) + sum(received)) / 2
    surplus = sum(sent) + edge_out - sum(received) - edge_in
    originated = terminated = 0.0
    if surplus > noise:
        originated = surplus
    if any(map(may_drop_unseen, report.links)):
        # What goes missing at this router was more likely dropped than addressed to it.
        return EdgeTraffic(edge_in + originated, edge_out, originated, terminated)
    if -surplus > noise:
        terminated = -surplus

    # Equal amounts of own traffic in both directions cancel in the surplus. They still show where more arrives by a
    # link than leaves by the links on which it could go on.
    links = tuple(LinkId(report.router, item.address) for item in report.links)
    two_way = _not_forwarded(received, sent, _other_links(area, links)) - edge_out - terminated
    # Shortest paths narrow down those links. In a large area they are used only for routers with traffic of their own.
    is_shortest = not has_splits and not isinstance(area, Domain)
    if is_shortest and (len(area.lsas) <= _SMALL_AREA or max(two_way, originated, terminated) > noise):
        two_way = _not_forwarded(received, sent, _transit_links(area, links)) - edge_out - terminated
    if two_way > noise:
        originated += two_way
        terminated += two_way
    return EdgeTraffic(edge_in + originated, edge_out + terminated, originated, terminated)


def _not_forwarded(received: Sequence[float], sent: Sequence[float], onward: Sequence[Sequence[int] | None]) -> float:
    """The total by which what each link receives exceeds what its `onward` links send."""
    return sum(
        max(0.0, rate - sum(sent[n] for n in ways_out))
        for rate, ways_out in zip(received, onward, strict=True)
        if ways_out is not None
    )


@per_area
def _other_links(area: Area, links: tuple[LinkId, ...]) -> list[list[int] | None]:
    """For each of a router's links, the indices of the others. None for a LAN, where traffic may leave as it came."""
    found: list[list[int] | None] = []
    for way_in in links:
        if way_in in area.far_ends:
            found.append([n for n, way_out in enumerate(links) if way_out != way_in])
        else:
            found.append(None)
    return found


@per_area
def _transit_links(area: Area, links: tuple[LinkId, ...]) -> list[list[int] | None]:
    """Of `_other_links`, those by which a shortest path can go on."""
    found: list[list[int] | None] = []
    for way_in, others in zip(links, _other_links(area, links), strict=True):
        if others is None:
            found.append(None)
        else:
            found.append(_shortest_ways_out(area, way_in, {n: links[n] for n in others}))
    return found


def _shortest_ways_out(area: Area, way_in: LinkId, ways_out: Mapping[int, LinkId]) -> list[int]:
    """The keys of the `ways_out` that continue a shortest path from the neighbour on `way_in`, or that might."""
    incoming = area.far_ends[way_in]
    known = {n: out for n, out in ways_out.items() if out in area.far_ends and out in area.costs}
    if incoming not in area.costs or not known:
        return list(ways_out)
    through = {n: area.costs[incoming] + area.costs[out] for n, out in known.items()}
    shortest = distances(graph_of(area).forward, incoming.router, max(through.values()))
    return [n for n in ways_out if n not in known or shortest.get(area.far_ends[known[n]].router) == through[n]]
