"""The changes that a planner has asked for at once. They touch no common link, so each can be judged by itself."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Ints
from trimtab.ospf.borders import moved_border
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Request, lifetime
from trimtab.strategies.base import Snapshot
from trimtab.strategies.path_rules import changes_for
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.shifts import Move

# Changes in one batch. More would relieve many places sooner, and lengthen the planner's search and its report.
MOST_AT_ONCE = 8

_HOLD_DOWN_SECONDS = 15.0  # an owner's default `guard.hold_down` of 10 s, and a margin
_VISIT_POLLS = 20  # for an owner to copy the other areas' LSDBs and to hear their routers
_FORECAST_DIGITS = 4  # keeps reports short


class Step(NamedTuple):
    """One change of a plan. `state` is the area after that change alone, and `text` is its reason."""

    state: RoutingState
    text: str

    @property
    def move(self) -> Move:
        return self.state.moves[0]


def independent_steps(snapshot: Snapshot, plans: Sequence[tuple[RoutingState, str]]) -> list[Step]:
    """The first plan's first step, and every other that can be taken beside it. Each plan comes with its reason."""
    first_plan, first_text = plans[0]
    model = first_plan.model
    first_step = Step(model.present.after(first_plan.moves[0]), first_text)
    steps = [first_step]

    is_only_move = sum(len(plan.moves) for plan, _ in plans) == 1
    # Where routers filter, the first change goes alone: if it cuts traffic off, the others would have too.
    is_first_among_filters = not snapshot.changed and any(
        report.restrictions.filters for report in snapshot.reports.values()
    )
    if is_only_move or is_first_among_filters:
        return steps
    together = first_step.state
    for plan, text in plans:
        remaining = plan.moves[1:] if plan is first_plan else plan.moves
        for move in remaining:
            # A later step may rely on this one, so the rest of the plan waits with it.
            taken = _touched(together)
            if taken[move.link] or len(steps) == MOST_AT_ONCE:
                break
            state = model.present.after(move)
            if (_touched(state) & taken).any() or not state.touched.any():
                break
            joined = together.after(move)
            if not joined.is_sum_of(together, state):
                break
            steps.append(Step(state, text))
            together = joined
    return steps


def _touched(state: RoutingState) -> Bools:
    """(links,): those whose traffic or cost differs from the present."""
    touched: Bools = state.touched | (state.costs != state.model.present.costs)
    return touched


def _is_plain_to(part: Snapshot, whole: Snapshot, link: LinkId, cost: int) -> bool:
    """Whether the owner, by its own area alone, would make the change as it was planned."""
    return whole.symmetry == part.symmetry and not moved_border(part.area, changes_for(part, link, cost))


class Batch:
    """Requests that were made together, and their progress.

    `waiting` holds those that have not been carried out yet. They expire at `until`, in monotonic seconds.
    """

    def __init__(self, snapshot: Snapshot, steps: Sequence[Step], reason: str, *, is_one_of_many: bool) -> None:
        """`is_one_of_many` means that links elsewhere are left hot, so that the area's peak says little."""
        model = steps[0].state.model
        self.before: Observation = model.observation
        self.requests: dict[Move, Request] = {}
        for step in steps:
            link = model.layout.links[step.move.link]
            part, touched = snapshot.part_with(link), _touched(step.state)
            peak_on_paths = float(step.state.utilization[touched].max())
            is_inside = all(other in part.area.costs for other in compress(model.layout.links, touched))
            self.requests[step.move] = Request(
                router=link.router,
                address=link.address,
                cost=step.move.cost,
                digest=part.area.digest,
                reason=reason,
                text=step.text,
                forecast=round(step.state.peak, _FORECAST_DIGITS),
                path_forecast=round(peak_on_paths, _FORECAST_DIGITS),
                is_one_of_many=is_one_of_many or len(steps) > 1 or part is not snapshot,
                is_across=part is not snapshot
                and not (is_inside and _is_plain_to(part, snapshot, link, step.move.cost)),
            )
        self.waiting = dict(self.requests)
        # This is long enough for the owner's hold-down to pass, and for a few reports to be lost.
        slowest = max(report.interval for report in snapshot.reports.values())
        self.until = snapshot.now + _HOLD_DOWN_SECONDS + 2 * lifetime(slowest)
        if any(request.is_across for request in self.requests.values()):
            self.until += _VISIT_POLLS * slowest
        self._digest = snapshot.area.digest

    @property
    def owners(self) -> list[LinkId]:
        """The links of the waiting requests."""
        return [LinkId(request.router, request.address) for request in self.waiting.values()]

    def follow(self, snapshot: Snapshot, layout: Layout) -> None:
        """Update `waiting` if the topology has changed.

        A request that has been carried out is not made again, even if its owner takes the change back. The rest stay
        valid only while every changed cost belongs to this batch.
        """
        if not self.waiting or snapshot.area.digest == self._digest:
            return
        self._digest = snapshot.area.digest
        changed = set(np.flatnonzero(layout.costs(snapshot.area) != self.before.costs).tolist())
        if len(self.requests) == 1 or not changed <= self._with_partners(list(self.requests)):
            self.waiting = {}
            return
        self.waiting = {
            move: request._replace(digest=snapshot.part_with(layout.links[move.link]).area.digest)
            for move, request in self.waiting.items()
            if move.link not in changed
        }

    def links_set_in(self, costs: Ints) -> set[int]:
        """The links whose requested cost is in these (links,) costs, and the far ends that change with them."""
        return self._with_partners([move for move in self.requests if costs[move.link] == move.cost])

    def _with_partners(self, moves: Sequence[Move]) -> set[int]:
        links = [move.link for move in moves]
        if self.before.partner is None:
            return set(links)
        return {*links, *self.before.partner[links].tolist()}
