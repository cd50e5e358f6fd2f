"""A minimal netlink client. pyroute2 would not fit the agent's memory budget."""

import os
import socket
import struct
from collections.abc import Iterator

# These numbers and layouts are those of linux/netlink.h.
_HEADER = struct.Struct("=IHHII")  # length, kind, flags, sequence number, port
_ATTRIBUTE = struct.Struct("=HH")  # length, kind
_KIND_MASK = 0x3FFF  # the other two bits of an attribute's kind are flags
_DUMP_REQUEST = 0x301  # NLM_F_REQUEST and NLM_F_DUMP
_ACKNOWLEDGED_REQUEST = 0x5  # NLM_F_REQUEST and NLM_F_ACK
_ERROR, _DONE = 2, 3  # an acknowledgement is an error message whose code is 0

_TIMEOUT = 2  # seconds; the kernel answers at once, so this only keeps a lost answer from stopping the agent


class Netlink:
    """A netlink socket that makes one request at a time. A request that fails raises OSError."""

    def __init__(self, protocol: int = socket.NETLINK_ROUTE) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        self._socket.settimeout(_TIMEOUT)
        self._sequence = 0

    def dump(self, kind: int, request: bytes) -> Iterator[bytes]:
        """The body of each message in the kernel's answer."""
        return self._exchange(kind, request, _DUMP_REQUEST)

    def get(self, kind: int, request: bytes) -> list[bytes]:
        """The answer to a request for one thing."""
        return list(self._exchange(kind, request, _ACKNOWLEDGED_REQUEST))

    def change(self, kind: int, request: bytes, flags: int = 0) -> None:
        """Asks for a change, and waits until the kernel has acknowledged it."""
        list(self._exchange(kind, request, _ACKNOWLEDGED_REQUEST | flags))

    def _exchange(self, kind: int, request: bytes, flags: int) -> Iterator[bytes]:
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        self._socket.send(_HEADER.pack(_HEADER.size + len(request), kind, flags, self._sequence, 0) + request)
        while True:
            for reply, sequence, body in messages(self._socket.recv(65536)):
                if sequence != self._sequence:
                    continue
                if reply in (_ERROR, _DONE):
                    code = -struct.unpack_from("=i", body)[0]
                    if code:
                        raise OSError(code, os.strerror(code))
                    return
                yield body

    def close(self) -> None:
        self._socket.close()


def messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The kind, sequence number and body of each message in a datagram."""
    offset = 0
    while offset < len(data):
        length, kind, _, sequence, _ = _HEADER.unpack_from(data, offset)
        yield kind, sequence, data[offset + _HEADER.size : offset + length]
        offset += (length + 3) & ~3  # padded to four bytes


def attribute(kind: int, value: bytes) -> bytes:
    """Encodes one attribute, padded to four bytes."""
    return _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    """Decodes the attributes from `offset` on, giving each value by its kind."""
    found = {}
    while offset + 4 <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        if length < 4:
            break
        found[kind & _KIND_MASK] = data[offset + 4 : offset + length]
        offset += (length + 3) & ~3  # padded to four bytes
    return found


def string(value: bytes) -> str:
    """Decodes a value that ends with a NUL."""
    return value.partition(b"\0")[0].decode(errors="replace")
