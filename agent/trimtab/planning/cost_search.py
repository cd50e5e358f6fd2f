"""A few plain costs that lower the busiest link, also under failures, in an order that is safe to stop in.

It is a beam search. A change is tried on the worst few failures, and only a promising one on all of them. Any failure
that then turns out worse joins the few.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints
from trimtab.planning.moves import Move, moves_off
from trimtab.planning.outages import Progress
from trimtab.planning.rerouting import Carrier, Routed, Variant
from trimtab.planning.study import Study
from trimtab.tags import STANDBY

Step = tuple[Move, ...]  # both ends of a link, where paths must stay symmetric

_POWER = 24  # of the norm that stands for the peak; it also falls when one of several equally busy links is relieved
_WORTH_A_CHANGE = 0.002  # of the peak
_ROUNDING = 1e-9
_NOTICEABLE = 1.0  # bit/s
# These trade the result for time.
_WORST_FEW, _HOT_LINKS, _STEPS_TRIED, _STEPS_CHECKED, _WIDEST, _PATIENCE = 3, 6, (12, 300), 6, 8, 4


class Rules(NamedTuple):
    pinned: Collection[int] = ()  # links whose costs must stay
    is_symmetric: bool = False


class Plan(NamedTuple):
    """`utilization` is by link: in the first row without a further failure, and then under each."""

    steps: tuple[Step, ...]
    utilization: Floats
    before: "Plan | None" = None  # without the last step

    @property
    def peak(self) -> float:
        return float(self.utilization.max())

    @property
    def moves(self) -> list[Move]:
        return [move for step in self.steps for move in step]


class CostSearch:
    """From `start`, and under each of the `failures` on top of it. `work` is the cells that it may process."""

    def __init__(self, study: Study, start: Variant, failures: Sequence[Variant], rules: Rules, work: float) -> None:
        self._study, self._failures, self._rules, self._work = study, [start, *failures], rules, work
        layout, count = study.layout, len(study.layout.links)
        demand = study.estimate.demand
        if layout.exit_costs:  # a trickle from each router shows if it would move to another exit, which NAT forbids
            demand = demand.copy()
            watched = [
                *layout.default_exits,
                *(len(layout.routers) + study.area.exits.index(e) for e in study.area.borders),
            ]
            demand[: len(layout.routers), watched] += np.linspace(10, 20, len(layout.routers))[:, None] * _NOTICEABLE
            self._start = Routed.afresh(Carrier(layout, demand, is_exact=study.is_exact), start)
        else:
            watched, self._start = [], study.intact.after(start)
        kinds = np.array([one.kind if (one := study.intents.get(link)) else "" for link in layout.links])
        self._is_standby = np.pad(kinds == STANDBY, (0, len(layout.exit_costs)))
        is_closed = np.pad((kinds != "") | np.isinf(study.capacity[:count]), (0, len(layout.exit_costs)))
        self._is_fixed = is_closed | (np.arange(len(is_closed)) >= count)
        self._is_fixed[list(rules.pinned)] = True
        loads = self._loads(self._start)
        self._ceilings = np.where(is_closed, loads * (1 + _ROUNDING) + _NOTICEABLE, np.inf)
        into_exits = layout.arcs.link[np.isin(layout.arcs.target, watched)]
        self._ceilings[0, into_exits] = loads[0, into_exits] * (1 + _ROUNDING) + _NOTICEABLE
        self.present = Plan((), loads / study.capacity)
        self._ties = self._ties_at(start.costs) if rules.is_symmetric else None

    def best(self, most_changes: int, enough: float, progress: Progress) -> Plan:
        """It stops once the peak is `enough`. A standby is used only against an overload that nothing else ends."""
        plan = self._search(most_changes, enough, progress)
        if plan.peak > 1 and self._is_standby.any():
            self._ceilings[np.ix_(self.present.utilization.max(axis=1) > 1, self._is_standby)] = np.inf
            self._is_fixed &= ~self._is_standby
            self._is_fixed[list(self._rules.pinned)] = True
            plan = min(plan, self._search(most_changes, 1.0, progress), key=_price)
        return plan

    def _search(self, most_changes: int, enough: float, progress: Progress) -> Plan:
        carrier = self._start.carrier
        best, beam, work_before, expanded = self.present, [self.present], carrier.work, 0
        while beam and best.peak > enough and len(beam[0].steps) - len(best.steps) < _PATIENCE:
            depth = len(beam[0].steps)
            progress(f"change {depth + 1}; the busiest link is down to {best.peak:.0%}")
            children = {frozenset(one.moves): one for plan in beam for one in self._children(plan, most_changes)}
            best = min([best, *children.values()], key=_price)
            expanded += len(beam)
            spent = carrier.work - work_before
            width = (self._work - spent) / max(1, spent / expanded) / max(1, most_changes - depth - 1)
            distinct = {round(_strain(one.utilization).sum(), 9): one for one in children.values()}
            beam = [distinct[strain] for strain in sorted(distinct)[: int(np.clip(width, 1, _WIDEST))]]
        return self._pruned(best)

    def _children(self, plan: Plan, most_changes: int) -> Iterator[Plan]:
        state = self._state(plan.steps)
        peaks = plan.utilization.max(axis=1)
        rows = np.argsort(-peaks, kind="stable")[:_WORST_FEW].tolist()
        states = {row: state.after(self._under(row, state.variant.costs)) if row else state for row in {0, *rows}}
        steps = self._steps(plan, states, rows, self._work / max(1, most_changes))
        steps = [step for step in steps if len(plan.moves) + len(step) <= most_changes]
        costs = [self._costs((*plan.steps, step)) for step in steps]
        strain = np.tile(_strain(plan.utilization), (len(steps), 1))

        def try_under(row: int) -> None:
            left = np.flatnonzero(np.isfinite(strain).all(axis=1)).tolist()
            for n, outcome in zip(left, states[row].outcomes(self._under(row, costs[n]) for n in left), strict=True):
                loads = self._study.loads(outcome.loads, self._failures[row].dead)
                is_idle = not row and len(peaks) == 1 and np.allclose(outcome.loads, state.outcome.loads)
                strain[n, row] = (
                    _strain(loads / self._study.capacity) if self._allows(loads, row) and not is_idle else np.inf
                )

        for row in sorted(states):
            try_under(row)
        for _ in range(min(len(steps), _STEPS_CHECKED)):
            n = int(strain.sum(axis=1).argmin())
            if np.isinf(strain[n]).any():
                return
            loads = self._loads(state.after(self._under(0, costs[n])))
            child = Plan((*plan.steps, steps[n]), loads / self._study.capacity, plan)
            surprise = int((_strain(child.utilization) - strain[n]).argmax())
            is_surprised = _strain(child.utilization[surprise]) > _strain(child.utilization).max() / 2
            strain[n] = np.inf
            if self._is_allowed(loads, costs[n]):
                yield child
            if is_surprised and surprise not in states:
                states[surprise] = state.after(self._under(surprise, state.variant.costs))
                try_under(surprise)

    def _steps(self, plan: Plan, states: dict[int, Routed], rows: Sequence[int], work: float) -> list[Step]:
        """The likeliest to relieve the busiest links."""
        worst = plan.utilization[rows]
        taken = {link for link, _ in plan.moves}
        lists, arcs, cells = [], self._study.layout.arcs, 1
        for cell in np.argsort(-worst, axis=None, kind="stable")[:_HOT_LINKS].tolist():
            row, hot = divmod(cell, worst.shape[1])
            found: Counter[Move] = moves_off(states[rows[row]], hot)
            steps = (self._step(*move) for move, _ in found.most_common())
            lists.append([step for step in steps if step and taken.isdisjoint(link for link, _ in step)])
            cells = max(
                cells, len(states) * len(arcs.link) * int(states[rows[row]].flow[arcs.link == hot].any(axis=0).sum())
            )
        most = int(np.clip(work / cells, *_STEPS_TRIED))
        in_turn = (one[place] for place in range(most) for one in lists if place < len(one))
        return list(dict.fromkeys(in_turn))[:most]

    def _step(self, link: int, cost: int) -> Step:
        """Empty if it may not be made."""
        study, step = self._study, [(link, cost)]
        if self._rules.is_symmetric and not self._is_fixed[link]:
            far = study.area.far_ends.get(study.layout.links[link])
            if far is None:
                return ()
            step.append((study.number[far], int(study.costs[study.number[far]] + cost - study.costs[link])))
        return () if any(self._is_fixed[link] or cost < 1 for link, cost in step) else tuple(sorted(step))

    def _pruned(self, plan: Plan) -> Plan:
        """Without the steps that the later ones have made needless."""
        for step in reversed(plan.steps[:-1]):
            shorter = plan
            while step in shorter.steps and shorter.before:
                shorter = shorter.before
            for later in plan.steps[len(shorter.steps) + 1 :]:
                state = self._state((*shorter.steps, later))
                loads = self._loads(state)
                if not self._is_allowed(loads, state.variant.costs):
                    break
                shorter = Plan((*shorter.steps, later), loads / self._study.capacity, shorter)
            else:
                plan = min(plan, shorter, key=_price)
        return plan

    def _allows(self, loads: Floats, row: int) -> bool:
        most = self.present.peak if row else self.present.utilization[0].max()
        return bool(
            (loads / self._study.capacity).max() <= most * (1 + _ROUNDING) and (loads <= self._ceilings[row]).all()
        )

    def _is_allowed(self, loads: Floats, costs: Ints) -> bool:
        if self._ties is not None and (self._ties_at(costs) & ~self._ties).any():
            return False
        return all(self._allows(one, row) for row, one in enumerate(loads))

    def _ties_at(self, costs: Ints) -> Bools:
        """(nodes, nodes): where there is more than one next hop."""
        arcs = self._study.layout.arcs
        hops = np.zeros((arcs.nodes, arcs.nodes), dtype=np.int32)
        np.add.at(hops, arcs.source, self._study.layout.routes(costs)[1] == 0)
        return hops > 1

    def _costs(self, steps: Sequence[Step]) -> Ints:
        costs = self._start.variant.costs.copy()
        for link, cost in (move for step in steps for move in step):
            costs[link] = cost
        return costs

    def _state(self, steps: Sequence[Step]) -> Routed:
        return self._start.after(self._under(0, self._costs(steps)))

    def _under(self, row: int, costs: Ints) -> Variant:
        return self._failures[row]._replace(costs=costs)

    def _loads(self, state: Routed) -> Floats:
        """In the rows of `Plan.utilization`."""
        variants = [self._under(row, state.variant.costs) for row in range(len(self._failures))]
        outcomes = zip(variants, [state.outcome, *state.outcomes(variants[1:])], strict=True)
        return np.array([self._study.loads(outcome.loads, variant.dead) for variant, outcome in outcomes])


def _strain(utilization: Floats) -> Floats:
    """For each row."""
    total: Floats = (utilization**_POWER).sum(axis=-1)
    return total


def _price(plan: Plan) -> float:
    return plan.peak * (1 + _WORTH_A_CHANGE * len(plan.moves))
