"""`trimtab run`: each router's thread polls; the main thread serves signals and hands out requests."""

import gc
import logging
import selectors
import signal
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace

from trimtab import __version__
from trimtab.config import LOCAL, Config, Site, pick
from trimtab.daemon.control_socket import ControlSocket, Reply
from trimtab.daemon.fleet import ask_each, raise_failures
from trimtab.daemon.managed import Managed
from trimtab.daemon.notify import notify
from trimtab.daemon.peering import Peering
from trimtab.daemon.state_dir import sole_owner
from trimtab.daemon.watcher import Watchers
from trimtab.errors import TrimtabError
from trimtab.observe.http import HttpServer
from trimtab.observe.status import Status, fleet_status
from trimtab.observe.trends import Trends
from trimtab.ospf.graph import Network

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
_HUNG_AFTER = 60.0  # seconds beyond the poll interval; every wait within a poll has a shorter timeout
_LONGEST_SELECT = 5.0  # seconds; well within the WatchdogSec of the shipped systemd unit, which is 30


def run(load: Callable[[], Config]) -> None:
    """Manage the routers until told to stop, then put their costs back."""
    with ExitStack() as stack:
        signals = _catch_signals(stack)
        _Service(load(), load, stack).serve(signals)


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
    """The running process: its routers, its peer port, its control socket and its HTTP server."""

    def __init__(self, config: Config, load: Callable[[], Config], stack: ExitStack) -> None:
        file = config.file
        self._config = config
        self._load = load
        logging.getLogger("trimtab").setLevel(file.log_level.upper())
        if LOCAL not in config.sites:
            stack.enter_context(sole_owner(file.state_dir))
        self._trends = Trends()
        self._routers = {name: Managed(site, self._trends) for name, site in config.sites.items()}
        self._peering = stack.enter_context(closing(Peering(config)))
        self._watchers = stack.enter_context(closing(Watchers(self._networks)))
        self._selector = stack.enter_context(selectors.DefaultSelector())
        servers: list[HttpServer | ControlSocket] = []
        servers.append(stack.enter_context(closing(ControlSocket(file.state_dir, self._command))))
        if file.http.listen:
            try:
                http = HttpServer(file.http.listen, self._status, self._chart, file.http.hosts)
                servers.append(stack.enter_context(http))
            except TrimtabError as error:  # the agent must still start, to put back the costs that a crash left
                self._note("error", "config", f"{error}; running without metrics")
        for server in servers:
            self._selector.register(server, selectors.EVENT_READ, server.handle_request)

    def serve(self, signals: socket.socket) -> None:
        config = self._config
        mode = self._routers[LOCAL].agent.mode if LOCAL in self._routers else f"{len(self._routers)} remote routers"
        log.info("trimtab %s, policy %s, %s, config from %s", __version__, config.policy.name, mode, config.source)
        if not config.file.peers.key_file and config.file.peers.via == "udp" and LOCAL in self._routers:
            log.warning("no peers.key_file: other routers' loads are unknown, so no traffic will be sent their way")
        self._selector.register(signals, selectors.EVENT_READ)
        gc.collect()
        gc.freeze()  # the imports are most of the heap; spare the collector walking them
        try:
            self._watchers.configure(config, self._peering.proxy_for)
            self._start(self._routers)
            notify("READY=1")
            while self._serve_once(signals):
                self._supervise()
        finally:
            notify("STOPPING=1")
            raise_failures(ask_each(self._routers, lambda router: router.stop("the agent is stopping")))
            log.info("stopped")

    def _start(self, routers: Mapping[str, Managed]) -> None:
        """The routers' polls are spread evenly over one interval."""
        for place, router in enumerate(routers.values()):
            delay = router.site.options.poll * place / len(routers)
            router.start(self._peering.peers_for(router.site), delay)

    def _serve_once(self, signals: socket.socket) -> bool:
        """Waits for a request or a signal, and handles it. False once the process is to stop."""
        received = b""
        for key, _ in self._selector.select(min(self._config.poll, _LONGEST_SELECT)):
            if key.data:
                key.data()
            else:
                received = signals.recv(64)
        if any(number in received for number in _STOP_SIGNALS):
            return False
        if signal.SIGHUP in received:
            self._reload()
        return True

    def _networks(self) -> list[Network]:
        """The LSDBs that are current, in which the watched routers are looked up."""
        agents = (router.agent for router in self._routers.values())
        return [agent.watch.view.network for agent in agents if agent.watch.view and not agent.problem]

    def _supervise(self) -> None:
        """Feeds systemd's watchdog while any router is polled."""
        if LOCAL in self._routers and self._routers[LOCAL].needs_restart:
            raise TrimtabError("ospfd has moved to another network namespace; exiting, to be started again in that one")
        if min(router.silent_for() for router in self._routers.values()) < self._config.poll + _HUNG_AFTER:
            notify("WATCHDOG=1")

    def _status(self) -> Status:
        routers = {name: router.status() for name, router in self._routers.items()}
        return {**(routers.get(LOCAL) or fleet_status(routers)), "watched": self._watchers.status()}

    def _chart(self, name: str, link: str) -> Status:
        routers = self._routers
        return {**pick(routers, name or next(iter(routers))).chart(link), "routers": sorted(routers)}

    def _command(self, command: str, name: str | None) -> Reply:
        if name is not None:
            return pick(self._routers, name).command(command)
        if command == "status":
            return self._status()
        return ask_each(self._routers, lambda router: router.command(command))

    def _note(self, kind: str, reason: str, text: str) -> None:
        ask_each(self._routers, lambda router: router.note(kind, reason, text))

    def _reload(self) -> None:
        try:
            config, need_restart = _with_fixed_settings(self._load(), self._config)
            self._peering.configure(config)
            self._watchers.configure(config, self._peering.proxy_for)
            self._apply(config.sites)
        except TrimtabError as error:
            self._note("error", "config", f"not reloaded, the old configuration stays: {error}")
            return
        self._config = config
        logging.getLogger("trimtab").setLevel(config.file.log_level.upper())
        later = f"; the change to {', '.join(need_restart)} needs a restart" if need_restart else ""
        self._note("control", "reload", f"reloaded {config.source}{later}")

    def _apply(self, sites: Mapping[str, Site]) -> None:
        """Reconfigures the routers that are still reached in the same way, stops the others, and starts new ones."""

        def update(router: Managed) -> None:
            site = sites.get(router.site.name)
            if site and site.is_reached_like(router.site):
                router.reconfigure(site, self._peering.peers_for(site))
            else:
                gone.add(router.site.name)
                router.stop("its entry in the config has changed")

        gone: set[str] = set()
        for name, reply in ask_each(self._routers, update).get("routers", {}).items():
            if "error" in reply:
                log.warning("%s: %s", name, reply["error"])
        kept = {name: router for name, router in self._routers.items() if name not in gone}
        added = {}
        for name in sites.keys() - kept.keys():
            try:
                added[name] = Managed(sites[name], self._trends)
            except TrimtabError as error:
                log.error("%s is not managed: %s", name, error)
        self._routers = {**kept, **added}
        self._start(added)


def _with_fixed_settings(loaded: Config, running: Config) -> tuple[Config, list[str]]:
    """`loaded` with the running values of the settings that only a restart can change, and which of those differ."""
    old, new = running.file, loaded.file
    if bool(new.remote) != bool(old.remote):
        raise TrimtabError("a change between a local router and remote ones needs a restart")
    fixed = {"state_dir": old.state_dir, "router": old.router, "http": old.http}
    fixed["peers"] = replace(old.peers, key_file=new.peers.key_file)
    differing = [name for name, value in fixed.items() if getattr(new, name) != value]
    return replace(loaded, file=replace(new, **fixed)), differing  # type: ignore[arg-type]
