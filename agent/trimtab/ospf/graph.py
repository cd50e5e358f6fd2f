"""The LSDB as one networkx multigraph per area."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import networkx as nx

from trimtab.ospf.lsa import (
    DEFAULT_ROUTE,
    HOST_MASK,
    MAX_COST,
    UNREACHABLE,
    LinkKind,
    Lsdb,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    covers,
    is_link_subnet,
    is_placeholder,
    is_unnumbered,
    stub_prefix,
    to_int,
)
from trimtab.ospf.outer_exits import outer_exits
from trimtab.ospf.segments import as_links

P = ParamSpec("P")
T = TypeVar("T")

EXIT = "exit by "  # how the name of each exit node begins


class LinkId(NamedTuple):
    """One interface of one router, as the whole area knows it: the unit that has a cost and a load."""

    router: str
    address: str  # the LSA's link data


class Edge(NamedTuple):
    """One direction of a link, between two nodes of an area's graph."""

    source: str
    target: str
    address: str  # empty on the edges out of a LAN and into an exit, which belong to no interface
    cost: int

    @property
    def link(self) -> LinkId:
        """The interface that the edge leaves by."""
        return LinkId(self.source, self.address)


CostChanges = tuple[tuple[LinkId, int], ...]


def with_costs(edges: Iterable[Edge], changes: CostChanges) -> list[Edge]:
    costs = dict(changes)
    return [edge._replace(cost=costs[edge.link]) if edge.link in costs else edge for edge in edges]


def lan_node(designated_address: str) -> str:
    """The name of a LAN's node in the graph."""
    return f"lan {designated_address}"


class Area:
    """The part of an area that the LSDB's owner can reach over links that both ends advertise.

    Nodes are router ids, one node per LAN, and one "exit" per set of prefixes that several routers offer
    on the same terms (a default route from two ASBRs, say). Edges are keyed by link data and carry `cost`.
    A broadcast segment with two routers is no LAN: `lsas` shows it as a point-to-point link.
    """

    def __init__(self, lsdb: Lsdb, area_id: str) -> None:
        self.id = area_id
        self.lsdb = lsdb
        routers = {lsa.router: lsa for lsa in lsdb.routers if lsa.area == area_id}
        segments = {lan_node(lsa.address): lsa for lsa in lsdb.networks if lsa.area == area_id}
        self.lsas, pairs = as_links(routers, segments)
        self.lans = {node: lsa for node, lsa in segments.items() if node not in pairs}
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        self.graph.add_node(lsdb.router)
        for source, target, address, cost in _two_way_edges(self.lsas, self.lans):
            self.graph.add_edge(source, target, address, cost=cost)
        reached = nx.descendants(self.graph, lsdb.router) | {lsdb.router}
        self.graph.remove_nodes_from([node for node in self.graph if node not in reached])
        self.routers = sorted((node for node in self.graph if node in self.lsas), key=to_int)
        # Virtual links route, but the traffic on them is carried and counted in their transit area.
        self.virtual = {
            LinkId(router, link.data)
            for router in self.routers
            for link in self.lsas[router].links
            if link.kind is LinkKind.VIRTUAL
        }
        self.costs = {edge.link: edge.cost for edge in self._edges() if edge.address}
        flooded = {edge[:3]: edge for edge in _two_way_edges(routers, segments) if not reached.isdisjoint(edge[:2])}
        self.digest = _digest(sorted(flooded.values()))  # changes with any link or cost
        self.shape = _digest(sorted(edge._replace(cost=0) for edge in self._edges()))  # ignores the costs
        self.destinations: dict[tuple[str, object], str] = {}  # the node behind each prefix, by how it is offered
        self.answers: dict[object, Any] = {}  # see `per_area`
        self.exits = self._add_exits(lsdb)
        self.edges = sorted(self._edges())
        self.outer_exits = outer_exits(lsdb, area_id, self.graph)

    def _edges(self) -> Iterator[Edge]:
        for source, target, address, data in self.graph.edges(keys=True, data=True):
            yield Edge(source, target, address, data["cost"])

    def _add_exits(self, lsdb: Lsdb) -> list[str]:
        """Fill `destinations`, and add a node for each group of routers that offer a prefix. Returns those nodes."""
        groups = {}
        for key, offer in self._offers(lsdb).items():
            members = {router: cost for router, cost in offer.items() if router in self.graph}
            if len(members) > 1:
                least = min(members.values())
                group = sorted((router, cost - least) for router, cost in members.items())
                self.destinations[key] = exit_name(group)
                groups[self.destinations[key]] = group
            elif members:
                self.destinations[key] = next(iter(members))
        for name, group in sorted(groups.items()):
            for router, cost in group:
                self.graph.add_edge(router, name, "", cost=cost)
        return sorted(groups)

    def _offers(self, lsdb: Lsdb) -> dict[tuple[str, object], dict[str, int]]:
        """By prefix and kind of offer: the routers that advertise it, each with the cost beyond that router.

        The kind is "summary", "stub", an E2 external's metric, or -1 for an E1 external.
        """
        offers: dict[tuple[str, object], dict[str, int]] = defaultdict(dict)
        for summary in lsdb.summaries:
            if summary.area == self.id and summary.cost < UNREACHABLE:
                offers[summary.target, "summary"][summary.router] = summary.cost
        for external in lsdb.externals:
            if external.area not in (None, self.id) or external.forward_to or external.cost >= UNREACHABLE:
                continue
            if external.is_type2:
                offers[external.prefix, external.cost][external.router] = 0
            else:
                offers[external.prefix, -1][external.router] = external.cost
        for router in self.routers:
            for prefix, cost in host_stubs(self.lsas[router]).items():
                offers[prefix, "stub"][router] = cost
        return offers

    def routers_at(self, node: str) -> Iterable[str]:
        """The routers on a LAN's node. For any other node, that node alone."""
        return self.graph[node] if node in self.lans else [node]

    def _others_on_lan(self, edge: Edge) -> list[LinkId]:
        """The other routers' interfaces on the LAN that `edge` leads to."""
        entering = self.graph.in_edges(edge.target, keys=True)
        return [LinkId(router, address) for router, _, address in entering if router != edge.source]

    def _far_end(self, edge: Edge) -> LinkId | None:
        """The other end of an edge between two routers. None if it is one of several unnumbered links."""
        back = self.links_back(edge)
        address = back[0].data
        is_paired = is_placeholder(edge.address) and address == edge.address
        if len(back) == 1 or not is_unnumbered(address) or is_paired:
            return LinkId(edge.target, address)
        return None

    @cached_property
    def router_set(self) -> frozenset[str]:
        return frozenset(self.routers)

    @cached_property
    def wires(self) -> list[Edge]:
        """The edges but for those into exits."""
        return [edge for edge in self.edges if edge.address or edge.source in self.lans]

    @cached_property
    def draining(self) -> frozenset[str]:
        """Routers in `max-metric`: every link to another router is at the highest cost."""
        in_use = {link.router for link, cost in self.costs.items() if cost < MAX_COST}
        return frozenset({link.router for link in self.costs} - in_use)

    @cached_property
    def far_ends(self) -> dict[LinkId, LinkId]:
        """For each link between just two routers, the interface at its other end, where that can be told."""
        ends: dict[LinkId, list[LinkId | None]] = defaultdict(list)
        for edge in self.edges:
            if edge.target in self.lans:
                ends[edge.link] += self._others_on_lan(edge)
            elif edge.address:
                ends[edge.link].append(self._far_end(edge))
        single = {link: found[0] for link, found in ends.items() if len(found) == 1 and found[0]}
        return {link: far for link, far in single.items() if len(ends.get(far, ())) <= 1}

    @cached_property
    def neighbours_on(self) -> dict[LinkId, dict[str, LinkId]]:
        """For each interface that serves several neighbours: their own interfaces on that segment."""
        found: dict[LinkId, dict[str, LinkId]] = defaultdict(dict)
        for edge in self.edges:
            if edge.target in self.lans:
                found[edge.link].update((other.router, other) for other in self._others_on_lan(edge))
            elif edge.address:
                found[edge.link][edge.target] = LinkId(edge.target, self.links_back(edge)[0].data)
        return {link: neighbours for link, neighbours in found.items() if len(neighbours) > 1}

    @cached_property
    def default_exits(self) -> frozenset[str]:
        """The exit nodes by which several routers offer a default route."""
        offered = {node for (prefix, _), node in self.destinations.items() if prefix == DEFAULT_ROUTE}
        return frozenset(offered.intersection(self.exits))

    @cached_property
    def borders(self) -> frozenset[str]:
        """The exit nodes by which several border routers offer another area's prefixes. Its links have no hosts."""
        offers = ((prefix, node) for (prefix, kind), node in self.destinations.items() if kind == "summary")
        return frozenset(node for prefix, node in offers if not is_link_subnet(prefix)).intersection(self.exits)

    def links_back(self, edge: Edge) -> list[RouterLink]:
        """The neighbour's links to the edge's source, likeliest partner first.

        Stub links may be suppressed, so ends are paired by address: those of one subnet differ least.
        """
        back = [
            link
            for link in self.lsas[edge.target].links
            if link.target == edge.source and link.kind in (LinkKind.POINT_TO_POINT, LinkKind.VIRTUAL)
        ]
        return sorted(back, key=lambda link: to_int(link.data) ^ to_int(edge.address))

    def address_of(self, router: str) -> str | None:
        """An address of `router` that the LSDB shows to be its own and reachable."""
        lsa = self.lsas[router]
        hosts = host_addresses(lsa)
        if router in hosts:
            return router
        numbered = [k.data for k in lsa.links if k.kind is not LinkKind.STUB and not is_unnumbered(k.data)]
        is_own = any(k.kind is LinkKind.STUB and covers(stub_prefix(k), router) for k in lsa.links)
        return next(iter(numbered + hosts), router if is_own else None)


def _two_way_edges(routers: Mapping[str, RouterLsa], lans: Mapping[str, NetworkLsa]) -> Iterator[Edge]:
    """The edges of each link that both ends advertise, as RFC 2328 section 16.1 requires."""
    claims = {(lsa.router, link.kind, link.target) for lsa in routers.values() for link in lsa.links}
    for router, lsa in routers.items():
        for link in lsa.links:
            if link.kind is LinkKind.TRANSIT:
                lan = lan_node(link.target)
                if lan in lans and router in lans[lan].attached:
                    yield Edge(router, lan, link.data, link.cost)
                    yield Edge(lan, router, "", 0)
            elif link.kind is not LinkKind.STUB and (link.target, link.kind, router) in claims:
                yield Edge(router, link.target, link.data, link.cost)


def per_area(question: Callable[Concatenate[Area, P], T]) -> Callable[Concatenate[Area, P], T]:
    """Cache a function's results on the area that is its first argument. That is safe, as an area never changes."""

    @wraps(question)
    def remembered(area: Area, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (question, args, *kwargs.items())
        if key not in area.answers:
            area.answers[key] = question(area, *args, **kwargs)
        answer: T = area.answers[key]
        return answer

    return remembered


def host_stubs(lsa: RouterLsa) -> dict[str, int]:
    """The costs of a router's stub networks, by prefix. A link's own subnet has no hosts, and is left out."""
    own = [link.data for link in lsa.links if link.kind is LinkKind.POINT_TO_POINT]
    stubs = {stub_prefix(link): link.cost for link in lsa.links if link.kind is LinkKind.STUB}
    return {prefix: cost for prefix, cost in stubs.items() if not any(covers(prefix, address) for address in own)}


def host_addresses(lsa: RouterLsa) -> list[str]:
    """The addresses that a router advertises as /32 stubs, such as its loopback's."""
    return [link.target for link in lsa.links if link.kind is LinkKind.STUB and link.data == HOST_MASK]


def exit_name(group: Iterable[tuple[str, int]]) -> str:
    """As in "exit by 10.0.0.1 or 10.0.0.2+5", where 5 is that router's cost above the cheapest offer."""
    return EXIT + " or ".join(f"{router}+{extra}" if extra else router for router, extra in group)


def _digest(edges: Iterable[Edge]) -> str:
    """Recordings hold this, so the text that is hashed must never change."""
    rows = (
        f"Edge(source='{source}', target='{target}', address='{address}', cost={cost:d})"
        for source, target, address, cost in edges
    )
    return digest_of(rows)


def digest_of(rows: Iterable[object]) -> str:
    return hashlib.sha256(f"[{', '.join(map(str, rows))}]".encode()).hexdigest()[:16]


class Network:
    """An LSDB as graphs: `areas` has an `Area`, by id, for each area that the LSDB's owner is in."""

    def __init__(self, lsdb: Lsdb) -> None:
        self.lsdb = lsdb
        own = sorted({lsa.area for lsa in lsdb.routers if lsa.router == lsdb.router}, key=to_int)
        self.areas = {area_id: Area(lsdb, area_id) for area_id in own}

    @cached_property
    def every_area(self) -> dict[str, Area]:
        """With those of the routers that the LSDB was joined with."""
        areas = dict(self.areas)
        for lsa in self.lsdb.routers:
            if lsa.router in self.lsdb.joined_with and lsa.area not in areas:
                areas[lsa.area] = Area(self.lsdb._replace(router=lsa.router), lsa.area)
        return dict(sorted(areas.items(), key=lambda item: to_int(item[0])))
