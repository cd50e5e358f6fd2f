"""The users' end of the lab's TCP traffic. It runs on a lab host, ends by itself, and prints one JSON row a line.

Rows are ["second", bytes received] and ["download", start, seconds taken or null if abandoned, size, bytes received].
Times are seconds since `began`, on the monotonic clock that all namespaces share.
"""

import json
import math
import resource
import selectors
import socket
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.lab.tcp_server import RECEIPT, REQUEST, ZEROS, family_of, set_pace
from trimtab.scenarios import web

_ENDLESS = 2**62  # the bytes that a long flow asks for
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # SO_LINGER, on with no time, so that the sender stops at once
_LONGEST_WAIT = 0.05  # seconds; a second's row or an abandonment may be this late, and a shorter wait costs CPU


class Order(NamedTuple):
    """What one client is to do: web traffic at `rate` bit/s or, if that is 0, so many long flows."""

    server: str
    port: int
    address: str  # our own
    began: float  # when to start, on the monotonic clock
    seconds: int  # for which new downloads start
    rate: float
    flows: int
    seed: str
    uploads_with: str = ""  # a congestion control, if we are the sender


@dataclass
class _Download:
    """One open connection, which may also be an upload or a long flow. Times are seconds, and sizes bytes."""

    start: float
    size: int
    received: int = 0
    last_byte_at: float = 0.0
    unsent: int | None = None  # of an upload; None until the request has been sent


class _Client:
    """Runs all of one order's connections in a single thread."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._is_greedy = not order.rate
        self._selector = selectors.DefaultSelector()
        self._open: dict[socket.socket, _Download] = {}
        self._buffer = bytearray(1 << 20)
        self._received = 0  # bytes in the present second

    def run(self, arrivals: Iterator[tuple[float, int]], seconds: int) -> None:
        """Start downloads for so many seconds, then wait for the last ones to finish or be abandoned."""
        start, size = next(arrivals)
        seconds_printed = 0
        while seconds_printed < seconds or (self._open and not self._is_greedy):
            now = self._now()
            while start <= now and start < seconds:
                self._connect(_Download(start, size, last_byte_at=now))
                start, size = next(arrivals, (math.inf, 0))
            if seconds_printed < seconds and now >= seconds_printed + 1:
                _print("second", self._received)
                seconds_printed += 1
                self._received = 0
            self._give_up(now)
            wait = _LONGEST_WAIT
            if start < seconds:
                wait = min(start - now, _LONGEST_WAIT)
            for key, events in self._selector.select(wait):
                assert isinstance(key.fileobj, socket.socket)
                self._advance(key.fileobj, events)

    def _now(self) -> float:
        return time.monotonic() - self._order.began

    def _connect(self, download: _Download) -> None:
        order = self._order
        connection = socket.socket(family_of(order.server))
        connection.setblocking(False)
        connection.bind((order.address, 0))
        if order.uploads_with:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, order.uploads_with.encode())
        connection.connect_ex((order.server, order.port))
        self._open[connection] = download
        self._selector.register(connection, selectors.EVENT_WRITE)

    def _send(self, connection: socket.socket, download: _Download) -> None:
        """Sends the request, or more of an upload."""
        pace = 0 if self._is_greedy else int(web.PACED_RATE / 8)
        if download.unsent is None and self._order.uploads_with:
            set_pace(connection, pace)
            connection.send(REQUEST.pack(-download.size, 0))
            download.unsent = download.size
        elif download.unsent is None:
            connection.send(REQUEST.pack(download.size, pace))
        else:
            download.unsent -= connection.send(ZEROS[: download.unsent])
        events = selectors.EVENT_READ
        if download.unsent:
            events |= selectors.EVENT_WRITE
        self._selector.modify(connection, events)

    def _receive(self, connection: socket.socket) -> int:
        """The bytes that have arrived, here or at the server; 0 if the connection has ended."""
        if not self._order.uploads_with:
            return connection.recv_into(self._buffer, 0, socket.MSG_TRUNC)
        return sum(count for (count,) in RECEIPT.iter_unpack(connection.recv(1024 * RECEIPT.size)))

    def _advance(self, connection: socket.socket, events: int) -> None:
        """Serves a connection that is ready, and closes it if it is complete or broken."""
        download = self._open[connection]
        try:
            if not events & selectors.EVENT_READ:
                self._send(connection, download)
                return
            count = self._receive(connection)
        except BlockingIOError:
            return
        except (OSError, struct.error):
            count = 0
        self._received += count
        download.received += count
        if count:
            download.last_byte_at = self._now()
        if download.received == download.size:
            self._close(connection, self._now() - download.start)
        elif not count and self._is_greedy:
            self._selector.unregister(connection)  # `_give_up` will open it again
        elif not count:
            self._close(connection, None)

    def _give_up(self, now: float) -> None:
        """Abandons each download that has outlasted the user's patience, and reopens long flows stalled for as long."""
        for connection, download in list(self._open.items()):
            since = download.last_byte_at if self._is_greedy else download.start
            if now - since > web.PATIENCE:
                self._close(connection, None)
                if self._is_greedy:
                    self._connect(_Download(now, _ENDLESS, last_byte_at=now))

    def _close(self, connection: socket.socket, took: float | None) -> None:
        """`took` is the download's seconds, or None if it was abandoned."""
        download = self._open.pop(connection)
        if connection in self._selector.get_map():
            self._selector.unregister(connection)
        if took is None:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        connection.close()
        if not self._is_greedy:
            rounded = None if took is None else round(took, 3)
            _print("download", round(download.start, 3), rounded, download.size, download.received)


def _print(*row: object) -> None:
    print(json.dumps(row), flush=True)


def _arrivals(order: Order) -> Iterator[tuple[float, int]]:
    """Each connection's start in seconds and its size in bytes. Long flows all start at once."""
    if order.rate:
        return web.arrivals(order.rate, order.seed)
    return iter([(0.0, _ENDLESS)] * order.flows)


def main(order: Order) -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    _Client(order).run(_arrivals(order), order.seconds)


if __name__ == "__main__":
    main(Order(*json.loads(sys.argv[1])))
