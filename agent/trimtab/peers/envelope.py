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
from trimtab.textfile import MIB, read_text

VERSION = 1
SIZE_LIMIT = 16384
SHORTEST_KEY = 16
DROP_REASONS = ("oversized", "truncated", "version", "forged", "stranger", "replayed", "stale", "malformed")

_MAGIC = b"TT"
# Magic, version, payload length, sender, recipient, then session and stamp: the sender's and two echoes.
_HEADER = struct.Struct("!2sBHII8sQ8sQ8sQ")
_TAG_SIZE = hashlib.sha256().digest_size
_NO_ECHO = (bytes(8), 0)
_SESSIONS_KEPT = 8
PAYLOAD_LIMIT = SIZE_LIMIT - _HEADER.size - _TAG_SIZE


class Dropped(Exception):
    """Its argument is one of DROP_REASONS."""


def read_keys(path: Path) -> tuple[bytes, ...]:
    """One key a line. The first signs and all verify, so a key can be changed with no outage."""
    lines = [line.strip() for line in read_text(path, MIB).split("\n")]
    keys = tuple(line.encode() for line in lines if line and not line.startswith("#"))
    if not 1 <= len(keys) <= 4 or min(map(len, keys)) < SHORTEST_KEY:
        raise InputError(
            f"{path}: must hold one to four keys, one a line, each of at least {SHORTEST_KEY} characters; "
            "'openssl rand -hex 32' makes one"
        )
    return keys


def recipient_of(datagram: bytes) -> str:
    """As it claims; good only for sorting the post."""
    return to_dotted(_HEADER.unpack_from(datagram)[4]) if len(datagram) >= _HEADER.size else ""


@dataclass
class _Peer:
    proven: tuple[bytes, int] = _NO_ECHO
    # Kept apart, so that replaying an old session cannot displace the live one.
    unproven: tuple[bytes, int] = _NO_ECHO
    stamps: dict[bytes, int] = field(default_factory=dict)  # the highest accepted, by session


class Envelopes:
    def __init__(self, keys: Sequence[bytes]) -> None:
        self.keys = keys
        self._session = os.urandom(8)
        self._stamp = 0
        self._peers: dict[str, _Peer] = {}

    def seal(self, sender: str, recipient: str, payload: bytes, now: float) -> bytes:
        peer = self._peers.get(recipient) or _Peer()
        self._stamp = max(self._stamp + 1, int(now * 1e6))
        ends = to_int(sender), to_int(recipient)
        echoes = *peer.proven, *peer.unproven
        body = _HEADER.pack(_MAGIC, VERSION, len(payload), *ends, self._session, self._stamp, *echoes) + payload
        return body + hmac.digest(self.keys[0], body, "sha256")

    def open(
        self, datagram: bytes, recipient: str, senders: Container[str], now: float
    ) -> tuple[str, bytes, float | None]:
        """Sender, payload, and the most seconds that it can have been under way.

        That is None for a first greeting, and endless for what was made for a process before this one.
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
        if to_dotted(target) != recipient or sender == recipient or sender not in senders:
            raise Dropped("stranger")
        peer = self._peers.setdefault(sender, _Peer())
        if stamp <= peer.stamps.get(session, 0) or (session == peer.unproven[0] and stamp <= peer.unproven[1]):
            raise Dropped("replayed")
        ours = [echoed for who, echoed in zip(echoes[::2], echoes[1::2], strict=True) if who == self._session]
        if not ours:
            peer.unproven = (session, stamp)
            return sender, body[_HEADER.size :], None if all(who == _NO_ECHO[0] for who in echoes[::2]) else math.inf
        peer.proven, peer.unproven = (session, stamp), _NO_ECHO
        peer.stamps.pop(session, None)
        peer.stamps[session] = stamp
        if len(peer.stamps) > _SESSIONS_KEPT:
            del peer.stamps[next(iter(peer.stamps))]
        return sender, body[_HEADER.size :], now - max(ours) / 1e6

    def keep_only(self, routers: Container[str]) -> None:
        self._peers = {router: peer for router, peer in self._peers.items() if router in routers}
