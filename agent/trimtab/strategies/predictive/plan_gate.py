"""Applies the owners' path rules to a plan beforehand, so that the planner requests nothing that they would refuse."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.faults import FAULTY, fault_in_words
from trimtab.strategies.intent import LONG_DETOUR, ORDINARY
from trimtab.strategies.intent_rules import Trespass, trespass
from trimtab.strategies.path_rules import path_objection, plan_objection
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.shifts import Move


class PlanGate:
    """Call it with a plan to learn whether it passes. `refusals` keeps the objections, earliest first.

    `allowed` is as for `intent_objection`. No faulty link may gain, even by a release, unless `may_use_faulty`.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        model: TrafficModel,
        allowed: Collection[str] | None = (ORDINARY,),
        *,
        may_use_faulty: bool = False,
    ) -> None:
        self.refusals: dict[tuple[Move, ...], Note] = {}
        self._snapshot = snapshot
        self._allowed = allowed
        self._links = model.layout.links
        self._delays = np.array([snapshot.intents.delay(link) for link in self._links])
        self._faulty = np.pad([link in snapshot.faulty for link in self._links], (0, len(model.layout.exit_costs)))
        self._faulty &= not may_use_faulty
        # The checks are slow, so they are skipped in an area where they cannot fail.
        self._has_closed = bool(model.observation.closed[: len(self._links)].any())
        has_exits = snapshot.area.default_exits or snapshot.area.outer_exits or snapshot.area.borders
        is_slow = snapshot.seconds_to_move(snapshot.reports)
        self._has_rules = bool(snapshot.symmetry or has_exits or is_slow or model.observation.restricted)

    def __call__(self, plan: RoutingState) -> bool:
        if plan.moves in self.refusals:
            return False
        objection = self._objection(plan)
        if objection:
            self.refusals[plan.moves] = objection
        return objection is None

    def _objection(self, plan: RoutingState) -> Note | None:
        if self._faulty.any() and plan.loads_any_of(self._faulty, plan.model.present):
            link = self._links[
                int(np.where(self._faulty, plan.utilization - plan.model.present.utilization, -1).argmax())
            ]
            return Note(FAULTY, fault_in_words(self._snapshot, link))
        costs = {self._links[move.link]: move.cost for move in plan.moves}
        if not costs.keys() <= self._snapshot.links.keys():
            return None  # the rules need each link's report
        if found := self._plain_trespass(plan):
            return found.note(self._snapshot)
        has_rules = self._has_rules or self._may_add_delay(plan)
        if len(costs) > 1 and has_rules:
            return plan_objection(self._snapshot, costs, self._allowed)
        if len(costs) == 1 and (has_rules or self._has_closed):
            return path_objection(self._snapshot, *costs.popitem(), self._allowed)
        return None

    def _plain_trespass(self, plan: RoutingState) -> Trespass | None:
        """In a large area most plans fail on intent, and the model shows that much sooner than the owners' rules."""
        model = plan.model
        if self._allowed is None or not model.observation.restricted:
            return None
        gains = plan.surely_gains_over(model.present) & plan.surely_gains_over(model.baseline)
        return trespass(self._snapshot, compress(self._links, gains), self._allowed)

    def _may_add_delay(self, plan: RoutingState) -> bool:
        """Whether the links that gain some destination's traffic could make a long detour between them."""
        if self._delays.sum() <= LONG_DETOUR:
            return False
        gains = plan.by_destination > plan.model.present.by_destination + 1  # bit/s; less is rounding error
        return bool((gains[:, : len(self._links)] @ self._delays).max() > LONG_DETOUR)
