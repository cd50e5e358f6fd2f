"""Keeps up to date what each of one router's links can carry, if anything, and probes the links for that."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from trimtab.control.capacity_store import CapacityStore
from trimtab.control.history import History
from trimtab.control.link_capacity import FarEnd, LinkCapacity
from trimtab.control.measurements import Measurements
from trimtab.control.router_watch import RouterWatch
from trimtab.control.silence import Silence
from trimtab.errors import RouterError, StorageError
from trimtab.measure.capacity.radio import Radios
from trimtab.measure.faults import FLAPPING, LOSSY, FaultWatch, Tally
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.lsa import is_unnumbered
from trimtab.peers.exchange import Exchange, exchanges_of
from trimtab.peers.link_probes import LinkProbes, NoProbes, ProbeTarget
from trimtab.peers.report import Peers, Report
from trimtab.router.hellos import HearsHellos, Hello
from trimtab.router.view import Router
from trimtab.units import format_rate, format_seconds, percent


class Capacities:
    """Fills in `measurements.capacities` once a poll, after the peers' reports have been received."""

    def __init__(
        self, watch: RouterWatch, measurements: Measurements, router: Router, history: History, store: CapacityStore
    ) -> None:
        self.store = store
        self.radios = Radios()
        self.probes: LinkProbes = NoProbes()
        self.is_probing = False
        self.probed: set[str] = set()  # the names of the interfaces that were sent a probe at the last poll
        self._watch, self._measurements, self._history = watch, measurements, history
        self._router = router if isinstance(router, HearsHellos) else None
        self._hellos: Mapping[str, Hello] | None = None  # once they have been read at this poll
        self._is_loaded = False

    def update(self, peers: Peers, interval: float, now: float) -> None:
        """Update each link's capacity and send its probes. `interval` is our poll, in seconds."""
        state = self._measurements
        assert self._watch.view
        if not self._is_loaded:
            state.capacities = self.store.load(now)
            self._is_loaded = True
        self._hellos = None
        lags = self.probes.lags()
        readings = self.radios.read(now)
        self.is_probing = lags is not None and state.meter.smoothing.capacity
        heard = {area_id: peers.heard(area_id) for area_id in self._watch.view.network.areas}
        exchanges = exchanges_of(peers)
        links, targets = {}, []
        for name, scoped in self._watch.interfaces.items():
            gauge = state.meter.gauges.get(name)
            if not gauge or not scoped.carries_transit:
                continue
            area = self._watch.view.network.areas[scoped.interface.area]
            near = LinkId(self._watch.view.router_id, scoped.interface.address)
            far = area.far_ends.get(near)
            report = heard[area.id].get(far.router) if far else None
            link = links[name] = state.capacities.get(name) or LinkCapacity()
            link.lag = lags.get(far) if far and lags else None
            link.is_probed = self.is_probing and bool(report and report.abilities.takes_probes)
            was_degraded = link.present.is_degraded
            slower = max(interval, report.interval if report else 0.0)
            far_end = _far_end(report, far, exchanges.get(area.id))
            link.update(gauge, state.configured(name), far_end, readings.get(name), state.meter.smoothing, now, slower)
            self._log_transition(name, link, was_degraded)
            self._listen(name, link, gauge.arrived, now, slower)
            tally = self.probes.tallies.get(far, Tally()) if far else Tally()
            suspects_loss = self._watch_faults(name, tally, now, is_up=not link.silence.is_silent).suspects_loss
            if far and link.is_probed:
                is_close = link.may_be_full or suspects_loss or tally.asks_for_more
                targets.append(
                    ProbeTarget(near, name, _address_of(area, far), is_close, link.has_room(gauge), suspects_loss)
                )
        for name in state.faults.keys() - links.keys():
            if not self._watch_faults(name, Tally(), now, is_up=False).is_remembered(now):
                del state.faults[name]
        self.probes.exchange(targets, interval)
        self.probed = {target.interface for target in targets}
        self._keep(links, now)

    def _watch_faults(self, name: str, tally: Tally, now: float, *, is_up: bool) -> FaultWatch:
        watch = self._measurements.faults.get(name) or self._measurements.faults.setdefault(name, FaultWatch())
        before = watch.present
        watch.update(now, tally, is_up=is_up)
        if (kind := watch.present.kind) == LOSSY != before.kind:
            text = f"{percent(watch.present.loss or 0.0)} of what comes over it is lost, though it has room"
            self._history.add("capacity", kind, name, text)
        elif kind and watch.present.flaps > before.flaps:
            self._history.add_once("capacity", FLAPPING, name, "it has failed again soon after the last time")
        elif before.kind and not kind and is_up:
            self._history.add("capacity", "recovered", name, f"it is no longer {before.kind}")
        return watch

    def _listen(self, name: str, link: LinkCapacity, arrived: float, now: float, interval: float) -> None:
        """Find out whether the link is still heard from, and log it if that has changed."""
        silence, was_silent = link.silence, link.silence.is_silent
        silence.update(now, interval, has_probe=bool(link.lag), arrived=arrived, last_hello=partial(self._hello, name))
        if silence.is_silent and not was_silent:
            text = f"nothing has come over it for {format_seconds(now - silence.heard_at)}, though OSPF still has it up"
            self._history.add_once("capacity", "silent", name, text)
        elif was_silent and not silence.is_overdue:
            self._history.add_once("capacity", "recovered", name, "it is no longer silent")

    def _hello(self, name: str) -> Hello | None:
        """The interface's last hello, if that is known. The router is asked at most once a poll."""
        if self._hellos is None:
            self._hellos = {}
            with suppress(RouterError):  # the next poll will say so
                self._hellos = self._router.hellos() if self._router else {}
        return self._hellos.get(name)

    def _keep(self, links: dict[str, LinkCapacity], now: float) -> None:
        """Make these the router's links, and save them. An interface that is down keeps a limit that was learned."""
        state = self._measurements
        limited = {name: link for name, link in state.capacities.items() if link.estimate.was_limited(now)}
        for name in limited.keys() - links.keys():
            limited[name].silence = Silence()
        state.capacities = {**limited, **links}
        try:
            self.store.save(state.capacities, now)
        except StorageError as error:
            self._history.error("storage", error)

    def flush(self, now: float) -> None:
        """Save the estimates now, as when the agent stops."""
        try:
            self.store.flush(self._measurements.capacities, now)
        except StorageError as error:
            self._history.error("storage", error)

    def _log_transition(self, name: str, link: LinkCapacity, was_degraded: bool) -> None:
        present = link.present
        if present.is_degraded and not was_degraded:
            text = f"its capacity has fallen to {format_rate(present.rate)} ({present.source})"
            self._history.add_once("capacity", "degraded", name, text)
        elif was_degraded and not present.is_degraded:
            text = f"its capacity is taken to be {format_rate(present.rate)} again ({present.source})"
            self._history.add_once("capacity", "recovered", name, text)


def _far_end(report: Report | None, far: LinkId | None, exchange: Exchange | None) -> FarEnd | None:
    """What the far end says that it receives: its latest sample, or its report if that comes at every poll."""
    if report is None or far is None:
        return None
    if exchange and (far in exchange.inbox.samples or report.every):
        return exchange.inbox.samples.get(far)
    return next((item for item in report.links if item.address == far.address), None)


def _address_of(area: Area, far: LinkId) -> str:
    return (area.address_of(far.router) or far.router) if is_unnumbered(far.address) else far.address
