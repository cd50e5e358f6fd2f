"""What an area leans on: its critical routers, and what each single failure would cost."""

from collections import defaultdict
from typing import NamedTuple

import networkx as nx

from trimtab.ospf.graph import Area, Edge, LinkId, per_area
from trimtab.ospf.hops import neighbours
from trimtab.ospf.spf_cache import SpfCache, weights_in

_EFFORT = 4_000_000  # failures times routers times targets; beyond it the targets are a sample


class Failure(NamedTuple):
    links: tuple[LinkId, ...]  # all that go down together
    router: str | None  # if it is a router that fails
    cut_off: int  # other routers that lose their way to the rest
    lengthened: float  # the share of paths that get longer
    stretch: float  # and by what factor, at worst


def degrees(area: Area) -> dict[str, int]:
    return {router: len({hop.neighbour for hop, _ in neighbours(area, router)}) for router in area.routers}


@per_area
def critical_routers(area: Area) -> list[str]:
    """Those with the most neighbours: the top three, or the top tenth if that is more."""
    degree = degrees(area)
    return sorted(area.routers, key=lambda router: -degree[router])[: max(3, len(area.routers) // 10)]


def wires(area: Area) -> dict[tuple[LinkId, ...], tuple[str, str]]:
    """Each thing that can break, by the interfaces that it takes down, with the nodes that it joins."""
    found = {}
    for edge in area.edges:
        if edge.address:
            far = None if edge.target in area.lans else area.far_ends.get(edge.link)
            found[tuple(sorted({edge.link, far or edge.link}))] = edge[:2]
    return found


def _pairs_over(area: Area, links: tuple[LinkId, ...]) -> dict[tuple[str, str], set[str]]:
    """Each two nodes that these interfaces join, both ways round, with the addresses that go down between them."""
    found: dict[tuple[str, str], set[str]] = defaultdict(set)
    for link in links:
        for _, node, address in area.graph.out_edges(link.router, keys=True):
            if address == link.address:
                back = "" if node in area.lans else area.links_back(Edge(link.router, node, address, 0))[0].data
                found[link.router, node].add(address)
                found[node, link.router].add(back)
    return found


def single_failures(area: Area) -> list[Failure]:
    """The worst first."""
    routers, joined, whole = area.routers, wires(area), weights_in(area)
    most = max(1, _EFFORT // ((len(joined) + len(routers)) * len(routers)))
    targets, cache = routers[:: -(-len(routers) // most)], SpfCache()
    cache.update(whole)
    before = {target: dict(cache.distances_to(target)) for target in targets}
    touching = defaultdict(list)
    for pair in whole:
        for node in pair:
            touching[node].append(pair)
    graph: nx.Graph[str] = nx.Graph(pair for pair in whole if pair[1] not in area.exits)
    bridges, joints = set(map(frozenset, nx.bridges(graph))), set(nx.articulation_points(graph))

    def measure(links: tuple[LinkId, ...], router: str | None) -> Failure:
        weights, broken = dict(whole), _pairs_over(area, links)
        for pair in touching[router] if router else broken:
            parallel = area.graph[pair[0]][pair[1]].items()
            others = [data["cost"] for key, data in parallel if key and not router and key not in broken[pair]]
            if others:
                weights[pair] = min(others)
            else:
                del weights[pair]
        cache.update(weights)
        ratios = [
            distance / max(1, before[target][node])
            for target in targets
            for node, distance in cache.distances_to(target).items() - before[target].items()
            if node not in area.lans
        ]
        cut_off = 0
        cut = {frozenset(pair) for pair in broken if pair not in weights}
        if router in joints or len(cut) > 1 or not cut.isdisjoint(bridges):
            rest = nx.restricted_view(
                graph, [router] if router else [], [pair for pair in broken if pair not in weights]
            )
            sizes = [len(part - area.lans.keys()) for part in nx.connected_components(rest)]
            cut_off = sum(sizes) - max(sizes)
        return Failure(
            links, router, cut_off, len(ratios) / len(targets) / max(1, len(routers) - 1), max(ratios, default=1.0)
        )

    found = [measure(links, None) for links in joined] + [measure((), router) for router in routers]
    return sorted(found, key=lambda failure: (-failure.cut_off, -failure.lengthened, -failure.stretch))
