"""Notices that the agent is not in ospfd's network namespace, as after a restart of FRR's container."""

from collections.abc import Callable

from trimtab.measure.counters import CounterSource, Reading
from trimtab.router.view import RouterView

ELSEWHERE = "none of the daemon's interfaces is in this network namespace"
_RESTART_AFTER = 10.0  # seconds; ospfd may still list an interface for a moment after it has gone


class NamespaceWatch:
    """A source of counters that fails while it has none of the interfaces in ospfd's latest view."""

    def __init__(self, source: CounterSource, view: Callable[[], RouterView | None]) -> None:
        self._source = source
        self._view = view
        self._restart_may_help = False
        self._elsewhere_since: float | None = None

    def read(self) -> Reading:
        reading = self._source.read()
        view = self._view()
        names = {interface.name for interface in view.interfaces} - {"lo"} if view else set()
        is_shared = not names.isdisjoint(reading.counters)
        # An agent that was started in another live namespace would only be started there again.
        self._restart_may_help |= is_shared or not reading.counters
        if names and not is_shared:
            raise OSError(ELSEWHERE)
        return reading

    def needs_restart(self, problem: str | None, now: float) -> bool:
        """Whether to exit, since only a new process can join ospfd's new namespace. Never while ospfd is down."""
        if not problem or ELSEWHERE not in problem:
            self._elsewhere_since = None
            return False
        if self._elsewhere_since is None:
            self._elsewhere_since = now
        return self._restart_may_help and now - self._elsewhere_since >= _RESTART_AFTER
