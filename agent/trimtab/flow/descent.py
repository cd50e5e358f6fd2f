"""Split ratios that level the busiest links, by marginal-cost descent (Gallager's condition, on arc flows).

The objective is a soft maximum of the utilisations: the sum over links of exp(beta * utilisation). Each step takes the
flow whose marginal cost most exceeds that of its cheapest alternative, and a line search finds how much of it to move.
So a step cannot overshoot, and it changes few routers and destinations. Flows and loads are in bit/s.
"""

from itertools import pairwise

import numpy as np

from trimtab.flow.arcs import TINY, Bools, Floats, Ints
from trimtab.flow.routing import Routing

# Beta times the peak, in each stage. The first stage spreads all high loads, and the last sees only the very highest.
SHARPNESS_STAGES = (15.0, 40.0, 100.0, 250.0)

# These trade the quality of the result for time.
_STEPS_PER_SWEEP = 6  # taken before the marginal costs are worked out again
_TRIES_PER_SWEEP = 18
_LINE_SEARCH_SHARES = np.geomspace(0.004, 1, 28)  # of an entry's flow; the least is about one of 256 hash buckets

# The share of the peak that a step must gain. More gives fewer ratios to install, and less level loads.
_LEAST_GAIN = 2e-4
_TOUCHED_DISCOUNT = 0.05  # the factor on it for a step that changes only ratios that have changed already

_HOP_PRICE = 1e-4  # of the highest marginal cost; added at each hop, it keeps paths short where nothing is hot
_UNUSABLE_PRICE = 1e6  # times the highest marginal cost, so that no cheapest path takes an unusable entry
# The factor on the priority of an entry that is its router's cheapest. Its excess arises at a router further on, and
# is better corrected there.
_UPSTREAM_DISCOUNT = 0.05
_NO_FLOW = 1e-3  # bit/s; a router with less keeps its original shares
_LARGEST_EXPONENT = 50  # prevents overflow; a step that reaches it is rejected in any case


class Descent:
    """The flows of one routing, which `run` moves off the busiest links."""

    def __init__(self, routing: Routing, demand: Floats, free: Bools, usable: Bools) -> None:
        """`routing` lists every loop-free next hop, including those with no share. `demand` is (nodes, columns).

        The masks are (entries,): `free` ones belong to a router that can split, and `usable` ones may gain traffic.
        """
        self.routing = routing
        self.flow = routing.carry(demand)[0]  # (entries,)
        self.touched: set[int] = set()  # slots whose ratios have changed
        self._free = free
        self._usable = usable
        order = np.argsort(routing.column, kind="stable")  # a stable sort keeps each column's entries upstream first
        bounds = np.searchsorted(routing.column[order], np.arange(routing.columns + 1))
        self._entries_by_column = [order[start:end] for start, end in pairwise(bounds)]

    def run(self, background: Floats, capacity: Floats, aim: float, sweeps: int, most_touched: int) -> float:
        """Lower the peak utilisation towards `aim`, with up to `sweeps` in each stage, and return it.

        `background` is (links,): load that cannot be moved. Once `most_touched` slots have changed, later sweeps change
        only those.
        """
        load = self.routing.by_link(self.flow) + background
        for sharpness in SHARPNESS_STAGES:
            for _ in range(sweeps):
                peak = float((load / capacity).max())
                if peak <= aim or not self._sweep(load, capacity, sharpness / peak, most_touched):
                    break
        return float((load / capacity).max())

    def shares(self, step: float = 1.0, start: Floats | None = None) -> Floats:
        """(entries,): the split ratios of `flow`, or of the flows at the share `step` of the way to it from `start`."""
        routing = self.routing
        flow = self.flow
        if start is not None:
            flow = start + step * (flow - start)
        held = np.bincount(routing.tail, flow, routing.slots)[routing.tail]
        shares: Floats = np.where(held > _NO_FLOW, flow / np.maximum(held, _NO_FLOW), routing.share)
        return shares

    def _sweep(self, load: Floats, capacity: Floats, beta: float, most_touched: int) -> bool:
        """Work out the marginal costs and take a few steps, which update `load`. Returns whether any was taken."""
        routing = self.routing
        shares = self.shares()
        utilization = load / capacity
        marginal_cost = np.exp(beta * (utilization - utilization.max())) / capacity  # (links,)
        price = marginal_cost[routing.link] + _HOP_PRICE * marginal_cost.max()  # (entries,)
        price_to_gain = np.where(self._usable, price, _UNUSABLE_PRICE * price.max())
        free = self._free
        if len(self.touched) >= most_touched:
            free = free & np.isin(routing.tail, list(self.touched))

        cheapest = routing.least_sum(price_to_gain, free, shares)  # (slots,): the price of the best path from there
        cheapest_via = price_to_gain + cheapest[routing.head]
        present_via = price + routing.mean_sum(price, shares)[routing.head]
        excess = np.where(free, self.flow, 0.0) * (present_via - cheapest[routing.tail])
        has_cheaper_sibling = cheapest_via > cheapest[routing.tail] * (1 + TINY)
        excess *= np.where(has_cheaper_sibling, 1.0, _UPSTREAM_DISCOUNT)

        steps = 0
        for entry in np.argsort(-excess)[:_TRIES_PER_SWEEP]:
            if excess[entry] > 0 and self._step(int(entry), cheapest_via, free, load, capacity, beta):
                steps += 1
            if steps == _STEPS_PER_SWEEP:
                break
        return steps > 0

    def _step(self, entry: int, cheapest_via: Floats, free: Bools, load: Floats, capacity: Floats, beta: float) -> bool:
        """Move the best amount of one entry's flow to the cheapest path. Returns whether that gained enough to do."""
        routing = self.routing
        entries = self._entries_by_column[routing.column[entry]]
        direction, changed_slots = self._direction(entry, entries, cheapest_via, free)
        effect = np.bincount(routing.link[entries], direction, len(load))  # (links,), for each bit/s that is moved
        links = np.flatnonzero(np.abs(effect) > TINY)
        if not len(links) or (direction[~self._usable[entries]] > TINY).any():
            return False

        utilization = load / capacity
        peak = utilization.max()
        amounts = self.flow[entry] * _LINE_SEARCH_SHARES
        after = utilization[links] + np.outer(amounts, effect[links] / capacity[links])  # (amounts, links)
        terms = np.exp(beta * (utilization - peak))
        gains = terms[links].sum() - np.exp(np.minimum(beta * (after - peak), _LARGEST_EXPONENT)).sum(axis=1)
        best = int(gains.argmax())
        least_gain = _LEAST_GAIN * peak
        if changed_slots <= self.touched:
            least_gain *= _TOUCHED_DISCOUNT
        # The division turns the fall in the objective into the fall in utilisation that it is worth.
        if gains[best] / terms.sum() / beta < least_gain:
            return False
        self.flow[entries] = np.maximum(self.flow[entries] + amounts[best] * direction, 0)
        load += amounts[best] * effect
        self.touched |= changed_slots
        return True

    def _direction(self, entry: int, entries: Ints, cheapest_via: Floats, free: Bools) -> tuple[Floats, set[int]]:
        """How the flow of each of a column's `entries` changes, and the slots whose ratios change, for one unit moved.

        The unit leaves `entry` and the paths that follow it, and takes the cheapest path from the same router.
        """
        routing = self.routing
        tails = routing.tail[entries].tolist()
        heads = routing.head[entries].tolist()
        flows = self.flow[entries].tolist()
        original_shares = routing.share[entries].tolist()
        held: dict[int, float] = {}
        for tail, flow in zip(tails, flows, strict=True):
            held[tail] = held.get(tail, 0.0) + flow
        cheapest = _cheapest_by_slot(tails, cheapest_via[entries].tolist(), free[entries].tolist())

        start = int(routing.tail[entry])
        removed_at = {int(routing.head[entry]): 1.0}  # by slot: the part of the unit that no longer passes there
        added_at = {start: 1.0}  # by slot: the part that now does
        changed_slots = {start}
        direction = np.where(entries == entry, -1.0, 0.0)
        for position, (tail, head) in enumerate(zip(tails, heads, strict=True)):
            if tail not in removed_at and tail not in added_at:
                continue
            share = original_shares[position]
            if held[tail] > _NO_FLOW:
                share = flows[position] / held[tail]
            removed = removed_at.get(tail, 0.0) * share
            added = added_at.get(tail, 0.0)
            if tail not in cheapest:
                added *= share  # this router cannot choose, so it splits the unit as it splits the rest
            elif cheapest[tail] != position:
                added = 0.0
            elif added and share < 1 - TINY:
                changed_slots.add(tail)
            direction[position] += added - removed
            if removed:
                removed_at[head] = removed_at.get(head, 0.0) + removed
            if added:
                added_at[head] = added_at.get(head, 0.0) + added
        return direction, changed_slots


def _cheapest_by_slot(tails: list[int], prices: list[float], free: list[bool]) -> dict[int, int]:
    """For each slot with free entries, the position in these lists of its cheapest one."""
    cheapest: dict[int, int] = {}
    for position, (tail, price, is_free) in enumerate(zip(tails, prices, free, strict=True)):
        if is_free and (tail not in cheapest or price < prices[cheapest[tail]]):
            cheapest[tail] = position
    return cheapest
