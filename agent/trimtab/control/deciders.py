"""Where a strategy's `decide` runs."""

import threading
from typing import Protocol

from trimtab.strategies.base import Decision, Snapshot, Strategy

_MOST_ABANDONED = 3  # hung threads; each holds memory and may use a core, so past this no new one is started


class Decider(Protocol):
    """Runs a strategy on a snapshot."""

    def __call__(self, strategy: Strategy, snapshot: Snapshot) -> Decision | None:
        """None while there is no decision for the present routing yet."""


def decide_inline(strategy: Strategy, snapshot: Snapshot) -> Decision:
    return strategy.decide(snapshot)


class _Work(threading.Thread):
    """One call of `decide` in a thread. `result` is its decision, or what it raised."""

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
    """Waits `patience` seconds for a decision, and collects a slower one at a later poll, so polling goes on."""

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
        if work.strategy is not strategy or not snapshot.is_routed_as(work.snapshot.area.digest):
            return None  # it is out of date
        return work.result
