"""The shape of a link's traffic, from rates sampled several times a second."""

import math
from collections.abc import Sequence
from itertools import groupby

from trimtab.averages import fmean, slope
from trimtab.measure.sensors import Bursts

FEWEST_SAMPLES = 32


def bursts_of(rates: Sequence[float], interval: float, history: Sequence[float] = ()) -> Bursts:
    """A burst is a run of samples above the mean. Long-range dependence needs a longer `history` to show."""
    mean = fmean(rates)
    runs = (sum(run) for is_above, run in groupby(rates, lambda rate: rate > mean) if is_above)
    return Bursts(max(rates), mean, max(runs, default=0.0) * interval, hurst(history or rates))


def hurst(rates: Sequence[float]) -> float:
    """By Haar wavelets (Abry and Veitch): the energy of the details grows as 2H - 1 with each octave.

    Traffic that does not vary has no memory to measure, and gets a half.
    """
    octaves: list[int] = []
    energies: list[float] = []
    level, octave, floor = list(rates), 0, 1e-12 * fmean(rates) ** 2
    while (count := len(level) // 2) >= 4:
        pairs = list(zip(level[::2], level[1::2], strict=False))
        level, octave = [(a + b) / math.sqrt(2) for a, b in pairs], octave + 1
        if (energy := fmean((a - b) ** 2 / 2 for a, b in pairs)) > floor:
            # An octave weighs as many times as it has details; the last term undoes the logarithm's bias.
            octaves += [octave] * (count // 4)
            energies += [math.log2(energy) + 1 / (count * math.log(2))] * (count // 4)
    if len(set(octaves)) < 2:
        return 0.5
    return min(0.95, max(0.5, (slope(octaves, energies) + 1) / 2))
