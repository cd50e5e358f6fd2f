"""The one place that turns a user's file into text."""

import codecs
import json
import re
from typing import IO, Literal, Protocol

from trimtab.errors import InputError

MIB = 1024 * 1024
# What pasting leaves in a file: a chat's code fences, and a terminal's colours.
_PASTED = re.compile(r"^```\w{0,20} ?$|\x1b\[[0-9;]{0,20}[mK]", re.MULTILINE)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# charset-normalizer would do this too, but adds 2.7 MB to every agent, and needs a module that OpenWrt leaves out.
codecs.register_error("windows-1252", _as_windows_1252)


class Readable(Protocol):
    """A path, or a file inside the archive that we run from."""

    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


def read_bytes(path: Readable, limit: int) -> bytes:
    """The whole file, unless it has more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MIB:g} MiB")
    return data


def read_exact(path: Readable, limit: int) -> str:
    """The file's own characters, as keys and passwords need."""
    data = read_bytes(path, limit)
    return data.decode(json.detect_encoding(data), "windows-1252")


def read_text(path: Readable, limit: int) -> str:
    """Without byte order marks, DOS's end-of-file mark or the marks of pasting, and with plain spaces and newlines."""
    text = read_exact(path, limit).replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _PASTED.sub("", text) if "```" in text or "\x1b" in text else text
