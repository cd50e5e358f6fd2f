"""The routing table that ospfd derives from an LSDB: RFC 2328 section 16, with FRR's default ABR type."""

from collections import defaultdict
from enum import IntEnum
from typing import NamedTuple

from trimtab.ospf.graph import Area, Edge, Network, host_addresses
from trimtab.ospf.lsa import (
    BACKBONE,
    UNREACHABLE,
    ExternalLsa,
    LinkKind,
    SummaryLsa,
    covers,
    is_placeholder,
    is_unnumbered,
    prefix_length,
    stub_prefix,
    to_int,
    to_prefix,
)
from trimtab.ospf.spf import distances_from

_ATTACHED = ""  # the hop of a network that the router is on
_ROUTER = "router "  # how a hop begins that is known only by the neighbour's id


class PathType(IntEnum):
    """The types of route, in order of preference (RFC 2328, section 11)."""

    INTRA_AREA = 0
    INTER_AREA = 1
    EXTERNAL_1 = 2
    EXTERNAL_2 = 3


class Route(NamedTuple):
    """One entry of a routing table.

    For an E2 route, `cost` is the cost to the ASBR or forwarding address, and `type2_cost` is the external metric.
    Read the hops through `next_hops` and `next_routers`; an attached network has neither.
    """

    type: PathType
    cost: int
    hops: frozenset[str]
    area: str
    type2_cost: int = 0
    # Section 16.4.1: an external reached inside an area other than the backbone beats a cheaper one.
    less_preferred: bool = False

    @property
    def rank(self) -> tuple[int, int, bool, int]:
        """Of two routes to one destination, that with the lower rank is preferred."""
        return self.type, self.type2_cost, self.less_preferred, self.cost

    @property
    def next_hops(self) -> list[str]:
        """The next hops' addresses, in order."""
        return sorted((hop for hop in self.hops - {_ATTACHED} if not hop.startswith(_ROUTER)), key=to_int)

    @property
    def next_routers(self) -> list[str]:
        """The ids of the next routers whose addresses the LSDB does not give."""
        return sorted((hop.removeprefix(_ROUTER) for hop in self.hops if hop.startswith(_ROUTER)), key=to_int)


def routing_table(network: Network) -> dict[str, Route]:
    """Routes by prefix, in address order."""
    table = _Table(network)
    order = sorted(table.prefixes, key=lambda p: (to_int(p.partition("/")[0]), prefix_length(p)))
    return {prefix: table.prefixes[prefix] for prefix in order}


def routes_to_summarise(network: Network) -> dict[str, Route]:
    """The routes inside OSPF: to networks by prefix, and to ASBRs by router id."""
    table = _Table(network)
    found = {prefix: route for prefix, route in table.prefixes.items() if route.type <= PathType.INTER_AREA}
    asbrs = {lsa.router for lsa in network.lsdb.routers if lsa.is_asbr}
    asbrs.update(lsa.target for lsa in network.lsdb.summaries if lsa.to_asbr)
    for router in asbrs:
        if routes := table.routers.get(router):
            found[router] = min(routes.values(), key=lambda route: route.rank)
    return found


def assumed_next_hops(network: Network) -> set[str]:
    """The next hops that `routing_table` gives for unnumbered links, whose true addresses are not in the LSDB."""
    assumed = set()
    for area in network.areas.values():
        for edge in area.edges:
            if edge.source == network.lsdb.router and edge.target in area.lsas and edge.link not in area.virtual:
                address = area.links_back(edge)[0].data
                if is_unnumbered(address) and not is_placeholder(address):
                    assumed.add(_borrowed_address(area, edge.target))
    return assumed


def _borrowed_address(area: Area, router: str) -> str:
    """A guess at the address of a router's unnumbered interfaces: its only /32, or else its id."""
    hosts = host_addresses(area.lsas[router])
    return hosts[0] if len(hosts) == 1 else router


def _hop(router: str, address: str) -> str:
    """A hop as `Route.hops` holds it: the address, or the router's id where the address is a placeholder."""
    return _ROUTER + router if is_placeholder(address) else address


def _offer(routes: dict[str, Route], key: str, route: Route) -> None:
    """Keep the better of this route and the one that is held. Equal routes pool their hops."""
    held = routes.get(key)
    if held is None or route.rank < held.rank:
        routes[key] = route
    elif route.rank == held.rank:
        routes[key] = held._replace(hops=held.hops | route.hops)


class _Table:
    """Computes the routes of the LSDB's owner, `root`: to networks in `prefixes`, and to routers in `routers`."""

    def __init__(self, network: Network) -> None:
        self.lsdb = network.lsdb
        self.root = network.lsdb.router
        self.areas = network.areas
        self.prefixes: dict[str, Route] = {}
        self.routers: dict[str, dict[str, Route]] = defaultdict(dict)  # router, then area
        self.own_lsas = [area.lsas[self.root] for area in self.areas.values()]
        self.own_addresses = {k.data for lsa in self.own_lsas for k in lsa.links if k.kind is not LinkKind.STUB}
        # The backbone goes last: its virtual links take their next hops from the other areas.
        for area in reversed(self.areas.values()):
            self._add_area(area)
        self._add_summaries()
        self._add_externals()

    def _add_area(self, area: Area) -> None:
        """Intra-area routes (section 16.1)."""
        distance = distances_from(area, self.root)
        hops = self._hops_in(area, distance)

        def route(node: str, extra: int = 0) -> Route:
            return Route(PathType.INTRA_AREA, distance[node] + extra, frozenset(hops[node]), area.id)

        for node, lan in area.lans.items():
            if node in distance and prefix_length(lan.prefix) < 32:
                _offer(self.prefixes, lan.prefix, route(node))
        for router in area.routers:
            if router != self.root:
                self.routers[router][area.id] = route(router)
            for link in area.lsas[router].links:
                if link.kind is not LinkKind.STUB:
                    continue
                prefix = stub_prefix(link)
                # With peer addressing a neighbour advertises our own address.
                if router == self.root or prefix.removesuffix("/32") not in self.own_addresses:
                    _offer(self.prefixes, prefix, route(router, link.cost))

    def _hops_in(self, area: Area, distance: dict[str, int]) -> dict[str, set[str]]:
        """The root's next hops to each node of an area (section 16.1.1)."""
        hops: dict[str, set[str]] = defaultdict(set)
        tree = [e for e in area.edges if e.target != self.root and distance[e.source] + e.cost == distance[e.target]]
        # A LAN is as far away as the routers on it, and must be finished before them.
        for edge in sorted(tree, key=lambda e: (distance[e.source], e.source not in area.lans)):
            if edge.source == self.root:
                hops[edge.target] |= self._first_hop(area, edge)
            elif _ATTACHED in hops[edge.source]:
                # Across a LAN of its own, ospfd ignores any equally short way round to that LAN.
                hops[edge.target].update(_hop(edge.target, own) for own in area.graph[edge.target][edge.source])
            else:
                hops[edge.target] |= hops[edge.source]
        hops[self.root] = {_ATTACHED}
        return hops

    def _first_hop(self, area: Area, edge: Edge) -> set[str]:
        """The hops of an edge that leaves the root."""
        if edge.target in area.lans:
            return {_ATTACHED}
        if edge.target in area.exits:
            return set()
        if edge.link in area.virtual:
            through = [route for area_id, route in self.routers[edge.target].items() if self._is_transit(area_id)]
            if not through:
                return set()
            return set(min(through, key=lambda route: route.cost).hops)
        address = area.links_back(edge)[0].data
        if is_placeholder(address) or not is_unnumbered(address):
            return {_hop(edge.target, address)}
        return {_borrowed_address(area, edge.target)}

    def _is_transit(self, area_id: str) -> bool:
        """Whether a virtual link crosses this area."""
        area = self.areas[area_id]
        return area_id != BACKBONE and any(area.lsas[router].ends_virtual_link for router in area.routers)

    def _add_summaries(self) -> None:
        """Inter-area routes (section 16.2), and shorter paths through transit areas (section 16.3)."""
        is_abr = any(lsa.is_abr for lsa in self.own_lsas)
        backbone_only = is_abr and BACKBONE in self.areas and len(self.areas[BACKBONE].routers) > 1
        ranges = self._own_ranges()
        shortcuts = []
        for lsa in self.lsdb.summaries:
            abr = self.routers[lsa.router].get(lsa.area)
            if abr is None or lsa.cost >= UNREACHABLE or lsa.target in ranges or lsa.target == self.root:
                continue
            if not self.areas[lsa.area].lsas[lsa.router].is_abr:
                continue
            route = abr._replace(type=PathType.INTER_AREA, cost=abr.cost + lsa.cost)
            if not backbone_only or lsa.area == BACKBONE:
                _offer(*self._slot(lsa, lsa.area), route)
            elif self._is_transit(lsa.area):
                shortcuts.append((lsa, route))
        for lsa, route in shortcuts:
            routes, key = self._slot(lsa, BACKBONE)
            if key in routes and routes[key].area == BACKBONE:
                _offer(routes, key, route._replace(type=routes[key].type, area=BACKBONE))

    def _slot(self, lsa: SummaryLsa, area_id: str) -> tuple[dict[str, Route], str]:
        """The table and the key under which a summary's route is kept."""
        if lsa.to_asbr:
            return self.routers[lsa.target], area_id
        return self.prefixes, lsa.target

    def _own_ranges(self) -> set[str]:
        """The prefixes that this ABR aggregates: each covers a route of another area that it does not advertise."""
        own = [lsa for lsa in self.lsdb.summaries if lsa.router == self.root and not lsa.to_asbr]
        offered = {(lsa.area, lsa.target) for lsa in own}
        ranges = set()
        for lsa in own:
            length = prefix_length(lsa.target)
            if lsa.target in self.prefixes or length == 0:
                continue
            for prefix, route in self.prefixes.items():
                is_withheld = route.area != lsa.area and (lsa.area, prefix) not in offered
                if is_withheld and prefix_length(prefix) > length and covers(lsa.target, prefix.partition("/")[0]):
                    ranges.add(lsa.target)
        return ranges

    def _add_externals(self) -> None:
        """Routes to prefixes outside OSPF (section 16.4)."""
        internal = dict(self.prefixes)
        for lsa in self.lsdb.externals:
            if lsa.cost >= UNREACHABLE:
                continue
            via = self._toward(lsa, internal)
            if via is None:
                continue
            hops = via.hops
            if lsa.forward_to and _ATTACHED in hops:
                # A forwarding address on an attached network is itself the next hop.
                hops = (hops - {_ATTACHED}) | {lsa.forward_to}
            less_preferred = self._less_preferred(via)
            if lsa.is_type2:
                route = Route(PathType.EXTERNAL_2, via.cost, hops, via.area, lsa.cost, less_preferred)
            else:
                route = Route(PathType.EXTERNAL_1, via.cost + lsa.cost, hops, via.area, 0, less_preferred)
            _offer(self.prefixes, lsa.prefix, route)

    def _toward(self, lsa: ExternalLsa, internal: dict[str, Route]) -> Route | None:
        """The route to an external's ASBR or forwarding address."""
        to_asbr = [
            route
            for area_id, route in self.routers[lsa.router].items()
            if route.type is PathType.INTER_AREA or self.areas[area_id].lsas[lsa.router].is_asbr
        ]
        if not to_asbr or lsa.forward_to in self.own_addresses:
            return None
        if lsa.forward_to is None:
            return min(to_asbr, key=lambda r: (self._less_preferred(r), r.cost, -to_int(r.area)))
        longest_first = (to_prefix(lsa.forward_to, length) for length in range(32, -1, -1))
        return next((internal[prefix] for prefix in longest_first if prefix in internal), None)

    def _less_preferred(self, route: Route) -> bool:
        """Whether section 16.4.1 ranks this path lower. With RFC 1583 compatibility, none is."""
        return not self.lsdb.rfc1583 and (route.type is not PathType.INTRA_AREA or route.area == BACKBONE)
