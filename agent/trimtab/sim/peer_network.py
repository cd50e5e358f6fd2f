"""Carries the agents' packets, late or not at all now and then, and counts their bytes.

The payloads are those of real agents. Only the envelope is left out, and its size is counted all the same.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trimtab.ospf.graph import Area
from trimtab.peers import message
from trimtab.peers.envelope import PAYLOAD_LIMIT, SIZE_LIMIT
from trimtab.peers.exchange import Exchange
from trimtab.peers.message import Message
from trimtab.peers.report import Report

OVERHEAD = SIZE_LIMIT - PAYLOAD_LIMIT + 42  # bytes: the envelope, UDP, IP and Ethernet

# Sender, recipient, whether it is a greeting, and what it decodes to.
_Packet = tuple[str, int, bool, Message | None, Report | None]


class PeerNetwork:
    """`sent_bytes` is by sender and recipient, and `largest` is the longest IP packet so far."""

    def __init__(self, router_ids: Sequence[str], loss: float, lateness: float, chance: np.random.Generator) -> None:
        self.numbers = {router: number for number, router in enumerate(router_ids)}
        self.sent_bytes: dict[tuple[int, int], int] = defaultdict(int)
        self.largest = 0
        self._loss, self._lateness, self._chance = loss, lateness, chance
        self._sent: list[_Packet] = []
        self._late: list[_Packet] = []
        self._arrived: dict[int, list[_Packet]] = {}

    def send(self, sender: str, recipient: str, payload: bytes) -> None:
        self.sent_bytes[self.numbers[sender], self.numbers[recipient]] += len(payload) + OVERHEAD
        self.largest = max(self.largest, len(payload) + OVERHEAD - 14)
        heard, report = message.decode(payload)
        is_greeting = heard is not None and payload.startswith(b"{")
        self._sent.append((sender, self.numbers[recipient], is_greeting, heard, report))

    def deliver(self) -> None:
        """Once a poll. Each packet meets its own fate."""
        fates = self._chance.random(len(self._sent)).tolist()
        late_below = self._loss + (1 - self._loss) * self._lateness
        self._arrived = defaultdict(list)
        for packet in (*self._late, *(p for p, fate in zip(self._sent, fates, strict=True) if fate >= late_below)):
            self._arrived[packet[1]].append(packet)
        self._late = [p for p, fate in zip(self._sent, fates, strict=True) if self._loss <= fate < late_below]
        self._sent = []

    def collect(self, number: int) -> Iterator[_Packet]:
        yield from self._arrived.pop(number, ())


class SimPeers:
    """One router's end of the peer network."""

    def __init__(self, peer_network: PeerNetwork, number: int) -> None:
        self.exchanges: dict[str, Exchange] = {}
        self._peer_network, self._number = peer_network, number

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if self.exchanges.keys() != areas.keys():
            self.exchanges = {area: self.exchanges.get(area) or Exchange() for area in areas}
        for area in areas.values():
            self.exchanges[area.id].see(area, now)
        for sender, _, is_greeting, heard, report in self._peer_network.collect(self._number):
            about = heard or report
            if about and about.area in areas and sender in areas[about.area].router_set:
                self.exchanges[about.area].take(sender, heard, report, now, is_fresh=not is_greeting)

    def heard(self, area: str) -> Mapping[str, Report]:
        return self.exchanges[area].inbox.reports if area in self.exchanges else {}

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            for router, payload in self.exchanges[report.area].outgoing(report, now):
                self._peer_network.send(report.router, router, payload)
