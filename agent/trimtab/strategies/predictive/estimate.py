"""Demands from link loads.

The loads leave most demands open, so a gravity matrix is the first guess, and is moved as little as will explain
them (a linear Gaussian posterior). Earlier routings under the same traffic add equations. How far gravity had to
move tells how poor a guess it is, and sets the spread of the alternative matrices that plans are tried against.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints, Ratios, spread, weights_of
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.gravity import Gravity
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation

_NOISE = 0.01  # of a reading
_NEIGHBOUR_NOISE = 0.04
_MOST_LINKS = 400  # the solve is cubic in its equations, and cool links matter least
_MOST_EARLIER = 300
_ENTRIES_AT_ONCE = 10_000  # bounds the memory
_FIRST_SPREAD = 0.5
_HAIRPIN = 0.1
_NEGLIGIBLE = 0.002  # of all traffic
_PROJECTIONS = 12
_SPREADS = (0.1, 3.0)


class Estimate(NamedTuple):
    demand: Floats  # source by destination
    alternatives: Floats  # as many such again, which explain the loads as well
    unexplained: Floats  # by link: measured less modelled
    spread: float  # of a demand about gravity, over its size


class _Equations(NamedTuple):
    """A sparse matrix of reading by demand, and the readings."""

    row: Ints
    demand: Ints
    share: Floats
    value: Floats
    error: Floats

    def apply(self, demand: Floats) -> Floats:
        return np.bincount(self.row, self.share * demand[self.demand], len(self.value)).astype(np.float64)

    def apply_transposed(self, weights: Floats, size: int) -> Floats:
        return np.bincount(self.demand, self.share * weights[self.row], size).astype(np.float64)

    def bounds(self, size: int) -> Floats:
        """By the links that carry most of a demand. One branch of a split may be empty just by the luck of the hash."""
        most, main = np.full(size, np.inf), self.share > 0.55
        np.minimum.at(most, self.demand[main], (self.value + 3 * self.error)[self.row[main]] / self.share[main])
        return most

    def covariance(self, variance: Floats) -> Floats:
        """Of the readings: every two entries of one demand add to one cell. Entries are sorted by demand."""
        rows = len(self.value)
        cells = np.zeros(rows * rows)
        ends = np.cumsum(np.bincount(self.demand, minlength=len(variance)))[self.demand]
        for start in range(0, len(ends), _ENTRIES_AT_ONCE):
            part = np.arange(start, min(start + _ENTRIES_AT_ONCE, len(ends)))
            left, right = spread(part + 1, ends[part] - part - 1)
            left += start
            weights = self.share[left] * self.share[right] * variance[self.demand[left]]
            np.add.at(cells, self.row[left] * rows + self.row[right], weights)
        matrix = cells.reshape(rows, rows)
        matrix += matrix.T
        own = np.bincount(self.row, self.share**2 * variance[self.demand], rows)
        matrix[np.diag_indices(rows)] += own + self.error**2
        return matrix


def route(layout: Layout, costs: Ints, ratios: Ratios | None = None) -> tuple[Routing, Ints]:
    arcs = layout.arcs
    distance = arcs.distances(costs)
    shortest = arcs.detours(distance, costs) == 0
    if not ratios:
        return Routing(arcs, shortest), distance
    weights = weights_of(arcs, shortest, ratios)
    return Routing(arcs, weights > 0, weights), distance


def estimate_demands(
    layout: Layout, routing: Routing, observation: Observation, earlier: Sequence[Observation], alternatives: int
) -> Estimate:
    nodes = layout.arcs.nodes
    entering, leaving, doubt = _edge_totals(layout, observation)
    arriving = _arriving(routing, observation)
    prior = Gravity(layout, arriving, entering, leaving)
    if observation.measured.sum() > _MOST_LINKS:  # the idle links get no equation, yet they rule many demands out
        offered = np.where(observation.measured, observation.load + 3 * _error(observation.load, observation), np.inf)
        prior.limit_to(routing.most_carried(offered, observation.passing))
    pairs = prior.keep_sample()
    gravity = prior.demand
    equations = _join(
        [
            _edge_equations(layout, routing, observation, pairs, arriving, entering, leaving, doubt),
            _link_equations(routing, observation, pairs, _hottest(observation, observation.measured, _MOST_LINKS), 0.0),
            *_neighbour_equations(routing, observation, pairs),
            *_earlier_equations(layout, routing, observation, pairs, earlier, gravity),
        ],
        pairs,
    )
    guess = gravity.ravel()[pairs]
    # A demand from or to a router that does not report is a guess twice over, and one from a router to itself
    # stands for whatever it forwards between its own edge interfaces.
    vague = np.pad(np.where(observation.reporting, 1.0, 2.0), (0, nodes - len(entering)), constant_values=2.0)
    size = gravity * np.outer(vague, vague)
    size[np.diag_indices(len(entering))] = _HAIRPIN * np.minimum(entering, leaving)
    # No demand can be more than the emptiest link on its way leaves room for. In sparse traffic that settles most.
    most = equations.bounds(len(guess))
    guess, size = np.minimum(guess, most), np.minimum(size.ravel()[pairs], most)

    covariance = equations.covariance((_FIRST_SPREAD * size) ** 2)
    surprise = equations.value - equations.apply(guess)
    sigma = _spread(covariance, surprise, equations, 2 * len(entering))
    variance = (sigma * size) ** 2
    growth = (sigma / _FIRST_SPREAD) ** 2
    covariance *= growth
    covariance[np.diag_indices(len(covariance))] += (1 - growth) * equations.error**2  # the noise does not grow
    inverse = np.linalg.inv(covariance)
    del covariance

    def mend(miss: Floats) -> Floats:
        """The least change to the demands that moves the readings by `miss`."""
        return variance * equations.apply_transposed(inverse @ miss, len(size))

    demand = guess + mend(surprise)
    # Seeded, so that the same snapshots always lead to the same decisions.
    chance = np.random.default_rng(0)
    log_sigma = np.sqrt(np.log1p(sigma**2))
    others = guess + size * np.expm1(chance.normal(-(log_sigma**2) / 2, log_sigma, (alternatives, len(size))))
    for other in others:
        readings = chance.normal(equations.value, equations.error)
        other += mend(readings - equations.apply(other))
        for _ in range(_PROJECTIONS):
            negative = np.minimum(other, 0.0)
            if -negative.sum() <= _NEGLIGIBLE * guess.sum():
                break
            other += 1.8 * (mend(equations.apply(negative)) - negative)  # overshooting converges sooner
    others -= demand

    for _ in range(4):  # a demand cannot be negative: hold those at zero and let the rest explain the loads
        negative = demand < 0
        if -demand[negative].sum() <= _NEGLIGIBLE * guess.sum():
            break
        guess, variance = np.where(negative, 0.0, guess), np.where(negative, 0.0, variance)
        refit = np.linalg.solve(equations.covariance(variance), equations.value - equations.apply(guess))
        demand = guess + variance * equations.apply_transposed(refit.astype(np.float64), len(size))
    matrices = np.zeros((1 + alternatives, nodes * nodes))
    matrices[:, pairs] = np.maximum(demand, 0.0)
    matrices[1:, pairs] += others
    matrix = matrices[0].reshape(nodes, nodes)
    modelled = routing.by_link(routing.carry(matrix, observation.passing)[0])
    unexplained = np.where(observation.measured, observation.load - modelled, 0.0)
    return Estimate(matrix, matrices[1:].reshape(-1, nodes, nodes), unexplained, sigma)


def _spread(covariance: Floats, surprise: Floats, equations: _Equations, edge_rows: int) -> float:
    """The surprise that gravity leaves, per equation that could have surprised it."""
    inverse = np.linalg.inv(covariance)
    # Equations that only repeat others, or drown in noise, count for nothing; so do the totals gravity was fitted to.
    informative = float((1 - inverse.diagonal() * equations.error**2)[edge_rows:].sum())
    weights = inverse @ surprise
    explained = float(weights @ surprise - ((weights * equations.error) ** 2).sum())
    fitted = float((inverse.diagonal() * equations.error**2)[:edge_rows].sum())
    free = max(0.0, informative - fitted)
    # With few equations there is little evidence, so assume the worst: one equation's worth of a spread of one.
    return float(np.clip(np.sqrt((_FIRST_SPREAD**2 * max(explained, 0.0) + 1) / (free + 1)), *_SPREADS))


def _by_router(layout: Layout, values: Floats) -> Floats:
    return np.bincount(layout.owner, values, len(layout.routers)).astype(np.float64)


def _through(layout: Layout, observation: Observation) -> tuple[Floats, Floats]:
    """What each router sends on its links and, roughly on a LAN, receives on them."""
    arcs = layout.arcs
    each = (observation.load * observation.passing / np.maximum(np.bincount(arcs.link, minlength=arcs.links), 1))[
        arcs.link
    ]
    if observation.by_arc is not None:
        each = np.where(np.isnan(observation.by_arc), each, observation.by_arc * observation.passing[arcs.link])
    received = np.bincount(arcs.target, each, arcs.nodes)[: len(layout.routers)]
    return _by_router(layout, observation.load), received.astype(np.float64)


def _edge_totals(layout: Layout, observation: Observation) -> tuple[Floats, Floats, Floats]:
    """What enters and leaves the area at each router, and the doubt about it."""
    sent, received = _through(layout, observation)
    known = observation.reporting
    typical = np.minimum(np.minimum(sent, received) / 2, (observation.entering + observation.leaving)[known].mean() / 2)
    complete = _by_router(layout, (~observation.measured & observation.closed).astype(np.float64)) == 0
    # More cannot enter than the links take away; the rest turned straight round.
    turned = np.where(complete, np.clip(observation.entering - sent * (1 + 3 * _NOISE), 0, observation.leaving), 0.0)
    entering = np.where(known, observation.entering - turned, typical + np.maximum(sent - received, 0))
    leaving = np.where(known, observation.leaving - turned, typical + np.maximum(received - sent, 0))
    return entering, leaving, np.where(known, _NOISE * turned, np.maximum(sent, received))


def _arriving(routing: Routing, observation: Observation) -> Floats:
    """About what share of each demand survives its path."""
    return np.exp(routing.expected_sum(np.log(observation.passing)))


def _error(value: Floats, observation: Observation, drift: float = 0.0) -> Floats:
    error: Floats = (_NOISE + drift) * value + 1e-3 * max(observation.load.mean(), 1.0)
    return error


def _edge_equations(
    layout: Layout,
    routing: Routing,
    observation: Observation,
    pairs: Ints,
    arriving: Floats,
    entering: Floats,
    leaving: Floats,
    doubt: Floats,
) -> _Equations:
    nodes, routers = layout.arcs.nodes, len(entering)
    demands = pairs[pairs < routers * nodes]
    source, target = np.divmod(demands, nodes)
    inside = target < routers
    rows: list[Ints] = [source, routers + target[inside]]
    columns: list[Ints] = [demands, demands[inside]]
    shares = [np.ones(len(demands)), arriving.ravel()[demands[inside]]]
    if nodes > routers:
        into_exits = np.arange(layout.arcs.links) >= len(layout.links)
        demand, link, share = routing.trace(into_exits, observation.passing, demands=pairs[pairs % nodes >= routers])
        rows.append(routers + layout.owner[link])
        columns.append(demand)
        shares.append(share)
    value = np.concatenate([entering, leaving])
    error = _error(value, observation) + np.tile(doubt, 2)
    return _Equations(np.concatenate(rows), np.concatenate(columns), np.concatenate(shares), value, error)


def _hottest(observation: Observation, among: Bools, most: int) -> Bools:
    chosen = np.zeros_like(among)
    chosen[np.argsort(np.where(among, -observation.utilization, np.inf), kind="stable")[:most]] = True
    return chosen & among


def _link_equations(routing: Routing, observation: Observation, pairs: Ints, links: Bools, drift: float) -> _Equations:
    demand, link, share = routing.trace(links, observation.passing, demands=pairs)
    value = observation.load[links]
    return _Equations((np.cumsum(links) - 1)[link], demand, share, value, _error(value, observation, drift))


def _neighbour_equations(routing: Routing, observation: Observation, pairs: Ints) -> list[_Equations]:
    """For the interfaces that serve several neighbours. These are measured at other moments, so less exactly."""
    if observation.by_arc is None:
        return []
    known = ~np.isnan(observation.by_arc)
    demand, arc, share = routing.trace(known, observation.passing, by_arc=True, demands=pairs)
    value = observation.by_arc[known]
    return [_Equations((np.cumsum(known) - 1)[arc], demand, share, value, _error(value, observation, _NEIGHBOUR_NOISE))]


def drift_between(first: Observation, second: Observation) -> float:
    """How much the traffic differs, by the one measure that routing does not touch."""
    return float(np.abs(first.entering - second.entering).sum() / max(second.entering.sum(), 1.0))


def _earlier_equations(
    layout: Layout,
    routing: Routing,
    observation: Observation,
    pairs: Ints,
    earlier: Sequence[Observation],
    gravity: Floats,
) -> list[_Equations]:
    """From each earlier routing, newest first: the links that carried other traffic than in the one after it."""
    found, room, later = [], _MOST_EARLIER, routing.loads(gravity)
    for past in reversed(earlier):
        if room <= 0:
            break
        past_routing = route(layout, past.costs, past.ratios)[0]
        loads = past_routing.loads(gravity)
        links = _hottest(past, past.measured & (np.abs(loads - later) > _NOISE * (loads + later)), room)
        found.append(_link_equations(past_routing, past, pairs, links, 2 * drift_between(past, observation)))
        room, later = room - max(int(links.sum()), layout.arcs.nodes // 2), loads
    return found


def _join(parts: Sequence[_Equations], pairs: Ints) -> _Equations:
    """As one, with each demand numbered by its place in `pairs`."""
    offsets = np.cumsum([0, *(len(part.value) for part in parts)])
    rows = int(offsets[-1])
    keys = np.concatenate([p.demand * rows + p.row + offset for p, offset in zip(parts, offsets, strict=False)])
    cells, which = np.unique(keys, return_inverse=True)
    share = np.bincount(which, np.concatenate([part.share for part in parts])).astype(np.float64)
    value, error = np.concatenate([p.value for p in parts]), np.concatenate([p.error for p in parts])
    return _Equations(cells % rows, np.searchsorted(pairs, cells // rows), share, value, error)
