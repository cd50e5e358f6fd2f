"""What strategies have learned, by area. Losing it costs only the time to learn again."""

import json
from contextlib import suppress
from pathlib import Path

from trimtab.control.costs.journal import write_atomically
from trimtab.peers.codec import decode_memory
from trimtab.peers.report import Memory

VERSION = 1


class LearnedStore:
    """Keeps each area's `Decision.memory` in a file. A missing or damaged file counts as empty."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.by_area: dict[str, Memory] = {}
        self.read_only = read_only
        self._path = path
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            if path and (stored := json.loads(path.read_bytes()))["version"] == VERSION:
                self.by_area = {area: decode_memory(memory) for area, memory in stored["areas"].items()}

    def keep(self, area: str, memory: Memory) -> None:
        """Save the memory if it has changed. Raises StorageError."""
        if memory and memory != self.by_area.get(area):
            self.by_area[area] = memory
            if self._path and not self.read_only:
                write_atomically(self._path, json.dumps({"version": VERSION, "areas": self.by_area}))
