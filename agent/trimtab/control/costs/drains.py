"""Keeps the interfaces that the operator has drained at the highest cost, until the last order for each has ended."""

from dataclasses import replace

from trimtab.control.clock import Clock
from trimtab.control.costs.journal import Drain
from trimtab.control.costs.ledger import Ledger
from trimtab.control.history import History
from trimtab.control.router_watch import RouterWatch
from trimtab.errors import StorageError, TrimtabError
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import MAX_COST
from trimtab.router.view import Router


class Drains:
    """An order is "link", or the id of a router that is drained whole. It ends at a Unix time, or never."""

    def __init__(self, router: Router, ledger: Ledger, watch: RouterWatch, history: History, clock: Clock) -> None:
        self._router, self._ledger, self._watch, self._history, self._clock = router, ledger, watch, history, clock

    @property
    def by_name(self) -> dict[str, Drain]:
        return self._ledger.journal.state.drains

    def begin(self, name: str, order: str, seconds: float | None) -> None:
        """It is journalled before anything is written."""
        assert self._watch.view
        interface = self._watch.interfaces[name].interface
        link = LinkId(self._watch.view.router_id, interface.address)
        far = self._watch.view.network.areas[interface.area].far_ends.get(link)
        earlier = self.by_name[name].orders if name in self.by_name else {}
        drain = Drain(interface.address, far, {**earlier, order: seconds and self._clock.wall() + seconds})
        journal, before = self._ledger.journal, self._ledger.journal.state
        held = {other: until for other, until in before.held_until.items() if other != name}
        try:
            journal.store(replace(before, drains={**before.drains, name: drain}, held_until=held))
        except StorageError:
            journal.state = before
            raise

    def end(self, name: str, order: str) -> None:
        drain = self.by_name[name]
        self._store(name, replace(drain, orders={key: until for key, until in drain.orders.items() if key != order}))

    def keep(self, now: float) -> None:
        """Call once a poll, and after `begin` and `end`. It makes at most one write. Raises TrimtabError."""
        ledger = self._ledger
        for name, drain in self.by_name.items():
            for order in (order for order, until in drain.orders.items() if until and until <= self._clock.wall()):
                self.end(name, order)
        if now - ledger.written_at < ledger.limits.spacing or self._watch.restart:
            return
        for name, drain in self.by_name.items():
            scoped = self._watch.interfaces.get(name)
            if not drain.orders:
                ledger.look()
                if name in ledger.in_force:
                    ledger.settle(name, "undrain", "the drain has ended")
                self._store(name, None)
                return
            # During a reload the operator's own line may be gone for a moment, and must not be taken for their choice.
            if scoped and scoped.interface.cost != MAX_COST and not ledger.held_for(name, now):
                self._write(name, now)
                return

    def _write(self, name: str, now: float) -> None:
        view = self._router.read(now, fresh=True)
        self._ledger.reconcile(view.config)
        address = self._watch.interfaces[name].interface.address
        interface = next((one for one in view.interfaces if (one.name, one.address) == (name, address)), None)
        if view.config.refusal:
            raise TrimtabError(f"{name} cannot be drained: {view.config.refusal}")
        if interface and interface.cost != MAX_COST and name in self.by_name and not self._ledger.held_for(name, now):
            self._ledger.write(view, interface, MAX_COST)
            self._history.add("change", "drain", name, "the operator has drained it", interface.cost, MAX_COST)

    def _store(self, name: str, drain: Drain | None) -> None:
        journal = self._ledger.journal
        drains = {other: one for other, one in {**self.by_name, name: drain}.items() if one}
        try:
            journal.store(replace(journal.state, drains=drains))
        except StorageError as error:  # the loop flushes again at each poll
            self._history.error("storage", error)

    def keep_if_possible(self, now: float) -> None:
        try:
            self.keep(now)
        except TrimtabError as error:
            self._history.error("write", error)
