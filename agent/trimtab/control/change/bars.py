"""Why an interface is out of bounds for every strategy."""

from trimtab.control.costs.owner import RouterCosts
from trimtab.control.measurements import Measurements
from trimtab.control.router_watch import RouterWatch
from trimtab.measure.faults import FLAPPING
from trimtab.peers.report import WATCHED
from trimtab.strategies.base import Note
from trimtab.units import format_seconds


class Bars:
    """For one router. The loop sets `is_watched` and `frozen` at each poll."""

    def __init__(self, watch: RouterWatch, measurements: Measurements, costs: RouterCosts) -> None:
        self.is_watched = False
        self.frozen: str | None = None  # why, if a freeze window is in force
        self._watch, self._measurements, self._costs = watch, measurements, costs

    def on(self, name: str, now: float) -> Note | None:
        """Why that interface may not be changed just now."""
        if name in self._costs.drains.by_name:
            return Note("drained", "the operator has drained it, until 'trimtab undrain'")
        if note := self._watch.interfaces[name].barred:
            return note
        if not self._measurements.capacity(name)[0]:
            return Note("no-capacity", "its capacity is unknown; set it under [capacity]")
        if self.is_watched:
            return Note(WATCHED, "this router is only watched, so its costs are the operator's to set")
        if self._watch.view and (refusal := self._watch.view.config.refusal):
            return Note("unwritable", refusal)
        if wait := self._costs.held_for(name, now):
            return Note("override", f"the operator set its cost; left alone for {format_seconds(wait)}")
        if stop := self._costs.stop:
            return Note("paused", f"stopped by {stop}; 'trimtab resume --all' lets it act")
        if self._costs.is_paused:
            return Note("paused", "the agent is paused; 'trimtab resume' lets it act")
        return Note("frozen", self.frozen) if self.frozen else self._watch.restart

    def why_unmanaged(self, name: str) -> str | None:
        """Why a cost of ours on it can no longer be looked after."""
        scoped = self._watch.interfaces.get(name)
        faults = self._measurements.faults.get(name)
        # A link that flaps must take no traffic when it comes back. One that has just gone down may prove to be such.
        if not (scoped and scoped.carries_transit) and faults and (faults.is_up or faults.present.kind == FLAPPING):
            return None
        if not scoped:
            return "it is down"
        if scoped.barred:
            return scoped.barred.text
        if name in self._measurements.meter.gauges and not self._measurements.capacity(name)[0]:
            return "its capacity is no longer known"
        return None
