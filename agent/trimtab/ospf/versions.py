"""An area's links in terms that OSPFv2 and OSPFv3 share."""

from collections import Counter
from typing import NamedTuple

from trimtab.ospf.graph import Area


class Adjacency(NamedTuple):
    """One way from a router to a neighbour, in terms that both versions of OSPF share."""

    router: str
    neighbour: str
    cost: int


def adjacencies_of(area: Area) -> Counter[Adjacency]:
    """An OSPFv2 area's adjacencies, to compare with OSPFv3's. Parallel links of one cost are counted."""
    found: Counter[Adjacency] = Counter()
    for edge in area.edges:
        if edge.address:
            neighbours = area.routers_at(edge.target)
            found.update(Adjacency(edge.source, other, edge.cost) for other in neighbours if other != edge.source)
    return found
