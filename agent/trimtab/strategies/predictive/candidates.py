"""The cost changes worth forecasting: those at which some of a hot link's traffic ties with, or takes, another path."""

from collections import defaultdict

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints
from trimtab.strategies.predictive.forecast import Move, State

_NEGLIGIBLE = 0.003  # of the hot link's capacity


def candidates(state: State, hot_links: Ints, most: int) -> list[Move]:
    """Likeliest first, by how much of the hot links' traffic each could move."""
    model = state.model
    arcs, picture, routing = model.arcs, model.picture, state.routing
    weight = np.zeros(arcs.links)
    weight[hot_links] = 1 / picture.capacity[hot_links]
    ahead = routing.expected_sum(weight)  # how much of the hot links a packet here has yet to cross
    offered, held = routing.carry(model.estimate.demand)
    promise: dict[Move, float] = defaultdict(float)

    def offer(links: Ints, costs: Ints, moved: Floats, step: int) -> None:
        """At `costs` the paths tie; one `step` further and the traffic moves altogether."""
        cells, which = np.unique(links.astype(np.int64) * 2**32 + np.clip(costs, 0, FAR), return_inverse=True)
        totals = np.bincount(which, moved)
        for n in np.argsort(-totals, kind="stable")[: 2 * most]:
            link, tie = divmod(int(cells[n]), 2**32)
            for cost in (tie, tie + step):
                if totals[n] > _NEGLIGIBLE and picture.lowest[link] <= cost <= picture.highest[link]:
                    promise[Move(link, cost)] += totals[n]

    # Make a way round cheaper, wherever traffic bound for a hot link could turn into it.
    saved = held[arcs.source] * (ahead[arcs.source] - ahead[arcs.target] - weight[arcs.link, None])
    arc, column = np.nonzero((saved > _NEGLIGIBLE / 100) & (state.detours < state.costs[arcs.link, None]))
    offer(arcs.link[arc], state.costs[arcs.link[arc]] - state.detours[arc, column], saved[arc, column], -1)

    # Make dearer the hot links, and the links that bring them their traffic or take it on.
    behind = routing.pass_on(offered * weight[routing.link])
    involved = routing.by_link(offered * (ahead.ravel()[routing.head] + weight[routing.link]) + behind)
    involved[picture.highest <= state.costs] = 0
    links = [
        n for n in np.argsort(-involved, kind="stable")[: max(2, most // 16)].tolist() if involved[n] > _NEGLIGIBLE
    ]
    state.prepare(links)
    for link in links:
        columns, others = state.without(link)
        longer_by = others - state.distance[:, columns]
        own = arcs.link == link
        onward = state.distance[arcs.target[own]][:, columns].min(axis=0) + state.costs[link]
        uses = state.distance[:, arcs.source[own][0], None] + onward == state.distance[:, columns]
        moved = (model.estimate.demand * ahead)[:, columns] * uses
        some = (moved > 0) & (others < FAR)
        offer(np.full(some.sum(), link), state.costs[link] + longer_by[some], moved[some], 1)

    ranked = sorted(promise, key=lambda move: (-promise[move], abs(move.cost - int(state.costs[move.link]))))
    return [move for move in ranked if move.cost != state.costs[move.link]][:most]
