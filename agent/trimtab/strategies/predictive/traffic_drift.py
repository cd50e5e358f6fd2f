"""How fast the traffic itself changes. A gain smaller than that would soon be lost, so it is not worth a change."""

from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.observation import Observation

_HORIZON = 300.0  # seconds between samples, and so the time for which a change is expected to stay useful
_WEIGHT = 0.25  # of the newest sample; more follows the traffic sooner, and is noisier
_LARGEST_SAMPLE = 0.08  # samples are capped, since one jump, such as from idle to busy, is not drift


class TrafficDrift:
    """`share` is an exponentially weighted moving average of the share of the traffic that changes in five minutes."""

    def __init__(self) -> None:
        self.share = 0.0
        self._last: Observation | None = None
        self._last_at = 0.0

    def update(self, observation: Observation, now: float) -> None:
        if self._last is not None:
            if now - self._last_at < _HORIZON:
                return
            if len(self._last.entering) == len(observation.entering):
                sample = min(drift_between(self._last, observation), _LARGEST_SAMPLE)
                self.share += _WEIGHT * (sample - self.share)
        self._last = observation
        self._last_at = now
