"""`trimtab run`: the scheduler's thread polls; the main thread serves signals and commands."""

import gc
import logging
import select
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from trimtab import __version__
from trimtab.config import Config
from trimtab.control.clock import SystemClock
from trimtab.control.deciders import BackgroundDecider
from trimtab.control.history import History
from trimtab.control.journal import Journal
from trimtab.control.loop import Agent
from trimtab.daemon.control_socket import ControlSocket, Reply
from trimtab.daemon.home import HISTORY, JOURNAL, open_router, sole_agent
from trimtab.daemon.schedule import Poller
from trimtab.errors import StorageError, TrimtabError
from trimtab.measure.kernel import KernelCounters
from trimtab.observe.http import HttpServer
from trimtab.observe.status import Status, status_of
from trimtab.peers.envelope import read_keys
from trimtab.peers.report import NoPeers, Peers
from trimtab.peers.udp import UdpPeers

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)


def run(load: Callable[[], Config]) -> None:
    """Manage the router until told to stop, then put its costs back."""
    config = load()
    with ExitStack() as stack:
        signals = _catch_signals(stack)
        stack.enter_context(sole_agent(config.file))
        _Service(config, load, stack).serve(signals)


def _catch_signals(stack: ExitStack) -> socket.socket:
    """Signals arrive as bytes on a socket, so none can interrupt a write or a restore."""
    reader, writer = map(stack.enter_context, socket.socketpair())
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    stack.callback(signal.set_wakeup_fd, -1)
    for number in (signal.SIGHUP, *_STOP_SIGNALS):
        signal.signal(number, lambda *_: None)
    return reader


class _Service:
    def __init__(self, config: Config, load: Callable[[], Config], stack: ExitStack) -> None:
        file = config.file
        self._config, self._load = config, load
        self._lock = threading.Lock()
        self._clock = SystemClock()
        self._agent = Agent(
            config.options,
            router=open_router(file.router),
            counters=stack.enter_context(closing(KernelCounters())),
            peers=NoPeers(),
            clock=self._clock,
            journal=Journal(file.state_dir / JOURNAL, read_only=file.dry_run),
            history=History(self._clock),
            decider=BackgroundDecider(),
        )
        self._agent.peers = self._peers_for(config)
        self._set_outputs(config)
        self._publish()
        self._servers: list[HttpServer | ControlSocket] = []
        self._servers.append(stack.enter_context(closing(ControlSocket(file.state_dir, self._command))))
        if file.http.listen:
            try:
                self._servers.append(stack.enter_context(HttpServer(file.http.listen, self._status)))
            except TrimtabError as error:  # no reason to leave a crashed run's costs in place
                self._agent.history.error("config", f"{error}; running without metrics")
        self._poller = Poller(file.poll, self._poll)

    def serve(self, signals: socket.socket) -> None:
        agent = self._agent
        log.info(
            "trimtab %s, policy %s, %s, config from %s",
            __version__,
            self._config.policy.name,
            agent.mode,
            self._config.source,
        )
        if isinstance(agent.peers, NoPeers):
            log.warning(
                "no peers.key_file: other routers' loads are unknown, so no traffic will be sent over their links"
            )
        gc.freeze()  # the imports are most of the heap; spare the collector walking them
        try:
            self._poll()
            self._poller.start()
            while self._serve_once(signals):
                self._poller.mind_the_clock()
        finally:
            self._poller.stop()
            with self._lock:
                agent.restore("the agent is stopping")
            log.info("stopped")

    def _serve_once(self, signals: socket.socket) -> bool:
        readable = select.select([signals, *self._servers], [], [], self._config.file.poll)[0]
        for server in self._servers:
            if server in readable:
                server.handle_request()
        received = signals.recv(64) if signals in readable else b""
        if any(number in received for number in _STOP_SIGNALS):
            return False
        if signal.SIGHUP in received:
            self._reload()
        return True

    def _poll(self) -> None:
        with self._lock:
            try:
                self._agent.tick()
            except Exception as error:
                if not self._agent.history.errors["internal"]:
                    log.exception("the poll failed")
                self._agent.problem = f"the poll failed: {error!r}"
                self._agent.history.error("internal", self._agent.problem)
            self._publish()

    def _publish(self) -> None:
        self._published = (self._clock.now(), status_of(self._agent))

    def _status(self) -> Status:
        at, status = self._published
        age = self._clock.now() - at
        if age > 3 * status["poll_seconds"] + 2:
            status = {**status, "problem": f"no poll has finished for {age:.0f} s"}
        return {**status, "healthy": status["problem"] is None}

    def _command(self, command: str) -> Reply:
        if command == "status":
            return self._status()
        with self._lock:
            agent = self._agent
            if command == "history":
                return {"events": [event._asdict() for event in agent.history.events]}
            if command not in ("pause", "resume", "restore"):
                raise TrimtabError("the running agent does not know this command")
            if command == "restore" and agent.options.dry_run and agent.ledger.changed:
                raise TrimtabError("a dry run writes nothing; stop it, then run 'trimtab restore'")
            try:
                agent.pause(command != "resume")
            except StorageError as error:  # it holds in memory, and a full disk must not block a restore
                agent.history.error("storage", error)
            restored = agent.restore("asked for by the operator") if command == "restore" else []
            self._publish()
            return {"paused": command != "resume", "restored": restored}

    def _peers_for(self, config: Config) -> Peers:
        settings, present = config.file.peers, self._agent.peers
        if settings.key_file is None:
            return NoPeers()
        keys = read_keys(settings.key_file)
        if not isinstance(present, UdpPeers):
            return UdpPeers(keys, settings.port, settings.address, config.file.router.vrf)
        present.envelopes.keys = keys
        return present

    def _set_outputs(self, config: Config) -> None:
        logging.getLogger("trimtab").setLevel(config.file.log_level.upper())
        self._agent.history.path = None if config.file.dry_run else config.file.state_dir / HISTORY

    def _reload(self) -> None:
        agent, old = self._agent, self._config.file
        with self._lock:
            try:
                config = self._load()
                new = config.file
                fixed = {"state_dir": old.state_dir, "router": old.router, "http": old.http}
                fixed["peers"] = replace(old.peers, key_file=new.peers.key_file)
                waiting = [name for name, value in fixed.items() if getattr(new, name) != value]
                config = replace(config, file=replace(new, **fixed))  # type: ignore[arg-type]
                if config.file.peers.key_file:
                    read_keys(config.file.peers.key_file)  # before anything is changed
                agent.reconfigure(config.options)
                peers = self._peers_for(config)
            except TrimtabError as error:
                agent.history.errors["config"] += 1
                agent.history.add("error", "config", None, f"not reloaded, the old configuration stays: {error}")
                return
            if isinstance(agent.peers, UdpPeers) and peers is not agent.peers:
                agent.peers.close()
            agent.peers, self._config = peers, config
            self._set_outputs(config)
            later = f"; the change to {', '.join(waiting)} needs a restart" if waiting else ""
            agent.history.add("control", "reload", None, f"reloaded {config.source}{later}")
            self._publish()
        self._poller.set_interval(new.poll)
