"""Groups hot links into places by the traffic that they share, so that each place can be relieved by itself."""

import numpy as np

from trimtab.flow.arcs import Bools
from trimtab.strategies.predictive.forecast import RoutingState

# Two links are in one place if more than this share of the lighter one's load crosses both. A lower value gives fewer
# and larger places.
_SHARED = 0.3
_PASSES = 3  # over the routing's entries, which is what `in_series_with` adds to the model's work


def in_series_with(state: RoutingState, link: int) -> Bools:
    """(links,): whether much of the same traffic crosses each link and `link`. It is true of `link` itself."""
    routing, model = state.routing, state.model
    weight = np.zeros(model.arcs.links)
    weight[link] = 1
    offered = routing.carry(model.estimate.demand)[0]
    will_cross = offered * routing.expected_sum(weight).ravel()[routing.head]
    has_crossed = routing.pass_on(offered * weight[routing.link])
    shared = routing.by_link(will_cross + has_crossed)
    loads = routing.by_link(offered)
    model.work += _PASSES * len(offered)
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
