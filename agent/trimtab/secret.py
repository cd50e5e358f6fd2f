"""Passwords. The config names the file or environment variable that holds each, and never the password itself."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trimtab.errors import InputError, printable
from trimtab.textfile import MIB, read_exact


@dataclass(frozen=True)
class Secret:
    """Where a password is kept, and its `value` once it has been read."""

    file: str | None = None
    env: str | None = None
    value: str = field(default="", repr=False)

    def read(self, folder: Path) -> "Secret":
        """A copy with the value filled in. A relative `file` is in `folder`."""
        if self.file:
            source = str(folder / self.file)
            value = read_exact(folder / self.file, MIB).strip("\r\n")
        else:
            source = f"${printable(self.env, 60)}"
            value = os.environ.get(self.env or "", "")
        if not value or not value.isprintable():
            raise InputError(f"{source} must hold one line of text")
        return Secret(self.file, self.env, value)


def secret_setting() -> Any:
    """A dataclass field for a `Secret`. Error messages never show what was written for it."""
    return field(default=None, metadata={"parse": _parse, "secret": True})


def _parse(raw: Any) -> Secret:
    if not isinstance(raw, dict) or set(raw) not in ({"file"}, {"env"}) or set(map(type, raw.values())) != {str}:
        raise ValueError('secrets do not belong in the config; write { file = "PATH" } or { env = "NAME" }')
    return Secret(**raw)
