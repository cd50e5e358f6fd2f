"""Each link's delay and loss, by small ICMP echoes, which a neighbour answers with no agent of its own."""

import math
import os
import select
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

from trimtab.averages import fmean, median
from trimtab.measure.sensors import PROBES_COUNTED, Quality

_FEWEST = 20
_GIVE_UP = 3.0  # seconds; a longer round trip counts as a loss
_ECHO = struct.Struct("!BBHHH")


class _Target:
    def __init__(self, interface: str, address: str) -> None:
        self.address = address
        self.trips: deque[tuple[float, list[float]]] = deque(maxlen=PROBES_COUNTED)  # when sent, and how long it took
        self._waiting: dict[int, tuple[float, list[float]]] = {}
        self._sequence, self._id = 0, int.from_bytes(os.urandom(2))
        try:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_ICMP)
        except PermissionError:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())

    def send(self, now: float) -> None:
        self._sequence = (self._sequence + 1) % 1024
        checksum = 0xFFFF - (0x0800 + self._id + self._sequence) % 0xFFFF
        self._waiting[self._sequence] = (now, [])
        self.trips.append(self._waiting[self._sequence])
        with suppress(OSError):  # a full queue; that is a loss too
            self.socket.sendto(_ECHO.pack(8, 0, checksum, self._id, self._sequence), (self.address, 0))

    def receive(self, now: float) -> None:
        with suppress(OSError, struct.error):
            packet, (source, _) = self.socket.recvfrom(128)
            is_raw = self.socket.type == socket.SOCK_RAW
            kind, _, _, who, sequence = _ECHO.unpack_from(packet, 4 * (packet[0] & 15) if is_raw else 0)
            if (kind, source) == (0, self.address) and (who == self._id or not is_raw) and sequence in self._waiting:
                sent, took = self._waiting.pop(sequence)
                took.append(now - sent)

    def quality(self, now: float) -> Quality | None:
        """None for a neighbour that does not answer at all: its firewall is likelier than a dead link."""
        trips = self.trips.copy()
        times = [took[0] for _, took in trips if took]
        if not times:
            return None
        due = [bool(took) for sent, took in trips if now - sent > min(_GIVE_UP, 2 * max(times) + 0.1)]
        # A round trip crosses the link twice, and cannot tell the two ways apart.
        return Quality(median(times[-_FEWEST:]) / 2, 1 - math.sqrt(fmean(due))) if len(due) >= _FEWEST else None


class Prober:
    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._targets: dict[tuple[str, str], _Target] = {}
        self._stopped = False
        threading.Thread(target=self._run, name="probes", daemon=True).start()

    def quality(self, neighbours: Mapping[str, tuple[str, ...]]) -> dict[str, Quality]:
        """Raises OSError if probes may not be sent."""
        keys = [(name, address) for name, addresses in neighbours.items() for address in addresses]
        self._targets = {key: self._targets.get(key) or _Target(*key) for key in keys}
        found, now = {}, time.monotonic()
        for name, addresses in neighbours.items():
            if each := [seen for address in addresses if (seen := self._targets[name, address].quality(now))]:
                found[name] = Quality(fmean(seen.delay for seen in each), fmean(seen.loss for seen in each))
        return found

    def close(self) -> None:
        self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            targets, until = {t.socket: t for t in self._targets.values()}, time.monotonic() + self._interval
            for target in targets.values():
                target.send(time.monotonic())
            while (wait := until - time.monotonic()) > 0:
                for ready in select.select(list(targets), [], [], wait)[0]:
                    targets[ready].receive(time.monotonic())
