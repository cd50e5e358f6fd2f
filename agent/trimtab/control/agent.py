"""The loop, with the commands that an operator can give it."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from trimtab.control.change.approval import Approvals
from trimtab.control.loop import Loop
from trimtab.control.options import Options
from trimtab.control.recording import Recording
from trimtab.errors import TrimtabError
from trimtab.peers.codec import LONGEST_WORD
from trimtab.peers.report import RETRY, Stop
from trimtab.strategies.base import Decision

Reply = dict[str, Any]


class Legacy(NamedTuple):
    """What an agent that is restarted on purpose leaves to the next."""

    strategy: str
    costs: dict[str, int]  # by interface name
    couplings: dict[str, dict[str, tuple[str, str, int, bool]]]  # by area, as `PairedEnds` gives them


class Agent(Loop):
    """Manages one router. Not thread-safe."""

    def pause(self, paused: bool) -> None:
        if paused:
            self.split_control.withdraw("the agent is paused")
        self.costs.pause(paused)
        self.history.add("control", "pause" if paused else "resume", None, "asked for by the operator")

    def hand_over(self) -> Legacy:
        """A cost that is still on trial, or is due to go back, is not part of it."""
        unsure = {*self.costs.ledger.owed, *(one.trial.name for one in self.areas.values() if one.trial)}
        costs = {name: entry.live[-1] for name, entry in self.costs.changed.items() if name not in unsure}
        couplings = {area: control.ends.handed_over() for area, control in self.areas.items()}
        return Legacy(self.options.policy.strategy, costs if self.last_good_poll is not None else {}, couplings)

    def inherit(self, legacy: Legacy) -> None:
        """Call before the first poll. Another strategy would not look after the costs, so they go back."""
        is_same = legacy.strategy == self.options.policy.strategy
        self.costs.inherit(legacy.costs if is_same else {})
        if is_same and legacy.costs and not self.options.dry_run:
            self._couplings = legacy.couplings
            self.history.add("control", "handover", None, f"the last agent's costs stay on {', '.join(legacy.costs)}")

    def issue_stop(self, level: int, name: str) -> list[Stop]:
        """Returns all the stops, for every agent to `obey`."""
        if not self.watch.view:
            raise TrimtabError("the agent here has not been able to read its router yet; see 'trimtab status'")
        self.fleet.issue(level, self.watch.view.router_id, name[:LONGEST_WORD], self.clock.wall())
        self._save_fleet(self.clock.now())
        return self.fleet.stops

    def obey(self, stops: Iterable[Stop]) -> Reply:
        self.fleet.merge(stops)
        self._save_fleet(self.clock.now())
        self._obey_stops()
        stop, restored = self._restored_for
        if stop and stop == self.costs.stop and self.costs.changed:  # a poll has tried, and failed
            restored = restored + self.restore(f"asked for by {stop}")
        return {**self.pauses(), "restored": restored if stop == self.costs.stop else []}

    def pauses(self) -> Reply:
        costs = self.costs
        stop, drained = costs.stop and str(costs.stop), sorted(costs.drains.by_name)
        return {"paused": costs.is_paused, "paused_here": costs.is_paused_here, "stopped_by": stop, "drained": drained}

    def forget_router(self, word: str) -> Reply:
        routers = [router for router, name in self.fleet.roster.items() if word in (router, name)]
        for router in routers:
            self.fleet.forget(router)
        return {"forgotten": routers}

    def drain(self, addresses: Collection[str], order: str, seconds: float | None, *, is_trial: bool = False) -> Reply:
        """A trial only raises the error that the drain would."""
        if self.options.dry_run:
            raise TrimtabError("its agent is in a dry run, which writes nothing")
        if note := self.watch.restart:
            raise TrimtabError(note.text)
        if self.watch.view and self.watch.view.config.refusal:
            raise TrimtabError(self.watch.view.config.refusal)
        links = {name: one for name, one in self.watch.interfaces.items() if one.carries_transit}
        names = [name for name, one in links.items() if one.interface.address in addresses]
        if len(names) < len(addresses):
            raise TrimtabError("the link is down, or cannot be told from another")
        for name in names:
            if note := links[name].barred:
                raise TrimtabError(f"{name} may not be changed, since {note.text}")
        if not is_trial:
            self.split_control.withdraw("a link is being drained")
            for name in names:
                self.costs.drains.begin(name, order, seconds)
            self._keep_drains()
        return {"drained": names}

    def undrain(self, addresses: Collection[str], order: str) -> Reply:
        drains = self.costs.drains
        names = [name for name, one in drains.by_name.items() if one.address in addresses and order in one.orders]
        if names and self.options.dry_run:
            raise TrimtabError("its agent is in a dry run, which writes nothing")
        for name in names:
            drains.end(name, order)
        self._keep_drains()
        return {"undrained": names}

    def _keep_drains(self) -> None:
        """The first write is made at once, so that the two ends of a link move together. The polls make the rest."""
        self.costs.drains.keep(self.clock.now())
        self.costs.follow_with_ipv6(self.clock.now())

    def retry(self) -> list[str]:
        """Lift the guard's pauses and stop avoiding paths. Returns the interfaces that were held back by either."""
        now = self.clock.now()
        self.costs.load(now)
        lifted = self.guard.forget_failures(now)
        self.history.add("control", RETRY, None, "asked for by the operator")
        self.costs.save(now)
        return lifted

    def reconfigure(self, options: Options) -> None:
        """The new options hold even if the router cannot be reached; its costs then go back when it can."""
        old, new = self.options.policy, options.policy
        if new.parameters != old.parameters:
            self.split_control.withdraw("the policy has changed")
        if new.strategy != old.strategy or (options.dry_run and not self.options.dry_run):
            try:
                self.restore("the new configuration would not look after it")
            except TrimtabError as error:
                self.history.error("write", error)
        self.options = options
        if not options.approval:
            self.approvals = Approvals()
        for store in (self.learned, self.capacities.store, self.fleet):
            store.file.read_only = options.dry_run
        self.capacities.radios.configure(options.radios)
        self.guard.limits = new.guard
        self.costs.reconfigure(is_dry_run=options.dry_run)
        self.measurements.meter.smoothing = new.measure
        self.watch.rescope(options.scope)
        if (new.strategy, new.parameters) != (old.strategy, old.parameters):
            self._renew_strategies()

    def start_recording(self) -> None:
        """The strategies start afresh, as they will in a replay."""
        self._renew_strategies()
        self.recording = Recording()
        for control in self.areas.values():
            self.recording.tap(control.strategy)

    def stop_recording(self) -> None:
        if self.recording:
            self.recording.is_broken = True
            self.recording = None

    def show_whole_area(self) -> None:
        """Have the reports of every router fetched, for a while. Another thread may call this."""
        self.visits.want(self.clock.now())
        for control in list(self.areas.values()):
            control.subscriptions.show_whole_area()

    def _renew_strategies(self) -> None:
        for area_id, control in self.areas.items():
            control.strategy, control.decision = self._new_strategy(area_id), Decision()
