"""Writes one cost for the loop, and records what came of it."""

from trimtab.control.history import History
from trimtab.control.router_state import RouterState
from trimtab.errors import RouterError, StorageError
from trimtab.router.view import Router
from trimtab.strategies.base import Note

IN_MOTION = Note("motion", "the topology has just changed; waiting for it to settle")


class CostWriter:
    """Reads the router again, writes through the ledger, and tells the guard and the history."""

    def __init__(self, router_state: RouterState, router: Router, history: History) -> None:
        self._router_state, self._router, self._history = router_state, router, history

    def write(self, name: str, cost: int, reason: str, text: str, now: float) -> Note | None:
        """None if the cost is now in force; else why not."""
        ledger, guard = self._router_state.ledger, self._router_state.guard
        interface = self._router_state.interfaces[name].interface
        to_baseline = cost == ledger.baseline(interface)
        if now - ledger.written_at < ledger.limits.spacing:
            return IN_MOTION
        try:
            # The operator may have typed something since the config was last read.
            view = self._router.read(now, fresh=True)
            if view is not self._router_state.view:
                return IN_MOTION
            ledger.write(view, interface, cost)
            after = self._router.read(now, fresh=True)
            if not to_baseline and interface._replace(cost=cost) not in after.interfaces:
                ledger.owed[name] = ("rollback", f"ospfd took cost {cost} but does not use it")
                guard.failed(name, now)
        except (RouterError, StorageError) as error:
            self._history.error("storage" if isinstance(error, StorageError) else "write", error, name)
            guard.write_failed(name, now)
            if not to_baseline and name in ledger.changed and cost in ledger.changed[name].live:
                ledger.owed[name] = ("rollback", "the write could not be confirmed")
            return Note("error", f"could not set cost {cost}: {error}")
        guard.wrote(name, now, to_baseline=to_baseline)
        self._history.add("change", reason, name, text, interface.cost, cost)
        return None
