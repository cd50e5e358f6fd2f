"""As in `predictive`, one agent plans and the rest carry out its orders. This module needs no numpy."""

from typing import TYPE_CHECKING

from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.strategies.balance.parameters import MOST_SPLIT_NODES, SplitTuning
from trimtab.strategies.base import Decision, Snapshot
from trimtab.strategies.predictive.roles import Predictive, elect

if TYPE_CHECKING:
    from trimtab.strategies.balance.planner import SplitPlanner


class Balance(Predictive):
    """The `balance` strategy: `predictive`, plus the split ratios that the planner orders for this router."""

    Parameters = SplitTuning
    plans_across = False  # split ratios are worked out for one area
    steers = True
    _planner_module = "trimtab.strategies.balance.planner"

    def __init__(self, parameters: SplitTuning) -> None:
        super().__init__(parameters)
        self._tuning = parameters
        self._split_planner: SplitPlanner | None = None  # the same object as `_planner`, while that is set

    def decide(self, snapshot: Snapshot) -> Decision:
        decision = super().decide(snapshot)
        if self._planner_seen_at is not None and snapshot.now - self._planner_seen_at >= self._tuning.orphan_after:
            return decision._replace(steering={}, steering_text="the area has no planner")
        own = snapshot.own
        leader = elect(snapshot)
        orders = None
        if leader is own:
            if self._split_planner and self._planner:
                orders = self._split_planner.orders
            decision = decision._replace(orders=orders)
        elif leader:
            orders = leader.planning.orders
        if not orders or orders.digest != snapshot.area.digest:
            return decision
        if orders.clear:
            splits = {}
        elif own.router in orders.splits:
            splits = {**own.splits, **orders.splits[own.router]}
        else:
            return decision
        return decision._replace(steering={ALL_TRAFFIC: splits}, steering_text=orders.text)

    def _is_small_enough(self, snapshot: Snapshot) -> bool:
        return len(snapshot.area.routers) + len(snapshot.area.exits) <= MOST_SPLIT_NODES

    def _new_planner(self) -> "SplitPlanner":
        from trimtab.strategies.balance.planner import SplitPlanner

        self._split_planner = SplitPlanner(self._tuning)
        return self._split_planner
