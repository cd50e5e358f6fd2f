"""Averages bursty loads until their mean is known well enough, so that the planner does not react to bursts."""

import math
from dataclasses import replace

import numpy as np

from trimtab.flow.arcs import TINY, Floats
from trimtab.strategies.predictive.observation import LEAST_PASSING, Observation

_RECENT_SECONDS = 6.5  # that a report's loads already cover: the default of `measure.sustain`
# Successive seconds of web traffic are correlated by about a third. For an AR(1) series, that widens the standard error
# of a mean by sqrt((1 + 1/3) / (1 - 1/3)) = 1.41, which is rounded up.
_CORRELATION_FACTOR = 1.5
# These two trade the accuracy of the mean for how quickly it follows the traffic.
_WANTED_ERROR = 0.025  # of a link's capacity; loads that are known this well are not averaged further
_LONGEST_AVERAGE = 180.0  # seconds
# A load that stays this many standard errors from the mean for this long has changed, and the mean starts again.
# Lower values would follow a step sooner, and take more bursts for steps.
_STEP_ERRORS = 2.5
_STEP_SECONDS = 10.0


class LoadAverage:
    """The mean observation under one routing: a running mean at first, and then an exponentially weighted one.

    `error` is its standard error, as a share of a link's capacity. It is 0 when the loads need no averaging.
    """

    def __init__(self) -> None:
        self.error = 0.0
        self.seconds = 0.0  # averaged so far
        self._mean: Observation | None = None
        self._added_at = 0.0
        self._agreed_at = 0.0  # when every load was last near its mean

    def restart(self) -> None:
        self._mean = None

    def add(self, observation: Observation, now: float, deviation: float, interval: float) -> Observation:
        """Take in one poll's observation, and return the mean.

        `deviation` is the standard deviation of a link's utilisation between polls, `interval` seconds apart.
        """
        window = max(_RECENT_SECONDS, interval)  # the seconds that one observation covers
        single_error = deviation * min(1.0, _CORRELATION_FACTOR * math.sqrt(interval / window))
        # A standard error falls with the square root of the time, which gives the seconds needed beyond the window.
        needed = min(_LONGEST_AVERAGE, window * (single_error / _WANTED_ERROR) ** 2) - window
        elapsed = now - self._added_at
        has_gap = elapsed > 2 * window
        mean = self._mean
        if mean is None or needed <= 0 or has_gap or self._has_changed(mean, observation, now, single_error):
            mean = observation
            self.seconds = 0.0
            self._agreed_at = now
        elif elapsed > 0:
            self.seconds += elapsed
            mean = _blend(mean, observation, weight=elapsed / (min(self.seconds, needed) + elapsed))
        self._mean = mean
        self._added_at = now
        self.error = 0.0
        if needed > 0:
            self.error = single_error * math.sqrt(window / (window + min(self.seconds, needed)))
        return mean

    def _has_changed(self, mean: Observation, observation: Observation, now: float, error: float) -> bool:
        """Whether the network or the traffic is no longer the one that was averaged. It updates `_agreed_at`."""
        is_comparable = (
            np.array_equal(mean.measured, observation.measured)
            and mean.has_capacities_like(observation)
            and (mean.fixed is None) == (observation.fixed is None)
            and mean.is_routed_like(observation)
        )
        if not is_comparable:
            return True
        if (np.abs(mean.load - observation.load) <= _STEP_ERRORS * error * observation.capacity).all():
            self._agreed_at = now
        return now - self._agreed_at >= _STEP_SECONDS


def _blend(mean: Observation, observation: Observation, weight: float) -> Observation:
    """`observation`, with each rate replaced by a weighted mean in which its own has that `weight`."""
    load = mean.load + weight * (observation.load - mean.load)
    passed = (1 - weight) * mean.load * mean.passing + weight * observation.load * observation.passing
    return replace(
        observation,
        load=load,
        passing=np.clip(np.where(load > 0, passed / np.maximum(load, TINY), 1.0), LEAST_PASSING, 1.0),
        entering=mean.entering + weight * (observation.entering - mean.entering),
        leaving=mean.leaving + weight * (observation.leaving - mean.leaving),
        fixed=_blend_if_known(mean.fixed, observation.fixed, weight),
        by_arc=_blend_if_known(mean.by_arc, observation.by_arc, weight),
    )


def _blend_if_known(mean: Floats | None, latest: Floats | None, weight: float) -> Floats | None:
    if mean is None or latest is None:
        return latest
    return np.where(np.isnan(mean), latest, mean + weight * (latest - mean))
