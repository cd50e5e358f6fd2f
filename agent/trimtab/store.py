"""A file of state: JSON with a version, replaced atomically."""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from trimtab.errors import StorageError, printable

T = TypeVar("T")

# What reading raises when a file holds something else than it should.
MISREAD = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError)


class Damaged(StorageError):
    """The file can be read, but not understood."""


class Store:
    """Without a path, or read-only, it writes nothing."""

    def __init__(self, path: Path | None, version: int, *, read_only: bool = False) -> None:
        self.path = path
        self.read_only = read_only
        self._version = version

    @property
    def is_writable(self) -> bool:
        return self.path is not None and not self.read_only

    def load(self, parse: Callable[[Any], T]) -> T | None:
        """None if there is no file. Raises StorageError."""
        if self.path is None:
            return None
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["version"] != self._version:
                raise StorageError(f"{self.path} has format {printable(stored['version'], 10)}, from a newer trimtab")
            return parse(stored)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StorageError(f"cannot read {self.path}: {error.strerror}") from None
        except MISREAD as error:
            raise Damaged(f"{self.path} is damaged ({printable(error, 60)})") from None

    def recall(self, parse: Callable[[Any], T]) -> T | None:
        """For what can be learned again, and so is no reason to refuse to start."""
        with suppress(StorageError):
            return self.load(parse)
        return None

    def save(self, fields: Mapping[str, Any], indent: int | None = None) -> None:
        """A power failure leaves either the old or the new text. Raises StorageError."""
        if self.path is None or self.read_only:
            return
        draft = self.path.with_suffix(".new")
        try:
            with draft.open("w") as file:
                file.write(as_text({"version": self._version, **fields}, indent) + "\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}") from None


def as_text(value: object, indent: int | None = None) -> str:
    return json.dumps(value, indent=indent, separators=(",", ": " if indent else ":"))
