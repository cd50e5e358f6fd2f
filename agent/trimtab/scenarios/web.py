"""Web traffic: downloads that arrive at random, with lognormal sizes. The lab and the simulator share these figures."""

import math
import random
from collections.abc import Iterator

# These figures define the project's web traffic, and every published result under TCP depends on them.
MEDIAN_BYTES = 40_000
SIGMA = 1.2  # the standard deviation of the logarithm of a download's size
LARGEST_BYTES = 2_000_000
PACED_RATE = 5e6  # bit/s, for each download
PATIENCE = 8.0  # seconds until a user gives up
PAYLOAD_SHARE = 1448 / 1514  # of a full Ethernet frame, with TCP timestamps


def mean_bytes() -> float:
    """The mean size of a download: that of the lognormal, with sizes capped at the largest."""

    def normal_cdf(deviations: float) -> float:
        return (1 + math.erf(deviations / math.sqrt(2))) / 2

    limit = math.log(LARGEST_BYTES / MEDIAN_BYTES) / SIGMA  # the cap, in standard deviations
    uncut_mean = MEDIAN_BYTES * math.exp(SIGMA**2 / 2)
    return uncut_mean * normal_cdf(limit - SIGMA) + LARGEST_BYTES * (1 - normal_cdf(limit))


def arrivals(rate: float, seed: str) -> Iterator[tuple[float, int]]:
    """Each download's start in seconds and its size in bytes, for a mean of `rate` bit/s on the wire."""
    chance = random.Random(seed)
    per_second = rate * PAYLOAD_SHARE / 8 / mean_bytes()
    start = 0.0
    while True:
        start += chance.expovariate(per_second)
        size = math.ceil(chance.lognormvariate(math.log(MEDIAN_BYTES), SIGMA))
        yield start, min(size, LARGEST_BYTES)
