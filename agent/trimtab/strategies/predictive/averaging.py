"""Averages ragged loads for as long as it takes to know them, so that the planner does not chase bursts."""

import math
from dataclasses import replace

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.strategies.predictive.observation import Observation

_RECENT_SECONDS = 6.5  # that a report's loads already cover, on default settings
_CORRELATION_FACTOR = 1.5  # successive seconds of web traffic are correlated by about a third
_WANTED_ERROR = 0.025  # of a link's capacity; loads that are known this well are taken as they come
_LONGEST = 180.0  # seconds
_STEP_ERRORS, _STEP_SECONDS = 2.5, 10.0  # a load this far from the mean for this long has changed for good


class LoadAverage:
    """The mean observation under one routing. `error` is its standard error, as a share of a link's capacity."""

    def __init__(self) -> None:
        self.error = 0.0
        self.seconds = 0.0  # averaged so far
        self._mean: Observation | None = None
        self._added_at = self._agreed_at = 0.0

    def restart(self) -> None:
        self._mean = None

    def add(self, observation: Observation, now: float, deviation: float, interval: float) -> Observation:
        """`deviation` is that of a link's utilisation from one poll to the next, `interval` seconds apart."""
        window = max(_RECENT_SECONDS, interval)
        error = deviation * min(1.0, _CORRELATION_FACTOR * math.sqrt(interval / window))
        longest = min(_LONGEST, window * (error / _WANTED_ERROR) ** 2) - window
        mean, elapsed = self._mean, now - self._added_at
        if mean is None or longest <= 0 or elapsed > 2 * window or self._has_changed(mean, observation, now, error):
            mean, self.seconds, self._agreed_at = observation, 0.0, now
        elif elapsed > 0:
            self.seconds += elapsed
            mean = _towards(mean, observation, elapsed / (min(self.seconds, longest) + elapsed))
        self._mean, self._added_at = mean, now
        self.error = error * math.sqrt(window / (window + min(self.seconds, longest))) if longest > 0 else 0.0
        return mean

    def _has_changed(self, mean: Observation, observation: Observation, now: float, error: float) -> bool:
        is_comparable = np.array_equal(mean.measured, observation.measured) and mean.has_capacities_like(observation)
        is_comparable &= (mean.fixed is None) == (observation.fixed is None)
        if not is_comparable or not mean.is_routed_like(observation):
            return True
        if (np.abs(mean.load - observation.load) <= _STEP_ERRORS * error * observation.capacity).all():
            self._agreed_at = now
        return now - self._agreed_at >= _STEP_SECONDS


def _towards(mean: Observation, observation: Observation, weight: float) -> Observation:
    load = mean.load + weight * (observation.load - mean.load)
    passed = (1 - weight) * mean.load * mean.passing + weight * observation.load * observation.passing
    return replace(
        observation,
        load=load,
        passing=np.clip(np.where(load > 0, passed / np.maximum(load, 1e-9), 1.0), 0.01, 1.0),
        entering=mean.entering + weight * (observation.entering - mean.entering),
        leaving=mean.leaving + weight * (observation.leaving - mean.leaving),
        fixed=_mixed(mean.fixed, observation.fixed, weight),
        by_arc=_mixed(mean.by_arc, observation.by_arc, weight),
    )


def _mixed(mean: Floats | None, latest: Floats | None, weight: float) -> Floats | None:
    if mean is None or latest is None:
        return latest
    return np.where(np.isnan(mean), latest, mean + weight * (latest - mean))
