"""Where a strategy's `decide` runs."""

import threading
from typing import Protocol

from trimtab.strategies.base import Decision, Snapshot, Strategy

_MOST_ABANDONED = 3


class Decider(Protocol):
    def __call__(self, strategy: Strategy, snapshot: Snapshot) -> Decision | None:
        """None while there is no decision for the present routing yet."""


def decide_inline(strategy: Strategy, snapshot: Snapshot) -> Decision:
    return strategy.decide(snapshot)


class _Work(threading.Thread):
    def __init__(self, strategy: Strategy, snapshot: Snapshot) -> None:
        super().__init__(name="decide", daemon=True)
        self.strategy, self.snapshot = strategy, snapshot
        self.result: Decision | Exception = Decision()

    def run(self) -> None:
        try:
            self.result = self.strategy.decide(self.snapshot)
        except Exception as error:
            self.result = error


class BackgroundDecider:
    """Waits a moment for each decision, and collects a slow one at a later poll, so planning never delays polling."""

    def __init__(self, patience: float = 0.1) -> None:
        self._patience = patience
        self._running: dict[str, _Work] = {}
        self._abandoned: list[_Work] = []

    def __call__(self, strategy: Strategy, snapshot: Snapshot) -> Decision | None:
        area = snapshot.area
        work = self._running.get(area.id)
        self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
        # A thread cannot be ended, so one that hangs on a replaced strategy is left behind.
        if work and work.strategy is not strategy and len(self._abandoned) < _MOST_ABANDONED:
            self._abandoned.append(work)
            work = None
        if work is None:
            work = self._running[area.id] = _Work(strategy, snapshot)
            work.start()
            work.join(self._patience)
        if work.is_alive():
            return None
        del self._running[area.id]
        if isinstance(work.result, Exception):
            raise work.result
        return work.result if work.strategy is strategy and snapshot.is_routed_as(work.snapshot.area.digest) else None
