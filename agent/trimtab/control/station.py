"""One router as the agent knows it: its view, loads and standing, and the reports that follow from them."""

import math
from collections.abc import Mapping

from trimtab.control.guard import Guard
from trimtab.control.ledger import Ledger
from trimtab.control.scope import Port, Scope, survey
from trimtab.measure.meter import Meter, capacity_of
from trimtab.measure.senses import Sensed
from trimtab.ospf.hops import gateway, neighbours
from trimtab.ospf.lsa import is_unnumbered
from trimtab.peers.report import LinkReport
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
        self.moved_at = -math.inf  # when routing last changed under our eyes

    def see(self, view: RouterView, now: float) -> None:
        self.ledger.reconcile(view.config)
        if view is self.view:
            return
        if self.view is None or _digests(self.view) != _digests(view):
            self.moved_at = now if self.view else -math.inf
            self.meter.routing_changed(now)
        self.view, self.ports = view, survey(view, self.scope)
        self.draining = any(view.router_id in area.draining for area in view.network.areas.values())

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
        limits = self.guard.limits
        for name, gauge in self.meter.gauges.items():
            port = self.ports.get(name)
            if not port or not port.carries_transit or port.interface.area != area:
                if gauge.counters.routed:
                    edge_in += gauge.received
                    edge_out += gauge.recent
            elif self.meter.measured(name):
                baseline = self.ledger.baseline(port.interface)
                barred = self.barred(name, now)
                locked = barred or self.guard.lock(name, now)
                links.append(
                    LinkReport(
                        port.interface.address,
                        name,
                        self.capacity(name)[0],
                        gauge.smoothed,
                        gauge.recent,
                        gauge.sustained,
                        gauge.dropped,
                        gauge.received,
                        gauge.counters.dropped_packets is not None and not gauge.counters.hides_drops,
                        baseline,
                        baseline if locked else limits.min_cost,
                        baseline if locked else limits.max_cost,
                        barred.code if barred else "",
                        self.sensed.quality.get(name),
                        self.sensed.bursts.get(name),
                    )
                )
        return tuple(links), edge_in, edge_out


def _digests(view: RouterView) -> dict[str, str]:
    return {area.id: area.digest for area in view.network.areas.values()}
