"""Takes traffic off a link that loses packets or keeps failing, as far as sound links have room for it."""

from collections.abc import Callable

import numpy as np

from trimtab.flow.arcs import Bools
from trimtab.strategies.predictive.candidates import moves_to_baseline
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.shifts import Move

_WORTHWHILE = 0.25  # of the link's load; moving less is not worth a change
_MOST_COSTS = 24  # that are tried, spread over all at which some traffic leaves
_NO_SHIFT = 0.001  # of a link's capacity


def release_from(present: RoutingState, link: int, loss: float, search: Search) -> RoutingState | None:
    """The state after undoing a change that sends traffic over the link, unless its users would then lose more."""
    for move in filter(search.allows, moves_to_baseline(present)):
        state = present.after(move)
        rises = state.utilization > present.utilization + _NO_SHIFT
        is_relieved = state.utilization[link] < (1 - _WORTHWHILE) * present.utilization[link]
        if is_relieved and (state.utilization[rises] <= 1 + loss).all() and search.passes_gate(state):
            return state
    return None


def leave(
    present: RoutingState, link: int, search: Search, closed: Bools, passes_gate: Callable[[RoutingState], bool]
) -> RoutingState | None:
    """The state after the least raise that leaves least on the link. No `closed` link may gain traffic."""
    ties = np.unique(present.ties_of_raises([link])[2])
    ties = ties[ties >= present.costs[link]]
    if not len(ties):
        return None
    ties = ties[np.unique(np.linspace(len(ties) - 1, 0, _MOST_COSTS // 2).astype(np.intp))].tolist()
    moves = [move for cost in ties for step in (0, 1) if search.allows(move := Move(link, cost + step))]
    shifts = present.shifts(moves) / present.model.observation.capacity
    left = (present.utilization[link] + shifts[:, link]) / max(present.utilization[link], _NO_SHIFT)
    for number in np.argsort(left.round(2), kind="stable"):
        if left[number] > 1 - _WORTHWHILE:
            break
        state = present.after(moves[number])
        gains = state.utilization > present.utilization + _NO_SHIFT
        has_room = (state.utilization[gains] <= search.parameters.aim_below).all()
        is_sure = has_room and (state.at_worst[gains] <= 1).all()
        if is_sure and not state.loads_any_of(closed, present) and passes_gate(state):
            return state
    return None
