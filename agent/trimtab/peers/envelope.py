"""Authenticates datagrams, and proves them fresh without any wall clock.

Each process draws a random session and stamps its datagrams from its own monotonic clock. Each datagram
echoes the last session and stamp heard from its recipient, which takes it only if that echo is its own and
recent, and the sender's stamp has risen. So a recording is useless later, elsewhere, and after any restart.
"""

import hashlib
import hmac
import math
import os
import struct
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trimtab.errors import InputError
from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.textfile import MIB, read_exact

VERSION = 1
SIZE_LIMIT = 16384  # bytes in a datagram
SHORTEST_KEY = 16  # characters
DROP_REASONS = ("oversized", "truncated", "version", "forged", "stranger", "replayed", "stale", "malformed")

_MAGIC = b"TT"
# Magic, version, payload length, sender, recipient, then session and stamp: the sender's and two echoes.
_HEADER = struct.Struct("!2sBHII8sQ8sQ8sQ")
_TAG_SIZE = hashlib.sha256().digest_size
# A key of SHORTEST_KEY characters has 14 stretches of three. So many must be neither repeats nor parts of a run. That
# refuses a word typed twice, and passes all but about one in 10,000 random keys even of 16 hexadecimal digits.
_FEWEST_STRETCHES = 10
_RUNS = "01234567890 abcdefghijklmnopqrstuvwxyz qwertyuiop asdfghjkl zxcvbnm"
_NO_ECHO = (bytes(8), 0)
_SESSIONS_KEPT = 8  # for each peer, whose highest stamps are remembered against replays; this bounds memory
PAYLOAD_LIMIT = SIZE_LIMIT - _HEADER.size - _TAG_SIZE


class Dropped(Exception):
    """A datagram was refused. The argument is one of DROP_REASONS."""


def read_keys(path: Path) -> tuple[bytes, ...]:
    """One key a line. The first signs and all verify, so a key can be changed with no outage."""
    lines = [line.strip() for line in read_exact(path, MIB).splitlines()]
    keys = tuple(line.encode() for line in lines if line and not line.startswith("#"))
    if not 1 <= len(keys) <= 4 or min(map(len, keys)) < SHORTEST_KEY:
        raise InputError(
            f"{path}: must hold one to four keys, one a line, each of at least {SHORTEST_KEY} characters; "
            "'openssl rand -hex 32' makes one"
        )
    for number, key in enumerate(keys, 1):
        if _is_guessable(key.decode().lower()):
            raise InputError(
                f"{path}: key {number} is easy to guess, since it is mostly repeats or runs such as 'abc' and '123'; "
                "'openssl rand -hex 32' makes a good one"
            )
    return keys


def _is_guessable(key: str) -> bool:
    stretches = {key[start : start + 3] for start in range(len(key) - 2)}
    return sum(part not in _RUNS and part[::-1] not in _RUNS for part in stretches) < _FEWEST_STRETCHES


def recipient_of(datagram: bytes) -> str:
    """The router id that the datagram claims to be for. It is not authenticated, so use it only to pick a queue."""
    return to_dotted(_HEADER.unpack_from(datagram)[4]) if len(datagram) >= _HEADER.size else ""


@dataclass
class _Peer:
    """The last session and stamp heard from one peer, with and without an echo of our own session."""

    proven: tuple[bytes, int] = _NO_ECHO
    # Kept apart, so that replaying an old session cannot displace the live one.
    unproven: tuple[bytes, int] = _NO_ECHO
    stamps: dict[bytes, int] = field(default_factory=dict)  # the highest accepted, by session

    def prove(self, session: bytes, stamp: int) -> None:
        """Record a datagram that echoed our own session."""
        self.proven = (session, stamp)
        self.unproven = _NO_ECHO
        self.stamps.pop(session, None)  # so that the least recently used session comes first
        self.stamps[session] = stamp
        if len(self.stamps) > _SESSIONS_KEPT:
            del self.stamps[next(iter(self.stamps))]


class Envelopes:
    """Signs and checks one router's datagrams. The first key signs, and all verify. Times are monotonic seconds."""

    def __init__(self, keys: Sequence[bytes]) -> None:
        self.keys = keys
        self._session = os.urandom(8)
        self._stamp = 0
        self._peers: dict[str, _Peer] = {}

    def seal(self, sender: str, recipient: str, payload: bytes, now: float) -> bytes:
        """The datagram that carries this payload between these router ids."""
        peer = self._peers.get(recipient) or _Peer()
        self._stamp = max(self._stamp + 1, int(now * 1e6))
        ends = to_int(sender), to_int(recipient)
        echoes = *peer.proven, *peer.unproven
        body = _HEADER.pack(_MAGIC, VERSION, len(payload), *ends, self._session, self._stamp, *echoes) + payload
        return body + hmac.digest(self.keys[0], body, "sha256")

    def open(
        self, datagram: bytes, recipient: str, senders: Container[str] | None, now: float
    ) -> tuple[str, bytes, float | None]:
        """The sender, the payload, and the most seconds that it can have been under way. Raises Dropped.

        The seconds are None for a first greeting, and infinite for a datagram made for an earlier process of ours.
        Without `senders`, any that holds the key may send.
        """
        if len(datagram) > SIZE_LIMIT:
            raise Dropped("oversized")
        if len(datagram) < _HEADER.size + _TAG_SIZE:
            raise Dropped("truncated")
        magic, version, length, source, target, session, stamp, *echoes = _HEADER.unpack_from(datagram)
        if magic != _MAGIC:
            raise Dropped("malformed")
        if version != VERSION:
            raise Dropped("version")
        body, tag = datagram[:-_TAG_SIZE], datagram[-_TAG_SIZE:]
        if len(body) < _HEADER.size + length:
            raise Dropped("truncated")
        if not any(hmac.compare_digest(tag, hmac.digest(key, body, "sha256")) for key in self.keys):
            raise Dropped("forged")
        sender = to_dotted(source)
        if to_dotted(target) != recipient or sender == recipient or (senders is not None and sender not in senders):
            raise Dropped("stranger")
        peer = self._peers.setdefault(sender, _Peer())
        if stamp <= peer.stamps.get(session, 0) or (session == peer.unproven[0] and stamp <= peer.unproven[1]):
            raise Dropped("replayed")
        payload = body[_HEADER.size :]
        echoed_sessions, echoed_stamps = echoes[::2], echoes[1::2]
        ours = [echoed for who, echoed in zip(echoed_sessions, echoed_stamps, strict=True) if who == self._session]
        if ours:
            peer.prove(session, stamp)
            return sender, payload, now - max(ours) / 1e6
        peer.unproven = (session, stamp)
        is_greeting = all(who == _NO_ECHO[0] for who in echoed_sessions)
        return sender, payload, None if is_greeting else math.inf

    def keep_only(self, routers: Container[str]) -> None:
        """Forget every peer but these."""
        self._peers = {router: peer for router, peer in self._peers.items() if router in routers}
