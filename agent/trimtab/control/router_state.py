"""One router as the agent knows it: what was last read from it, its loads, and the link reports made from them."""

import math
from collections.abc import Callable, Mapping

from trimtab.control.change.guard import Guard
from trimtab.control.costs.ledger import Ledger
from trimtab.control.link_capacity import LinkCapacity
from trimtab.control.scope import Scope, ScopedInterface, scoped_interfaces
from trimtab.control.topology_log import TopologyLog
from trimtab.measure.discards import CONNTRACK, REVERSE_PATH, DiscardMeter
from trimtab.measure.firewall import Firewall
from trimtab.measure.meter import Gauge, Ipv6Part, Meter, Sample, capacity_of
from trimtab.measure.sensors import SensorReadings
from trimtab.measure.stacking import configured_rate, edge_signs
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import gateway, neighbours
from trimtab.ospf.lsa import is_unnumbered
from trimtab.ospf.spf_delay import PROMPT, SpfDelay
from trimtab.peers.report import HANDSHAKE, NO_IPV6, WATCHED, CapacityReport, EdgeLoad, LinkReport
from trimtab.router.view import Interface, RouterView
from trimtab.strategies.base import Note, Snapshot
from trimtab.units import format_seconds


def _neighbour_addresses(view: RouterView, interface: Interface) -> tuple[str, ...]:
    """An address for each neighbour on that interface. Over an unnumbered link it is another of the neighbour's."""
    area = view.network.areas[interface.area]
    hops = [hop for hop, _ in neighbours(area, view.router_id) if hop.address == interface.address]
    addresses = {hop.neighbour: gateway(area, view.router_id, hop) for hop in hops}
    for router, address in addresses.items():
        if is_unnumbered(address):
            addresses[router] = area.address_of(router) or router
    return tuple(addresses.values())


class RouterState:
    """What the parts of the loop share about one router. Rates are bit/s, and times are monotonic seconds.

    Methods that take a `name` mean an interface's, and those that take an `area` its id.
    """

    def __init__(self, meter: Meter, ledger: Ledger, guard: Guard, scope: Scope) -> None:
        self.meter, self.ledger, self.guard = meter, ledger, guard
        self.scope = scope
        self.view: RouterView | None = None
        self.interfaces: Mapping[str, ScopedInterface] = {}
        self.draining = False
        self.is_watched = False
        self.frozen: str | None = None  # why, if a freeze window is in force
        self.readings = SensorReadings()
        self._neighbour_cache: tuple[object, dict[str, tuple[str, ...]]] = (None, {})
        self.capacities: dict[str, LinkCapacity] = {}  # by interface name, for the links of the graph
        self.by_next_hop: dict[str, dict[str, float]] = {}  # bit/s, by interface name and neighbour
        self.ledger6: Ledger | None = None  # for OSPFv3's costs
        self._edge_cache: tuple[object, object, list[tuple[Gauge, int]]] = (None, None, [])
        self.discards = DiscardMeter()
        self.firewall = Firewall()
        self.topology: dict[str, TopologyLog] = {}  # by area
        self.router_namers: dict[str, Callable[[str], str]] = {}  # by area: the latest `Snapshot.router_name`
        self._restarting: dict[str, str] = {}  # by area: the name of a router in graceful restart, or ""
        self._rerouted: dict[str, tuple[float, frozenset[str]]] = {}  # by area: when a change touched us, and whom else
        self.routes_due: float | None = None  # when the slowest of those routers will have moved, if that is awaited
        self.seen_at = -math.inf  # when the router was last read
        self.moved_at = -math.inf  # when this agent last saw the topology change
        self.touched_at = -math.inf  # when a change last affected our own links, or the traffic on them

    def see(self, view: RouterView, now: float) -> None:
        """Take in a view that has just been read: reconcile the ledger, and note changes of topology."""
        self.ledger.reconcile(view.config)
        self.seen_at = now
        if self.routes_due is not None and now >= self.routes_due:
            self.routes_due = None
            self.meter.routing_changed(now)
        if view is self.view:
            return
        areas = view.network.areas
        if self.topology.keys() != areas.keys():
            self.topology = {key: self.topology.get(key) or TopologyLog(area) for key, area in areas.items()}
            self.moved_at = self.touched_at = now if self.view else -math.inf
            self.meter.routing_changed(now)
        for area in areas.values():
            self._see_area(area, view.router_id, now)
        self.view = view
        self.interfaces = scoped_interfaces(view, self.scope)
        self.draining = any(view.router_id in area.draining for area in areas.values())

    def _see_area(self, area: Area, me: str, now: float) -> None:
        """Log a change of topology, and restart the measurements that it has outdated."""
        log = self.topology[area.id]
        earlier = log.latest
        change = log.see(area, now)
        if change is None:
            return
        self.moved_at = now
        if me in change.routers or me in change.originators:
            self.touched_at = now
        if me in change.routers:
            self.meter.routing_changed(now)
            self._rerouted[area.id] = (now, change.routers)
        elif change.links and not (earlier and earlier.links == change.links):
            # Relief upstream lets more through to us; but a far link that keeps flapping must not keep our means short.
            self.meter.restart_means(now)

    def hear(self, snapshot: Snapshot) -> None:
        """Take in what the peers' reports add: routers' names, graceful restarts, and routers that are slow to move."""
        area = snapshot.area.id
        self.router_namers[area] = snapshot.router_name
        self._restarting[area] = min(map(snapshot.router_name, snapshot.restarting), default="")
        changed_at, routers = self._rerouted.pop(area, (0.0, ()))
        if seconds := snapshot.seconds_to_move(routers):
            self.routes_due = max(changed_at + seconds, self.routes_due or -math.inf)

    @property
    def spf_delay(self) -> SpfDelay | None:
        """This router's own, unless it acts on an LSA at once."""
        return self.view.spf_delay if self.view and self.view.spf_delay.longest > PROMPT else None

    @property
    def seen_restarting(self) -> tuple[tuple[str, float], ...]:
        """This router and its neighbours, if in graceful restart, each with its grace period."""
        return tuple(sorted(self.view.grace_periods.items())) if self.view else ()

    @property
    def restart(self) -> Note | None:
        """Why no cost may change for a graceful restart. A cost in one area changes the summaries in the others."""
        names = [self._restarting.get(area) for area in self.topology]
        name = next(filter(None, [*names, *(router for router, _ in self.seen_restarting)]), None)
        return Note("restart", f"{name} is in graceful restart, which a new cost would end") if name else None

    def rescope(self, scope: Scope) -> None:
        self.scope = scope
        if self.view:
            self.interfaces = scoped_interfaces(self.view, scope)

    def neighbours(self) -> dict[str, tuple[str, ...]]:
        """The neighbours' addresses, by the name of each interface that is ours to manage."""
        cached_for, found = self._neighbour_cache
        if self.view and cached_for is not self.interfaces:
            found = {
                name: _neighbour_addresses(self.view, scoped.interface)
                for name, scoped in self.interfaces.items()
                if scoped.carries_transit and not scoped.barred
            }
            self._neighbour_cache = (self.interfaces, found)
        return found

    def capacity(self, name: str) -> tuple[float, str]:
        """The interface's present capacity, and where that figure comes from."""
        link = self.capacities.get(name)
        return (link.present.rate, link.present.source) if link else self.nominal(name)

    def nominal(self, name: str) -> tuple[float, str]:
        """Its capacity by the config or the kernel, ignoring fades, and where that figure comes from."""
        gauge = self.meter.gauges.get(name)
        return capacity_of(gauge.counters, self.configured(name)) if gauge else (0.0, "none")

    def configured(self, name: str) -> float | None:
        """The capacity that the config gives it, if any."""
        return configured_rate(name, self.meter.gauges[name].counters, self.scope.capacity)

    def barred(self, name: str, now: float) -> Note | None:
        """Why no strategy may have this interface just now."""
        if note := self.interfaces[name].barred:
            return note
        if not self.capacity(name)[0]:
            return Note("no-capacity", "its capacity is unknown; set it under [capacity]")
        if self.is_watched:
            return Note(WATCHED, "this router is only watched, so its costs are the operator's to set")
        wait = self.ledger.held_for(name, now)
        if not wait and self.ledger6:
            wait = self.ledger6.held_for(name, now)
        if wait:
            return Note("override", f"the operator set its cost; left alone for {format_seconds(wait)}")
        if self.ledger.journal.state.paused:
            return Note("paused", "the agent is paused; 'trimtab resume' lets it act")
        return Note("frozen", self.frozen) if self.frozen else self.restart

    def links(self, area: str, now: float) -> tuple[LinkReport, ...]:
        names = [name for name in self.meter.gauges if self._is_link(name, area) and self.meter.measured(name)]
        return tuple(self._link_report(name, self.meter.gauges[name], now) for name in names)

    def edge(self, area: str) -> EdgeLoad:
        """What enters and leaves an area by all interfaces but its links."""
        edges = self._edges(area)

        def total(rate: Callable[[Gauge], float]) -> float:
            return max(0.0, sum(sign * rate(gauge) for gauge, sign in edges))

        ports = [gauge for gauge, sign in edges if sign > 0]
        ipv6 = None
        if any(gauge.ipv6 for gauge, _ in edges):
            ipv6 = Ipv6Part(total(lambda g: (g.ipv6 or NO_IPV6).sent), total(lambda g: (g.ipv6 or NO_IPV6).received))
        return EdgeLoad(
            total(lambda gauge: gauge.received),
            total(lambda gauge: gauge.recent),
            total(lambda gauge: gauge.dropped),
            Sample(total(lambda gauge: gauge.arrived), math.hypot(*(gauge.arrived_deviation for gauge in ports))),
            Sample(total(lambda gauge: gauge.sent.latest), math.hypot(*(gauge.load_deviation for gauge in ports))),
            ipv6,
            max(ports, key=lambda gauge: gauge.recent).sent_log.presence() if ports else None,
            max(ports, key=lambda gauge: gauge.received).arrived_log.presence() if ports else None,
        )

    def _edges(self, area: str) -> list[tuple[Gauge, int]]:
        """Each interface that counts toward the area's edge here, with its sign."""
        gauges = self.meter.gauges
        cached_gauges, cached_key, edges = self._edge_cache
        key = (id(self.interfaces), area)
        if cached_gauges is not gauges or cached_key != key:
            counters = {name: gauge.counters for name, gauge in gauges.items()}
            links = [name for name in gauges if self._is_link(name, area)]
            signs = edge_signs(counters, links, lambda name: (gauges[name].recent, gauges[name].received))
            edges = [(gauges[name], sign) for name, sign in signs.items()]
            self._edge_cache = (gauges, key, edges)
        return edges

    def multipoint(self) -> dict[str, dict[str, str]]:
        """By the name of each managed interface that serves several neighbours: their router ids, by address."""
        if not self.view:
            return {}
        found = {}
        for name, scoped in self.interfaces.items():
            area = self.view.network.areas.get(scoped.interface.area)
            if not area or scoped.barred:
                continue
            if ends := area.neighbours_on.get(LinkId(self.view.router_id, scoped.interface.address)):
                found[name] = {far.address: router for router, far in ends.items()}
        return found

    def _link_report(self, name: str, gauge: Gauge, now: float) -> LinkReport:
        interface = self.interfaces[name].interface
        baseline = self.ledger.baseline(interface)
        barred = self.barred(name, now)
        min_cost, max_cost = self.guard.limits.min_cost, self.guard.limits.max_cost
        if barred or self.guard.lock(name, now):
            min_cost = max_cost = baseline  # so that a planner asks for nothing else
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
            baseline,
            min_cost,
            max_cost,
            barred.code if barred else "",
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
        is_strict = any(gauge.counters.has_strict_rp_filter and self._is_link(name, area) for name, gauge in gauges)
        causes = []
        if is_strict:
            causes.append(REVERSE_PATH)
        if self.firewall.keeps_state:
            causes.append(CONNTRACK)
        if self.firewall.needs_handshake:
            causes.append(HANDSHAKE)
        return tuple(causes)

    def _is_link(self, name: str, area: str) -> bool:
        scoped = self.interfaces.get(name)
        return scoped is not None and scoped.carries_transit and scoped.interface.area == area
