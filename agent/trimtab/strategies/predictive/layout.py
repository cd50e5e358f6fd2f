"""An area's graph as arrays: numbered nodes, links and arcs."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from trimtab.flow.arcs import Arcs, Floats, Ints, Ratios
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Hop, Splits


class Layout:
    """Nodes are the routers, then the exits. Links are the interfaces, then one for each way into an exit.

    The `folded` nodes are left out, and the links that lead to them count as the edge of the area.
    """

    def __init__(self, area: Area, folded: frozenset[str] = frozenset()) -> None:
        edges = [edge for edge in area.edges if edge.source not in folded and edge.target not in folded]
        self.routers = [router for router in area.routers if router not in folded]
        self.links = sorted({edge.link for edge in edges if edge.address})
        self.folded_links = [edge.link for edge in area.edges if edge.target in folded and edge.source not in folded]
        self.key, self.folded = layout_key(area), folded
        node = {name: n for n, name in enumerate([*self.routers, *area.exits])}
        number = {link: n for n, link in enumerate(self.links)}
        arcs, self.exit_costs, owners = [], [], [node[link.router] for link in self.links]
        for edge in edges:
            if edge.target in area.lans:
                others = (router for router in area.graph[edge.target] if router != edge.source)
                arcs += [(node[edge.source], node[router], number[edge.link]) for router in others]
            elif edge.address:
                arcs.append((node[edge.source], node[edge.target], number[edge.link]))
            elif edge.source not in area.lans:
                arcs.append((node[edge.source], node[edge.target], len(owners)))
                owners.append(node[edge.source])
                self.exit_costs.append(edge.cost + 1)
        self.arcs = Arcs(len(node), len(owners), arcs)
        self.owner = np.array(owners, dtype=np.intp)
        self.default_exits = [node[name] for name in sorted(area.default_exits)]
        self.folded_owner = np.array([node[link.router] for link in self.folded_links], dtype=np.intp)
        self._nodes, self._names = node, list(node)
        self._hops = {
            arc: Hop(self.links[link].address, self._names[target])
            for arc, (link, target) in enumerate(zip(self.arcs.link.tolist(), self.arcs.target.tolist(), strict=True))
            if link < len(self.links)
        }
        self._arcs = {(int(self.arcs.source[arc]), hop): arc for arc, hop in self._hops.items()}

    def ratios(self, by_router: Mapping[str, Splits]) -> Ratios:
        found: Ratios = {}
        for router, splits in by_router.items():
            for target, shares in splits.items():
                with suppress(KeyError):  # it knows of an exit that we do not, yet
                    node = self._nodes[router]
                    found[node, self._nodes[target]] = {self._arcs[node, hop]: part for hop, part in shares.items()}
        return found

    def splits(self, ratios: Ratios) -> dict[str, dict[str, dict[Hop, float]]]:
        found: dict[str, dict[str, dict[Hop, float]]] = {}
        for (node, column), shares in ratios.items():
            hops = {self._hops[arc]: part for arc, part in shares.items()}
            found.setdefault(self._names[node], {})[self._names[column]] = hops
        return found

    def by_arc(self, by_neighbour: Mapping[LinkId, Mapping[str, float]]) -> Floats | None:
        if not any(by_neighbour.values()):
            return None
        loads = np.full(len(self.arcs.link), np.nan)
        for link, rates in by_neighbour.items():
            for neighbour, rate in rates.items():
                with suppress(KeyError):  # its owner already sees a neighbour that we do not
                    loads[self._arcs[self._nodes[link.router], Hop(link.address, neighbour)]] = rate
        return loads

    def costs(self, area: Area) -> Ints:
        return np.array([max(1, area.costs[link]) for link in self.links] + self.exit_costs, dtype=np.int32)


def layout_key(area: Area) -> object:
    return area.shape, area.exits
