"""Small signed datagrams over each link to the neighbour's agent, which times their arrival.

They use the reports' port, but are sent as ordinary traffic so that they wait in the users' queue. The kernel stamps
their arrival, so it does not matter that the agent reads its socket only once a poll.
"""

import hmac
import random
import struct
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from trimtab.measure.capacity.queue_delay import LAG_WRAP, Lag
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.peers.port import PROBE_MAGIC, PeerPort

VERSION = 1
CLOSE_PROBES = 6  # in a poll, on a link that may be full

# Magic, version, the sender's router id and link address, and its monotonic clock in microseconds.
_BODY = struct.Struct("!2sBIIQ")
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


class LinkProbes(Protocol):
    """Sends probes over this router's links, and times those of its neighbours."""

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        """Send this poll's probes."""

    def lags(self) -> Mapping[LinkId, Lag] | None:
        """Of those that have come since the last call, by the sender's link. None if this agent cannot probe."""


class NoProbes:
    """For an agent that cannot probe: one without a key has no socket, and a controller is not on the link."""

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
        body = _BODY.pack(PROBE_MAGIC, VERSION, to_int(target.link.router), to_int(target.link.address), stamp)
        with suppress(OSError):  # the link is down, or its queue is full
            self._port.send_over(target.interface, body + _tag(self.keys[0], body), target.address)

    def lags(self) -> Mapping[LinkId, Lag]:
        delays: dict[LinkId, list[float]] = {}
        now = time.monotonic()
        self._newest = {link: seen for link, seen in self._newest.items() if now - seen[1] < _FORGET_AFTER}
        while self._port.probes:
            datagram, arrived = self._port.probes.popleft()
            body, tag = datagram[: _BODY.size], datagram[_BODY.size :]
            if len(tag) != _TAG_SIZE or not any(hmac.compare_digest(tag, _tag(key, body)) for key in self.keys):
                continue
            _, version, router, address, stamp = _BODY.unpack(body)
            link = LinkId(to_dotted(router), to_dotted(address))
            if version == VERSION and stamp > self._newest.get(link, (0, 0.0))[0]:
                self._newest[link] = (stamp, now)
                delays.setdefault(link, []).append(arrived - stamp / 1e6)
        return {link: Lag(min(each) % LAG_WRAP, len(each)) for link, each in delays.items()}


def _tag(key: bytes, body: bytes) -> bytes:
    # `hmac.digest` would release the GIL. Waiting for it behind a planner, after the stamp, would look like a queue.
    return hmac.new(key, body, "sha256").digest()[:_TAG_SIZE]
