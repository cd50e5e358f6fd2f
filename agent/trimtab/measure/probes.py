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
from dataclasses import dataclass

from trimtab.averages import fmean, median
from trimtab.measure.sensors import PROBES_COUNTED, Quality

# These were chosen. Higher values give surer figures, and give them later.
_FEWEST_PROBES = 20  # before there is any figure; the delay is the median of this many
_LONGEST_WAIT = 3.0  # seconds, after which an unanswered probe always counts as lost
_WAIT_MARGIN = 0.1  # seconds; it counts as lost sooner, after twice the slowest round trip and this

_SEQUENCE_NUMBERS = 1024  # they wrap here, which bounds how many unanswered probes are remembered
_ECHO = struct.Struct("!BBHHH")  # type, code, checksum, identifier, sequence number (RFC 792)
_ECHO_REQUEST, _ECHO_REPLY = 8, 0


@dataclass(slots=True)
class _Probe:
    """One echo request. Times are seconds."""

    sent_at: float
    round_trip: float | None = None  # None until it is answered


class _Target:
    """Probes one neighbour over one interface."""

    def __init__(self, interface: str, address: str) -> None:
        self.address = address
        self._probes: deque[_Probe] = deque(maxlen=PROBES_COUNTED)
        self._unanswered: dict[int, _Probe] = {}  # by sequence number
        self._sequence = 0
        self._id = int.from_bytes(os.urandom(2))
        try:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_ICMP)
        except PermissionError:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())

    def send(self, now: float) -> None:
        self._sequence = (self._sequence + 1) % _SEQUENCE_NUMBERS
        probe = _Probe(now)
        self._unanswered[self._sequence] = probe
        self._probes.append(probe)
        checksum = 0xFFFF - ((_ECHO_REQUEST << 8) + self._id + self._sequence) % 0xFFFF
        with suppress(OSError):  # the queue is full, which counts as a loss too
            self.socket.sendto(_ECHO.pack(_ECHO_REQUEST, 0, checksum, self._id, self._sequence), (self.address, 0))

    def receive(self, now: float) -> None:
        with suppress(OSError, struct.error):
            packet, (source, _) = self.socket.recvfrom(128)
            # A raw socket gets the IP header too, and every program's replies. For a datagram socket the kernel sets
            # the identifier, and passes on only the replies that have it.
            is_raw = self.socket.type == socket.SOCK_RAW
            ip_header_size = 4 * (packet[0] & 0x0F) if is_raw else 0
            kind, _, _, identifier, sequence = _ECHO.unpack_from(packet, ip_header_size)
            is_ours = not is_raw or identifier == self._id
            if kind == _ECHO_REPLY and source == self.address and is_ours and sequence in self._unanswered:
                probe = self._unanswered.pop(sequence)
                probe.round_trip = now - probe.sent_at

    def quality(self, now: float) -> Quality | None:
        """None after too few probes, and if none was answered, since a firewall is then likelier than a dead link."""
        probes = self._probes.copy()  # the probing thread goes on appending
        round_trips = [probe.round_trip for probe in probes if probe.round_trip is not None]
        if not round_trips:
            return None
        wait = min(_LONGEST_WAIT, 2 * max(round_trips) + _WAIT_MARGIN)
        answered = [probe.round_trip is not None for probe in probes if now - probe.sent_at > wait]
        if len(answered) < _FEWEST_PROBES:
            return None
        # A round trip crosses the link twice, and cannot tell the two ways apart.
        delay = median(round_trips[-_FEWEST_PROBES:]) / 2
        loss = 1 - math.sqrt(fmean(answered))
        return Quality(delay, loss)


class Prober:
    """Probes every neighbour each `interval` seconds, in a thread of its own."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._targets: dict[tuple[str, str], _Target] = {}  # by interface name and address
        self._stopped = False
        threading.Thread(target=self._run, name="probes", daemon=True).start()

    def quality(self, neighbours: Mapping[str, tuple[str, ...]]) -> dict[str, Quality]:
        """Each interface's mean over its neighbours. From now on, just these `neighbours` are probed.

        Raises OSError if probes may not be sent.
        """
        keys = [(name, address) for name, addresses in neighbours.items() for address in addresses]
        self._targets = {key: self._targets.get(key) or _Target(*key) for key in keys}
        now = time.monotonic()
        found = {}
        for name, addresses in neighbours.items():
            qualities = [self._targets[name, address].quality(now) for address in addresses]
            known = [quality for quality in qualities if quality]
            if known:
                found[name] = Quality(fmean(one.delay for one in known), fmean(one.loss for one in known))
        return found

    def close(self) -> None:
        self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            targets = {target.socket: target for target in self._targets.values()}
            until = time.monotonic() + self._interval
            for target in targets.values():
                target.send(time.monotonic())
            while (wait := until - time.monotonic()) > 0:
                readable, _, _ = select.select(list(targets), [], [], wait)
                for ready in readable:
                    targets[ready].receive(time.monotonic())
