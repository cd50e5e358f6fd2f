"""Finds the fewest cost changes that bring the busiest links down, by a beam search over forecasts.

A plan is a `RoutingState`, whose `moves` lead to it from the present. At each depth the search lists candidate moves
from the states in the beam, ranks them by a cheap forecast, and forecasts the best in full until the next beam is
filled with safe states. Every step of a plan is safe to stop at, so a planner that dies midway does no harm.

Effort is counted in array cells and expanded states, never in seconds, so that a replay makes the same decisions.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import TINY, Bools, Floats, Ints
from trimtab.strategies.edge_traffic import bearable
from trimtab.strategies.predictive.batch import MOST_AT_ONCE
from trimtab.strategies.predictive.candidates import candidates, moves_to_baseline
from trimtab.strategies.predictive.forecast import NO_TRAFFIC, RoutingState
from trimtab.strategies.predictive.hot_spots import count_places, in_series_with
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.shifts import Move

# The size of the search. Each of these trades the quality of plans for the time of one decision, which `make bench`
# measures. An area's size is its arcs times its nodes.
_EFFORT = 50_000_000  # of `TrafficModel.work`, in one decision
_EFFORT_TO_BEGIN = 0.4  # the share of it after which no further beam search is begun
_BEAM_CELLS = 9_000  # the area's size times the beam's width
_WIDTH_LIMITS = (3, 6)  # states in the beam
_FEWEST_EXPANDED = 2  # of the beam's states, at any depth
_FEWEST_CANDIDATES = 24  # for a plan's first move
_MOST_CANDIDATES = 160
_LATER_CELLS = 150_000  # the area's size times the candidates for a later move
_FEWEST_LATER_CANDIDATES = 48
_MOST_TRIES = 24  # full forecasts to fill one beam with safe states
_WHOLE_AREA = -1
_MOST_TARGETS = 3  # hot links for which one state's candidates are listed

# Links within this share of the busiest are equally hot: relieving the busiest alone would gain little.
_EQUALLY_HOT = 0.95
# With more equally hot places than this, a plan of a few moves cannot lower the peak, so each gets its own plan.
_FEW_PLACES = 2

# Moves are ranked by the peak plus this p-norm of the utilisations. The norm rewards relief of the next busiest links
# too, and a higher order would reward it less.
NORM_ORDER = 16
# A move that is forecast this far under the aim, in utilisation, is assumed to reach it despite the forecast's error.
_SURE_MARGIN = 0.1
_RANK_FIRST = 1e6  # more than any path's cost, so that subtracting it ranks a move before all others
_SCORE_DIGITS = 6  # scores that agree to this many decimals tie
_SAME_FORECAST_DIGITS = 5  # moves whose utilisations agree to this many decimals have the same effect

# Tolerances of the safety checks. Without them, rounding and side effects too small to measure would rule out plans.
_RISE_TOLERANCE = 0.005  # of a link's utilisation
_LOSS_TOLERANCE = 0.01  # of the busiest link's capacity

# The share of its gain that a plan loses if none of the room that it needs is proven. It can lose as much again for
# relying on a guessed capacity. The total is under 1, so that an unproven detour is still tried if it is the only one.
_UNPROVEN_PENALTY = 0.25
# The share that it loses for a new tie on a multipoint segment, which some routers do not split. Others do, and the
# LSDB does not show which, so such a tie is tried if nothing else helps as much.
_MULTIPOINT_TIE_PENALTY = 0.25


class _RankedMove(NamedTuple):
    """A candidate with its cheap forecast."""

    score: float  # lower is better
    parent: RoutingState
    move: Move
    utilization: Floats  # (links,): after the move


class Search:
    """One decision's search for plans.

    `tried` holds the `costs.tobytes()` of routings that must not be returned to. `busy` is (links,): those whose cost
    must not change. `passes_gate` tells whether the links' owners would accept the paths that a plan leads to.
    """

    def __init__(
        self,
        model: TrafficModel,
        parameters: Tuning,
        tried: Collection[bytes],
        busy: Bools,
        passes_gate: Callable[[RoutingState], bool] = lambda _: True,
    ) -> None:
        self.parameters = parameters
        self.passes_gate = passes_gate
        self.least_gain = 0.0  # the utilisation that a whole plan must gain, beyond the price of its changes
        self.searched: set[int] = set()  # fruitless so far: links, and _WHOLE_AREA
        self.is_unfinished = False  # `plans` ran out of effort before it found anything
        self.is_by_place = False  # the plans relieve one place each, and not the area's peak
        self._model = model
        self.present = model.present
        self.tried = tried
        self.busy = busy
        self._expansions = 0

        size = len(model.arcs.link) * model.arcs.nodes
        self._width = int(np.clip(_BEAM_CELLS // size, *_WIDTH_LIMITS))
        # The candidates for the first move may take about half of the effort.
        self.most_candidates = int(np.clip(_EFFORT // 2 // size, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
        self._later_candidates = min(max(_LATER_CELLS // size, _FEWEST_LATER_CANDIDATES), self.most_candidates)
        self.is_large = self.most_candidates < _MOST_CANDIDATES
        capacity = model.observation.capacity
        loads = self.present.utilization * np.where(np.isfinite(capacity), capacity, 0.0)
        self.bearable = np.array(list(map(bearable, loads.tolist(), capacity.tolist()))) * (1 + _RISE_TOLERANCE)
        self._aim_at_whole_area()

    def relieve(self, earlier_plan: Sequence[Move] = ()) -> RoutingState | None:
        """The first of `plans`, if there is one. None is final only if `is_unfinished` is false afterwards."""
        return next(iter(self.plans(earlier_plan)), None)

    def plans(self, earlier_plan: Sequence[Move] = ()) -> list[RoutingState]:
        """One plan that lowers the area's peak; failing that, one for each hot place that can be helped, hottest first.

        `earlier_plan` holds the remaining moves of a plan under way, which is kept unless a better one is found.
        If this ends with `is_unfinished`, another search that is given its `searched` carries on.
        """
        utilization = self.present.utilization
        order = np.argsort(-utilization, kind="stable")
        hot = order[utilization[order] > self.parameters.act_above].tolist()
        hottest = [link for link in hot if utilization[link] >= _EQUALLY_HOT * self.present.peak]
        places = count_places(self.present, hottest, _FEW_PLACES + 1)
        has_many_places = places > _FEW_PLACES
        if not has_many_places and (plan := self._plan_for_area(earlier_plan)):
            return [plan]

        plans = []
        if len(hot) > 1:
            # A link gets a plan of its own if it is losing traffic, or if it shares the peak with another place.
            links = [link for link in hot if utilization[link] > 1 or (link in hottest and places > 1)]
            plans = self._plans_by_place(links, earlier_plan, has_many_places=has_many_places)
        self._aim_at_whole_area()
        self.is_by_place = bool(plans)
        if plans:
            self.is_unfinished = False
        return plans

    def _plan_for_area(self, earlier_plan: Sequence[Move]) -> RoutingState | None:
        if _WHOLE_AREA in self.searched:
            return None
        plan = self._beam_search(earlier_plan)
        if not plan:
            self.searched.add(_WHOLE_AREA)
        return plan

    def _plans_by_place(
        self, links: Sequence[int], earlier_plan: Sequence[Move], *, has_many_places: bool
    ) -> list[RoutingState]:
        """A beam search for each of these links, hottest first, unless an earlier one's plan relieves it too."""
        plans: list[RoutingState] = []
        relieved = np.zeros(self._model.arcs.links, dtype=bool)
        for link in links:
            if link in self.searched or relieved[link] or len(plans) == MOST_AT_ONCE or not self._may_begin():
                continue
            self._aim_at(self._counted_with(link, is_hottest=link == links[0], has_many_places=has_many_places))
            if plan := self._beam_search(earlier_plan):
                plans.append(plan)
                relieved |= plan.utilization < self.present.utilization * (1 - self.parameters.min_gain)
            else:
                self.searched.add(link)
        return plans

    def _counted_with(self, link: int, *, is_hottest: bool, has_many_places: bool) -> Bools:
        """(links,): the links whose peak a plan for `link` must lower. The others need only not rise."""
        utilization = self.present.utilization
        counted: Bools
        if is_hottest or has_many_places:
            counted = utilization < _EQUALLY_HOT * utilization[link]
        else:
            counted = utilization <= utilization[link]
        if has_many_places:
            # Hot links in other places are left to their own plans.
            counted &= in_series_with(self.present, link) | (utilization <= self.parameters.act_above)
        counted[link] = True
        return counted

    def _may_begin(self) -> bool:
        """Whether enough effort is left for another beam search. It records a refusal in `is_unfinished`."""
        has_begun = self._expansions > 0  # one state is always expanded, however large the area
        self.is_unfinished = self._expansions > self._width or (has_begun and self.is_spent(_EFFORT_TO_BEGIN))
        return not self.is_unfinished

    def is_spent(self, share: float = 1.0) -> bool:
        """Whether that share of the effort is used up."""
        return self._model.work > share * _EFFORT

    def _aim_at_whole_area(self, ceiling: float = 0.0) -> None:
        self._aim_at(np.ones(self._model.arcs.links, dtype=bool), ceiling)

    def _aim_at(self, counted: Bools, ceiling: float = 0.0) -> None:
        """Make the peak of the `counted` links the objective, and set each link's limits to match.

        A counted link may rise to the present peak of those links or to `ceiling`, and any link to `act_above`.
        """
        before = self.present.utilization
        act_above = self.parameters.act_above
        level = np.where(counted, max(before[counted].max(), ceiling), before)
        self._counted = counted
        self._loss_allowed = 0.0
        self._start = self._objective(self.present)
        self.price_of_change = self.parameters.min_gain * self._start
        self.expected_limit: Floats = np.maximum(level * (1 + _RISE_TOLERANCE), act_above)
        self._worst_case_limit: Floats = np.maximum(level, act_above) * (1 + self.parameters.risk)

    @contextmanager
    def passing_through_worse(self) -> Iterator[None]:
        """Meanwhile a step may be worse than the last, as long as it is surely no worse than the operator's costs."""
        baseline = self._model.baseline
        self._aim_at_whole_area(baseline.peak / (1 + self.parameters.risk))
        self._loss_allowed = max(baseline.loss, self.present.loss)
        yield
        self._aim_at_whole_area()

    def follow(self, moves: Sequence[Move]) -> RoutingState | None:
        """The state after these moves, or None unless each of them is allowed and safe."""
        state = self.present
        for move in moves:
            child = state.after(move)
            if not self.allows(move) or not self.is_safe(state, child):
                return None
            state = child
        return state

    def allows(self, move: Move) -> bool:
        """Whether the link may be changed, and the cost is its baseline or within its owner's range."""
        observation = self._model.observation
        link, cost = move
        if self.busy[link]:
            return False
        return bool(cost == observation.baseline[link] or observation.lowest[link] <= cost <= observation.highest[link])

    def is_safe(self, parent: RoutingState, state: RoutingState) -> bool:
        """Whether a plan may step from `parent` to `state` and stop there. The cheaper checks come first."""
        if state.costs.tobytes() in self.tried:
            return False
        if (state.utilization > self.expected_limit).any() or state.loads_any_of(
            self._model.observation.closed, parent
        ):
            return False
        max_stretch = self.parameters.max_stretch
        if max_stretch and state.stretch > max(max_stretch, parent.stretch):
            return False
        if (state.at_worst > self._worst_case_limit).any() or self._loses_more(parent, state):
            return False
        return not state.moves or self.passes_gate(state)

    def _loses_more(self, parent: RoutingState, state: RoutingState) -> bool:
        # Losses are slow to work out, and cannot grow unless an overloaded link gains load.
        if not ((state.utilization > 1) & (state.utilization > parent.utilization + NO_TRAFFIC)).any():
            return False
        busiest = int(np.where(self._counted, state.utilization, 0).argmax())
        return bool(
            state.loss
            > (self._loss_allowed or parent.loss) + _LOSS_TOLERANCE * self._model.observation.capacity[busiest]
        )

    def _objective(self, state: RoutingState) -> float:
        """The utilisation to minimise: the counted links' peak plus one standard deviation, down to `aim_below`."""
        utilization = state.utilization
        if state.moves:
            utilization = utilization + state.forecast_error + state.carried_along
        return max(float(utilization[self._counted].max()), self.parameters.aim_below)

    def net_gain(self, state: RoutingState) -> float:
        """How far a plan lowers the objective, less the price of its changes and its penalties."""
        # Longer paths cost less than half a change, so they decide only between plans that are otherwise alike.
        lengthening = max(0.0, 1 - self.present.total_path_cost / max(state.total_path_cost, 1.0))
        price = self.price_of_change * (len(state.moves) + lengthening / 2)
        gain = self._start - self._objective(state)
        if gain > 0 and self._adds_multipoint_tie(state):
            price += _MULTIPOINT_TIE_PENALTY * gain
        return gain - price - self._unproven_penalty(state)

    def _adds_multipoint_tie(self, state: RoutingState) -> bool:
        if not len(self._model.layout.multipoint_arcs):
            return False
        return bool(state.multipoint_ties - self.present.multipoint_ties)

    def _unproven_penalty(self, state: RoutingState) -> float:
        """The utilisation taken off a plan's gain for loading links beyond what they have been seen to carry."""
        observation = self._model.observation
        if observation.proven is None:
            return 0.0
        proven = np.minimum(observation.proven, observation.capacity) / observation.capacity
        proven = np.maximum(proven, self.present.utilization)
        is_unproven = state.utilization > proven + _RISE_TOLERANCE * state.utilization + NO_TRAFFIC
        if not is_unproven.any():
            return 0.0
        unproven_share = float((1 - proven[is_unproven] / state.utilization[is_unproven]).max())
        gain = max(0.0, self._objective(self.present) - self._objective(state))
        return _UNPROVEN_PENALTY * (unproven_share * gain + min(gain, self._excess_on_guessed(state, is_unproven)))

    def _excess_on_guessed(self, state: RoutingState, is_unproven: Bools) -> float:
        """By what share, from 0 to 1, the load added to a link of guessed capacity exceeds the hot link's capacity."""
        observation = self._model.observation
        if observation.is_guessed is None:
            return 0.0
        before = self.present.utilization
        added = ((state.utilization - before) * observation.capacity)[is_unproven & observation.is_guessed]
        hot_link = np.where(self._counted, before, 0).argmax()
        return float(np.clip(added.max(initial=0.0) / observation.capacity[hot_link] - 1, 0, 1))

    def _beam_search(self, earlier_plan: Sequence[Move]) -> RoutingState | None:
        """The plan with the highest net gain, if that is over `least_gain`."""
        start, price_of_change = self._start, self.price_of_change
        best = None
        best_gain = 0.0
        if earlier_plan and (continued := self.follow(earlier_plan)):
            gain = self.net_gain(continued)
            if gain > 0:
                best, best_gain = continued, gain

        beam = [self.present]
        seen = {self.present.costs.tobytes()}
        lowest = start  # the objective that fewer moves can reach
        for depth in range(1, self.parameters.max_moves + 1):
            highest_possible_gain = start - self.parameters.aim_below - price_of_change * depth
            if highest_possible_gain < best_gain or (depth > 1 and self.is_spent()):
                break
            # The whole beam of first moves is expanded, and one state fewer at each depth after that, since a late
            # choice has less bearing on the first move.
            expanded = max(_FEWEST_EXPANDED, self._width + 2 - depth)
            beam = self._next_beam(beam[:expanded], seen)
            for state in beam:
                gain = self.net_gain(state)
                goes_on = depth == self.parameters.max_moves and self._objective(state) < lowest - price_of_change
                if gain > best_gain and (goes_on or self.is_bearable(state)):
                    best, best_gain = state, gain
            lowest = min([lowest, *map(self._objective, beam)])
        return best if best_gain > self.least_gain else None

    def is_bearable(self, state: RoutingState) -> bool:
        """Whether the costs may stay so. A plan may pass through worse, since the next move is seconds away."""
        return bool((state.utilization <= self.bearable).all())

    def _next_beam(self, beam: Sequence[RoutingState], seen: set[bytes]) -> list[RoutingState]:
        """The best safe states one move beyond `beam`.

        `seen` holds the rounded utilisations of the states chosen so far, and is added to.
        """
        ranked: list[_RankedMove] = []
        for number, state in enumerate(beam):
            if number > 0 and self.is_spent():
                break
            ranked += self._expand(state)
        # Many costs give the very same routing. The sort is stable, so it keeps the baseline or the smallest step.
        ranked.sort(key=lambda entry: round(entry.score, _SCORE_DIGITS))

        chosen: list[RoutingState] = []
        tries = 0
        for entry in ranked:
            effect = np.round(entry.utilization, _SAME_FORECAST_DIGITS).tobytes()
            if effect in seen:
                continue
            tries += 1
            state = entry.parent.after(entry.move)
            if self.is_safe(entry.parent, state):
                seen.add(effect)
                chosen.append(state)
            # In a large area a full forecast is slow, so the first state that reaches the aim is enough.
            if self.is_large and chosen and self._reaches_aim(chosen[-1]):
                break
            if len(chosen) == self._width or tries > _MOST_TRIES or (chosen and self.is_spent()):
                break
        return chosen

    def _reaches_aim(self, state: RoutingState) -> bool:
        """Whether the state is good enough to end the search, however the routers treat a multipoint tie."""
        return self._objective(state) <= self.parameters.aim_below and not self._adds_multipoint_tie(state)

    def _expand(self, state: RoutingState) -> list[_RankedMove]:
        """The moves from `state` that shift some traffic and, by the cheap forecast, keep every link within limits."""
        self._expansions += 1
        observation = self._model.observation
        targets = self._target_links(state)
        moves = self._moves_from(state, targets)
        shifts = state.shifts(moves)  # (moves, links)
        after = state.utilization + shifts / observation.capacity
        no_traffic = NO_TRAFFIC * observation.load.max()
        is_within_limits = (after <= self.expected_limit).all(axis=1)
        spares_closed_links = (shifts[:, observation.closed] <= no_traffic).all(axis=1)
        shifts_traffic = np.abs(shifts).max(axis=1) > no_traffic
        scores = self._scores(shifts, after, targets)
        useful = np.flatnonzero(is_within_limits & spares_closed_links & shifts_traffic)
        return [_RankedMove(float(scores[n]), state, moves[n], after[n]) for n in useful]

    def _target_links(self, state: RoutingState) -> Ints:
        """The busiest counted link, and the next few if they are equally hot."""
        utilization = np.where(self._counted, state.utilization, 0)
        busiest = np.argsort(-utilization, kind="stable")[:_MOST_TARGETS]
        targets: Ints = busiest[utilization[busiest] >= max(_EQUALLY_HOT * utilization.max(), TINY)]
        return targets

    def _moves_from(self, state: RoutingState, targets: Ints) -> list[Move]:
        """The allowed returns to a baseline, then the allowed candidates. A plan changes no link twice."""
        most = self._later_candidates if state.moves else self.most_candidates
        distinct = dict.fromkeys(moves_to_baseline(state) + candidates(state, targets, most))
        already_moved = set(np.flatnonzero(state.costs != self.present.costs).tolist())
        return [move for move in distinct if self.allows(move) and move.link not in already_moved]

    def _scores(self, shifts: Floats, after: Floats, targets: Ints) -> Floats:
        """(moves,), lowest for the best, from the (moves, links) shifts in bit/s and utilisations afterwards."""
        counted = after[:, self._counted]
        peaks = counted.max(axis=1)
        scores: Floats = (np.maximum(counted, 0) ** NORM_ORDER).sum(axis=1) ** (1 / NORM_ORDER)
        scores += peaks
        if not self.is_large:
            return scores
        # A large area takes the first move that reaches the aim, so those that surely do are ordered by path length.
        observation = self._model.observation
        lengthening = shifts @ observation.baseline / max(observation.load[targets].sum(), 1.0)
        return np.where(peaks < self.parameters.aim_below - _SURE_MARGIN, lengthening - _RANK_FIRST, scores)
