"""Sends UDP at a steady rate, and stops by itself: sender.py ADDRESS PACKETS_A_SECOND PAYLOAD_BYTES SECONDS."""

import itertools
import socket
import sys
import time

FLOWS = 128


def send(address, per_second, payload, seconds):
    began = time.monotonic()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for number, port in zip(range(per_second * seconds), itertools.cycle(range(20000, 20000 + FLOWS))):
            time.sleep(max(0.0, began + number / per_second - time.monotonic()))
            handle.sendto(bytes(payload), (address, port))


if __name__ == "__main__":
    send(sys.argv[1], *map(int, sys.argv[2:]))
