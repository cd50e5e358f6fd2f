"""Exchanges reports by UDP with the routers that the LSDB shows."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from trimtab.ospf.graph import Area, host_addresses
from trimtab.peers import message
from trimtab.peers.envelope import DROP_REASONS, PAYLOAD_LIMIT, Dropped, Envelopes
from trimtab.peers.exchange import Exchange, ExchangingPeers
from trimtab.peers.interest import heartbeat, stands_for
from trimtab.peers.link_probes import UdpProbes
from trimtab.peers.port import Address, PeerPort
from trimtab.peers.report import Report

log = logging.getLogger(__name__)

_SHORTEST_INTERVAL = 0.1  # seconds; keeps a peer's interval of 0 out of a division


class UdpPeers(ExchangingPeers):
    """Sends and receives one router's signed reports. `exchanges` is by area, and decides who gets what."""

    def __init__(self, keys: Sequence[bytes], port: PeerPort) -> None:
        super().__init__()
        self.envelopes = Envelopes(keys)
        self.probes = UdpProbes(keys, port)
        self.accepted = 0
        self.unsent = 0
        self.sent_bytes = 0  # of UDP payload
        self.dropped = Counter(dict.fromkeys(DROP_REASONS, 0))
        self.last_heard: dict[str, float] = {}
        self.unreadable: set[str] = set()  # routers whose last message had the right key, but another form
        self._port = port
        self._areas: Mapping[str, Area] = {}
        self._known: frozenset[str] = frozenset()
        self.skipped: set[str] = set()  # routers that are reached some other way
        self._proxies: dict[str, tuple[float, Address]] = {}  # by router: until when it is at that controller
        self._greeters: dict[str, Address] = {}  # by router: an unproven controller or guest, for this poll only
        self._guests: dict[str, Address] = {}

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if areas is not self._areas:
            self._see_areas(areas)
        for area in areas.values():
            self.exchanges[area.id].see(area, now)
        for datagram, source in self._port.collect(me):
            try:
                self._accept(datagram, source, me, now)
            except Dropped as error:
                reason = error.args[0]
                self.dropped[reason] += 1
                if self.dropped[reason] == 1 and reason not in ("stale", "stranger"):
                    log.warning("dropped a peer report as %s; more are only counted", reason)

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            exchange = self.exchanges[report.area]
            exchange.skipped = frozenset(self.skipped)
            source = self._source_of(report)
            for router, payload in exchange.outgoing(report, now):
                # A greeting may be a replay, so its source gets one answer and the known address is kept.
                for address in {self._address_of(router, report.area, now), self._greeters.get(router)}:
                    if address:
                        self._send(report.router, router, payload, address, source, now)
        self._greeters.clear()
        # The silence of a router that is no longer asked is no sign of trouble.
        self.last_heard = {
            router: at
            for router, at in self.last_heard.items()
            if any(one.interest.of(router) or router in one.inbox.reports for one in self.exchanges.values())
        }

    def _send(
        self, sender: str, recipient: str, payload: bytes, address: Address, source: str | None, now: float
    ) -> None:
        if len(payload) > PAYLOAD_LIMIT:
            self.unsent += 1
            return
        datagram = self.envelopes.seal(sender, recipient, payload, now)
        try:
            self._port.send(datagram, address, source)
            self.sent_bytes += len(datagram)
        except OSError:  # no route yet, or a full queue
            self.unsent += 1

    def _source_of(self, report: Report) -> str | None:
        """Its loopback's address, if that is in the area. Among equal paths, strict rp_filter can drop a link's."""
        areas = self._areas.values() if report.is_guest else [self._areas[report.area]]
        lsas = (area.lsas[report.router] for area in areas if report.router in area.lsas)
        is_own = not report.by_proxy and any(report.router in host_addresses(lsa) for lsa in lsas)
        return report.router if is_own else None

    def _address_of(self, router: str, area: str, now: float) -> Address | None:
        """Where that router's agent listens: at its controller if one has been heard, else on the router."""
        until, proxy = self._proxies.get(router, (0.0, None))
        if until > now:
            return proxy
        if router not in self._areas[area].router_set:
            return self._guests.get(router)
        own = self._areas[area].address_of(router)
        return (own, self._port.number) if own else None

    def controllers(self, now: float) -> dict[str, Address]:
        """For the routers whose agents run elsewhere."""
        return {router: address for router, (until, address) in self._proxies.items() if until > now}

    def _see_areas(self, areas: Mapping[str, Area]) -> None:
        """Take in a new topology, and forget the routers that have left it."""
        self._areas = areas
        self.exchanges = {area: self.exchanges.get(area) or Exchange() for area in areas}
        self._known = frozenset().union(*(area.router_set for area in areas.values()))
        self.last_heard = {router: at for router, at in self.last_heard.items() if router in self._known}
        self.unreadable &= self._known
        self._proxies = {router: held for router, held in self._proxies.items() if router in self._known}
        # A router that is cut off for a moment keeps its LSA, and so its record against replays.
        guests = {router for exchange in self.exchanges.values() for router in exchange.guests}
        self._guests = {router: address for router, address in self._guests.items() if router in guests}
        self.envelopes.keep_only(guests.union(*(area.lsas for area in areas.values())))

    def _accept(self, datagram: bytes, source: Address, me: str, now: float) -> None:
        """Check one datagram, note where its sender is, and hand it to its area's exchange. Raises Dropped."""
        has_borders = any(area.borders for area in self._areas.values())
        sender, payload, age = self.envelopes.open(datagram, me, None if has_borders else self._known, now)
        try:
            heard, report = message.decode(payload)
        except ValueError:
            self.unreadable.add(sender)
            raise Dropped("malformed") from None
        self.unreadable.discard(sender)
        area = self._areas.get(heard.area)
        if not area or not self.exchanges[area.id].admits(sender, heard):
            raise Dropped("stranger")
        if report and (report.router, report.area, report.is_guest) != (sender, area.id, heard.is_guest):
            raise Dropped("stranger")
        exchange = self.exchanges[area.id]
        is_proven = age is not None and age < math.inf
        is_fresh = age is not None and age <= exchange.longest_delay(heard)
        if heard.is_guest:
            (self._guests if is_proven else self._greeters)[sender] = source
        elif heard.by_proxy and is_proven:
            until = now + stands_for(
                heartbeat(max(heard.interval, _SHORTEST_INTERVAL), len(area.routers)), heard.interval
            )
            others = area.router_set.intersection(report.proxied_with) if report and is_fresh else ()
            self._proxies.update(dict.fromkeys((sender, *others), (until, source)))
        elif heard.by_proxy:
            self._greeters[sender] = source
        elif is_fresh:
            self._proxies.pop(sender, None)
        exchange.take(sender, heard, report, now, is_fresh=is_fresh)
        if is_fresh:
            self.last_heard[sender] = now
            if report is not None:
                self.accepted += 1
        elif age is not None and report:
            raise Dropped("stale")
