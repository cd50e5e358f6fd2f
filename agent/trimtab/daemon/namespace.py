"""Notices that the agent is not in ospfd's network namespace, as after a restart of FRR's container."""

from collections.abc import Callable

from trimtab.measure.counters import CounterSource, Reading
from trimtab.router.view import RouterView

ELSEWHERE = "none of ospfd's interfaces is in this network namespace"
_PATIENCE = 10.0  # seconds; ospfd hears late of an interface that has gone


class NamespaceWatch:
    """A source of counters that fails while it has none of the interfaces in ospfd's latest view."""

    def __init__(self, source: CounterSource, view: Callable[[], RouterView | None]) -> None:
        self._source, self._view = source, view
        self._restart_may_help = False
        self._elsewhere_since: float | None = None

    def read(self) -> Reading:
        reading, view = self._source.read(), self._view()
        names = {interface.name for interface in view.interfaces} - {"lo"} if view else set()
        is_shared = not names.isdisjoint(reading.counters)
        # An agent that was started in another live namespace would only be started there again.
        self._restart_may_help |= is_shared or not reading.counters
        if names and not is_shared:
            raise OSError(ELSEWHERE)
        return reading

    def needs_restart(self, problem: str | None, now: float) -> bool:
        """Only a new process can join the new namespace. While ospfd is down there is none to join."""
        if not problem or ELSEWHERE not in problem:
            self._elsewhere_since = None
        elif self._elsewhere_since is None:
            self._elsewhere_since = now
        is_lasting = self._elsewhere_since is not None and now - self._elsewhere_since >= _PATIENCE
        return is_lasting and self._restart_may_help
