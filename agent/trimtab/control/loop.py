"""The loop: measure, see the network, decide, guard, apply, verify."""

import logging
from collections.abc import Container, Mapping
from dataclasses import replace

from trimtab.control.area_control import AreaControl
from trimtab.control.capacities import Capacities
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.change.approval import Approvals
from trimtab.control.change.bars import Bars
from trimtab.control.change.freeze import frozen_by
from trimtab.control.change.guard import Guard
from trimtab.control.clock import Clock
from trimtab.control.costs.journal import Journal
from trimtab.control.costs.owner import RouterCosts
from trimtab.control.deciders import Decider, decide_inline
from trimtab.control.fleet import Fleet
from trimtab.control.history import History
from trimtab.control.learned_store import LearnedStore
from trimtab.control.marks import marks_of
from trimtab.control.measurements import Measurements
from trimtab.control.options import Options
from trimtab.control.recording import Recording
from trimtab.control.router_watch import RouterWatch
from trimtab.control.splits.control import SplitControl
from trimtab.control.visits import Visits, joined
from trimtab.errors import RouterError, StorageError, TrimtabError
from trimtab.measure.counters import CounterSource
from trimtab.measure.linux.by_neighbour import NextHopCounter
from trimtab.measure.meter import Meter
from trimtab.measure.sensors import Needs, NoSensors, Sensors
from trimtab.measure.stepped import SteppedCounters
from trimtab.ospf.addresses import unaddressed
from trimtab.ospf.graph import Area
from trimtab.overlay.base import NoOverlay, Overlay
from trimtab.peers.addresses import AddressExchange
from trimtab.peers.exchange import exchanges_of
from trimtab.peers.report import (
    DRY_RUN,
    LIVE,
    PAUSED,
    RESTORE,
    WATCHED,
    Abilities,
    LinkReport,
    Peers,
    Planning,
    Report,
    Restrictions,
    Stop,
    Turn,
    lifetime,
)
from trimtab.router.view import Ospf6, Router
from trimtab.strategies.base import AREA, Decision, Note, Snapshot, Strategy
from trimtab.strategies.predictive.roles import can_plan_on
from trimtab.units import format_seconds

log = logging.getLogger(__name__)

# Changed costs go back after this many times guard.forgotten_after without counters, which outlasts a restart of snmpd.
_UNMEASURED_FOR = 5
_DRAINING = Note("draining", "this router is in max-metric, so it is left alone")


class Loop:
    """One router's parts, and the poll that drives them."""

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
        fleet: Fleet | None = None,
    ) -> None:
        self.options = options
        self.router, self.peers, self.clock, self.history = router, peers, clock, history
        meter, self.guard = Meter(options.policy.measure), Guard(options.policy.guard)
        self.watch = RouterWatch(meter, options.scope)
        self.measurements = Measurements(meter, self.watch)
        self.costs = RouterCosts(
            router, journal, ospf6, self.watch, self.guard, history, clock, is_dry_run=options.dry_run
        )
        self.bars = Bars(self.watch, self.measurements, self.costs)
        self.split_control = SplitControl(overlay or NoOverlay(), self.watch, self.bars, self.guard, history)
        self.capacities = Capacities(self.watch, self.measurements, router, history, capacity_store or CapacityStore())
        self.capacities.radios.configure(options.radios)
        self._next_hops = next_hops
        self.areas: dict[str, AreaControl] = {}
        self.visits = Visits()
        self._addresses = AddressExchange()
        self.snapshots: dict[str, Snapshot] = {}  # the latest, by area
        self.problem: str | None = "starting"
        self.last_good_poll: float | None = None
        self.approvals = Approvals()
        self.recording: Recording | None = None
        self.learned = learned or LearnedStore()
        self._sensors = sensors or NoSensors()
        self._needs = Needs()
        self._counters = counters
        self._stepped = SteppedCounters()
        self._decider = decider
        self.fleet = fleet or Fleet()
        self.costs.stop = self.fleet.in_force
        self._restored_for: tuple[Stop | None, list[str]] = self.costs.stop, []
        self._couplings: Mapping[str, Mapping[str, tuple[str, str, int, bool]]] = {}  # inherited, by area

    @property
    def mode(self) -> str:
        if self.options.is_watched:
            return WATCHED
        if self.costs.is_paused:
            return PAUSED
        return DRY_RUN if self.options.dry_run else LIVE

    def tick(self) -> None:
        """One poll: measure, decide, write at most one cost in each area, and report to the peers."""
        now = self.clock.now()
        self.snapshots = {}
        self.costs.load(now)
        try:
            self._poll(now)
        finally:
            # A change must be taken back on time even if nothing could be measured.
            for area_id, control in self.areas.items():
                if area_id not in self.snapshots:
                    control.change.step(now, None)
            self.costs.follow_with_ipv6(now)
            self.costs.save(now)
            self._save_fleet(now)

    def restore(self, text: str, kept: Container[str] = ()) -> list[str]:
        """Put every baseline back now, but for those `kept`, and return the interfaces that needed it."""
        self.split_control.withdraw(text)
        for control in self.areas.values():
            control.change.cancel(self.clock.now())
        return self.costs.restore(text, kept)

    def _obey_stops(self) -> None:
        """Raises TrimtabError if a cost cannot be put back. It is then owed, and the polls go on trying."""
        stop, before = self.fleet.in_force, self.costs.stop
        if stop != before:
            self.costs.stop = stop
            self.split_control.withdraw("the fleet is stopped")
            text = f"stopped by {stop}" if stop else "'trimtab resume --all' has lifted the fleet's stop"
            self.history.add("control", "pause" if stop else "resume", None, text)
        if stop and stop.level == RESTORE and stop != self._restored_for[0]:
            self._restored_for = stop, []
            self._restored_for = stop, self.restore(f"asked for by {stop}")

    def _save_fleet(self, now: float) -> None:
        try:
            self.fleet.save(now)
        except StorageError as error:
            self.history.error("storage", error)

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
        self.costs.see(view)
        self.watch.see(view, now)
        self._follow_other_ends(now)
        for area_id in self.areas.keys() & view.network.areas.keys():
            self.areas[area_id].change.judge_between_polls(now, view.network.areas[area_id])
        self.costs.follow_with_ipv6(now)

    def _follow_other_ends(self, now: float) -> None:
        assert self.watch.view
        if not self.costs.may_write:
            return
        for area in self.watch.view.network.areas.values():
            if area.id in self.areas:
                self.areas[area.id].ends.follow(area, now)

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
        self.bars.is_watched = self.options.is_watched
        self.costs.see(view)
        self.watch.see(view, now)
        self.bars.frozen = frozen_by(self.options.freeze, self.clock.wall())
        self.split_control.see(self.mode)
        self._follow_other_ends(now)
        if self.costs.dual_stack:
            self.costs.dual_stack.read(now)
        if problem:
            self._give_up_unmeasured(problem, now)
        for name in self.costs.changed:
            if why := self.bars.why_unmanaged(name):
                self.costs.give_back(name, "unmanaged", why)
        self.costs.settle(now)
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
        self.peers.receive(view.router_id, self.visits.areas(areas), now)
        for area_id in areas:
            self.fleet.hear(self.peers.heard(area_id), now)
        try:
            self._obey_stops()
        except TrimtabError as error:
            self.history.error("write", error)
        letters = self.peers.letters()
        self.visits.read_letters(self.peers, letters, joined(areas), view.router_id)
        self.router.learn(self._addresses.exchange(self.peers, letters, areas, view.router_id, now, self.options.poll))
        for area_id, control in self.areas.items():
            control.subscriptions.exchange = exchanges_of(self.peers).get(area_id)
        self.capacities.update(self.peers, max(self.options.poll, self.measurements.reading.every), now)
        snapshots = self._with_whole({key: self._snapshot(view.router_id, area, now) for key, area in areas.items()})
        reports = list(map(self._run_area, snapshots))
        reports += self.visits.reports(self._planning, self.guard.limits.hot)
        self.split_control.apply(now)
        self.peers.send(reports, now)
        if self.problem and self.last_good_poll is not None:
            self.history.add_once("control", "recovered", None, "polling works again")
        self.problem = None
        self.last_good_poll = now

    def _expire_approvals(self, now: float) -> None:
        """A recommendation holds only for the routing that it was made on."""
        if self.options.approval and self.watch.view:
            digests = {area.digest for area in self.watch.view.network.areas.values()}
            for topology in self.watch.topology.values():
                digests.update(topology.digests_alike_at(self.watch.view.router_id))
            for lapsed in self.approvals.expire(digests, now):
                self.history.add("declined", "outdated", lapsed.interface, f"{lapsed.id} lapsed after its approval")

    def _new_strategy(self, area_id: str) -> Strategy:
        if self.recording:
            self.recording.is_broken = True
        strategy = self.options.policy.new_strategy()
        strategy.recall(self.learned.by_area.get(area_id, {}))
        return strategy

    def _new_control(self, area_id: str) -> AreaControl:
        strategy = self._new_strategy(area_id)
        control = AreaControl(strategy, self.visits, self.watch, self.bars, self.costs, self.guard, self.history)
        control.ends.inherit(self._couplings.get(area_id, {}))
        return control

    def _read_sensors(self, now: float) -> None:
        before = self._needs
        self._needs = next(iter(self.areas.values())).strategy.needs  # every area has the same policy
        if any(before) or any(self._needs):
            self.measurements.readings = self._sensors.read(self._needs, self.watch.neighbours(), now)
            if self.measurements.readings.problem:
                self.history.error("counters", self.measurements.readings.problem)

    def _count_next_hops(self, now: float) -> None:
        """A dry run adds no nftables table."""
        if self._next_hops:
            interfaces = {} if self.options.dry_run else self.watch.multipoint()
            rates = self._next_hops.rates(interfaces, now)
            self.measurements.by_next_hop = {
                name: {router: rates.get(address, 0.0) for address, router in neighbours.items()}
                for name, neighbours in interfaces.items()
            }

    def _measure(self, now: float) -> str | None:
        """Reads the counters into the meters. Returns the problem if they cannot be read."""
        try:
            reading = self._counters.read()
        except OSError as error:
            return f"cannot read the interface counters: {error}"
        reading = self._stepped.even_out(reading, now, self.options.poll, self.capacities.probed)
        self.measurements.update(reading, now)
        for name in reading.warnings.keys() & self.watch.interfaces.keys():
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
        if self.last_good_poll is None or self.mode == PAUSED or self.bars.frozen:
            return
        if now - self.last_good_poll >= _UNMEASURED_FOR * self.guard.limits.forgotten_after:
            for name in self.costs.changed:
                self.costs.give_back(name, "unmanaged", problem)

    def _own_report(self, router_id: str, area: Area, now: float) -> Report:
        assert self.watch.view
        control, with_choice = self.areas[area.id], joined(self.watch.view.network.areas)
        return Report(
            router_id,
            area.id,
            self.mode,
            self.options.policy.strategy,
            area.digest,
            self.measurements.meter.measured_for,
            max(self.options.poll, self.measurements.reading.every),
            tuple(self._link_report(name, now) for name in self.measurements.measured_links(area.id)),
            self.measurements.edge(area.id),
            Abilities(
                can_plan=control.strategy.can_plan and not self.watch.draining and control.health.may_plan(now),
                can_split=control.strategy.steers and self.split_control.is_able(now),
                takes_probes=self.capacities.is_probing,
                moves_exits=self.guard.limits.move_exits or self.options.is_watched,
                moves_ipv6=bool(self.costs.dual_stack and self.costs.dual_stack.agrees(area.id)),
            ),
            Restrictions(
                self.guard.limits.symmetry,
                self.measurements.filters(area.id),
                self.guard.avoided(area.id, now),
                marks_of(self.watch.view, area, self.watch.scope.intent) if self.watch.view else (),
                self.watch.seen_restarting,
                self.watch.spf_delay,
            ),
            Turn(on_trial=control.trial is not None, awaits_approval=bool(self.approvals.waiting)),
            self._planning(area) if self._plans_for(area.id) else Planning(advice=control.decision.advice),
            splits=self.split_control.splits(area.id),
            mix=self.measurements.readings.mix,
            name=self.options.name or (self.watch.view.config.hostname if self.watch.view else ""),
            news=self.history.news(now - lifetime(self.options.poll)),
            discards=self.measurements.discards.rates,
            other_areas=tuple(key for key in with_choice if key != area.id and area.id in with_choice),
            stops=self.fleet.to_tell(now),
            unaddressed=unaddressed(area),
        )

    def _link_report(self, name: str, now: float) -> LinkReport:
        baseline, barred = self.costs.baseline(self.watch.interfaces[name].interface), self.bars.on(name, now)
        allowed = (baseline, self.guard.limits.min_cost, self.guard.limits.max_cost)
        if barred or self.guard.lock(name, now):
            allowed = (baseline, baseline, baseline)  # so that a planner asks for nothing else
        return self.measurements.link_report(name, allowed, barred.code if barred else "")

    def _snapshot(self, router_id: str, area: Area, now: float) -> Snapshot:
        control, heard = self.areas[area.id], self.peers.heard(area.id)
        own, screen, log = self._own_report(router_id, area, now), control.screen, self.watch.topology[area.id]
        known = screen.doubts
        snapshot = screen.snapshot(now, area, own, heard, log, self.guard.limits, control.subscriptions.is_partial)
        for router in screen.doubts.keys() - known.keys():
            name = heard[router].name or router
            self.history.add_once("declined", f"peer:{router}", None, f"{name}: {screen.doubts[router]}")
        return snapshot

    def _with_whole(self, snapshots: dict[str, Snapshot]) -> list[Snapshot]:
        """The planner keeps the other areas in sight, and so does the owner of a changed cost."""
        now = self.clock.now()
        parts = {key: snapshots[key] for key in joined({key: one.area for key, one in snapshots.items()})}
        is_planner = any(self.areas[key].is_planner_across(part) for key, part in parts.items())
        if is_planner or any(self.areas[key].holds_cost_across(part) for key, part in parts.items()):
            self.visits.want(now)
        for key, control in self.areas.items():
            control.subscriptions.serves_whole = key in parts and self.visits.is_wanted(now)
        own = {key: (part, self.areas[key].subscriptions, self.watch.topology[key]) for key, part in parts.items()}
        whole = self.visits.whole
        self.visits.join(self.peers, own, self.guard.limits, is_planner=is_planner and can_plan_on(whole))
        if whole := self.visits.whole:
            snapshots.update({key: replace(part, whole=whole) for key, part in parts.items()})
        return list(snapshots.values())

    def _plans_for(self, area_id: str) -> bool:
        """Whether the strategy of another of this router's areas may be planning for that one too."""
        whole = self.visits.whole
        return whole is not None and area_id in whole.parts and self.areas[area_id].strategy.plans_across

    def _planning(self, area: Area) -> Planning:
        """What concerns that area, of the decisions that were made for the whole."""
        assert self.visits.whole
        decisions = [control.decision for key, control in self.areas.items() if key in self.visits.whole.parts]
        requests = (one for decision in decisions for one in (decision.request, *decision.more_requests))
        here = [one for one in requests if one and one[:2] in area.costs]
        advice = tuple(one for decision in decisions for one in decision.advice if one[:2] in area.costs)
        remark = next((decision.notes[AREA].text for decision in decisions if AREA in decision.notes), "")
        return Planning(here[0] if here else None, tuple(here[1:]), advice=advice, remark=remark)

    def _run_area(self, snapshot: Snapshot) -> Report:
        """Verifies, decides and acts in one area, and returns the report for its peers."""
        area, own, now = snapshot.area, snapshot.own, snapshot.now
        control = self.areas[area.id]
        control.window = self.options.policy.measure.sustain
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
                avoided=self.guard.avoided(area.id, now),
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
        if self._plans_for(area.id):
            report = report._replace(planning=self._planning(area))
        if control.subscriptions.is_collector:
            reporting = 1 + len(self.peers.heard(area.id)) - len(snapshot.guests)
            report = report._replace(summary=snapshot.summary(reporting))
        control.subscriptions.renew(snapshot, report, control.strategy, control.decision, self.guard.limits.hot)
        return report

    def _decide(self, control: AreaControl, snapshot: Snapshot) -> Decision | None:
        """None while a slow strategy is still at work. One that fails or is overdue decides nothing, with a note."""
        if self.watch.draining:
            return Decision(notes=dict.fromkeys([AREA, *(item.address for item in snapshot.own.links)], _DRAINING))
        limits, now = self.guard.limits, snapshot.now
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
