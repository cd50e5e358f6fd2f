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
from trimtab.login import SshLogin
from trimtab.router.daemon import REPLY_LIMIT
from trimtab.textfile import MIB, read_text

Start = Callable[[paramiko.Channel], None]  # begins a command or a shell on a new channel

_RSA_SHA2 = ["rsa-sha2-512", "rsa-sha2-256"]
_RSA = [*_RSA_SHA2, "ssh-rsa"]  # the signatures that an RSA key can make
# The weak algorithms, which are refused unless the login has `legacy_sha1`.
_LEGACY = {
    "kex": ["diffie-hellman-group1-sha1", "diffie-hellman-group14-sha1", "diffie-hellman-group-exchange-sha1"],
    "keys": ["ssh-rsa", "ssh-dss"],
    "pubkeys": ["ssh-rsa", "ssh-dss"],
    "macs": ["hmac-sha1", "hmac-sha1-96", "hmac-md5", "hmac-md5-96"],
    "ciphers": ["3des-cbc"],
}
_CS6 = 0xC0  # the TOS byte of routing protocols, since the connection may have to cross the very link that is full

# These were chosen. Longer waits spare a router that is down or refuses us, and reach one that has recovered later.
_AFTER_FAILURE = 1.0  # seconds before connecting again, so that one poll waits for a dead router only once
_AFTER_REFUSAL = 60.0  # seconds; a login that fails at every poll would get us locked out
_LOGIN_TIMEOUTS = 4  # a login may take this many timeouts, since a small router's key exchange takes seconds

_CHANNEL_TRIES = 3  # chosen; see `_started`

# We report these libraries' errors in our own words, and netmiko's debug log would hold the passwords that are typed.
for _library in ("paramiko", "netmiko"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


class Ssh:
    """The connection to one router, which is made when it is needed. `timeout` is in seconds.

    Every failure raises RouterError.
    """

    def __init__(self, host: str, login: SshLogin, timeout: float) -> None:
        self.host = host
        self.login = login
        self.timeout = timeout
        self._transport: paramiko.Transport | None = None
        self._failure = (0.0, "")  # the time before which no new connection is tried, and why

    def run(self, command: str, given: bytes = b"") -> tuple[int, str, str]:
        """Exit status, output and errors of a shell command, which reads what is `given`."""
        with self.session(lambda new: new.exec_command(command)) as channel, channel:
            channel.sendall(given)
            channel.shutdown_write()
            output = channel.makefile("rb").read(REPLY_LIMIT)
            errors = channel.makefile_stderr("rb").read(MIB)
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
        """Gives the block so many `times` the timeout, and turns its failures into RouterError.

        It closes the connection when the time is up, since some of paramiko's waits have no timeout.
        """
        seconds = times * self.timeout
        timer = threading.Timer(seconds, self.close)
        timer.daemon = True
        timer.start()
        began = time.monotonic()
        try:
            yield
        except (paramiko.SSHException, OSError, EOFError) as error:
            self.close()
            has_timed_out = time.monotonic() - began >= seconds
            cause = f"no answer in {seconds:g} s" if has_timed_out else _cause(error)
            raise RouterError(f"SSH to {self.host}: {cause}") from None
        finally:
            timer.cancel()

    def close(self) -> None:
        if transport := self._transport:
            transport.close()

    def _connect(self) -> None:
        """Logs in, unless a login has failed lately, in which case it raises that failure again."""
        until, message = self._failure
        if time.monotonic() < until:
            raise RouterError(message)
        wait = _AFTER_FAILURE
        try:
            with self.deadline(times=_LOGIN_TIMEOUTS):
                try:
                    self._log_in()
                except TrimtabError:  # a refusal; the network's errors become RouterError only outside the block
                    wait = _AFTER_REFUSAL
                    raise
        except TrimtabError as error:
            self.close()
            self._failure = (time.monotonic() + wait, str(error))
            raise RouterError(str(error)) from None

    def _log_in(self) -> None:
        known = self._known_keys()
        key = self._private_key()
        transport = self._open_transport()
        self._verify_host(transport, known)
        self._authenticate(transport, key)

    def _open_transport(self) -> paramiko.Transport:
        connection = socket.create_connection((self.host, self.login.port), self.timeout)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
        # An old server does not say which signatures it takes, and paramiko would try only the newest.
        disabled = {"pubkeys": _RSA_SHA2} if self.login.legacy_sha1 else _LEGACY
        transport = paramiko.Transport(connection, disabled_algorithms=disabled)
        self._transport = transport  # before the key exchange, so that the deadline can close it
        return transport

    def _verify_host(self, transport: paramiko.Transport, known: dict[str, list[paramiko.PKey]]) -> None:
        """Exchanges keys, and raises RouterError unless the host's is among the `known` ones."""
        login = self.login
        # A host may have several keys, so ask first for the types that we can verify.
        verifiable = set(known)
        if "ssh-rsa" in known:
            verifiable.update(_RSA)
        options = transport.get_security_options()
        options.key_types = sorted(options.key_types, key=lambda kind: kind not in verifiable)
        try:
            transport.start_client()
        except paramiko.ssh_exception.IncompatiblePeer as error:
            hint = "" if login.legacy_sha1 else "; if it is an old router, set ssh.legacy_sha1 = true for it"
            raise RouterError(f"SSH to {self.host}: {_cause(error)}{hint}") from None
        offered = transport.get_remote_server_key()
        if offered not in known.get(offered.get_name(), []):
            raise RouterError(f"the host key of {self.host}, {offered.fingerprint}, is not that in {login.known_hosts}")

    def _authenticate(self, transport: paramiko.Transport, key: paramiko.PKey | None) -> None:
        """Tries the key, and then the password."""
        login = self.login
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
        """This host's keys in the known_hosts file that are not revoked, by type. Raises RouterError if it has none."""
        file = self.login.known_hosts
        port = self.login.port
        name = self.host if port == 22 else f"[{self.host}]:{port}"
        lines = [line.split() for line in read_text(file, 16 * MIB).split("\n")]
        # Such a line has the marker, the hosts, the key's type and the key.
        revoked = {words[3] for words in lines if len(words) > 3 and words[0] == "@revoked"}
        keys: dict[str, list[paramiko.PKey]] = {}
        for words in lines:
            if not words or not revoked.isdisjoint(words):
                continue
            with suppress(InvalidHostKey, paramiko.SSHException, ValueError, AssertionError):  # an unreadable line
                if key := _key_for(name, words):
                    keys.setdefault(key.get_name(), []).append(key)
        if not keys:
            raise RouterError(f"{file} has no key for {name}; add the one from 'ssh-keyscan' once you have checked it")
        return keys

    def _private_key(self) -> paramiko.PKey | None:
        file = self.login.key_file
        passphrase = self.login.key_passphrase
        try:
            secret: Any = passphrase.value.encode() if passphrase else None  # its type hint says str, wrongly
            return paramiko.PKey.from_path(file, secret) if file else None
        except OSError as error:
            raise RouterError(f"{file}: {error.strerror}") from None
        except Exception:  # the loaders raise many kinds
            raise RouterError(f"{file} is no private key in OpenSSH's or PEM format, or needs a passphrase") from None


def _key_for(name: str, words: list[str]) -> paramiko.PKey | None:
    """The key on one line of known_hosts, if that line is for the host `name`, in the clear or hashed."""
    hosts = words[0]
    if hosts.startswith("|1|"):
        name = paramiko.HostKeys.hash_host(name, hosts)
    if name not in hosts.split(","):
        return None
    entry = HostKeyEntry.from_line(" ".join(words))
    return entry.key if entry else None


def _started(transport: paramiko.Transport, start: Start) -> paramiko.Channel:
    """A new channel on which `start` has run.

    It may take several tries: whenever one channel's command ends, dropbear closes any other that has not begun its
    own yet.
    """
    for _ in range(_CHANNEL_TRIES - 1):
        with suppress(paramiko.SSHException):
            channel = transport.open_session()
            start(channel)
            return channel
    channel = transport.open_session()
    start(channel)
    return channel


def _cause(error: Exception) -> str:
    return printable(getattr(error, "strerror", None) or str(error) or "the connection was closed")
