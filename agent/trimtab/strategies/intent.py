"""What the operator meant by each link, from its tags, its cost, its capacity and its delay."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from trimtab.averages import median_high, median_low
from trimtab.ospf.adjacency import Graph, distances
from trimtab.ospf.graph import Area, CostChanges, Edge, LinkId, per_area, with_costs
from trimtab.ospf.lsa import MAX_COST
from trimtab.peers.report import Mark, Usual
from trimtab.tags import NEVER, OFF, STANDBY, TAGS, USE

DRAINED, BARRED, PRICED_OUT, ORDINARY = "drained", "barred", "priced-out", "ordinary"
KINDS = (DRAINED, BARRED, PRICED_OUT, STANDBY, ORDINARY)  # ever freer

GAINS = {
    **dict.fromkeys((DRAINED, BARRED, PRICED_OUT), "No change gives it traffic."),
    STANDBY: "It is given traffic only while users are losing some, and no ordinary link will do.",
    ORDINARY: "It is given traffic whenever that helps.",
}

# Times the usual cost, beyond what a lower capacity explains. Costs that follow distance, as Abilene's do, reach 3.
_MARKUPS = {PRICED_OUT: 100, STANDBY: 5}
_ROUNDING = 1.05  # costs are whole numbers, so a markup that was meant may come out a little lower
LONG_DETOUR = 0.05  # seconds added to a packet's trip, beyond which calls and games suffer


class Intent(NamedTuple):
    """One of KINDS, and the reason for it, as a clause about the link."""

    kind: str
    why: str

    def __str__(self) -> str:
        kind = f"a {STANDBY}" if self.kind == STANDBY else self.kind.replace("-", " ")
        return f"{kind}, since {self.why}"


class Terms(NamedTuple):
    """What is known of one direction of a link. A capacity or delay of 0 is unknown."""

    cost: int  # the operator's
    capacity: float = 0.0  # bit/s in good conditions
    delay: float = 0.0  # seconds, with an empty queue


class Intents:
    """Classes an area's links. A link that `terms` lacks is known only by its cost in the LSDB.

    An agent that does not hear the whole area gives the `usual` terms that a collector has worked out.
    """

    def __init__(
        self, area: Area, terms: Mapping[LinkId, Terms], marks: Iterable[Mark], usual: Usual | None = None
    ) -> None:
        self._area = area
        self._terms = terms
        self._marks: dict[LinkId, list[Mark]] = defaultdict(list)
        for mark in marks:
            for end in (mark.link, *_facing(area).get(mark.link, ())):
                self._marks[end].append(mark)
        # Only the cheapest of parallel links counts, so that backups beside the main links cannot outnumber them.
        self.usual = usual or _usual(min(map(self._terms_of, links)) for links in _parallel(area))

    def of(self, link: LinkId) -> Intent:
        """The stricter of what its two directions show. The operator's tags overrule all but a drain."""
        ends = (link, self._area.far_ends.get(link, link))
        if any(MAX_COST in (self._area.costs.get(end), self._terms_of(end).cost) for end in ends):
            return Intent(DRAINED, f"it is advertised at cost {MAX_COST}")
        if marks := [mark for mark in self._marks.get(link, ()) if mark.tag != OFF]:
            return min(map(_as_marked, marks), key=lambda intent: KINDS.index(intent.kind))
        if link in self._marks and not self._carries_transit(link):
            return Intent(PRICED_OUT, f"it is pinned by trimtab:{OFF}, and the operator's costs leave it unused")
        dearer = max(map(self._terms_of, ends), key=self._markup)
        for kind, least in _MARKUPS.items():
            if self._markup(dearer) * _ROUNDING >= least:
                return Intent(kind, self._markup_in_words(dearer))
        if (added := self._slower_by(link)) > LONG_DETOUR:
            return Intent(STANDBY, f"it takes {added * 1000:.0f} ms longer than another way between its ends")
        return Intent(ORDINARY, "it has no tag, and its cost is not unusual")

    @cached_property
    def restricted(self) -> dict[LinkId, Intent]:
        """Every link that is not ordinary."""
        return {link: intent for link in sorted(self._area.costs) if (intent := self.of(link)).kind != ORDINARY}

    def delay(self, link: LinkId) -> float:
        """The seconds that a link adds to a detour. One that is tagged for use adds none."""
        if any(mark.tag == USE for mark in self._marks.get(link, ())):
            return 0.0
        return self._terms_of(link).delay

    def _terms_of(self, link: LinkId) -> Terms:
        return self._terms.get(link) or Terms(self._area.costs.get(link, 1))

    def _markup(self, terms: Terms) -> float:
        explained = self.usual.capacity / terms.capacity if terms.capacity else 1.0
        return terms.cost / self.usual.cost / max(1.0, explained)

    def _markup_in_words(self, terms: Terms) -> str:
        text = f"its cost of {terms.cost} is {terms.cost / self.usual.cost:.0f} times the usual {self.usual.cost}"
        return f"{text}, which its capacity does not explain" if terms.capacity else text

    def _carries_transit(self, link: LinkId) -> bool:
        """A link that is dearer than usual, and serves only its own two ends, leads to a backup router."""
        costs = self._area.costs
        changed = tuple((other, terms.cost) for other, terms in self._terms.items() if terms.cost != costs[other])
        is_used, leads_on = _use_of(self._area, changed, link)
        return leads_on or (is_used and self._markup(self._terms_of(link)) <= _ROUNDING)

    def _slower_by(self, link: LinkId) -> float:
        """Seconds by which a link between two routers is slower than the quickest way round it."""
        far, delay = self._area.far_ends.get(link), self._terms_of(link).delay
        if far is None or delay <= LONG_DETOUR:
            return 0.0

        def quickest(node: str, _: str, parallel: Mapping[str, object]) -> float | None:
            others = (LinkId(node, address) for address in parallel if address != link.address or node != link.router)
            return min((self._terms_of(other).delay for other in others), default=None)

        delays = nx.single_source_dijkstra_path_length(self._area.graph, link.router, delay, quickest)
        return delay - delays.get(far.router, delay)


def _as_marked(mark: Mark) -> Intent:
    if mark.is_from_config:
        why = f"the config lists it under intent.{mark.tag}"
    else:
        why = f"a description says trimtab:{mark.tag}"
    if mark.tag not in TAGS:
        return Intent(BARRED, f"{why}, which is none of {', '.join(TAGS)}")
    return Intent({NEVER: BARRED, STANDBY: STANDBY, USE: ORDINARY}[mark.tag], why)


def _usual(links: Iterable[Terms]) -> Usual:
    """The median cost, and the median capacity of the links that have it.

    The dearest link is left out in both directions, so that in a small area it is compared with the others alone.
    """
    in_use = sorted(terms for terms in links if terms.cost < MAX_COST)
    costs = [terms.cost for terms in in_use[:-2] or in_use or [Terms(1)]]
    low, high = median_low(costs), median_high(costs)
    cost = low if high * _ROUNDING >= _MARKUPS[STANDBY] * low else high  # half the links may be backups
    capacities = [terms.capacity for terms in in_use if terms.cost == cost and terms.capacity]
    return Usual(max(1, cost), median_low(capacities or [0.0]))


@per_area
def _parallel(area: Area) -> set[frozenset[LinkId]]:
    """The links from each router to each neighbour."""
    found = defaultdict(set)
    for edge in area.edges:
        if edge.address:
            found[edge.source, edge.target].add(edge.link)
    return set(map(frozenset, found.values()))


@per_area
def _facing(area: Area) -> dict[LinkId, set[LinkId]]:
    """For each interface, its neighbours' interfaces toward it; all that might be, among unnumbered parallel links."""
    found: dict[LinkId, set[LinkId]] = defaultdict(set)
    for edge in area.edges:
        if far := area.far_ends.get(edge.link):
            found[edge.link].add(far)
        elif edge.link in area.neighbours_on:
            found[edge.link].update(area.neighbours_on[edge.link].values())
        elif edge.address and edge.target not in area.lans:
            found[edge.link].update(LinkId(edge.target, back.data) for back in area.links_back(edge))
    return found


@per_area
def _use_of(area: Area, baselines: CostChanges, link: LinkId) -> tuple[bool, bool]:
    """On the operator's costs: whether a shortest path crosses the link, and whether one does more than that."""
    graph = Graph(with_costs(area.edges, baselines))
    onward = distances(graph.forward, link.router)

    def is_shortest(edge: Edge) -> bool:
        return onward[edge.source] + edge.cost == onward[edge.target]

    used = [edge for edge in graph.leaving[link.router] if edge.link == link and is_shortest(edge)]
    for edge in used:
        toward = distances(graph.backward, edge.target)
        if any(map(is_shortest, graph.leaving[edge.target])):
            return True, True
        if any(toward[node] == cost + edge.cost for node, cost in graph.backward[link.router]):
            return True, True
    return bool(used), False
