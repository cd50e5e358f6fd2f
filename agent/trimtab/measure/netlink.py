"""The little of rtnetlink that reading counters needs. pyroute2 would not fit the agent's memory budget."""

import os
import socket
import struct
from collections.abc import Iterator

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_DUMP_REQUEST = 0x301
_ERROR, _DONE = 2, 3


class Netlink:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.settimeout(2)
        self._sequence = 0

    def dump(self, kind: int, request: bytes) -> Iterator[bytes]:
        """The body of each message in the kernel's answer."""
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        self._socket.send(_HEADER.pack(_HEADER.size + len(request), kind, _DUMP_REQUEST, self._sequence, 0) + request)
        while True:
            data = self._socket.recv(65536)
            offset = 0
            while offset < len(data):
                length, reply, _, sequence, _ = _HEADER.unpack_from(data, offset)
                body = data[offset + _HEADER.size : offset + length]
                offset += length + 3 & ~3
                if sequence != self._sequence:
                    continue
                if reply in (_ERROR, _DONE):
                    if code := -struct.unpack_from("=i", body)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield body

    def close(self) -> None:
        self._socket.close()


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
