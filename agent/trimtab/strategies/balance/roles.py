"""As in `predictive`, one agent plans and the rest obey. This much runs without numpy."""

from typing import TYPE_CHECKING

from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.peers.report import Report
from trimtab.strategies.balance.parameters import MOST_SPLIT_NODES, SplitTuning
from trimtab.strategies.base import Decision, Snapshot
from trimtab.strategies.predictive.roles import Predictive, elect

if TYPE_CHECKING:
    from trimtab.strategies.balance.planner import SplitPlanner


class Balance(Predictive):
    Parameters = SplitTuning
    steers = True

    def __init__(self, parameters: SplitTuning) -> None:
        super().__init__(parameters)
        self._tuning = parameters
        self._splitter: SplitPlanner | None = None

    def decide(self, snapshot: Snapshot) -> Decision:
        decision, own = super().decide(snapshot), snapshot.own
        leader: Report | None = elect(snapshot)
        if self._led_at is not None and snapshot.now - self._led_at >= self._tuning.orphan_after:
            return decision._replace(steering={}, steering_text="the area has no planner")
        orders = leader and leader.orders
        if leader is own:
            orders = self._splitter.orders if self._splitter and self._planner else None
            decision = decision._replace(orders=orders)
        if not orders or orders.digest != snapshot.area.digest or not (orders.clear or own.router in orders.splits):
            return decision
        splits = {} if orders.clear else {**own.splits, **orders.splits[own.router]}
        return decision._replace(steering={ALL_TRAFFIC: splits}, steering_text=orders.text)

    def _is_planned(self, snapshot: Snapshot) -> bool:
        return len(snapshot.area.routers) + len(snapshot.area.exits) <= MOST_SPLIT_NODES

    def _new_planner(self) -> "SplitPlanner":
        from trimtab.strategies.balance.planner import SplitPlanner

        self._splitter = SplitPlanner(self._tuning)
        return self._splitter
