"""How fast the traffic itself moves. A gain smaller than that would be gone before it paid for its change."""

from trimtab.strategies.predictive.estimate import drift_between
from trimtab.strategies.predictive.picture import Picture

_HORIZON = 300.0
_WEIGHT = 0.25
_MOST = 0.08  # one jump, from idle to busy say, is an event and not unrest


class Unrest:
    def __init__(self) -> None:
        self.share = 0.0  # of the traffic, over the horizon
        self._last: tuple[float, Picture] | None = None

    def watch(self, picture: Picture, now: float) -> None:
        if self._last is None or now - self._last[0] >= _HORIZON:
            if self._last and len(self._last[1].entering) == len(picture.entering):
                self.share += _WEIGHT * (min(drift_between(self._last[1], picture), _MOST) - self.share)
            self._last = (now, picture)
