"""The cost changes worth forecasting: those at which some of a hot link's traffic ties with, or takes, another path.

Routing changes only at such costs, so no others need to be tried. A move's promise is the traffic that it could take
off the hot links, in units of their capacity. It ignores where that traffic would go, and only orders the moves.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.shifts import Move

# A move with less promise is dropped. This is about a third of the default `min_gain`.
_LEAST_PROMISE = 0.003
# One router and destination with less is not even added to a move's promise, which keeps the arrays short.
_LEAST_PART_OF_PROMISE = _LEAST_PROMISE / 100
# Raising a link takes a shortest-path run, so only one link is tried for this many candidates that are wanted.
_CANDIDATES_PER_RAISED_LINK = 16
_FEWEST_RAISED_LINKS = 2
_COST_RANGE = 2**32  # more than FAR, so that a link and a cost pack into one integer


class _Ties(NamedTuple):
    """Costs at which some traffic has two equally short paths. The arrays are equally long, and may repeat a tie."""

    link: Ints
    cost: Ints
    promise: Floats
    step: int  # added to the cost, it moves that traffic altogether: 1 for a raise and -1 for a cut


def moves_to_baseline(state: RoutingState) -> list[Move]:
    """A move back to the operator's cost for each link that is off it."""
    baseline = state.model.observation.baseline
    return [Move(int(link), int(baseline[link])) for link in np.flatnonzero(state.costs != baseline)]


def candidates(state: RoutingState, hot_links: Ints, most: int) -> list[Move]:
    """Up to `most` moves, the most promising first. Of equally promising ones, the smaller change comes first."""
    model = state.model
    weight = np.zeros(model.arcs.links)  # (links,): the utilisation that one bit/s adds to a hot link
    weight[hot_links] = 1 / model.observation.capacity[hot_links]
    ahead = state.routing.expected_sum(weight)  # (nodes, nodes): the weight that traffic here has yet to cross
    offered, held = state.routing.carry(model.estimate.demand)

    promise: dict[tuple[int, int], float] = defaultdict(float)  # by link and cost
    _add_moves(promise, state, _ties_by_cuts(state, weight, ahead, held), most)
    links = _links_to_raise(state, weight, ahead, offered, most)
    if links:
        _add_moves(promise, state, _ties_by_raises(state, links, ahead), most)

    costs = state.costs.tolist()

    def rank(move: tuple[int, int]) -> tuple[float, int]:
        link, cost = move
        return -promise[move], abs(cost - costs[link])

    return [Move(*move) for move in sorted(promise, key=rank)[:most]]


def _ties_by_cuts(state: RoutingState, weight: Floats, ahead: Floats, held: Floats) -> _Ties:
    """Lower costs for the links onto which traffic could turn to avoid a hot link. `held` is the bit/s at each node."""
    arcs = state.model.arcs
    saved = held[arcs.source] * (ahead[arcs.source] - ahead[arcs.target] - weight[arcs.link, None])
    can_tie = state.detours < state.costs[arcs.link, None]  # at a cost of 1 or more
    arc, column = np.nonzero((saved > _LEAST_PART_OF_PROMISE) & can_tie)
    link = arcs.link[arc]
    return _Ties(link, state.costs[link] - state.detours[arc, column], saved[arc, column], step=-1)


def _links_to_raise(state: RoutingState, weight: Floats, ahead: Floats, offered: Floats, most: int) -> list[int]:
    """The links that carry most of the hot links' traffic: those themselves, and links before and after them."""
    routing = state.routing
    already_crossed = routing.pass_on(offered * weight[routing.link])
    yet_to_cross = offered * (ahead.ravel()[routing.head] + weight[routing.link])
    involved = routing.by_link(yet_to_cross + already_crossed)
    involved[state.model.observation.highest <= state.costs] = 0
    count = max(_FEWEST_RAISED_LINKS, most // _CANDIDATES_PER_RAISED_LINK)
    most_involved = np.argsort(-involved, kind="stable")[:count].tolist()
    return [link for link in most_involved if involved[link] > _LEAST_PROMISE]


def _ties_by_raises(state: RoutingState, links: list[int], ahead: Floats) -> _Ties:
    """Higher costs for these links, at which a source's demand has another path as short."""
    link, column, tie = state.ties_of_raises(links)
    moved = state.model.estimate.demand[:, column] * ahead[:, column]
    node, case = np.nonzero((moved > 0) & (tie >= state.costs[link]))
    return _Ties(link[case], tie[node, case], moved[node, case], step=1)


def _add_moves(promise: dict[tuple[int, int], float], state: RoutingState, ties: _Ties, most: int) -> None:
    """Add to `promise` the moves at the best ties and one step past them, where the owners' ranges allow."""
    observation = state.model.observation
    keys = ties.link.astype(np.int64) * _COST_RANGE + np.clip(ties.cost, 0, FAR)
    distinct, which = np.unique(keys, return_inverse=True)
    totals = np.bincount(which, ties.promise)
    best = np.argsort(-totals, kind="stable")[: 2 * most]  # more than are wanted, since some will be out of range
    best = best[totals[best] > _LEAST_PROMISE]
    link, tie = np.divmod(distinct[best], _COST_RANGE)
    for cost in (tie, tie + ties.step):
        is_in_range = (observation.lowest[link] <= cost) & (cost <= observation.highest[link])
        allowed = is_in_range & (cost != state.costs[link])
        moves = zip(link[allowed].tolist(), cost[allowed].tolist(), strict=True)
        for move, total in zip(moves, totals[best[allowed]].tolist(), strict=True):
            promise[move] += total
