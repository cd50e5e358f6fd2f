"""Dead-end trees: parts of an area that one link joins to the rest. No cost in such a tree can move traffic."""

from collections import defaultdict
from collections.abc import Container, Iterable

from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, Edge, LinkId, per_area


def core_nodes(edges: Iterable[Edge], kept: Container[str] = ()) -> set[str]:
    """The nodes left when dead-end trees are pruned. The `kept` nodes, and the paths to them, are not pruned."""
    links: dict[str, dict[str, set[str]]] = defaultdict(dict)  # by node and neighbour: the interfaces between
    for edge in edges:
        links[edge.source].setdefault(edge.target, set()).add(edge.address)
        links[edge.target].setdefault(edge.source, set())
    waiting = list(links)
    while waiting:
        node = waiting.pop()
        if len(links.get(node, ())) == 1 and node not in kept:
            ((neighbour, addresses),) = links[node].items()
            if len(addresses) <= 1 and len(links[neighbour][node]) <= 1:
                del links[node], links[neighbour][node]
                waiting.append(neighbour)
    return set(links)


def modelled_nodes(area: Area, folded: frozenset[str] = frozenset()) -> int:
    """How many routers and exits a traffic model has if it leaves out the `folded` ones."""
    return len({*area.routers, *area.exits} - folded)


@per_area
def foldable_nodes(area: Area, changed: frozenset[LinkId] = frozenset()) -> frozenset[str]:
    """The nodes whose traffic a planner can count as that of the router to which their tree is joined.

    A router behind a shared interface stays, since its traffic is not counted apart. So do the ends of a `changed`
    link, whose cost has yet to be released.
    """
    if isinstance(area, Domain):
        return frozenset()  # two routers of one tree may be summarised differently
    kept = {router for neighbours in area.neighbours_on.values() for router in neighbours}
    if changed:
        for edge in area.edges:
            if edge.link in changed:
                kept.add(edge.source)
                kept.update(area.routers_at(edge.target))
    return frozenset(area.graph) - core_nodes(area.edges, kept)
