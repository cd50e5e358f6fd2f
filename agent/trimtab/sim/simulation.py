"""Runs an agent on every router of a fluid network, on a virtual clock."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trimtab.control.clock import VirtualClock
from trimtab.control.history import History
from trimtab.control.journal import Journal
from trimtab.control.loop import Agent, Options
from trimtab.control.policy import Policy
from trimtab.errors import InputError, TrimtabError
from trimtab.scenarios.model import UDP, Conditions
from trimtab.sim.demands import Series, disturbed, outages
from trimtab.sim.fluid import splits_as_json
from trimtab.sim.outcome import Change, Moment, Outcome, TcpMoment
from trimtab.sim.post import Post, SimPeers
from trimtab.sim.senses import SimSenses
from trimtab.sim.tcp import TcpSenders
from trimtab.sim.tcp_paths import Filters
from trimtab.sim.topology import Topology
from trimtab.sim.world import SimCounters, SimOverlay, SimRouter, World, interface_name
from trimtab.strategies.base import AREA, Decision, Snapshot, Strategy

LONGEST_STEADY_RUN = 3600.0
_TCP_RUN = 600.0
_LONG_RUN, _LONG_RUN_POLL = 6 * 3600.0, 15.0
_SETTLED_AFTER = 180.0  # three of the shipped smoothing windows


@dataclass(frozen=True)
class Experiment:
    topology: Topology
    series: Series
    conditions: Conditions = field(default_factory=Conditions)
    seed: int = 0


class Simulation:
    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        topology, conditions = experiment.topology, experiment.conditions
        # Separate streams, so that every policy meets the same demands and failures.
        demands, failures, counters, reports, self._probes, downloads = map(
            np.random.default_rng, np.random.SeedSequence(experiment.seed).spawn(6)
        )
        self.series = disturbed(experiment.series, conditions, demands)
        self._is_tcp = np.array([sender.kind != UDP for sender in self.series.senders], dtype=bool)
        self._is_tcp &= self.series.pairs[:, 0] != self.series.pairs[:, 1]
        # Ragged traffic never settles, and policies are compared best on the very same downloads.
        self.duration = conditions.duration or self.series.end or (_TCP_RUN if self._is_tcp.any() else None)
        self.poll = conditions.poll or (_LONG_RUN_POLL if (self.duration or 0) > _LONG_RUN else 1.0)
        self.clock = VirtualClock()
        self.world = World(topology, conditions.counter_noise, counters, conditions.buffer)
        self._conditions = conditions
        self.world.tcp = self._tcp_senders(downloads)
        self.outcome = Outcome(policy.name)
        self._outages = outages(topology, conditions, self.duration or LONGEST_STEADY_RUN, failures)
        self._post = Post(topology.router_ids, conditions.report_loss, conditions.report_lateness, reports)
        self._agents_from = conditions.agents_from
        self._names = dict(zip(topology.router_ids, topology.routers, strict=True))
        self._labels = {interface_name(n): port.label for n, port in enumerate(topology.ports)}
        self._interval, self._down = -1, set[int]()
        moments = [self._agents_from, *(t for outage in self._outages for t in outage[1:] if t < np.inf)]
        self._stirred_at = max(moments)
        self._patience = max(_SETTLED_AFTER, 3 * policy.measure.window, 30 * self.poll)
        absent, blind, small = (
            set(map(topology.router, names))
            for names in (conditions.without_agent, conditions.without_drop_counters, conditions.without_numpy)
        )
        wired = {port.router for port in topology.ports}
        self.agents = {n: self._agent(n, policy, n not in blind, n not in small) for n in sorted(wired - absent)}
        if policy.strategy == "static":
            self.agents = {}  # they would only measure

    def _tcp_senders(self, chance: np.random.Generator) -> TcpSenders | None:
        topology, series = self.world.topology, self.series
        filters = Filters([n for n, port in enumerate(topology.ports) if port.has_strict_rp_filter], topology.firewalls)
        if any(filters) and not self._is_tcp.all():
            raise InputError("the simulator applies rp_filter and firewalls to TCP only; add --senders cubic")
        if not self._is_tcp.any():
            return None
        kinds, controls = zip(
            *(one for one, is_tcp in zip(series.senders, self._is_tcp, strict=True) if is_tcp), strict=True
        )
        scales_noise = self._conditions.senders != "given"
        return TcpSenders(series.pairs[self._is_tcp], kinds, controls, filters, chance, scales_noise=scales_noise)

    def _agent(self, number: int, policy: Policy, counts_drops: bool, has_numpy: bool) -> Agent:
        if not has_numpy and hasattr(policy.parameters, "plan"):
            policy = replace(policy, parameters=replace(policy.parameters, plan=False))
        return Agent(
            Options(policy, self.poll),
            router=SimRouter(self.world, number),
            counters=SimCounters(self.world, number, counts_drops),
            peers=SimPeers(self._post, number),
            clock=self.clock,
            journal=Journal(),
            history=History(self.clock),
            decider=self._timed,
            overlay=SimOverlay(self.world, number),
            senses=SimSenses(self.world, number, self._conditions, self._probes),
        )

    def _timed(self, strategy: Strategy, snapshot: Snapshot) -> Decision:
        began = time.perf_counter()
        decision = strategy.decide(snapshot)
        self.outcome.slowest_decision = max(self.outcome.slowest_decision, time.perf_counter() - began)
        return decision

    def run(self, progress: Callable[["Simulation"], None] = lambda _: None) -> Outcome:
        """For the duration if there is one; else until the policy settles, or for a bounded time."""
        while not self._is_over():
            self.step()
            progress(self)
        return self.finish()

    def step(self) -> None:
        now, world = self.clock.now(), self.world
        interval = int(np.searchsorted(self.series.times, now + 1e-9, "right")) - 1
        if interval != self._interval:
            self._interval, world.demand = interval, self.series.by_category(interval)
            if world.tcp:
                world.tcp_demand = self.series.rates[interval][self._is_tcp]
                world.constant_demand = self.series.by_category(interval, ~self._is_tcp)
        if (down := {outage.port for outage in self._outages if outage.start <= now < outage.end}) != self._down:
            self._down = down
            world.fail(down)
        self._converge()
        has_agents = bool(self.agents) and now >= self._agents_from
        if has_agents:
            self._post.deliver()
            costs, steering = list(world.costs), dict(world.steering)
            for agent in self.agents.values():
                agent.tick()
            if costs != world.costs:
                self._note_changes(costs)
            if steering != world.steering:
                self._stirred_at = max(self._stirred_at, now)
                self.outcome.split_changes += 1
            self._converge()
        if (has_agents or world.tcp) and (tcp := world.count(self.poll)):
            self.outcome.tcp.append(
                TcpMoment(float(tcp.carried.leaving.sum()), tcp.wanted, tcp.undelivered, tcp.abandoned)
            )
        self.clock.seconds = round(now + self.poll, 6)

    def finish(self) -> Outcome:
        outcome, world = self.outcome, self.world
        for agent in self.agents.values():
            if agent.history.errors["strategy"]:
                raise TrimtabError(next(e.text for e in agent.history.events if e.reason == "strategy"))
        ports = world.topology.ports
        outcome.seconds = self.clock.now()
        outcome.settled = self._is_settled()
        outcome.utilization, outcome.offered = (
            {port.label: float(load / port.capacity) for port, load in zip(ports, loads, strict=True)}
            for loads in (world.flows.routed, world.flows.offered)
        )
        fares = world.flows.fares.items()
        outcome.categories = {
            k: {"loss": 1 - got / sent, "delay_seconds": took} for k, (sent, got, took) in fares if sent
        }
        outcome.off_baseline = sum(port.cost != cost for port, cost in zip(ports, world.costs, strict=True))
        if world.weights is not None:
            outcome.splits = splits_as_json(world.topology, world.fluid.arcs, world.weights, world.fluid.in_use)
        notes = (item for a in self.agents.values() for c in a.areas.values() for item in c.notes.items())
        remarks = {n.text if name == AREA else f"{name}: {n.text}" for name, n in notes if n.code != "following"}
        outcome.remarks = sorted(map(self._in_our_words, remarks))
        return outcome

    def _is_settled(self) -> bool:
        return not self.agents or self.clock.now() - self._stirred_at >= self._patience

    def _is_over(self) -> bool:
        now = self.clock.now()
        if self.duration:
            return now >= self.duration
        on_trial = any(control.trial for agent in self.agents.values() for control in agent.areas.values())
        return now > self._stirred_at and not on_trial and (self._is_settled() or now >= LONGEST_STEADY_RUN)

    def _converge(self) -> None:
        world = self.world
        if world.converge():
            flows = world.flows
            utilization = flows.routed / world.fluid.capacity
            port, demand = int(utilization.argmax()), float(flows.entering.sum())
            loss = max(0.0, round(1 - float(flows.leaving.sum()) / demand, 9)) if demand else 0.0
            delay = sum(sent * took for sent, _, took in flows.fares.values()) / demand if demand else 0.0
            label = world.topology.ports[port].label
            self.outcome.moments.append(
                Moment(self.clock.now(), self._interval, float(utilization[port]), label, loss, demand, delay)
            )

    def _note_changes(self, before: Sequence[int]) -> None:
        self._stirred_at = max(self._stirred_at, self.clock.now())
        for number, (port, old, new) in enumerate(
            zip(self.world.topology.ports, before, self.world.costs, strict=True)
        ):
            if old != new:
                events = reversed(self.agents[port.router].history.events)
                event = next(e for e in events if e.kind == "change" and e.interface == interface_name(number))
                text = self._in_our_words(event.text)
                self.outcome.changes.append(Change(self.clock.now(), port.label, new, old, event.reason, text))

    def _in_our_words(self, text: str) -> str:
        """Agents speak of router ids and interfaces; the user gave labels."""
        text = re.sub(r"(?:\d+\.\d+\.\d+\.\d+ )?(port\d+)\b", lambda found: self._labels.get(found[1], found[0]), text)
        return re.sub(
            r"(?<![:\d.])\d+\.\d+\.\d+\.\d+(?![:\d])", lambda found: self._names.get(found[0], found[0]), text
        )
