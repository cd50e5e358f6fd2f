"""One router under management: its agent, polled in a thread of its own."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path

from trimtab import __version__
from trimtab.config import Site
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.clock import SystemClock
from trimtab.control.deciders import BackgroundDecider
from trimtab.control.history import History
from trimtab.control.journal import Journal
from trimtab.control.learned_store import LearnedStore
from trimtab.control.loop import Agent
from trimtab.control.recording import VERSION as RECORDING_VERSION
from trimtab.control.snapshots import lsdb_as_json, snapshot_as_json
from trimtab.daemon.connect import end_te, open_counters, open_ospf6d, open_overlay, open_router, whole_vtysh
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.inspection import Inspection
from trimtab.daemon.namespace import NamespaceWatch
from trimtab.daemon.polling import run_step
from trimtab.daemon.schedule import Poller
from trimtab.daemon.state_dir import CAPACITIES, CONGESTION, HISTORY, JOURNAL, JOURNAL6, LEARNED, sole_agent
from trimtab.errors import StorageError, TrimtabError
from trimtab.measure.by_neighbour import NextHopCounter
from trimtab.measure.local_sensors import LocalSensors
from trimtab.measure.sensors import NoSensors
from trimtab.observe.area_map import AreaMap
from trimtab.observe.congestion import CongestionStore
from trimtab.observe.status import Status, status_of
from trimtab.observe.trends import Trends
from trimtab.peers.link_probes import NoProbes
from trimtab.peers.report import NoPeers, Peers
from trimtab.peers.te import TePeers
from trimtab.peers.udp import UdpPeers

_LSDB_POLL_EVERY = 0.1  # seconds


class Managed:
    def __init__(self, site: Site, trends: Trends | None = None) -> None:
        self.site = site
        self._lock = threading.Lock()
        self._clock = SystemClock()
        self._stopped = False
        self.needs_restart = False
        self._area_map = AreaMap(trends)
        with ExitStack() as stack:
            stack.enter_context(sole_agent(site))
            router = open_router(site)
            self._transport = stack.enter_context(closing(router.transport))
            journal6, ospf6 = Journal(site.state_dir / JOURNAL6, read_only=site.options.dry_run), None
            # Costs that an earlier run left in ospf6d go back even if the setting has since been taken out.
            if site.router.ipv6 or journal6.state.entries:
                ospf6 = (open_ospf6d(site, router), journal6)
                stack.callback(ospf6[0].transport.close)
            counters = stack.enter_context(closing(open_counters(site, router)))
            self._namespace = NamespaceWatch(counters, lambda: self.agent.router_state.view)
            self.agent: Agent = Agent(
                site.options,
                router=router,
                counters=counters if site.remote else self._namespace,
                peers=NoPeers(),
                clock=self._clock,
                journal=Journal(site.state_dir / JOURNAL, read_only=site.options.dry_run),
                history=History(self._clock, _history_path(site), site.name),
                decider=BackgroundDecider(),
                overlay=open_overlay(site),
                senses=stack.enter_context(closing(NoSensors() if site.remote else LocalSensors())),
                lessons=LearnedStore(site.state_dir / LEARNED, read_only=site.options.dry_run),
                capacity_store=CapacityStore(site.state_dir / CAPACITIES, read_only=site.options.dry_run),
                ospf6=ospf6,
                next_hops=None if site.remote else stack.enter_context(closing(NextHopCounter())),
            )
            if self.agent.dual_stack:
                self.agent.dual_stack.is_wanted = site.router.ipv6
            stack.callback(self.agent.capacities.radios.close)
            self._held = stack.pop_all()
        shell = vars(router.transport)["ssh"].run if site.remote and site.remote.ssh.lands_in == "shell" else None
        self._inspection = Inspection(self.agent, is_local=not site.remote, shell=shell)
        self._congestion = CongestionStore(site.state_dir / CONGESTION)
        self.poller = Poller(site.options.poll, self._poll)
        self._publish()

    def start(self, peers: Peers, delay: float = 0.0) -> None:
        self._use(self._te_peers() or peers)
        self.poller.start(delay)

    def _use(self, peers: Peers) -> None:
        self.agent.peers = peers
        self.agent.capacities.probes = peers.probes if isinstance(peers, UdpPeers) else NoProbes()

    def stop(self, why: str) -> None:
        """Put the router's costs back, and let go of it."""
        self.poller.stop()
        with self._lock, self._held:
            self._stopped = True
            try:
                self.agent.restore(why)
            finally:
                self._congestion.flush(self.agent)
                self.agent.capacities.flush(self._clock.now())
                end_te(self.site)

    def reconfigure(self, site: Site, peers: Peers) -> None:
        with self._lock:
            self.agent.reconfigure(site.options)
            old, self.site, self.agent.history.path = self.site, site, _history_path(site)
            self._use(self.agent.peers if site.uses_te else peers)
        self.poller.set_interval(site.options.poll)
        if site.options.dry_run:
            end_te(old)

    def note(self, kind: str, reason: str, text: str) -> None:
        with self._lock:
            if kind == "error":
                self.agent.history.errors[reason] += 1
            self.agent.history.add(kind, reason, None, text)
            self._publish()

    def silent_for(self) -> float:
        return self._clock.now() - self._published[0]

    def status(self) -> Status:
        status, age = self._published[1], self.silent_for()
        if age > 3 * status["poll_seconds"] + 2 and (not status["problem"] or status["problem"] == "starting"):
            status = {**status, "problem": f"no poll has finished for {age:.0f} s"}
        return {**status, "healthy": status["problem"] is None}

    def chart(self, link: str) -> Reply:
        self.agent.show_whole_area()
        status = self.status()
        about = {key: status[key] for key in ("router_id", "policy", "mode", "problem", "recommendations")}
        return {**self._area_map.as_json(self._clock.now(), link), **about}

    def command(self, line: str) -> Reply:
        agent, (command, _, word) = self.agent, line.partition(" ")
        if command == "map":
            return self.chart(word)
        if command.startswith("record-"):
            return self._record(command)
        if command == "approve":
            with self._lock:
                approved = agent.approvals.approve(word)
                agent.history.add("control", "approved", approved.interface, f"{word}, for cost {approved.cost}")
            return {"approved": approved._asdict()}
        if command == "status":
            return self.status()
        if command == "history":
            return {"events": [event._asdict() for event in agent.history.events.copy()]}
        if command == "congestion":
            return self._congestion.as_json()
        if command == "snapshot":
            agent.show_whole_area()
            with self._lock:
                view, snapshots = agent.router_state.view, [] if agent.problem else list(agent.snapshots.values())
            return {
                "lsdb": view and lsdb_as_json(view.network.lsdb),
                "snapshots": list(map(snapshot_as_json, snapshots)),
            }
        if command == "retry":
            with self._lock:
                agent.retry()
                self._publish()
                return {"paused": agent.ledger.journal.state.paused, "restored": []}
        if command not in ("pause", "resume", "restore"):
            raise TrimtabError("the running agent does not know this command")
        with self._lock:
            if self._stopped:
                raise TrimtabError("the agent is stopping")
            if command == "restore" and agent.options.dry_run and agent.ledger.changed:
                raise TrimtabError("a dry run writes nothing; stop it, then run 'trimtab restore'")
            try:
                agent.pause(command != "resume")
            except StorageError as error:  # it holds in memory, and a full disk must not block a restore
                agent.history.error("storage", error)
            try:
                restored = agent.restore("asked for by the operator") if command == "restore" else []
            finally:
                self._publish()
            return {"paused": command != "resume", "restored": restored}

    def _record(self, command: str) -> Reply:
        agent = self.agent
        if command == "record-more":
            if not (recording := agent.recording):
                raise TrimtabError("the recording has ended: the agent restarted, or another recording was stopped")
            return {"lines": recording.collect()}
        with self._lock:
            if command == "record-stop":
                agent.stop_recording()
                return {}
            if not agent.areas:
                raise TrimtabError("the agent has not polled the router yet; see 'trimtab status'")
            agent.start_recording()
            policy, memory = agent.options.policy, dict(agent.learned.by_area)
        about = {"policy": policy.name, "strategy": policy.strategy, "parameters": asdict(policy.parameters)}
        return {"header": {"version": RECORDING_VERSION, "trimtab": __version__, **about, "memory": memory}}

    def _te_peers(self) -> Peers | None:
        def complain(text: str, name: str | None) -> None:
            self.agent.history.error("write", text, name)

        return TePeers(self._transport, whole_vtysh(self.site), complain) if self.site.uses_te else None

    def _poll(self) -> None:
        next_poll = self._clock.now() + self.site.options.poll
        self._run(self._tick)
        # The two ends of a link must change within a second, however slow the polls are.
        while (
            self.agent.awaits_other_end and self._clock.now() + 2 * _LSDB_POLL_EVERY < next_poll and not self._stopped
        ):
            self._clock.sleep(_LSDB_POLL_EVERY)
            self._run(self.agent.poll_lsdb)

    def _tick(self) -> None:
        self.agent.tick()
        self._inspection.update()
        self._congestion.update(self.agent)
        self.needs_restart = self._namespace.needs_restart(self.agent.problem, self._clock.now())

    def _run(self, step: Callable[[], None]) -> None:
        with self._lock:
            run_step(self.agent, step)
            self._publish()

    def _publish(self) -> None:
        self._area_map.update(self.agent.snapshots, self._clock.now())
        findings = [finding._asdict() for finding in self._inspection.findings]
        self._published = (self._clock.now(), {**status_of(self.agent), "findings": findings})


def _history_path(site: Site) -> Path | None:
    return None if site.options.dry_run else site.state_dir / HISTORY
