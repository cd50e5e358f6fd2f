"""The least that the busiest link can carry, and the flows and costs that reach it.

Flows are summed by destination, which loses nothing since routers forward by destination, and keeps the programs small.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from trimtab.errors import InputError, TrimtabError
from trimtab.flow.arcs import FAR, Arcs, Bools, Floats, Ints
from trimtab.ospf.lsa import MAX_COST

MOST_VARIABLES = 1_000_000
_SECONDS = 900.0
_TINY = 1e-7  # of the largest demand


class Solution(NamedTuple):
    peak: float
    flow: Floats  # arc by destination; as weights these are equation 4's split ratios
    prices: Floats  # by link: W of equation 3


def solve(arcs: Arcs, capacity: Floats, demand: Floats, allowed: Bools | None = None) -> Solution:
    """Program 1; or, over only the `allowed` arcs for each destination, program 5.

    The paper adds the total flow to the objective with a small weight r. This takes the limit: first the least
    peak, then the least flow under it. That second program is its number 2, and the duals solve its number 3.
    """
    reached = arcs.distances(np.ones(arcs.links, dtype=np.int32)) < FAR
    demand = demand * reached * (1 - np.eye(arcs.nodes))
    usable = (arcs.source[:, None] != np.arange(arcs.nodes)) & demand.any(axis=0) & reached[arcs.target]
    arc, target = np.nonzero(usable if allowed is None else usable & allowed)
    flow = np.zeros((len(arcs.link), arcs.nodes))
    if not len(arc):
        return Solution(0.0, flow, np.zeros(arcs.links))
    if len(arc) > MOST_VARIABLES:
        raise InputError(f"too large to optimize: links times destinations is {len(arc)}, over {MOST_VARIABLES}")
    # Everything near one, or the solver's tolerances would swallow the small demands.
    unit, widest = demand.max(), capacity.max()
    solver = _program(arcs, arc, target, capacity / widest, demand / unit)
    peak = _run(solver).col_value[-1]
    count = len(arc) + 1
    solver.changeColsCost(count, np.arange(count, dtype=np.int32), np.append(np.ones(count - 1), 0.0))
    solver.changeColBounds(count - 1, peak * (1 + 1e-7), peak * (1 + 1e-7))
    result = _run(solver)
    flow[arc, target] = result.col_value[:-1]
    prices = np.maximum(-np.array(result.row_dual[-arcs.links :]), 0.0)
    return Solution(float(peak * unit / widest), np.where(flow > _TINY, flow * unit, 0.0), prices)


def _program(arcs: Arcs, arc: Ints, target: Ints, capacity: Floats, demand: Floats) -> Any:
    """Rows: what each node sends toward each destination, then each link's load. The last column is the peak."""
    nodes, count, free = arcs.nodes, len(arc), highspy.kHighsInf
    arrived = np.eye(nodes, dtype=bool).ravel()
    rows = np.column_stack(
        [arcs.source[arc] * nodes + target, arcs.target[arc] * nodes + target, nodes**2 + arcs.link[arc]]
    )
    lp: Any = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = count + 1, nodes**2 + arcs.links
    lp.col_cost_ = np.append(np.zeros(count), 1.0)
    lp.col_lower_, lp.col_upper_ = np.zeros(count + 1), np.full(count + 1, free)
    lp.row_lower_ = np.concatenate([np.where(arrived, -free, demand.ravel()), np.full(arcs.links, -free)])
    lp.row_upper_ = np.concatenate([np.where(arrived, free, demand.ravel()), np.zeros(arcs.links)])
    lp.a_matrix_.start_ = np.append(np.arange(0, 3 * count + 1, 3), 3 * count + arcs.links)
    lp.a_matrix_.index_ = np.concatenate([rows.ravel(), nodes**2 + np.arange(arcs.links)])
    lp.a_matrix_.value_ = np.concatenate([np.tile([1.0, -1.0, 1.0], count), -capacity])
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", _SECONDS)
    solver.setOptionValue("solver", "ipm" if count > 20_000 else "simplex")
    solver.passModel(lp)
    return solver


def _run(solver: Any) -> Any:
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise TrimtabError(f"HiGHS found no optimum: {solver.modelStatusToString(solver.getModelStatus())}")
    return solver.getSolution()


def shortest(arcs: Arcs, costs: Ints) -> Bools:
    found: Bools = arcs.detours(arcs.distances(costs), costs) == 0
    return found


def closer(arcs: Arcs, costs: Ints) -> Bools:
    distance = arcs.distances(costs)
    found: Bools = distance[arcs.target] < distance[arcs.source]
    return found


def optimal_costs(arcs: Arcs, capacity: Floats, demand: Floats, optimum: Solution) -> tuple[Ints, Solution]:
    """W + 1 as OSPF's integers, and the best splits under them.

    The optimum rests on exact ties, which rounding breaks. The duals are fractions, so some multiple of them is whole.
    """
    weights = optimum.prices + 1
    multiples = np.arange(1, max(1, int((MAX_COST - 1) / weights.max())) + 1)
    misses = np.zeros(len(multiples))
    for weight in np.unique(weights):
        misses = np.maximum(misses, np.abs(weight * multiples - np.round(weight * multiples)))
    tries = []
    for multiple in multiples[np.argsort(np.round(misses, 3), kind="stable")[:4]]:
        costs = np.clip(np.round(weights * multiple), 1, MAX_COST - 1).astype(np.int32)
        ties = shortest(arcs, costs)
        if ties[optimum.flow > 0].all():
            return costs, optimum
        tries.append((costs, solve(arcs, capacity, demand, ties)))
    return min(tries, key=lambda found: found[1].peak)
