"""Forwarding: each router splits a destination's traffic over its next hops, equally unless told otherwise."""

import numpy as np

from trimtab.flow.arcs import TINY, Arcs, Bools, Floats, Ints, spread

__all__ = ["Routing", "spread"]

# The fixed-point iteration of `saturate`. Full links that feed each other oscillate without damping, but damping is
# slower, so it starts only after a few rounds.
_UNDAMPED_ROUNDS = 4
_MOST_ROUNDS = 200  # bounds the time if it does not converge


class Routing:
    """The next hops of every node for each column, in topological order. `trimtab.flow` defines the terms.

    The entries are grouped in stages, so that all traffic into a slot is in earlier stages than the traffic out of it.
    Each method is one pass over the stages: forwards to push traffic to the destinations, or backwards to sum along
    paths. Demands are (nodes, columns), and flows and loads have their unit.
    """

    def __init__(self, arcs: Arcs, in_use: Bools, weights: Floats | None = None) -> None:
        """`in_use` is (arcs, columns), and must hold no loop. With `weights`, routers split in proportion to them."""
        self.arcs = arcs
        self.columns = in_use.shape[1]
        self.slots = arcs.nodes * self.columns
        arc, column = np.divmod(np.flatnonzero(in_use), self.columns)
        tail = arcs.source[arc] * self.columns + column
        head = arcs.target[arc] * self.columns + column
        order, self._stages = _topological_order(tail, head, self.slots)
        # These are (entries,).
        self.arc = arc[order]
        self.link = arcs.link[self.arc]
        self.column = column[order]
        self.tail = tail[order]  # the slot that the entry leaves
        self.head = head[order]  # the slot that it reaches
        parts = np.ones(len(arc)) if weights is None else weights[self.arc, self.column]
        self.share = parts / np.bincount(self.tail, parts, self.slots)[self.tail]  # of its tail's traffic

    def carry(self, demand: Floats, passing: Floats | None = None) -> tuple[Floats, Floats]:
        """The (entries,) flow offered to each entry, and the (nodes, columns) traffic that starts at or reaches a node.

        `passing` is (links,): the share of its flow that each link delivers, by default all.
        """
        held = demand.astype(np.float64, order="C").ravel()
        offered = np.empty(len(self.link))
        kept = None if passing is None else passing[self.link]
        for stage in self._stages:
            flow = held[self.tail[stage]] * self.share[stage]
            offered[stage] = flow
            if kept is not None:
                flow = flow * kept[stage]
            np.add.at(held, self.head[stage], flow)
        return offered, held.reshape(-1, self.columns)

    def spread_by(self, demand: Floats, shares: Floats) -> Floats:
        """(entries,): the flows when routers split by these (entries,) `shares` in place of their own."""
        held = demand.astype(np.float64, order="C").ravel()
        carried = np.empty(len(self.link))
        for stage in self._stages:
            flow = held[self.tail[stage]] * shares[stage]
            carried[stage] = flow
            np.add.at(held, self.head[stage], flow)
        return carried

    def surviving(self, kept: Floats) -> Floats:
        """(nodes, columns): the share of its traffic that arrives, if each entry delivers the share `kept`."""
        total = np.ones(self.slots)
        total[self.tail] = 0
        for stage in reversed(self._stages):
            np.add.at(total, self.tail[stage], self.share[stage] * kept[stage] * total[self.head[stage]])
        return total.reshape(-1, self.columns)

    def largest(self, weight: Floats) -> Floats:
        """(nodes, columns): the highest (links,) `weight` on any path from there."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.maximum.at(total, self.tail[stage], np.maximum(weight[self.link[stage]], total[self.head[stage]]))
        return total.reshape(-1, self.columns)

    def by_link(self, offered: Floats) -> Floats:
        """(links,): the sum of the (entries,) flows on each link."""
        return np.bincount(self.link, offered, self.arcs.links).astype(np.float64, copy=False)

    def loads(self, demand: Floats) -> Floats:
        """(links,): the loads if nothing were dropped."""
        return self.by_link(self.carry(demand)[0])

    def loads_of_each(self, demands: Floats) -> Floats:
        """(matrices, links): `loads` for each of the (nodes, columns, matrices) demands, in one pass."""
        count = demands.shape[2]
        matrix = np.arange(count)
        held = demands.astype(np.float64, order="C").reshape(-1, count)
        loads = np.zeros(self.arcs.links * count)
        for stage in self._stages:
            flow = (held[self.tail[stage]] * self.share[stage, None]).ravel()
            np.add.at(held.ravel(), (self.head[stage, None] * count + matrix).ravel(), flow)
            np.add.at(loads, (self.link[stage, None] * count + matrix).ravel(), flow)
        return loads.reshape(-1, count).T

    def most_carried(self, offered: Floats, passing: Floats) -> Floats:
        """(nodes, columns): an upper bound on each demand, from the (links,) loads and the shares that links pass."""
        most = np.full(self.slots, np.inf)
        most[self.tail] = 0
        for stage in reversed(self._stages):
            link = self.link[stage]
            np.add.at(most, self.tail[stage], np.minimum(offered[link], most[self.head[stage]] / passing[link]))
        return most.reshape(-1, self.columns)

    def loads_by_column(self, demand: Floats) -> Floats:
        """(columns, links): `loads`, for each column's traffic separately."""
        links = self.arcs.links
        cells = np.bincount(self.column * links + self.link, self.carry(demand)[0], self.columns * links)
        return cells.reshape(self.columns, links).astype(np.float64, copy=False)

    def saturate(
        self, demand: Floats, capacity: Floats, precision: float = 1e-5, intact: Floats | float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """`carry`'s results, and the (links,) share that each link sends, when full links drop their excess.

        A full link drops the same share of every flow. Of what it sends, the share `intact` arrives. The shares are
        found by fixed-point iteration, to within `precision`.
        """
        passing = np.ones(self.arcs.links)
        for rounds in range(_MOST_ROUNDS):
            offered, held = self.carry(demand, passing * intact)
            fits = np.minimum(1.0, capacity / np.maximum(self.by_link(offered), TINY))
            if np.abs(fits - passing).max(initial=0) < precision:
                break
            passing = fits if rounds < _UNDAMPED_ROUNDS else (passing + fits) / 2
        return offered, held, fits

    def pass_on(self, picked_up: Floats) -> Floats:
        """(entries,): the flow on each entry, if the (entries,) amounts `picked_up` start at the entries' heads."""
        held = np.zeros(self.slots)
        carried = np.empty(len(self.link))
        for stage in self._stages:
            carried[stage] = held[self.tail[stage]] * self.share[stage]
            np.add.at(held, self.head[stage], carried[stage] + picked_up[stage])
        return carried

    def expected_sum(self, weight: Floats) -> Floats:
        """(nodes, columns): the sum of the (links,) `weight` along a packet's path from there, on average."""
        return self.mean_sum(weight[self.link], self.share).reshape(-1, self.columns)

    def mean_sum(self, price: Floats, shares: Floats) -> Floats:
        """(slots,): as `expected_sum`, for a `price` and `shares` that are (entries,)."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.add.at(total, self.tail[stage], shares[stage] * (price[stage] + total[self.head[stage]]))
        return total

    def least_sum(self, price: Floats, free: Bools, shares: Floats) -> Floats:
        """(slots,): as `mean_sum`, if the routers whose entries are `free` sent the packet the cheapest way."""
        total = np.zeros(self.slots)
        total[self.tail[free]] = np.inf
        for stage in reversed(self._stages):
            tail = self.tail[stage]
            is_free = free[stage]
            onward = price[stage] + total[self.head[stage]]
            np.minimum.at(total, tail[is_free], onward[is_free])
            np.add.at(total, tail[~is_free], (shares[stage] * onward)[~is_free])
        return total

    def longest_sum(self, weight: Floats) -> Floats:
        """(nodes, columns): the largest sum of the (links,) `weight` along any path from there."""
        total = np.zeros(self.slots)
        for stage in reversed(self._stages):
            np.maximum.at(total, self.tail[stage], weight[self.link[stage]] + total[self.head[stage]])
        return total.reshape(-1, self.columns)

    def trace(
        self, wanted: Bools, passing: Floats, *, by_arc: bool = False, demands: Ints | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """The routing matrix in coordinate form: demands, links, and the share of the demand offered to the link.

        A demand is numbered by its source's slot. A demand and a link can appear more than once, and their shares then
        add up. Only the links in the mask `wanted` are listed, and with `demands`, only those. With `by_arc`, arcs
        take the place of links in `wanted` and in the result. `passing` is as in `carry`.
        """
        # The entries sorted by tail, with the length and the start of each slot's run.
        by_tail = np.argsort(self.tail, kind="stable")
        count = np.bincount(self.tail, minlength=self.slots)
        first = np.cumsum(count) - count

        # Each round moves every demand one hop. `slot` is where a branch of it has got to, with that `share` of it.
        demand = np.flatnonzero(count) if demands is None else demands[count[demands] > 0]
        slot = demand
        share = np.ones(len(slot))
        found = [(demand[:0], demand[:0], share[:0])]  # so that an empty result has the right types
        while len(slot):
            branch, index = spread(first[slot], count[slot])
            entry = by_tail[index]
            demand = demand[branch]
            share = share[branch] * self.share[entry]
            link = self.link[entry]
            crossed = self.arc[entry] if by_arc else link
            keep = wanted[crossed]
            found.append((demand[keep], crossed[keep], share[keep]))
            # Merging the branches that meet again keeps a grid's paths from multiplying.
            merged, which = np.unique(demand * self.slots + self.head[entry], return_inverse=True)
            share = np.bincount(which, share * passing[link]).astype(np.float64, copy=False)
            demand, slot = np.divmod(merged, self.slots)
        traced, links, shares = zip(*found, strict=True)
        return np.concatenate(traced), np.concatenate(links), np.concatenate(shares)


def _topological_order(tail: Ints, head: Ints, slots: int) -> tuple[Ints, list[slice]]:
    """Kahn's algorithm, a whole stage at a time: the order of the entries, and each stage's slice of that order."""
    unsorted_into = np.bincount(head, minlength=slots)
    unsorted = np.arange(len(tail))
    stages = []
    while len(unsorted):
        is_ready = unsorted_into[tail[unsorted]] == 0
        if not is_ready.any():
            raise ValueError("the next hops form a loop")
        stages.append(unsorted[is_ready])
        np.subtract.at(unsorted_into, head[stages[-1]], 1)
        unsorted = unsorted[~is_ready]
    ends = np.cumsum([0, *map(len, stages)]).tolist()
    # `unsorted` is now empty. It is included because `concatenate` needs at least one array.
    return np.concatenate([unsorted, *stages]), list(map(slice, ends, ends[1:]))
