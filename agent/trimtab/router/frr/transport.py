"""Ways to give ospfd commands: its vty socket, or vtysh."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from trimtab.errors import RouterError, printable
from trimtab.router.daemon import REPLY_LIMIT

# vtysh's history file would be a write to flash at each poll.
VTYSH_ENVIRONMENT = {"VTYSH_HISTFILE": os.devnull, "VTYSH_PAGER": "cat", "HOME": "/nonexistent"}
_TERMINATOR = b"\0\0\0"  # a vty reply ends with this and one byte of status


class Transport(Protocol):
    """A way to give commands to a daemon that is configured line by line."""

    def show(self, command: str) -> str:
        """The command's whole answer, or RouterError."""

    def configure(self, commands: Sequence[str]) -> None:
        """Run commands in configuration mode, and leave it again."""

    def life(self) -> str:
        """A word that changes when the daemon restarts; empty if that cannot be told."""

    def startup_config(self) -> str | None:
        """What the daemon would start with; None if that cannot be read."""

    def close(self) -> None: ...


def startup_files(socket_path: Path) -> list[Path]:
    """The files that may belong to a vty socket in the usual place, in the order that the daemon tries them."""
    usual = re.fullmatch(r"(?:/var)?/run/((?:frr|quagga)(?:/[^/]+)?)", str(socket_path.parent))
    if not usual:
        return []
    names = ("frr.conf", "Quagga.conf", socket_path.stem + ".conf")
    return [Path("/etc", usual[1], name) for name in names]


def _read_startup(socket_path: Path) -> str | None:
    """The text of the first startup file that exists. None if there is none, or it cannot be read."""
    for file in startup_files(socket_path):
        try:
            return file.read_text(errors="replace")
        except FileNotFoundError:
            continue
        except OSError:
            break
    return None


def _socket_life(path: Path) -> str:
    """A word that changes when the daemon restarts; empty if there is no socket."""
    # Each start of ospfd makes a new socket file. Its mtime, unlike its ctime, survives chmod and chown.
    try:
        info = path.stat()
    except OSError:
        return ""
    return f"{info.st_ino:x}.{info.st_mtime_ns:x}"


class VtySocket:
    """A `Transport` that keeps one connection to a daemon's vty socket. `timeout` is seconds for each command."""

    def __init__(self, path: Path, timeout: float) -> None:
        self.path = path
        self._daemon = "ospf6d" if path.stem == "ospf6d" else "ospfd"
        self._timeout = timeout
        self._socket: socket.socket | None = None
        self._life = ""

    def show(self, command: str) -> str:
        was_connected = self._socket is not None
        try:
            return self._ask(command)
        except RouterError as error:
            # A restart of the daemon breaks the connection, so try once more on a new one.
            if was_connected and isinstance(error.__cause__, ConnectionError):
                return self._ask(command)
            raise

    def configure(self, commands: Sequence[str]) -> None:
        try:
            for command in ("configure terminal", *commands, "end"):
                self._ask(command)
        except RouterError:
            self.close()  # frees Quagga's configuration lock
            raise

    def life(self) -> str:
        return self._life

    def startup_config(self) -> str | None:
        return _read_startup(self.path)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _ask(self, command: str) -> str:
        """The reply to one command, connecting first if need be."""
        try:
            if self._socket is None:
                self._socket = socket.socket(socket.AF_UNIX)
                self._socket.settimeout(self._timeout)
                self._socket.connect(str(self.path))
                self._life = _socket_life(self.path)
                self._exchange(self._socket, "enable")
            reply, status = self._exchange(self._socket, command)
        except OSError as error:
            self.close()
            raise RouterError(f"{self._daemon} at {self.path}: {error.strerror or error}") from error
        if status:
            raise RouterError(f"{self._daemon} refused '{command}': {printable(reply) or f'status {status}'}")
        return reply

    def _exchange(self, connection: socket.socket, command: str) -> tuple[str, int]:
        """Send one command. Returns its reply and its status, which is 0 for success."""
        deadline = time.monotonic() + self._timeout
        connection.sendall(command.encode() + b"\0")
        reply = bytearray()
        while reply[-4:-1] != _TERMINATOR:
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            chunk = connection.recv(65536)
            if not chunk:
                raise ConnectionError(f"the reply to '{command}' was cut off")
            reply += chunk
            if len(reply) > REPLY_LIMIT:
                raise OSError(f"the reply to '{command}' is over {REPLY_LIMIT >> 20} MiB")
        return reply[:-4].decode(errors="replace"), reply[-1]


class Vtysh:
    """A vtysh process per command. Its exit status misses many failures, so callers check what they get."""

    def __init__(
        self,
        program: Sequence[str],
        socket_path: Path,
        timeout: float,
        *,
        only_ospfd: bool = True,
        daemon: str = "ospfd",
    ) -> None:
        # With the daemon named, vtysh does not take mgmtd's lock.
        self._program = [*program, "-d", daemon] if only_ospfd else program
        self.path = socket_path
        self._timeout = timeout

    def show(self, command: str) -> str:
        return self._run([command])

    def configure(self, commands: Sequence[str]) -> None:
        if complaint := self._run(["configure terminal", *commands, "end"]).strip():
            raise RouterError(f"vtysh refused '{commands[-1]}': {printable(complaint)}")

    def life(self) -> str:
        return _socket_life(self.path)

    def startup_config(self) -> str | None:
        return _read_startup(self.path)

    def close(self) -> None:
        pass

    def _run(self, commands: Sequence[str]) -> str:
        argv = [*self._program, *(word for c in commands for word in ("-c", c))]
        status, output, errors = self._execute(argv)
        if status:
            raise RouterError(f"vtysh failed on '{commands[-1]}': {printable(errors + output) or f'status {status}'}")
        return output

    def _execute(self, argv: Sequence[str]) -> tuple[int, str, str]:
        """Run vtysh. Returns its exit status, standard output and standard error."""
        env = {**os.environ, **VTYSH_ENVIRONMENT}
        try:
            done = subprocess.run(argv, env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=self._timeout)
        except OSError as error:
            raise RouterError(f"cannot run {self._program[0]}: {error.strerror}") from error
        except subprocess.TimeoutExpired:
            raise RouterError(f"vtysh did not finish '{argv[-1]}' in {self._timeout:g} s") from None
        return done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
