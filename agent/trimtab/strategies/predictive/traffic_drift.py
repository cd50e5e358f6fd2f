"""How fast the traffic itself moves. A gain smaller than that would be gone before it paid for its change."""

from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.observation import Observation

_HORIZON = 300.0
_WEIGHT = 0.25
_MOST = 0.08  # one jump, from idle to busy say, is an event and not drift


class TrafficDrift:
    def __init__(self) -> None:
        self.share = 0.0  # of the traffic, over the horizon
        self._last: tuple[float, Observation] | None = None

    def update(self, observation: Observation, now: float) -> None:
        if self._last is None or now - self._last[0] >= _HORIZON:
            if self._last and len(self._last[1].entering) == len(observation.entering):
                self.share += _WEIGHT * (min(drift_between(self._last[1], observation), _MOST) - self.share)
            self._last = (now, observation)
