"""The paper's per-flow option: each category takes the loop-free next hop that is cheapest by its own coefficients.

A lane is one category's next hops, for the destinations where they differ from OSPF's.
"""

import math
from collections.abc import Mapping

from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Splits, closer_hops, distances, shortest_hops
from trimtab.strategies.base import Snapshot
from trimtab.strategies.intent_rules import split_trespass
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients

# A lane moves only to a path that costs less than this share of its present one. Nearer 1, probe noise would move it.
_SWITCH_BELOW = 0.85


def lane_for(snapshot: Snapshot, coefficients: Coefficients, taken: Splits) -> Splits:
    """This router's lane for a category, given the one `taken` so far.

    Load is left out of the costs, since it would follow the lane and make it oscillate.
    """
    area, router = snapshot.area, snapshot.own.router
    worth = unit(snapshot)
    costs = {link: cost_of(item, coefficients, worth) for link, item in snapshot.links.items() if item.quality}
    lane = {}
    for target in (*area.routers, *area.exits):
        choices = closer_hops(area, router, target)
        if len(choices) < 2:
            continue
        onward = _costs_to(snapshot, target, costs)
        cost_via = {hop: costs.get(LinkId(router, hop.address), math.inf) + onward[hop.neighbour] for hop in choices}
        ospf_hops = shortest_hops(area, router, target)
        hops = [hop for hop in taken.get(target, ()) if hop in cost_via] or ospf_hops
        present_cost = max(cost_via[hop] for hop in hops)
        allowed = (hop for hop in choices if not split_trespass(snapshot, target, {hop: 1.0}))
        best = min(allowed, key=cost_via.__getitem__, default=hops[0])
        if present_cost < math.inf and cost_via[best] < _SWITCH_BELOW * present_cost:
            hops = [best]
        if hops != ospf_hops:
            lane[target] = dict.fromkeys(hops, 1.0)
    return lane


def _costs_to(snapshot: Snapshot, target: str, costs: Mapping[LinkId, float]) -> dict[str, float]:
    """Each router's cost to `target` along the worst of OSPF's own paths, since later routers may have no lanes."""
    area = snapshot.area
    distance = distances(area, target)
    found: dict[str, float] = {}
    for node in sorted(area.routers, key=lambda router: distance.get(router, math.inf)):
        by_hop = (
            costs.get(LinkId(node, hop.address), math.inf) + found.get(hop.neighbour, math.inf)
            for hop in shortest_hops(area, node, target)
        )
        found[node] = max(by_hop, default=0.0)
    return found
