"""The changes of one cost that would take traffic off a link."""

from collections import Counter

import numpy as np

from trimtab.flow.arcs import FAR
from trimtab.flow.routing import Routing
from trimtab.ospf.lsa import MAX_COST
from trimtab.planning.rerouting import Routed

Move = tuple[int, int]  # a link and its new cost


def moves_off(state: Routed, hot: int) -> Counter[Move]:
    """Each with the bit/s that it might move.

    Wherever traffic for the link passes a router, another of that router's links would take half of it at one cost,
    and all of it at the next. So would raising the link that it leaves by, or the hot one, by as much.
    """
    arcs, costs = state.carrier.layout.arcs, state.variant.costs
    places = np.flatnonzero(state.flow[arcs.link == hot].any(axis=0))
    if not len(places):
        return Counter()
    flow, detours = state.flow[:, places], state.detours(places)
    onward = Routing(arcs, flow > 0).expected_sum((np.arange(arcs.links) == hot).astype(np.float64))
    crossing = flow * ((arcs.link == hot)[:, None] + onward[arcs.target])  # by arc: what goes on over the hot link
    passing = np.zeros(onward.shape)
    np.add.at(passing, arcs.source, crossing)
    main = np.zeros(onward.shape, dtype=np.intp)  # by node: a link by which that leaves it
    arc, column = np.nonzero(crossing)
    main[arcs.source[arc], column] = arcs.link[arc]

    gain = passing[arcs.source] * (1 - np.minimum(onward[arcs.target], 1)) * (arcs.link != hot)[:, None]
    arc, column = np.nonzero((gain > 0) & (detours < MAX_COST) & (state.distance[:, places][arcs.target] < FAR))
    extra, rate, leaving = detours[arc, column], gain[arc, column], main[arcs.source[arc], column]
    links = np.concatenate([arcs.link[arc], leaving, np.full(len(arc), hot)] * 2)
    new = costs[links] + np.concatenate([-extra, extra, extra, -extra - 1, extra + 1, extra + 1])
    is_valid = (new >= 1) & (new < MAX_COST) & (new != costs[links])
    keys, which = np.unique(links[is_valid] * MAX_COST + new[is_valid], return_inverse=True)
    rates = np.bincount(which, np.tile(rate, 6)[is_valid])
    return Counter(
        {divmod(key, MAX_COST): round(rate) for key, rate in zip(keys.tolist(), rates.tolist(), strict=True)}
    )
