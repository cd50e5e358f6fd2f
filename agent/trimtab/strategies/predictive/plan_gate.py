"""Applies the owners' path rules to a plan beforehand, so that the planner requests nothing that they would refuse."""

from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.path_rules import path_objection, plan_objection
from trimtab.strategies.predictive.forecast import Move, TrafficModel


class PlanGate:
    """Call it with a plan's moves to learn whether they pass. `refusals` keeps the objections, earliest first."""

    def __init__(self, snapshot: Snapshot, model: TrafficModel) -> None:
        self.refusals: dict[tuple[Move, ...], Note] = {}
        self._snapshot = snapshot
        self._links = model.layout.links
        # The checks are slow, so they are skipped in an area where they cannot fail.
        self._has_closed = bool(model.observation.closed[: len(self._links)].any())
        self._has_rules = bool(snapshot.symmetry or snapshot.area.default_exits or snapshot.area.outer_exits)

    def __call__(self, moves: tuple[Move, ...]) -> bool:
        if moves in self.refusals:
            return False
        objection = self._objection(moves)
        if objection:
            self.refusals[moves] = objection
        return objection is None

    def _objection(self, moves: tuple[Move, ...]) -> Note | None:
        costs = {self._links[move.link]: move.cost for move in moves}
        if not costs.keys() <= self._snapshot.links.keys():
            return None  # the rules need each link's report
        if len(moves) > 1 and self._has_rules:
            return plan_objection(self._snapshot, costs)
        if len(moves) == 1 and (self._has_rules or self._has_closed):
            link, cost = costs.popitem()
            return path_objection(self._snapshot, link, cost)
        return None
