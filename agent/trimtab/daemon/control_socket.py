"""How commands reach a running agent: one line of JSON each way, on a Unix socket in the state directory."""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from trimtab.errors import StorageError, TrimtabError

VERSION = 1
_NAME = "control.sock"
_LONGEST_REQUEST = 65536  # bytes
_CLIENT_TIMEOUT = 2.0  # seconds that the agent waits for a client
_QUICK_TIMEOUT = 20.0  # seconds that a client waits for a command that does not wait for a poll
_SLOW_TIMEOUT = 300.0  # and for the others, which may wait for slow routers
_QUICK_COMMANDS = ("status", "history", "congestion")

Reply = dict[str, Any]


@contextmanager
def _short_path(folder: Path) -> Iterator[str]:
    """A short path to the socket, through /proc, since Linux limits a socket's path to 107 bytes."""
    handle = os.open(folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{handle}/{_NAME}"
    finally:
        os.close(handle)


class ControlSocket:
    """The agent's end. `handle` gets the command and a remote router's name, if any, and gives the reply."""

    def __init__(self, folder: Path, handle: Callable[[str, str | None], Reply]) -> None:
        self._path = folder / _NAME
        self._handle = handle
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            with _short_path(folder) as path:
                self._socket.bind(path)
            self._path.chmod(0o660)
            self._socket.listen()
        except OSError as error:
            self._socket.close()
            raise StorageError(f"cannot create {self._path}: {error.strerror}") from None

    def fileno(self) -> int:
        return self._socket.fileno()

    def handle_request(self) -> None:
        """Accepts one client and serves it in a thread, since a restore may wait long for a router."""
        with suppress(OSError):
            client, _ = self._socket.accept()
            threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with suppress(OSError, ValueError, KeyError, TypeError), client:
            client.settimeout(_CLIENT_TIMEOUT)
            with client.makefile("rb") as stream:
                request = json.loads(stream.readline(_LONGEST_REQUEST))
            try:
                reply = self._handle(str(request["command"]), request.get("router"))
            except TrimtabError as error:
                reply = {"error": str(error)}
            client.sendall(json.dumps({"version": VERSION, **reply}).encode() + b"\n")

    def close(self) -> None:
        self._socket.close()
        with suppress(OSError):
            self._path.unlink()


def ask_agent(folder: Path, command: str, router: str | None = None, *, raises_errors: bool = True) -> Reply | None:
    """The running agent's reply; None if there is no agent."""
    try:
        with socket.socket(socket.AF_UNIX) as client, _short_path(folder) as path:
            client.settimeout(_QUICK_TIMEOUT if command in _QUICK_COMMANDS else _SLOW_TIMEOUT)
            client.connect(path)
            client.sendall(json.dumps({"version": VERSION, "command": command, "router": router}).encode() + b"\n")
            with client.makefile("rb") as stream:
                reply: Reply = json.loads(stream.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except PermissionError:
        raise TrimtabError(f"no permission for {folder / _NAME}; run as root or as the agent's user") from None
    except (OSError, ValueError) as error:
        raise TrimtabError(f"the agent at {folder / _NAME} did not answer: {error}") from None
    if raises_errors and "error" in reply:
        raise TrimtabError(reply["error"])
    return reply
