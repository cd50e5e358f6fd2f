"""A network with its traffic, as arrays that are numbered as in a `Layout`. Rates are bit/s."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee

import numpy as np

from trimtab.errors import InputError
from trimtab.flow.arcs import TINY, Bools, Floats, Ints
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.domain import Domain, can_join
from trimtab.ospf.graph import Area, LinkId, Network
from trimtab.peers.report import Mark
from trimtab.planning.rerouting import Carrier, Outcome, Routed, Variant
from trimtab.planning.survey import Survey
from trimtab.strategies.base import Snapshot
from trimtab.strategies.intent import Intent, Intents, Terms
from trimtab.strategies.predictive.estimate import Beliefs, Estimate, estimate_demands, route
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel, alternatives_for
from trimtab.strategies.predictive.observation import Observation, observation_of
from trimtab.strategies.predictive.parameters import MOST_NODES
from trimtab.tags import OFF

_PAIRING_ROUNDS = 4
_EVENNESS = 0.5
_LOCALITIES = (0.0, 0.5, 1.0)
# Rounds that refine the totals of routers whose edges were not counted. A large network gets fewer, for time.
_GUESSES, _GUESSED_PAIRS = (2, 8), 200_000


@dataclass(frozen=True)
class Study:
    """`capacity` is infinite where it is unknown. An `estimate` without alternatives is exact."""

    area: Area
    layout: Layout
    costs: Ints
    capacity: Floats
    estimate: Estimate
    intents: Mapping[LinkId, Intent]  # of the links that are not ordinary
    entering: Floats | None = None  # (routers,): as counted at each one's edge, or NaN; None for exact demands

    @cached_property
    def intact(self) -> Routed:
        """The present routing."""
        return Routed.afresh(Carrier(self.layout, self.estimate.demand, is_exact=self.is_exact), self.without(()))

    @cached_property
    def number(self) -> dict[LinkId, int]:
        return {link: n for n, link in enumerate(self.layout.links)}

    @property
    def is_exact(self) -> bool:
        return not len(self.estimate.alternatives)

    def without(self, links: Sequence[LinkId], routers: Sequence[str] = ()) -> Variant:
        """The present costs, once these interfaces and routers have failed."""
        arcs = self.layout.arcs
        gone = np.zeros(arcs.nodes, dtype=bool)
        gone[[self.layout.routers.index(router) for router in routers]] = True
        dead = self.layout.cut_by([self.number[link] for link in links]) | gone[arcs.source] | gone[arcs.target]
        return Variant(self.costs, dead, gone)

    @property
    def now(self) -> Floats:
        """(links,): the present loads."""
        return self.loads(self.intact.outcome.loads, self.intact.variant.dead)

    def between_routers(self) -> Floats:
        """(routers, routers): the demands, with those for an exit going to the nearest router that offers it."""
        arcs, routers, demand = self.layout.arcs, len(self.layout.routers), self.estimate.demand
        matrix: Floats = demand[:routers, :routers].copy()
        distance = self._distance
        for exit_node in range(routers, arcs.nodes):
            offering = arcs.source[arcs.target == exit_node]
            nearest = offering[(distance[:routers, offering] + distance[offering, exit_node]).argmin(axis=1)]
            np.add.at(matrix, (np.arange(routers), nearest), demand[:routers, exit_node])
        np.fill_diagonal(matrix, 0)
        if self.entering is None:
            return matrix
        # The kernel's hash of a few flows misses the split ratios, and the fit then leaves some traffic unexplained.
        totals = matrix.sum(axis=1)
        is_known = ~np.isnan(self.entering) & (totals > 0)
        scaled: Floats = matrix * np.divide(self.entering, totals, out=np.ones_like(totals), where=is_known)[:, None]
        return scaled

    def loads_if(self, costs: Mapping[LinkId, int], links: Collection[LinkId], routers: Collection[str]) -> Floats:
        """Under these costs and failures. Those of other areas are passed over."""
        variant = self.without(
            [k for k in links if k in self.number], [r for r in routers if r in self.area.router_set]
        )
        changed = np.array([costs.get(link, 0) for link in self.layout.links] + [0] * len(self.layout.exit_costs))
        variant = variant._replace(costs=np.where(changed, changed, self.costs).astype(np.int32))
        return self.loads(next(self.outcomes([variant])).loads, variant.dead)

    def outcomes(self, variants: Iterable[Variant]) -> Iterator[Outcome]:
        variants, again = tee(variants)
        for variant, outcome in zip(variants, self.intact.outcomes(again), strict=True):
            passing = self._may_only_pass(np.flatnonzero(variant.gone).tolist())
            if passing.any():
                more = Routed.afresh(Carrier(self.layout, passing, is_exact=False), variant).outcome
                yield Outcome(outcome.loads + more.loads, outcome.cut_off + more.cut_off)
            else:
                yield outcome

    def _may_only_pass(self, routers: Sequence[int]) -> Floats:
        """The demands that may lie behind what seems to end at these routers and to start there.

        Where a router's edge is not counted, nothing tells the two apart. What only passes through it must go round it
        when it fails, so that is the safe reading.
        """
        uncounted = [n for n in routers if self.entering is not None and np.isnan(self.entering[n])]
        if not uncounted:
            return np.zeros(0)
        demand, distance = self.estimate.demand, self._distance
        passing = np.zeros(demand.shape)
        for router in uncounted:
            ending, starting = demand[:, router].copy(), demand[router].copy()
            ending[routers] = starting[routers] = 0
            is_on_path = distance[:, [router]] + distance[router] == distance
            for _ in range(_PAIRING_ROUNDS):
                pairs = is_on_path * np.outer(ending, starting)
                most = (ending / np.maximum(pairs.sum(axis=1), TINY), starting / np.maximum(pairs.sum(axis=0), TINY))
                pairs *= np.minimum.outer(*most)
                passing += pairs
                ending, starting = (
                    np.maximum(ending - pairs.sum(axis=1), 0),
                    np.maximum(starting - pairs.sum(axis=0), 0),
                )
        return passing

    @cached_property
    def _distance(self) -> Ints:
        return self.layout.routes(self.costs)[0]

    def loads(self, modelled: Floats, dead: Bools) -> Floats:
        """With what no demand explains, on the links that have an arc which is not `dead`."""
        arcs = self.layout.arcs
        is_up = np.bincount(arcs.link, ~dead, arcs.links) > 0
        return np.maximum(modelled + self.estimate.unexplained, 0.0) * is_up


def areas_to_study(network: Network) -> list[Area]:
    """All of them as one, if they can be joined."""
    areas = network.every_area
    found: list[Area] = [Domain(areas)] if can_join(areas) else [area for area in areas.values() if area.costs]
    if any(modelled_nodes(area) > MOST_NODES for area in found):
        raise InputError(f"traffic can be studied in networks of up to {MOST_NODES} routers")
    return found


def of_demands(survey: Survey, routers: Sequence[str], demand: Floats) -> Study:
    """`demand` is by source and destination, which are places in `routers`."""
    areas = areas_to_study(survey.network)
    if len(areas) != 1:
        raise InputError("the areas can be studied together only with their backbone, and without virtual links")
    layout = Layout(areas[0])
    place = {router: n for n, router in enumerate(routers)}
    order = [place[router] for router in layout.routers]
    matrix = np.pad(demand[np.ix_(order, order)], (0, layout.arcs.nodes - len(order)))
    estimate = Estimate(matrix, matrix[None][:0], np.zeros(layout.arcs.links), 0.0)
    return _study(survey, areas[0], layout, estimate)


def of_counters(
    survey: Survey, area: Area, loads: Mapping[LinkId, float], edges: Mapping[str, tuple[float, float]]
) -> Study:
    """`edges` has what enters the network at a router and what leaves there, where both are known."""
    layout = Layout(area)
    costs, count = layout.costs(area), layout.arcs.links
    load = np.pad(
        [loads.get(link, np.nan) for link in layout.links], (0, len(layout.exit_costs)), constant_values=np.nan
    )
    measured = ~np.isnan(load)
    entering, leaving = np.array([edges.get(router, (0.0, 0.0)) for router in layout.routers]).T
    observation = Observation(
        costs=costs,
        baseline=costs,
        lowest=costs,
        highest=costs,
        capacity=_capacity(survey, layout),
        load=np.nan_to_num(load),
        passing=np.ones(count),
        measured=measured,
        closed=~measured & (np.arange(count) < len(layout.links)),
        entering=entering,
        leaving=leaving,
        reporting=np.array([router in edges for router in layout.routers]),
        steerable=measured,
        ratios={},
    )
    return _study(survey, area, layout, _estimate(layout, observation), observation)


def _estimate(layout: Layout, observation: Observation) -> Estimate:
    """With more time than an agent has, the beliefs can be fitted to the counters too."""
    routing = route(layout, observation.costs)
    alternatives = alternatives_for(layout)

    def under(locality: float, guess: Floats | None, count: int = 0) -> Estimate:
        return estimate_demands(layout, routing, observation, (), count, Beliefs(locality, _EVENNESS, guess))

    if observation.reporting.all():
        return under(min(_LOCALITIES, key=lambda locality: under(locality, None).spread), None, alternatives)
    # Link loads alone cannot tell local traffic from traffic that passes through, so no locality is assumed.
    even = np.pad(1 - np.eye(len(layout.routers)), (0, layout.arcs.nodes - len(layout.routers)))
    guess = even * observation.load.sum() / routing.loads(even)[observation.measured].sum()
    for _ in range(int(np.clip(_GUESSED_PAIRS // even.size, *_GUESSES))):
        guess = under(0.0, guess).demand
    return under(0.0, guess, alternatives)


def of_snapshot(survey: Survey, snapshot: Snapshot) -> Study:
    """What the operator has stated overrules what the agents report."""
    layout = Layout(snapshot.area)
    seen = observation_of(layout, snapshot)
    study = _study(survey, snapshot.area, layout, TrafficModel(layout, seen, ()).estimate, seen)
    stated = {link: one for link, one in study.intents.items() if set(survey.links[link].tags) - {OFF}}
    return replace(study, intents={**snapshot.intents.restricted, **stated})


def _capacity(survey: Survey, layout: Layout) -> Floats:
    return np.array(
        [survey.links[link].capacity or np.inf for link in layout.links] + [np.inf] * len(layout.exit_costs)
    )


def _study(survey: Survey, area: Area, layout: Layout, estimate: Estimate, seen: Observation | None = None) -> Study:
    intents: dict[LinkId, Intent] = {}
    for part in area.parts.values() if isinstance(area, Domain) else [area]:
        facts = {link: survey.links[link] for link in part.costs}
        terms = {link: Terms(part.costs[link], one.capacity, one.delay) for link, one in facts.items()}
        intents |= Intents(part, terms, [Mark(link, tag) for link, one in facts.items() for tag in one.tags]).restricted
    entering = np.where(seen.reporting, seen.entering, np.nan) if seen else None
    return Study(area, layout, layout.costs(area), _capacity(survey, layout), estimate, intents, entering)
