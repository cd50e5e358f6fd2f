"""The servers' end of the lab's TCP traffic. It runs on a lab host, and ends by itself."""

import selectors
import socket
import struct
import sys
import time

# A client first sends a request: a size in bytes, positive for a download and negative for an upload, and then the
# most bytes a second that the server may send, or 0 for no limit.
REQUEST = struct.Struct("!qI")
RECEIPT = struct.Struct("!I")  # bytes of an upload that have arrived
ZEROS = memoryview(bytes(1 << 18))  # the data, and so the most bytes that one call sends

_SO_MAX_PACING_RATE = 47  # in asm-generic/socket.h; Python's socket module does not name it
_BUFFER = bytearray(1 << 20)  # only its size matters, since MSG_TRUNC discards the data


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def set_pace(connection: socket.socket, pace: int) -> None:
    """Limits a connection to `pace` bytes a second. 0 leaves it unlimited."""
    if pace:
        connection.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, pace)


def serve(address: str, port: int, congestion_control: str, seconds: float) -> None:
    """Answers requests for so many seconds. Prints a line once it is listening."""
    listener = socket.create_server((address, port), family=family_of(address), backlog=4096)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion_control.encode())
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    print("listening", flush=True)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for key, _ in selector.select(1):
            connection = key.fileobj
            assert isinstance(connection, socket.socket)
            if connection is listener:
                accepted = listener.accept()[0]
                accepted.setblocking(False)
                selector.register(accepted, selectors.EVENT_READ)
                continue
            remaining = _advance(connection, key.data)
            if remaining > 0:
                selector.modify(connection, selectors.EVENT_WRITE, remaining)
            elif remaining < 0:
                selector.modify(connection, selectors.EVENT_READ, remaining)
            else:
                selector.unregister(connection)
                connection.close()


def _advance(connection: socket.socket, remaining: int | None) -> int:
    """Reads the request if `remaining` is None, and otherwise moves more of the data.

    Returns the new `remaining`: the bytes still to send, or minus those still to come, or 0 if the connection is over.
    """
    try:
        if remaining is None:
            size, pace = REQUEST.unpack(connection.recv(REQUEST.size))
            set_pace(connection, pace)
            return int(size)
        if remaining > 0:
            return remaining - connection.send(ZEROS[:remaining])
        count = connection.recv_into(_BUFFER, 0, socket.MSG_TRUNC)
        if not count:
            return 0
        connection.send(RECEIPT.pack(count))
        return remaining + count
    except BlockingIOError:
        return remaining or 0
    except (OSError, struct.error):  # the user gave up
        return 0


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), sys.argv[3], float(sys.argv[4]))
