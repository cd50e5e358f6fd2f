"""Next hops that cannot loop: those strictly closer to the destination."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from trimtab.ospf import adjacency
from trimtab.ospf.graph import Area, LinkId, Network, per_area
from trimtab.ospf.lsa import LinkKind

_NO_PATH = 2**40  # a distance above that of any real path


class Hop(NamedTuple):
    """A next hop: an interface, and the id of the router that is reached through it."""

    address: str  # of our own interface
    neighbour: str


# By destination, a router or an exit: the share of its traffic that each next hop takes.
Splits = Mapping[str, Mapping[Hop, float]]


@per_area
def distances(area: Area, target: str) -> Mapping[str, int]:
    """The cost from each node to `target`. A node with no path is absent."""
    return adjacency.distances(adjacency.graph_of(area).backward, target)


def neighbours(area: Area, router: str) -> Iterator[tuple[Hop, int]]:
    """Each way out of a router to another, with its cost."""
    for _, node, address, data in area.graph.out_edges(router, keys=True, data=True):
        if not address:
            continue
        for other in area.routers_at(node):
            if other != router:
                yield Hop(address, other), data["cost"]


@per_area
def shortest_hops(area: Area, router: str, target: str) -> list[Hop]:
    """The next hops that OSPF itself uses toward `target`."""
    distance = distances(area, target)
    own = distance.get(router)
    return [hop for hop, cost in neighbours(area, router) if own == cost + distance.get(hop.neighbour, _NO_PATH)]


@per_area
def closer_hops(area: Area, router: str, target: str) -> list[Hop]:
    """The next hops to every neighbour that is strictly closer to `target`, on a shortest path or not."""
    distance = distances(area, target)
    own = distance.get(router, 0)
    return [hop for hop, _ in neighbours(area, router) if distance.get(hop.neighbour, _NO_PATH) < own]


@per_area
def links_onward(area: Area, router: str, target: str) -> frozenset[LinkId]:
    """Every link on OSPF's shortest paths from `router` to `target`."""
    found = set()
    waiting = [router]
    seen = {router}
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
        if "/" not in prefix:
            continue  # the router id of an ASBR
        is_only_stub = kind == "stub" and stubs[prefix] == 1
        is_only_offer = kind != "stub" and ways[prefix] == 1 and len(network.areas) == 1
        if is_only_stub or is_only_offer:
            found[node].append(prefix)
    return found
