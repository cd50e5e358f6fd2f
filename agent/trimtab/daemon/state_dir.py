"""A router's state directory, and the locks that keep it to one agent."""

import fcntl
import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from trimtab.config import Site
from trimtab.errors import StorageError, TrimtabError
from trimtab.router.registry import likeliest_socket

JOURNAL = "journal.json"
JOURNAL6 = "journal6.json"  # of OSPFv3's costs
HISTORY = "history.jsonl"
LEARNED = "learned.json"
CAPACITIES = "capacity.json"
CONGESTION = "congestion.json"
FLEET = "fleet.json"


@contextmanager
def sole_agent(site: Site) -> Iterator[None]:
    """Locks the router and its state directory against other agents. The kernel unlocks both when the process ends."""
    if site.remote:
        daemon = f"{site.remote.host} {site.remote.ssh.port} {site.router.socket} {site.router.instance}"
    else:
        daemon = os.path.realpath(likeliest_socket(site.router))
    # An abstract socket is seen by the whole network namespace, whatever state directory the other agent uses.
    with socket.socket(socket.AF_UNIX) as claim:
        try:
            digest = hashlib.sha256(os.fsencode(f"{daemon} {site.router.vrf}")).hexdigest()
            claim.bind(f"\0trimtab-{digest[:16]}")
        except OSError:
            which = site.name or "this router"
            raise TrimtabError(f"another trimtab already manages {which}; see 'trimtab status'") from None
        with sole_owner(site.state_dir):
            yield


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    """Creates the state directory if need be, and locks it against other agents."""
    with ExitStack() as stack:
        try:
            state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
            folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise StorageError(
                f"cannot use the state directory {state_dir}: {error.strerror}; choose another with --state-dir"
            ) from None
        stack.callback(os.close, folder)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise TrimtabError(f"another trimtab already uses the state directory {state_dir}") from None
        yield
