"""What strategies have learned, by area. Losing it costs only the time to learn again."""

from pathlib import Path

from trimtab.peers.codec import decode_memory
from trimtab.peers.report import Memory
from trimtab.store import Store

VERSION = 1


class LearnedStore:
    """Keeps each area's `Decision.memory` in a file. A missing or damaged file counts as empty."""

    def __init__(self, path: Path | None = None, *, read_only: bool = False) -> None:
        self.file = Store(path, VERSION, read_only=read_only)
        areas = self.file.recall(lambda stored: {area: decode_memory(one) for area, one in stored["areas"].items()})
        self.by_area: dict[str, Memory] = areas or {}

    def keep(self, area: str, memory: Memory) -> None:
        """Save the memory if it has changed. Raises StorageError."""
        if memory and memory != self.by_area.get(area):
            self.by_area[area] = memory
            self.file.save({"areas": self.by_area})
