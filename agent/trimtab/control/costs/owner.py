"""Every cost that the agent writes or gives back goes through here."""

from collections.abc import Container, Mapping

from trimtab.control.change.guard import Guard
from trimtab.control.change.guard_store import GuardStore
from trimtab.control.clock import Clock
from trimtab.control.costs.drains import Drains
from trimtab.control.costs.dual_stack import DualStack
from trimtab.control.costs.journal import Entry, Journal
from trimtab.control.costs.ledger import Ledger, restore_together
from trimtab.control.history import History
from trimtab.control.router_watch import RouterWatch
from trimtab.errors import RouterError, StorageError, TrimtabError
from trimtab.peers.report import Stop
from trimtab.router.view import Interface, Ospf6, Router, RouterView
from trimtab.strategies.base import Note

IN_MOTION = Note("motion", "the topology has just changed; waiting for it to settle")

# Seconds for which a return waits for the topology to stand still. A link that keeps flapping must not put it off.
_LONGEST_WAIT = 30.0


class RouterCosts:
    """One router's costs, in OSPFv2 and, given `ospf6`, in OSPFv3. Times are monotonic seconds."""

    def __init__(
        self,
        router: Router,
        journal: Journal,
        ospf6: tuple[Ospf6, Journal] | None,
        watch: RouterWatch,
        guard: Guard,
        history: History,
        clock: Clock,
        *,
        is_dry_run: bool,
    ) -> None:
        self.ledger = Ledger(router, journal, history, clock, guard.limits)
        self.dual_stack = DualStack(*ospf6, self.ledger, watch, history, clock) if ospf6 else None
        self.drains = Drains(router, self.ledger, watch, history, clock)
        self.stop: Stop | None = None  # of the whole fleet
        self._router, self._watch, self._guard, self._history = router, watch, guard, history
        self._guard_store = GuardStore(guard)
        self._is_dry_run = is_dry_run
        self._restores_for_dry_run = False  # a reload to a dry run found the router out of reach
        self._owed_since = clock.now()

    @property
    def changed(self) -> Mapping[str, Entry]:
        """By name, the interfaces on which a cost of ours may be in force."""
        return self.ledger.changed

    @property
    def is_paused(self) -> bool:
        return self.is_paused_here or bool(self.stop)

    @property
    def is_paused_here(self) -> bool:
        return self.ledger.journal.state.paused

    @property
    def may_write(self) -> bool:
        return not self._is_dry_run or self._restores_for_dry_run

    @property
    def _ledgers(self) -> list[Ledger]:
        return [self.ledger, self.dual_stack.ledger] if self.dual_stack else [self.ledger]

    def baseline(self, interface: Interface) -> int:
        return self.ledger.baseline(interface)

    def held_for(self, name: str, now: float) -> float:
        """The seconds that remain of the hold after an operator's override; 0 if there is none."""
        return max(ledger.held_for(name, now) for ledger in self._ledgers)

    def pause(self, paused: bool) -> None:
        self.ledger.set_paused(paused)

    def reconfigure(self, *, is_dry_run: bool) -> None:
        """Take in the guard's new limits. A dry run still gives back what a live one left."""
        is_changed = any(ledger.changed for ledger in self._ledgers)
        self._restores_for_dry_run = is_dry_run and self.may_write and is_changed
        self._is_dry_run = is_dry_run
        self.ledger.limits = self._guard.limits
        self._lock_journals()

    def inherit(self, costs: Mapping[str, int]) -> None:
        """Before the first poll: these may stay. A dry run gives them back."""
        self._restores_for_dry_run = self._is_dry_run
        self._lock_journals()
        for ledger in self._ledgers:
            ledger.inherited = {} if self._is_dry_run else costs

    def _lock_journals(self) -> None:
        for ledger in self._ledgers:
            ledger.journal.read_only = not self.may_write

    def see(self, view: RouterView) -> None:
        """Notice overrides, reloads and restarts in a view that has just been read."""
        self.ledger.reconcile(view.config)

    def load(self, now: float) -> None:
        """The guard's memory is kept in the journal. Only the first call reads it."""
        self._guard_store.load(self.ledger.journal, now)

    def save(self, now: float) -> None:
        try:
            self._guard_store.save(self.ledger.journal, now)
            for ledger in self._ledgers:
                ledger.journal.flush()
        except StorageError as error:
            self._history.error("storage", error)
        if self._restores_for_dry_run and not any(ledger.changed for ledger in self._ledgers):
            self._restores_for_dry_run = False
            self._lock_journals()

    def write(self, name: str, cost: int, reason: str, text: str, now: float) -> Note | None:
        """None if the cost is now in force; else why not."""
        ledger, guard = self.ledger, self._guard
        interface = self._watch.interfaces[name].interface
        to_baseline = cost == ledger.baseline(interface)
        if now - ledger.written_at < ledger.limits.spacing:
            return IN_MOTION
        try:
            # The operator may have typed something since the config was last read.
            view = self._router.read(now, fresh=True)
            if view is not self._watch.view:
                return IN_MOTION
            ledger.write(view, interface, cost)
            after = self._router.read(now, fresh=True)
            if not to_baseline and interface._replace(cost=cost) not in after.interfaces:
                ledger.owe(name, "rollback", f"the daemon took cost {cost} but does not use it")
                guard.failed(name, now)
        except (RouterError, StorageError) as error:
            self._history.error("storage" if isinstance(error, StorageError) else "write", error, name)
            guard.write_failed(name, now)
            if not to_baseline and name in ledger.changed and cost in ledger.changed[name].live:
                ledger.owe(name, "rollback", "the write could not be confirmed")
            return Note("error", f"could not set cost {cost}: {error}")
        guard.wrote(name, now, to_baseline=to_baseline)
        self._history.add("change", reason, name, text, interface.cost, cost)
        return None

    def follow_with_ipv6(self, now: float) -> None:
        """Call after anything that may have written a cost."""
        if self.dual_stack and self._watch.view and self.may_write:
            self.dual_stack.follow(now)

    def give_back(self, name: str, reason: str, text: str) -> None:
        """The interface is due its baseline, which `settle` will write, with no trial."""
        self.ledger.owe(name, reason, text)

    def settle(self, now: float) -> None:
        """Call once a poll. It gives back at most one baseline that is due."""
        ledger = self.ledger
        if self.drains.by_name and not self._is_dry_run:
            self.drains.keep_if_possible(now)
        if not ledger.owed:
            self._owed_since = now
            return
        if now - ledger.written_at < ledger.limits.spacing or self._watch.restart:
            return
        name, (reason, text) = next(iter(ledger.owed.items()))
        is_quiet = now - self._watch.touched_at >= ledger.limits.quiet
        if not self.may_write:
            self._history.add_once("declined", "dry-run", name, f"would put its cost back: {text}")
        elif is_quiet or now - self._owed_since >= _LONGEST_WAIT:
            try:
                if ledger.settle_due(name):
                    self._guard.wrote(name, now, to_baseline=reason != "recovery")
            except TrimtabError as error:
                self._history.error("write", error, name)

    def restore(self, text: str, kept: Container[str] = ()) -> list[str]:
        """Put every baseline back now, but for those `kept`, and return the interfaces that needed it."""
        return restore_together(self._ledgers, text, kept) if self.may_write else []
