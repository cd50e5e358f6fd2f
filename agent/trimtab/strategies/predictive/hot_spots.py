"""Groups hot links by the traffic that they share, so that each place can be relieved by itself."""

import numpy as np

from trimtab.flow.arcs import Bools
from trimtab.strategies.predictive.forecast import RoutingState

_SHARED = 0.3  # of the lighter link's load


def in_series_with(state: RoutingState, link: int) -> Bools:
    """By link: whether much of the same traffic crosses it and `link`. True of `link` itself."""
    routing, model = state.routing, state.model
    weight = np.zeros(model.arcs.links)
    weight[link] = 1
    offered = routing.carry(model.estimate.demand)[0]
    before = offered * routing.expected_sum(weight).ravel()[routing.head]
    shared = routing.by_link(before + routing.pass_on(offered * weight[routing.link]))
    loads = routing.by_link(offered)
    model.work += 3 * len(offered)
    found: Bools = shared > _SHARED * np.minimum(loads, loads[link])
    found[link] = True
    return found


def count_places(state: RoutingState, links: list[int], most: int) -> int:
    """In how many separate places these links lie, counting no further than `most`."""
    count = 0
    while links and count < most:
        count += 1
        if len(links) == 1:
            break
        together = in_series_with(state, links[0])
        links = [link for link in links if not together[link]]
    return count
