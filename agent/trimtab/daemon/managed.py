"""One router under management: its agent, polled in a thread of its own."""

import math
import threading
from collections.abc import Callable, Container
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

from trimtab import __version__
from trimtab.config import Site
from trimtab.control.agent import Agent, Legacy
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.clock import SystemClock
from trimtab.control.costs.journal import Journal
from trimtab.control.deciders import BackgroundDecider
from trimtab.control.fleet import Fleet
from trimtab.control.history import History
from trimtab.control.learned_store import LearnedStore
from trimtab.control.recording import VERSION as RECORDING_VERSION
from trimtab.control.snapshots import snapshot_as_json
from trimtab.daemon.connect import Connection, WithFirewall, connect, end_te, open_counters, open_overlay
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.inspection import Inspection
from trimtab.daemon.namespace import NamespaceWatch
from trimtab.daemon.polling import run_step
from trimtab.daemon.schedule import Poller
from trimtab.daemon.state_dir import CAPACITIES, CONGESTION, FLEET, HISTORY, JOURNAL, JOURNAL6, LEARNED, sole_agent
from trimtab.errors import RouterError, StorageError, TrimtabError, printable
from trimtab.measure.linux.by_neighbour import NextHopCounter
from trimtab.measure.linux.local_sensors import LocalSensors
from trimtab.measure.sensors import NoSensors
from trimtab.observe.area_map import AreaMap
from trimtab.observe.congestion import CongestionStore
from trimtab.observe.status import Status, status_of
from trimtab.observe.trends import Trends
from trimtab.peers.link_probes import NoProbes
from trimtab.peers.lsdb_codec import lsdb_as_json
from trimtab.peers.report import NoPeers, Peers
from trimtab.peers.te import TePeers
from trimtab.peers.udp import UdpPeers

T = TypeVar("T")

_LSDB_POLL_EVERY = 0.1  # seconds between reads of the LSDB while the other end of a link is about to change
# A status older than this many polls plus this many seconds is unhealthy. Less would take a slow poll for a hung one.
_STALE_POLLS = 3
_STALE_MARGIN = 2.0


class Managed:
    """Owns one router's agent, its connections and its files.

    A lock keeps polls and commands apart. The status is published after each, so that reading it needs no lock.
    """

    def __init__(self, site: Site, trends: Trends | None = None) -> None:
        self.site = site
        self._lock = threading.Lock()
        self._clock = SystemClock()
        self._stopped = False
        self.needs_restart = False  # the daemon has moved to another network namespace
        self._area_map = AreaMap(trends)
        with ExitStack() as stack:
            stack.enter_context(sole_agent(site))
            router = stack.enter_context(closing(connect(site)))
            self._daemon = router.daemon
            self.agent: Agent = self._open_agent(router, stack)
            self._resources = stack.pop_all()
        self._inspection = Inspection(self.agent, is_local=not site.remote, shell=router.shell)
        self._congestion = CongestionStore(site.state_dir / CONGESTION)
        self.poller = Poller(site.options.poll, self._poll)
        self._publish()

    def _open_agent(self, router: Connection, stack: ExitStack) -> Agent:
        """Whatever must be closed later is put on `stack`."""
        site = self.site
        read_only = site.options.dry_run
        ospf6 = None
        journal6 = Journal(site.state_dir / JOURNAL6, read_only=read_only)
        # Costs that an earlier run left in OSPFv3 go back even if the setting has since been taken out.
        if site.router.ipv6 or journal6.state.entries:
            ospf6 = (router.daemon.ospf6(), journal6)
        counters = stack.enter_context(closing(open_counters(site, router)))
        self._namespace = NamespaceWatch(counters, lambda: self.agent.watch.view)
        agent = Agent(
            site.options,
            router=router.daemon,
            counters=WithFirewall(counters if site.remote else self._namespace, site, router),
            peers=NoPeers(),
            clock=self._clock,
            journal=Journal(site.state_dir / JOURNAL, read_only=read_only),
            history=History(self._clock, _history_path(site), site.name),
            decider=BackgroundDecider(),
            overlay=open_overlay(site),
            sensors=stack.enter_context(closing(NoSensors() if site.remote else LocalSensors())),
            learned=LearnedStore(site.state_dir / LEARNED, read_only=read_only),
            capacity_store=CapacityStore(site.state_dir / CAPACITIES, read_only=read_only),
            ospf6=ospf6,
            fleet=Fleet(site.state_dir / FLEET, read_only=read_only),
            next_hops=None if site.remote else stack.enter_context(closing(NextHopCounter())),
        )
        if agent.costs.dual_stack:
            agent.costs.dual_stack.is_wanted = site.router.ipv6
        stack.callback(agent.capacities.radios.close)
        return agent

    def start(self, peers: Peers, delay: float = 0.0) -> None:
        """Begins polling after `delay` seconds."""
        self._set_peers(self._te_peers() or peers)
        self.poller.start(delay)

    def _set_peers(self, peers: Peers) -> None:
        self.agent.peers = peers
        self.agent.capacities.probes = peers.probes if isinstance(peers, UdpPeers) else NoProbes()

    @property
    def name(self) -> str:
        view = self.agent.watch.view
        return self.site.options.name or (printable(view.config.hostname or view.router_id, 32) if view else "")

    def locked(self, act: Callable[[Agent], T]) -> T:
        """Does something to the agent between two polls."""
        with self._lock:
            if self._stopped:
                raise TrimtabError("the agent is stopping")
            try:
                return act(self.agent)
            finally:
                self._publish()

    def hand_over(self) -> Legacy:
        """Ends the polls. Call `stop` next."""
        self.poller.stop()
        return self.locked(Agent.hand_over)

    def stop(self, why: str, kept: Container[str] = ()) -> None:
        """Puts the router's costs back but for those `kept`, saves what was learned, and closes everything."""
        self.poller.stop()
        with self._lock, self._resources:
            self._stopped = True
            try:
                self.agent.restore(why, kept)
            finally:
                with suppress(StorageError):
                    self.agent.fleet.save(math.inf)
                self._congestion.flush(self.agent)
                self.agent.capacities.flush(self._clock.now())
                end_te(self.site, self._daemon)
                if not self.site.options.dry_run:
                    with suppress(RouterError):
                        self._daemon.tidy()

    def reconfigure(self, site: Site, peers: Peers) -> None:
        with self._lock:
            self.agent.reconfigure(site.options)
            old, self.site = self.site, site
            self.agent.history.path = _history_path(site)
            self._set_peers(self.agent.peers if site.uses_te else peers)
        self.poller.interval = site.options.poll
        if site.options.dry_run:
            end_te(old, self._daemon)

    def note(self, kind: str, reason: str, text: str) -> None:
        """Adds an event that concerns the whole process to this router's history."""
        with self._lock:
            if kind == "error":
                self.agent.history.errors[reason] += 1
            self.agent.history.add(kind, reason, None, text)
            self._publish()

    def silent_for(self) -> float:
        """Seconds since a poll or a command last finished."""
        published_at, _ = self._published
        return self._clock.now() - published_at

    def status(self) -> Status:
        """The status last published, with a problem added if polls have stopped."""
        _, status = self._published
        age = self.silent_for()
        is_stale = age > _STALE_POLLS * status["poll_seconds"] + _STALE_MARGIN
        if is_stale and (not status["problem"] or status["problem"] == "starting"):
            status = {**status, "problem": f"no poll has finished for {age:.0f} s"}
        return {**status, "healthy": status["problem"] is None}

    def chart(self, link: str) -> Reply:
        """The page's data. `link`, as ROUTER:ADDRESS, adds that link's recent loads."""
        self.agent.show_whole_area()
        status = self.status()
        about = {key: status[key] for key in ("router_id", "policy", "mode", "problem", "recommendations")}
        return {**self._area_map.as_json(self._clock.now(), link), **about}

    def command(self, line: str) -> Reply:
        """Answers one request from the control socket, in that request's thread."""
        command, _, argument = line.partition(" ")
        match command:
            case "map":
                return self.chart(argument)
            case "status":
                return self.status()
            case "history":
                return {"events": [event._asdict() for event in self.agent.history.events.copy()]}
            case "congestion":
                return self._congestion.as_json()
            case "snapshot":
                return self._snapshots()
            case "approve":
                return self._approve(argument)
            case "retry":
                return self._retry()
            case "pause" | "resume" | "restore":
                return self._pause_or_resume(command)
            case "record-start":
                return self._start_recording()
            case "record-more":
                return self._collect_recording()
            case "record-stop":
                with self._lock:
                    self.agent.stop_recording()
                return {}
        raise TrimtabError("the running agent does not know this command")

    def _snapshots(self) -> Reply:
        agent = self.agent
        agent.show_whole_area()
        with self._lock:
            view = agent.watch.view
            snapshots = [] if agent.problem else list(agent.snapshots.values())
            is_visiting = bool(view and agent.visits.is_gathering(view.network.areas))
        lsdb = view and lsdb_as_json(view.network.lsdb)
        return {"lsdb": lsdb, "snapshots": list(map(snapshot_as_json, snapshots)), "visiting": is_visiting}

    def _approve(self, change_id: str) -> Reply:
        with self._lock:
            approved = self.agent.approvals.approve(change_id)
            self.agent.history.add("control", "approved", approved.interface, f"{change_id}, for cost {approved.cost}")
        return {"approved": approved._asdict()}

    def _retry(self) -> Reply:
        agent = self.agent
        with self._lock:
            lifted = agent.retry()
            self._publish()
            others = {
                snapshot.router_name(router)
                for snapshot in agent.snapshots.values()
                for router, report in snapshot.peers.items()
                if report.restrictions.avoided
            }
            paused = agent.costs.is_paused
        return {"paused": paused, "restored": [], "lifted": lifted, "avoided_by": sorted(others)}

    def _pause_or_resume(self, command: str) -> Reply:
        """`restore` is a pause that also puts the operator's costs back."""

        def act(agent: Agent) -> Reply:
            if command == "restore" and agent.options.dry_run and agent.costs.changed:
                raise TrimtabError("a dry run writes nothing; stop it, then run 'trimtab restore'")
            try:
                agent.pause(command != "resume")
            except StorageError as error:  # the pause still holds in memory, and a full disk must not block a restore
                agent.history.error("storage", error)
            restored = agent.restore("asked for by the operator") if command == "restore" else []
            return {**agent.pauses(), "restored": restored}

        return self.locked(act)

    def _start_recording(self) -> Reply:
        agent = self.agent
        with self._lock:
            if not agent.areas:
                raise TrimtabError("the agent has not polled the router yet; see 'trimtab status'")
            agent.start_recording()
            policy = agent.options.policy
            memory = dict(agent.learned.by_area)
        about = {"policy": policy.name, "strategy": policy.strategy, "parameters": asdict(policy.parameters)}
        return {"header": {"version": RECORDING_VERSION, "trimtab": __version__, **about, "memory": memory}}

    def _collect_recording(self) -> Reply:
        recording = self.agent.recording
        if not recording:
            raise TrimtabError("the recording has ended: the agent restarted, or another recording was stopped")
        return {"lines": recording.collect()}

    def _te_peers(self) -> Peers | None:
        """Peers that are heard through TE LSAs, if the config asks for that."""
        if not self.site.uses_te:
            return None

        def record_error(text: str, name: str | None) -> None:
            self.agent.history.error("write", text, name)

        return TePeers(self._daemon.te_lsas(), record_error)

    def _poll(self) -> None:
        next_poll = self._clock.now() + self.site.options.poll
        self._run(self._tick)
        # The two ends of a link must change within a second, however slow the polls are.
        while self.agent.awaits_other_end and self._has_time_before(next_poll):
            self._clock.sleep(_LSDB_POLL_EVERY)
            self._run(self.agent.poll_lsdb)

    def _has_time_before(self, next_poll: float) -> bool:
        """Whether one more sleep and one more read of the LSDB fit in."""
        return self._clock.now() + 2 * _LSDB_POLL_EVERY < next_poll and not self._stopped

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
        self._area_map.hot = self.agent.guard.limits.hot
        self._area_map.update(self.agent.snapshots, self._clock.now())
        findings = [finding._asdict() for finding in self._inspection.findings]
        self._published = (self._clock.now(), {**status_of(self.agent), "findings": findings})


def _history_path(site: Site) -> Path | None:
    return None if site.options.dry_run else site.state_dir / HISTORY
