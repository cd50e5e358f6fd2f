"""One kept SSH connection, with the host's key verified and a deadline on everything."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import paramiko
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from trimtab.errors import RouterError, TrimtabError, printable
from trimtab.remote.login import SshLogin
from trimtab.router.transport import REPLY_LIMIT
from trimtab.textfile import MIB, read_text

Start = Callable[[paramiko.Channel], None]

_RSA = ["rsa-sha2-512", "rsa-sha2-256", "ssh-rsa"]
_LEGACY = {
    "kex": ["diffie-hellman-group1-sha1", "diffie-hellman-group14-sha1", "diffie-hellman-group-exchange-sha1"],
    "keys": ["ssh-rsa", "ssh-dss"],
    "pubkeys": ["ssh-rsa", "ssh-dss"],
    "macs": ["hmac-sha1", "hmac-sha1-96", "hmac-md5", "hmac-md5-96"],
    "ciphers": ["3des-cbc"],
}
_AFTER_REFUSAL = 60.0  # a login that fails at every poll would get us locked out

# Their messages are ours to word, and netmiko's debug log holds what is typed.
for _library in ("paramiko", "netmiko"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


class Ssh:
    def __init__(self, host: str, login: SshLogin, timeout: float) -> None:
        self.host, self.login, self.timeout = host, login, timeout
        self._transport: paramiko.Transport | None = None
        self._failure = (0.0, "")

    def run(self, command: str) -> tuple[int, str, str]:
        """Exit status, output and errors of a shell command."""
        with self.session(lambda new: new.exec_command(command)) as channel, channel:
            channel.shutdown_write()
            output, errors = channel.makefile("rb").read(REPLY_LIMIT), channel.makefile_stderr("rb").read(MIB)
            status = channel.recv_exit_status()
            if status < 0:
                raise EOFError("the reply was cut off")
        return status, output.decode(errors="replace"), errors.decode(errors="replace")

    @contextmanager
    def session(self, start: Start = lambda _: None) -> Iterator[paramiko.Channel]:
        """A new channel, on which `start` has begun a command or a shell."""
        if not self._transport or not self._transport.is_active():
            self._connect()
        with self.deadline():
            assert self._transport
            yield _started(self._transport, start)

    @contextmanager
    def deadline(self, times: int = 1) -> Iterator[None]:
        """Some of paramiko's waits have no timeout; closing the connection ends them all."""
        seconds = times * self.timeout
        timer = threading.Timer(seconds, self.close)
        timer.daemon = True
        timer.start()
        began = time.monotonic()
        try:
            yield
        except (paramiko.SSHException, OSError, EOFError) as error:
            self.close()
            cause = f"no answer in {seconds:g} s" if time.monotonic() - began >= seconds else _cause(error)
            raise RouterError(f"SSH to {self.host}: {cause}") from None
        finally:
            timer.cancel()

    def close(self) -> None:
        if transport := self._transport:
            transport.close()

    def _connect(self) -> None:
        until, message = self._failure
        if time.monotonic() < until:
            raise RouterError(message)
        wait = 1.0  # so that one poll waits for a dead router only once
        try:
            with self.deadline(times=4):  # a small router's key exchange takes seconds
                try:
                    self._log_in()
                except TrimtabError:
                    wait = _AFTER_REFUSAL
                    raise
        except TrimtabError as error:
            self.close()
            self._failure = (time.monotonic() + wait, str(error))
            raise RouterError(str(error)) from None

    def _log_in(self) -> None:
        login, known, key = self.login, self._known_keys(), self._private_key()
        connection = socket.create_connection((self.host, login.port), self.timeout)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xC0)  # it may have to cross the very link that is full
        # An old server does not say which signatures it takes, and paramiko would try only the newest.
        disabled = {"pubkeys": _RSA[:2]} if login.legacy_sha1 else _LEGACY
        transport = self._transport = paramiko.Transport(connection, disabled_algorithms=disabled)
        options = transport.get_security_options()
        verifiable = [kind for name in known for kind in (_RSA if name == "ssh-rsa" else [name])]
        options.key_types = sorted(options.key_types, key=lambda kind: kind not in verifiable)
        try:
            transport.start_client()
        except paramiko.ssh_exception.IncompatiblePeer as error:
            hint = "" if login.legacy_sha1 else "; if it is an old router, set ssh.legacy_sha1 = true for it"
            raise RouterError(f"SSH to {self.host}: {_cause(error)}{hint}") from None
        offered = transport.get_remote_server_key()
        if offered not in known.get(offered.get_name(), []):
            raise RouterError(f"the host key of {self.host}, {offered.fingerprint}, is not that in {login.known_hosts}")
        with suppress(paramiko.AuthenticationException):
            if key:
                transport.auth_publickey(login.user, key)
        with suppress(paramiko.AuthenticationException):
            if login.password and not transport.is_authenticated():
                transport.auth_password(login.user, login.password.value)
        if not transport.is_active():
            raise EOFError
        if not transport.is_authenticated():
            raise RouterError(f"{self.host} refused the SSH login of {printable(login.user)}")

    def _known_keys(self) -> dict[str, list[paramiko.PKey]]:
        file, port = self.login.known_hosts, self.login.port
        name = self.host if port == 22 else f"[{self.host}]:{port}"
        keys: dict[str, list[paramiko.PKey]] = {}
        lines = list(map(str.split, read_text(file, 16 * MIB, lenient=True).split("\n")))
        revoked = {word for words in lines if words[:1] == ["@revoked"] for word in words[3:4]}
        for words in filter(revoked.isdisjoint, lines):
            with suppress(InvalidHostKey, paramiko.SSHException, ValueError, AssertionError):
                is_hashed = bool(words) and words[0].startswith("|1|")
                names = words[0].split(",") if words else []
                wanted = paramiko.HostKeys.hash_host(name, words[0]) if is_hashed else name
                if wanted in names and (entry := HostKeyEntry.from_line(" ".join(words))) and entry.key:
                    keys.setdefault(entry.key.get_name(), []).append(entry.key)
        if not keys:
            raise RouterError(f"{file} has no key for {name}; add the one from 'ssh-keyscan' once you have checked it")
        return keys

    def _private_key(self) -> paramiko.PKey | None:
        file, passphrase = self.login.key_file, self.login.key_passphrase
        try:
            secret: Any = passphrase.value.encode() if passphrase else None  # its type hint says str, wrongly
            return paramiko.PKey.from_path(file, secret) if file else None
        except OSError as error:
            raise RouterError(f"{file}: {error.strerror}") from None
        except Exception:  # the loaders raise many kinds
            raise RouterError(f"{file} is no private key in OpenSSH's or PEM format, or needs a passphrase") from None


def _started(transport: paramiko.Transport, start: Start) -> paramiko.Channel:
    """Whenever one channel's command ends, dropbear closes any other that has not begun its own yet."""
    for _ in range(2):
        with suppress(paramiko.SSHException):
            start(channel := transport.open_session())
            return channel
    start(channel := transport.open_session())
    return channel


def _cause(error: Exception) -> str:
    return printable(getattr(error, "strerror", None) or str(error) or "the connection was closed")
