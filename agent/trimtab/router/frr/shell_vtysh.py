"""vtysh on a remote router whose login lands in a shell."""

import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from trimtab.errors import RouterError
from trimtab.router.daemon import PATH
from trimtab.router.frr.kept_vtysh import KeptVtysh
from trimtab.router.frr.transport import VTYSH_ENVIRONMENT, Vtysh, startup_files
from trimtab.router.ssh import Ssh

# Hanging up does not end a vtysh that waits for a stuck ospfd, and one more at each poll would fill the router.
_TIME_LIMIT = "job=$!; (sleep {}; kill $job) >/dev/null 2>&1 & wait $job; code=$?; kill $! 2>/dev/null; exit $code"


def _command(argv: Sequence[str]) -> str:
    """The shell command that runs `argv` in vtysh's environment."""
    return " ".join([PATH, *(f"{name}={value}" for name, value in VTYSH_ENVIRONMENT.items()), shlex.join(argv)])


class ShellVtysh(Vtysh):
    """Runs vtysh on a remote router through its shell. `sockets` are the places where the daemon's may be."""

    def __init__(self, ssh: Ssh, program: Sequence[str], sockets: Sequence[Path], daemon: str = "ospfd") -> None:
        super().__init__(program, sockets[0], ssh.timeout, daemon=daemon)
        self.ssh = ssh
        self._sockets = sockets
        self._life = ""
        self._kept = KeptVtysh(ssh, _command(self._program))

    def show(self, command: str) -> str:
        # The ledger must know which run of ospfd a config is from, and only `_execute` finds that out.
        if command == "show running-config":
            return super().show(command)
        answer = self._kept.show(command)
        if not answer:
            answer = super().show(command)
            self._kept.start()
        return answer

    def life(self) -> str:
        """Text that differs for each run of the daemon, as of the last new vtysh; empty if it is unknown."""
        return self._life

    def startup_config(self) -> str | None:
        files = [shlex.quote(str(file)) for path in self._sockets for file in startup_files(path)]
        attempts = [f"cat {file}" for file in files]
        try:
            status, text, _ = self.ssh.run(" || ".join([*attempts, "false"]))
        except RouterError:
            return None
        return None if status else text

    def close(self) -> None:
        self.ssh.close()

    def _execute(self, argv: Sequence[str]) -> tuple[int, str, str]:
        """Runs a new vtysh under a time limit, and returns its exit status, output and errors.

        The same shell first prints the daemon's `life`: its socket's inode, its process id and the router's boot id.
        """
        sockets = shlex.join(map(str, self._sockets))
        pids = shlex.join(str(path.with_suffix(".pid")) for path in self._sockets)
        life = f"echo life $(exec 2>/dev/null; ls -i {sockets}; cat {pids} /proc/sys/kernel/random/boot_id)"
        limit = _TIME_LIMIT.format(math.ceil(self.ssh.timeout) + 1)
        status, output, errors = self.ssh.run(f"{life}; {_command(argv)} & {limit}")
        found = re.search(r"^life\b(.*)\n", output, re.MULTILINE)
        if not found:
            raise RouterError(f"the login on {self.ssh.host} does not land in a shell; set ssh.lands_in")
        self._life = found[1].strip() if ".vty" in found[1] else ""
        return status, output[found.end() :], errors
