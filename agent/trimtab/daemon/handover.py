"""Leaves the costs in force for the next agent, at a restart on purpose, and has them put back if none comes."""

import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from trimtab.control.agent import Legacy
from trimtab.store import Store

VERSION = 1
SECONDS = 60  # for the next agent to start; Python alone takes many on a small router
_NAME = "handover.json"
# Waits for the file $0 to be taken, and else runs its arguments.
_WAIT = f'n=0; while [ -e "$0" ] && [ $((n += 1)) -le {SECONDS + 1} ]; do sleep 1; done; [ ! -e "$0" ] || exec "$@"'


def leave(state_dir: Path, legacies: Mapping[str, Legacy]) -> None:
    """Raises StorageError."""
    fields = {name: legacy._asdict() for name, legacy in legacies.items()}
    Store(state_dir / _NAME, VERSION).save({"at": time.monotonic(), "exits": 0, "routers": fields})


def watch_over(state_dir: Path, restore: Sequence[str]) -> None:
    """`restore` is the command that puts the costs back. A shell waits to run it, as that takes almost no memory."""
    words = ["sh", "-c", _WAIT, str(state_dir / _NAME), *restore]
    subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, start_new_session=True)


def claim(state_dir: Path) -> dict[str, Legacy]:
    """What the last agent left just now, by router. It can be claimed only once."""
    stored = _fresh(state_dir)
    withdraw(state_dir)
    with suppress(TypeError, AttributeError, LookupError):
        return {name: Legacy(**fields) for name, fields in stored["routers"].items()}
    return {}


def withdraw(state_dir: Path) -> None:
    with suppress(OSError):
        (state_dir / _NAME).unlink()


def is_awaited(state_dir: Path) -> bool:
    """For a service manager's hook after each exit. True only for the exit that left the costs."""
    stored = _fresh(state_dir)
    if not stored or stored.get("exits"):
        return False
    Store(state_dir / _NAME, VERSION).save({**stored, "exits": 1})
    return True


def _fresh(state_dir: Path) -> dict[str, Any]:
    def parse(stored: dict[str, Any]) -> dict[str, Any]:
        return stored if 0 <= time.monotonic() - stored["at"] <= SECONDS else {}

    return Store(state_dir / _NAME, VERSION).recall(parse) or {}
