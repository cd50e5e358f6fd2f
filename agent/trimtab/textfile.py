"""The one place that turns a user's file into text."""

import codecs
import re
from typing import IO, Literal, Protocol

from trimtab.errors import InputError

MIB = 1024 * 1024
# What pasting leaves in a file: a chat's code fences, and a terminal's colours.
_PASTED = re.compile(r"^```\w{0,20} ?$|\x1b\[[0-9;]{0,20}[mK]", re.MULTILINE)

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Readable(Protocol):
    """A path, or a file inside the archive that we run from."""

    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


def read_text(path: Readable, limit: int, *, lenient: bool = False, fallback: str | None = None) -> str:
    """Read at most `limit` bytes, however an editor or a terminal saved them.

    `lenient` is for files whose meaning is all in ASCII: other bytes are replaced, not refused.
    `fallback` is the encoding that the format prescribes, for a file that is not valid UTF-8.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MIB:g} MiB")
    try:
        text = data.decode(_encoding(data), "replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        if fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not valid UTF-8; save the file as UTF-8") from None
        text = data.decode(fallback, "replace")
    return _cleaned(text)


def _cleaned(text: str) -> str:
    """Without byte order marks, DOS's end-of-file mark or the marks of pasting, and with plain spaces and newlines."""
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _PASTED.sub("", text) if "```" in text or "\x1b" in text else text


def _encoding(data: bytes) -> str:
    """By the byte order mark. Without one, ASCII text in UTF-16 shows as a zero in every other byte."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:400]
    if head[1::2].count(0) > len(head) / 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 3:
        return "utf-16-be"
    return "utf-8"
