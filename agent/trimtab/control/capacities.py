"""Keeps the capacity of each of one router's links up to date, and probes the links for that."""

from trimtab.control.capacity_store import CapacityStore
from trimtab.control.history import History
from trimtab.control.link_capacity import FarEnd, LinkCapacity
from trimtab.control.router_state import RouterState
from trimtab.errors import StorageError
from trimtab.measure.radio import Radios
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.lsa import is_unnumbered
from trimtab.peers.exchange import Exchange, exchanges_of
from trimtab.peers.link_probes import LinkProbes, NoProbes, ProbeTarget
from trimtab.peers.report import Peers, Report
from trimtab.units import format_rate


class Capacities:
    """Fills in `router_state.capacities` once a poll, after the peers' reports have been received."""

    def __init__(self, router_state: RouterState, history: History, store: CapacityStore) -> None:
        self.store = store
        self.radios = Radios()
        self.probes: LinkProbes = NoProbes()
        self.is_probing = False
        self._router_state, self._history = router_state, history
        self._is_loaded = False

    def update(self, peers: Peers, interval: float, now: float) -> None:
        router_state = self._router_state
        assert router_state.view
        if not self._is_loaded:
            router_state.capacities, self._is_loaded = self.store.load(now), True
        lags, readings = self.probes.lags(), self.radios.read(now)
        self.is_probing = lags is not None and router_state.meter.smoothing.capacity
        heard = {area_id: peers.heard(area_id) for area_id in router_state.view.network.areas}
        links, targets, exchanges = {}, [], exchanges_of(peers)
        for name, port in router_state.interfaces.items():
            gauge = router_state.meter.gauges.get(name)
            if not gauge or not port.carries_transit:
                continue
            area = router_state.view.network.areas[port.interface.area]
            near = LinkId(router_state.view.router_id, port.interface.address)
            far = area.far_ends.get(near)
            report = heard[area.id].get(far.router) if far else None
            link = links[name] = router_state.capacities.get(name) or LinkCapacity()
            link.lag = lags.get(far) if far and lags else None
            # An agent of the first release would count a probe as a malformed report.
            link.is_probed = self.is_probing and bool(report and report.takes_probes)
            was_degraded, slower = link.present.is_degraded, max(interval, report.interval if report else 0.0)
            configured, item = router_state.configured(name), _far_end(report, far, exchanges.get(area.id))
            link.update(gauge, configured, item, readings.get(name), router_state.meter.smoothing, now, slower)
            self._tell(name, link, was_degraded)
            if far and link.is_probed:
                targets.append(ProbeTarget(near, name, _address_of(area, far), link.may_be_full))
        self.probes.exchange(targets, interval)
        # An interface that is down for a while keeps what was learned, unless that is nothing.
        absent = {name: link for name, link in router_state.capacities.items() if link.estimate.was_limited(now)}
        router_state.capacities = {**absent, **links}
        try:
            self.store.save(router_state.capacities, now)
        except StorageError as error:
            self._history.error("storage", error)

    def flush(self, now: float) -> None:
        try:
            self.store.flush(self._router_state.capacities, now)
        except StorageError as error:
            self._history.error("storage", error)

    def _tell(self, name: str, link: LinkCapacity, was_degraded: bool) -> None:
        present = link.present
        if present.is_degraded and not was_degraded:
            text = f"its capacity has fallen to {format_rate(present.rate)} ({present.source})"
            self._history.add_once("capacity", "degraded", name, text)
        elif was_degraded and not present.is_degraded:
            text = f"its capacity is taken to be {format_rate(present.rate)} again ({present.source})"
            self._history.add_once("capacity", "recovered", name, text)


def _far_end(report: Report | None, far: LinkId | None, exchange: Exchange | None) -> FarEnd | None:
    if report is None or far is None:
        return None
    if exchange and (far in exchange.inbox.samples or report.every):
        return exchange.inbox.samples.get(far)
    return next((item for item in report.links if item.address == far.address), None)


def _address_of(area: Area, far: LinkId) -> str:
    return (area.address_of(far.router) or far.router) if is_unnumbered(far.address) else far.address
