"""A login that lands in vtysh, or in ospfd's own vty, driven by netmiko from prompt to prompt."""

import re
import time
from collections.abc import Sequence

import paramiko
from netmiko.base_connection import BaseConnection
from netmiko.channel import SSHChannel
from netmiko.exceptions import NetmikoBaseException

from trimtab.errors import RouterError, printable
from trimtab.router.ssh import Ssh
from trimtab.secret import Secret

# A request for a password, or any prompt, at the end of what has come so far.
_GREETING = r"(?:Password: ?|(?<![^\n])[\w.:-]+[>#] )\Z"
_AFTER_REFUSAL = 60  # seconds before the next login; chosen, so that a wrong password is not typed at every poll


class _Console(BaseConnection):
    """netmiko on a channel of ours, so that there is one way to log in and one check of host keys."""

    def __init__(self, channel: paramiko.Channel, host: str) -> None:
        super().__init__(host=host, auto_connect=False)
        self.ansi_escape_codes = True
        self.remote_conn = self._session = channel
        self.channel = SSHChannel(channel, "utf-8")

    def read_channel(self) -> str:
        text: str = super().read_channel()
        if text:
            return text
        has_ended = self._session.closed or self._session.eof_received
        if has_ended and not self._session.recv_ready():
            raise EOFError("the vty closed the connection")
        return text


class Terminal:
    """Types commands at a remote vtysh or vty, logging in when it must. Every failure raises RouterError."""

    def __init__(self, ssh: Ssh) -> None:
        self.ssh = ssh
        self._console: _Console | None = None
        self._prompt = ""  # a pattern for the enabled prompt, in any configuration mode
        self._refusal = (0.0, "")  # the time before which no new login is tried, and why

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
        """Empty, since a vty cannot tell one run of ospfd from the next."""
        return ""

    def startup_config(self) -> str | None:
        """None, since the router's files cannot be read from here."""
        return None

    def close(self) -> None:
        self._hang_up()
        self.ssh.close()

    def _ask(self, command: str) -> str:
        """The reply to one command, without its echo or the prompt."""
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
        """Types `line`, if there is one, and returns what comes up to the end of the pattern `until`."""
        try:
            if line is not None:
                console.write_channel(line + "\n")
            return console.read_until_pattern(until, read_timeout=self.ssh.timeout)
        except NetmikoBaseException:  # its message may quote what was typed
            raise TimeoutError("no prompt came; is ssh.lands_in right?") from None

    def _start(self, channel: paramiko.Channel) -> None:
        """Runs the configured vty command on a new channel, or else the login's own program on a terminal."""
        if command := self.ssh.login.vty_command:
            channel.set_combine_stderr(True)
            channel.exec_command(command)
        else:
            channel.get_pty("dumb", width=500, height=0)
            channel.invoke_shell()

    def _log_in(self) -> _Console:
        """Opens a console, gets to the enabled prompt, and turns the pager off."""
        login = self.ssh.login
        until, message = self._refusal
        if time.monotonic() < until:
            raise RouterError(message)
        with self.ssh.session(self._start) as channel:
            console = self._console = _Console(channel, self.ssh.host)
            seen = self._type(console, None, _GREETING)
            seen = self._give_password(console, seen, login.vty_password, "vty_password")
            if seen.endswith("> "):
                seen = self._type(console, "enable", _GREETING)
                seen = self._give_password(console, seen, login.enable_password, "enable_password")
            if not seen.endswith("# "):
                raise self._refused("the vty does not allow 'enable'; give ospfd an enable password")
            last_line = seen.rpartition("\n")[2]
            name = re.escape(last_line.removesuffix("# "))
            self._prompt = rf"(?<![^\n]){name}(?:\(config[\w-]*\))?# \Z"
            self._type(console, "terminal length 0", self._prompt)
        return console

    def _give_password(self, console: _Console, seen: str, password: Secret | None, key: str) -> str:
        """Types the password if `seen` asks for one, and returns what is then seen. `key` is its name in the config."""
        if password and seen.rstrip().endswith("Password:"):
            seen = self._type(console, password.value, _GREETING)
        if seen.rstrip().endswith("Password:"):
            raise self._refused(f"the vty on {self.ssh.host} wants another ssh.{key}")
        return seen

    def _refused(self, message: str) -> RouterError:
        """Holds off further logins for a while, and returns the error to raise."""
        self._refusal = (time.monotonic() + _AFTER_REFUSAL, message)
        return RouterError(message)

    def _hang_up(self) -> None:
        if console := self._console:
            self._console = None
            try:
                console.disconnect()
                console._session.close()
            except (OSError, EOFError, paramiko.SSHException):
                self.ssh.close()
