"""A running lab: routers, their agents, and traffic on demand."""

import os
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from trimtab.errors import RouterError, TrimtabError
from trimtab.lab.agents import LabAgent
from trimtab.lab.bird import PROGRAM, BirdRouter, bird_config
from trimtab.lab.frr import DAEMONS, VTY_TIMEOUT, FrrRouter, LabRouter, frr_config
from trimtab.lab.sandbox import ENVIRONMENT, Sandbox, wait_until
from trimtab.lab.tcp import TcpLoad
from trimtab.lab.traffic import Load
from trimtab.lab.wiring import start_fades, wire
from trimtab.ospf.versions import adjacencies_of
from trimtab.router.frr.ospf6d import Ospf6d
from trimtab.router.frr.transport import VtySocket
from trimtab.router.view import RouterView
from trimtab.scenarios.addressing import hosts_subnet6, link_ends
from trimtab.scenarios.model import UDP, Scenario, Traffic

# These times are seconds. The timeouts leave room for several labs on a busy machine.
_CONVERGENCE_TIMEOUT = 150  # for OSPF, which on default timers takes a minute, and then again for the agents
_OSPF6_TIMEOUT = 60  # after OSPFv2 has converged
_CHECK_PAUSE = 0.3  # each check asks every router, so more frequent ones would slow them down
_OSPF6_CHECK_PAUSE = 0.5

_STARTED_AT_ONCE = 3  # routers
_LOG_SHOWN = 2500  # characters

# The programs that every lab needs, and their Debian packages.
_PACKAGES = {str(DAEMONS / "ospfd"): "frr", "iperf3": "iperf3", "ip": "iproute2", "sysctl": "procps"}


def require_root() -> None:
    if os.geteuid():
        raise TrimtabError("the lab needs root, to make network namespaces: run it with sudo")


def _require_programs(scenarios: Sequence[Scenario]) -> None:
    needed = dict(_PACKAGES)
    if any(scenario.firewall or scenario.exits or any(link.loss for link in scenario.link) for scenario in scenarios):
        needed["nft"] = "nftables"
    if any(scenario.bird for scenario in scenarios):
        needed[str(PROGRAM)] = "bird2"
    missing = [package for program, package in needed.items() if not shutil.which(program, path=ENVIRONMENT["PATH"])]
    if missing:
        raise TrimtabError(f"the lab needs more programs: apt-get install {' '.join(missing)}")


@contextmanager
def open_lab(scenario: Scenario) -> Iterator["Lab"]:
    """The scenario's routers, converged. Everything is gone again when the block ends."""
    with open_labs([scenario]) as (lab,):
        yield lab


@contextmanager
def open_labs(scenarios: Sequence[Scenario]) -> Iterator[list["Lab"]]:
    """Several labs side by side, which share nothing but the processor."""
    require_root()
    _require_programs(scenarios)
    with ExitStack() as stack:
        labs = []
        for scenario in scenarios:
            sandbox = stack.enter_context(closing(Sandbox()))
            wire(sandbox, scenario)
            labs.append(Lab(sandbox, scenario))
        routers = [router for lab in labs for router in lab.all_routers.values()]
        with ThreadPoolExecutor(_STARTED_AT_ONCE) as pool:
            list(pool.map(lambda router: router.start(), routers))  # reading the results raises any failure
        for lab in labs:
            lab.converge()
        try:
            yield labs
        except Exception as error:  # the labs' files are about to go
            for lab in labs:
                error.add_note(lab.last_logged())
            raise


class Lab:
    """A scenario's routers and their agents, by name. `routers` run FRR, and `birds` run BIRD."""

    def __init__(self, sandbox: Sandbox, scenario: Scenario) -> None:
        self.sandbox, self.scenario = sandbox, scenario
        with_frr = [name for name in scenario.routers if name not in scenario.bird]
        self.routers = {name: FrrRouter(sandbox, name, frr_config(scenario, name)) for name in with_frr}
        self.birds = {name: BirdRouter(sandbox, name, bird_config(scenario, name)) for name in sorted({*scenario.bird})}
        every: dict[str, LabRouter] = {**self.routers, **self.birds}
        self.all_routers = {name: every[name] for name in scenario.routers}
        key = os.urandom(32).hex()
        self.agents = {
            name: LabAgent(r, key) for name, r in self.all_routers.items() if name not in scenario.without_agent
        }

    def view(self, router: str) -> RouterView:
        """What that router's daemon holds now."""
        return self.all_routers[router].view()

    def converge(self) -> None:
        """Waits until every router knows every link of its areas."""
        wait_until(self._has_converged, _CONVERGENCE_TIMEOUT, "OSPF to converge", _CHECK_PAUSE)
        if self.scenario.has_ipv6:
            wait_until(self._has_ipv6_routes, _OSPF6_TIMEOUT, "OSPFv3 to converge", _OSPF6_CHECK_PAUSE)

    def _has_ipv6_routes(self) -> bool:
        """Whether on every router OSPFv3 has as many adjacencies as OSPFv2, and a route to all hosts."""
        for name, router in self.routers.items():
            with closing(VtySocket(router.socket.with_name("ospf6d.vty"), VTY_TIMEOUT)) as transport:
                ospf6_adjacencies = Ospf6d(transport).adjacencies()
            for area in self.view(name).network.areas.values():
                if adjacencies_of(area).total() > ospf6_adjacencies.get(area.id, Counter()).total():
                    return False
            routes = router.run("ip", "-6", "route")
            if not all(hosts_subnet6(self.scenario, other) in routes for other in self.scenario.routers_with_hosts):
                return False
        return True

    def _has_converged(self) -> bool:
        try:
            views = [self.view(name) for name in self.routers]
        except RouterError:
            return False
        versions = {(area.id, area.digest): area for view in views for area in view.network.areas.values()}
        distinct_links = {(area.id, link) for area in versions.values() for link in area.costs.keys() - area.virtual}
        # If two routers still disagree about an area, it has two versions, and some link is counted twice.
        counted = sum(len(area.costs) - len(area.virtual) for area in versions.values())
        ends = link_ends(self.scenario)
        areas_with_frr = {end.link.area for end in ends if end.router in self.routers}
        expected = sum(end.link.area in areas_with_frr for end in ends)
        if not counted == len(distinct_links) == expected:
            return False
        return all(bird.has_converged(self.scenario) for bird in self.birds.values())

    def start_agents(self, policy: str, config: Mapping[str, Any] | None = None) -> None:
        """Configures and starts the agents, and returns once each has heard from all the others in its areas."""
        for name, agent in self.agents.items():
            agent.configure(policy, self._config_of(name, config or {}))
            agent.start()
        self.await_agents()

    def _config_of(self, router: str, config: Mapping[str, Any]) -> dict[str, Any]:
        """The agent's config: the scenario's settings, overridden by `config`."""
        whole = {"capacity": self.radio_rates(router), **config}
        whole["guard"] = {**self.scenario.guard, **config.get("guard", {})}
        if self.scenario.manage_ipv6:
            whole["router"] = {"ipv6": True, **config.get("router", {})}
        return whole

    def radio_rates(self, router: str) -> dict[str, str]:
        """The nominal rates of a router's radios, as an operator would put them under [capacity]."""
        ends = (end for end in link_ends(self.scenario) if end.router == router)
        return {end.name: f"{end.link.rate:.0f}bit" for end in ends if end.link.radio and end.link.rate_is_configured}

    def await_agents(self) -> None:
        """Waits until every agent is healthy, and has reports from all the agents in its areas."""
        ids = {self.view(name).router_id for name in self.agents}

        def is_ready(name: str) -> bool:
            status = self.agents[name].status()
            if not status or not status["healthy"]:
                return False
            areas = self.view(name).network.areas
            return all(row["reporting"] >= len(ids.intersection(areas[row["area"]].routers)) for row in status["areas"])

        wait_until(
            lambda: all(map(is_ready, self.agents)), _CONVERGENCE_TIMEOUT, "the agents to hear each other", _CHECK_PAUSE
        )

    def start_traffic(self, seconds: int, traffic: Sequence[Traffic] | None = None) -> Load:
        """Starts the UDP part of `traffic`, or of the scenario's own, for so many seconds."""
        chosen = [item for item in traffic or self.scenario.traffic if item.kind == UDP]
        return Load(self.sandbox, self.scenario, chosen, seconds)

    def start_tcp(self, seconds: int, seed: int = 0, traffic: Sequence[Traffic] | None = None) -> TcpLoad:
        """Starts the TCP part of `traffic`, or of the scenario's own, for so many seconds, and the fades with it."""
        chosen = [item for item in traffic or self.scenario.traffic if item.kind != UDP]
        load = TcpLoad(self.sandbox, self.scenario, chosen, seconds, seed)
        start_fades(self.sandbox, self.scenario, load.began)
        return load

    def last_logged(self) -> str:
        """The end of each agent's log."""
        logs = {name: agent.log.read_text() for name, agent in self.agents.items() if agent.log.exists()}
        return "\n".join(f"The log of {name} ends:\n{text[-_LOG_SHOWN:]}" for name, text in logs.items())

    def running_configs(self) -> dict[str, str]:
        return {name: router.running_config() for name, router in self.all_routers.items()}
