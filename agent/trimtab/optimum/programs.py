"""The lowest possible peak utilisation, and the flows and costs that reach it: a multicommodity flow problem.

Flows are summed by destination, which loses nothing since routers forward by destination, and keeps the programs small.
`capacity` is (links,) and `demand` is (nodes, nodes), in the same unit. Numbers of programs and equations are those of
Susitaival and Aalto's paper.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from trimtab.errors import InputError, TrimtabError
from trimtab.flow.arcs import FAR, Arcs, Bools, Floats, Ints
from trimtab.ospf.lsa import MAX_COST

# These two make an oversized problem end in a message, where it might otherwise exhaust memory or run for hours.
MOST_VARIABLES = 1_000_000
_TIME_LIMIT_SECONDS = 900.0
_MOST_SIMPLEX_VARIABLES = 20_000  # larger programs go to the interior-point method, which scales better
_TOLERANCE = 1e-7  # HiGHS's default feasibility tolerance
_MULTIPLES_TRIED = 4  # by `scaled_prices`; each that fails costs another solve
_ROUNDING_DIGITS = 3  # multiples whose rounding errors agree to this many decimals tie, and the smallest is tried first


class Solution(NamedTuple):
    """An optimal routing."""

    peak: float  # the highest utilisation of any link
    flow: Floats  # (arcs, nodes), by destination; as weights these are equation 4's split ratios
    prices: Floats  # (links,): the duals of the capacity constraints, which are W of equation 3


def solve(
    arcs: Arcs, capacity: Floats, demand: Floats, allowed: Bools | None = None, ceilings: Mapping[int, float] = {}
) -> Solution:
    """Program 1; or program 5, if the (arcs, nodes) mask `allowed` limits the arcs for each destination.

    `ceilings` has the most load that some links may carry.
    The paper adds the total flow to the objective with a small weight r. This takes the limit: first the least
    peak, then the least flow under it. That second program is its number 2, and the duals solve its number 3.
    """
    is_reachable = arcs.distances(np.ones(arcs.links, dtype=np.int32)) < FAR
    demand = np.where(is_reachable & ~np.eye(arcs.nodes, dtype=bool), demand, 0.0)
    leaves_destination = arcs.source[:, None] == np.arange(arcs.nodes)
    usable = ~leaves_destination & demand.any(axis=0) & is_reachable[arcs.target]
    if allowed is not None:
        usable &= allowed
    arc, target = np.nonzero(usable)
    flow = np.zeros((len(arcs.link), arcs.nodes))
    if not len(arc):
        return Solution(0.0, flow, np.zeros(arcs.links))
    if len(arc) > MOST_VARIABLES:
        raise InputError(f"too large to optimize: links times destinations is {len(arc)}, over {MOST_VARIABLES}")

    # Demands and capacities are scaled to at most 1, so that the solver's absolute tolerances suit them.
    largest_demand = demand.max()
    largest_capacity = capacity.max()
    solver = _least_peak_program(arcs, arc, target, capacity / largest_capacity, demand / largest_demand)
    for link, most in ceilings.items():
        columns = np.flatnonzero(arcs.link[arc] == link).astype(np.int32)
        solver.addRow(0.0, most / largest_demand * (1 + _TOLERANCE), len(columns), columns, np.ones(len(columns)))
    scaled_peak = _run(solver).col_value[-1]
    _minimize_flow_instead(solver, len(arc), scaled_peak)
    result = _run(solver)
    flow[arc, target] = result.col_value[:-1]
    return Solution(
        peak=float(scaled_peak * largest_demand / largest_capacity),
        flow=np.where(flow > _TOLERANCE, flow * largest_demand, 0.0),
        prices=np.maximum(-np.array(result.row_dual[arcs.nodes**2 :][: arcs.links]), 0.0),
    )


def _least_peak_program(arcs: Arcs, arc: Ints, target: Ints, capacity: Floats, demand: Floats) -> Any:
    """A solver loaded with a variable for the flow on each `arc` to its `target`, and a last one for the peak.

    The rows are flow conservation for each node and destination, then `load - peak * capacity <= 0` for each link.
    """
    nodes = arcs.nodes
    flows = len(arc)
    infinity = highspy.kHighsInf
    lp: Any = highspy.HighsLp()
    lp.num_col_ = flows + 1
    lp.col_cost_ = np.append(np.zeros(flows), 1.0)
    lp.col_lower_ = np.zeros(flows + 1)
    lp.col_upper_ = np.full(flows + 1, infinity)

    is_destination = np.eye(nodes, dtype=bool).ravel()  # flow ends there, so those rows are unbounded
    lp.num_row_ = nodes**2 + arcs.links
    lp.row_lower_ = np.concatenate(
        [np.where(is_destination, -infinity, demand.ravel()), np.full(arcs.links, -infinity)]
    )
    lp.row_upper_ = np.concatenate([np.where(is_destination, infinity, demand.ravel()), np.zeros(arcs.links)])

    # The matrix is stored by column. A flow has three entries: it leaves one node, enters another, and loads a link.
    leaves = arcs.source[arc] * nodes + target
    enters = arcs.target[arc] * nodes + target
    link_rows = nodes**2 + np.arange(arcs.links)
    flow_rows = np.column_stack([leaves, enters, link_rows[arcs.link[arc]]])
    lp.a_matrix_.start_ = np.append(np.arange(0, 3 * flows + 1, 3), 3 * flows + arcs.links)
    lp.a_matrix_.index_ = np.concatenate([flow_rows.ravel(), link_rows])
    lp.a_matrix_.value_ = np.concatenate([np.tile([1.0, -1.0, 1.0], flows), -capacity])

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", _TIME_LIMIT_SECONDS)
    solver.setOptionValue("solver", "ipm" if flows > _MOST_SIMPLEX_VARIABLES else "simplex")
    solver.passModel(lp)
    return solver


def _minimize_flow_instead(solver: Any, flows: int, peak: float) -> None:
    """Fix the peak's variable, and make the sum of the `flows` variables before it the objective."""
    solver.changeColsCost(flows + 1, np.arange(flows + 1, dtype=np.int32), np.append(np.ones(flows), 0.0))
    feasible_peak = peak * (1 + _TOLERANCE)
    solver.changeColBounds(flows, feasible_peak, feasible_peak)


def _run(solver: Any) -> Any:
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise TrimtabError(f"HiGHS found no optimum: {solver.modelStatusToString(solver.getModelStatus())}")
    return solver.getSolution()


def shortest(arcs: Arcs, costs: Ints) -> Bools:
    """(arcs, nodes): whether the arc is on a shortest path to the destination."""
    found: Bools = arcs.detours(arcs.distances(costs), costs) == 0
    return found


def closer(arcs: Arcs, costs: Ints) -> Bools:
    """(arcs, nodes): whether the arc leads strictly closer to the destination, so that it cannot cause a loop."""
    distance = arcs.distances(costs)
    found: Bools = distance[arcs.target] < distance[arcs.source]
    return found


def optimal_costs(arcs: Arcs, capacity: Floats, demand: Floats, optimum: Solution) -> tuple[Ints, Solution]:
    """W + 1 scaled to OSPF's integer costs, and the best splits under them."""
    return best_costs(arcs, capacity, demand, optimum, scaled_prices(optimum))


def scaled_prices(optimum: Solution, largest_multiple: int = MAX_COST) -> Iterator[Ints]:
    """W + 1 as integer costs, in a few scales.

    The optimum relies on exact ties, which rounding can break. The duals are fractions, so this tries the multiples of
    them that are nearest to whole numbers.
    """
    weights = optimum.prices + 1
    largest_multiple = max(1, min(largest_multiple, int((MAX_COST - 1) / weights.max())))
    multiples = np.arange(1, largest_multiple + 1)
    rounding_error = np.zeros(len(multiples))
    for weight in np.unique(weights):
        rounding_error = np.maximum(rounding_error, np.abs(weight * multiples - np.round(weight * multiples)))
    best_first = np.argsort(np.round(rounding_error, _ROUNDING_DIGITS), kind="stable")
    for multiple in multiples[best_first[:_MULTIPLES_TRIED]]:
        yield np.clip(np.round(weights * multiple), 1, MAX_COST - 1).astype(np.int32)


def best_costs(
    arcs: Arcs,
    capacity: Floats,
    demand: Floats,
    optimum: Solution,
    candidates: Iterable[Ints],
    ceilings: Mapping[int, float] = {},
) -> tuple[Ints, Solution]:
    """The first of the `candidates` whose splits can reach the optimum, or else the one that comes nearest."""
    tries = []
    for costs in candidates:
        is_shortest = shortest(arcs, costs)
        if is_shortest[optimum.flow > 0].all():
            return costs, optimum
        tries.append((costs, solve(arcs, capacity, demand, is_shortest, ceilings)))
    return min(tries, key=lambda found: found[1].peak)
