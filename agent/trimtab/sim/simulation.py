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
from trimtab.control.scope import Scope
from trimtab.errors import InputError, TrimtabError
from trimtab.flow.arcs import Floats
from trimtab.scenarios.model import HOSTS, UDP, Conditions
from trimtab.sim.demands import Series, disturbed, outages
from trimtab.sim.fluid import splits_as_json
from trimtab.sim.link_probes import ProbeNetwork, SimProbes
from trimtab.sim.ospf6 import Ospf6World, SimOspf6d
from trimtab.sim.outcome import Change, Moment, Outcome, TcpMoment
from trimtab.sim.peer_network import PeerNetwork, SimPeers
from trimtab.sim.radios import TrueRates
from trimtab.sim.report_load import ReportLoad
from trimtab.sim.sensors import SimSensors
from trimtab.sim.tcp import TcpSenders
from trimtab.sim.tcp_paths import Filters
from trimtab.sim.topology import Topology, interface_name
from trimtab.sim.world import SimCounters, SimOverlay, SimRouter, World
from trimtab.strategies.base import AREA, Decision, Snapshot, Strategy

LONGEST_STEADY_RUN = 3600.0
_TCP_RUN = 600.0
_LONG_RAIN_POLL = 3.0
_LONG_RUN, _LONG_RUN_POLL = 6 * 3600.0, 15.0
_SETTLED_AFTER = 180.0  # three of the shipped smoothing windows


@dataclass(frozen=True)
class Experiment:
    topology: Topology
    series: Series
    conditions: Conditions = field(default_factory=Conditions)
    seed: int = 0
    rates: TrueRates | None = None  # of the links that are radios


def _with_radios(experiment: Experiment) -> Topology:
    topology = experiment.topology
    moving = set(experiment.rates.ports.tolist()) if experiment.rates else ()
    return replace(
        topology, ports=[p._replace(is_radio=p.is_radio or n in moving) for n, p in enumerate(topology.ports)]
    )


class Simulation:
    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        topology, conditions = _with_radios(experiment), experiment.conditions
        self._rates, self._rates_row = experiment.rates, -1
        # Separate streams, so that every policy meets the same demands and failures.
        demands, failures, counters, reports, self._probes, downloads, lags = map(
            np.random.default_rng, np.random.SeedSequence(experiment.seed).spawn(7)
        )
        self.series = disturbed(experiment.series, conditions, demands)
        self._is_tcp = np.array([sender.kind != UDP for sender in self.series.senders], dtype=bool)
        self._is_tcp &= self.series.pairs[:, 0] != self.series.pairs[:, 1]
        # Ragged traffic never settles, and policies are compared best on the very same downloads.
        usual = _TCP_RUN if self._is_tcp.any() else None
        self.duration = conditions.duration or (self._rates and self._rates.end) or self.series.end or usual
        # Fades come and go by the minute, which slow polls would hardly follow.
        slow_poll = _LONG_RAIN_POLL if self._rates else _LONG_RUN_POLL
        self.poll = conditions.poll or (slow_poll if (self.duration or 0) > _LONG_RUN else 1.0)
        self.clock = VirtualClock()
        self.world = World(topology, conditions.counter_noise, counters, conditions.buffer)
        self._conditions = conditions
        self._is_own = np.array([sender.carried_by != HOSTS for sender in self.series.senders], dtype=bool)
        self._is_ipv6 = np.array([sender.is_ipv6 for sender in self.series.senders], dtype=bool)
        self.world.tcp = self._tcp_senders(downloads)
        self.world.tcp_carriers = np.array([sender.carried_by for sender in self.series.senders])[self._is_tcp]
        if topology.manages_ipv6 or self._is_ipv6.any():
            self.world.ospf6 = Ospf6World(topology)
        # On plain wires probes would tell an agent nothing, and only slow the run down.
        has_hidden = any(port.is_radio or port.loss for port in topology.ports)
        self._link_probes = ProbeNetwork(self.world, lags) if has_hidden else None
        self.outcome = Outcome(policy.name)
        self._outages = outages(topology, conditions, self.duration or LONGEST_STEADY_RUN, failures)
        self._peer_network = PeerNetwork(
            topology.router_ids, conditions.report_loss, conditions.report_lateness, reports
        )
        self._report_load = ReportLoad(self.world, self._peer_network, self.poll)
        self._agents_from = conditions.agents_from
        self._names = dict(zip(topology.router_ids, topology.routers, strict=True))
        self._labels = {interface_name(n): port.label for n, port in enumerate(topology.ports)}
        self._interval, self._down, self._faded_out = -1, set[int](), set[int]()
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
        if (self._is_ipv6 & ~self._is_tcp).any():
            raise InputError("the simulator carries only TCP over IPv6; add --senders cubic")
        if not self._is_tcp.any():
            return None
        kinds, controls = zip(
            *(one[:2] for one, is_tcp in zip(series.senders, self._is_tcp, strict=True) if is_tcp), strict=True
        )
        scales_noise = self._conditions.senders != "given"
        is_ipv6 = self._is_ipv6[self._is_tcp] if self._is_ipv6.any() else None
        pairs = series.pairs[self._is_tcp]
        return TcpSenders(pairs, kinds, controls, filters, chance, scales_noise=scales_noise, is_ipv6=is_ipv6)

    def _agent(self, number: int, policy: Policy, counts_drops: bool, has_numpy: bool) -> Agent:
        if not has_numpy and hasattr(policy.parameters, "plan"):
            policy = replace(policy, parameters=replace(policy.parameters, plan=False))
        ports = enumerate(self.world.topology.ports)
        told = {
            interface_name(n): p.capacity for n, p in ports if p.router == number and p.is_radio and p.is_configured
        }
        ospf6 = self.world.ospf6
        agent = Agent(
            Options(policy, self.poll, scope=Scope(capacity=told)),
            router=SimRouter(self.world, number),
            counters=SimCounters(self.world, number, counts_drops),
            peers=SimPeers(self._peer_network, number),
            clock=self.clock,
            journal=Journal(),
            history=History(self.clock),
            decider=self._timed,
            overlay=SimOverlay(self.world, number),
            senses=SimSensors(self.world, number, self._conditions, self._probes),
            ospf6=(SimOspf6d(ospf6, number), Journal()) if ospf6 and self.world.topology.manages_ipv6 else None,
        )
        if self._link_probes:
            agent.capacities.probes = SimProbes(self._link_probes, number)
        return agent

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
            self._interval = interval
            self._set_demand()
        down = {outage.port for outage in self._outages if outage.start <= now < outage.end} | self._follow_rates(now)
        if down != self._down:
            self._down = down
            world.fail(down)
        self._converge()
        has_agents = bool(self.agents) and now >= self._agents_from
        if has_agents:
            self._peer_network.deliver()
            if self._link_probes:
                self._link_probes.deliver()
            costs, steering = list(world.costs), dict(world.steering)
            for agent in self.agents.values():
                agent.tick()
            self._report_load.add(self.poll)
            if costs != world.costs:
                self._note_changes(costs)
            if steering != world.steering:
                self._stirred_at = max(self._stirred_at, now)
                self.outcome.split_changes += 1
            self._converge()
            if costs != world.costs:
                self._let_other_ends_follow()
        if (has_agents or world.tcp) and (tcp := world.count(self.poll)):
            self.outcome.tcp.append(
                TcpMoment(float(tcp.carried.leaving.sum()), tcp.wanted, tcp.undelivered, tcp.abandoned)
            )
        self.clock.seconds = round(now + self.poll, 6)

    def _set_demand(self) -> None:
        world, series, interval = self.world, self.series, self._interval
        world.demand = world.constant_demand = series.by_category(interval)
        if world.tcp:
            world.tcp.pairs, world.tcp_demand = series.pairs[self._is_tcp], series.rates[interval][self._is_tcp]
            world.constant_demand = series.by_category(interval, ~self._is_tcp)
        if self._is_own.any():
            world.own_demand = series.matrix(interval, self._is_own & ~self._is_tcp)

    def _let_other_ends_follow(self) -> None:
        """Agents that expect a change at the far end of a link read the LSDB between polls."""
        costs = list(self.world.costs)
        for agent in self.agents.values():
            if agent.awaits_other_end:
                agent.poll_lsdb()
        if costs != self.world.costs:
            self._note_changes(costs)
            self._converge()

    def _follow_exits(self) -> None:
        series = self.series.through_exits(self.world.topology.exits, self.world.fluid.distance)
        if not np.array_equal(series.pairs, self.series.pairs):
            self.outcome.exit_moves += bool(self.outcome.moments)
            self.series = series
            self._set_demand()
            self.world.converge()

    def _follow_rates(self, now: float) -> set[int]:
        """Returns the ports that carry nothing, and so have lost their neighbour."""
        if self._rates and (row := self._rates.row_at(now)) != self._rates_row:
            ports, rates = self._rates.ports, self._rates.rates[row]
            self._rates_row, self._faded_out = row, set(ports[rates == 0].tolist())
            self.world.set_capacity(ports, np.maximum(rates, 1.0))
        return self._faded_out

    def finish(self) -> Outcome:
        outcome, world = self.outcome, self.world
        for agent in self.agents.values():
            if agent.history.errors["strategy"]:
                raise TrimtabError(next(e.text for e in agent.history.events if e.reason == "strategy"))
        ports = world.topology.ports
        outcome.seconds = self.clock.now()
        outcome.settled = self._is_settled()
        outcome.reports = self._report_load.summary() if self.agents else None
        outcome.utilization, outcome.offered = (
            {port.label: share for port, share in zip(ports, self._shares(loads), strict=True)}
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

    def _shares(self, loads: Floats) -> list[float]:
        """Of each link's true capacity, if that moves."""
        stated = [port.capacity for port in self.world.topology.ports]
        shares: list[float] = (loads / (self.world.fluid.capacity if self._rates else stated)).tolist()
        return shares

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
            if world.topology.exits:
                self._follow_exits()
            flows = world.flows
            utilization = flows.routed / world.fluid.capacity
            port, demand = int(utilization.argmax()), float(flows.entering.sum())
            loss = max(0.0, round(1 - float(flows.leaving.sum()) / demand, 9)) if demand else 0.0
            delay = sum(sent * took for sent, _, took in flows.fares.values()) / demand if demand else 0.0
            label = world.topology.ports[port].label
            excess = float(np.maximum(flows.routed - world.fluid.capacity, 0).sum())
            busiest, interval = float(utilization[port]), self._interval if self.series.end else max(0, self._rates_row)
            self.outcome.moments.append(Moment(self.clock.now(), interval, busiest, label, loss, demand, delay, excess))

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
