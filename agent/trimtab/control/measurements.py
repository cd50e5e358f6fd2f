"""What one router's counters and sensors show, and the loads that it reports from them."""

import math
from collections.abc import Callable

from trimtab.control.link_capacity import LinkCapacity
from trimtab.control.router_watch import RouterWatch
from trimtab.measure.counters import Reading
from trimtab.measure.discards import CONNTRACK, REVERSE_PATH, DiscardMeter
from trimtab.measure.faults import Faults, FaultWatch
from trimtab.measure.meter import Gauge, Ipv6Part, Meter, Sample, capacity_of
from trimtab.measure.presence import PresenceLog
from trimtab.measure.sensors import SensorReadings
from trimtab.measure.stacking import configured_rate, edge_signs
from trimtab.peers.report import HANDSHAKE, NO_IPV6, CapacityReport, EdgeLoad, LinkReport


class Measurements:
    """Rates are bit/s. Methods that take a `name` mean an interface's, and those that take an `area` its id."""

    def __init__(self, meter: Meter, watch: RouterWatch) -> None:
        self.meter = meter
        self.discards = DiscardMeter()
        self.reading = Reading({})  # the latest
        self.readings = SensorReadings()
        self.capacities: dict[str, LinkCapacity] = {}  # by interface name, for the links of the graph
        self.faults: dict[str, FaultWatch] = {}  # likewise, and for those that went down lately
        self.by_next_hop: dict[str, dict[str, float]] = {}  # by interface name and neighbour
        self._watch = watch
        self._edge_logs: dict[str, tuple[float | None, PresenceLog, PresenceLog]] = {}  # by area: when, out and in
        self._edge_cache: tuple[object, object, list[tuple[Gauge, int]]] = (None, None, [])

    def update(self, reading: Reading, now: float) -> None:
        self.reading = reading
        at = now if reading.at is None else reading.at
        self.meter.update(reading.counters, at, reading.lag)
        self.discards.update(reading.discards.packets, at)

    def measured_links(self, area: str) -> list[str]:
        return [name for name in self.meter.gauges if self._watch.is_link(name, area) and self.meter.measured(name)]

    def capacity(self, name: str) -> tuple[float, str]:
        """The interface's present capacity, and where that figure comes from."""
        link = self.capacities.get(name)
        return (link.present.rate, link.present.source) if link else self.nominal(name)

    def nominal(self, name: str) -> tuple[float, str]:
        """Its capacity by the config or the kernel, ignoring fades, and where that figure comes from."""
        gauge = self.meter.gauges.get(name)
        return capacity_of(gauge.counters, self.configured(name)) if gauge else (0.0, "none")

    def faults_of(self, name: str) -> Faults:
        return self.faults[name].present if name in self.faults else Faults()

    def configured(self, name: str) -> float | None:
        """The capacity that the config gives it, if any."""
        return configured_rate(name, self.meter.gauges[name].counters, self._watch.scope.capacity)

    def edge(self, area: str) -> EdgeLoad:
        """What enters and leaves an area by all interfaces but its links."""
        edges = self._edges(area)

        def total(rate: Callable[[Gauge], float]) -> float:
            return max(0.0, sum(sign * rate(gauge) for gauge, sign in edges))

        ports = [gauge for gauge, sign in edges if sign > 0]
        sent, arrived = total(lambda gauge: gauge.sent.latest), total(lambda gauge: gauge.arrived)
        logged_at, sent_log, arrived_log = self._edge_logs.get(area) or (None, PresenceLog(), PresenceLog())
        if logged_at != self.meter.read_at:
            sent_log.add(sent)
            arrived_log.add(arrived)
            self._edge_logs[area] = (self.meter.read_at, sent_log, arrived_log)
        ipv6 = None
        if any(gauge.ipv6 for gauge, _ in edges):
            ipv6 = Ipv6Part(total(lambda g: (g.ipv6 or NO_IPV6).sent), total(lambda g: (g.ipv6 or NO_IPV6).received))
        return EdgeLoad(
            total(lambda gauge: gauge.received),
            total(lambda gauge: gauge.recent),
            total(lambda gauge: gauge.dropped),
            Sample(arrived, math.hypot(*(gauge.arrived_deviation for gauge in ports))),
            Sample(sent, math.hypot(*(gauge.load_deviation for gauge in ports))),
            ipv6,
            sent_log.presence(),
            arrived_log.presence(),
        )

    def _edges(self, area: str) -> list[tuple[Gauge, int]]:
        """Each interface that counts toward the area's edge here, with its sign."""
        gauges = self.meter.gauges
        cached_gauges, cached_key, edges = self._edge_cache
        key = (id(self._watch.interfaces), area)
        if cached_gauges is not gauges or cached_key != key:
            counters = {name: gauge.counters for name, gauge in gauges.items()}
            links = [name for name in gauges if self._watch.is_link(name, area)]
            signs = edge_signs(counters, links, lambda name: (gauges[name].recent, gauges[name].received))
            edges = [(gauges[name], sign) for name, sign in signs.items()]
            self._edge_cache = (gauges, key, edges)
        return edges

    def link_report(self, name: str, costs: tuple[int, int, int], barred: str) -> LinkReport:
        """`costs` are the baseline, and the lowest and highest that would be taken now."""
        gauge, interface = self.meter.gauges[name], self._watch.interfaces[name].interface
        capacity, _ = self.capacity(name)
        dropped, sent = gauge.dropped, gauge.sent
        link = self.capacities.get(name)
        estimate = None
        if link:
            present = link.present
            is_in_doubt = link.may_be_full and not link.is_full
            estimate = CapacityReport(present.source, present.nominal, present.proven, present.is_degraded, is_in_doubt)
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
            *costs,
            barred,
            self.readings.quality.get(name),
            self.readings.bursts.get(name),
            sent,
            gauge.arrived,
            link.lag if link else None,
            estimate,
            gauge.ipv6,
            self._by_neighbour(name, gauge),
            is_silent=bool(link and link.silence.is_silent),
            is_overdue=bool(link and link.silence.is_overdue),
            delay=link.delay.one_way if link else 0.0,
            offered=Sample(gauge.load, gauge.load_deviation),
            arrived_deviation=gauge.arrived_deviation,
            sent_presence=gauge.sent_log.presence(),
            arrived_presence=gauge.arrived_log.presence(),
            faults=self.faults_of(name),
        )

    def _by_neighbour(self, name: str, gauge: Gauge) -> tuple[tuple[str, float], ...]:
        """The IPv4 load toward each neighbour on a multipoint interface.

        The counts by next hop are read at other moments than the interface's, so only their shares are used.
        """
        rates = self.by_next_hop.get(name)
        if not rates:
            return ()
        total = sum(rates.values())
        if not total:
            return ()
        whole = gauge.recent - (gauge.ipv6.sent if gauge.ipv6 else 0.0)
        return tuple((router, whole * rate / total) for router, rate in sorted(rates.items()))

    def filters(self, area: str) -> tuple[str, ...]:
        """The causes for which this router may discard traffic whose replies take another path."""
        gauges = self.meter.gauges.items()
        is_strict = any(
            gauge.counters.has_strict_rp_filter and self._watch.is_link(name, area) for name, gauge in gauges
        )
        causes = []
        if is_strict:
            causes.append(REVERSE_PATH)
        if self.reading.firewall.keeps_state:
            causes.append(CONNTRACK)
        if self.reading.firewall.needs_handshake:
            causes.append(HANDSHAKE)
        return tuple(causes)
