"""What the operator's commands do when no agent is running."""

from dataclasses import replace

from trimtab.config import Config
from trimtab.control.clock import SystemClock
from trimtab.control.history import History
from trimtab.control.journal import Journal
from trimtab.control.ledger import Ledger
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.home import HISTORY, JOURNAL, open_router, sole_agent


def stopped_status(config: Config) -> Reply:
    state = Journal(config.file.state_dir / JOURNAL).state
    left = [
        {"name": name, "cost": entry.live[-1], "baseline": entry.baseline}
        for name, entry in state.entries.items()
        if entry.live
    ]
    return {"version": 1, "running": False, "paused": state.paused, "left_changed": left}


def command_offline(config: Config, command: str) -> Reply:
    """`restore` does not pause here: it is what a service manager runs after any exit."""
    folder, clock = config.file.state_dir, SystemClock()
    with sole_agent(config.file):
        journal, history = Journal(folder / JOURNAL), History(clock, folder / HISTORY)
        restored = []
        if command == "restore":
            ledger = Ledger(open_router(config.file.router), journal, history, clock, config.policy.guard)
            restored = ledger.restore_all("asked for while no agent was running")
        else:
            journal.store(replace(journal.state, paused=command == "pause"))
            history.add("control", command, None, "asked for by the operator")
        return {"version": 1, "paused": journal.state.paused, "restored": restored}
