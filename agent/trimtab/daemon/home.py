"""A router's state directory, and the locks that keep it to one agent."""

import fcntl
import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from trimtab.config import ConfigFile, RouterConfig
from trimtab.errors import StorageError, TrimtabError
from trimtab.router.ospfd import Ospfd
from trimtab.router.transport import Vtysh, VtySocket, default_socket

JOURNAL = "journal.json"
HISTORY = "history.jsonl"


def socket_path(router: RouterConfig) -> Path:
    return router.socket or default_socket(router.instance)


def open_router(router: RouterConfig) -> Ospfd:
    path = socket_path(router)
    if router.transport == "vtysh":
        return Ospfd(Vtysh(router.vtysh, path, router.timeout), router.vrf, router.instance)
    return Ospfd(VtySocket(path, router.timeout), router.vrf, router.instance)


@contextmanager
def sole_agent(config: ConfigFile) -> Iterator[None]:
    """Hold the state directory and the router. The kernel frees both however the process ends."""
    with ExitStack() as stack:
        # An abstract socket is seen by the whole network namespace, whatever state directory a rival names.
        router = f"{os.path.realpath(socket_path(config.router))} {config.router.vrf}"
        claim = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            claim.bind(b"\0trimtab-" + hashlib.sha256(os.fsencode(router)).hexdigest()[:16].encode())
        except OSError:
            raise TrimtabError("another trimtab already manages this router; see 'trimtab status'") from None
        try:
            config.state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
            folder = os.open(config.state_dir, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise StorageError(
                f"cannot use the state directory {config.state_dir}: {error.strerror}; choose another with --state-dir"
            ) from None
        stack.callback(os.close, folder)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise TrimtabError(f"another trimtab already uses the state directory {config.state_dir}") from None
        yield
