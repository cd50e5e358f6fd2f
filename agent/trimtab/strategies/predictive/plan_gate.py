"""Asks beforehand what the links' owners would say to a plan's steps."""

from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.path_rules import path_objection, plan_objection
from trimtab.strategies.predictive.forecast import Move, TrafficModel


class PlanGate:
    """Call it with a plan's moves. `refusals` keeps the objections, in the order in which they were made."""

    def __init__(self, snapshot: Snapshot, model: TrafficModel) -> None:
        self.refusals: dict[tuple[Move, ...], Note] = {}
        self._snapshot, self._links = snapshot, model.layout.links
        self._has_closed = bool(model.observation.closed[: len(self._links)].any())
        self._has_rules = bool(snapshot.symmetry or snapshot.area.default_exits or snapshot.area.outer_exits)

    def __call__(self, moves: tuple[Move, ...]) -> bool:
        if moves not in self.refusals and (note := self._objection(moves)):
            self.refusals[moves] = note
        return moves not in self.refusals

    def _objection(self, moves: tuple[Move, ...]) -> Note | None:
        costs = {self._links[move.link]: move.cost for move in moves}
        if not costs.keys() <= self._snapshot.links.keys():
            return None
        if len(moves) > 1:
            return plan_objection(self._snapshot, costs) if self._has_rules else None
        return path_objection(self._snapshot, *costs.popitem()) if self._has_rules or self._has_closed else None
