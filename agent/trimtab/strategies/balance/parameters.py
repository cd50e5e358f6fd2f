"""The [parameters] of a balance policy."""

from dataclasses import dataclass

from trimtab.settings import seconds, setting, share
from trimtab.strategies.predictive.parameters import Tuning

# The most routers and exits in an area that split ratios are planned for. Dead-end trees count here.
MOST_SPLIT_NODES = 500


@dataclass(frozen=True)
class SplitTuning(Tuning):
    """Adds the seconds between rounds of ratios, and the share of the peak that a round must gain."""

    round: float = setting(7.0, seconds(1, 3600))  # no less than measure.sustain, so that loads are all new
    min_split_gain: float = setting(0.004, share(0.001, 1))
