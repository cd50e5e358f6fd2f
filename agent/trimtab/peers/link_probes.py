"""Small signed datagrams over each link to the neighbour's agent, which times them and counts those lost.

They use the reports' port, but are sent as ordinary traffic so that they wait in the users' queue. The kernel stamps
their arrival, so it does not matter that the agent reads its socket only once a poll.
"""

import hmac
import itertools
import random
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple, Protocol

from trimtab.measure.capacity.queue_delay import LAG_WRAP, Lag
from trimtab.measure.faults import Tally
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.peers.port import PROBE_MAGIC, PeerPort

VERSION = 2
CLOSE_PROBES = 6  # in a poll, on a link that may be full or lossy

# Magic, version, the sender's router id and link address, its monotonic clock in microseconds, flags, and a number.
_BODY = struct.Struct("!2sBIIQBB")
_COUNTED, _ASKS_FOR_MORE = 1, 2
_NUMBERS = 256
# A longer run of lost probes is an outage or a restart, and not random loss.
LONGEST_RUN = 3
_TAG_SIZE = 12
_SHORTEST_GAP = 0.04  # seconds between a link's probes, however short the poll
_JITTER = (0.6, 1.4)  # the range of a gap, as shares of its mean
_FREQUENT_POLLS = 2  # for which frequent probes go on without a new call, so that they stop if the loop does
_FORGET_AFTER = 10.0  # seconds of silence, after which a lower stamp is a reboot and no replay


class ProbeTarget(NamedTuple):
    """One of our links, and the neighbour's address on it."""

    link: LinkId
    interface: str
    address: str
    is_close: bool  # probe several times a poll
    has_room: bool = True  # so that a lost probe tells of the link, and not of its load
    suspects_loss: bool = False


class LinkProbes(Protocol):
    """Sends probes over this router's links, and times those of its neighbours."""

    @property
    def tallies(self) -> Mapping[LinkId, Tally]:
        """By the sender's link, of the probes that `lags` last read."""

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        """Send this poll's probes."""

    def lags(self) -> Mapping[LinkId, Lag] | None:
        """Of those that have come since the last call, by the sender's link. None if this agent cannot probe."""


class NoProbes:
    """For an agent that cannot probe: one without a key has no socket, and a controller is not on the link."""

    tallies: Mapping[LinkId, Tally] = MappingProxyType({})

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        pass

    def lags(self) -> Mapping[LinkId, Lag] | None:
        return None


class UdpProbes:
    """Probes through the peers' UDP port. The first of `keys` signs, and all of them verify."""

    def __init__(self, keys: Sequence[bytes], port: PeerPort) -> None:
        self.keys = keys
        self._port = port
        self._newest: dict[LinkId, tuple[int, float]] = {}  # the highest stamp, and when it came
        self.tallies: dict[LinkId, Tally] = {}
        self._numbers: dict[LinkId, Iterator[int]] = defaultdict(itertools.count)  # of our counted probes
        self._last_numbers: dict[LinkId, int] = {}  # of the neighbours'
        self._frequent: Sequence[ProbeTarget] = ()
        self._frequent_until = self._gap = 0.0
        self._thread: threading.Thread | None = None

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        for target in targets:
            self._send(target)
        self._frequent = [target for target in targets if target.is_close]
        self._frequent_until = time.monotonic() + _FREQUENT_POLLS * interval
        self._gap = max(_SHORTEST_GAP, interval / CLOSE_PROBES)
        if self._frequent and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._send_frequently, name="link probes", daemon=True)
            self._thread.start()

    def _send_frequently(self) -> None:
        """Probe the links that may be full at random moments, so as not to fall in step with bursts of traffic."""
        while self._frequent and time.monotonic() < self._frequent_until:
            time.sleep(self._gap * random.uniform(*_JITTER))
            for target in self._frequent:
                self._send(target)

    def _send(self, target: ProbeTarget) -> None:
        stamp = time.monotonic_ns() // 1000
        flags = _COUNTED * target.has_room | _ASKS_FOR_MORE * target.suspects_loss
        number = next(self._numbers[target.link]) % _NUMBERS if target.has_room else 0
        body = _BODY.pack(PROBE_MAGIC, VERSION, *map(to_int, target.link), stamp, flags, number)
        with suppress(OSError):  # the link is down, or its queue is full
            self._port.send_over(target.interface, body + _tag(self.keys[0], body), target.address)

    def lags(self) -> Mapping[LinkId, Lag]:
        delays: dict[LinkId, list[float]] = {}
        now = time.monotonic()
        self.tallies = {}
        self._newest = {link: seen for link, seen in self._newest.items() if now - seen[1] < _FORGET_AFTER}
        while self._port.probes:
            datagram, arrived = self._port.probes.popleft()
            body, tag = datagram[: _BODY.size], datagram[_BODY.size :]
            if len(tag) != _TAG_SIZE or not any(hmac.compare_digest(tag, _tag(key, body)) for key in self.keys):
                continue
            _, version, router, address, stamp, flags, number = _BODY.unpack(body)
            link = LinkId(to_dotted(router), to_dotted(address))
            if version == VERSION and stamp > self._newest.get(link, (0, 0.0))[0]:
                self._newest[link] = (stamp, now)
                delays.setdefault(link, []).append(arrived - stamp / 1e6)
                self._tally(link, flags, number)
        return {link: Lag(min(each) % LAG_WRAP, len(each)) for link, each in delays.items()}

    def _tally(self, link: LinkId, flags: int, number: int) -> None:
        arrived, lost, _ = self.tallies.get(link, Tally())
        if flags & _COUNTED:
            missing = (number - self._last_numbers.get(link, number - 1) - 1) % _NUMBERS
            arrived, lost = arrived + 1, lost + (missing if missing <= LONGEST_RUN else 0)
            self._last_numbers[link] = number
        self.tallies[link] = Tally(arrived, lost, bool(flags & _ASKS_FOR_MORE))


def _tag(key: bytes, body: bytes) -> bytes:
    # `hmac.digest` would release the GIL. Waiting for it behind a planner, after the stamp, would look like a queue.
    return hmac.new(key, body, "sha256").digest()[:_TAG_SIZE]
