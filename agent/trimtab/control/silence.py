"""Tells a link that has died with its carrier up from one that is idle. Times are monotonic seconds.

A live link brings the neighbour's probes, or traffic, or at least OSPF's hellos. The interface's counters alone would
not do, since a radio that has lost its far end still talks to its router.
"""

import math
from collections.abc import Callable

from trimtab.measure.capacity.saturation import IDLE_RATE
from trimtab.peers.report import lifetime
from trimtab.router.hellos import Hello

_PROBE_POLLS = 2.5  # for which a probe vouches for its link; one may be lost, and the next just miss a poll
_HELLO_GRACE = 1.5  # seconds; a long dead timer is shown in whole seconds, and a busy neighbour sends late


class Silence:
    """Whether one link is still heard from.

    It `is_overdue` on one sign: its probes have stopped and nothing has come since, or a hello is missing. A stopped
    agent or one lost packet looks the same, so that only keeps more traffic off the link until the next hello.
    It `is_silent` on two signs: both of those, two missing hellos, or probes and traffic that stopped together with
    not a byte since. The kernel of a stopped agent would answer our own probes. It stays silent until the next hello,
    since the adjacency can still expire before that, which would be the same outage and no second one.
    """

    def __init__(self) -> None:
        self.is_overdue = self.is_silent = False
        self._probe_at = self._byte_at = self._traffic_at = self._hello_at = -math.inf
        self._hello_every = 0.0

    @property
    def heard_at(self) -> float:
        return max(self._probe_at, self._traffic_at, self._hello_at)

    def update(
        self, now: float, interval: float, *, has_probe: bool, arrived: float, last_hello: Callable[[], Hello | None]
    ) -> None:
        """Call once a poll. `interval` is the longer of the two ends' polls, and `arrived` the bit/s received.

        `last_hello` asks ospfd, so it is called only when nothing else vouches for the link.
        """
        if self.is_silent and (hello := last_hello()) and now - hello.age < self._hello_at + _HELLO_GRACE:
            return
        self.is_overdue = self.is_silent = False
        if has_probe:
            self._probe_at = now
        if arrived:
            self._byte_at = now
        if arrived > IDLE_RATE:  # a full link loses probes and hellos, but never for want of traffic
            self._traffic_at = now
        if self._traffic_at == now or now - self._probe_at < _PROBE_POLLS * interval or not self._signs(now, interval):
            return
        hello = last_hello()
        if hello is None:
            return
        self._hello_at, self._hello_every = now - hello.age, hello.every
        signs = self._signs(now, interval)
        self.is_overdue = signs > 0
        self.is_silent = signs > 1 and now - self.heard_at > lifetime(interval)

    def _signs(self, now: float, interval: float) -> int:
        """The hellos that are missing, up to two; one if the probes were the last to be heard; one if all stopped."""
        late = now - self._hello_at - _HELLO_GRACE
        have_probes_stopped = self.heard_at < self._probe_at + _PROBE_POLLS * interval
        has_all_stopped = have_probes_stopped and self._traffic_at > self._byte_at - _PROBE_POLLS * interval
        has_all_stopped &= self._traffic_at > self._probe_at - _PROBE_POLLS * interval
        return (late > self._hello_every) + (late > 2 * self._hello_every) + have_probes_stopped + has_all_stopped
