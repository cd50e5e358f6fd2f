"""Next hops that cannot loop: those strictly closer to the destination."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from trimtab.ospf import adjacency
from trimtab.ospf.graph import Area, LinkId, Network, per_area
from trimtab.ospf.lsa import LinkKind


class Hop(NamedTuple):
    address: str  # of our own interface
    neighbour: str


# By destination, a router or an exit: the share of its traffic that each next hop takes.
Splits = Mapping[str, Mapping[Hop, float]]


@per_area
def distances(area: Area, target: str) -> Mapping[str, int]:
    return adjacency.distances(adjacency.graph_of(area).backward, target)


def neighbours(area: Area, router: str) -> Iterator[tuple[Hop, int]]:
    """Each way out of a router to another, with its cost."""
    for _, node, address, data in area.graph.out_edges(router, keys=True, data=True):
        for other in (area.graph[node] if node in area.lans else [node]) if address else ():
            if other != router:
                yield Hop(address, other), data["cost"]


@per_area
def shortest_hops(area: Area, router: str, target: str) -> list[Hop]:
    far = distances(area, target)
    return [hop for hop, cost in neighbours(area, router) if far.get(router) == cost + far.get(hop.neighbour, 2**40)]


@per_area
def closer_hops(area: Area, router: str, target: str) -> list[Hop]:
    far = distances(area, target)
    return [hop for hop, _ in neighbours(area, router) if far.get(hop.neighbour, 2**40) < far.get(router, 0)]


@per_area
def links_onward(area: Area, router: str, target: str) -> frozenset[LinkId]:
    """All that OSPF's own paths from there cross."""
    found, waiting, seen = set(), [router], {router}
    while waiting:
        node = waiting.pop()
        for hop in shortest_hops(area, node, target):
            found.add(LinkId(node, hop.address))
            if hop.neighbour not in seen:
                seen.add(hop.neighbour)
                waiting.append(hop.neighbour)
    return frozenset(found)


def gateway(area: Area, router: str, hop: Hop) -> str:
    """The neighbour's address on that link; its interface's index if the link is unnumbered."""
    edge = next(e for e in area.edges if e.link == (router, hop.address) and e.target in (hop.neighbour, *area.lans))
    if edge.target not in area.lans:
        return area.links_back(edge)[0].data
    lan = area.lans[edge.target].address
    return next(k.data for k in area.lsas[hop.neighbour].links if k.kind is LinkKind.TRANSIT and k.target == lan)


def prefixes_behind(network: Network, area: Area) -> dict[str, list[str]]:
    """For each destination, the prefixes that every router of the area forwards just as it does toward that node.

    A stub network beats any other offer. Of the rest, a prefix offered in more than one way is left out, as is
    everything on a border router, which may know better ways than its neighbours.
    """
    offers = [key for other in network.areas.values() for key in other.destinations]
    stubs = Counter(prefix for prefix, kind in offers if kind == "stub")
    ways = Counter(prefix for prefix, _ in offers)
    # An external from beyond the area is in no table here, but routers may prefer it.
    ways.update(lsa.prefix for lsa in network.lsdb.externals if lsa.forward_to or lsa.router not in area.graph)
    found = defaultdict(list)
    for (prefix, kind), node in area.destinations.items():
        if "/" in prefix and (stubs[prefix] == 1 if kind == "stub" else ways[prefix] == len(network.areas) == 1):
            found[node].append(prefix)
    return found
