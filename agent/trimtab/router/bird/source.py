"""The operator's config as one text, with its includes in place, as BIRD would read it."""

import hashlib
import os
import re
from typing import NamedTuple

from trimtab.errors import RouterError, printable
from trimtab.router.bird.host import FileInfo, Host

MOST_BYTES = 8 << 20  # of all its files together

_MOST_FILES = 2000
_DEEPEST = 8  # includes within includes, as in BIRD
STRING, COMMENT = r'"[^"\n]*"', r"#[^\n]*|/\*.*?(?:\*/|\Z)"
_INCLUDE = re.compile(rf'^[ \t]*include[ \t]*"([^"\n]+)"[ \t]*;|{STRING}|{COMMENT}', re.MULTILINE | re.DOTALL)
_GAP = re.compile(rf"{STRING}|((?:\s+|{COMMENT})++)", re.DOTALL | re.ASCII)


class Refusal(RouterError):
    """A config that cannot be handled safely."""


class Source(NamedTuple):
    """`files` and `folders` are by path. The folders are those in which an include's pattern looks."""

    text: str
    files: dict[str, FileInfo]
    folders: dict[str, FileInfo]


def read_source(host: Host, path: str) -> Source:
    """Each file is described after it has been read, so that no edit can be older than it seems. Raises Refusal."""
    files: list[str] = []
    folders: list[str] = []
    room = MOST_BYTES

    def text_of(file: str, depth: int) -> str:
        nonlocal room
        files.append(file)
        if depth > _DEEPEST or len(files) > _MOST_FILES:
            raise Refusal(f"{printable(path)} includes over {_MOST_FILES} files, or more than {_DEEPEST} deep")
        data = host.read(file, room + 1)
        if (room := room - len(data)) < 0:
            raise Refusal(f"{printable(path)} and its includes are over the limit of {MOST_BYTES >> 20} MiB")

        def included(found: re.Match[str]) -> str:
            if not found[1]:
                return found[0]
            names = [os.path.join(os.path.dirname(file), found[1])]
            if re.search(r"[?*[]", found[1]):
                folder = os.path.dirname(names[0])
                if re.search(r"[?*[]", folder):
                    raise Refusal(f"the include of {printable(found[1])} has a pattern for a folder")
                folders.append(folder)
                names = host.glob(names[0])
            return "".join(f"\n{text_of(name, depth + 1)}\n" for name in names)

        return _INCLUDE.sub(included, data.decode(errors="surrogateescape"))

    try:
        text = text_of(path, 0)
        infos = dict(zip((*files, *folders), host.describe((*files, *folders)), strict=True))
    except OSError as error:
        raise Refusal(f"{printable(error.filename or files[-1])} cannot be read: {error.strerror or error}") from None
    return Source(text, {name: infos[name] for name in files}, {name: infos[name] for name in folders})


def bare(text: str) -> str:
    """Without comments, and with each gap between words as one space or one new line."""
    return _GAP.sub(lambda found: ("\n" if "\n" in found[1] else " ") if found[1] else found[0], text).strip()


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()
