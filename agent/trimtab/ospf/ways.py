"""How each area reaches a destination, worked out from the summaries that its border routers issue.

OSPF is no shortest-path routing across areas. A router that is in the destination's area stays inside it, any other
backbone router goes by the backbone, and the rest go by their own area. So a route spreads in three stages.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

from trimtab.ospf.adjacency import distances, graph_of
from trimtab.ospf.graph import Area, LinkId, host_stubs
from trimtab.ospf.lsa import (
    BACKBONE,
    DEFAULT_ROUTE,
    UNREACHABLE,
    ExternalLsa,
    LinkKind,
    covers,
    is_link_subnet,
    prefix_length,
    stub_prefix,
    to_prefix,
)

HOME, BY_BACKBONE, OUTER = STAGES = (0, 1, 2)


class Range(NamedTuple):
    """One border router's `area range`. Its cost is that of the furthest network in it."""

    router: str
    area: str
    prefix: str


class Attachment(NamedTuple):
    """A network at one router. It costs as much as its `link` if it has one, and else `cost`."""

    router: str
    cost: int
    link: LinkId | None = None


Networks = tuple[tuple[Attachment, ...], ...]


class Offer(NamedTuple):
    """A router's route into one area. It has that of its `range`, or else its own route's if `cost` is None."""

    router: str
    cost: int | None = None
    range: Range | None = None


class Way(NamedTuple):
    """The offers by which the routers of one area reach a destination, unless an earlier stage has given a route."""

    stage: int
    area: str
    offers: tuple[Offer, ...]


class Ways(NamedTuple):
    """A destination: the routers at which its traffic ends, each with the cost beyond, and every way there."""

    ends: tuple[tuple[str, int], ...]
    ways: tuple[Way, ...]


_Homes = Mapping[str, Mapping[str, int]]  # by area and router: the cost beyond that router


class Destinations:
    """Reads several areas' LSAs, the backbone's among them. `ranges` has those that the ways refer to.

    A range whose cost is not the one that its networks give it has been set by hand, unless it is `known_to_follow`:
    copies of two areas are never of quite the same moment. `following` has those that were seen to follow here.
    """

    def __init__(self, areas: Mapping[str, Area], known_to_follow: Container[Range] = ()) -> None:
        self.ranges: dict[Range, Networks] = {}
        self.following: set[Range] = set()
        self._areas = areas
        self._known_to_follow = known_to_follow
        self._range_costs: dict[Range, int] = {}
        self._summaries: dict[str, dict[str, dict[str, int]]] = {key: defaultdict(dict) for key in areas}
        for area in areas.values():
            for lsa in area.lsdb.summaries:
                if lsa.area == area.id and lsa.cost < UNREACHABLE and lsa.router in area.router_set:
                    self._summaries[area.id][lsa.target][lsa.router] = lsa.cost
        targets = (target for by_target in self._summaries.values() for target in by_target if "/" in target)
        self._lengths = sorted(set(map(prefix_length, targets)), reverse=True)
        self._networks = {key: _networks_of(area) for key, area in areas.items()}

    def of_router(self, router: str) -> Ways:
        """Those of its main network."""
        if main := main_network(self._areas, router):
            return self._ways({main[0]: {router: 0}}, main[1])
        return self._ways({key: {router: 0} for key, area in self._areas.items() if router in area.router_set}, None)

    def inside(self) -> Iterator[tuple[str, Ways]]:
        """Each network with hosts. A loopback counts only on a router that has no other."""
        homes: dict[str, dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
        for key, area in self._areas.items():
            for router in area.routers:
                for prefix, cost in host_stubs(area.lsas[router]).items():
                    homes[prefix][key][router] = cost
        with_hosts = {
            r for p, by_area in homes.items() if prefix_length(p) < 32 for one in by_area.values() for r in one
        }
        for prefix, by_area in homes.items():
            if prefix_length(prefix) < 32 or not all(with_hosts.issuperset(one) for one in by_area.values()):
                yield prefix, self._ways(by_area, prefix)

    def unseen(self) -> Iterator[tuple[str, Ways]]:
        """Each network that the backbone learns from some other area than these."""
        prefixes = {prefix for networks in self._networks.values() for prefix in networks}
        seen = {to_prefix(p.partition("/")[0], n) for p in prefixes for n in self._lengths if n <= prefix_length(p)}
        for prefix, offers in self._summaries[BACKBONE].items():
            if "/" in prefix and prefix not in seen and not is_link_subnet(prefix):
                yield prefix, self._ways({BACKBONE: offers}, prefix)

    def external(self) -> Iterator[tuple[str, Ways, bool]]:
        """Each prefix from outside OSPF, and whether it comes in beyond these areas."""
        by_prefix: dict[str, set[ExternalLsa]] = defaultdict(set)
        for area in self._areas.values():
            for lsa in area.lsdb.externals:
                if lsa.area in (None, area.id) and lsa.cost < UNREACHABLE and self._homes_of(lsa):
                    by_prefix[lsa.prefix].add(lsa)
        for prefix, lsas in sorted(by_prefix.items()):
            # A border router repeats an NSSA's route with the same forwarding address.
            repeated = {lsa.forward_to for lsa in lsas if lsa.area and lsa.forward_to}
            originals = [lsa for lsa in lsas if lsa.area or lsa.forward_to not in repeated]
            best = [lsa for lsa in originals if lsa.rank == min(other.rank for other in originals)]
            homes: dict[str, dict[str, int]] = defaultdict(dict)
            for lsa in best:
                for key, offers in self._homes_of(lsa).items():
                    homes[key].update(offers)
            is_unseen = any(lsa.router not in one for lsa in best for one in self._homes_of(lsa).values())
            yield prefix, self._ways(homes, prefix, best), is_unseen

    def _homes_of(self, lsa: ExternalLsa) -> _Homes:
        """A forwarding address is taken to be at its announcer."""
        beyond = 0 if lsa.is_type2 else lsa.cost
        own = [key for key, area in self._areas.items() if lsa.router in area.router_set]
        if own:
            keys = [lsa.area] if lsa.area else [key for key in own if not self._is_stub(key)]
            return {key: {lsa.router: beyond} for key in keys if key in own}
        offers = self._summaries[BACKBONE].get(lsa.router)
        return {BACKBONE: {router: cost + beyond for router, cost in offers.items()}} if offers else {}

    def _is_stub(self, area: str) -> bool:
        """Or an NSSA: its border routers offer a default route in place of the external ones."""
        return DEFAULT_ROUTE in self._summaries[area]

    def _ways(self, homes: _Homes, prefix: str | None, externals: Sequence[ExternalLsa] = ()) -> Ways:
        least = min(cost for offers in homes.values() for cost in offers.values())
        ends = {router: cost - least for offers in homes.values() for router, cost in offers.items()}
        ways = []
        for key in self._areas:
            own = [Offer(router, ends[router]) for router in sorted(homes.get(key, ()))]
            if key == BACKBONE and (externals or len(homes) == 1 or not own):
                # Here an external route that comes by another area is as good as one of the backbone's own.
                if externals or not own:
                    own += self._offers(key, homes, prefix, externals)
                ways.append(Way(BY_BACKBONE, key, tuple(own)))
                continue
            if own:
                ways.append(Way(HOME, key, tuple(own)))
            if key != BACKBONE:
                # In its home area this serves the routers that a failure has cut off from it there.
                offers = self._from_all_borders(key) if own else self._offers(key, homes, prefix, externals)
                ways.append(Way(OUTER, key, offers))
        return Ways(tuple(sorted(ends.items())), tuple(sorted((way for way in ways if way.offers), key=itemgetter(0))))

    def _offers(
        self, area: str, homes: _Homes, prefix: str | None, externals: Sequence[ExternalLsa]
    ) -> tuple[Offer, ...]:
        """Those of the area's border routers, toward a destination outside it."""
        if prefix is None:
            return self._from_all_borders(area)
        if not externals or self._is_stub(area):
            return self._by_summary(area, homes, prefix)
        offers: dict[str, Offer] = {}
        for lsa in sorted(externals, key=lambda lsa: lsa.router):
            if lsa.forward_to:
                found = self._by_summary(area, homes, f"{lsa.forward_to}/32")
            else:
                found = tuple(map(Offer, self._summaries[area].get(lsa.router, ())))
            offers.update((offer.router, offer) for offer in found)
        return tuple(offer for _, offer in sorted(offers.items()))

    def _from_all_borders(self, area: str) -> tuple[Offer, ...]:
        one = self._areas[area]
        return tuple(Offer(router) for router in sorted(one.routers) if one.lsas[router].is_abr)

    def _by_summary(self, area: str, homes: _Homes, prefix: str) -> tuple[Offer, ...]:
        summary = self._longest_match(area, prefix)
        offers = []
        for router, cost in sorted(self._summaries[area].get(summary, {}).items()):
            home = next((key for key in homes if router in self._areas[key].router_set), None)
            is_passed_on = summary in self._networks[home] if home else summary == self._longest_match(BACKBONE, prefix)
            if summary == DEFAULT_ROUTE:
                offers.append(Offer(router, cost))
            elif summary == prefix or is_passed_on:
                offers.append(Offer(router))
            elif home and self._follows(one := Range(router, home, summary), cost):
                offers.append(Offer(router, range=one))
            else:
                offers.append(Offer(router, cost))
        return tuple(offers)

    def _longest_match(self, area: str, prefix: str) -> str:
        address, length = prefix.partition("/")[0], prefix_length(prefix)
        covering = (to_prefix(address, shorter) for shorter in self._lengths if shorter <= length)
        return next((one for one in covering if one in self._summaries[area]), "")

    def _follows(self, one: Range, cost: int) -> bool:
        if one not in self.ranges:
            area = self._areas[one.area]
            inside = self._networks[one.area].items()
            self.ranges[one] = tuple(at for prefix, at in inside if covers(one.prefix, prefix.partition("/")[0]))
            from_router = distances(graph_of(area).forward, one.router)
            self._range_costs[one] = range_cost(self.ranges[one], from_router, area.costs)
        if self._range_costs[one] == cost:
            self.following.add(one)
        return one in self.following or one in self._known_to_follow


def main_network(areas: Mapping[str, Area], router: str) -> tuple[str, str] | None:
    """The area and the prefix of a router's largest network, where its users are."""
    own = [(key, area.lsas[router]) for key, area in areas.items() if router in area.router_set]
    stubs = [(prefix_length(prefix), key, prefix) for key, lsa in own for prefix in host_stubs(lsa)]
    return min(stubs)[1:] if stubs else None


def range_cost(networks: Networks, distance: Mapping[str, int], costs: Mapping[LinkId, int]) -> int:
    """`distance` is from the range's border router, inside its area."""
    each = (min(distance[at.router] + (costs[at.link] if at.link else at.cost) for at in one) for one in networks)
    return max(each, default=0)


def _networks_of(area: Area) -> dict[str, tuple[Attachment, ...]]:
    """Every prefix of the area, the links' own subnets too."""
    found = defaultdict(list)
    for router in area.routers:
        links = area.lsas[router].links
        own = [link for link in (LinkId(router, one.data) for one in links) if link in area.costs]
        for stub in (one for one in links if one.kind is LinkKind.STUB):
            prefix = stub_prefix(stub)
            on_it = (link for link in own if covers(prefix, link.address) and area.costs[link] == stub.cost)
            found[prefix].append(Attachment(router, stub.cost, next(on_it, None)))
    for edge in area.edges:
        if edge.target in area.lans:
            found[area.lans[edge.target].prefix].append(Attachment(edge.source, edge.cost, edge.link))
    return {prefix: tuple(attachments) for prefix, attachments in found.items()}
