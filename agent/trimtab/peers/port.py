"""The UDP socket that reports and probes pass through, which several agents in one process can share."""

import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Iterator

from trimtab.errors import TrimtabError
from trimtab.peers.envelope import SIZE_LIMIT, recipient_of

Address = tuple[str, int]

PROBE_MAGIC, CALL_MAGIC = b"TP", b"TC"

_CS6 = 0xC0  # the TOS byte for DSCP CS6, network control
_IP_PKTINFO, _SO_TIMESTAMP = 8, 29  # Linux's numbers
_TIMEVAL = struct.Struct("ll")
_MOST_PER_POLL = 4096  # a flood may crowd reports out, but cannot stall the loop
_MOST_WAITING = 1024  # datagrams in each of the other queues; this bounds memory under a flood
_RECEIVE_BUFFER = 1 << 20  # bytes; the socket is read only once a poll
_ANCILLARY_SIZE = 96  # bytes; enough for a timestamp and an address
_PROBE_SIZE_LIMIT = 64  # bytes kept of a probe; a real one has 33


def control_socket(address: Address, device: str | None) -> socket.socket:
    """A non-blocking UDP socket whose packets are marked as network control. Raises OSError."""
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        port.setblocking(False)
        port.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if device:
            port.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        port.bind(address)
    except OSError:
        port.close()
        raise
    return port


class PeerPort:
    """The port, with a queue for each router that it serves, one for probes and one for calls."""

    def __init__(self, number: int, address: str = "0.0.0.0", device: str | None = None) -> None:
        self.number = number
        self._waiting: dict[str, deque[tuple[bytes, Address]]] = {}
        self._strays: deque[tuple[bytes, Address]] = deque(maxlen=_MOST_WAITING)  # for no router here
        self._calls: deque[tuple[bytes, Address, str]] = deque(maxlen=_MOST_WAITING)
        self.probes: deque[tuple[bytes, float]] = deque(maxlen=_MOST_WAITING)  # with the monotonic time of arrival
        self._reading = threading.Lock()  # so that datagrams stay in order
        try:
            self._socket = control_socket((address, number), device)
        except OSError as error:
            raise TrimtabError(f"cannot listen for peers on UDP port {number}: {error.strerror}") from None
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)

    def collect(self, me: str) -> Iterator[tuple[bytes, Address]]:
        """The datagrams for router `me`, with their sources. Those for no router here come too, to be counted."""
        mine = self._waiting.setdefault(me, deque(maxlen=_MOST_PER_POLL))
        self._read()
        with self._reading:
            waiting = [*self._strays, *mine]
            self._strays.clear()
            mine.clear()
        return iter(waiting)

    def calls(self) -> Iterator[tuple[bytes, Address, str]]:
        """Each datagram of an operator's call, with its source and the address of ours that it was sent to."""
        self._read()
        return (self._calls.popleft() for _ in range(len(self._calls)))

    def _read(self) -> None:
        with self._reading:
            for _ in range(_MOST_PER_POLL):
                try:
                    datagram, ancillary, _, source = self._socket.recvmsg(SIZE_LIMIT + 1, _ANCILLARY_SIZE)
                except OSError:
                    return
                if datagram.startswith(PROBE_MAGIC):
                    self._keep_probe(datagram, ancillary)
                elif datagram.startswith(CALL_MAGIC):
                    way = next((data for _, kind, data in ancillary if kind == _IP_PKTINFO), bytes(12))
                    self._calls.append((datagram, source, socket.inet_ntoa(way[4:8])))
                else:
                    self._waiting.get(recipient_of(datagram), self._strays).append((datagram, source))

    def send(self, datagram: bytes, address: Address, source: str | None = None) -> None:
        """`source` is one of this host's addresses; by default the kernel chooses."""
        way = [(socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("4x4s4x", socket.inet_aton(source)))] if source else []
        self._socket.sendmsg([datagram], way, 0, address)

    def send_over(self, interface: str, datagram: bytes, address: str) -> None:
        """Out of that interface whatever the routes say, and as ordinary traffic. Needs no privilege."""
        way = (socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("i8x", socket.if_nametoindex(interface)))
        ordinary = (socket.IPPROTO_IP, socket.IP_TOS, struct.pack("i", 0))
        self._socket.sendmsg([datagram], [way, ordinary], 0, (address, self.number))

    def _keep_probe(self, datagram: bytes, ancillary: list[tuple[int, int, bytes]]) -> None:
        """Queue a probe with its time of arrival, moved from the kernel's wall clock to the monotonic one."""
        for level, kind, stamp in ancillary:
            if (level, kind, len(stamp)) == (socket.SOL_SOCKET, _SO_TIMESTAMP, _TIMEVAL.size):
                seconds, microseconds = _TIMEVAL.unpack(stamp)
                waited = time.time() - seconds - microseconds / 1e6
                self.probes.append((datagram[:_PROBE_SIZE_LIMIT], time.monotonic() - waited))

    def close(self) -> None:
        self._socket.close()
