"""Estimates the traffic matrix from link loads, by tomogravity.

There are far more demands `x` than readings `y = A x`, so the readings alone do not determine them. The gravity model
gives a prior `g`, and the estimate is the weighted least-squares correction of it that explains the readings:

    x = g + V A' (A V A' + R)^-1 (y - A g)

`V` and `R` are the diagonal variances of the demands and of the readings, which makes `x` the mean of a linear Gaussian
posterior. Readings taken under earlier routings of the same traffic add rows to `A`. The scale of `V` is fitted to how
badly the prior explains the readings. Alternative matrices, which explain them as well, give each forecast its error.

Vectors of demands are (pairs,), as in `equations`. All rates are in bit/s.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints, Ratios, weights_of
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.equations import (
    READING_DEVIATIONS,
    READING_NOISE,
    EdgeTotals,
    Equations,
    edge_equations,
    edge_totals,
    link_equations,
    neighbour_equations,
    reading_error,
    stack,
)
from trimtab.strategies.predictive.gravity import Gravity
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation

# Below this `drift_between`, two observations are of the same traffic. More would keep old readings for longer, which
# gives the estimator more equations but staler ones.
SAME_TRAFFIC = 0.03
OBSERVATIONS_KEPT = 12  # of earlier routings; each costs the estimator an SPF run

# The time to solve is cubic in the rows, so these two trade accuracy for time. The busiest links get the rows.
_MOST_LINK_ROWS = 400  # under the present routing
_MOST_EARLIER_ROWS = 300  # under all earlier routings together
# An earlier reading's extra relative error, for each unit of `drift_between` then and now. More trusts it less.
_NOISE_PER_DRIFT = 2

# The spread is a demand's standard deviation about the prior, over its size. A larger one makes plans more cautious.
_TRIAL_SPREAD = 0.5  # the starting point from which the spread is fitted
_SPREAD_LIMITS = (0.1, 3.0)  # so that the prior is never taken as exact, nor as worthless
# Multiplies the deviation for each end of a demand that does not report, since that end's total is inferred too.
_UNREPORTED_FACTOR = 2.0
# The size of a router's demand to itself, as a share of its edge traffic. That demand stands for what the router
# forwards between its own edge interfaces, which the gravity model puts near zero.
_HAIRPIN_SHARE = 0.1

# Least squares can give negative demands. These trade how fully they are removed for time.
_NEGLIGIBLE_NEGATIVE = 0.002  # of all traffic
_MOST_REFITS = 4  # of the estimate; each is a new solve
_MOST_PROJECTIONS = 12  # of each alternative; they reuse the first solve
_OVER_RELAXATION = 1.8  # relaxed projections converge for any factor under 2, and here sooner than at 1


class Estimate(NamedTuple):
    """A traffic matrix, and how uncertain it is."""

    demand: Floats  # (nodes, nodes), source by destination; never negative
    alternatives: Floats  # (alternatives, nodes, nodes): other matrices that explain the loads as well
    unexplained: Floats  # (links,): the measured load less the modelled load, or 0 where it is not measured
    spread: float  # a demand's standard deviation about the prior, over its size


class Beliefs(NamedTuple):
    """What is assumed of the demands before the readings. The defaults are the agents', and err toward caution."""

    locality: float = 0.0  # a demand falls with this power of its path's hops
    evenness: float = 0.0  # 0 makes a demand's deviation follow its size; 0.5 its square root, as of many small users
    guess: Floats | None = None  # an earlier estimate, for the totals of the routers that do not report


def route(layout: Layout, costs: Ints, ratios: Ratios | None = None) -> Routing:
    """The forwarding under these (links,) costs and split ratios."""
    shortest = layout.routes(costs)[1] == 0
    if not ratios:
        return Routing(layout.arcs, shortest)
    weights = weights_of(layout.arcs, shortest, ratios)
    return Routing(layout.arcs, weights > 0, weights)


def drift_between(first: Observation, second: Observation) -> float:
    """How much the traffic differs, as a share of the second's total. It compares ingress, which no cost affects."""
    return float(np.abs(first.entering - second.entering).sum() / max(second.entering.sum(), 1.0))


def under_other_routings(earlier: Sequence[Observation], latest: Observation) -> list[Observation]:
    """The `earlier` observations of the same traffic under another routing, each of which adds equations."""
    return [past for past in earlier if drift_between(past, latest) < SAME_TRAFFIC and not past.is_routed_like(latest)]


def estimate_demands(
    layout: Layout,
    routing: Routing,
    observation: Observation,
    earlier: Sequence[Observation],
    alternatives: int,
    beliefs: Beliefs | None = None,
) -> Estimate:
    """The demands that explain `observation`, which was measured under `routing`.

    `earlier` holds observations of the same traffic under other routings, oldest first. `alternatives` is how many
    other matrices to draw.
    """
    nodes = layout.arcs.nodes
    beliefs = beliefs or Beliefs()
    totals = edge_totals(layout, observation)
    if beliefs.guess is not None:
        totals = _with_guessed(totals, routing, observation, beliefs.guess)
    arriving = _arriving_shares(routing, observation)
    gravity, pairs = _gravity_prior(layout, routing, observation, arriving, totals, beliefs.locality)
    equations = stack(
        [
            # `_fitted_spread` relies on the edge rows coming first.
            edge_equations(layout, routing, observation, pairs, arriving, totals),
            link_equations(routing, observation, pairs, _busiest(observation, observation.measured, _MOST_LINK_ROWS)),
            *neighbour_equations(routing, observation, pairs),
            *_earlier_equations(layout, routing, observation, pairs, earlier, gravity),
        ],
        pairs,
    )
    # No demand can exceed the load of the emptiest link on its path. In sparse traffic that settles most of them.
    bounds = equations.upper_bounds(len(pairs))
    prior = np.minimum(gravity.ravel()[pairs], bounds)
    size = _demand_sizes(gravity, observation, totals).ravel()[pairs]
    if beliefs.evenness:
        size = size ** (1 - beliefs.evenness) * size.mean() ** beliefs.evenness
    size = np.minimum(size, bounds)

    posterior = _Posterior(equations, prior, size, edge_rows=2 * len(layout.routers))
    deviations = posterior.sample_deviations(alternatives)
    demand = posterior.non_negative_mean()

    matrices = np.zeros((1 + alternatives, nodes * nodes))
    matrices[:, pairs] = demand
    matrices[1:, pairs] += deviations
    matrix = matrices[0].reshape(nodes, nodes)
    modelled = routing.by_link(routing.carry(matrix, observation.passing)[0])
    unexplained = np.where(observation.measured, observation.load - modelled, 0.0)
    return Estimate(matrix, matrices[1:].reshape(-1, nodes, nodes), unexplained, posterior.spread)


class _Posterior:
    """The distribution of the demands, given the readings.

    Before the readings, the demands are independent, with mean `prior` and standard deviation `spread * size`.
    """

    def __init__(self, equations: Equations, prior: Floats, size: Floats, edge_rows: int) -> None:
        self._equations = equations
        self._prior = prior
        self._size = size
        covariance = equations.covariance((_TRIAL_SPREAD * size) ** 2)
        residual = equations.value - equations.apply(prior)
        self.spread = _fitted_spread(covariance, residual, equations.error, edge_rows)
        self._variance = (self.spread * size) ** 2
        # Rescaling the covariance to the fitted spread is cheaper than building it again. `R` must not be scaled.
        growth = (self.spread / _TRIAL_SPREAD) ** 2
        covariance *= growth
        covariance[np.diag_indices(len(covariance))] += (1 - growth) * equations.error**2
        self._inverse = np.linalg.inv(covariance)
        self._mean = prior + self._correction(residual)

    def _correction(self, residual: Floats) -> Floats:
        """The least-squares change to the demands that moves the readings by the (rows,) `residual`."""
        return self._variance * self._equations.apply_transposed(self._inverse @ residual, len(self._size))

    def sample_deviations(self, count: int) -> Floats:
        """(count, pairs): how random demands that explain the readings differ from the mean.

        Each is a lognormal draw about the prior, corrected towards readings with random noise added. This is the
        method of perturbed observations, as in the ensemble Kalman filter.
        """
        equations = self._equations
        # The seed is fixed so that the same snapshots always lead to the same decisions.
        random = np.random.default_rng(0)
        # These parameters give a lognormal factor with mean 1 and standard deviation `spread`.
        log_sigma = np.sqrt(np.log1p(self.spread**2))
        log_mean = -(log_sigma**2) / 2
        samples = self._prior + self._size * np.expm1(random.normal(log_mean, log_sigma, (count, len(self._size))))
        for sample in samples:
            readings = random.normal(equations.value, equations.error)
            sample += self._correction(readings - equations.apply(sample))
            self._reduce_negatives(sample)
        samples -= self._mean
        return samples

    def _reduce_negatives(self, sample: Floats) -> None:
        """Alternating projections, in place: raise negative demands to zero, then restore the readings."""
        for _ in range(_MOST_PROJECTIONS):
            negative = np.minimum(sample, 0.0)
            if -negative.sum() <= _NEGLIGIBLE_NEGATIVE * self._prior.sum():
                return
            sample += _OVER_RELAXATION * (self._correction(self._equations.apply(negative)) - negative)

    def non_negative_mean(self) -> Floats:
        """The mean, by an active-set method: negative demands are fixed at zero and the rest are fitted again."""
        equations = self._equations
        demand = self._mean
        prior = self._prior
        variance = self._variance
        for _ in range(_MOST_REFITS):
            is_negative = demand < 0
            if -demand[is_negative].sum() <= _NEGLIGIBLE_NEGATIVE * prior.sum():
                break
            prior = np.where(is_negative, 0.0, prior)
            variance = np.where(is_negative, 0.0, variance)
            weights = np.linalg.solve(equations.covariance(variance), equations.value - equations.apply(prior))
            demand = prior + variance * equations.apply_transposed(weights.astype(np.float64), len(prior))
        return np.maximum(demand, 0.0)


def _fitted_spread(covariance: Floats, residual: Floats, error: Floats, edge_rows: int) -> float:
    """The spread that the prior's residual suggests: its weighted sum of squares for each degree of freedom.

    `covariance` is that of the readings at `_TRIAL_SPREAD`, and `error` is each reading's standard deviation.
    """
    inverse = np.linalg.inv(covariance)
    # This is near 1 for a row that only repeats others or is mostly noise, and near 0 for one that adds information.
    redundancy = inverse.diagonal() * error**2
    # The prior was fitted to the edge rows, so they cannot test it, and nor can link rows that only repeat them.
    informative_rows = float((1 - redundancy)[edge_rows:].sum())
    repeated_edge_rows = float(redundancy[:edge_rows].sum())
    degrees_of_freedom = max(0.0, informative_rows - repeated_edge_rows)

    weights = inverse @ residual
    squares_beyond_noise = max(float(weights @ residual - ((weights * error) ** 2).sum()), 0.0)
    # One imaginary row with a spread of 1 is added, so that the result is cautious where there are few real ones.
    variance = (_TRIAL_SPREAD**2 * squares_beyond_noise + 1) / (degrees_of_freedom + 1)
    return float(np.clip(np.sqrt(variance), *_SPREAD_LIMITS))


def _arriving_shares(routing: Routing, observation: Observation) -> Floats:
    """(nodes, nodes): the share of each demand that is not dropped, as a geometric mean over its paths."""
    return np.exp(routing.expected_sum(np.log(observation.passing)))


def _with_guessed(totals: EdgeTotals, routing: Routing, observation: Observation, guess: Floats) -> EdgeTotals:
    routers, between = len(totals.entering), guess - np.diag(guess.diagonal())
    to_exits = routing.arcs.target[routing.arc] >= routers
    passed_on = np.bincount(routing.arcs.source[routing.arc], routing.carry(between)[0] * to_exits, routers)
    return totals._replace(
        entering=np.where(observation.reporting, totals.entering, between.sum(axis=1)[:routers]),
        leaving=np.where(observation.reporting, totals.leaving, between.sum(axis=0)[:routers] + passed_on),
    )


def _gravity_prior(
    layout: Layout, routing: Routing, observation: Observation, arriving: Floats, totals: EdgeTotals, locality: float
) -> tuple[Floats, Ints]:
    """The (nodes, nodes) gravity matrix, and the `pairs` of it that are modelled."""
    nearness = np.maximum(routing.expected_sum(np.ones(layout.arcs.links)), 1.0) ** -locality if locality else 1.0
    gravity = Gravity(layout, arriving, totals.entering, totals.leaving, nearness)
    if observation.measured.sum() > _MOST_LINK_ROWS:
        # The idlest links get no row, yet their low loads rule out many demands, so they limit the prior instead.
        highest_load = observation.load + READING_DEVIATIONS * reading_error(observation.load, observation)
        offered = np.where(observation.measured, highest_load, np.inf)
        gravity.limit_to(routing.most_carried(offered, observation.passing))
    pairs = gravity.keep_sample()
    return gravity.demand, pairs


def _demand_sizes(gravity: Floats, observation: Observation, totals: EdgeTotals) -> Floats:
    """(nodes, nodes): each demand's standard deviation about the prior, if the spread were 1."""
    routers = len(totals.entering)
    by_router = np.where(observation.reporting, 1.0, _UNREPORTED_FACTOR)
    by_node = np.pad(by_router, (0, len(gravity) - routers), constant_values=_UNREPORTED_FACTOR)  # no exit reports
    size = gravity * np.outer(by_node, by_node)
    size[np.diag_indices(routers)] = _HAIRPIN_SHARE * np.minimum(totals.entering, totals.leaving)
    return size


def _busiest(observation: Observation, among: Bools, most: int) -> Bools:
    """A (links,) mask of the `most` links with the highest utilisation, of those that are set in `among`."""
    chosen = np.zeros_like(among)
    chosen[np.argsort(np.where(among, -observation.utilization, np.inf), kind="stable")[:most]] = True
    return chosen & among


def _earlier_equations(
    layout: Layout,
    routing: Routing,
    observation: Observation,
    pairs: Ints,
    earlier: Sequence[Observation],
    gravity: Floats,
) -> list[Equations]:
    """Rows from each earlier routing, newest first, for the links that carried other traffic than in the next one."""
    found = []
    rows_left = _MOST_EARLIER_ROWS
    later_loads = routing.loads(gravity)
    for past in reversed(earlier):
        if rows_left <= 0:
            break
        past_routing = route(layout, past.costs, past.ratios)
        loads = past_routing.loads(gravity)
        differs = np.abs(loads - later_loads) > READING_NOISE * (loads + later_loads)
        links = _busiest(past, past.measured & differs, rows_left)
        extra_noise = _NOISE_PER_DRIFT * drift_between(past, observation)
        found.append(link_equations(past_routing, past, pairs, links, extra_noise))
        # Routing a large area takes time even if it yields few rows, so each routing has a least charge.
        rows_left -= max(int(links.sum()), layout.arcs.nodes // 2)
        later_loads = loads
    return found
