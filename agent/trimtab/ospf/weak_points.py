"""An area's critical routers, and what each single failure would do to its paths."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, Edge, LinkId, per_area
from trimtab.ospf.hops import neighbours
from trimtab.ospf.lengthening import Damage, lengthening
from trimtab.ospf.naming import Naming
from trimtab.ospf.spf_cache import Weights, weights_in


class Failure(NamedTuple):
    """What the loss of one link or router does within its area."""

    links: tuple[LinkId, ...]  # all that go down together
    router: str | None  # if it is a router that fails
    cut_off: int  # other routers that lose their way to the rest
    lengthened: float  # the share of paths that get longer
    stretch: float  # and by what factor, at worst
    stranded: tuple[str, ...] = ()  # the routers that are cut off
    targets: int = 0  # routers to which paths were looked at; fewer than all in a large area


def degrees(area: Area) -> dict[str, int]:
    """The number of neighbours of each router."""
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
    """The effect of losing each link and each router, the worst first."""
    routers = area.routers
    weights = weights_in(area)
    causes: list[tuple[tuple[LinkId, ...], str | None]] = [(links, None) for links in wires(area)]
    causes += [((), router) for router in routers]
    node_damage = _node_damage(weights)
    damages = [node_damage[router] if router else _damage(area, links) for links, router in causes]
    longer = lengthening(weights, routers, damages)
    graph: nx.Graph[str] = nx.Graph(pair for pair in weights if pair[1] not in area.exits)
    bridges = set(map(frozenset, nx.bridges(graph)))
    articulation_points = set(nx.articulation_points(graph))
    found = []
    for (links, router), damage, paths, stretch in zip(causes, damages, longer.paths, longer.stretch, strict=True):
        cut = [pair for pair, cost in damage.items() if cost is None and graph.has_edge(*pair)]
        if router:
            may_split = router in articulation_points
        else:
            wires_cut = set(map(frozenset, cut))
            may_split = len(wires_cut) > 1 or not wires_cut.isdisjoint(bridges)
        stranded = _cut_off(area, graph, cut, router) if may_split else ()
        share = paths / longer.targets / max(1, len(routers) - 1)
        found.append(Failure(links, router, len(stranded), share, stretch, stranded, longer.targets))
    return worst_first(found)


def worst_first(failures: Iterable[Failure]) -> list[Failure]:
    return sorted(failures, key=lambda failure: (-failure.cut_off, -failure.lengthened, -failure.stretch))


def _node_damage(weights: Weights) -> dict[str, dict[tuple[str, str], int | None]]:
    """By node: what its failure does, which is to cut every pair that it is in."""
    found: dict[str, dict[tuple[str, str], int | None]] = defaultdict(dict)
    for pair in weights:
        for node in pair:
            found[node][pair] = None
    return found


def _damage(area: Area, links: tuple[LinkId, ...]) -> Damage:
    """What the loss of these interfaces does: the cheapest parallel link that is left, for each pair."""
    left = {}
    for (near, far), addresses in _pairs_over(area, links).items():
        parallel = area.graph[near][far].items()
        left[near, far] = min((data["cost"] for key, data in parallel if key and key not in addresses), default=None)
    return left


def _cut_off(area: Area, graph: "nx.Graph[str]", cut: list[tuple[str, str]], router: str | None) -> tuple[str, ...]:
    """The routers outside the largest part that remains."""
    graph.remove_edges_from(cut)  # a view of the graph would be several times slower
    parts = [part - area.lans.keys() - {router} for part in nx.connected_components(graph)]
    graph.add_edges_from(cut)
    return tuple(sorted(name for part in sorted(parts, key=len)[:-1] for name in part))


def failure_name(failure: Failure, naming: Naming) -> str:
    return f"router {naming.router(failure.router)}" if failure.router else naming.wire(failure.links)


def caveats(area: Area, failures: Sequence[Failure]) -> Iterator[str]:
    """What these figures leave out."""
    if failures and failures[0].targets < len(area.routers):
        yield (
            f"longer paths are estimated from the paths to {failures[0].targets} of the {len(area.routers)} routers, "
            "so the worst factor may be higher; the routers cut off are exact"
        )
    if not isinstance(area, Domain) and sum(area.lsas[router].is_abr for router in area.routers) > 1:
        yield "only this area's paths count; a router that is cut off may still be reached through another area"
