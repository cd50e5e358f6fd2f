"""Several areas as one network."""

from collections.abc import Container, Iterable, Mapping
from functools import cached_property

import networkx as nx

from trimtab.ospf.graph import Area, LinkId, digest_of, exit_name
from trimtab.ospf.lsa import BACKBONE, Lsdb, RouterLsa, to_int
from trimtab.ospf.ways import Destinations, Range, Ways

WHOLE = "all"  # in place of an area's id


def can_join(areas: Mapping[str, Area]) -> bool:
    """A virtual link's traffic is routed anew at each hop of its transit area, which `Domain` does not model."""
    return len(areas) > 1 and BACKBONE in areas and not areas[BACKBONE].virtual


class Domain(Area):
    """An `Area` with the routers and links of all its `parts`, for which `can_join` must hold.

    Shortest paths in its graph mean nothing: traffic to each router and exit takes that node's `ways`. An exit stands
    for the prefixes that are reached otherwise than any router, and `borders` for those of areas that are not here.
    """

    def __init__(self, parts: Mapping[str, Area], known_to_follow: Container[Range] = ()) -> None:
        self.id = WHOLE
        self.parts = dict(sorted(parts.items(), key=lambda item: to_int(item[0])))
        self.lsdb = parts[BACKBONE].lsdb
        self.area_of = {link: key for key, area in self.parts.items() for link in area.costs}
        self.costs = {link: self.parts[key].costs[link] for link, key in self.area_of.items()}
        self.lsas = _joined_lsas(self.parts)
        self.lans = {node: lsa for area in self.parts.values() for node, lsa in area.lans.items()}
        self.routers = sorted({router for area in parts.values() for router in area.routers}, key=to_int)
        self.virtual: set[LinkId] = set()
        self.outer_exits = {}
        self.answers = {}
        self.graph = nx.MultiDiGraph()
        self.graph.add_nodes_from(self.routers)
        for area in self.parts.values():
            for edge in area.wires:
                self.graph.add_edge(edge.source, edge.target, edge.address, cost=edge.cost)

        found = Destinations(self.parts, known_to_follow)
        self.ways = {router: found.of_router(router) for router in self.routers}
        self._nodes = {ways: router for router, ways in self.ways.items()}
        self.destinations = {(prefix, "stub"): self._node_for(ways) for prefix, ways in found.inside()}
        self.destinations.update(((prefix, "summary"), self._node_for(ways)) for prefix, ways in found.unseen())
        for prefix, ways, is_unseen in found.external():
            self.destinations[prefix, "summary" if is_unseen else "external"] = self._node_for(ways)
        self.ranges, self.following = found.ranges, frozenset(found.following)
        self.followed = {one for one in self.ranges if one in self.following or one in known_to_follow}
        self.exits = sorted(self.ways.keys() - self.router_set)
        self.edges = sorted(self._edges())
        self.digest = digest_of([area.digest for area in self.parts.values()])
        self.shape = digest_of([*(area.shape for area in self.parts.values()), *self.ways.items()])

    def _node_for(self, ways: Ways) -> str:
        if ways not in self._nodes:
            node = name = exit_name(ways.ends)
            while node in self.ways:
                node = f"{name} #{len(self.ways)}"
            self._nodes[ways], self.ways[node] = node, ways
            for router, cost in ways.ends:
                self.graph.add_edge(router, node, "", cost=cost)
        return self._nodes[ways]

    @cached_property
    def entries(self) -> dict[str, str]:
        """For each router and exit that has just one: the router at which its traffic comes in."""
        return {node: ways.ends[0][0] for node, ways in self.ways.items() if len(ways.ends) == 1}

    @cached_property
    def border_routers(self) -> frozenset[str]:
        return frozenset(router for router, lsa in self.lsas.items() if lsa.is_abr)

    @cached_property
    def borders(self) -> frozenset[str]:
        nodes = (node for (_, kind), node in self.destinations.items() if kind == "summary")
        return frozenset(node for node in nodes if len(self.ways[node].ends) > 1)


def joined_lsdb(own: Lsdb, others: Iterable[Lsdb]) -> Lsdb:
    """With the LSAs of the areas that only the `others` are in."""
    for other in others:
        known = {lsa.area for lsa in own.routers}
        own = own._replace(
            routers=own.routers + tuple(lsa for lsa in other.routers if lsa.area not in known),
            networks=own.networks + tuple(lsa for lsa in other.networks if lsa.area not in known),
            summaries=own.summaries + tuple(lsa for lsa in other.summaries if lsa.area not in known),
            externals=tuple(dict.fromkeys(own.externals + other.externals)),
            joined_with=(*own.joined_with, other.router),
        )
    return own


def _joined_lsas(parts: Mapping[str, Area]) -> dict[str, RouterLsa]:
    joined: dict[str, RouterLsa] = {}
    for area in parts.values():
        for router in area.routers:
            lsa = area.lsas[router]
            joined[router] = lsa._replace(links=joined[router].links + lsa.links) if router in joined else lsa
    return joined
