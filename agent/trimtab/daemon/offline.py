"""What the operator's commands do when no agent is running."""

from contextlib import closing, suppress
from dataclasses import replace

from trimtab.config import Site
from trimtab.control.change.guard import Guard
from trimtab.control.change.guard_store import GuardStore
from trimtab.control.clock import SystemClock
from trimtab.control.costs.dual_stack import OSPF6_LABEL
from trimtab.control.costs.journal import Journal, JournalState
from trimtab.control.costs.ledger import Ledger, restore_together
from trimtab.control.fleet import Fleet
from trimtab.control.history import History
from trimtab.daemon.connect import connect, end_te, open_overlay
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.state_dir import FLEET, HISTORY, JOURNAL, JOURNAL6, sole_agent
from trimtab.errors import RouterError
from trimtab.measure.linux.by_neighbour import remove_hop_counters
from trimtab.measure.linux.classifier import remove_counters
from trimtab.router.daemon import Daemon


def stopped_status(site: Site) -> Reply:
    """What the journals tell: whether the next agent starts paused, and which costs were left changed."""
    state = Journal(site.state_dir / JOURNAL).state
    left = [
        {"name": name, "cost": entry.live[-1], "baseline": entry.baseline}
        for name, entry in {**Journal(site.state_dir / JOURNAL6).state.entries, **state.entries}.items()
        if entry.live and name not in state.drains
    ]
    return {"version": 1, "running": False, **_pauses(site, state), "left_changed": left}


def _pauses(site: Site, state: JournalState) -> Reply:
    stop = Fleet(site.state_dir / FLEET).in_force
    paused = {"paused": state.paused or bool(stop), "paused_here": state.paused}
    return {**paused, "stopped_by": stop and str(stop), "drained": sorted(state.drains)}


def undrain_offline(site: Site, interface: str | None) -> list[str]:
    """Ends the drain of that interface, or of all, and gives their names."""
    with sole_agent(site):
        journal = Journal(site.state_dir / JOURNAL)
        names = [name for name in journal.state.drains if interface in (None, name)]
        if names:
            journal.store(
                replace(journal.state, drains={k: v for k, v in journal.state.drains.items() if k not in names})
            )
            clock = SystemClock()
            _restore(site, journal, History(clock, site.state_dir / HISTORY, site.name), clock)
        return names


def command_offline(site: Site, command: str) -> Reply:
    """Carries out `pause`, `resume`, `retry` or `restore` on the state directory.

    `restore` does not pause here, since a service manager runs it after every exit.
    """
    clock = SystemClock()
    with sole_agent(site):
        journal = Journal(site.state_dir / JOURNAL)
        history = History(clock, site.state_dir / HISTORY, site.name)
        reply: Reply = {"version": 1, "restored": []}
        if command == "restore":
            return {**reply, "restored": _restore(site, journal, history, clock), **_pauses(site, journal.state)}
        if command == "retry":
            reply.update(lifted=_forget_failures(site, journal, clock), avoided_by=[])
        else:
            journal.store(replace(journal.state, paused=command == "pause"))
        history.add("control", command, None, "asked for by the operator")
        return {**reply, **_pauses(site, journal.state)}


def _restore(site: Site, journal: Journal, history: History, clock: SystemClock) -> list[str]:
    """Undoes all that a killed agent left on the router, and gives the interfaces whose cost was put back."""
    open_overlay(site)  # opening it removes leftover routes
    if not site.remote and site.options.policy.new_strategy().needs.matches:
        remove_counters()
    with closing(connect(site)) as router:
        ledgers = _ledgers(site, router.daemon, journal, history, clock)
        with suppress(RouterError):  # a cost of ours may be in force that the journal lacks
            ledgers[0].look()
        restored = restore_together(ledgers, "asked for while no agent was running")
        if not site.remote:
            remove_hop_counters()
        end_te(site, router.daemon)
        with suppress(RouterError):
            router.daemon.tidy()
    return restored


def reconcile_offline(site: Site, router: Daemon) -> None:
    """Brings the journals into line with the running config. Raises TrimtabError if an agent is running."""
    clock = SystemClock()
    with sole_agent(site):
        history = History(clock, site.state_dir / HISTORY, site.name)
        for ledger in _ledgers(site, router, Journal(site.state_dir / JOURNAL), history, clock):
            ledger.look()


def _ledgers(site: Site, router: Daemon, journal: Journal, history: History, clock: SystemClock) -> list[Ledger]:
    """OSPFv2's, and OSPFv3's if its journal holds anything."""
    limits = site.options.policy.guard
    journal6 = Journal(site.state_dir / JOURNAL6)
    ledgers = [Ledger(router, journal, history, clock, limits)]
    if journal6.state.entries:
        ledgers.append(Ledger(router.ospf6(), journal6, history, clock, limits, OSPF6_LABEL))
        ledgers[1].follows = ledgers[0]
    return ledgers


def _forget_failures(site: Site, journal: Journal, clock: SystemClock) -> list[str]:
    guard = Guard(site.options.policy.guard)
    store = GuardStore(guard)
    store.load(journal, clock.now())
    lifted = guard.forget_failures(clock.now())
    store.save(journal, clock.now())
    return lifted
