"""A router's uptime, placed on our clock."""

_DRIFT = 0.001
_SLOWEST = 0.95  # a clock that ran slower than this was started again
_SLACK = 1.0


class Uptime:
    def __init__(self) -> None:
        self._uptime, self._answered, self._booted_at = 0.0, float("inf"), float("inf")

    def update(self, uptime: float, asked: float, answered: float) -> bool:
        """Whether it has rebooted. After an outage its uptime may be higher than before, and still too low."""
        passed = uptime - self._uptime
        rebooted = passed < max(0.0, (asked - self._answered) * _SLOWEST - _SLACK)
        # The quickest reply so far places the boot, and is slowly forgotten, since the two clocks drift.
        believed = answered if rebooted else self._booted_at + passed * _DRIFT
        self._booted_at = min(answered - uptime, max(believed, asked - uptime - _SLACK))
        self._uptime, self._answered = uptime, answered
        return rebooted

    @property
    def read_at(self) -> float:
        """When the router read its clock, however slow the reply was."""
        return self._booted_at + self._uptime
