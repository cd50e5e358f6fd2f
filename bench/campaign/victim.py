"""`trimtab run`, with the two faults that cannot be caused from outside: death at an exact step, and a clock step.

Both are asked for by a file in /run/trimtab.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from trimtab.cli.main import main
from trimtab.control.costs.journal import Journal
from trimtab.router.bird.daemon import Bird
from trimtab.router.frr.ospfd import Ospfd

STEPS = ("before journal", "after journal", "before write", "after write", "before receipt", "after receipt")

_FOLDER = Path("/run/trimtab")
_real_time = time.time
_passed: list[str] = []


def _asked(name: str) -> str:
    with suppress(FileNotFoundError):
        return (_FOLDER / name).read_text()
    return ""


def _reach(step: str) -> None:
    if step == _asked("die"):
        (_FOLDER / "die").unlink()
        os.kill(os.getpid(), signal.SIGKILL)


def _around(method: Callable[..., None], name: Callable[[], str]) -> Callable[..., None]:
    def wrapped(*arguments: Any) -> None:
        step = name()
        _reach(f"before {step}")
        method(*arguments)
        _passed[:] = [step]
        _reach(f"after {step}")

    return wrapped


def _wall() -> float:
    return _real_time() + float(_asked("clock") or 0)


if __name__ == "__main__":
    # The journal is stored before a write, and again with what was read back.
    Journal.store = _around(Journal.store, lambda: "receipt" if _passed == ["write"] else "journal")  # type: ignore[method-assign]
    Ospfd.write_cost = _around(Ospfd.write_cost, lambda: "write")  # type: ignore[method-assign]
    Bird.write_cost = _around(Bird.write_cost, lambda: "write")  # type: ignore[method-assign]
    time.time = _wall
    sys.exit(main())
