"""What must outlive the process: the operator's costs, whether the agent is paused, and the guard's memory."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from trimtab.errors import StorageError, printable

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
class JournalState:
    """All that the journal holds. `entries` and `held_until` are by interface name."""

    life: str = ""  # which run of the routing daemon this is about; see RunningConfig.life
    paused: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)
    held_until: dict[str, float] = field(default_factory=dict)  # monotonic, so good for this `life` only
    guard: dict[str, Any] = field(default_factory=dict)  # see guard_store


class Journal:
    """The state, with two copies on disk. Without a path, or read-only, it is kept only in memory."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.path = path
        self.read_only = read_only
        self.state = JournalState()
        self._stored: JournalState | None = self.state
        if path is None:
            return
        try:
            stored = _load(path)
        except _Damaged:
            if not _spare(path).exists():
                raise
            stored = None
        if stored:
            self.state = self._stored = stored
        elif spare := _load(_spare(path)):
            self.state, self._stored = spare, None  # the next flush rewrites the missing or damaged copy

    def store(self, state: JournalState) -> None:
        """Take `state` as true, and put it on disk. If that raises, `flush` can try again."""
        self.state = state
        self.flush()

    def flush(self) -> None:
        """Write the state if it differs from what is on disk. Raises StorageError."""
        if self.path is None or self.read_only or self.state is self._stored:
            return
        if self.state != self._stored:
            for path in (_spare(self.path), self.path):
                write_atomically(path, json.dumps({"version": VERSION, **asdict(self.state)}, indent=1))
        self._stored = self.state


class _Damaged(StorageError):
    """The file can be read, but not understood."""


def _spare(path: Path) -> Path:
    """A second copy, since the operator's costs are written nowhere else."""
    return path.with_suffix(".spare")


def write_atomically(path: Path, text: str) -> None:
    """Replace a file so that a power failure leaves either the old or the new text. Raises StorageError."""
    draft = path.with_suffix(".new")
    try:
        with draft.open("w") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def _load(path: Path) -> JournalState | None:
    """None if there is no such file."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != VERSION:
            version = printable(stored["version"], 10)
            raise StorageError(f"{path} has format {version}, from a newer trimtab; run that one's 'restore'")
        return JournalState(
            str(stored["life"]),
            bool(stored["paused"]),
            {name: _entry(item) for name, item in stored["entries"].items()},
            {name: float(until) for name, until in stored["held_until"].items()},
            stored["guard"] if isinstance(stored.get("guard"), dict) else {},
        )
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        # Carrying on would make a cost of ours the baseline for good.
        raise _Damaged(
            f"{path} is damaged ({printable(error, 60)}), so the operator's costs are unknown. Compare the router's "
            "costs with its saved config and with 'trimtab history', mend them, "
            f"then move {path.stem}.* away"
        ) from None


def _entry(item: dict[str, Any]) -> Entry:
    original = None if item["original"] is None else int(item["original"])
    live, saved = tuple(map(int, item["live"])), tuple(map(int, item["saved"]))
    return Entry(str(item["address"]), original, int(item["baseline"]), live, saved)
