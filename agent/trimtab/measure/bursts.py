"""The shape of a link's traffic, from rates sampled several times a second."""

import math
from collections.abc import Sequence
from itertools import groupby

from trimtab.averages import fmean, slope
from trimtab.measure.sensors import Bursts

FEWEST_SAMPLES = 32  # gives the Hurst estimate three octaves

_FEWEST_DETAILS = 4  # in an octave; chosen, since the energy of fewer is mostly noise
_ROUNDING_ENERGY = 1e-12  # of the squared mean rate; less energy than this is rounding error
_MEMORYLESS_HURST = 0.5  # that of independent samples
_HIGHEST_HURST = 0.95  # chosen to keep a noisy estimate clear of 1, the parameter's bound


def bursts_of(rates: Sequence[float], interval: float, history: Sequence[float] = ()) -> Bursts:
    """From `rates` in bit/s, sampled every `interval` seconds. A burst is a run of samples above the mean.

    The Hurst parameter comes from `history` if that is given, since long-range dependence needs more samples to show.
    """
    mean = fmean(rates)
    runs = (sum(run) for is_above, run in groupby(rates, lambda rate: rate > mean) if is_above)
    largest_burst = max(runs, default=0.0) * interval
    return Bursts(max(rates), mean, largest_burst, hurst(history or rates))


def hurst(rates: Sequence[float]) -> float:
    """The Hurst parameter H, by Haar wavelets (Abry and Veitch): the details' log energy grows by 2H - 1 an octave.

    Traffic that does not vary has no memory to measure, and gets 0.5.
    """
    octaves: list[int] = []
    log_energies: list[float] = []
    least_energy = _ROUNDING_ENERGY * fmean(rates) ** 2
    approximation = list(rates)
    octave = 0
    while len(approximation) // 2 >= _FEWEST_DETAILS:
        octave += 1
        pairs = list(zip(approximation[::2], approximation[1::2], strict=False))
        approximation = [(a + b) / math.sqrt(2) for a, b in pairs]
        energy = fmean((a - b) ** 2 / 2 for a, b in pairs)
        if energy > least_energy:
            # Repeating an octave's point weights the fit by its number of details.
            repeats = len(pairs) // _FEWEST_DETAILS
            logarithm_bias = 1 / (len(pairs) * math.log(2))
            octaves += [octave] * repeats
            log_energies += [math.log2(energy) + logarithm_bias] * repeats
    if len(set(octaves)) < 2:
        return _MEMORYLESS_HURST
    estimate = (slope(octaves, log_energies) + 1) / 2
    return min(_HIGHEST_HURST, max(_MEMORYLESS_HURST, estimate))
