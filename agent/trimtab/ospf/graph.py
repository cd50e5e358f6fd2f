"""The LSDB as one networkx multigraph per area."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import networkx as nx

from trimtab.ospf.lsa import (
    MAX_COST,
    UNREACHABLE,
    LinkKind,
    Lsdb,
    RouterLink,
    RouterLsa,
    covers,
    is_placeholder,
    is_unnumbered,
    stub_prefix,
    to_int,
)
from trimtab.ospf.outer_exits import outer_exits

P = ParamSpec("P")
T = TypeVar("T")

EXIT = "exit by "  # how the name of each exit node begins


class LinkId(NamedTuple):
    """One interface of one router, as the whole area knows it: the unit that has a cost and a load."""

    router: str
    address: str  # the LSA's link data


class Edge(NamedTuple):
    source: str
    target: str
    address: str  # empty on the edges out of a LAN and into an exit, which belong to no interface
    cost: int

    @property
    def link(self) -> LinkId:
        return LinkId(self.source, self.address)


def lan_node(designated_address: str) -> str:
    return f"lan {designated_address}"


class Area:
    """The part of an area that the LSDB's owner can reach over links that both ends advertise.

    Nodes are router ids, one node per LAN, and one "exit" per set of prefixes that several routers offer
    on the same terms (a default route from two ASBRs, say). Edges are keyed by link data and carry `cost`.
    """

    def __init__(self, lsdb: Lsdb, area_id: str) -> None:
        self.id = area_id
        self.lsas = {lsa.router: lsa for lsa in lsdb.routers if lsa.area == area_id}
        self.lans = {lan_node(lsa.address): lsa for lsa in lsdb.networks if lsa.area == area_id}
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        self.graph.add_node(lsdb.router)
        self._add_links()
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
        self.digest = _digest(sorted(self._edges()))
        self.shape = _digest(sorted(edge._replace(cost=0) for edge in self._edges()))
        self.destinations: dict[tuple[str, object], str] = {}  # the node behind each prefix, by how it is offered
        self.answers: dict[object, Any] = {}  # see `per_area`
        self.exits = self._add_exits(lsdb)
        self.edges = sorted(self._edges())
        self.outer_exits = outer_exits(lsdb, area_id, self.graph)

    def _edges(self) -> Iterator[Edge]:
        for source, target, address, data in self.graph.edges(keys=True, data=True):
            yield Edge(source, target, address, data["cost"])

    def _add_links(self) -> None:
        claims = {(lsa.router, link.kind, link.target) for lsa in self.lsas.values() for link in lsa.links}
        for router, lsa in self.lsas.items():
            for link in lsa.links:
                if link.kind is LinkKind.TRANSIT:
                    lan = lan_node(link.target)
                    if lan in self.lans and router in self.lans[lan].attached:
                        self.graph.add_edge(router, lan, link.data, cost=link.cost)
                        self.graph.add_edge(lan, router, "", cost=0)
                elif link.kind is not LinkKind.STUB and (link.target, link.kind, router) in claims:
                    self.graph.add_edge(router, link.target, link.data, cost=link.cost)

    def _add_exits(self, lsdb: Lsdb) -> list[str]:
        offers: dict[tuple[str, object], dict[str, int]] = defaultdict(dict)
        for summary in lsdb.summaries:
            if summary.area == self.id and summary.cost < UNREACHABLE:
                offers[summary.target, "summary"][summary.router] = summary.cost
        for external in lsdb.externals:
            if external.area in (None, self.id) and not external.forward_to and external.cost < UNREACHABLE:
                rank, cost = (external.cost, 0) if external.is_type2 else (-1, external.cost)
                offers[external.prefix, rank][external.router] = cost
        for router in self.routers:
            links = self.lsas[router].links
            own = [link.data for link in links if link.kind is LinkKind.POINT_TO_POINT]
            for link in links:
                # Both ends of a link advertise its subnet, but no hosts live there.
                if link.kind is LinkKind.STUB and not any(covers(stub_prefix(link), a) for a in own):
                    offers[stub_prefix(link), "stub"][router] = link.cost
        groups = {}
        for key, offer in offers.items():
            members = {router: cost for router, cost in offer.items() if router in self.graph}
            if len(members) > 1:
                least = min(members.values())
                group = sorted((router, cost - least) for router, cost in members.items())
                self.destinations[key] = EXIT + " or ".join(f"{r}+{cost}" if cost else r for r, cost in group)
                groups[self.destinations[key]] = group
            elif members:
                self.destinations[key] = next(iter(members))
        for name, group in sorted(groups.items()):
            for router, cost in group:
                self.graph.add_edge(router, name, "", cost=cost)
        return sorted(groups)

    @cached_property
    def router_set(self) -> frozenset[str]:
        return frozenset(self.routers)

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
                others = [e for e in self.graph.in_edges(edge.target, keys=True) if e[0] != edge.source]
                ends[edge.link] += [LinkId(router, address) for router, _, address in others]
            elif edge.address:
                back = self.links_back(edge)
                is_paired = is_placeholder(edge.address) and back[0].data == edge.address
                told = len(back) == 1 or not is_unnumbered(back[0].data) or is_paired
                ends[edge.link].append(LinkId(edge.target, back[0].data) if told else None)
        single = {link: found[0] for link, found in ends.items() if len(found) == 1 and found[0]}
        return {link: far for link, far in single.items() if len(ends.get(far, ())) <= 1}

    @cached_property
    def neighbours_on(self) -> dict[LinkId, dict[str, LinkId]]:
        """For each interface that serves several neighbours: their own interfaces on that segment."""
        found: dict[LinkId, dict[str, LinkId]] = defaultdict(dict)
        for edge in self.edges:
            if edge.target in self.lans:
                others = (e for e in self.graph.in_edges(edge.target, keys=True) if e[0] != edge.source)
                found[edge.link].update((router, LinkId(router, address)) for router, _, address in others)
            elif edge.address:
                found[edge.link][edge.target] = LinkId(edge.target, self.links_back(edge)[0].data)
        return {link: neighbours for link, neighbours in found.items() if len(neighbours) > 1}

    @cached_property
    def default_exits(self) -> frozenset[str]:
        """The exit nodes by which several routers offer a default route."""
        offered = {node for (prefix, _), node in self.destinations.items() if prefix == "0.0.0.0/0"}
        return frozenset(offered.intersection(self.exits))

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
        return next(iter(numbered + hosts), None)


def per_area(question: Callable[Concatenate[Area, P], T]) -> Callable[Concatenate[Area, P], T]:
    """An area never changes, so each answer about it is kept for as long as it is."""

    @wraps(question)
    def remembered(area: Area, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (question, args, *kwargs.items())
        if key not in area.answers:
            area.answers[key] = question(area, *args, **kwargs)
        answer: T = area.answers[key]
        return answer

    return remembered


def host_addresses(lsa: RouterLsa) -> list[str]:
    return [k.target for k in lsa.links if k.kind is LinkKind.STUB and k.data == "255.255.255.255"]


def _digest(edges: Iterable[Edge]) -> str:
    """Agents of every release compare this, so the text that is hashed must never change."""
    rows = (
        f"Edge(source='{source}', target='{target}', address='{address}', cost={cost:d})"
        for source, target, address, cost in edges
    )
    return hashlib.sha256(f"[{', '.join(rows)}]".encode()).hexdigest()[:16]


class Network:
    """Every area that one router is in."""

    def __init__(self, lsdb: Lsdb) -> None:
        self.lsdb = lsdb
        own = sorted({lsa.area for lsa in lsdb.routers if lsa.router == lsdb.router}, key=to_int)
        self.areas = {area_id: Area(lsdb, area_id) for area_id in own}
