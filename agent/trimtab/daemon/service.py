"""`trimtab run`: each router's thread polls; the main thread serves signals and hands out requests."""

import gc
import json
import logging
import selectors
import signal
import socket
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from trimtab import __version__
from trimtab.config import LOCAL, Config, Site, pick
from trimtab.daemon import handover
from trimtab.daemon.control_socket import ControlSocket, Reply
from trimtab.daemon.desk import Desk
from trimtab.daemon.fleet import ask_each, raise_failures
from trimtab.daemon.managed import Managed
from trimtab.daemon.notify import notify
from trimtab.daemon.peering import Peering
from trimtab.daemon.state_dir import sole_owner
from trimtab.daemon.watcher import Watchers
from trimtab.daemon.webhook import Webhook
from trimtab.errors import TrimtabError
from trimtab.observe.http import HttpServer
from trimtab.observe.status import Status, fleet_status
from trimtab.observe.trends import Trends
from trimtab.ospf.graph import Network

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGUSR2)  # the last hands over
_HUNG_AFTER = 60.0  # seconds beyond the poll interval; every wait within a poll has a shorter timeout
# Seconds between looks for an operator's call, and while one is under way. Waking for every packet would cost far more.
_LONGEST_SELECT, _ATTENTIVE_SELECT = 1.0, 0.02


def run(load: Callable[[], Config], restore: Sequence[str]) -> None:
    """Manage the routers until told to stop, then put their costs back, or else hand them over.

    `restore` is the command that puts them back if no agent takes them.
    """
    with ExitStack() as stack:
        signals = _catch_signals(stack)
        config = load()
        has_handed_over = _Service(config, load, stack).serve(signals)
    if has_handed_over:
        handover.watch_over(config.file.state_dir, restore)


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
        self._webhook = stack.enter_context(closing(Webhook()))
        self._webhook.url = config.webhook_url
        self._routers = {name: self._manage(site) for name, site in config.sites.items()}
        self._peering = stack.enter_context(closing(Peering(config)))
        self._desk = Desk(self._peering, lambda: self._config, lambda: self._routers)
        self._hands_over = False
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

    def _manage(self, site: Site) -> Managed:
        router = Managed(site, self._trends)
        router.agent.history.listener = lambda event: self._webhook.tell(router.name, event)
        return router

    def serve(self, signals: socket.socket) -> bool:
        """Returns whether costs were left in force for the next agent."""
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
            for name, legacy in handover.claim(config.file.state_dir).items():
                if name in self._routers:
                    self._routers[name].agent.inherit(legacy)
            self._start(self._routers)
            notify("READY=1")
            while self._serve_once(signals):
                self._supervise()
        finally:
            notify("STOPPING=1")
            kept = self._hand_over() if self._hands_over else {}
            why = "the agent is stopping"
            raise_failures(ask_each(self._routers, lambda router: router.stop(why, kept.get(router.site.name, ()))))
            log.info("stopped, leaving its costs for the next agent" if kept else "stopped")
        return bool(kept)

    def _hand_over(self) -> dict[str, Container[str]]:
        """The interfaces that keep their costs, by router."""
        legacies = {name: legacy for name, router in self._routers.items() if (legacy := router.hand_over()).costs}
        try:
            if legacies:
                handover.leave(self._config.file.state_dir, legacies)
        except TrimtabError as error:
            log.warning("the costs cannot be handed over: %s", error)
            return {}
        return {name: legacy.costs for name, legacy in legacies.items()}

    def _start(self, routers: Mapping[str, Managed]) -> None:
        """The routers' polls are spread evenly over one interval."""
        for place, router in enumerate(routers.values()):
            delay = router.site.options.poll * place / len(routers)
            router.start(self._peering.peers_for(router.site), delay)

    def _serve_once(self, signals: socket.socket) -> bool:
        """Waits for a request or a signal, and handles it. False once the process is to stop."""
        received = b""
        for key, _ in self._selector.select(_ATTENTIVE_SELECT if self._desk.is_attentive else _LONGEST_SELECT):
            if key.data:
                key.data()
            else:
                received = signals.recv(64)
        self._desk.serve()
        if any(number in received for number in _STOP_SIGNALS):
            self._hands_over = signal.SIGUSR2 in received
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
            raise TrimtabError(
                "the daemon has moved to another network namespace; exiting, to be started again in that one"
            )
        if min(router.silent_for() for router in self._routers.values()) < self._config.poll + _HUNG_AFTER:
            notify("WATCHDOG=1")

    def _status(self) -> Status:
        routers = {name: router.status() for name, router in self._routers.items()}
        return {
            **(routers.get(LOCAL) or fleet_status(routers)),
            "watched": self._watchers.status(),
            "webhook_failures": self._webhook.failures,
        }

    def _chart(self, name: str, link: str) -> Status:
        routers = self._routers
        return {**pick(routers, name or next(iter(routers))).chart(link), "routers": sorted(routers)}

    def _command(self, command: str, name: str | None) -> Reply:
        def act(router: Managed) -> Reply:
            word, _, request = command.partition(" ")
            return self._desk.answer(router, json.loads(request)) if word == "call" else router.command(command)

        if name is not None:
            return act(pick(self._routers, name))
        if command == "status":
            return self._status()
        return ask_each(self._routers, act)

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
        self._config, self._webhook.url = config, config.webhook_url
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
                added[name] = self._manage(sites[name])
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
