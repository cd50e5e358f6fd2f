"""What must outlive the process: the operator's costs, the pause, the drains, and the guard's memory."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from trimtab.store import Damaged, Store

VERSION = 1


@dataclass(frozen=True)
class Entry:
    """One interface whose cost we have written."""

    address: str  # which of its cost lines is ours; empty for the interface-wide one
    original: int | None  # that line as the operator had it; None if there was none
    baseline: int  # the cost that was in force
    live: tuple[int, ...] = ()  # ours, if one may be in force; two while a write is under way
    saved: tuple[int, ...] = ()  # ours that a `write memory` may have caught, to come back with a restart or a reload


@dataclass(frozen=True)
class Drain:
    """One interface that the operator has drained. With no order left, it is due its own cost."""

    address: str
    far: tuple[str, str] | None  # the router and the address at the other end
    orders: dict[str, float | None]  # with the Unix time at which each ends


@dataclass(frozen=True)
class JournalState:
    """All that the journal holds. `entries` and `held_until` are by interface name."""

    life: str = ""  # which run of the routing daemon this is about; see RunningConfig.life
    paused: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)
    held_until: dict[str, float] = field(default_factory=dict)  # monotonic, so good for this `life` only
    guard: dict[str, Any] = field(default_factory=dict)  # see guard_store
    drains: dict[str, Drain] = field(default_factory=dict)


class Journal:
    """The state, with two copies on disk. Without a path, or read-only, it is kept only in memory."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.path = path
        self.state = JournalState()
        self.read_only = read_only
        # A second copy, since the operator's costs are written nowhere else.
        self._copies = Store(path and path.with_suffix(".spare"), VERSION), Store(path, VERSION)
        self._stored: JournalState | None = self.state
        spare, main = self._copies
        try:
            stored = _load(main)
        except Damaged:
            if not spare.path or not spare.path.exists():
                raise
            stored = None
        if stored:
            self.state = self._stored = stored
        elif stored := _load(spare):
            self.state, self._stored = stored, None  # the next flush rewrites the missing or damaged copy

    def store(self, state: JournalState) -> None:
        """Take `state` as true, and put it on disk. If that raises, `flush` can try again."""
        self.state = state
        self.flush()

    def flush(self) -> None:
        """Write the state if it differs from what is on disk. Raises StorageError."""
        if self.read_only or self.state is self._stored:
            return
        if self.state != self._stored:
            for copy in self._copies:
                copy.save(asdict(self.state), indent=1)
        self._stored = self.state


def _load(store: Store) -> JournalState | None:
    try:
        return store.load(_state)
    except Damaged as error:
        # Carrying on would make a cost of ours the baseline for good.
        raise Damaged(
            f"{error}, so the operator's costs are unknown. Compare the router's costs with its saved config and with "
            f"'trimtab history', mend them, then move {store.path and store.path.stem}.* away"
        ) from None


def _state(stored: dict[str, Any]) -> JournalState:
    return JournalState(
        str(stored["life"]),
        bool(stored["paused"]),
        {name: _entry(item) for name, item in stored["entries"].items()},
        {name: float(until) for name, until in stored["held_until"].items()},
        stored["guard"] if isinstance(stored.get("guard"), dict) else {},
        {name: _drain(item) for name, item in stored.get("drains", {}).items()},
    )


def _drain(item: dict[str, Any]) -> Drain:
    far = item["far"] and (str(item["far"][0]), str(item["far"][1]))
    return Drain(str(item["address"]), far, {order: until and float(until) for order, until in item["orders"].items()})


def _entry(item: dict[str, Any]) -> Entry:
    original = None if item["original"] is None else int(item["original"])
    live, saved = tuple(map(int, item["live"])), tuple(map(int, item["saved"]))
    return Entry(str(item["address"]), original, int(item["baseline"]), live, saved)
