"""Finds the fewest cost changes that bring the busiest links down: a beam search over forecasts.

Every step of a plan is safe to stop at, so it needs nobody to finish it.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from trimtab.flow.arcs import Bools, Floats
from trimtab.strategies.predictive.batch import MOST_AT_ONCE
from trimtab.strategies.predictive.candidates import candidates
from trimtab.strategies.predictive.forecast import Move, RoutingState, TrafficModel
from trimtab.strategies.predictive.hot_spots import count_places, in_series_with
from trimtab.strategies.predictive.parameters import Tuning

# One decision's effort: a bound on array cells for large areas, and on the states expanded for small ones.
_EFFORT = 50_000_000
_BEAM_CELLS = 9_000  # arcs times nodes, over all the states in a beam
_NARROWEST, _WIDEST = 3, 6  # states in the beam
_FIRST_MOVES = 16  # that are followed up for the whole area, a beam's worth at each pass
_MOST_CANDIDATES = 160
_LATER_CELLS = 150_000  # arcs times nodes times the candidates for a plan's later moves
_MOST_TRIES = 24  # forecasts in full, to fill the beam with safe ones
_EQUALLY_HOT = 0.95  # of the busiest link's utilisation
_FEW_PLACES = 2  # equally hot; a plan of a few moves cannot lower the peak of more
_SURELY = 0.1  # of a link's capacity, as room for the forecast's doubt
_AHEAD = 1e6  # more than any path's cost, so that such moves rank before all others
_NORM = 16
_LEVEL = 0.005  # a rise smaller than this is no rise
_NO_TRAFFIC = 1e-6  # of the highest load
_EXPERIMENT_PRICE = 0.25  # of a plan's gain, when none of the room that it needs is proven
_MORE_LOSS = 0.01  # of the hottest link's capacity


class Search:
    """`passes_gate` tells whether the links' owners would accept the paths that some moves lead to."""

    def __init__(
        self,
        model: TrafficModel,
        parameters: Tuning,
        tried: Collection[bytes],
        busy: Bools,
        passes_gate: Callable[[tuple[Move, ...]], bool] = lambda _: True,
    ) -> None:
        self.least_gain = 0.0  # of a whole plan, beyond the price of its changes; a share of a link's capacity
        self.passes_gate = passes_gate
        self._model, self.parameters, self._tried, self._busy = model, parameters, tried, busy
        self._present = model.present
        self.searched: set[int] = set()  # links that nothing was found for; below zero, passes over the whole area
        self.is_unfinished = False  # it found nothing, but ran out of effort
        self.is_by_place = False  # the plans relieve one place each, and not the area's peak
        size = len(model.arcs.link) * model.arcs.nodes
        self._most = int(np.clip(_EFFORT // 2 // size, 24, _MOST_CANDIDATES))
        self._width = int(np.clip(_BEAM_CELLS // size, _NARROWEST, _WIDEST))
        self._is_large = self._most < _MOST_CANDIDATES
        self._most_later = int(np.clip(_LATER_CELLS // size, min(self._most, 48), self._most))
        self._expansions = 0
        self._aim_at(np.ones(model.arcs.links, dtype=bool))

    def relieve(self, earlier_plan: Sequence[Move] = ()) -> RoutingState | None:
        """The best plan's last state. Where the busiest link cannot be helped, the next that is losing traffic."""
        return next(iter(self.plans(earlier_plan)), None)

    def plans(self, earlier_plan: Sequence[Move] = ()) -> list[RoutingState]:
        """The last state of one plan for the whole area; failing that, of one for each hot place, hottest first.

        If it ends with `is_unfinished`, another search that is given its `searched` carries on.
        """
        present, line = self._present, self.parameters.act_above
        order = np.argsort(-present.utilization, kind="stable")
        hot = order[present.utilization[order] > line].tolist()
        equal = [link for link in hot if present.utilization[link] >= _EQUALLY_HOT * present.peak]
        places = count_places(present, equal, _FEW_PLACES + 1)
        for number in range(-(-_FIRST_MOVES // self._width) if places <= _FEW_PLACES else 0):
            if -1 - number not in self.searched and self._may_begin():
                if best := self._best(earlier_plan, skipped=number * self._width):
                    return [best]
                self.searched.add(-1 - number)
        worthwhile = [link for link in hot if present.utilization[link] > 1 or (link in equal and places > 1)]
        plans = self._plans_by_place(worthwhile if len(hot) > 1 else [], earlier_plan, are_many=places > _FEW_PLACES)
        self._aim_at(np.ones(self._model.arcs.links, dtype=bool))
        self.is_by_place, self.is_unfinished = bool(plans), self.is_unfinished and not plans
        return plans

    def _plans_by_place(
        self, links: Sequence[int], earlier_plan: Sequence[Move], *, are_many: bool
    ) -> list[RoutingState]:
        """Each plan lowers one link. Hotter links need only not rise; if there `are_many`, nor any hot elsewhere."""
        present, plans = self._present, list[RoutingState]()
        relieved = np.zeros(self._model.arcs.links, dtype=bool)
        for link in links:
            if link in self.searched or relieved[link] or len(plans) == MOST_AT_ONCE or not self._may_begin():
                continue
            counted = present.utilization <= present.utilization[link]
            if are_many or link == links[0]:
                counted = present.utilization < _EQUALLY_HOT * present.utilization[link]
            if are_many:
                counted &= in_series_with(present, link) | (present.utilization <= self.parameters.act_above)
            counted[link] = True
            self._aim_at(counted)
            if best := self._best(earlier_plan):
                plans.append(best)
                relieved |= best.utilization < present.utilization * (1 - self.parameters.min_gain)
            else:
                self.searched.add(link)
        return plans

    def _may_begin(self) -> bool:
        """Whether enough of this decision's effort is left for another search."""
        self.is_unfinished = self._expansions > self._width or self._is_spent(0.4)
        return not self.is_unfinished

    def _is_spent(self, share: float = 1.0) -> bool:
        return self._expansions > 0 and self._model.work > share * _EFFORT

    def _aim_at(self, counted: Bools) -> None:
        """From here on, plans are ranked by the busiest of the `counted` links."""
        before, parameters = self._present.utilization, self.parameters
        self._counted = counted
        level = np.where(counted, before[counted].max(), before)
        # No link may end above the line, or above that level if it is higher.
        self._ceiling: Floats = np.maximum(level * (1 + _LEVEL), parameters.act_above)
        self._riskiest: Floats = np.maximum(level, parameters.act_above) * (1 + parameters.risk)

    def follow(self, moves: Sequence[Move]) -> RoutingState | None:
        state = self._present
        for move in moves:
            child = state.after(move)
            if not self.allows(move) or not self.is_safe(state, child):
                return None
            state = child
        return state

    def allows(self, move: Move) -> bool:
        observation, (link, cost) = self._model.observation, move
        return not self._busy[link] and bool(
            cost == observation.baseline[link] or observation.lowest[link] <= cost <= observation.highest[link]
        )

    def is_safe(self, parent: RoutingState, state: RoutingState) -> bool:
        parameters, observation = self.parameters, self._model.observation
        if state.costs.tobytes() in self._tried or (state.utilization > self._ceiling).any():
            return False
        gained = (state.by_destination[:, observation.closed] - parent.by_destination[:, observation.closed]).sum(
            axis=0
        )
        if (gained > _NO_TRAFFIC * observation.load.max()).any():
            return False
        if parameters.max_stretch and state.stretch > max(parameters.max_stretch, parent.stretch):
            return False
        if (state.at_worst > self._riskiest).any() or self._loses_more(parent, state):
            return False
        return not state.moves or self.passes_gate(state.moves)

    def _loses_more(self, parent: RoutingState, state: RoutingState) -> bool:
        # Where no link that is overloaded gains any load, there is no need to work the losses out.
        if not ((state.utilization > 1) & (state.utilization > parent.utilization + _NO_TRAFFIC)).any():
            return False
        busiest = int(np.where(self._counted, state.utilization, 0).argmax())
        return bool(state.loss > parent.loss + _MORE_LOSS * self._model.observation.capacity[busiest])

    def _level(self, state: RoutingState) -> float:
        """The busiest link that counts, with a margin for doubt. Going below the aim earns nothing."""
        expected = state.utilization + (state.doubt if state.moves else 0)
        return max(float(expected[self._counted].max()), self.parameters.aim_below)

    def _experiment(self, state: RoutingState) -> float:
        """The price of counting on room that no link has been seen to have. It only ranks plans that both help."""
        observation = self._model.observation
        if observation.proven is None:
            return 0.0
        known = np.maximum(
            np.minimum(observation.proven, observation.capacity) / observation.capacity, self._present.utilization
        )
        is_unproven = state.utilization > known + _LEVEL * state.utilization + _NO_TRAFFIC
        if not is_unproven.any():
            return 0.0
        unproven_share = float((1 - known[is_unproven] / state.utilization[is_unproven]).max())
        gain = max(0.0, self._level(self._present) - self._level(state))
        return _EXPERIMENT_PRICE * (unproven_share * gain + min(gain, self._overreach(state, is_unproven)))

    def _overreach(self, state: RoutingState, is_unproven: Bools) -> float:
        """By what share the load added to a link of unknown rate is more than the hot link itself can carry."""
        observation, before = self._model.observation, self._present.utilization
        if observation.is_guessed is None:
            return 0.0
        added = ((state.utilization - before) * observation.capacity)[is_unproven & observation.is_guessed]
        return float(
            np.clip(added.max(initial=0.0) / observation.capacity[(before * self._counted).argmax()] - 1, 0, 1)
        )

    def _best(self, earlier_plan: Sequence[Move], skipped: int = 0) -> RoutingState | None:
        """`skipped` is how many of the best first moves have been followed up already."""
        start = self._level(self._present)
        price = self.parameters.min_gain * start  # of one change

        def worth(state: RoutingState) -> float:
            # Of plans that are otherwise as good, take the one that lengthens paths least.
            longer = max(0.0, 1 - self._present.travel / max(state.travel, 1.0))
            return start - self._level(state) - price * (len(state.moves) + longer / 2) - self._experiment(state)

        best = self.follow(earlier_plan) if earlier_plan else None
        best = best if best and worth(best) > 0 else None
        beam, seen = [self._present], {self._present.costs.tobytes()}
        for depth in range(1, self.parameters.max_moves + 1):
            to_beat = worth(best) if best else 0.0
            if start - self.parameters.aim_below - price * depth < to_beat or (depth > 1 and self._is_spent()):
                break
            # The deeper a plan, the less its first move depends on the choice made there.
            beam = self._advance(beam[: max(2, self._width + 2 - depth)], seen, skipped if depth == 1 else 0)
            for state in beam:
                if worth(state) > (worth(best) if best else 0.0):
                    best = state
        return best if best and worth(best) > self.least_gain else None

    def _advance(self, beam: Sequence[RoutingState], seen: set[bytes], skipped: int) -> list[RoutingState]:
        observation = self._model.observation
        ranked: list[tuple[float, int, Move, Floats]] = []
        for number, state in enumerate(beam):
            if number and self._is_spent():
                break
            self._expansions += 1
            heat = np.where(self._counted, state.utilization, 0)
            hot = np.argsort(-heat, kind="stable")[:3]
            hot = hot[heat[hot] >= max(_EQUALLY_HOT * heat.max(), 1e-9)]
            home = [
                Move(int(n), int(observation.baseline[n])) for n in np.flatnonzero(state.costs != observation.baseline)
            ]
            moved = set(np.flatnonzero(state.costs != self._present.costs).tolist())
            moves = [
                m
                for m in dict.fromkeys(home + candidates(state, hot, self._most_later if state.moves else self._most))
                if self.allows(m) and m.link not in moved
            ]
            shifts = state.shifts(moves)
            after = state.utilization + shifts / observation.capacity
            tiny = _NO_TRAFFIC * observation.load.max()
            fits = (after <= self._ceiling).all(axis=1) & (shifts[:, observation.closed] <= tiny).all(axis=1)
            scores = (np.maximum(after[:, self._counted], 0) ** _NORM).sum(axis=1) ** (1 / _NORM)
            peaks = after[:, self._counted].max(axis=1)
            scores += peaks
            if self._is_large:  # of the moves that surely reach the aim, the first should lengthen paths least
                longer = shifts @ observation.baseline / max(observation.load[hot].sum(), 1.0)
                scores = np.where(peaks < self.parameters.aim_below - _SURELY, longer - _AHEAD, scores)
            for n in np.flatnonzero(fits & (np.abs(shifts).max(axis=1) > tiny)):
                ranked.append((float(scores[n]), number, moves[n], after[n]))
        chosen: list[RoutingState] = []
        # Many costs give the very same routing; the stable sort keeps the baseline or else the smallest step.
        ranked.sort(key=lambda entry: round(entry[0], 6))
        tries = 0
        for _, number, move, after in ranked:
            effect = np.round(after, 5).tobytes()
            if effect in seen:
                continue
            state, tries = beam[number].after(move), tries + 1
            if self.is_safe(beam[number], state):
                seen.add(effect)
                chosen.append(state)
            # In a large area each forecast is dear, and the first that reaches the aim will do.
            if self._is_large and chosen[skipped:] and self._level(chosen[-1]) <= self.parameters.aim_below:
                break
            if len(chosen) == skipped + self._width or tries > _MOST_TRIES + skipped or (chosen and self._is_spent()):
                break
        return chosen[skipped:]
