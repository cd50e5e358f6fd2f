"""Namespaces, processes and files that belong to one lab, and their removal.

A lab holds a lock on its folder. A folder whose lock is free is a crashed run's, and the next lab clears it.
"""

import fcntl
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from trimtab.errors import TrimtabError, printable

ROOT = Path("/run/trimtab-lab")
ENVIRONMENT = {**os.environ, "PATH": f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin", "VTYSH_HISTFILE": os.devnull}
_NETNS = Path("/run/netns")
_COMMAND_TIMEOUT = 60  # seconds; only a command that hangs takes so long
_QUOTED_LOG = 300  # characters from the end of a log, in an error message

START_TIMEOUT = 20  # seconds for a daemon to start, with room for a busy machine
START_PAUSE = 0.02  # seconds between checks of whether it has


def run(argv: Sequence[str], feed: str = "") -> str:
    """Runs a command with `feed` as its input, and returns its output. Raises TrimtabError if it fails."""
    try:
        done = subprocess.run(
            argv,
            input=feed,
            capture_output=True,
            text=True,
            env=ENVIRONMENT,
            timeout=_COMMAND_TIMEOUT,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TrimtabError(f"cannot run {argv[0]}: {error}") from None
    if done.returncode:
        raise TrimtabError(f"'{printable(' '.join(argv[-3:]))}' failed: {printable(done.stderr + done.stdout, 400)}")
    return done.stdout


def wait_until(condition: Callable[[], object], seconds: float, what: str, pause: float = 0.1) -> None:
    """Checks the condition every `pause` seconds. After `seconds` it raises a TrimtabError that names `what`."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TrimtabError(f"gave up after {seconds:g} s waiting for {what}")
        time.sleep(pause)


def log_tail(log: Path) -> str:
    """The end of a log, fit to quote in an error message."""
    return printable(log.read_text(errors="replace")[-_QUOTED_LOG:], _QUOTED_LOG)


class Sandbox:
    """One lab's folder, namespaces and child processes. `close` removes them all."""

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

    def inside(self, name: str) -> list[str]:
        """The words that run a command in one of the lab's namespaces."""
        return ["ip", "netns", "exec", namespace(self.folder, name)]

    def batch(self, name: str, lines: Iterable[str], program: str = "ip") -> None:
        """Runs commands of `ip` or `tc`, one to a line, in one of the lab's namespaces."""
        run([program, "-n", namespace(self.folder, name), "-batch", "-"], "\n".join(lines))

    def spawn(self, argv: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
        """Starts a process that appends its output to `log`.

        It gets a session of its own, so that Ctrl-C reaches only the lab, which then ends its processes in order.
        """
        with log.open("ab") as output:
            child = subprocess.Popen(
                argv, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=ENVIRONMENT, start_new_session=True
            )
        self._children.append(child)
        return child

    def close(self) -> None:
        """Kills the lab's processes, and removes its namespaces and its folder."""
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
    """The machine's name for the namespace that the lab in `folder` calls `name`."""
    return f"trimtab-{folder.name}-{name}"


@contextmanager
def _root_locked() -> Iterator[None]:
    """Keeps other labs from making or removing their folders meanwhile."""
    ROOT.mkdir(mode=0o700, exist_ok=True)
    handle = os.open(ROOT, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _is_running(folder: Path) -> bool:
    """Whether a lab still holds the lock on this folder."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(handle)
    return False


def running_labs() -> list[Path]:
    """The folders of the labs that are running on this machine."""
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
    """Kills whatever runs in a lab's namespaces, and deletes them and its folder."""
    for path in _NETNS.glob(namespace(folder, "*")):
        for pid in run(["ip", "netns", "pids", path.name]).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        run(["ip", "netns", "delete", path.name])
    shutil.rmtree(folder, ignore_errors=True)
