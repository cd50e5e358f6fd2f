"""BIRD's machine, reached through a shell that has only busybox and birdc."""

import re
import stat
from collections.abc import Sequence
from datetime import datetime
from os.path import dirname
from pathlib import Path
from shlex import join, quote

from trimtab.errors import RouterError, printable
from trimtab.router.bird.host import FileInfo, Reply, replies_in
from trimtab.router.daemon import PATH
from trimtab.router.ssh import Ssh

_LISTING = re.compile(r"^ *(\d+) \S(\S{9})\S* +\d+ +(\d+) +(\d+) +\d+ (\S+ \S+ [+-]\d{4}) ", re.MULTILINE)
_END = "end of the answer"


class ShellHost:
    """A `Host`. `socket` is the first of `sockets` until the router has shown which it has."""

    def __init__(self, ssh: Ssh, sockets: Sequence[Path]) -> None:
        self._ssh, self._sockets, self.socket = ssh, sockets, sockets[0]
        self._life = ""

    def _run(self, command: str, given: bytes = b"") -> str:
        status, output, errors = self._ssh.run(f"{PATH}; export LC_ALL=C; {command}", given)
        if status:
            raise OSError(printable(errors) or f"a command ended with status {status}")
        return output

    def ask(self, *commands: str) -> list[Reply]:
        script = [
            f'for s in {join(map(str, self._sockets))}; do [ ! -S "$s" ] || break; done',
            'echo "at $s $(ls -i "$s" | cut -d/ -f1) $(date -r "$s" +%s) $(cat /proc/sys/kernel/random/boot_id)"',
            "birdc=$(command -v birdc || command -v birdcl || echo birdc)",
            *(f'$birdc -v -s "$s" {quote(command)}; echo "{_END} $?"' for command in commands),
        ]
        _, output, errors = self._ssh.run(f"{PATH}; {'; '.join(script)}")
        parts = re.split(rf"^{_END} (\d+)$", output, flags=re.MULTILINE)
        replies = list(filter(None, map(_reply, parts[::2], parts[1::2])))
        found = re.search(r"^at (\S+) (.*)", output, re.MULTILINE)
        if not found or len(replies) != len(commands):
            raise RouterError(f"birdc on {self._ssh.host}: {printable(errors) or 'its answer was cut off'}")
        self.socket, self._life = Path(found[1]), found[2]
        return replies

    def life(self) -> str:
        return self._life

    def read(self, path: str, most: int) -> bytes:
        # As hexadecimal, since a password need not be UTF-8. busybox has hexdump, and GNU has od.
        dump = "if command -v od >/dev/null; then od -An -v -tx1; else hexdump -v -e '1/1 \"%02x\"'; fi"
        return bytes.fromhex(self._run(f"exec <{quote(path)} && head -c {most} | {dump}"))

    def describe(self, paths: Sequence[str]) -> list[FileInfo]:
        rows = _LISTING.findall(self._run(" && ".join(f"ls -lLdnic --full-time {quote(path)}" for path in paths)))
        if len(rows) != len(paths):
            raise OSError("the router's ls does not show full times")
        return [
            FileInfo(int(inode), _mode(letters), int(owner), int(group), datetime.fromisoformat(when).timestamp())
            for inode, letters, owner, group, when in rows
        ]

    def glob(self, pattern: str) -> list[str]:
        listing = f'IFS=; p={quote(pattern)}; for f in $p; do [ ! -f "$f" ] || echo "$f"; done'
        return sorted(self._run(f"ls {quote(dirname(pattern))}/ >/dev/null && {{ {listing}; }}").splitlines())

    def create(self, path: str, data: bytes, mode: int, socket: FileInfo) -> None:
        file = quote(path)
        write = f"umask 077; set -C; cat >{file} && [ $(wc -c <{file}) = {len(data)} ]"
        owner = f"$([ $(id -u) = 0 ] && echo {socket.owner} || id -u):{socket.group}"
        self._run(f"{write} && chown -h {owner} {file} && chmod {mode:o} {file}", data)

    def remove(self, paths: Sequence[str]) -> None:
        if paths:
            self._run(f"rm -f {join(paths)}")

    def may_create(self) -> bool:
        return not self._ssh.run(f"[ -w {quote(str(self.socket.parent))} ]")[0]

    def unix_times(self, local_times: Sequence[str]) -> list[float]:
        commands = [*(f"date -d {quote(text)} +%s" for text in local_times), "date +%s"]
        return list(map(float, self._run(" && ".join(commands)).split()))

    def close(self) -> None:
        pass


def _reply(printed: str, status: str) -> Reply | None:
    """birdc begins with BIRD's greeting, indents the lines that have no code, and leaves out an empty last line."""
    found = list(replies_in([*printed.replace("\n     ", "\n ").split("\n"), "0000 "]))[1:]
    return found[0] if found and (status == "0" or found[0].is_error) else None


def _mode(letters: str) -> int:
    return sum(stat.S_IRUSR >> place for place, letter in enumerate(letters) if letter not in "-ST")
