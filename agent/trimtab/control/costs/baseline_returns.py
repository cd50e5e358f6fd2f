"""Gives the operator's cost back to interfaces that the agent can no longer look after."""

from trimtab.control.history import History
from trimtab.control.router_state import RouterState
from trimtab.errors import TrimtabError
from trimtab.router.view import Router

# Seconds for which a return waits for the topology to stand still. A link that keeps flapping must not put it off.
_LONGEST_WAIT = 30.0


class BaselineReturns:
    """Works through `Ledger.owed`, one interface at a time. Times are monotonic seconds."""

    def __init__(self, router_state: RouterState, router: Router, history: History, now: float) -> None:
        self._router_state = router_state
        self._ledger = router_state.ledger
        self._router = router
        self._history = history
        self._owed_since = now

    def owe_all(self, why: str) -> None:
        """Every changed cost is to go back."""
        for name in self._ledger.changed:
            self._ledger.owed.setdefault(name, ("unmanaged", why))

    def step(self, now: float, *, may_write: bool) -> None:
        """Call once a poll. It writes at most one cost."""
        ledger = self._ledger
        for name in ledger.changed:
            if why := self._why_unmanaged(name):
                ledger.owed.setdefault(name, ("unmanaged", why))
        if not ledger.owed:
            self._owed_since = now
            return
        if now - ledger.written_at < ledger.limits.spacing or self._router_state.restart:
            return
        name, (reason, text) = next(iter(ledger.owed.items()))
        is_quiet = now - self._router_state.touched_at >= ledger.limits.quiet
        if not may_write:
            self._history.add_once("declined", "dry-run", name, f"would put its cost back: {text}")
        elif is_quiet or now - self._owed_since >= _LONGEST_WAIT:
            self._put_back(name, reason, text, now)

    def _why_unmanaged(self, name: str) -> str | None:
        state = self._router_state
        scoped = state.interfaces.get(name)
        if not scoped:
            return "it is down"
        if scoped.barred:
            return scoped.barred.text
        if name in state.meter.gauges and not state.capacity(name)[0]:
            return "its capacity is no longer known"
        return None

    def _put_back(self, name: str, reason: str, text: str, now: float) -> None:
        ledger = self._ledger
        try:
            ledger.reconcile(self._router.read_config())
            if name in ledger.changed:
                ledger.settle(name, reason, text)
                self._router_state.guard.wrote(name, now, to_baseline=reason != "recovery")
            ledger.owed.pop(name, None)
        except TrimtabError as error:
            self._history.error("write", error, name)
            ledger.owed[name] = ledger.owed.pop(name, (reason, text))  # to the end, so that it blocks no other
