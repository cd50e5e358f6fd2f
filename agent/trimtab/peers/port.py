"""The UDP socket that reports pass through, which several agents in one process can share."""

import socket
from collections import deque
from collections.abc import Iterator

from trimtab.errors import TrimtabError
from trimtab.peers.envelope import SIZE_LIMIT, recipient_of

Address = tuple[str, int]

_CS6 = 0xC0
_MOST_PER_POLL = 4096  # a flood may crowd reports out, but cannot stall the loop
_MOST_WAITING = 1024


class PeerPort:
    def __init__(self, number: int, address: str = "0.0.0.0", device: str | None = None) -> None:
        self.number = number
        self._waiting: dict[str, deque[tuple[bytes, Address]]] = {}
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
            if device:
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
            self._socket.bind((address, number))
        except OSError as error:
            self._socket.close()
            raise TrimtabError(f"cannot listen for peers on UDP port {number}: {error.strerror}") from None

    def collect(self, me: str) -> Iterator[tuple[bytes, Address]]:
        """What has come for `me`, and what is for nobody here, so that it is counted."""
        mine = self._waiting.setdefault(me, deque(maxlen=_MOST_WAITING))
        while mine:
            yield mine.popleft()
        for _ in range(_MOST_PER_POLL):
            try:
                datagram, source = self._socket.recvfrom(SIZE_LIMIT + 1)
            except OSError:
                return
            if (queue := self._waiting.get(recipient_of(datagram), mine)) is mine:
                yield datagram, source
            else:
                queue.append((datagram, source))

    def send(self, datagram: bytes, address: Address) -> None:
        self._socket.sendto(datagram, address)

    def close(self) -> None:
        self._socket.close()
