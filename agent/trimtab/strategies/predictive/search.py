"""Finds the fewest cost changes that bring the busiest links down: a beam search over forecasts.

Every step of a plan is safe to stop at, so it needs nobody to finish it.
"""

from collections.abc import Callable, Collection, Sequence
from itertools import islice

import numpy as np

from trimtab.flow.arcs import Bools, Floats
from trimtab.strategies.predictive.candidates import candidates
from trimtab.strategies.predictive.forecast import Model, Move, State
from trimtab.strategies.predictive.parameters import Tuning

_EFFORT = 50_000_000  # in array cells; past this the search settles for what it has
_WIDEST = 8
_BEAM_CELLS = 1_500_000  # arcs times nodes, over all the states in a beam; bounds the memory
_MOST_CANDIDATES = 160
_NORM = 16
_LEVEL = 0.005  # a rise smaller than this is no rise
_NO_TRAFFIC = 1e-6  # of the highest load
_EXPERIMENT_PRICE = 0.25  # of a plan's gain, when none of the room that it needs is proven
_MORE_LOSS = 0.01  # of the hottest link's capacity


class Search:
    """`passes_gate` tells whether the links' owners would accept the paths that some moves lead to."""

    def __init__(
        self,
        model: Model,
        parameters: Tuning,
        tried: Collection[bytes],
        busy: Bools,
        passes_gate: Callable[[tuple[Move, ...]], bool] = lambda _: True,
    ) -> None:
        self.least_gain = 0.0  # of a whole plan, beyond the price of its changes; a share of a link's capacity
        self.passes_gate = passes_gate
        self._model, self.parameters, self._tried, self._busy = model, parameters, tried, busy
        self._present = model.present
        # No link may end above this: the line, or the busiest link's load if that is higher.
        self._ceiling: Floats = np.full(model.arcs.links, max(self._present.peak * (1 + _LEVEL), parameters.act_above))
        self._counted = np.ones(model.arcs.links, dtype=bool)
        size = len(model.arcs.link) * model.arcs.nodes
        self._most = int(np.clip(_EFFORT // 2 // size, 24, _MOST_CANDIDATES))
        self._width = int(np.clip(_BEAM_CELLS // size, 2, _WIDEST))

    def relieve(self, earlier_plan: Sequence[Move] = ()) -> State | None:
        """The best plan's last state. Where the busiest link cannot be helped, the next that is losing traffic."""
        present = self._present
        while True:
            if best := self._best(earlier_plan):
                return best
            stuck = int(np.where(self._counted, present.utilization, -1).argmax())
            self._counted[stuck] = False
            rest = float(np.where(self._counted, present.utilization, 0).max())
            if self._model.work > _EFFORT or rest <= max(1.0, self.parameters.act_above):
                return None
            level = np.maximum(present.utilization, rest) * (1 + _LEVEL)
            self._ceiling = np.minimum(self._ceiling, level)

    def follow(self, moves: Sequence[Move]) -> State | None:
        state = self._present
        for move in moves:
            child = state.after(move)
            if not self.allows(move) or not self.is_safe(state, child):
                return None
            state = child
        return state

    def allows(self, move: Move) -> bool:
        picture, (link, cost) = self._model.picture, move
        return not self._busy[link] and bool(
            cost == picture.baseline[link] or picture.lowest[link] <= cost <= picture.highest[link]
        )

    def is_safe(self, parent: State, state: State) -> bool:
        parameters, picture = self.parameters, self._model.picture
        if state.costs.tobytes() in self._tried or (state.utilization > self._ceiling).any():
            return False
        gained = (state.by_destination[:, picture.closed] - parent.by_destination[:, picture.closed]).sum(axis=0)
        if (gained > _NO_TRAFFIC * picture.load.max()).any():
            return False
        if state.moves and not self.passes_gate(state.moves):
            return False
        if parameters.max_stretch and state.stretch > max(parameters.max_stretch, parent.stretch):
            return False
        if state.worst_peak > max(self._present.peak, parameters.act_above) * (1 + parameters.risk):
            return False
        return bool(state.loss <= parent.loss + _MORE_LOSS * picture.capacity[state.utilization.argmax()])

    def _level(self, state: State) -> float:
        """The busiest link that counts, with a margin for doubt. Going below the aim earns nothing."""
        expected = state.utilization + (state.doubt if state.moves else 0)
        return max(float(expected[self._counted].max()), self.parameters.aim_below)

    def _experiment(self, state: State) -> float:
        """The price of counting on room that no link has been seen to have. It only ranks plans that both help."""
        picture = self._model.picture
        if picture.proven is None:
            return 0.0
        known = np.maximum(np.minimum(picture.proven, picture.capacity) / picture.capacity, self._present.utilization)
        is_unproven = state.utilization > known + _LEVEL * state.utilization + _NO_TRAFFIC
        if not is_unproven.any():
            return 0.0
        unproven_share = float((1 - known[is_unproven] / state.utilization[is_unproven]).max())
        gain = max(0.0, self._level(self._present) - self._level(state))
        return _EXPERIMENT_PRICE * (unproven_share * gain + min(gain, self._overreach(state, is_unproven)))

    def _overreach(self, state: State, is_unproven: Bools) -> float:
        """By what share the load added to a link of unknown rate is more than the hot link itself can carry."""
        picture, before = self._model.picture, self._present.utilization
        if picture.is_guessed is None:
            return 0.0
        added = ((state.utilization - before) * picture.capacity)[is_unproven & picture.is_guessed]
        return float(np.clip(added.max(initial=0.0) / picture.capacity[before.argmax()] - 1, 0, 1))

    def _best(self, earlier_plan: Sequence[Move]) -> State | None:
        start = self._level(self._present)
        price = self.parameters.min_gain * start  # of one change

        def worth(state: State) -> float:
            # Of plans that are otherwise as good, take the one that lengthens paths least.
            longer = max(0.0, 1 - self._present.travel / max(state.travel, 1.0))
            return start - self._level(state) - price * (len(state.moves) + longer / 2) - self._experiment(state)

        best = self.follow(earlier_plan) if earlier_plan else None
        best = best if best and worth(best) > 0 else None
        beam, seen = [self._present], {self._present.costs.tobytes()}
        for depth in range(1, self.parameters.max_moves + 1):
            to_beat = worth(best) if best else 0.0
            if start - self.parameters.aim_below - price * depth < to_beat or (
                depth > 1 and self._model.work > _EFFORT
            ):
                break
            beam = self._advance(beam, seen)
            for state in beam:
                if worth(state) > (worth(best) if best else 0.0):
                    best = state
        return best if best and worth(best) > self.least_gain else None

    def _advance(self, beam: Sequence[State], seen: set[bytes]) -> list[State]:
        model, picture = self._model, self._model.picture
        ranked: list[tuple[float, int, Move, Floats]] = []
        for number, state in enumerate(beam):
            if number and model.work > _EFFORT:
                break
            heat = np.where(self._counted, state.utilization, 0)
            hot = np.argsort(-heat, kind="stable")[:3]
            hot = hot[heat[hot] >= max(0.95 * heat.max(), 1e-9)]
            home = [Move(int(n), int(picture.baseline[n])) for n in np.flatnonzero(state.costs != picture.baseline)]
            moved = set(np.flatnonzero(state.costs != self._present.costs).tolist())
            moves = [
                m
                for m in dict.fromkeys(home + candidates(state, hot, self._most))
                if self.allows(m) and m.link not in moved
            ]
            shifts = state.shifts(moves)
            after = state.utilization + shifts / picture.capacity
            tiny = _NO_TRAFFIC * picture.load.max()
            fits = (after <= self._ceiling).all(axis=1) & (shifts[:, picture.closed] <= tiny).all(axis=1)
            scores = (np.maximum(after[:, self._counted], 0) ** _NORM).sum(axis=1) ** (1 / _NORM)
            peaks = after[:, self._counted].max(axis=1)
            for n in np.flatnonzero(fits & (np.abs(shifts).max(axis=1) > tiny)):
                ranked.append((float(scores[n] + peaks[n]), number, moves[n], after[n]))
        chosen: list[State] = []
        # Many costs give the very same routing; the stable sort keeps the baseline or else the smallest step.
        ranked.sort(key=lambda entry: round(entry[0], 6))
        allowed = (entry for entry in ranked if beam[entry[1]] is not self._present or self.passes_gate((entry[2],)))
        for _, number, move, after in islice(allowed, 8 * self._width):
            effect = np.round(after, 5).tobytes()
            if effect in seen:
                continue
            seen.add(effect)
            state = beam[number].after(move)
            if self.is_safe(beam[number], state):
                chosen.append(state)
            if len(chosen) == self._width or (chosen and model.work > _EFFORT):
                break
        return chosen
