"""A vtysh that stays running on an exec channel, for show commands.

Starting vtysh costs a router about fifty times as much as answering the one command of a poll.
"""

import re
import time
from contextlib import suppress

import paramiko

from trimtab.router.daemon import REPLY_LIMIT
from trimtab.router.ssh import Ssh

_ENDED = b"\nvtysh-ended\n"
# The loop ends vtysh once we have been silent for two minutes, since a router may never learn that the connection is
# gone. dash has no `read -t`, so there the loop has no time limit.
_SCRIPT = """wait='-t 120'; echo | read $wait line 2>/dev/null || wait=
while read $wait -r line; do echo "$line"; done | {{ COLUMNS=500 TERM=dumb {} 2>&1; echo; echo vtysh-ended; }}"""
_PROMPT = re.compile(rb"\n[^\s#>]+[#>] \Z")
# FRR's vtysh warns, and connects again by itself, when ospfd has restarted. Quagga's just prints nothing.
_TROUBLE = re.compile(r"\A\s*\Z|^(%|Warning:|\w+ is not running)", re.MULTILINE)
_MOST_COMMANDS = 2000  # then it is restarted, since readline keeps them all; chosen, to trade memory against starts
# Seconds between starts of a vtysh that never answers. The pause doubles, so that such a router is rarely burdened.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 3600.0
_PROMPT_SEARCH = 256  # bytes at the end of a reply; longer than any prompt, and saves searching a long reply again


class KeptVtysh:
    """One long-running vtysh on a remote router. `command` is the shell command that starts it."""

    def __init__(self, ssh: Ssh, command: str) -> None:
        self._ssh = ssh
        self._script = _SCRIPT.format(command)
        self._channel: paramiko.Channel | None = None
        self._prompt = _PROMPT
        self._commands = 0  # sent to the present vtysh
        self._pause = _SHORTEST_PAUSE
        self._start_after = 0.0

    def show(self, command: str) -> str | None:
        """The answer, or None unless it is plainly good.

        After None, the caller must run the command in a new vtysh, which gives an exit status.
        """
        if self._channel and (self._channel.closed or self._commands >= _MOST_COMMANDS):
            self.close()
        answer = self._ask(command)
        if answer is None or _TROUBLE.search(answer):
            self.close()
            return None
        self._pause = _SHORTEST_PAUSE
        self._start_after = 0.0
        return answer

    def start(self) -> None:
        """Starts vtysh, unless it is running or was tried lately.

        Call it only just after ospfd has answered, since nothing ends a kept vtysh that waits for a stuck ospfd.
        """
        if self._channel or time.monotonic() < self._start_after:
            return
        with self._ssh.session(lambda new: new.exec_command(self._script)) as channel:
            # A good answer resets the pause. None ever comes from a vtysh that prints no prompt, or that is behind a
            # wrapper which passes no input on.
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._start_after = time.monotonic() + self._pause
            self._channel = channel
            self._prompt = _PROMPT
            self._commands = 0
            greeting = self._read(channel)
        if greeting is None:
            self.close()
            return
        last_line = greeting[greeting.rindex(b"\n") :]
        self._prompt = re.compile(re.escape(last_line) + rb"\Z")
        self._ask("terminal length 0")  # or each answer starts a pager

    def close(self) -> None:
        channel = self._channel
        self._channel = None
        if channel:
            with suppress(OSError, EOFError, paramiko.SSHException):
                channel.close()

    def _ask(self, command: str) -> str | None:
        """The reply, without the command's echo or the prompt; None if vtysh is not running."""
        channel = self._channel
        if not channel:
            return None
        self._commands += 1
        with self._ssh.deadline():
            channel.sendall(command.encode() + b"\n")
            reply = self._read(channel)
        if reply is None:
            self.close()
            return None
        before_prompt = reply[1 : reply.rindex(b"\n") + 1]
        return before_prompt.decode(errors="replace").removeprefix(command + "\n")

    def _read(self, channel: paramiko.Channel) -> bytes | None:
        """A newline, and then all that comes up to the prompt's end. None if vtysh ends first, or says too much."""
        reply = bytearray(b"\n")
        while not self._prompt.search(reply[-_PROMPT_SEARCH:]):
            chunk = channel.recv(65536)
            if not chunk and not channel.get_transport().is_active():
                raise EOFError("the reply was cut off")
            reply += chunk
            if not chunk or reply.endswith(_ENDED) or len(reply) > REPLY_LIMIT:
                return None
        return bytes(reply)
