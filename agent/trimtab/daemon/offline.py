"""What the operator's commands do when no agent is running."""

from contextlib import closing
from dataclasses import replace

from trimtab.config import Site
from trimtab.control.clock import SystemClock
from trimtab.control.dual_stack import OSPF6_LABEL
from trimtab.control.guard import Guard
from trimtab.control.guard_store import GuardStore
from trimtab.control.history import History
from trimtab.control.journal import Journal
from trimtab.control.ledger import Ledger, restore_together
from trimtab.daemon.connect import end_te, open_ospf6d, open_overlay, open_router
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.state_dir import HISTORY, JOURNAL, JOURNAL6, sole_agent
from trimtab.measure.by_neighbour import remove_hop_counters
from trimtab.measure.classifier import remove_counters


def stopped_status(site: Site) -> Reply:
    state = Journal(site.state_dir / JOURNAL).state
    left = [
        {"name": name, "cost": entry.live[-1], "baseline": entry.baseline}
        for name, entry in {**Journal(site.state_dir / JOURNAL6).state.entries, **state.entries}.items()
        if entry.live
    ]
    return {"version": 1, "running": False, "paused": state.paused, "left_changed": left}


def command_offline(site: Site, command: str) -> Reply:
    """`restore` does not pause here: it is what a service manager runs after any exit."""
    folder, clock = site.state_dir, SystemClock()
    with sole_agent(site):
        journal, history = Journal(folder / JOURNAL), History(clock, folder / HISTORY, site.name)
        restored = []
        if command == "restore":
            open_overlay(site)  # clears what a killed agent left
            if not site.remote and site.options.policy.new_strategy().needs.matches:
                remove_counters()
            router = open_router(site)
            with closing(router.transport):
                limits, journal6 = site.options.policy.guard, Journal(folder / JOURNAL6)
                ledgers = [Ledger(router, journal, history, clock, limits)]
                if journal6.state.entries:
                    ledgers.append(Ledger(open_ospf6d(site, router), journal6, history, clock, limits, OSPF6_LABEL))
                restored = restore_together(ledgers, "asked for while no agent was running")
            if not site.remote:
                remove_hop_counters()
            end_te(site)
        elif command == "retry":
            guard = Guard(site.options.policy.guard)
            store = GuardStore(guard)
            store.load(journal, clock.now())
            guard.forget_failures()
            store.save(journal, clock.now())
            history.add("control", command, None, "asked for by the operator")
        else:
            journal.store(replace(journal.state, paused=command == "pause"))
            history.add("control", command, None, "asked for by the operator")
        return {"version": 1, "paused": journal.state.paused, "restored": restored}
