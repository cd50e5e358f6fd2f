"""The cost changes worth forecasting: those at which some of a hot link's traffic ties with, or takes, another path."""

from collections import defaultdict

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints
from trimtab.strategies.predictive.forecast import Move, RoutingState
from trimtab.strategies.predictive.shifts import cases_of_raises

_NEGLIGIBLE = 0.003  # of the hot link's capacity


def candidates(state: RoutingState, hot_links: Ints, most: int) -> list[Move]:
    """Likeliest first, by how much of the hot links' traffic each could move."""
    model = state.model
    arcs, observation, routing = model.arcs, model.observation, state.routing
    weight = np.zeros(arcs.links)
    weight[hot_links] = 1 / observation.capacity[hot_links]
    ahead = routing.expected_sum(weight)  # how much of the hot links a packet here has yet to cross
    offered, held = routing.carry(model.estimate.demand)
    promise: dict[tuple[int, int], float] = defaultdict(float)

    def offer(links: Ints, costs: Ints, moved: Floats, step: int) -> None:
        """At `costs` the paths tie; one `step` further and the traffic moves altogether."""
        cells, which = np.unique(links.astype(np.int64) * 2**32 + np.clip(costs, 0, FAR), return_inverse=True)
        totals = np.bincount(which, moved)
        best = np.argsort(-totals, kind="stable")[: 2 * most]
        best = best[totals[best] > _NEGLIGIBLE]
        link, tie = np.divmod(cells[best], 2**32)
        for cost in (tie, tie + step):
            allowed = (
                (observation.lowest[link] <= cost) & (cost <= observation.highest[link]) & (cost != state.costs[link])
            )
            moves = zip(link[allowed].tolist(), cost[allowed].tolist(), strict=True)
            for move, total in zip(moves, totals[best[allowed]].tolist(), strict=True):
                promise[move] += total

    # Make a way round cheaper, wherever traffic bound for a hot link could turn into it.
    saved = held[arcs.source] * (ahead[arcs.source] - ahead[arcs.target] - weight[arcs.link, None])
    arc, column = np.nonzero((saved > _NEGLIGIBLE / 100) & (state.detours < state.costs[arcs.link, None]))
    offer(arcs.link[arc], state.costs[arcs.link[arc]] - state.detours[arc, column], saved[arc, column], -1)

    # Make dearer the hot links, and the links that bring them their traffic or take it on.
    behind = routing.pass_on(offered * weight[routing.link])
    involved = routing.by_link(offered * (ahead.ravel()[routing.head] + weight[routing.link]) + behind)
    involved[observation.highest <= state.costs] = 0
    links = [
        n for n in np.argsort(-involved, kind="stable")[: max(2, most // 16)].tolist() if involved[n] > _NEGLIGIBLE
    ]
    if links:
        cases = cases_of_raises(state, np.array(links))
        moved = model.estimate.demand[:, cases.column] * ahead[:, cases.column]
        node, case = np.nonzero((moved > 0) & (cases.tie >= state.costs[cases.link]) & (cases.others < FAR))
        offer(cases.link[case], cases.tie[node, case], moved[node, case], 1)

    costs = state.costs.tolist()
    ranked = sorted(promise, key=lambda move: (-promise[move], abs(move[1] - costs[move[0]])))
    return [Move(*move) for move in ranked[:most]]
