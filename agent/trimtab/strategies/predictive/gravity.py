"""The first guess at the demands: each router's traffic goes to the others in proportion to what they take."""

import numpy as np

from trimtab.flow.arcs import Floats, Ints
from trimtab.strategies.predictive.layout import Layout

_TO_EXITS = 0.5
_TO_DEFAULT_EXITS = 0.9  # most of a mesh's traffic is with the internet
_MOST_DEMANDS = 40_000  # every pair of 200 routers; the estimate's time and memory grow with this
_LEAST_AFFINITY = 1e-6  # so that a router's totals can still be met if the limits contradict them


class Gravity:
    """`demand` is bit/s, source by destination, fitted to what enters and leaves the area at each router."""

    def __init__(self, layout: Layout, arriving: Floats, entering: Floats, leaving: Floats) -> None:
        """`arriving` is the share of each demand that survives its path."""
        arcs, routers = layout.arcs, len(entering)
        sent, taken = np.pad(entering, (0, arcs.nodes - routers)), np.pad(leaving, (0, arcs.nodes - routers))
        # A router that offers exits is taken to pass on a fixed share of what leaves by it, evenly among them.
        member, way_out = arcs.source[arcs.target >= routers], arcs.target[arcs.target >= routers]
        passed_on = np.zeros(arcs.nodes)
        passed_on[member] = _TO_EXITS
        passed_on[member[np.isin(way_out, layout.default_exits)]] = _TO_DEFAULT_EXITS
        taken *= 1 - passed_on
        np.add.at(taken, way_out, leaving[member] * passed_on[member] / np.bincount(member)[member])
        # Without a way to turn round, a trickle that leaves at the only source would make the fit run away.
        self._affinity = 1 - 0.999 * np.eye(arcs.nodes)
        self._affinity[member, way_out] = 0
        self._sent, self._taken, self._arriving = sent, taken, arriving
        self._pull = taken.copy()
        self.demand = self._fit()

    def limit_to(self, most: Floats) -> None:
        """Move traffic away from the pairs that cannot have more than `most`, as between an exit and a far region."""
        for _ in range(4):
            self._affinity *= np.clip(most / np.maximum(self.demand, 1e-9), _LEAST_AFFINITY**0.25, 1.0)
            self.demand = self._fit()

    def keep_sample(self) -> Ints:
        """The pairs that are modelled, by their place in the flattened matrix.

        Among many routers, the large demands all stay. In a mesh those are the ones to and from its few exits.
        A sample of the small ones is scaled up to stand for the rest.
        """
        if self.demand.size <= _MOST_DEMANDS:
            return np.arange(self.demand.size)
        # A demand under a ten-thousandth of the mean is not worth modelling, even if there is room for it.
        least = max(1e-4 * float(self.demand.mean()), 1e-9)
        low, high = least, max(least, float(self.demand.sum()) / _MOST_DEMANDS)
        for _ in range(8):
            middle = (low * high) ** 0.5
            is_too_many = np.minimum(self.demand / middle, 1.0).sum() > _MOST_DEMANDS
            low, high = (middle, high) if is_too_many else (low, middle)
        chance = np.minimum(self.demand / high, 1.0)
        every = np.arange(len(chance))
        chance[every, self.demand.argmax(axis=1)] = chance[self.demand.argmax(axis=0), every] = chance[every, every] = 1
        # Seeded, so that the same snapshots always lead to the same decisions.
        is_kept = np.random.default_rng(0).random(chance.shape) < chance
        self._affinity = np.where(is_kept, self._affinity / np.maximum(chance, 1e-12), 0.0)
        self.demand = self._fit()
        return np.flatnonzero(is_kept)

    def _fit(self) -> Floats:
        """By iterative proportional fitting."""
        affinity, surviving, pull = self._affinity, self._affinity * self._arriving, self._pull
        for _ in range(30):
            push = self._sent / np.maximum(affinity @ pull, 1e-9)
            pull = self._taken / np.maximum(push @ surviving, 1e-9)
            pull *= self._taken.sum() / max(pull.sum(), 1e-9)
        self._pull = pull
        demand: Floats = np.outer(self._sent / np.maximum(affinity @ pull, 1e-9), pull) * affinity
        return demand
