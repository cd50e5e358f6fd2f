"""The linear equations that tie the unknown demands to the measured loads.

Each measurement gives one row of `A x = y`, where `x` holds the demands and `A`, the routing matrix, holds the share
of each demand that the measurement sees. `pairs` lists the modelled demands, in rising order, by their index in the
flattened (nodes, nodes) traffic matrix. Rates and their errors are in bit/s.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints, spread
from trimtab.flow.routing import Routing
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import Observation

# The standard deviation of a reading, as a share of it. It equals the simulator's default counter noise.
READING_NOISE = 0.01
# A true value is taken to lie within this many standard deviations of its reading: the three-sigma rule.
READING_DEVIATIONS = 3
# Added to READING_NOISE for a load by neighbour, which is sampled at other moments than its interface's total.
_NEIGHBOUR_NOISE = 0.04
# Added to every error, as a share of the mean load, so that a reading of zero is not taken as exact.
_NOISE_FLOOR = 1e-3
# Only a link with more than this share of a demand bounds it. The value is just over a half, because one branch of
# an equal-cost split can be empty by the chance of the flow hash.
_MAIN_PATH_SHARE = 0.55
# Entries of `A` that `covariance` pairs up at once. More would take fewer numpy calls and more memory.
_ENTRIES_AT_ONCE = 10_000


class Equations(NamedTuple):
    """The sparse matrix `A` in coordinate form, and the readings `y`.

    As first built, `demand` indexes the flattened traffic matrix. The methods need the form that `stack` returns, in
    which it indexes `pairs` and is sorted.
    """

    row: Ints  # (entries,)
    demand: Ints  # (entries,): the column
    share: Floats  # (entries,): the coefficient
    value: Floats  # (rows,): the reading
    error: Floats  # (rows,): the reading's standard deviation

    def apply(self, demand: Floats) -> Floats:
        """`A x`, (rows,): the readings that these (pairs,) demands would give."""
        return np.bincount(self.row, self.share * demand[self.demand], len(self.value)).astype(np.float64)

    def apply_transposed(self, weights: Floats, size: int) -> Floats:
        """`A' w`, (size,), for (rows,) weights. `size` is the number of pairs."""
        return np.bincount(self.demand, self.share * weights[self.row], size).astype(np.float64)

    def upper_bounds(self, size: int) -> Floats:
        """(size,): the most that each demand can be without exceeding a reading on its main path."""
        bounds = np.full(size, np.inf)
        main = self.share > _MAIN_PATH_SHARE
        highest_reading = self.value + READING_DEVIATIONS * self.error
        np.minimum.at(bounds, self.demand[main], highest_reading[self.row[main]] / self.share[main])
        return bounds

    def covariance(self, variance: Floats) -> Floats:
        """The readings' (rows, rows) covariance, `A diag(variance) A' + diag(error**2)`, for independent demands."""
        rows = len(self.value)
        cells = np.zeros(rows * rows)
        # Each entry is paired with the later entries of the same demand, which end at `ends`. That fills one triangle.
        ends = np.cumsum(np.bincount(self.demand, minlength=len(variance)))[self.demand]
        for start in range(0, len(ends), _ENTRIES_AT_ONCE):
            part = np.arange(start, min(start + _ENTRIES_AT_ONCE, len(ends)))
            left, right = spread(part + 1, ends[part] - part - 1)
            left += start
            weights = self.share[left] * self.share[right] * variance[self.demand[left]]
            np.add.at(cells, self.row[left] * rows + self.row[right], weights)
        matrix = cells.reshape(rows, rows)
        matrix += matrix.T
        diagonal = np.bincount(self.row, self.share**2 * variance[self.demand], rows)
        matrix[np.diag_indices(rows)] += diagonal + self.error**2
        return matrix


class EdgeTotals(NamedTuple):
    """The traffic that enters and leaves the area at each router. Each array is (routers,)."""

    entering: Floats
    leaving: Floats
    extra_error: Floats  # of both totals, beyond the noise of a reading


def reading_error(value: Floats, observation: Observation, extra_noise: float = 0.0) -> Floats:
    """The standard deviation of each reading. `extra_noise` is a share of the reading."""
    error: Floats = (READING_NOISE + extra_noise) * value + _NOISE_FLOOR * max(observation.load.mean(), 1.0)
    return error


def edge_totals(layout: Layout, observation: Observation) -> EdgeTotals:
    """The totals as reported, or for a router that does not report, as inferred from its links."""
    sent = layout.sum_by_router(observation.load)
    received = _received_by_router(layout, observation)
    known = observation.reporting

    # What enters a router beyond what its links take away must have left again by another of its edge interfaces.
    is_unknown_link = ~observation.measured & observation.closed
    knows_all_links = layout.sum_by_router(is_unknown_link.astype(np.float64)) == 0
    surplus = observation.entering - sent * (1 + READING_DEVIATIONS * READING_NOISE)
    hairpin = np.where(knows_all_links, np.clip(surplus, 0, observation.leaving), 0.0)

    # A silent router is given the mean edge traffic of the others, but no more than half of what passes through it.
    mean_edge_traffic = (observation.entering + observation.leaving)[known].mean() / 2 if known.any() else np.inf
    typical = np.minimum(np.minimum(sent, received) / 2, mean_edge_traffic)
    return EdgeTotals(
        entering=np.where(known, observation.entering - hairpin, typical + np.maximum(sent - received, 0)),
        leaving=np.where(known, observation.leaving - hairpin, typical + np.maximum(received - sent, 0)),
        extra_error=np.where(known, READING_NOISE * hairpin, np.maximum(sent, received)),
    )


def _received_by_router(layout: Layout, observation: Observation) -> Floats:
    """(routers,). A LAN interface's load is divided equally among its neighbours, unless it is known for each."""
    arcs = layout.arcs
    neighbours = np.maximum(np.bincount(arcs.link, minlength=arcs.links), 1)
    by_arc = (observation.load * observation.passing / neighbours)[arcs.link]
    if observation.by_arc is not None:
        by_arc = np.where(np.isnan(observation.by_arc), by_arc, observation.by_arc * observation.passing[arcs.link])
    return np.bincount(arcs.target, by_arc, arcs.nodes)[: len(layout.routers)].astype(np.float64)


def edge_equations(
    layout: Layout, routing: Routing, observation: Observation, pairs: Ints, arriving: Floats, totals: EdgeTotals
) -> Equations:
    """A row for what enters at each router, then a row for what leaves at each.

    `arriving` is (nodes, nodes): the share of each demand that is not dropped on its way.
    """
    nodes, routers = layout.arcs.nodes, len(totals.entering)
    from_routers = pairs[pairs < routers * nodes]
    source, target = np.divmod(from_routers, nodes)
    ends_at_router = target < routers
    rows: list[Ints] = [source, routers + target[ends_at_router]]
    columns: list[Ints] = [from_routers, from_routers[ends_at_router]]
    shares = [np.ones(len(from_routers)), arriving.ravel()[from_routers[ends_at_router]]]
    if nodes > routers:
        # A demand for an exit leaves the area at whichever routers its paths reach the exit from.
        into_exits = np.arange(layout.arcs.links) >= len(layout.links)
        demand, link, share = routing.trace(into_exits, observation.passing, demands=pairs[pairs % nodes >= routers])
        rows.append(routers + layout.owner[link])
        columns.append(demand)
        shares.append(share)
    value = np.concatenate([totals.entering, totals.leaving])
    error = reading_error(value, observation) + np.tile(totals.extra_error, 2)
    return Equations(np.concatenate(rows), np.concatenate(columns), np.concatenate(shares), value, error)


def link_equations(
    routing: Routing, observation: Observation, pairs: Ints, links: Bools, extra_noise: float = 0.0
) -> Equations:
    """A row for the load of each link that is set in the (links,) mask."""
    demand, link, share = routing.trace(links, observation.passing, demands=pairs)
    row_of_link = np.cumsum(links) - 1
    value = observation.load[links]
    return Equations(row_of_link[link], demand, share, value, reading_error(value, observation, extra_noise))


def neighbour_equations(routing: Routing, observation: Observation, pairs: Ints) -> list[Equations]:
    """A row for each known load from a multipoint interface to one neighbour. The list is empty if there are none."""
    if observation.by_arc is None:
        return []
    known = ~np.isnan(observation.by_arc)
    demand, arc, share = routing.trace(known, observation.passing, by_arc=True, demands=pairs)
    row_of_arc = np.cumsum(known) - 1
    value = observation.by_arc[known]
    return [Equations(row_of_arc[arc], demand, share, value, reading_error(value, observation, _NEIGHBOUR_NOISE))]


def stack(parts: Sequence[Equations], pairs: Ints) -> Equations:
    """One system with the rows of all the parts, in order. Entries for the same cell are summed."""
    first_rows = np.cumsum([0, *(len(part.value) for part in parts)])
    rows = int(first_rows[-1])
    keys = np.concatenate(
        [part.demand * rows + part.row + first_row for part, first_row in zip(parts, first_rows, strict=False)]
    )
    cells, cell_of_entry = np.unique(keys, return_inverse=True)
    share = np.bincount(cell_of_entry, np.concatenate([part.share for part in parts])).astype(np.float64)
    value = np.concatenate([part.value for part in parts])
    error = np.concatenate([part.error for part in parts])
    return Equations(cells % rows, np.searchsorted(pairs, cells // rows), share, value, error)
