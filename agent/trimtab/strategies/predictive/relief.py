"""Chooses between the quick search and the deep one, which takes several polls."""

import math
from collections.abc import Sequence
from functools import reduce

from trimtab.strategies.predictive.deep_search import DeepSearch, best_on_the_way
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.shifts import Move

# A quick plan is taken at once if it ends the loss, or gains this share of the peak for each change. Smaller steps
# lead into dead ends.
_DECISIVE = 0.08
_PAUSE = 300.0  # seconds after a deep search that found nothing, so that a stuck planner keeps no core busy


class Relief:
    """One layout's searches. If `plans` leaves `is_unfinished`, the same call at the next poll goes on."""

    def __init__(self) -> None:
        self.is_unfinished = False
        self._deep: DeepSearch | None = None
        self._searched_from = b""  # the costs at the last deep search
        self._paused_until = -math.inf
        self._moves: tuple[Move, ...] = ()  # that it found

    def plans(self, search: Search, earlier_plan: Sequence[Move], now: float) -> list[RoutingState]:
        """As `Search.plans`."""
        costs, self.is_unfinished = search.present.costs.tobytes(), False
        if costs != self._searched_from:
            self._deep = None
        if not self._deep:
            if plan := self._carried_on(search, earlier_plan):
                return [plan]
            plans = search.plans(earlier_plan)
            if now < self._paused_until or _is_decisive(search, plans) or (search.is_unfinished and search.is_large):
                self.is_unfinished = search.is_unfinished
                return plans
            self._deep, self._searched_from = DeepSearch(search.present), costs
        with search.passing_through_worse():
            self.is_unfinished = not self._deep.advance(search)
            plan = None if self.is_unfinished else self._deep.plan(search)
        if not plan and not self.is_unfinished and search.present.peak > 1:  # users are losing traffic
            self.is_unfinished = self._deep.go_on()
        if self.is_unfinished:
            return []
        self._deep, self._moves = None, plan.moves if plan else ()
        if plan:
            return [plan]
        self._paused_until = now + _PAUSE
        plans = search.plans(earlier_plan)
        self.is_unfinished = search.is_unfinished
        return plans

    def _carried_on(self, search: Search, earlier_plan: Sequence[Move]) -> RoutingState | None:
        """What is left of the deep search's plan, if it is under way or has yet to begin, and still holds."""
        costs = search.present.costs
        left = [move for move in self._moves if costs[move.link] != move.cost]
        if not left or (set(left) != set(earlier_plan) and costs.tobytes() != self._searched_from):
            return None
        with search.passing_through_worse():
            plan = search.follow(left)
            if plan and search.net_gain(plan) > search.least_gain:
                return plan
            return best_on_the_way(search, [reduce(RoutingState.after, left, search.present).costs])


def _is_decisive(search: Search, plans: Sequence[RoutingState]) -> bool:
    if not plans:
        return search.present.peak <= search.parameters.act_above
    if search.is_by_place:
        return search.is_large
    before, after = search.present.peak, plans[0].peak
    has_ended_trouble = after <= search.parameters.act_above or after < 1 < before
    return has_ended_trouble or 1 - after / before >= _DECISIVE * len(plans[0].moves)
