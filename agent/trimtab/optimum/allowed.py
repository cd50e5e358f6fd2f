"""The optimum within the operator's intent. Links are known by number, and `present` has their costs now."""

from collections.abc import Collection, Mapping

import numpy as np

from trimtab.flow.arcs import TINY, Arcs, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.optimum.programs import Solution, best_costs, optimal_costs, scaled_prices, shortest, solve
from trimtab.ospf.lsa import MAX_COST
from trimtab.tags import STANDBY


def ecmp_loads(arcs: Arcs, costs: Ints, demand: Floats) -> Floats:
    return Routing(arcs, shortest(arcs, costs)).loads(demand)


def allowed_optimum(
    arcs: Arcs, capacity: Floats, demand: Floats, loads: Floats, kinds: Mapping[int, str]
) -> tuple[Solution, dict[int, float]]:
    """The optimum, and the present `loads` of the links that may gain none. `kinds` has those not ordinary."""
    ceilings = {link: float(loads[link]) for link in kinds}
    optimum = solve(arcs, capacity, demand, ceilings=ceilings)
    if optimum.peak > 1 and STANDBY in kinds.values():
        without_standbys = {link: most for link, most in ceilings.items() if kinds[link] != STANDBY}
        better = solve(arcs, capacity, demand, ceilings=without_standbys)
        if not np.isclose(better.peak, optimum.peak):
            return better, without_standbys
    return optimum, ceilings


def allowed_costs(
    arcs: Arcs,
    capacity: Floats,
    demand: Floats,
    optimum: Solution,
    present: Ints,
    ceilings: Mapping[int, float],
    pinned: Collection[int],
) -> tuple[Ints, Solution]:
    """Costs that leave those links' own alone, and keep the ceilings even without ratios; at worst `present`."""
    fixed = sorted({*ceilings, *pinned})
    if not fixed:
        return optimal_costs(arcs, capacity, demand, optimum)
    # Higher costs all round would make the links that are held back look less dear.
    candidates = list(scaled_prices(optimum, largest_multiple=int(np.median(present))))
    weights = optimum.prices + 1
    if in_use := sorted(set(pinned) - ceilings.keys()):  # the scale at which their costs come out as they are
        scale = np.median(present[in_use] / weights[in_use])
        candidates.append(np.clip(np.round(weights * scale), 1, MAX_COST - 1).astype(np.int32))
    for costs in candidates:
        costs[fixed] = present[fixed]

    def keeps_ceilings(costs: Ints) -> bool:
        loads = ecmp_loads(arcs, costs, demand)
        return all(loads[link] <= most * (1 + TINY) for link, most in ceilings.items())

    return best_costs(arcs, capacity, demand, optimum, [present, *filter(keeps_ceilings, candidates)], ceilings)
