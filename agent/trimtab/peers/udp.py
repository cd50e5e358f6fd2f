"""Exchanges reports by UDP with the routers that the LSDB shows."""

import logging
import socket
from collections import Counter
from collections.abc import Mapping, Sequence

from trimtab.errors import TrimtabError
from trimtab.ospf.graph import Area
from trimtab.peers import codec
from trimtab.peers.envelope import DROP_REASONS, PAYLOAD_LIMIT, SIZE_LIMIT, Dropped, Envelopes
from trimtab.peers.report import Report, lifetime

log = logging.getLogger(__name__)

_CS6 = 0xC0
_MOST_PER_POLL = 4096  # a flood may crowd reports out, but cannot stall the loop


class UdpPeers:
    def __init__(self, keys: Sequence[bytes], port: int, address: str = "0.0.0.0", device: str | None = None) -> None:
        self.envelopes = Envelopes(keys)
        self.accepted = 0
        self.unsent = 0
        self.dropped = Counter(dict.fromkeys(DROP_REASONS, 0))
        self.last_heard: dict[str, float] = {}
        self._port = port
        self._interval = 0.0
        self._reports: dict[str, dict[str, tuple[float, Report]]] = {}
        self._areas: Mapping[str, Area] = {}
        self._addresses: dict[str, dict[str, str | None]] = {}
        self._known: set[str] = set()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
            if device:
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
            self._socket.bind((address, port))
        except OSError as error:
            self._socket.close()
            raise TrimtabError(f"cannot listen for peers on UDP port {port}: {error.strerror}") from None

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if areas is not self._areas:
            self._learn(me, areas)
        for _ in range(_MOST_PER_POLL):
            try:
                datagram = self._socket.recv(SIZE_LIMIT + 1)
            except OSError:
                break
            try:
                self._accept(datagram, me, now)
            except Dropped as error:
                self.dropped[error.args[0]] += 1
                if self.dropped[error.args[0]] == 1 and error.args[0] not in ("stale", "stranger"):
                    log.warning("dropped a peer report as %s; more are only counted", error.args[0])
        for reports in self._reports.values():
            for router in [router for router, (until, _) in reports.items() if until < now]:
                del reports[router]

    def heard(self, area: str) -> Mapping[str, Report]:
        return {router: report for router, (_, report) in self._reports.get(area, {}).items()}

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            self._interval = report.interval
            payload = codec.encode(report)
            if len(payload) > PAYLOAD_LIMIT:
                self.unsent += 1
                continue
            for router, address in self._addresses[report.area].items():
                try:
                    if address:
                        datagram = self.envelopes.seal(report.router, router, payload, now)
                        self._socket.sendto(datagram, (address, self._port))
                except OSError:  # no route yet, or a full queue
                    self.unsent += 1

    def close(self) -> None:
        self._socket.close()

    def _learn(self, me: str, areas: Mapping[str, Area]) -> None:
        self._areas = areas
        self._addresses = {
            area.id: {router: area.address_of(router) for router in area.routers if router != me}
            for area in areas.values()
        }
        self._known = {router for area in areas.values() for router in area.routers}
        self._reports = {
            area_id: {r: held for r, held in self._reports.get(area_id, {}).items() if r in routers}
            for area_id, routers in self._addresses.items()
        }
        self.last_heard = {router: at for router, at in self.last_heard.items() if router in self._known}
        # A router that is cut off for a moment keeps its LSA, and so its record against replays.
        self.envelopes.keep_only({router for area in areas.values() for router in area.lsas})

    def _accept(self, datagram: bytes, me: str, now: float) -> None:
        opened = self.envelopes.open(datagram, me, self._known, now)
        if opened is None:
            return
        sender, payload, age = opened
        try:
            report = codec.decode(payload)
        except ValueError:
            raise Dropped("malformed") from None
        if report.router != sender or sender not in self._addresses.get(report.area, ()):
            raise Dropped("stranger")
        # The echo has waited for a poll at each end.
        if age > lifetime(max(report.interval, self._interval)) + self._interval:
            raise Dropped("stale")
        self._reports[report.area][sender] = (now + lifetime(report.interval), report)
        self.last_heard[sender] = now
        self.accepted += 1
