"""Polls the routers that are only watched, and reports their loads. Each has an agent that never writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import TYPE_CHECKING

from trimtab.config import Config, WatchConfig
from trimtab.control.agent import Agent
from trimtab.control.clock import SystemClock
from trimtab.control.costs.journal import Journal
from trimtab.control.history import History
from trimtab.control.options import Options
from trimtab.control.policy import load_policy
from trimtab.control.scope import Scope
from trimtab.daemon.polling import run_step
from trimtab.daemon.schedule import Poller
from trimtab.errors import RouterError, TrimtabError
from trimtab.observe.status import Status, status_of
from trimtab.ospf.graph import Network
from trimtab.peers.codec import LONGEST_WORD
from trimtab.peers.report import NoPeers, Peers
from trimtab.router.finding import OK, PROBLEM, WARNING, Finding
from trimtab.router.watched import WatchedRouter

if TYPE_CHECKING:
    from trimtab.remote.snmp import SnmpCounters

Networks = Callable[[], Sequence[Network]]  # gives the managed routers' current LSDBs


def _open_counters(watch: WatchConfig, poll: float) -> "SnmpCounters":
    if not find_spec("pysnmp"):
        raise TrimtabError("[watch] routers need more libraries: install trimtab with its extra, trimtab[remote]")
    from trimtab.remote.snmp import SnmpCounters

    return SnmpCounters(watch.host, watch.snmp, watch.timeout, poll)


class Watcher:
    """One watched router, polled in a thread of its own."""

    def __init__(self, name: str, config: Config, networks: Networks) -> None:
        self.settings = _settings_of(name, config)
        watch, poll, measure = self.settings
        self._counters = _open_counters(watch, poll)
        clock = SystemClock()
        policy = load_policy("static").tuned({"measure": measure}, config.source)
        self.agent = Agent(
            Options(policy, poll, scope=Scope(capacity=watch.capacity), name=name[:LONGEST_WORD], is_watched=True),
            router=WatchedRouter(networks, lambda: self._counters.interfaces, watch.router_id),
            counters=self._counters,
            peers=NoPeers(),
            clock=clock,
            journal=Journal(),
            history=History(clock, None, name),
        )
        self.status = status_of(self.agent)
        self.poller = Poller(poll, self._poll)

    def stop(self) -> None:
        self.poller.stop()
        self._counters.close()

    def _poll(self) -> None:
        run_step(self.agent, self.agent.tick)
        self.status = status_of(self.agent)


def _settings_of(name: str, config: Config) -> tuple[WatchConfig, float, Mapping[str, object]]:
    return config.watched[name], config.poll, config.file.measure


class Watchers:
    """All of one process's watched routers, by name."""

    def __init__(self, networks: Networks) -> None:
        self._networks = networks
        self._watchers: dict[str, Watcher] = {}

    def configure(self, config: Config, peers_for: Callable[[str], Peers]) -> None:
        """Starts and stops watchers to match the config. One whose settings are unchanged keeps running."""
        old = self._watchers
        kept = {n: old[n] for n in config.watched if n in old and old[n].settings == _settings_of(n, config)}
        added = {name: Watcher(name, config, self._networks) for name in config.watched if name not in kept}
        for name in old.keys() - kept.keys():
            old[name].stop()
        self._watchers = {**kept, **added}
        for name, watcher in self._watchers.items():
            watcher.agent.peers = peers_for(name)
        for place, watcher in enumerate(added.values()):
            watcher.poller.start(config.poll * (place + 1) / len(added))

    def status(self) -> dict[str, Status]:
        keys = ("router_id", "problem", "warnings", "last_good_poll", "interfaces")
        return {name: {key: one.status[key] for key in keys} for name, one in sorted(self._watchers.items())}

    def close(self) -> None:
        for watcher in self._watchers.values():
            watcher.stop()


def check_watched(watch: WatchConfig, poll: float, networks: Sequence[Network]) -> Iterator[Finding]:
    """Whether SNMP answers, which router it is, and whether each of its links has counters and a capacity."""
    with closing(_open_counters(watch, poll)) as counters:
        try:
            speeds = counters.read_speeds()
            view = WatchedRouter(lambda: networks, lambda: counters.interfaces, watch.router_id).read(0.0)
        except (OSError, RouterError) as error:
            yield Finding("watch", PROBLEM, str(error), "let its SNMP view include IF-MIB and IP-MIB, and check snmp")
            return
    yield Finding("watch", OK, f"it is router {view.router_id}, with {len(view.interfaces)} links")
    matched = {interface.address for interface in view.interfaces}
    for link in (link for area in view.network.areas.values() for link in area.costs.keys() - area.virtual):
        if link.router == view.router_id and link.address not in matched:
            yield Finding("watch", WARNING, f"no interface has the address {link.address}, so that link stays unknown")
    for name in sorted({interface.name for interface in view.interfaces} - watch.capacity.keys()):
        text = "has only its port's speed to go by" if speeds.get(name) else "has no known capacity"
        yield Finding("capacity", WARNING, f"{name} {text}", "set its real rate under [watch.NAME.capacity]")
