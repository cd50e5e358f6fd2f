"""A slow link, for kernels without netem: two tap devices, and each frame held back on its way between them."""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_SET_INTERFACE, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_MOST_HELD = 20_000


def _tap(name: str) -> int:
    handle = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(handle, _SET_INTERFACE, struct.pack("16sH", name.encode(), _TAP_WITHOUT_HEADER))
    return handle


def relay(first: str, second: str, delay: float) -> None:
    near, far = _tap(first), _tap(second)
    held: deque[tuple[float, int, bytes]] = deque(maxlen=_MOST_HELD)
    while True:
        for ready in select.select([near, far], [], [], max(0, held[0][0] - time.monotonic()) if held else None)[0]:
            with suppress(BlockingIOError):
                held.append((time.monotonic() + delay, far if ready == near else near, os.read(ready, 2048)))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):  # that end is down
                os.write(*held.popleft()[1:])


if __name__ == "__main__":
    relay(sys.argv[1], sys.argv[2], float(sys.argv[3]))
