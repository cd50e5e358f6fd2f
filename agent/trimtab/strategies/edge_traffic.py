"""What enters and leaves the area at one router, its own traffic included. Rates are bit/s."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.ospf.adjacency import distances, graph_of
from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.peers.report import NO_IPV6, Report

FULL = 0.97  # a link that sends this much of its capacity may be dropping

_SMALL_AREA = 60  # routers
_NOISE = 0.05  # of what the router's links carry; drops are counted in packets, and their size is a guess


class EdgeTraffic(NamedTuple):
    entering: float
    leaving: float
    originated: float  # the part of `entering` that starts on the router itself
    terminated: float


def edge_traffic(report: Report, area: Area, *, without_ipv6: bool = False, has_splits: bool = False) -> EdgeTraffic:
    """No interface counts a router's own traffic alone, but it is what keeps its counters from adding up.

    With `has_splits`, some traffic in the area is off the shortest paths.
    """
    ipv6 = [(item.ipv6 if without_ipv6 else None) or NO_IPV6 for item in report.links]
    sent = [max(0.0, item.recent - part.sent) for item, part in zip(report.links, ipv6, strict=True)]
    received = [max(0.0, item.received - part.received) for item, part in zip(report.links, ipv6, strict=True)]
    edge_ipv6 = (report.edge_ipv6 if without_ipv6 else None) or NO_IPV6
    edge_in, edge_out = max(0.0, report.edge_in - edge_ipv6.received), max(0.0, report.edge_out - edge_ipv6.sent)

    least = _NOISE * (sum(sent) + sum(received)) / 2
    surplus = sum(sent) + edge_out - sum(received) - edge_in
    # Behind a full link whose drops are not counted, what goes missing was more likely dropped.
    is_blind = any(not item.counts_drops and item.recent >= FULL * item.capacity for item in report.links)
    originated = surplus if surplus > least else 0.0
    terminated = -surplus if -surplus > least and not is_blind else 0.0

    # Own traffic in both directions cancels in that sum. But what came in by one link cannot leave by every other.
    links = tuple(LinkId(report.router, item.address) for item in report.links)

    def stranded(ways_on: Sequence[Sequence[int] | None]) -> float:
        pairs = zip(received, ways_on, strict=True)
        excess = sum(max(0.0, came - sum(sent[n] for n in ways)) for came, ways in pairs if ways is not None)
        return 0.0 if is_blind else excess - edge_out - terminated

    hidden = stranded(_other_links(area, links))
    # Shortest paths settle more; in a large area they are worked out only for routers with traffic of their own.
    if not has_splits and (len(area.lsas) <= _SMALL_AREA or max(hidden, originated, terminated) > least):
        hidden = stranded(_transit_links(area, links))
    if hidden > least:
        originated, terminated = originated + hidden, terminated + hidden
    return EdgeTraffic(edge_in + originated, edge_out + terminated, originated, terminated)


@per_area
def _other_links(area: Area, links: tuple[LinkId, ...]) -> list[list[int] | None]:
    """For each of a router's links, the others, by their places. None for a LAN, where traffic may turn round."""
    return [
        [n for n, out in enumerate(links) if out != way_in] if way_in in area.far_ends else None for way_in in links
    ]


@per_area
def _transit_links(area: Area, links: tuple[LinkId, ...]) -> list[list[int] | None]:
    """Of `_other_links`, those by which a shortest path can go on."""
    return [
        None if others is None else _ways_on(area, way_in, {n: links[n] for n in others})
        for way_in, others in zip(links, _other_links(area, links), strict=True)
    ]


def _ways_on(area: Area, way_in: LinkId, ways_out: Mapping[int, LinkId]) -> list[int]:
    before = area.far_ends[way_in]
    known = {n: out for n, out in ways_out.items() if out in area.far_ends and out in area.costs}
    if before not in area.costs or not known:
        return list(ways_out)
    through = {n: area.costs[before] + area.costs[out] for n, out in known.items()}
    shortest = distances(graph_of(area).forward, before.router, max(through.values()))
    return [n for n in ways_out if n not in known or shortest.get(area.far_ends[known[n]].router) == through[n]]
