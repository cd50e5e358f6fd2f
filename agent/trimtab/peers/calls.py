"""An operator's request to one agent, and its answer, over the peers' port. It has no socket and no clock.

The caller first gets a ticket, which is good for a short time, for one call from one address. The agent carries a call
out once, and keeps the answer for longer than the ticket lasts. So a recorded datagram can do nothing, then or later.
"""

import hmac
import json
import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.peers.parts import PART_LIMIT
from trimtab.peers.port import CALL_MAGIC, Address

VERSION = 1
Json = dict[str, Any]

_ASK, _TICKET, _WORKING, _PIECE = range(4)
# Magic, version, kind, the agent's router id, the call's id, the ticket, and a piece's number and count.
_HEADER = struct.Struct("!2sBBI8s16sHH")
_TAG_SIZE = 16
_NO_TICKET = bytes(16)
_FRAME = 42  # bytes of Ethernet, IP and UDP
_TICKET_SECONDS = 60.0
_KEPT_SECONDS = 2 * _TICKET_SECONDS  # after a call was last asked about
_MOST_CALLS = 1024  # that one process keeps; a controller gets one for each of its routers
_MOST_UNPACKED = 1 << 23  # bytes
_PIECES_AT_ONCE = 4
_RETRY_SECONDS = 0.4
_LONGEST_WORK = 120.0  # seconds for which an agent may say that it is working
_BURST = 64_000  # bytes that a caller may use at once; enough to stop a hundred routers
_SHARE = 0.005  # of a link; the reports need the rest of the 1 % that the agents allow themselves
_SLOW_LINK, _FAST_LINK = 10e6, 100e6  # bit/s; far links may be much slower than the caller's own


def pace_for(slowest_link: float) -> float:
    """The bytes a second that calls may take, from a router whose slowest link has so many bit/s."""
    return _SHARE * min(_FAST_LINK, max(_SLOW_LINK, slowest_link)) / 8


def _seal(key: bytes, *fields: object, body: bytes = b"") -> bytes:
    data = _HEADER.pack(CALL_MAGIC, VERSION, *fields) + body
    return data + hmac.digest(key, data, "sha256")[:_TAG_SIZE]


def _open(keys: Sequence[bytes], datagram: bytes) -> tuple[int, str, bytes, bytes, int, int, bytes] | None:
    data, tag = datagram[:-_TAG_SIZE], datagram[-_TAG_SIZE:]
    if len(data) < _HEADER.size or not any(
        hmac.compare_digest(tag, hmac.digest(k, data, "sha256")[:_TAG_SIZE]) for k in keys
    ):
        return None
    _, version, kind, router, call, ticket, number, count = _HEADER.unpack_from(data)
    return (kind, to_dotted(router), call, ticket, number, count, data[_HEADER.size :]) if version == VERSION else None


def _pack(document: Json) -> bytes:
    return zlib.compress(json.dumps(document, separators=(",", ":")).encode())


def _unpack(data: bytes) -> Json:
    try:
        return dict(json.loads(zlib.decompressobj().decompress(data, _MOST_UNPACKED)))
    except (zlib.error, ValueError, TypeError, RecursionError):
        return {"error": "its message is too large, or cannot be read"}


@dataclass
class _Answer:
    asked_at: float
    packed: bytes | None = None


class Answerer:
    """The agents' end. `begin` gets a router, a request, and the function that any thread may give the answer to."""

    def __init__(
        self, has_router: Callable[[str], bool], begin: Callable[[str, Json, Callable[[Json], None]], None]
    ) -> None:
        self._has_router, self._begin = has_router, begin
        self._secret = os.urandom(16)
        self._answers: dict[bytes, _Answer] = {}

    def expire(self, now: float) -> None:
        if self._answers:
            self._answers = {call: one for call, one in self._answers.items() if now - one.asked_at < _KEPT_SECONDS}

    def take(self, keys: Sequence[bytes], datagram: bytes, source: str, now: float) -> Iterator[bytes]:
        """The datagrams to send back."""
        opened = _open(keys, datagram)
        if not opened or opened[0] != _ASK or not self._has_router(opened[1]):
            return
        _, router, call, ticket, first, _, body = opened
        about = to_int(router), call
        stamp = int.from_bytes(ticket[:8])
        if not hmac.compare_digest(ticket, self._ticket(call, source, stamp)) or now - stamp / 1e3 > _TICKET_SECONDS:
            yield _seal(keys[0], _TICKET, *about, self._ticket(call, source, int(now * 1e3)), 0, 0)
            return
        if call not in self._answers:
            if len(self._answers) >= _MOST_CALLS:
                return
            new = self._answers[call] = _Answer(now)
            self._begin(router, _unpack(body), lambda reply: setattr(new, "packed", _pack(reply)))
        answer = self._answers[call]
        answer.asked_at = now
        if answer.packed is None:
            yield _seal(keys[0], _WORKING, *about, ticket, 0, 0)
            return
        starts = range(0, len(answer.packed), PART_LIMIT)
        for number, start in list(enumerate(starts))[first : first + _PIECES_AT_ONCE]:
            yield _seal(
                keys[0], _PIECE, *about, ticket, number, len(starts), body=answer.packed[start : start + PART_LIMIT]
            )

    def _ticket(self, call: bytes, source: str, milliseconds: int) -> bytes:
        stamp = milliseconds.to_bytes(8)
        return stamp + hmac.digest(self._secret, stamp + call + source.encode(), "sha256")[:8]


@dataclass
class _Call:
    router: str
    address: Address
    request: bytes
    ticket: bytes = _NO_TICKET
    due: float = 0.0
    silences: int = 0  # asks in a row that had no answer
    began_at: float | None = None  # when the agent first said that it had the request
    pieces: dict[int, bytes] = field(default_factory=dict)
    first: int = 0  # the piece that was last asked for


class Caller:
    """Makes many calls at once, within `rate` bytes a second both ways. `tries` gives how often to ask a router."""

    def __init__(self, keys: Sequence[bytes], rate: float, tries: Callable[[str], int]) -> None:
        self._keys, self._rate, self._tries = keys, rate, tries
        self._calls: dict[bytes, _Call] = {}
        self._allowance, self._counted_at = float(_BURST), 0.0

    def call(self, router: str, address: Address, request: Json) -> None:
        self._calls[os.urandom(8)] = _Call(router, address, _pack(request))

    def is_waiting(self, now: float) -> bool:
        return any(now < one.due or self._may_ask(one, now) for one in self._calls.values())

    def _may_ask(self, one: _Call, now: float) -> bool:
        is_stuck = one.began_at is not None and not one.pieces and now - one.began_at > _LONGEST_WORK
        return not is_stuck and one.silences < self._tries(one.router)

    def outgoing(self, now: float) -> Iterator[tuple[bytes, Address]]:
        """Calls that are under way come first, so that no ticket runs out while others are fetched."""
        self._allowance = min(_BURST, self._allowance + (now - self._counted_at) * self._rate)
        self._counted_at = now
        for call, one in sorted(self._calls.items(), key=lambda item: (item[1].ticket == _NO_TICKET, item[1].silences)):
            if self._allowance > 0 and now >= one.due and self._may_ask(one, now):
                one.due, one.silences = now + _RETRY_SECONDS, one.silences + 1
                one.first = min(set(range(len(one.pieces) + 1)) - one.pieces.keys())
                body = one.request if one.ticket != _NO_TICKET and one.began_at is None else b""
                datagram = _seal(self._keys[0], _ASK, to_int(one.router), call, one.ticket, one.first, 0, body=body)
                self._allowance -= len(datagram) + _FRAME
                yield datagram, one.address

    def take(self, datagram: bytes, now: float) -> tuple[str, Json] | None:
        """A router and its answer, once that is whole."""
        opened = _open(self._keys, datagram)
        if not opened or opened[0] == _ASK or not (one := self._calls.get(opened[2])):
            return None
        kind, _, call, ticket, number, count, body = opened
        self._allowance -= len(datagram) + _FRAME
        one.silences = 0
        if kind == _TICKET:
            one.due = now if one.ticket == _NO_TICKET else one.due
            one.ticket = ticket
            return None
        one.began_at = one.began_at or now
        if kind == _PIECE:
            one.pieces[number] = body
            one.due = now if number == one.first + _PIECES_AT_ONCE - 1 else one.due
            if len(one.pieces) == count:
                del self._calls[call]
                return one.router, _unpack(b"".join(piece for _, piece in sorted(one.pieces.items())))
        return None
