"""A vtysh that stays running on an exec channel, for show commands.

Starting vtysh costs a router some fifty times what a poll's one question does.
"""

import re
import time
from contextlib import suppress

import paramiko

from trimtab.remote.ssh import Ssh
from trimtab.router.transport import REPLY_LIMIT

_ENDED = b"\nvtysh-ended\n"
# The loop ends vtysh once we have been silent for long: a router may never learn that the connection is gone.
# dash has no `read -t`, and does without.
_SCRIPT = """wait='-t 120'; echo | read $wait line 2>/dev/null || wait=
while read $wait -r line; do echo "$line"; done | {{ COLUMNS=500 TERM=dumb {} 2>&1; echo; echo vtysh-ended; }}"""
_PROMPT = re.compile(rb"\n[^\s#>]+[#>] \Z")
# FRR's vtysh warns, and connects again by itself, when ospfd has restarted. Quagga's just prints nothing.
_TROUBLE = re.compile(r"\A\s*\Z|^(%|Warning:|\w+ is not running)", re.MULTILINE)
_MOST_COMMANDS = 2000  # readline remembers them all
_LONGEST_PAUSE = 3600.0


class KeptVtysh:
    def __init__(self, ssh: Ssh, command: str) -> None:
        self._ssh, self._script = ssh, _SCRIPT.format(command)
        self._channel: paramiko.Channel | None = None
        self._prompt = _PROMPT
        self._commands = 0
        self._pause, self._start_after = 1.0, 0.0

    def show(self, command: str) -> str | None:
        """None unless the answer is plainly good. A vtysh of its own, which has an exit status, must then be asked."""
        if self._channel and (self._channel.closed or self._commands >= _MOST_COMMANDS):
            self.close()
        answer = self._ask(command)
        if answer is None or _TROUBLE.search(answer):
            self.close()
            return None
        self._pause, self._start_after = 1.0, 0.0
        return answer

    def start(self) -> None:
        """Only just after ospfd has answered: nothing ends a kept vtysh while it waits for a stuck one."""
        if self._channel or time.monotonic() < self._start_after:
            return
        with self._ssh.session(lambda new: new.exec_command(self._script)) as channel:
            # Until it has answered. Some never will: behind a wrapper that passes no input on, or with no prompt.
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._start_after = time.monotonic() + self._pause
            self._channel, self._prompt, self._commands = channel, _PROMPT, 0
            greeting = self._read(channel)
        if greeting is None:
            self.close()
        else:
            self._prompt = re.compile(re.escape(greeting[greeting.rindex(b"\n") :]) + rb"\Z")
            self._ask("terminal length 0")  # or each answer starts a pager

    def close(self) -> None:
        channel, self._channel = self._channel, None
        if channel:
            with suppress(OSError, EOFError, paramiko.SSHException):
                channel.close()

    def _ask(self, command: str) -> str | None:
        if not (channel := self._channel):
            return None
        self._commands += 1
        with self._ssh.deadline():
            channel.sendall(command.encode() + b"\n")
            reply = self._read(channel)
        if reply is None:
            self.close()
            return None
        return reply[1 : reply.rindex(b"\n") + 1].decode(errors="replace").removeprefix(command + "\n")

    def _read(self, channel: paramiko.Channel) -> bytes | None:
        """Up to and with the prompt; None if vtysh ends first."""
        reply = bytearray(b"\n")
        while not self._prompt.search(reply[-256:]):
            chunk = channel.recv(65536)
            if not chunk and not channel.get_transport().is_active():
                raise EOFError("the reply was cut off")
            reply += chunk
            if not chunk or reply.endswith(_ENDED) or len(reply) > REPLY_LIMIT:
                return None
        return bytes(reply)
