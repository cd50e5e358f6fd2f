"""The loop: measure, see the network, decide, guard, apply, verify."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from trimtab.control.area_control import AreaControl
from trimtab.control.capacities import Capacities
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.change.approval import Approvals
from trimtab.control.change.freeze import frozen_by
from trimtab.control.change.guard import Guard
from trimtab.control.change.guard_store import GuardStore
from trimtab.control.clock import Clock
from trimtab.control.costs.baseline_returns import BaselineReturns
from trimtab.control.costs.dual_stack import DualStack, Ospf6
from trimtab.control.costs.journal import Journal
from trimtab.control.costs.ledger import Ledger, restore_together
from trimtab.control.deciders import Decider, decide_inline
from trimtab.control.history import History
from trimtab.control.learned_store import LearnedStore
from trimtab.control.marks import marks_of
from trimtab.control.policy import Policy
from trimtab.control.recording import Recording
from trimtab.control.router_state import RouterState
from trimtab.control.scope import Scope
from trimtab.control.splits.control import SplitControl
from trimtab.errors import RouterError, StorageError, TrimtabError
from trimtab.measure.by_neighbour import NextHopCounter
from trimtab.measure.counters import CounterSource, Reading
from trimtab.measure.meter import Meter
from trimtab.measure.radio import Radio
from trimtab.measure.sensors import Needs, NoSensors, Sensors
from trimtab.measure.stepped import SteppedCounters
from trimtab.ospf.graph import Area
from trimtab.overlay.base import NoOverlay, Overlay
from trimtab.peers.exchange import exchanges_of
from trimtab.peers.report import (
    DRY_RUN,
    LIVE,
    PAUSED,
    RETRY,
    WATCHED,
    Abilities,
    Peers,
    Planning,
    Report,
    Restrictions,
    Turn,
    lifetime,
)
from trimtab.router.view import Router
from trimtab.strategies.base import AREA, Decision, Note, Snapshot, Strategy
from trimtab.units import format_seconds

log = logging.getLogger(__name__)

# Changed costs go back after this many times guard.forgotten_after without counters, which outlasts a restart of snmpd.
_UNMEASURED_FOR = 5
_DRAINING = Note("draining", "this router is in max-metric, so it is left alone")


@dataclass(frozen=True)
class Options:
    """All of one router's settings that a reload can change. `poll` is seconds."""

    policy: Policy
    poll: float = 1.0
    dry_run: bool = False
    scope: Scope = field(default_factory=Scope)
    name: str = ""  # on the page, in place of the router's host name
    approval: bool = False
    freeze: tuple[str, ...] = ()
    radios: Mapping[str, Radio] = field(default_factory=dict)  # by interface name
    is_watched: bool = False  # its router is only measured, and no cost is ever written


class Agent:
    """Manages one router. Not thread-safe."""

    def __init__(
        self,
        options: Options,
        *,
        router: Router,
        counters: CounterSource,
        peers: Peers,
        clock: Clock,
        journal: Journal,
        history: History,
        decider: Decider = decide_inline,
        overlay: Overlay | None = None,
        sensors: Sensors | None = None,
        learned: LearnedStore | None = None,
        capacity_store: CapacityStore | None = None,
        ospf6: tuple[Ospf6, Journal] | None = None,
        next_hops: NextHopCounter | None = None,
    ) -> None:
        self.options = options
        self.router, self.peers, self.clock, self.history = router, peers, clock, history
        self.ledger = Ledger(router, journal, history, clock, options.policy.guard)
        self.router_state = RouterState(
            Meter(options.policy.measure), self.ledger, Guard(options.policy.guard), options.scope
        )
        self.split_control = SplitControl(overlay or NoOverlay(), self.router_state, history)
        self.capacities = Capacities(self.router_state, router, history, capacity_store or CapacityStore())
        self.capacities.radios.configure(options.radios)
        self.dual_stack = DualStack(*ospf6, self.router_state, history, clock) if ospf6 else None
        self.router_state.ledger6 = self.dual_stack.ledger if self.dual_stack else None
        self._next_hops = next_hops
        self.areas: dict[str, AreaControl] = {}
        self.snapshots: dict[str, Snapshot] = {}  # the latest, by area
        self.problem: str | None = "starting"
        self.last_good_poll: float | None = None
        self.reading = Reading({})
        self.approvals = Approvals()
        self.recording: Recording | None = None
        self.learned = learned or LearnedStore()
        self._sensors = sensors or NoSensors()
        self._needs = Needs()
        self._counters = counters
        self._stepped = SteppedCounters()
        self._decider = decider
        self._guard_store = GuardStore(self.router_state.guard)
        self._returns = BaselineReturns(self.router_state, router, history, clock.now())
        self._restores_for_dry_run = False  # a reload to a dry run found the router out of reach

    @property
    def mode(self) -> str:
        if self.options.is_watched:
            return WATCHED
        if self.ledger.journal.state.paused:
            return PAUSED
        return DRY_RUN if self.options.dry_run else LIVE

    def tick(self) -> None:
        """One poll: measure, decide, write at most one cost in each area, and report to the peers."""
        now = self.clock.now()
        self.snapshots = {}
        self._guard_store.load(self.ledger.journal, now)
        try:
            self._poll(now)
        finally:
            # A change must be taken back on time even if nothing could be measured.
            for area_id, control in self.areas.items():
                if area_id not in self.snapshots:
                    control.change.step(now, None)
            self._follow_with_ipv6(now)
            self._save(now)

    @property
    def awaits_other_end(self) -> bool:
        """True while the LSDB should be read between polls, by `poll_lsdb`."""
        now = self.clock.now()
        return any(now < control.ends.watch_until for control in self.areas.values())

    def poll_lsdb(self) -> None:
        """Reads the router, and does only what cannot wait for the next poll."""
        now = self.clock.now()
        try:
            view = self.router.read(now)
        except RouterError:
            return  # the next poll will say so
        self.router_state.see(view, now)
        self._follow_other_ends(now)
        for area_id in self.areas.keys() & view.network.areas.keys():
            self.areas[area_id].change.judge_between_polls(now, view.network.areas[area_id])
        self._follow_with_ipv6(now)

    def _follow_other_ends(self, now: float) -> None:
        assert self.router_state.view
        if not self._may_write:
            return
        for area in self.router_state.view.network.areas.values():
            if area.id in self.areas:
                self.areas[area.id].ends.follow(area, now)

    def _follow_with_ipv6(self, now: float) -> None:
        if self.dual_stack and self.router_state.view and self._may_write:
            self.dual_stack.follow(now)

    @property
    def _ledgers(self) -> list[Ledger]:
        return [self.ledger, self.dual_stack.ledger] if self.dual_stack else [self.ledger]

    def _save(self, now: float) -> None:
        journal = self.ledger.journal
        try:
            self._guard_store.save(journal, now)
            for ledger in self._ledgers:
                ledger.journal.flush()
        except StorageError as error:
            self.history.error("storage", error)
        if self._restores_for_dry_run and not any(ledger.changed for ledger in self._ledgers):
            self._restores_for_dry_run = False
            self._lock_journals()

    def _lock_journals(self) -> None:
        for ledger in self._ledgers:
            ledger.journal.read_only = not self._may_write

    def _poll(self, now: float) -> None:
        problem = self._measure(now)
        try:
            view = self.router.read(now)
        except RouterError as error:
            # A watched router cannot be found in the LSDB until SNMP has answered.
            if problem and self.options.is_watched:
                self._stand_by("counters", problem)
            else:
                self._stand_by("router", str(error))
            return
        self.router_state.is_watched = self.options.is_watched
        self.router_state.see(view, now)
        self.router_state.frozen = frozen_by(self.options.freeze, self.clock.wall())
        self.split_control.see(self.mode)
        self._follow_other_ends(now)
        if self.dual_stack:
            self.dual_stack.read(now)
        if problem:
            self._give_up_unmeasured(problem, now)
        self._returns.step(now, may_write=self._may_write)
        if problem:
            self._stand_by("counters", problem)
            return
        areas = view.network.areas
        if self.areas.keys() != areas.keys():
            self.areas = {area_id: self.areas.get(area_id) or self._new_control(area_id) for area_id in areas}
        self._read_sensors(now)
        self._count_next_hops(now)
        self._expire_approvals(now)
        if self.recording:
            self.recording.network = view.network
        self.peers.receive(view.router_id, areas, now)
        for area_id, control in self.areas.items():
            control.subscriptions.exchange = exchanges_of(self.peers).get(area_id)
        self.capacities.update(self.peers, max(self.options.poll, self.reading.every), now)
        reports = [self._run_area(view.router_id, area, now) for area in areas.values()]
        self.split_control.apply(now)
        self.peers.send(reports, now)
        if self.problem and self.last_good_poll is not None:
            self.history.add_once("control", "recovered", None, "polling works again")
        self.problem = None
        self.last_good_poll = now

    def pause(self, paused: bool) -> None:
        if paused:
            self.split_control.withdraw("the agent is paused")
        self.ledger.set_paused(paused)
        self.history.add("control", "pause" if paused else "resume", None, "asked for by the operator")

    def restore(self, text: str) -> list[str]:
        """Put every baseline back now, and return the interfaces that needed it."""
        self.split_control.withdraw(text)
        if not self._may_write:
            return []
        for control in self.areas.values():
            control.change.cancel(self.clock.now())
        return restore_together(self._ledgers, text)

    def retry(self) -> list[str]:
        """Lift the guard's pauses and stop avoiding paths. Returns the interfaces that were held back by either."""
        now = self.clock.now()
        self._guard_store.load(self.ledger.journal, now)
        lifted = self.router_state.guard.forget_failures(now)
        self.history.add("control", RETRY, None, "asked for by the operator")
        self._save(now)
        return lifted

    @property
    def _may_write(self) -> bool:
        return not self.options.dry_run or self._restores_for_dry_run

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
        is_changed = any(ledger.changed for ledger in self._ledgers)
        self._restores_for_dry_run = options.dry_run and self._may_write and is_changed
        self.options = options
        if not options.approval:
            self.approvals = Approvals()
        self._lock_journals()
        self.learned.read_only = self.capacities.store.read_only = options.dry_run
        self.capacities.radios.configure(options.radios)
        self.ledger.limits = self.router_state.guard.limits = new.guard
        self.router_state.meter.smoothing = new.measure
        self.router_state.rescope(options.scope)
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

    def _expire_approvals(self, now: float) -> None:
        """A recommendation holds only for the routing that it was made on."""
        if self.options.approval and self.router_state.view:
            digests = {area.digest for area in self.router_state.view.network.areas.values()}
            for topology in self.router_state.topology.values():
                digests.update(topology.digests_alike_at(self.router_state.view.router_id))
            for lapsed in self.approvals.expire(digests, now):
                self.history.add("declined", "outdated", lapsed.interface, f"{lapsed.id} lapsed after its approval")

    def _renew_strategies(self) -> None:
        for area_id, control in self.areas.items():
            control.strategy, control.decision = self._new_strategy(area_id), Decision()

    def _new_strategy(self, area_id: str) -> Strategy:
        if self.recording:
            self.recording.is_broken = True
        strategy = self.options.policy.new_strategy()
        strategy.recall(self.learned.by_area.get(area_id, {}))
        return strategy

    def _new_control(self, area_id: str) -> AreaControl:
        return AreaControl(self._new_strategy(area_id), self.router_state, self.router, self.history)

    def _read_sensors(self, now: float) -> None:
        before = self._needs
        self._needs = next(iter(self.areas.values())).strategy.needs  # every area has the same policy
        if any(before) or any(self._needs):
            self.router_state.readings = self._sensors.read(self._needs, self.router_state.neighbours(), now)
            if self.router_state.readings.problem:
                self.history.error("counters", self.router_state.readings.problem)

    def _count_next_hops(self, now: float) -> None:
        """A dry run adds no nftables table."""
        if self._next_hops:
            interfaces = {} if self.options.dry_run else self.router_state.multipoint()
            rates = self._next_hops.rates(interfaces, now)
            self.router_state.by_next_hop = {
                name: {router: rates.get(address, 0.0) for address, router in neighbours.items()}
                for name, neighbours in interfaces.items()
            }

    def _measure(self, now: float) -> str | None:
        """Reads the counters into the meters. Returns the problem if they cannot be read."""
        try:
            reading = self._counters.read()
        except OSError as error:
            return f"cannot read the interface counters: {error}"
        reading = self.reading = self._stepped.even_out(reading, now, self.options.poll, self.capacities.probed)
        at = now if reading.at is None else reading.at
        self.router_state.meter.update(reading.counters, at, reading.lag)
        self.router_state.discards.update(reading.discards.packets, at)
        self.router_state.firewall = reading.firewall
        for name in reading.warnings.keys() & self.router_state.interfaces.keys():
            self.history.add_once("error", "counters", name, reading.warnings[name])
        return None

    def _stand_by(self, kind: str, problem: str) -> None:
        """Without its inputs the agent decides nothing and tells its peers nothing."""
        self.split_control.withdraw(problem)
        if problem == self.problem:
            self.history.errors[kind] += 1
        else:
            self.history.error(kind, problem)
        self.problem = problem

    def _give_up_unmeasured(self, problem: str, now: float) -> None:
        """A cost whose need can no longer be measured goes back, unless the operator has asked for stillness."""
        if self.last_good_poll is None or self.mode == PAUSED or self.router_state.frozen:
            return
        if now - self.last_good_poll >= _UNMEASURED_FOR * self.ledger.limits.forgotten_after:
            self._returns.owe_all(problem)

    def _own_report(self, router_id: str, area: Area, now: float) -> Report:
        control, router_state = self.areas[area.id], self.router_state
        return Report(
            router_id,
            area.id,
            self.mode,
            self.options.policy.strategy,
            area.digest,
            router_state.meter.measured_for,
            max(self.options.poll, self.reading.every),
            router_state.links(area.id, now),
            router_state.edge(area.id),
            Abilities(
                can_plan=control.strategy.can_plan and not router_state.draining and control.health.may_plan(now),
                can_split=control.strategy.steers and self.split_control.is_able(now),
                takes_probes=self.capacities.is_probing,
                moves_exits=router_state.guard.limits.move_exits or self.options.is_watched,
                moves_ipv6=bool(self.dual_stack and self.dual_stack.agrees(area.id)),
            ),
            Restrictions(
                router_state.guard.limits.symmetry,
                router_state.filters(area.id),
                router_state.guard.avoided(area.id, now),
                marks_of(router_state.view, area, router_state.scope.intent) if router_state.view else (),
                router_state.seen_restarting,
                router_state.spf_delay,
            ),
            Turn(on_trial=control.trial is not None, awaits_approval=bool(self.approvals.waiting)),
            Planning(advice=control.decision.advice),
            splits=self.split_control.splits(area.id),
            mix=router_state.readings.mix,
            name=self.options.name or (router_state.view.config.hostname if router_state.view else ""),
            news=self.history.news(now - lifetime(self.options.poll)),
            discards=router_state.discards.rates,
        )

    def _snapshot(self, own: Report, area: Area, now: float) -> Snapshot:
        """With the peers' reports that can be believed, and the restrictions of peers that have fallen silent."""
        screen, log = self.areas[area.id].screen, self.router_state.topology[area.id]
        known = screen.doubts
        peers = screen.screen(now, area, own, self.peers.heard(area.id), log, self.router_state.guard.limits)
        for router in screen.doubts.keys() - known.keys():
            name = self.peers.heard(area.id)[router].name or router
            self.history.add_once("declined", f"peer:{router}", None, f"{name}: {screen.doubts[router]}")
        digests, is_partial = frozenset(log.digests_alike_at(own.router)), self.areas[area.id].subscriptions.is_partial
        return Snapshot(now, area, own, peers, digests, is_partial, screen.absent(peers, area, now))

    def _run_area(self, router_id: str, area: Area, now: float) -> Report:
        """Verifies, decides and acts in one area, and returns the report for its peers."""
        control, own = self.areas[area.id], self._own_report(router_id, area, now)
        snapshot = self._snapshot(own, area, now)
        control.verify(snapshot)
        self.snapshots[area.id] = snapshot
        decision = self._decide(control, snapshot)
        control.act(snapshot, decision, self.approvals if self.options.approval else None)
        if control.strategy.steers:
            self.split_control.act(snapshot, decision, control.strategy.needs.matches)
        try:
            self.learned.keep(area.id, control.decision.memory)
        except StorageError as error:
            self.history.error("storage", error)
        decision, note = control.decision, control.decision.notes.get(AREA)
        report = own._replace(
            restrictions=own.restrictions._replace(
                avoided=self.router_state.guard.avoided(area.id, now),
                # A watched router cannot follow the other end of a link.
                symmetry="" if self.options.is_watched else own.restrictions.symmetry,
            ),
            turn=Turn(control.claim, bool(control.trial), control.change.costs, control.pair, own.turn.awaits_approval),
            planning=Planning(
                decision.request,
                decision.more_requests,
                decision.orders,
                decision.advice,
                decision.queries,
                decision.forecasts,
                note.text if note and own.abilities.can_plan else "",
                decision.memory,
            ),
            splits=self.split_control.splits(area.id),
        )
        if control.subscriptions.is_collector:
            report = report._replace(summary=snapshot.summary(reporting=1 + len(self.peers.heard(area.id))))
        control.subscriptions.renew(
            snapshot, report, control.strategy, control.decision, self.router_state.guard.limits.hot
        )
        return report

    def show_whole_area(self) -> None:
        """Have the reports of every router fetched, for a while. Another thread may call this."""
        for control in list(self.areas.values()):
            control.subscriptions.show_whole_area()

    def _decide(self, control: AreaControl, snapshot: Snapshot) -> Decision | None:
        """None while a slow strategy is still at work. One that fails or is overdue decides nothing, with a note."""
        if self.router_state.draining:
            return Decision(notes=dict.fromkeys([AREA, *(item.address for item in snapshot.own.links)], _DRAINING))
        limits, now = self.router_state.guard.limits, snapshot.now
        try:
            decision = self._decider(control.strategy, snapshot)
            if not isinstance(decision, Decision | None):
                raise TypeError(f"decide returned a {type(decision).__name__}, not a Decision")
        except Exception as error:  # a strategy's fault must not stop measuring, verifying or restoring
            if not self.history.errors["strategy"]:
                log.exception("the strategy failed")
            fault = repr(error)
        else:
            if decision:
                control.health.decided()
            if decision or not control.health.is_overdue(now, limits):
                return decision
            fault = f"no decision within {format_seconds(limits.decide_within)} (guard.decide_within)"
            control.strategy = self._new_strategy(snapshot.area.id)
        control.health.failed(now, limits)
        self.history.error("strategy", fault)
        return Decision(notes={AREA: Note("error", f"the strategy failed: {fault}")})
