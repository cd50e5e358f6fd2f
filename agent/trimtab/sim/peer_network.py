"""Carries the agents' packets and counts their bytes. Some packets are lost, and some come a poll late.

The payloads are those of real agents. Only the envelope is left out, and its size is counted all the same.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trimtab.ospf.graph import Area
from trimtab.peers import message
from trimtab.peers.envelope import PAYLOAD_LIMIT, SIZE_LIMIT
from trimtab.peers.exchange import Exchange, ExchangingPeers
from trimtab.peers.message import Message
from trimtab.peers.report import Report

_ETHERNET_HEADER = 14  # bytes
_IP_AND_UDP_HEADERS = 28
OVERHEAD = SIZE_LIMIT - PAYLOAD_LIMIT + _IP_AND_UDP_HEADERS + _ETHERNET_HEADER  # bytes, with the envelope

# The sender's id, the recipient's number, whether it is a greeting, and the message and report that it decodes to.
_Packet = tuple[str, int, bool, Message, Report | None]


class PeerNetwork:
    """Delivers packets between agents. `loss` is the share lost, and `lateness` the share of the rest that is late.

    `sent_bytes` is by the numbers of sender and recipient, and `largest` is the bytes of the longest IP packet so far.
    """

    def __init__(self, router_ids: Sequence[str], loss: float, lateness: float, chance: np.random.Generator) -> None:
        self.numbers = {router: number for number, router in enumerate(router_ids)}
        self.sent_bytes: dict[tuple[int, int], int] = defaultdict(int)
        self.largest = 0
        self._loss = loss
        self._lateness = lateness
        self._chance = chance
        self._sent: list[_Packet] = []
        self._late: list[_Packet] = []
        self._arrived: dict[int, list[_Packet]] = {}

    def send(self, sender: str, recipient: str, payload: bytes, *, is_greeting: bool) -> None:
        """Queues a packet for the next `deliver`. Both routers are given by id."""
        frame_bytes = len(payload) + OVERHEAD
        self.sent_bytes[self.numbers[sender], self.numbers[recipient]] += frame_bytes
        self.largest = max(self.largest, frame_bytes - _ETHERNET_HEADER)
        heard, report = message.decode(payload)
        self._sent.append((sender, self.numbers[recipient], is_greeting, heard, report))

    def deliver(self) -> None:
        """Call once a poll. One random draw for each packet says whether it is lost, late or on time."""
        draws = self._chance.random(len(self._sent)).tolist()
        late_below = self._loss + (1 - self._loss) * self._lateness
        arriving = self._late
        self._late = []
        for packet, draw in zip(self._sent, draws, strict=True):
            if draw >= late_below:
                arriving.append(packet)
            elif draw >= self._loss:
                self._late.append(packet)
        self._sent = []
        self._arrived = defaultdict(list)
        for packet in arriving:
            recipient = packet[1]
            self._arrived[recipient].append(packet)

    def collect(self, number: int) -> Iterator[_Packet]:
        """Takes the packets that arrived for a router at this poll."""
        yield from self._arrived.pop(number, ())


class SimPeers(ExchangingPeers):
    """One router's end of the peer network."""

    def __init__(self, peer_network: PeerNetwork, number: int) -> None:
        super().__init__()
        self._peer_network, self._number = peer_network, number

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if self.exchanges.keys() != areas.keys():
            self.exchanges = {area: self.exchanges.get(area) or Exchange() for area in areas}
        for area in areas.values():
            self.exchanges[area.id].see(area, now)
        for sender, _, is_greeting, heard, report in self._peer_network.collect(self._number):
            if heard.area in areas and self.exchanges[heard.area].admits(sender, heard):
                self.exchanges[heard.area].take(sender, heard, report, now, is_fresh=not is_greeting)

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            exchange = self.exchanges[report.area]
            for router, payload in exchange.outgoing(report, now):
                self._peer_network.send(report.router, router, payload, is_greeting=not exchange.has_heard(router))
