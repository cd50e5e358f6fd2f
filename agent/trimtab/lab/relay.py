"""A slow link, for kernels without netem: two tap devices, and each frame held back on its way between them."""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_SET_INTERFACE = 0x400454CA  # TUNSETIFF, in linux/if_tun.h
_TAP_WITHOUT_HEADER = 0x1002  # IFF_TAP | IFF_NO_PI
_LONGEST_FRAME = 2048  # bytes; more than a full Ethernet frame
_MOST_HELD = 20_000  # frames; this bounds the memory, and beyond it the oldest are dropped


def _tap(name: str) -> int:
    """Makes a tap device, and returns its file descriptor."""
    handle = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(handle, _SET_INTERFACE, struct.pack("16sH", name.encode(), _TAP_WITHOUT_HEADER))
    return handle


def relay(first: str, second: str, delay: float) -> None:
    """Makes two taps with these names, and for ever copies each one's frames to the other, `delay` seconds later."""
    near, far = _tap(first), _tap(second)
    other_end = {near: far, far: near}
    held: deque[tuple[float, int, bytes]] = deque(maxlen=_MOST_HELD)  # when it is due, its tap, and the frame
    while True:
        timeout = None
        if held:
            timeout = max(0, held[0][0] - time.monotonic())
        readable, _, _ = select.select([near, far], [], [], timeout)
        for tap in readable:
            with suppress(BlockingIOError):
                held.append((time.monotonic() + delay, other_end[tap], os.read(tap, _LONGEST_FRAME)))
        while held and held[0][0] <= time.monotonic():
            _, tap, frame = held.popleft()
            with suppress(OSError):  # that end is down
                os.write(tap, frame)


if __name__ == "__main__":
    relay(sys.argv[1], sys.argv[2], float(sys.argv[3]))
