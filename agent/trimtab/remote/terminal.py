"""A login that lands in vtysh, or in ospfd's own vty, driven by netmiko from prompt to prompt."""

import re
import time
from collections.abc import Sequence

import paramiko
from netmiko.base_connection import BaseConnection
from netmiko.channel import SSHChannel
from netmiko.exceptions import NetmikoBaseException

from trimtab.errors import RouterError, printable
from trimtab.remote.ssh import Ssh
from trimtab.secret import Secret

_GREETING = r"(?:Password: ?|(?<![^\n])[\w.:-]+[>#] )\Z"


class _Console(BaseConnection):
    """netmiko on a channel of ours, so that there is one way to log in and one check of host keys."""

    def __init__(self, channel: paramiko.Channel, host: str) -> None:
        super().__init__(host=host, auto_connect=False)
        self.ansi_escape_codes = True
        self.remote_conn = self._session = channel
        self.channel = SSHChannel(channel, "utf-8")

    def read_channel(self) -> str:
        text: str = super().read_channel()
        if not text and (self._session.closed or self._session.eof_received) and not self._session.recv_ready():
            raise EOFError("the vty closed the connection")
        return text


class Terminal:
    def __init__(self, ssh: Ssh) -> None:
        self.ssh = ssh
        self._console: _Console | None = None
        self._prompt = ""
        self._refusal = (0.0, "")

    def show(self, command: str) -> str:
        reply = self._ask(command)
        if re.match(r"% ?(Unknown|Command incomplete|Ambiguous|\[\w+\] Unknown)", reply):
            raise RouterError(f"the vty refused '{command}': {printable(reply)}")
        return reply

    def configure(self, commands: Sequence[str]) -> None:
        for command in ("configure terminal", *commands, "end"):
            if complaint := self._ask(command).strip():
                self._hang_up()  # frees Quagga's configuration lock, if we hold it
                raise RouterError(f"the vty refused '{command}': {printable(complaint)}")

    def life(self) -> str:
        return ""

    def startup_config(self) -> str | None:
        return None

    def close(self) -> None:
        self._hang_up()
        self.ssh.close()

    def _ask(self, command: str) -> str:
        try:
            console = self._console or self._log_in()
            with self.ssh.deadline():
                text = self._type(console, command, self._prompt)
        except RouterError:
            self._hang_up()
            raise
        # A terminal and the vty behind it may each echo the command.
        lines = text.split("\n")[:-1]
        while lines and lines[0].strip() in ("", command):
            del lines[0]
        return "\n".join(lines) + "\n"

    def _type(self, console: _Console, line: str | None, until: str) -> str:
        try:
            if line is not None:
                console.write_channel(line + "\n")
            return console.read_until_pattern(until, read_timeout=self.ssh.timeout)
        except NetmikoBaseException:  # its message may quote what was typed
            raise TimeoutError("no prompt came; is ssh.lands_in right?") from None

    def _start(self, channel: paramiko.Channel) -> None:
        if command := self.ssh.login.vty_command:
            channel.set_combine_stderr(True)
            channel.exec_command(command)
        else:
            channel.get_pty("dumb", width=500, height=0)
            channel.invoke_shell()

    def _log_in(self) -> _Console:
        login = self.ssh.login
        if time.monotonic() < self._refusal[0]:
            raise RouterError(self._refusal[1])
        with self.ssh.session(self._start) as channel:
            console = self._console = _Console(channel, self.ssh.host)
            seen = self._answer(console, self._type(console, None, _GREETING), login.vty_password, "vty_password")
            if seen.endswith("> "):
                seen = self._type(console, "enable", _GREETING)
                seen = self._answer(console, seen, login.enable_password, "enable_password")
            if not seen.endswith("# "):
                raise self._refused("the vty does not allow 'enable'; give ospfd an enable password")
            name = re.escape(seen.rpartition("\n")[2][:-2])
            self._prompt = rf"(?<![^\n]){name}(?:\(config[\w-]*\))?# \Z"
            self._type(console, "terminal length 0", self._prompt)
        return console

    def _answer(self, console: _Console, seen: str, password: Secret | None, key: str) -> str:
        if password and seen.rstrip().endswith("Password:"):
            seen = self._type(console, password.value, _GREETING)
        if seen.rstrip().endswith("Password:"):
            raise self._refused(f"the vty on {self.ssh.host} wants another ssh.{key}")
        return seen

    def _refused(self, message: str) -> RouterError:
        self._refusal = (time.monotonic() + 60, message)
        return RouterError(message)

    def _hang_up(self) -> None:
        if console := self._console:
            self._console = None
            try:
                console.disconnect()
                console._session.close()
            except (OSError, EOFError, paramiko.SSHException):
                self.ssh.close()
