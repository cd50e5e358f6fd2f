"""The gravity prior: each router's traffic goes to the others in proportion to what leaves the area at each."""

import numpy as np

from trimtab.flow.arcs import TINY, Floats, Ints
from trimtab.strategies.predictive.layout import Layout

# The share of a router's outgoing edge traffic that is assumed to be for its exits. The link loads correct it later.
_TO_EXITS = 0.5  # nothing is known, so half
_TO_DEFAULT_EXITS = 0.9  # most of a mesh's traffic is with the internet
# A router's affinity for itself is reduced by this. At exactly 1, the fit would diverge where a little traffic leaves
# at the only router at which any enters.
_SELF_AFFINITY_CUT = 0.999
_LEAST_AFFINITY = 1e-6  # after `limit_to`; above zero so that the totals can be met if the limits contradict them

_MOST_DEMANDS = 40_000  # every pair of 200 routers; the estimate's time and memory grow with this
_NEGLIGIBLE_DEMAND = 1e-4  # of the mean demand; smaller ones are sampled even if there is room for all
_LEAST_CHANCE = 1e-12  # only prevents a division by zero

# These counts trade accuracy for time. They are fixed so that the time is predictable.
_FIT_ROUNDS = 30
_LIMIT_ROUNDS = 4
_BISECTIONS = 8


class Gravity:
    """A gravity model: `demand[s, d] = source_factor[s] * affinity[s, d] * destination_factor[d]`.

    `demand` is (nodes, nodes), source by destination, in bit/s. The factors are fitted to the (routers,) bit/s that are
    `entering` and `leaving` the area. `arriving` is (nodes, nodes): the share of each demand that is not dropped.
    `nearness` scales each pair's affinity.
    """

    def __init__(
        self, layout: Layout, arriving: Floats, entering: Floats, leaving: Floats, nearness: Floats | float
    ) -> None:
        arcs = layout.arcs
        routers = len(entering)
        self._arriving = arriving
        self._sent = np.pad(entering, (0, arcs.nodes - routers))
        self._taken = np.pad(leaving, (0, arcs.nodes - routers))

        # A router that offers exits passes a fixed share of what leaves by it to them, in equal parts.
        into_exit = arcs.target >= routers
        gateway, exit_node = arcs.source[into_exit], arcs.target[into_exit]
        passed_on = np.zeros(arcs.nodes)
        passed_on[gateway] = _TO_EXITS
        passed_on[gateway[np.isin(exit_node, layout.default_exits)]] = _TO_DEFAULT_EXITS
        self._taken *= 1 - passed_on
        np.add.at(self._taken, exit_node, leaving[gateway] * passed_on[gateway] / np.bincount(gateway)[gateway])

        self._affinity = (1 - _SELF_AFFINITY_CUT * np.eye(arcs.nodes)) * nearness
        self._affinity[gateway, exit_node] = 0
        self._destination_factor = self._taken.copy()
        self.demand = self._fit()

    def limit_to(self, most: Floats) -> None:
        """Move traffic away from the pairs whose demand exceeds `most`, which is (nodes, nodes) in bit/s."""
        deepest_cut = _LEAST_AFFINITY ** (1 / _LIMIT_ROUNDS)
        for _ in range(_LIMIT_ROUNDS):
            self._affinity *= np.clip(most / np.maximum(self.demand, TINY), deepest_cut, 1.0)
            self.demand = self._fit()

    def keep_sample(self) -> Ints:
        """Reduce `demand` to about `_MOST_DEMANDS` pairs, and return their indices in the flattened matrix.

        This is threshold sampling. Every large demand stays; in a mesh those are the ones to and from its few exits.
        A small one stays with a chance in proportion to its size, and is scaled up to stand for those left out.
        """
        if self.demand.size <= _MOST_DEMANDS:
            return np.arange(self.demand.size)
        chance = np.minimum(self.demand / self._sampling_threshold(), 1.0)
        # Each node keeps its largest demand in each direction and the one to itself, so that its totals can be met.
        node = np.arange(len(chance))
        chance[node, self.demand.argmax(axis=1)] = 1
        chance[self.demand.argmax(axis=0), node] = 1
        chance[node, node] = 1
        # The seed is fixed so that the same snapshots always lead to the same decisions.
        is_kept = np.random.default_rng(0).random(chance.shape) < chance
        self._affinity = np.where(is_kept, self._affinity / np.maximum(chance, _LEAST_CHANCE), 0.0)
        self.demand = self._fit()
        return np.flatnonzero(is_kept)

    def _sampling_threshold(self) -> float:
        """The bit/s above which a demand is always kept, found by bisection on a logarithmic scale."""
        low = max(_NEGLIGIBLE_DEMAND * float(self.demand.mean()), TINY)
        high = max(low, float(self.demand.sum()) / _MOST_DEMANDS)
        for _ in range(_BISECTIONS):
            middle = (low * high) ** 0.5
            expected_count = np.minimum(self.demand / middle, 1.0).sum()
            if expected_count > _MOST_DEMANDS:
                low = middle
            else:
                high = middle
        return high

    def _fit(self) -> Floats:
        """Iterative proportional fitting: scale the rows to what is sent and the columns to what arrives, in turn."""
        affinity = self._affinity
        surviving = affinity * self._arriving
        destination_factor = self._destination_factor
        for _ in range(_FIT_ROUNDS):
            source_factor = self._sent / np.maximum(affinity @ destination_factor, TINY)
            destination_factor = self._taken / np.maximum(source_factor @ surviving, TINY)
            # The factors' common scale is arbitrary, and would drift when the two totals disagree.
            destination_factor *= self._taken.sum() / max(destination_factor.sum(), TINY)
        self._destination_factor = destination_factor
        source_factor = self._sent / np.maximum(affinity @ destination_factor, TINY)
        demand: Floats = np.outer(source_factor, destination_factor) * affinity
        return demand
