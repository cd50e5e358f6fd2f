"""Tells systemd, if it started us, that we are up and still polling."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Sends a line of the sd_notify protocol, such as "READY=1". It never blocks or fails."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # a socket in the abstract namespace
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        handle.setblocking(False)
        handle.sendto(message.encode(), address)
