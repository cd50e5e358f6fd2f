"""The little of rtnetlink that we need. pyroute2 would not fit the agent's memory budget."""

import os
import socket
import struct
from collections.abc import Iterator

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_DUMP_REQUEST, _ACKNOWLEDGED_REQUEST = 0x301, 0x5
_ERROR, _DONE = 2, 3


class Netlink:
    def __init__(self, protocol: int = socket.NETLINK_ROUTE) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        self._socket.settimeout(2)
        self._sequence = 0

    def dump(self, kind: int, request: bytes) -> Iterator[bytes]:
        """The body of each message in the kernel's answer."""
        return self._exchange(kind, request, _DUMP_REQUEST)

    def get(self, kind: int, request: bytes) -> list[bytes]:
        """The answer to a request for one thing."""
        return list(self._exchange(kind, request, _ACKNOWLEDGED_REQUEST))

    def change(self, kind: int, request: bytes, flags: int = 0) -> None:
        list(self._exchange(kind, request, _ACKNOWLEDGED_REQUEST | flags))

    def _exchange(self, kind: int, request: bytes, flags: int) -> Iterator[bytes]:
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        self._socket.send(_HEADER.pack(_HEADER.size + len(request), kind, flags, self._sequence, 0) + request)
        while True:
            for reply, sequence, body in messages(self._socket.recv(65536)):
                if sequence != self._sequence:
                    continue
                if reply in (_ERROR, _DONE):
                    if code := -struct.unpack_from("=i", body)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield body

    def close(self) -> None:
        self._socket.close()


def messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Kind, sequence number and body."""
    offset = 0
    while offset < len(data):
        length, kind, _, sequence, _ = _HEADER.unpack_from(data, offset)
        yield kind, sequence, data[offset + _HEADER.size : offset + length]
        offset += length + 3 & ~3


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    while offset + 4 <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        if length < 4:
            break
        found[kind & 0x3FFF] = data[offset + 4 : offset + length]
        offset += length + 3 & ~3
    return found


def string(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="replace")
