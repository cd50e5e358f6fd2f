"""The paper's per-flow option: each category takes the loop-free next hop that its own coefficients like best."""

import math
from collections.abc import Mapping

from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Hop, Splits, closer_hops, distances, shortest_hops
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients

_CLEARLY = 0.85


def lane_for(snapshot: Snapshot, coefficients: Coefficients, taken: Splits) -> Splits:
    """Load is left out: it would follow the lane, and the lane would swing."""
    area, me, worth = snapshot.area, snapshot.own.router, unit(snapshot)
    costs = {link: cost_of(item, coefficients, worth) for link, item in snapshot.links.items() if item.quality}
    lane = {}
    for target in (*area.routers, *area.exits):
        if len(choices := closer_hops(area, me, target)) > 1:
            beyond = _costs_to(snapshot, target, costs)
            ways = {hop: costs.get(LinkId(me, hop.address), math.inf) + beyond[hop.neighbour] for hop in choices}
            usual = shortest_hops(area, me, target)
            best, present = (
                min(ways, key=ways.__getitem__),
                [hop for hop in taken.get(target, ()) if hop in ways] or usual,
            )
            if ways[best] < _CLEARLY * max(ways[hop] for hop in present) < math.inf:
                present = [best]
            if present != usual:
                lane[target] = dict.fromkeys(present, 1.0)
    return lane


def _costs_to(snapshot: Snapshot, target: str, costs: Mapping[LinkId, float]) -> dict[str, float]:
    """Along OSPF's own paths, since a router further on may have no lanes."""
    area, found = snapshot.area, dict[str, float]()
    far = distances(area, target)
    for node in sorted(area.routers, key=lambda router: far.get(router, math.inf)):
        hops: list[Hop] = shortest_hops(area, node, target)
        found[node] = max(
            (costs.get(LinkId(node, h.address), math.inf) + found.get(h.neighbour, math.inf) for h in hops), default=0.0
        )
    return found
