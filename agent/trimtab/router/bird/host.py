"""The machine that BIRD runs on: its control socket and its files."""

import os
import re
import socket
import time
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, Protocol

from trimtab.errors import RouterError
from trimtab.router.daemon import REPLY_LIMIT

_CODE = re.compile(r"(\d{4})([- ])")
_FIRST_ERROR = 8000


class Reply(NamedTuple):
    """BIRD's answer to one command, with the code of its last line."""

    code: int
    text: str

    @property
    def is_error(self) -> bool:
        return self.code >= _FIRST_ERROR


class FileInfo(NamedTuple):
    """`changed_at` is the Unix time of its last change of any kind, which no program can set back."""

    inode: int
    mode: int
    owner: int
    group: int
    changed_at: float


class Host(Protocol):
    """`ask` raises RouterError, and the methods for files raise OSError too."""

    socket: Path

    def ask(self, *commands: str) -> list[Reply]: ...

    def life(self) -> str:
        """As of the last `ask`, a word that changes when BIRD restarts."""

    def read(self, path: str, most: int) -> bytes: ...

    def describe(self, paths: Sequence[str]) -> list[FileInfo]: ...

    def glob(self, pattern: str) -> list[str]:
        """The files, and not the folders, in order. A folder that cannot be listed is an error, as it is to BIRD."""

    def create(self, path: str, data: bytes, mode: int, socket: FileInfo) -> None:
        """A new file of the socket's group, and of its owner if we are root."""

    def remove(self, paths: Sequence[str]) -> None: ...

    def may_create(self) -> bool:
        """Beside the socket."""

    def unix_times(self, local_times: Sequence[str]) -> list[float]:
        """Of times written as "2030-12-31 23:59:59", and then of now."""

    def close(self) -> None: ...


def replies_in(lines: Iterable[str]) -> Iterator[Reply]:
    """A line begins with a code, or with a space in place of the last code. A code and a space end the reply."""
    text: list[str] = []
    for line in lines:
        if found := _CODE.match(line):
            text.append(line[found.end() :])
            if found[2] == " ":
                yield Reply(int(found[1]), "\n".join(text))
                text = []
        elif line.startswith(" "):
            text.append(line[1:])


class LocalHost:
    """It keeps one connection. `timeout` is seconds for each command."""

    def __init__(self, path: Path, timeout: float) -> None:
        self.socket, self._timeout = path, timeout
        self._connection: socket.socket | None = None
        self._life = ""

    def ask(self, *commands: str) -> list[Reply]:
        was_connected = self._connection is not None
        try:
            return [self._ask(command) for command in commands]
        except OSError as error:
            self.close()
            # A restart of BIRD breaks the connection. A `configure` is never the first command on one.
            if was_connected and isinstance(error, ConnectionError) and commands[0].startswith("show"):
                return self.ask(*commands)
            raise RouterError(f"BIRD at {self.socket}: {error.strerror or error}") from error

    def _ask(self, command: str) -> Reply:
        if self._connection is None:
            self._connection = socket.socket(socket.AF_UNIX)
            self._connection.settimeout(self._timeout)
            self._connection.connect(str(self.socket))
            info = self.socket.stat()
            self._life = f"{info.st_ino:x}.{info.st_mtime_ns:x}"
            next(replies_in(self._lines(self._connection)))
        self._connection.sendall(os.fsencode(command) + b"\n")
        return next(replies_in(self._lines(self._connection)))

    def _lines(self, connection: socket.socket) -> Iterator[str]:
        deadline, size, rest = time.monotonic() + self._timeout, 0, b""
        while time.monotonic() < deadline:
            if not (chunk := connection.recv(65536)):
                raise ConnectionError("the reply was cut off")
            if (size := size + len(chunk)) > REPLY_LIMIT:
                raise OSError(f"the reply is over {REPLY_LIMIT >> 20} MiB")
            whole, _, rest = (rest + chunk).rpartition(b"\n")
            yield from whole.decode(errors="replace").split("\n")
        raise TimeoutError("timed out")

    def life(self) -> str:
        return self._life

    def read(self, path: str, most: int) -> bytes:
        with open(path, "rb") as stream:
            return stream.read(most)

    def describe(self, paths: Sequence[str]) -> list[FileInfo]:
        return [FileInfo(s.st_ino, s.st_mode, s.st_uid, s.st_gid, s.st_ctime) for s in map(os.stat, paths)]

    def glob(self, pattern: str) -> list[str]:
        folder, mask = os.path.split(pattern.replace("[^", "[!"))
        names = (name for name in os.listdir(folder) if fnmatchcase(name, mask) and (mask[0] == "." or name[0] != "."))
        return sorted(path for name in names if not os.path.isdir(path := os.path.join(folder, name)))

    def create(self, path: str, data: bytes, mode: int, socket: FileInfo) -> None:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            os.fchown(stream.fileno(), -1 if os.geteuid() else socket.owner, socket.group)
            os.fchmod(stream.fileno(), mode)
            stream.write(data)

    def remove(self, paths: Sequence[str]) -> None:
        for path in paths:
            Path(path).unlink(missing_ok=True)

    def may_create(self) -> bool:
        return os.access(self.socket.parent, os.W_OK)

    def unix_times(self, local_times: Sequence[str]) -> list[float]:
        numbers = ([*map(int, re.findall(r"\d+", text))] for text in local_times)
        return [*(time.mktime((y, m, d, h, n, s, 0, 0, -1)) for y, m, d, h, n, s in numbers), time.time()]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
