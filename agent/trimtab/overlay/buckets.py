"""Shares to a multipath route, moving as few flows as can be.

The kernel lays a route's next hops side by side over the range of a flow's hash. A next hop may be listed more than
once, so the range is kept as buckets, and only those that must change hands do.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

BUCKETS = 256

T = TypeVar("T", bound=Hashable)


def evenly(hops: Sequence[T]) -> list[T]:
    """As the kernel spreads an equal-cost route."""
    return [hops[bucket * len(hops) // BUCKETS] for bucket in range(BUCKETS)]


def reassign(buckets: Sequence[T], shares: Mapping[T, float]) -> list[T]:
    total = sum(shares.values())
    exact = {hop: BUCKETS * share / total for hop, share in shares.items()}
    due = Counter({hop: int(amount) for hop, amount in exact.items()})
    due.update(sorted(exact, key=lambda hop: due[hop] - exact[hop])[: BUCKETS - due.total()])
    spare, takers = Counter(buckets) - due, list((due - Counter(buckets)).elements())
    result = list(buckets)
    for taker in takers:
        # A bucket beside the taker's own keeps the route short.
        free = [n for n, hop in enumerate(result) if spare.get(hop)]
        place = next((n for n in free if taker in result[max(0, n - 1) : n + 2]), free[-1])
        spare[result[place]] -= 1
        result[place] = taker
    return result


def runs(buckets: Sequence[T]) -> list[tuple[T, int]]:
    return [(hop, len(list(run))) for hop, run in groupby(buckets)]
