"""The sending end of the lab's TCP traffic. It runs on a lab host, and ends by itself."""

import selectors
import socket
import struct
import sys
import time

REQUEST = struct.Struct("!QI")  # bytes wanted, and the most bytes a second; 0 for no limit

_SO_MAX_PACING_RATE = 47
_ZEROS = memoryview(bytes(1 << 18))


def serve(address: str, port: int, congestion_control: str, seconds: float) -> None:
    listener = socket.create_server((address, port), backlog=4096)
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
            elif remaining := _advance(connection, key.data):
                selector.modify(connection, selectors.EVENT_WRITE, remaining)
            else:
                selector.unregister(connection)
                connection.close()


def _advance(connection: socket.socket, remaining: int | None) -> int:
    """Read the request, or send more of the answer. Returns the bytes that are still to send."""
    try:
        if remaining is not None:
            return remaining - connection.send(_ZEROS[:remaining])
        size, pace = REQUEST.unpack(connection.recv(REQUEST.size))
        if pace:
            connection.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, pace)
        return int(size)
    except BlockingIOError:
        return remaining or 0
    except (OSError, struct.error):  # the user gave up
        return 0


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), sys.argv[3], float(sys.argv[4]))
