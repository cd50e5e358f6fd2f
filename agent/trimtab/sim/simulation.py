"""Runs an agent on every router of a fluid network, on a virtual clock."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np

from trimtab.control.agent import Agent
from trimtab.control.clock import VirtualClock
from trimtab.control.costs.journal import Journal
from trimtab.control.history import History
from trimtab.control.options import Options
from trimtab.control.policy import Policy
from trimtab.control.scope import Scope
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.flow.arcs import Floats
from trimtab.measure.counters import CounterSource
from trimtab.peers.codec import LONGEST_WORD
from trimtab.scenarios.model import HOSTS, UDP, Conditions
from trimtab.sim.demands import Series, disturbed, outages, row_at
from trimtab.sim.fluid import splits_as_json
from trimtab.sim.link_probes import KnownDelays, ProbeNetwork, SimProbes
from trimtab.sim.ospf6 import Ospf6World, SimOspf6d
from trimtab.sim.outcome import Change, Moment, Outcome, TcpMoment
from trimtab.sim.peer_network import PeerNetwork, SimPeers
from trimtab.sim.radios import TrueRates
from trimtab.sim.refreshed_counters import RefreshedCounters
from trimtab.sim.report_load import ReportLoad
from trimtab.sim.sensors import SimSensors
from trimtab.sim.tcp import TcpSenders
from trimtab.sim.tcp_paths import Filters
from trimtab.sim.topology import Topology, interface_name
from trimtab.sim.world import OSPF_TIMERS, SimCounters, SimOverlay, SimRouter, World
from trimtab.strategies.base import AREA, Decision, Snapshot, Strategy

# Times are seconds. The lengths of runs and polls were chosen: they trade the detail of a run against its time.
LONGEST_STEADY_RUN = 3600.0  # ends a run on one matrix whose policy never settles
_TCP_RUN = 600.0  # bursty traffic never settles, and a fixed length gives every policy the same downloads
_USUAL_POLL = 1.0
_LONG_RUN = 6 * 3600.0  # a longer run polls less often
_LONG_RUN_POLL = 15.0
_LONG_RAIN_POLL = 3.0  # fades come and go within minutes, which polls 15 s apart would hardly follow

# A policy has settled when nothing has changed for the longest of these three times.
_SETTLED_SECONDS = 180.0  # three of the shipped smoothing windows
_SETTLED_WINDOWS = 3  # of the policy's own smoothing window
_SETTLED_POLLS = 30

_LEAST_CAPACITY = 1.0  # bit/s, for a radio that carries nothing, since loads are divided by capacities

_INTERFACE_IN_TEXT = re.compile(r"(port\d+)\b")
_ROUTER_ID_IN_TEXT = re.compile(r"(?<![:\d.])\d+\.\d+\.\d+\.\d+(?![:\d])")


@dataclass(frozen=True)
class Experiment:
    """All that a simulation needs except the policy. The same experiment always gives the same result."""

    topology: Topology
    series: Series
    conditions: Conditions = field(default_factory=Conditions)
    seed: int = 0
    rates: TrueRates | None = None  # of the links that are radios


def _with_radios(experiment: Experiment) -> Topology:
    """The topology, in which every port that has a series of true rates is marked as a radio."""
    ports = list(experiment.topology.ports)
    if experiment.rates:
        for number in experiment.rates.ports.tolist():
            ports[number] = ports[number]._replace(is_radio=True)
    return replace(experiment.topology, ports=ports)


class Simulation:
    """One experiment under one policy. Call `run`, or call `step` repeatedly and then `finish`.

    `world` is the network's true state, and `agents` are by router number. `poll` and `duration` are in seconds.
    """

    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        topology = _with_radios(experiment)
        conditions = self._conditions = experiment.conditions
        # Separate random streams, so that every policy meets the same demands and failures. Their order is fixed.
        streams = map(np.random.default_rng, np.random.SeedSequence(experiment.seed).spawn(7))
        demands, failures, counters, reports, self._sensor_chance, downloads, lags = streams

        self.series = disturbed(experiment.series, conditions, demands)
        self._interval = -1  # the row of `series` that is in force
        self._rates = experiment.rates
        self._rates_row = -1
        self._classify_demands()
        self.duration = self._choose_duration()
        self.poll = self._choose_poll()
        self.clock = VirtualClock()
        self.outcome = Outcome(policy.name)

        self.world = World(topology, conditions.counter_noise, counters, conditions.buffer)
        self.world.tcp = self._tcp_senders(downloads)
        self.world.tcp_carriers = np.array([sender.carried_by for sender in self.series.senders])[self._is_tcp]
        if topology.manages_ipv6 or self._is_ipv6.any():
            self.world.ospf6 = Ospf6World(topology)
        self._outages = outages(topology, conditions, self.duration or LONGEST_STEADY_RUN, failures)
        self._down: set[int] = set()  # ports, whether failed or faded out
        self._faded_out: set[int] = set()

        # On plain wires probes would tell an agent only each link's delay, and slow the run down.
        self._link_probes: ProbeNetwork | None = None
        needs_probes = conditions.counter_refresh or any(
            outage.keeps_carrier or outage.loss for outage in self._outages
        )
        if needs_probes or any(port.is_radio or port.loss for port in topology.ports):
            self._link_probes = ProbeNetwork(self.world, lags)
        self._peer_network = PeerNetwork(
            topology.router_ids, conditions.report_loss, conditions.report_lateness, reports
        )
        self._report_load = ReportLoad(self.world, self._peer_network, self.poll)

        self._names = dict(zip(topology.router_ids, topology.routers, strict=True))
        self._ports = {interface_name(n): port for n, port in enumerate(topology.ports)}
        # The time of the last change of a cost or ratio, or of the last scheduled event if that is later.
        self._last_event_at = self._last_scheduled_event()
        self._settling_time = max(
            _SETTLED_SECONDS, _SETTLED_WINDOWS * policy.measure.window, _SETTLED_POLLS * self.poll
        )
        self._without_agent = set(map(topology.router, conditions.without_agent))
        self.agents = self._make_agents(policy)

    def _classify_demands(self) -> None:
        """Sets the masks that say, for each demand of the series, how it is sent."""
        senders, pairs = self.series.senders, self.series.pairs
        self._is_tcp = np.array([sender.kind != UDP for sender in senders], dtype=bool)
        self._is_tcp &= pairs[:, 0] != pairs[:, 1]
        self._is_between_routers = np.array([sender.carried_by != HOSTS for sender in senders], dtype=bool)
        self._is_ipv6 = np.array([sender.is_ipv6 for sender in senders], dtype=bool)

    def _choose_duration(self) -> float | None:
        """In seconds. None means that the run lasts until the policy settles."""
        if self._conditions.duration:
            return self._conditions.duration
        if self._rates and self._rates.end:
            return self._rates.end
        if self.series.end:
            return self.series.end
        if self._is_tcp.any():
            return _TCP_RUN
        return None

    def _choose_poll(self) -> float:
        if self._conditions.poll:
            return self._conditions.poll
        if not self.duration or self.duration <= _LONG_RUN:
            return _USUAL_POLL
        if self._rates:
            return _LONG_RAIN_POLL
        return _LONG_RUN_POLL

    def _last_scheduled_event(self) -> float:
        """When the agents start, or a link last fails or returns, whichever is later."""
        times = [self._conditions.agents_from]
        for outage in self._outages:
            times += [seconds for seconds in (outage.start, outage.end) if seconds < np.inf]
        return max(times)

    def _tcp_senders(self, chance: np.random.Generator) -> TcpSenders | None:
        """None if no demand is TCP. Refuses constant-rate traffic where only TCP is modelled."""
        topology, series = self.world.topology, self.series
        strict_ports = [n for n, port in enumerate(topology.ports) if port.has_strict_rp_filter]
        filters = Filters(strict_ports, topology.firewalls)
        if any(filters) and not self._is_tcp.all():
            raise InputError("the simulator applies rp_filter and firewalls to TCP only; add --senders cubic")
        if (self._is_ipv6 & ~self._is_tcp).any():
            raise InputError("the simulator carries only TCP over IPv6; add --senders cubic")
        if not self._is_tcp.any():
            return None
        senders = list(compress(series.senders, self._is_tcp))
        return TcpSenders(
            series.pairs[self._is_tcp],
            [sender.kind for sender in senders],
            [sender.congestion_control for sender in senders],
            filters,
            chance,
            scales_noise=self._conditions.senders != "given",
            is_ipv6=self._is_ipv6[self._is_tcp] if self._is_ipv6.any() else None,
        )

    def _make_agents(self, policy: Policy) -> dict[int, Agent]:
        """By router: one for each that has a link, unless the conditions leave it out."""
        topology, conditions = self.world.topology, self._conditions
        without_drops = set(map(topology.router, conditions.without_drop_counters))
        without_numpy = set(map(topology.router, conditions.without_numpy))
        wired = {port.router for port in topology.ports}
        agents = {
            number: self._agent(number, policy, number not in without_drops, number not in without_numpy)
            for number in sorted(wired - self._without_agent)
        }
        if policy.strategy == "static":
            return {}  # such agents would only measure
        return agents

    def _agent(self, number: int, policy: Policy, counts_drops: bool, has_numpy: bool) -> Agent:
        world = self.world
        if not has_numpy and hasattr(policy.parameters, "plan"):
            policy = replace(policy, parameters=replace(policy.parameters, plan=False))
        configured_rates = {
            name: world.topology.ports[n].capacity
            for name, n in world.topology.interfaces_of(number).items()
            if world.topology.ports[n].is_radio and world.topology.ports[n].is_configured
        }
        ospf6 = None
        if world.ospf6 and world.topology.manages_ipv6:
            ospf6 = (SimOspf6d(world.ospf6, number), Journal())
        agent = Agent(
            Options(policy, self.poll, scope=Scope(capacity=configured_rates)),
            router=SimRouter(world, number),
            counters=self._counters(number, counts_drops),
            peers=SimPeers(self._peer_network, number),
            clock=self.clock,
            journal=Journal(),
            history=History(self.clock),
            decider=self._decide,
            overlay=SimOverlay(world, number),
            sensors=SimSensors(world, number, self._conditions, self._sensor_chance),
            ospf6=ospf6,
            capacity_store=None if self._link_probes else KnownDelays(world.topology, number, self._without_agent),
        )
        if self._link_probes:
            agent.capacities.probes = SimProbes(self._link_probes, number)
        return agent

    def _counters(self, number: int, counts_drops: bool) -> CounterSource:
        live, period = SimCounters(self.world, number, counts_drops), self._conditions.counter_refresh
        if not period or not self._link_probes:
            return live
        probe_bytes = partial(self._link_probes.sent_bytes, number)
        return RefreshedCounters(live, period, self.clock, self._sensor_chance, probe_bytes)

    def _decide(self, strategy: Strategy, snapshot: Snapshot) -> Decision:
        """Asks the strategy, and records the longest real time that any decision took."""
        began = time.perf_counter()
        decision = strategy.decide(snapshot)
        self.outcome.slowest_decision = max(self.outcome.slowest_decision, time.perf_counter() - began)
        return decision

    def run(self, progress: Callable[["Simulation"], None] = lambda _: None) -> Outcome:
        """Runs for the duration or, without one, until the policy settles. Calls `progress` after each step."""
        while not self._is_over():
            self.step()
            progress(self)
        return self.finish()

    def step(self) -> None:
        """Advances by one poll: demands and failures take effect, the agents act, and then traffic flows."""
        now = self.clock.now()
        self._update_demand(now)
        self._update_links(now)
        self._converge()
        has_agents = bool(self.agents) and now >= self._conditions.agents_from
        if has_agents:
            self._poll_agents(now)
        if has_agents or self.world.tcp:
            self._pass_traffic()
        self.clock.seconds = round(now + self.poll, 6)

    def _update_demand(self, now: float) -> None:
        interval = row_at(self.series.times, now)
        if interval != self._interval:
            self._interval = interval
            self._set_demand()

    def _set_demand(self) -> None:
        """Gives the world the series' present row."""
        world, series, interval = self.world, self.series, self._interval
        world.demand = world.constant_demand = series.by_category(interval)
        if world.tcp:
            world.tcp.pairs = series.pairs[self._is_tcp]
            world.tcp_demand = series.rates[interval][self._is_tcp]
            world.constant_demand = series.by_category(interval, ~self._is_tcp)
        if self._is_between_routers.any():
            world.own_demand = series.matrix(interval, self._is_between_routers & ~self._is_tcp)

    def _update_links(self, now: float) -> None:
        self._update_radio_rates(now)
        present = [outage for outage in self._outages if outage.start <= now < outage.end]
        failed = [outage for outage in present if outage.loss is None]
        unnoticed = {one.port: one.start for one in failed if one.keeps_carrier and now < one.start + OSPF_TIMERS.dead}
        self.world.impair(unnoticed, {one.port: one.loss for one in present if one.loss is not None})
        down = {outage.port for outage in failed if outage.port not in unnoticed} | self._faded_out
        if down != self._down:
            self._down = down
            self.world.fail(down)

    def _update_radio_rates(self, now: float) -> None:
        """A radio whose rate is 0 has faded out, and loses its neighbour."""
        if not self._rates:
            return
        row = self._rates.row_at(now)
        if row == self._rates_row:
            return
        self._rates_row = row
        ports, rates = self._rates.ports, self._rates.rates[row]
        self._faded_out = set(ports[rates == 0].tolist())
        self.world.set_capacity(ports, np.maximum(rates, _LEAST_CAPACITY))

    def _poll_agents(self, now: float) -> None:
        """Delivers the last poll's packets, runs each agent's loop once, and reroutes on what they changed."""
        world = self.world
        self._peer_network.deliver()
        if self._link_probes:
            self._link_probes.deliver()
        costs_before = list(world.costs)
        steering_before = dict(world.steering)
        for agent in self.agents.values():
            agent.tick()
        self._report_load.add(self.poll)
        if costs_before != world.costs:
            self._record_changes(costs_before)
        if steering_before != world.steering:
            self._last_event_at = max(self._last_event_at, now)
            self.outcome.split_times.append(now)
        self._converge()
        if costs_before != world.costs:
            self._let_other_ends_follow()

    def _let_other_ends_follow(self) -> None:
        """Agents that expect a change at the far end of a link read the LSDB between polls."""
        costs_before = list(self.world.costs)
        for agent in self.agents.values():
            if agent.awaits_other_end:
                agent.poll_lsdb()
        if costs_before != self.world.costs:
            self._record_changes(costs_before)
            self._converge()

    def _pass_traffic(self) -> None:
        """Advances the counters by one poll, and records what TCP's users got."""
        tcp = self.world.count(self.poll)
        if tcp:
            delivered = float(tcp.carried.leaving.sum())
            self.outcome.tcp.append(TcpMoment(self.clock.now(), delivered, tcp.wanted, tcp.undelivered, tcp.abandoned))

    def _converge(self) -> None:
        """Brings routes and flows up to date, and records a moment if they moved."""
        if not self.world.converge():
            return
        if self.world.topology.exits:
            self._choose_exits()
        self.outcome.moments.append(self._present_moment())

    def _choose_exits(self) -> None:
        """Moves the internet's end of each demand to the exit that is now nearest."""
        series = self.series.through_exits(self.world.topology.exits, self.world.fluid.distance)
        if np.array_equal(series.pairs, self.series.pairs):
            return
        if self.outcome.moments:  # the first choice of exits is not a move
            self.outcome.exit_moves += 1
        self.series = series
        self._set_demand()
        self.world.converge()

    def _present_moment(self) -> Moment:
        flows, capacity = self.world.flows, self.world.fluid.capacity
        utilization = flows.routed / capacity
        busiest_port = int(utilization.argmax())
        demand = float(flows.entering.sum())
        loss = delay = 0.0
        if demand:
            loss = max(0.0, round(1 - float(flows.leaving.sum()) / demand, 9))
            delay = sum(sent * mean_delay for sent, _, mean_delay in flows.fares.values()) / demand
        interval = self._interval
        if not self.series.end:  # under one matrix, the intervals are the rows of the radios' rates
            interval = max(0, self._rates_row)
        return Moment(
            seconds=self.clock.now(),
            interval=interval,
            busiest=float(utilization[busiest_port]),
            link=self.world.topology.ports[busiest_port].label,
            loss=loss,
            demand=demand,
            delay=delay,
            excess=float(np.maximum(flows.routed - capacity, 0).sum()),
        )

    def _record_changes(self, before: Sequence[int]) -> None:
        """Adds each cost that differs from `before` to the outcome, with the reason from its agent's history."""
        now = self.clock.now()
        self._last_event_at = max(self._last_event_at, now)
        for number, port in enumerate(self.world.topology.ports):
            old, new = before[number], self.world.costs[number]
            if old == new:
                continue
            events = reversed(self.agents[port.router].history.events)
            event = next(e for e in events if e.kind == "change" and e.interface == interface_name(number))
            self.outcome.changes.append(Change(now, port.label, new, old, event.reason, self._with_labels(event.text)))

    def _is_settled(self) -> bool:
        return not self.agents or self.clock.now() - self._last_event_at >= self._settling_time

    def _is_over(self) -> bool:
        now = self.clock.now()
        if self.duration:
            return now >= self.duration
        if now <= self._last_event_at:
            return False
        if any(control.trial for agent in self.agents.values() for control in agent.areas.values()):
            return False
        return self._is_settled() or now >= LONGEST_STEADY_RUN

    def finish(self) -> Outcome:
        """Adds the final state to the outcome. Raises TrimtabError if a strategy failed during the run."""
        outcome, world = self.outcome, self.world
        for agent in self.agents.values():
            if agent.history.errors["strategy"]:
                raise TrimtabError(next(e.text for e in agent.history.events if e.reason == "strategy"))
        outcome.seconds = self.clock.now()
        outcome.settled = self._is_settled()
        outcome.reports = self._report_load.summary() if self.agents else None
        outcome.utilization = self._utilization_by_label(world.flows.routed)
        outcome.offered = self._utilization_by_label(world.flows.offered)
        outcome.categories = {
            category: {"loss": 1 - delivered / sent, "delay_seconds": delay}
            for category, (sent, delivered, delay) in world.flows.fares.items()
            if sent
        }
        outcome.off_baseline = sum(p.cost != cost for p, cost in zip(world.topology.ports, world.costs, strict=True))
        if world.weights is not None:
            outcome.splits = splits_as_json(world.topology, world.fluid.arcs, world.weights, world.fluid.in_use)
        outcome.remarks = sorted(map(self._with_labels, self._standing_notes()))
        return outcome

    def _utilization_by_label(self, loads: Floats) -> dict[str, float]:
        """Each load as a share of its link's capacity: the true one if the experiment has a series of rates."""
        ports = self.world.topology.ports
        capacity = self.world.fluid.capacity if self._rates else [port.capacity for port in ports]
        return {port.label: share for port, share in zip(ports, (loads / capacity).tolist(), strict=True)}

    def _standing_notes(self) -> set[str]:
        """The text of the notes that the agents hold at the end, each once, and none that defers to another agent."""
        texts = set()
        for agent in self.agents.values():
            for control in agent.areas.values():
                for subject, note in control.notes.items():
                    if subject == AREA:
                        texts.add(note.text)
                    elif note.code != "following" and note != control.notes.get(AREA):
                        texts.add(f"{subject}: {note.text}")
        return texts

    def _with_labels(self, text: str) -> str:
        """An agent's text, with the topology's labels in place of interface names and router ids."""
        pieces = _INTERFACE_IN_TEXT.split(text)  # every second one is an interface
        for place in range(1, len(pieces), 2):
            if port := self._ports.get(pieces[place]):
                pieces[place - 1] = self._without_router(pieces[place - 1], port.router)
                pieces[place] = port.label
        return _ROUTER_ID_IN_TEXT.sub(lambda found: self._names.get(found[0], found[0]), "".join(pieces))

    def _without_router(self, text: str, router: int) -> str:
        """Without the router's name or id at its end, since a label names the link whole."""
        topology = self.world.topology
        name = topology.routers[router]
        for called in (name, printable(name, LONGEST_WORD), topology.router_ids[router]):
            if f" {text}".endswith((f" {called} ", f"({called} ")):
                return text.removesuffix(f"{called} ")
        return text
