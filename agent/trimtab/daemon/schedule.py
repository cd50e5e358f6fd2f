"""Polls at a steady pace. APScheduler would add 4 MB to every agent, and goes by the wall clock, which can step."""

import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)


class Poller:
    """Calls `poll` every `interval` seconds of the monotonic clock, in its own thread. Missed polls are skipped."""

    def __init__(self, interval: float, poll: Callable[[], None]) -> None:
        self.interval = interval
        self._poll = poll
        self._polling = threading.Lock()
        self._is_stopped = False

    def start(self, delay: float = 0.0) -> None:
        """The first poll comes after `delay` seconds, and the others at whole intervals after it."""
        threading.Thread(target=self._run, args=(time.monotonic() + delay,), name="poller", daemon=True).start()

    def stop(self) -> None:
        """Waits for a poll that is under way."""
        self._is_stopped = True
        with self._polling:
            pass

    def _run(self, due: float) -> None:
        while True:
            # On musl, waiting for a lock or an event would go by the wall clock.
            time.sleep(max(0.0, due - time.monotonic()))
            with self._polling:
                if self._is_stopped:
                    return
                try:
                    self._poll()
                except Exception:
                    log.exception("the poll failed")
            due += self.interval * (1 + (time.monotonic() - due) // self.interval)
