"""Exchanges reports by UDP with the routers that the LSDB shows."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from trimtab.ospf.graph import Area
from trimtab.peers import codec
from trimtab.peers.envelope import DROP_REASONS, PAYLOAD_LIMIT, Dropped, Envelopes
from trimtab.peers.link_probes import UdpProbes
from trimtab.peers.port import Address, PeerPort
from trimtab.peers.report import Report, lifetime

log = logging.getLogger(__name__)


class UdpPeers:
    def __init__(self, keys: Sequence[bytes], port: PeerPort) -> None:
        self.envelopes = Envelopes(keys)
        self.probes = UdpProbes(keys, port)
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
        self.skipped: set[str] = set()  # routers that are reached some other way
        self._proxies: dict[str, tuple[float, Address]] = {}
        self._greeters: dict[str, Address] = {}

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if areas is not self._areas:
            self._learn(me, areas)
        for datagram, source in self._port.collect(me):
            try:
                self._accept(datagram, source, me, now)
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
            for router, address in self._destinations(report.area, now):
                try:
                    self._port.send(self.envelopes.seal(report.router, router, payload, now), address)
                except OSError:  # no route yet, or a full queue
                    self.unsent += 1
        self._greeters.clear()

    def _destinations(self, area: str, now: float) -> Iterator[tuple[str, Address]]:
        for router, own_address in self._addresses[area].items():
            until, proxy = self._proxies.get(router, (0.0, None))
            address = proxy if until > now else (own_address, self._port.number) if own_address else None
            # A greeting may be a recording, so it earns one answer and displaces nothing.
            for place in {address, self._greeters.get(router)} if router not in self.skipped else ():
                if place:
                    yield router, place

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
        self._proxies = {router: held for router, held in self._proxies.items() if router in self._known}
        # A router that is cut off for a moment keeps its LSA, and so its record against replays.
        self.envelopes.keep_only({router for area in areas.values() for router in area.lsas})

    def _accept(self, datagram: bytes, source: Address, me: str, now: float) -> None:
        sender, payload, age = self.envelopes.open(datagram, me, self._known, now)
        try:
            report = codec.decode(payload)
        except ValueError:
            raise Dropped("malformed") from None
        if report.router != sender or sender not in self._addresses.get(report.area, ()):
            raise Dropped("stranger")
        if report.by_proxy and (age is None or age == math.inf):
            self._greeters[sender] = source
        elif report.by_proxy:
            self._proxies[sender] = (now + lifetime(report.interval), source)
        if age is None:
            return
        # The echo has waited for a poll at each end.
        if age > lifetime(max(report.interval, self._interval)) + self._interval:
            raise Dropped("stale")
        self._reports[report.area][sender] = (now + lifetime(report.interval), report)
        self.last_heard[sender] = now
        self.accepted += 1
