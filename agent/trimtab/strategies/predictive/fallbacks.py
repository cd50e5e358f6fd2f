"""The searches that follow when no cost helps over ordinary links.

One may use a standby. The others only find something to tell the operator: costs to set by hand on routers that are
only watched, and links that would have helped if the operator had allowed them.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trimtab.flow.arcs import Bools
from trimtab.ospf.lsa import MAX_COST
from trimtab.peers.report import WATCHED, Advice
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.faults import FAULTY
from trimtab.strategies.intent import ORDINARY, PRICED_OUT
from trimtab.strategies.path_rules import plan_objection
from trimtab.strategies.predictive.diagnosis import NO_COST_HELPS, relief_in_words
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.plan_gate import PlanGate
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.shifts import Move
from trimtab.tags import STANDBY
from trimtab.units import percent


class Fallbacks:
    """What follows one fruitless search. If a call leaves `is_unfinished`, the same call at the next poll goes on."""

    def __init__(self) -> None:
        self.refusals: dict[tuple[Move, ...], Note] = {}  # by the gate in that search, best move first
        self.is_unfinished = False
        self._searched: dict[str, set[int]] = defaultdict(set)  # `Search.searched`, for each of the searches

    def over_standby(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> RoutingState | None:
        """A plan that may use a standby or a faulty link, if some link is surely offered more than it can carry."""
        self.is_unfinished = False
        kinds = [STANDBY] if self._needs_standby(model, search) else []
        # A lossy link is no better than one that is overloaded by as much.
        loss = max((faults.loss or 0.0 for faults in snapshot.faulty.values()), default=math.inf)
        kinds += [FAULTY] if model.present.peak - search.least_gain > 1 + loss else []
        if not kinds:
            return None
        gate = PlanGate(snapshot, model, allowed=None, may_use_faulty=FAULTY in kinds)
        return self._plan(STANDBY, model, search, model.observation.allowing(*kinds), search.busy, gate)

    def for_watched(
        self, snapshot: Snapshot, model: TrafficModel, search: Search
    ) -> tuple[tuple[Advice, ...], Note] | None:
        """Costs to set by hand, which hold without any change by the agents, and a note that lists them."""
        self.is_unfinished = False
        links, observation = model.layout.links, model.observation
        is_watched = np.zeros(model.arcs.links, dtype=bool)
        is_watched[: len(links)] = [link in snapshot.links and snapshot.links[link].barred == WATCHED for link in links]
        if not is_watched.any():
            return None
        lowest = np.where(is_watched, 1, observation.costs)
        highest = np.where(is_watched, MAX_COST - 1, observation.costs)
        gate = search.passes_gate
        if self._needs_standby(model, search):
            observation, gate = observation.allowing(STANDBY), PlanGate(snapshot, model, allowed=None)
        by_hand = replace(observation, lowest=lowest, highest=highest)
        plan = self._plan(WATCHED, model, search, by_hand, ~is_watched, gate)
        if plan is None:
            return None
        text = relief_in_words(snapshot, model, plan.utilization, len(plan.moves))
        advice = tuple(Advice(*links[move.link], move.cost, text) for move in plan.moves)
        costs = " and ".join(f"cost {move.cost} on {snapshot.name(links[move.link])}" for move in plan.moves)
        return advice, Note("advice", f"only a watched router can help; set {costs} by hand: {text}")

    def if_allowed(self, snapshot: Snapshot, model: TrafficModel, search: Search) -> Note | None:
        """A note that names a standby or a priced-out link, if a plan over it would have helped."""
        self.is_unfinished = False
        kinds = (STANDBY, PRICED_OUT)
        if not any(self._is_held_back(model, kind) for kind in kinds):
            return None
        gate = PlanGate(snapshot, model, (ORDINARY, *kinds))
        plan = self._plan(PRICED_OUT, model, search, model.observation.allowing(*kinds), search.busy, gate)
        if plan is None:
            return None
        costs = {model.layout.links[move.link]: move.cost for move in plan.moves}
        note = plan_objection(snapshot, costs, (ORDINARY,))
        figures = f"from {percent(model.present.peak)} to {percent(plan.peak)}"
        return note and Note(note.code, f"{NO_COST_HELPS}; one would take the busiest link {figures}, but {note.text}")

    def _plan(
        self,
        name: str,
        model: TrafficModel,
        search: Search,
        supposed: Observation,
        busy: Bools,
        passes_gate: Callable[[RoutingState], bool],
    ) -> RoutingState | None:
        # A search reads its limits from the model, so they are replaced there for its duration.
        observation, model.observation = model.observation, supposed
        model.work = 0  # this search gets a whole decision's effort
        again = Search(model, search.parameters, search.tried, busy, passes_gate)
        again.least_gain = search.least_gain
        again.searched = self._searched[name]
        plan = again.relieve()
        self.is_unfinished = again.is_unfinished
        model.observation = observation
        return plan

    def _needs_standby(self, model: TrafficModel, search: Search) -> bool:
        return model.present.peak - search.least_gain > 1 and self._is_held_back(model, STANDBY)

    def _is_held_back(self, model: TrafficModel, kind: str) -> bool:
        """Whether the area has a link of that kind, or the gate refused a plan for one, as it does a long detour."""
        return kind in model.observation.restricted or any(note.code == kind for note in self.refusals.values())
