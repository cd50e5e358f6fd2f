"""Finds plans that the beam search cannot: those of many changes, of which no few gain anything by themselves.

It is a guided local search. A walk takes the best move at each step, even uphill. Wherever it is stuck, the busiest
link weighs more from then on, which drives it to relieve that link at any price and to mend the rest afterwards. The
best costs that it passes are then put in an order in which every step is safe.
"""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from trimtab.flow.arcs import Floats, Ints
from trimtab.strategies.edge_traffic import BEARABLE
from trimtab.strategies.predictive.candidates import candidates, moves_to_baseline
from trimtab.strategies.predictive.forecast import NO_TRAFFIC, RoutingState
from trimtab.strategies.predictive.search import NORM_ORDER, Search
from trimtab.strategies.predictive.shifts import Move

# These trade the quality of plans for the planner's time. Steps, and not seconds, are counted, as in `search`.
_STEPS_PER_LINK, _MOST_STEPS = 5, 600
_ROUNDS = 2
_STEPS_IN_A_POLL = 40
_MOST_POLLS = 15  # in a large area the effort of a poll allows fewer steps
_CANDIDATES, _TARGETS = 96, 3
_NEARLY_AS_HOT = 0.9

_WEIGHT_GROWTH, _WEIGHT_DECAY = 2.0, 0.97  # a factor for the busiest link, and a power for all, each time it is stuck
_TENURE = 4  # steps for which a link that has moved stays, so that the walk does not go straight back
_KEPT = 4  # of the best costs, since some can be reached in no safe order
_ORDERS = 2  # that are followed at once
_PRICE_OF_RISE = 0.1  # of how far the peak rises on the way; users feel that for seconds, and the gain for long
_DIGITS = 4  # moves whose utilisations agree to so many decimals have the same effect


class DeepSearch:
    """Call `advance` once a poll until it is true, and then `plan`. Each poll may bring a new model."""

    def __init__(self, present: RoutingState) -> None:
        self._costs = present.costs
        self._weights = np.ones(len(present.costs))
        self._rounds_left = _ROUNDS
        self._begin_round()

    def go_on(self) -> bool:
        """Begins another round from where the walk has got to, if one is left."""
        if not self._rounds_left:
            return False
        self._begin_round()
        return True

    def _begin_round(self) -> None:
        links = len(self._costs)
        self._rounds_left -= 1
        self._steps_left = min(_STEPS_PER_LINK * links, _MOST_STEPS)
        self._polls_left = _MOST_POLLS
        self._stays_until = np.full(links, np.inf)  # in steps left
        self._best: list[tuple[float, Ints]] = []  # each with its price, the best last

    def advance(self, search: Search) -> bool:
        state, seen = search.present.model.state(self._costs), set[bytes]()
        for _ in range(_STEPS_IN_A_POLL):
            following = self._step(search, state, seen)
            self._steps_left = self._steps_left - 1 if following or state is not search.present else 0
            state = following or search.present
            if not self._steps_left or search.is_spent():
                break
        self._costs = state.costs
        self._polls_left -= 1
        return not (self._steps_left and self._polls_left)

    def _step(self, search: Search, state: RoutingState, seen: set[bytes]) -> RoutingState | None:
        """None if no move is left."""
        present, observation = search.present, state.model.observation
        moves = self._moves(search, state)
        shifts = state.shifts(moves)
        after = np.maximum(state.utilization + shifts / observation.capacity, 0.0)
        is_off = state.costs != present.costs
        changes = is_off.sum() + np.array([(cost != present.costs[n]) - int(is_off[n]) for n, cost in moves], dtype=int)
        gained = shifts + (state.by_destination - present.by_destination).sum(axis=0)
        is_open = (gained[:, observation.closed] <= NO_TRAFFIC * observation.load.max()).all(axis=1)
        is_open &= (after <= search.expected_limit).all(axis=1)
        price = search.price_of_change * changes

        worth = np.maximum(after.max(axis=1), search.parameters.aim_below) + price
        worth[~is_open | (after > search.bearable).any(axis=1)] = np.inf
        if moves and worth.min() < (self._best[-1][0] if self._best else present.peak):
            self._best = [*self._best[1 - _KEPT :], (worth.min(), state.after(moves[worth.argmin()]).costs)]

        scores = self._norm(after) + price
        for number in np.argsort(scores, kind="stable"):
            effect, link = np.append(after[number].round(_DIGITS), changes[number]).tobytes(), moves[number].link
            is_idle = not shifts[number].any() and changes[number] >= is_off.sum()
            if is_open[number] and not is_idle and effect not in seen and self._steps_left < self._stays_until[link]:
                if scores[number] >= self._norm(state.utilization) + search.price_of_change * is_off.sum():
                    self._weights **= _WEIGHT_DECAY
                    self._weights[state.utilization.argmax()] *= _WEIGHT_GROWTH
                seen.add(effect)
                self._stays_until[link] = self._steps_left - _TENURE + self._steps_left % 3
                return state.after(moves[number])
        return None

    def _moves(self, search: Search, state: RoutingState) -> list[Move]:
        heat = state.utilization * self._weights ** (1 / NORM_ORDER)
        targets = np.argsort(-heat, kind="stable")[:_TARGETS]
        targets = targets[heat[targets] >= _NEARLY_AS_HOT * heat.max()]
        found = [*_moves_to(state, search.present.costs), *moves_to_baseline(state)]
        found += candidates(state, targets, min(_CANDIDATES, search.most_candidates))
        return list(filter(search.allows, dict.fromkeys(found)))

    def _norm(self, utilization: Floats) -> Floats:
        norm: Floats = (utilization**NORM_ORDER @ self._weights / self._weights.mean()) ** (1 / NORM_ORDER)
        return norm

    def plan(self, search: Search) -> RoutingState | None:
        return best_on_the_way(search, [costs for _, costs in reversed(self._best)])


def best_on_the_way(search: Search, targets: Sequence[Ints]) -> RoutingState | None:
    """The best state that safe steps toward the first of these costs reach, or failing that toward the next."""
    plans: list[tuple[float, RoutingState]] = []
    for costs in targets:
        reached = _on_the_way(search, costs)
        plans += (
            (search.net_gain(state) - _PRICE_OF_RISE * (highest - search.present.peak), state)
            for highest, state in reached
            if search.is_bearable(state)
        )
        if reached and np.array_equal(reached[-1][1].costs, costs):
            break
    gain, best = max(plans, key=itemgetter(0), default=(0.0, None))
    return best if gain > search.least_gain else None


def _moves_to(state: RoutingState, costs: Ints) -> list[Move]:
    return [Move(link, int(costs[link])) for link in np.flatnonzero(state.costs != costs).tolist()]


def _on_the_way(search: Search, costs: Ints) -> list[tuple[float, RoutingState]]:
    """The best safe state after each number of the moves that lead to these costs, with the highest peak until then."""
    found: list[tuple[float, RoutingState]] = []
    beam, capacity = [(search.present.peak, search.present)], search.present.model.observation.capacity
    # A trial takes back a step that makes users lose much, even if the next step would have mended that.
    limit = np.minimum(search.expected_limit, max(search.present.peak, BEARABLE))
    while beam:
        ranked: list[tuple[float, Move, float, RoutingState]] = []
        for highest, state in beam:
            moves = list(filter(search.allows, _moves_to(state, costs)))
            after = np.maximum(state.utilization + state.shifts(moves) / capacity, 0.0)
            scores, fits = (after**NORM_ORDER).sum(axis=1), (after <= limit).all(axis=1)
            ranked += ((scores[n], moves[n], highest, state) for n in np.flatnonzero(fits).tolist())
        chosen: dict[bytes, tuple[float, RoutingState]] = {}
        for _, move, highest, parent in sorted(ranked, key=itemgetter(0, 1)):
            state = parent.after(move)
            if state.costs.tobytes() not in chosen and search.is_safe(parent, state):
                chosen[state.costs.tobytes()] = max(highest, state.peak), state
            if len(chosen) == _ORDERS:
                break
        beam = list(chosen.values())
        found += beam[:1]
    return found
