"""One router as the agent knows it: its view, loads and standing, and the reports that follow from them."""

import math
from collections.abc import Mapping

from trimtab.control.guard import Guard
from trimtab.control.ledger import Ledger
from trimtab.control.link_capacity import LinkCapacity
from trimtab.control.scope import Port, Scope, survey
from trimtab.control.topology_log import TopologyLog
from trimtab.measure.discards import CONNTRACK, REVERSE_PATH, DiscardMeter
from trimtab.measure.meter import Gauge, Meter, Sample, capacity_of
from trimtab.measure.senses import Sensed
from trimtab.ospf.graph import Area
from trimtab.ospf.hops import gateway, neighbours
from trimtab.ospf.lsa import is_unnumbered
from trimtab.peers.report import Estimate, LinkReport
from trimtab.router.view import RouterView
from trimtab.strategies.base import Note
from trimtab.units import format_seconds


class Station:
    def __init__(self, meter: Meter, ledger: Ledger, guard: Guard, scope: Scope) -> None:
        self.meter, self.ledger, self.guard = meter, ledger, guard
        self.scope = scope
        self.view: RouterView | None = None
        self.ports: Mapping[str, Port] = {}
        self.draining = False
        self.frozen: str | None = None  # why, if a freeze window is in force
        self.sensed = Sensed()
        self._neighbours: tuple[object, dict[str, tuple[str, ...]]] = (None, {})
        self.capacities: dict[str, LinkCapacity] = {}  # by interface name, for the links of the graph
        self.discards = DiscardMeter()
        self.tracks_connections = False
        self.topology: dict[str, TopologyLog] = {}  # by area
        self.seen_at = -math.inf  # when the router was last read
        self.moved_at = -math.inf  # when routing last changed under our eyes
        self.touched_at = -math.inf  # when that last changed our own links, or the traffic on them

    def see(self, view: RouterView, now: float) -> None:
        self.ledger.reconcile(view.config)
        self.seen_at = now
        if view is self.view:
            return
        areas = view.network.areas
        if self.topology.keys() != areas.keys():
            self.topology = {key: self.topology.get(key) or TopologyLog(area) for key, area in areas.items()}
            self.moved_at = self.touched_at = now if self.view else -math.inf
            self.meter.routing_changed(now)
        for area in areas.values():
            self._see_area(area, view.router_id, now)
        self.view, self.ports = view, survey(view, self.scope)
        self.draining = any(view.router_id in area.draining for area in areas.values())

    def _see_area(self, area: Area, me: str, now: float) -> None:
        log = self.topology[area.id]
        earlier, change = log.latest, log.see(area, now)
        if change is None:
            return
        self.moved_at = now
        if me in change.routers or me in change.originators:
            self.touched_at = now
        if me in change.routers:
            self.meter.routing_changed(now)
        elif change.links and not (earlier and earlier.links == change.links):
            # Relief upstream lets more through to us; but a far link that keeps flapping must not keep our means short.
            self.meter.restart_means(now)

    def rescope(self, scope: Scope) -> None:
        self.scope = scope
        if self.view:
            self.ports = survey(self.view, scope)

    def neighbours(self) -> dict[str, tuple[str, ...]]:
        """Their addresses, by the name of each interface that is ours to manage."""
        if self.view and self._neighbours[0] is not self.ports:
            me, found = self.view.router_id, {}
            for name, port in self.ports.items():
                if port.carries_transit and not port.barred:
                    area = self.view.network.areas[port.interface.area]
                    hops = [hop for hop, _ in neighbours(area, me) if hop.address == port.interface.address]
                    addresses = {hop.neighbour: gateway(area, me, hop) for hop in hops}
                    found[name] = tuple(
                        area.address_of(r) or r if is_unnumbered(a) else a for r, a in addresses.items()
                    )
            self._neighbours = (self.ports, found)
        return self._neighbours[1]

    def capacity(self, name: str) -> tuple[float, str]:
        """Bit/s as they are now, and where that figure comes from."""
        link = self.capacities.get(name)
        return (link.present.rate, link.present.source) if link else self.nominal(name)

    def nominal(self, name: str) -> tuple[float, str]:
        gauge = self.meter.gauges.get(name)
        return capacity_of(gauge.counters, self.scope.capacity.get(name)) if gauge else (0.0, "none")

    def barred(self, name: str, now: float) -> Note | None:
        """Why no strategy may have this interface just now."""
        if note := self.ports[name].barred:
            return note
        if not self.capacity(name)[0]:
            return Note("no-capacity", "its capacity is unknown; set it under [capacity]")
        if wait := self.ledger.held_for(name, now):
            return Note("override", f"the operator set its cost; left alone for {format_seconds(wait)}")
        if self.ledger.journal.state.paused:
            return Note("paused", "the agent is paused; 'trimtab resume' lets it act")
        return Note("frozen", self.frozen) if self.frozen else None

    def loads(self, area: str, now: float) -> tuple[tuple[LinkReport, ...], float, float]:
        """An area's links, and what enters and leaves it by all other interfaces."""
        links = []
        edge_in = edge_out = 0.0
        for name, gauge in self.meter.gauges.items():
            if not self._is_link(name, area):
                if gauge.counters.routed:
                    edge_in += gauge.received
                    edge_out += gauge.recent
            elif self.meter.measured(name):
                links.append(self._link_report(name, gauge, now))
        return tuple(links), edge_in, edge_out

    def _link_report(self, name: str, gauge: Gauge, now: float) -> LinkReport:
        interface, limits = self.ports[name].interface, self.guard.limits
        baseline, barred = self.ledger.baseline(interface), self.barred(name, now)
        locked = barred or self.guard.lock(name, now)
        link, capacity = self.capacities.get(name), self.capacity(name)[0]
        dropped, sent, estimate = gauge.dropped, gauge.sent, None
        if link:
            present, is_in_doubt = link.present, link.may_be_full and not link.is_full
            estimate = Estimate(present.source, present.nominal, present.proven, present.is_degraded, is_in_doubt)
            if link.is_full:  # what the hidden queue drops was offered, but does not cross the link
                dropped = max(dropped, gauge.recent - capacity)
                sent = Sample(min(sent.latest, capacity), 0.0)
        return LinkReport(
            interface.address,
            name,
            capacity,
            gauge.smoothed,
            gauge.recent,
            gauge.sustained,
            dropped,
            gauge.received,
            gauge.counters.dropped_packets is not None and not gauge.counters.hides_drops,
            baseline,
            baseline if locked else limits.min_cost,
            baseline if locked else limits.max_cost,
            barred.code if barred else "",
            self.sensed.quality.get(name),
            self.sensed.bursts.get(name),
            sent,
            gauge.arrived,
            link.lag if link else None,
            estimate,
        )

    def delivered(self, area: str) -> Sample:
        """What leaves the area at this router."""
        samples = [
            gauge.sent
            for name, gauge in self.meter.gauges.items()
            if gauge.counters.routed and not self._is_link(name, area)
        ]
        return Sample(sum(sample.latest for sample in samples), math.hypot(*(sample.deviation for sample in samples)))

    def filters(self, area: str) -> tuple[str, ...]:
        """The causes for which this router may discard traffic whose replies take another path."""
        gauges = self.meter.gauges.items()
        is_strict = any(gauge.counters.has_strict_rp_filter and self._is_link(name, area) for name, gauge in gauges)
        return (REVERSE_PATH,) * is_strict + (CONNTRACK,) * self.tracks_connections

    def _is_link(self, name: str, area: str) -> bool:
        port = self.ports.get(name)
        return port is not None and port.carries_transit and port.interface.area == area
