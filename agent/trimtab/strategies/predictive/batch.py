"""The changes that a planner has asked for at once. They touch no common link, so each can be judged by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Ints
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Request, lifetime
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.forecast import Move, RoutingState
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation

MOST_AT_ONCE = 8

_HOLD_DOWN_SECONDS = 15.0


class Step(NamedTuple):
    """One change of a plan. `state` is the area after that change alone."""

    state: RoutingState
    text: str

    @property
    def move(self) -> Move:
        return self.state.moves[0]


def independent_steps(snapshot: Snapshot, plans: Sequence[tuple[RoutingState, str]]) -> list[Step]:
    """The first plan's first step, and every other that can be taken beside it. Each plan comes with its reason."""
    model = plans[0][0].model
    steps = [Step(model.present.after(plans[0][0].moves[0]), plans[0][1])]

    def can_overlap(move: Move) -> bool:
        report = snapshot.reports.get(model.layout.links[move.link].router)
        return report is not None and report.takes_batches

    # Where routers filter, the first change goes alone: if it cuts traffic off, the others would have too.
    is_first_among_filters = not snapshot.changed and any(report.filters for report in snapshot.reports.values())
    if sum(len(goal.moves) for goal, _ in plans) == 1 or is_first_among_filters or not can_overlap(steps[0].move):
        return steps
    taken = _touched(steps[0].state)
    for goal, text in plans:
        for move in goal.moves[goal is plans[0][0] :]:
            # A later step may rely on this one, so the rest of the plan waits with it.
            if taken[move.link] or not can_overlap(move) or len(steps) == MOST_AT_ONCE:
                break
            state = model.present.after(move)
            if (_touched(state) & taken).any() or not state.touched.any():
                break
            steps.append(Step(state, text))
            taken = taken | _touched(state)
    return steps


def _touched(state: RoutingState) -> Bools:
    touched: Bools = state.touched | (state.costs != state.model.present.costs)
    return touched


class Batch:
    """`waiting` holds the requests that have not been carried out yet; `until` is in monotonic seconds."""

    def __init__(self, snapshot: Snapshot, steps: Sequence[Step], reason: str, *, is_one_of_many: bool) -> None:
        """`is_one_of_many` means that links elsewhere are left hot, so that the area's peak says little."""
        model = steps[0].state.model
        self.before: Observation = model.observation
        self.requests: dict[Move, Request] = {}
        for step in steps:
            state, link = step.state, model.layout.links[step.move.link]
            on_paths = float(state.utilization[_touched(state)].max())
            self.requests[step.move] = Request(
                *link,
                step.move.cost,
                snapshot.area.digest,
                reason,
                step.text,
                round(state.peak, 4),
                round(on_paths, 4),
                is_one_of_many or len(steps) > 1,
            )
        self.waiting = dict(self.requests)
        # Long enough for the owner's hold-down to pass, and for a few reports to be lost.
        slowest = max(report.interval for report in snapshot.reports.values())
        self.until = snapshot.now + _HOLD_DOWN_SECONDS + 2 * lifetime(slowest)
        self._digest = snapshot.area.digest

    @property
    def owners(self) -> list[LinkId]:
        return [LinkId(request.router, request.address) for request in self.waiting.values()]

    def follow(self, snapshot: Snapshot, layout: Layout) -> None:
        """A request that has been carried out is not made again, even if its owner takes the change back."""
        if not self.waiting or snapshot.area.digest == self._digest:
            return
        self._digest, costs = snapshot.area.digest, layout.costs(snapshot.area)
        differing = set(np.flatnonzero(costs != self.before.costs).tolist())
        if not differing <= self._with_partners(list(self.requests)):
            self.waiting = {}
        self.waiting = {
            move: request._replace(digest=self._digest)
            for move, request in self.waiting.items()
            if move.link not in differing and len(self.requests) > 1
        }

    def links_set_in(self, costs: Ints) -> set[int]:
        """Those whose costs are as asked, with the other ends that changed with them."""
        return self._with_partners([move for move in self.requests if costs[move.link] == move.cost])

    def _with_partners(self, moves: Sequence[Move]) -> set[int]:
        links, partner = [move.link for move in moves], self.before.partner
        return {*links, *(() if partner is None else partner[links].tolist())}
