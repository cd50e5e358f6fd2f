"""Forwarding: each router splits a destination's traffic over its next hops, equally unless told otherwise."""

import numpy as np

from trimtab.flow.arcs import Arcs, Bools, Floats, Ints, spread

__all__ = ["Routing", "spread"]


class Routing:
    """One entry per next hop in use, ordered so that a router forwards only once all it gets has arrived.

    Demands are arrays of source by column.
    """

    def __init__(self, arcs: Arcs, in_use: Bools, weights: Floats | None = None) -> None:
        """`in_use` is arc by column, and must hold no loop. With `weights`, routers split in proportion to them."""
        self.arcs, self.columns = arcs, in_use.shape[1]
        self.slots = arcs.nodes * self.columns
        arc, column = np.divmod(np.flatnonzero(in_use), self.columns)
        tail, head = arcs.source[arc] * self.columns + column, arcs.target[arc] * self.columns + column
        waiting_for = np.bincount(head, minlength=self.slots)
        left, stages = np.arange(len(arc)), []
        while len(left):
            ready = waiting_for[tail[left]] == 0
            if not ready.any():
                raise ValueError("the next hops form a loop")
            stages.append(left[ready])
            np.subtract.at(waiting_for, head[stages[-1]], 1)
            left = left[~ready]
        order = np.concatenate([left, *stages])
        ends = np.cumsum([0, *map(len, stages)]).tolist()
        self._stages = list(map(slice, ends, ends[1:]))
        self.link, self.column = arcs.link[arc[order]], column[order]
        self.arc, self.tail, self.head = arc[order], tail[order], head[order]
        parts = np.ones(len(arc)) if weights is None else weights[self.arc, self.column]
        self.share = parts / np.bincount(self.tail, parts, self.slots)[self.tail]

    def carry(self, demand: Floats, passing: Floats | None = None) -> tuple[Floats, Floats]:
        """What each entry is offered, and what each node holds, when links let the share `passing` through."""
        held = demand.astype(np.float64, order="C").ravel()
        offered = np.empty(len(self.link))
        kept = None if passing is None else passing[self.link]
        for stage in self._stages:
            offered[stage] = flow = held[self.tail[stage]] * self.share[stage]
            np.add.at(held, self.head[stage], flow if kept is None else flow * kept[stage])
        return offered, held.reshape(-1, self.columns)

    def spread_by(self, demand: Floats, shares: Floats) -> Floats:
        """What each entry carries, when routers split by these `shares` in place of their own."""
        held, carried = demand.astype(np.float64, order="C").ravel(), np.empty(len(self.link))
        for stage in self._stages:
            carried[stage] = flow = held[self.tail[stage]] * shares[stage]
            np.add.at(held, self.head[stage], flow)
        return carried

    def surviving(self, kept: Floats) -> Floats:
        """Node by column: the mean product, over the paths from there, of what each entry has `kept`."""
        total = np.ones(self.slots)
        total[self.tail] = 0
        for stage in reversed(self._stages):
            np.add.at(total, self.tail[stage], self.share[stage] * kept[stage] * total[self.head[stage]])
        return total.reshape(-1, self.columns)

    def largest(self, weight: Floats) -> Floats:
        """Node by column: the highest `weight` of any link on the way."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.maximum.at(total, self.tail[stage], np.maximum(weight[self.link[stage]], total[self.head[stage]]))
        return total.reshape(-1, self.columns)

    def by_link(self, offered: Floats) -> Floats:
        return np.bincount(self.link, offered, self.arcs.links).astype(np.float64, copy=False)

    def loads(self, demand: Floats) -> Floats:
        """By link, if nothing were dropped."""
        return self.by_link(self.carry(demand)[0])

    def loads_of_each(self, demands: Floats) -> Floats:
        """Matrix by link, for demands that are source by column by matrix."""
        count = demands.shape[2]
        each = np.arange(count)
        held = demands.astype(np.float64, order="C").reshape(-1, count)
        loads = np.zeros(self.arcs.links * count)
        for stage in self._stages:
            flow = (held[self.tail[stage]] * self.share[stage, None]).ravel()
            np.add.at(held.ravel(), (self.head[stage, None] * count + each).ravel(), flow)
            np.add.at(loads, (self.link[stage, None] * count + each).ravel(), flow)
        return loads.reshape(-1, count).T

    def most_carried(self, offered: Floats, passing: Floats) -> Floats:
        """Node by column: the largest demand for which the links' `offered` loads leave room."""
        most = np.full(self.slots, np.inf)
        most[self.tail] = 0
        for stage in reversed(self._stages):
            link = self.link[stage]
            np.add.at(most, self.tail[stage], np.minimum(offered[link], most[self.head[stage]] / passing[link]))
        return most.reshape(-1, self.columns)

    def loads_by_column(self, demand: Floats) -> Floats:
        cells = np.bincount(
            self.column * self.arcs.links + self.link, self.carry(demand)[0], self.columns * self.arcs.links
        )
        return cells.reshape(self.columns, self.arcs.links).astype(np.float64, copy=False)

    def saturate(
        self, demand: Floats, capacity: Floats, precision: float = 1e-5, intact: Floats | float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """As `carry`, with the share that each link sends, when a full one drops its excess evenly.

        Of what is sent, the share `intact` arrives.
        """
        passing = np.ones(self.arcs.links)
        for turn in range(200):
            offered, held = self.carry(demand, passing * intact)
            fits = np.minimum(1.0, capacity / np.maximum(self.by_link(offered), 1e-9))
            if np.abs(fits - passing).max(initial=0) < precision:
                break
            # Full links that feed each other would swing about the answer without damping.
            passing = fits if turn < 4 else (passing + fits) / 2
        return offered, held, fits

    def pass_on(self, picked_up: Floats) -> Floats:
        """By entry: how much of what earlier entries `picked_up` travels on over it."""
        held, carried = np.zeros(self.slots), np.empty(len(self.link))
        for stage in self._stages:
            carried[stage] = held[self.tail[stage]] * self.share[stage]
            np.add.at(held, self.head[stage], carried[stage] + picked_up[stage])
        return carried

    def expected_sum(self, weight: Floats) -> Floats:
        """Node by column: the links' `weight` that a packet from there gathers on its way, on average."""
        return self.mean_sum(weight[self.link], self.share).reshape(-1, self.columns)

    def mean_sum(self, price: Floats, shares: Floats) -> Floats:
        """The same by slot, for prices and shares by entry."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.add.at(total, self.tail[stage], shares[stage] * (price[stage] + total[self.head[stage]]))
        return total

    def least_sum(self, price: Floats, free: Bools, shares: Floats) -> Floats:
        """As `mean_sum`, if routers whose entries are `free` sent the packet the cheapest way."""
        total = np.zeros(self.slots)
        total[self.tail[free]] = np.inf
        for stage in reversed(self._stages):
            tail, onward, picks = self.tail[stage], price[stage] + total[self.head[stage]], free[stage]
            np.minimum.at(total, tail[picks], onward[picks])
            np.add.at(total, tail[~picks], (shares[stage] * onward)[~picks])
        return total

    def longest_sum(self, weight: Floats) -> Floats:
        """Node by column: the most `weight` that a packet from there can gather."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.maximum.at(total, self.tail[stage], weight[self.link[stage]] + total[self.head[stage]])
        return total.reshape(-1, self.columns)

    def trace(
        self, wanted: Bools, passing: Floats, *, by_arc: bool = False, demands: Ints | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """The share of each demand offered to each `wanted` link or arc: demand, which, and share, with repeats.

        A demand is numbered by its place in the flattened array. With `demands`, only those are traced.
        """
        order = np.argsort(self.tail, kind="stable")
        count = np.bincount(self.tail, minlength=self.slots)
        first = np.cumsum(count) - count
        demand = slot = np.flatnonzero(count) if demands is None else demands[count[demands] > 0]
        share = np.ones(len(slot))
        found = [(demand[:0], demand[:0], share[:0])]
        while len(slot):
            origin, entry = spread(first[slot], count[slot])
            entry = order[entry]
            demand, share, link = demand[origin], share[origin] * self.share[entry], self.link[entry]
            crossed = self.arc[entry] if by_arc else link
            keep = wanted[crossed]
            found.append((demand[keep], crossed[keep], share[keep]))
            # Merging the branches that meet again keeps a grid's paths from multiplying.
            met, which = np.unique(demand * self.slots + self.head[entry], return_inverse=True)
            share = np.bincount(which, share * passing[link]).astype(np.float64, copy=False)
            demand, slot = np.divmod(met, self.slots)
        traced, links, shares = zip(*found, strict=True)
        return np.concatenate(traced), np.concatenate(links), np.concatenate(shares)
