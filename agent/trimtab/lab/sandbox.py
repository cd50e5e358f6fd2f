"""Namespaces, processes and files that belong to one lab, and their removal.

A lab holds a lock on its folder. A folder whose lock is free is a crashed run's, and the next lab clears it.
"""

import fcntl
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from trimtab.errors import TrimtabError, printable

ROOT = Path("/run/trimtab-lab")
ENVIRONMENT = {**os.environ, "PATH": f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin", "VTYSH_HISTFILE": os.devnull}
_NETNS = Path("/run/netns")


def run(argv: Sequence[str], feed: str = "") -> str:
    try:
        done = subprocess.run(
            argv, input=feed, capture_output=True, text=True, env=ENVIRONMENT, timeout=60, start_new_session=True
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TrimtabError(f"cannot run {argv[0]}: {error}") from None
    if done.returncode:
        raise TrimtabError(f"'{printable(' '.join(argv[-3:]))}' failed: {printable(done.stderr + done.stdout, 400)}")
    return done.stdout


def wait_until(condition: Callable[[], object], seconds: float, what: str, pause: float = 0.1) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TrimtabError(f"gave up after {seconds:g} s waiting for {what}")
        time.sleep(pause)


class Sandbox:
    def __init__(self) -> None:
        clear_leftovers()
        self.folder = ROOT / os.urandom(3).hex()
        self._children: list[subprocess.Popen[bytes]] = []
        with _root_locked():
            self.folder.mkdir()
            self._lock = os.open(self.folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX)

    def add_namespace(self, name: str) -> None:
        run(["ip", "netns", "add", namespace(self.folder, name)])

    def spawn(self, argv: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
        """In a session of its own: Ctrl-C is for the lab, which then ends things in order."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                argv, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=ENVIRONMENT, start_new_session=True
            )
        self._children.append(child)
        return child

    def close(self) -> None:
        # A second Ctrl-C must not cut the cleaning short.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            for child in self._children:
                child.kill()
            for child in self._children:
                child.wait()
            with _root_locked():
                _remove(self.folder)
            os.close(self._lock)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def namespace(folder: Path, name: str) -> str:
    return f"trimtab-{folder.name}-{name}"


@contextmanager
def _root_locked() -> Iterator[None]:
    ROOT.mkdir(mode=0o700, exist_ok=True)
    handle = os.open(ROOT, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _is_running(folder: Path) -> bool:
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(handle)
    return False


def running_labs() -> list[Path]:
    with _root_locked():
        return [folder for folder in sorted(ROOT.iterdir()) if _is_running(folder)]


def clear_leftovers() -> int:
    """Remove what crashed labs left, and say how many there were."""
    with _root_locked():
        dead = [folder for folder in ROOT.iterdir() if not _is_running(folder)]
        for folder in dead:
            _remove(folder)
    return len(dead)


def _remove(folder: Path) -> None:
    for path in _NETNS.glob(namespace(folder, "*")):
        for pid in run(["ip", "netns", "pids", path.name]).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        run(["ip", "netns", "delete", path.name])
    shutil.rmtree(folder, ignore_errors=True)
