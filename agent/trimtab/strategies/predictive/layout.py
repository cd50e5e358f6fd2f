"""An area's graph as arrays: numbered nodes, links and arcs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from trimtab.flow.arcs import FAR, TINY, Arcs, Bools, Floats, Ints, Ratios
from trimtab.flow.areas import AreaRouting
from trimtab.flow.routing import Routing
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Hop, Splits


class Layout:
    """The numbering of an area that every array of the planner follows. It stays valid when only costs change.

    Nodes are the `routers`, then the exits: destinations outside the routers, such as a default route. Links are the
    interfaces in `links`, then one virtual link from each router to each exit that it offers. So an array of shape
    (links,) has `arcs.links` items, which can be more than `len(links)`.

    The `folded` nodes are dead-end trees that are left out. Traffic on the `folded_links`, which lead to them, counts
    as entering and leaving the area.
    """

    def __init__(self, area: Area, folded: frozenset[str] = frozenset()) -> None:
        self.key = layout_key(area)
        self.folded = folded
        edges = [edge for edge in area.edges if edge.source not in folded and edge.target not in folded]
        self.routers = [router for router in area.routers if router not in folded]
        self.links = sorted({edge.link for edge in edges if edge.address})
        self.folded_links = [edge.link for edge in area.edges if edge.target in folded and edge.source not in folded]
        self.exit_costs: list[int] = []  # of the virtual links

        node = {name: n for n, name in enumerate([*self.routers, *area.exits])}
        link_number = {link: n for n, link in enumerate(self.links)}
        owners = [node[link.router] for link in self.links]
        arcs = []
        for edge in edges:
            if edge.target in area.lans:
                neighbours = (router for router in area.graph[edge.target] if router != edge.source)
                arcs += [(node[edge.source], node[router], link_number[edge.link]) for router in neighbours]
            elif edge.address:
                arcs.append((node[edge.source], node[edge.target], link_number[edge.link]))
            elif edge.source not in area.lans:
                arcs.append((node[edge.source], node[edge.target], len(owners)))
                owners.append(node[edge.source])
                # Every way into the exit gets the same extra 1, which changes no path and keeps the cost positive.
                self.exit_costs.append(edge.cost + 1)
        self.arcs = Arcs(len(node), len(owners), arcs)
        self.owner = np.array(owners, dtype=np.intp)  # (links,): the router that each link leaves
        self.folded_owner = np.array([node[link.router] for link in self.folded_links], dtype=np.intp)
        self.default_exits = [node[name] for name in sorted(area.default_exits)]
        on_multipoint = [link_number[link] for link in _multipoint_links(area) if link in link_number]
        self.multipoint_arcs = np.flatnonzero(np.isin(self.arcs.link, on_multipoint))

        self._area = area
        self._nodes = node
        self.across = self._across(self.arcs)
        self._names = list(node)
        self._hops: dict[int, Hop] = {}  # by arc
        for arc, (link, target) in enumerate(zip(self.arcs.link.tolist(), self.arcs.target.tolist(), strict=True)):
            if link < len(self.links):
                self._hops[arc] = Hop(self.links[link].address, self._names[target])
        self._arcs = {(int(self.arcs.source[arc]), hop): arc for arc, hop in self._hops.items()}

    def _across(self, arcs: Arcs) -> AreaRouting | None:
        return AreaRouting(self._area, arcs, self._nodes, self.links) if isinstance(self._area, Domain) else None

    def routes(self, costs: Ints, arcs: Arcs | None = None) -> tuple[Ints, Ints]:
        """The (nodes, nodes) costs of the routes, and the (arcs, nodes) reduced costs; by default over all arcs."""
        if across := self._across(arcs) if arcs else self.across:
            return across.routes(costs, across.inside(costs))
        arcs = arcs or self.arcs
        distance = arcs.distances(costs)
        return distance, arcs.detours(distance, costs)

    @cached_property
    def _far_links(self) -> Ints:
        """(arcs,): the interface that each arrives at, or -1."""
        area, number = self._area, {link: n for n, link in enumerate(self.links)}
        found = np.full(len(self.arcs.link), -1)
        for arc, hop in self._hops.items():
            link = self.links[self.arcs.link[arc]]
            if far := area.far_ends.get(link) or area.neighbours_on.get(link, {}).get(hop.neighbour):
                found[arc] = number.get(far, -1)
        return found

    def cut_by(self, down: Sequence[int]) -> Bools:
        """(arcs,): those that leave by one of these links, or arrive at one."""
        is_down = np.zeros(self.arcs.links + 1, dtype=bool)
        is_down[list(down)] = True
        cut: Bools = is_down[self.arcs.link] | is_down[self._far_links]
        return cut

    def routing_without(self, costs: Ints, dead: Bools) -> Routing:
        """The forwarding once these (arcs,) have failed."""
        arcs = self.arcs.without(dead)
        distance, detours = self.routes(costs, arcs)
        return Routing(arcs, (detours == 0) & (distance[arcs.source] < FAR))

    def arriving(self, routing: Routing) -> Bools:
        """(routers, routers): whether all of the traffic from one reaches the other."""
        is_lost = ~np.eye(routing.columns, dtype=bool).ravel()
        is_lost[routing.tail] = False
        shares = routing.surviving((~is_lost[routing.head]).astype(np.float64))
        arrives: Bools = (shares > 1 - TINY) & ~is_lost.reshape(shares.shape)
        return arrives[: len(self.routers), : len(self.routers)]

    def joined(self, routing: Routing) -> Bools:
        """(routers,): the most that can reach one router, and be reached by it."""
        arrives = self.arriving(routing)
        both_ways = arrives & arrives.T
        largest: Bools = both_ways[both_ways.sum(axis=1).argmax()]
        return largest

    def serves(self, area: Area, folded: frozenset[str]) -> bool:
        """Whether this numbering is still right for that version of the area."""
        return self.key == layout_key(area) and self.folded == folded

    def ratios(self, by_router: Mapping[str, Splits]) -> Ratios:
        """The routers' reported split ratios, with numbers for names."""
        found: Ratios = {}
        for router, splits in by_router.items():
            for target, shares in splits.items():
                with suppress(KeyError):  # the router knows of an exit that is not in our LSDB yet
                    node = self._nodes[router]
                    found[node, self._nodes[target]] = {self._arcs[node, hop]: part for hop, part in shares.items()}
        return found

    def splits(self, ratios: Ratios) -> dict[str, dict[str, dict[Hop, float]]]:
        """The inverse of `ratios`: each next hop's share, by router and destination."""
        found: dict[str, dict[str, dict[Hop, float]]] = {}
        for (node, column), shares in ratios.items():
            hops = {self._hops[arc]: part for arc, part in shares.items()}
            found.setdefault(self._names[node], {})[self._names[column]] = hops
        return found

    def by_arc(self, by_neighbour: Mapping[LinkId, Mapping[str, float]]) -> Floats | None:
        """(arcs,): the bit/s that interfaces offer to each neighbour, NaN where unknown. None if none is known."""
        if not any(by_neighbour.values()):
            return None
        loads = np.full(len(self.arcs.link), np.nan)
        for link, rates in by_neighbour.items():
            for neighbour, rate in rates.items():
                with suppress(KeyError):  # the owner has a neighbour that is not in our LSDB yet
                    loads[self._arcs[self._nodes[link.router], Hop(link.address, neighbour)]] = rate
        return loads

    def costs(self, area: Area) -> Ints:
        """(links,): the costs in force, each at least 1."""
        return np.array([max(1, area.costs[link]) for link in self.links] + self.exit_costs, dtype=np.int32)

    def sum_by_router(self, values: Floats) -> Floats:
        """(routers,): the sum of the (links,) `values` over each router's outgoing links."""
        return np.bincount(self.owner, values, len(self.routers)).astype(np.float64)


def _multipoint_links(area: Area) -> set[LinkId]:
    """The interfaces of the hubs and the spokes of point-to-multipoint segments."""
    hubs = {edge.link for edge in area.edges if edge.link in area.neighbours_on and edge.target not in area.lans}
    return hubs.union(*(area.neighbours_on[hub].values() for hub in hubs))


def layout_key(area: Area) -> object:
    """Equal for two versions of an area if one `Layout` serves both."""
    return area.shape, area.exits
