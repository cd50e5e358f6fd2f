"""A router's uptime, placed on our clock."""

# These were chosen. Wider margins tolerate worse clocks, and date a reading or notice a reboot less exactly.
_DRIFT = 0.001  # the share by which the router's clock may run slower than ours
_SLOWEST = 0.95  # an uptime that grew by less than this share of our own time was started again
_SLACK = 1.0  # seconds by which an uptime may be out of date when it is read


class Uptime:
    """Follows a router's uptime, to notice reboots and to date its replies. Our own times are monotonic seconds."""

    def __init__(self) -> None:
        self._uptime = 0.0
        self._answered = float("inf")
        self._booted_at = float("inf")  # by our clock

    def update(self, uptime: float, asked: float, answered: float) -> bool:
        """Takes the `uptime` in a reply, with when it was `asked` for and `answered`. Returns whether it has rebooted.

        After a long outage a rebooted router's uptime may be higher than before, so it is compared with our own time.
        """
        passed = uptime - self._uptime
        least_passed = max(0.0, (asked - self._answered) * _SLOWEST - _SLACK)
        rebooted = passed < least_passed
        # The quickest reply so far dates the boot best. That date may creep later, since the two clocks drift.
        believed = answered if rebooted else self._booted_at + passed * _DRIFT
        earliest = asked - uptime - _SLACK
        latest = answered - uptime
        self._booted_at = min(latest, max(believed, earliest))
        self._uptime = uptime
        self._answered = answered
        return rebooted

    @property
    def read_at(self) -> float:
        """When, by our clock, the router read its uptime, however slow the reply was."""
        return self._booted_at + self._uptime
