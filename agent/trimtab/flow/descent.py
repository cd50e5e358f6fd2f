"""Split ratios that level the busiest links, by marginal-cost descent (Gallager's condition, on arc flows).

A link's marginal cost grows exponentially with its utilisation. Each step takes the flow that most exceeds the cost
of its cheapest alternative, and moves just the amount that evens the two. So it cannot overshoot, and it touches
few routers and destinations.
"""

from itertools import pairwise

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints
from trimtab.flow.routing import Routing

_SHARPNESS = (15.0, 40.0, 100.0, 250.0)  # from all the warm links down to the very busiest
_STEPS_PER_SWEEP = 6
_AMOUNTS = np.geomspace(0.004, 1, 28)
_WORTHWHILE = 2e-4  # of the peak


class Descent:
    def __init__(self, routing: Routing, demand: Floats, free: Bools, usable: Bools) -> None:
        """`routing` lists every safe next hop, those with no share too. By its entries: `free` ones belong to
        a router that can split, and `usable` ones may gain traffic."""
        self.routing, self._free, self._usable = routing, free, usable
        self.flow = routing.carry(demand)[0]
        self.touched: set[int] = set()  # slots whose ratios have changed
        order = np.argsort(routing.column, kind="stable")  # each column's entries, still upstream first
        bounds = np.searchsorted(routing.column[order], np.arange(routing.columns + 1))
        self._columns = [order[start:end] for start, end in pairwise(bounds)]

    def run(self, background: Floats, capacity: Floats, aim: float, sweeps: int, most_touched: int) -> float:
        """Returns the highest utilisation that is left."""
        routing = self.routing
        load = routing.by_link(self.flow) + background
        for sharpness in _SHARPNESS:
            for _ in range(sweeps):
                peak = float((load / capacity).max())
                if peak <= aim or not self._sweep(load, capacity, sharpness / peak, most_touched):
                    break
        return float((load / capacity).max())

    def shares(self, step: float = 1.0, start: Floats | None = None) -> Floats:
        """By entry, after that part of the way from the flows `start`."""
        flow = self.flow if start is None else start + step * (self.flow - start)
        routing = self.routing
        held = np.bincount(routing.tail, flow, routing.slots)[routing.tail]
        shares: Floats = np.where(held > 1e-3, flow / np.maximum(held, 1e-3), routing.share)
        return shares

    def _sweep(self, load: Floats, capacity: Floats, beta: float, most_touched: int) -> bool:
        routing, shares = self.routing, self.shares()
        heat = np.exp(beta * (load / capacity - (load / capacity).max()))
        # The trace of length keeps paths short where nothing is hot.
        price = (heat / capacity)[routing.link] + 1e-4 * (heat / capacity).max()
        free = self._free
        if len(self.touched) >= most_touched:
            free = free & np.isin(routing.tail, list(self.touched))
        cheapest = routing.least_sum(np.where(self._usable, price, 1e6 * price.max()), free, shares)
        over = np.where(self._usable, price, 1e6 * price.max()) + cheapest[routing.head]
        excess = self.flow * free * (price + routing.mean_sum(price, shares)[routing.head] - cheapest[routing.tail])
        # Blame the router where the paths part, not all those before it.
        excess *= np.where(over > cheapest[routing.tail] * (1 + 1e-9), 1.0, 0.05)
        moved = 0
        for entry in np.argsort(-excess)[: 3 * _STEPS_PER_SWEEP]:
            if excess[entry] > 0 and moved < _STEPS_PER_SWEEP:
                moved += self._step(int(entry), over, free, load, capacity, beta)
        return bool(moved)

    def _step(self, entry: int, over: Floats, free: Bools, load: Floats, capacity: Floats, beta: float) -> bool:
        routing, entries = self.routing, self._columns[self.routing.column[entry]]
        change, changed = self._direction(entry, entries, over, free)
        effect = np.bincount(routing.link[entries], change, len(load))
        links = np.flatnonzero(np.abs(effect) > 1e-9)
        if not len(links) or (change[~self._usable[entries]] > 1e-9).any():
            return False
        utilization = load / capacity
        peak, amounts = utilization.max(), self.flow[entry] * _AMOUNTS
        after = utilization[links] + np.outer(amounts, effect[links] / capacity[links])
        heat = np.exp(beta * (utilization - peak))
        gains = heat[links].sum() - np.exp(np.minimum(beta * (after - peak), 50)).sum(axis=1)
        best = int(gains.argmax())
        is_new = not changed <= self.touched
        if gains[best] / heat.sum() / beta < _WORTHWHILE * peak * (1 if is_new else 0.05):
            return False
        self.flow[entries] = np.maximum(self.flow[entries] + amounts[best] * change, 0)
        load += amounts[best] * effect
        self.touched |= changed
        return True

    def _direction(self, entry: int, entries: Ints, over: Floats, free: Bools) -> tuple[Floats, set[int]]:
        """One unit off `entry` and the ways that it goes on by, and onto the cheapest path from the same router."""
        routing = self.routing
        tails, heads, flows = (
            routing.tail[entries].tolist(),
            routing.head[entries].tolist(),
            self.flow[entries].tolist(),
        )
        held: dict[int, float] = {}
        choice: dict[int, tuple[float, int]] = {}
        for place, (tail, flow, cost, is_free) in enumerate(
            zip(tails, flows, over[entries].tolist(), free[entries].tolist(), strict=True)
        ):
            held[tail] = held.get(tail, 0.0) + flow
            if is_free and cost < choice.get(tail, (np.inf, 0))[0]:
                choice[tail] = (cost, place)
        usual = routing.share[entries].tolist()
        start = int(routing.tail[entry])
        leaving, coming, changed = {int(routing.head[entry]): 1.0}, {start: 1.0}, {start}
        change = np.where(entries == entry, -1.0, 0.0)
        for place, (tail, head) in enumerate(zip(tails, heads, strict=True)):
            if tail not in leaving and tail not in coming:
                continue
            share = flows[place] / held[tail] if held[tail] > 1e-3 else usual[place]
            off, on = leaving.get(tail, 0.0) * share, coming.get(tail, 0.0)
            if tail not in choice:
                on *= share
            elif choice[tail][1] != place:
                on = 0.0
            elif on and share < 1 - 1e-9:
                changed.add(tail)
            change[place] += on - off
            if off:
                leaving[head] = leaving.get(head, 0.0) + off
            if on:
                coming[head] = coming.get(head, 0.0) + on
        return change, changed
