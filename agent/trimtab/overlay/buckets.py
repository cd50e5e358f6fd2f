"""Turns shares into a multipath route, moving as few flows as possible.

The kernel lays a route's next hops side by side over the range of a flow's hash. A next hop may be listed more than
once, so the range is kept as equal buckets, and a change of shares gives only the fewest buckets another next hop.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

BUCKETS = 256  # the highest weight that the kernel takes for one next hop

T = TypeVar("T", bound=Hashable)


def evenly(hops: Sequence[T]) -> list[T]:
    """The next hop of each bucket, as the kernel spreads an equal-cost route."""
    return [hops[bucket * len(hops) // BUCKETS] for bucket in range(BUCKETS)]


def reassign(buckets: Sequence[T], shares: Mapping[T, float]) -> list[T]:
    """The next hop of each bucket, after the fewest changes that give each next hop its share."""
    wanted = _apportion(shares)
    held = Counter(buckets)
    surplus = held - wanted
    result = list(buckets)
    for taker in (wanted - held).elements():
        free = [n for n, hop in enumerate(result) if surplus.get(hop)]
        # A bucket beside one of the taker's own keeps the route short.
        adjacent = (n for n in free if taker in result[max(0, n - 1) : n + 2])
        place = next(adjacent, free[-1])
        surplus[result[place]] -= 1
        result[place] = taker
    return result


def _apportion(shares: Mapping[T, float]) -> Counter[T]:
    """How many buckets each next hop gets, by the largest remainder method."""
    total = sum(shares.values())
    exact = {hop: BUCKETS * share / total for hop, share in shares.items()}
    counts = Counter({hop: int(amount) for hop, amount in exact.items()})
    by_remainder = sorted(exact, key=lambda hop: counts[hop] - exact[hop])
    left_over = BUCKETS - counts.total()
    counts.update(by_remainder[:left_over])
    return counts


def runs(buckets: Sequence[T]) -> list[tuple[T, int]]:
    """The route's next hops and weights: each run of buckets with one next hop, and its length."""
    return [(hop, len(list(run))) for hop, run in groupby(buckets)]
