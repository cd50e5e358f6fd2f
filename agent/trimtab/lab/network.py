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
from trimtab.lab.frr import DAEMONS, FrrRouter, LabRouter, frr_config
from trimtab.lab.sandbox import ENVIRONMENT, Sandbox, wait_until
from trimtab.lab.tcp import TcpLoad
from trimtab.lab.traffic import Load
from trimtab.lab.wiring import start_fades, wire
from trimtab.router.ospf6d import Ospf6d, adjacencies_of
from trimtab.router.ospfd import Ospfd
from trimtab.router.transport import VtySocket
from trimtab.router.view import RouterView
from trimtab.scenarios.addressing import hosts_subnet6, link_ends
from trimtab.scenarios.model import UDP, Scenario, Traffic

_PACKAGES = {str(DAEMONS / "ospfd"): "frr", "iperf3": "iperf3", "ip": "iproute2", "sysctl": "procps"}


def require_root() -> None:
    if os.geteuid():
        raise TrimtabError("the lab needs root, to make network namespaces: run it with sudo")


@contextmanager
def open_lab(scenario: Scenario) -> Iterator["Lab"]:
    """The scenario's routers, converged. Everything is gone again when the block ends."""
    with open_labs([scenario]) as (lab,):
        yield lab


@contextmanager
def open_labs(scenarios: Sequence[Scenario]) -> Iterator[list["Lab"]]:
    """Several labs side by side, which share nothing but the processor."""
    require_root()
    needed = {
        **_PACKAGES,
        **({"nft": "nftables"} if any(scenario.firewall or scenario.exits for scenario in scenarios) else {}),
        **({str(PROGRAM): "bird2"} if any(scenario.bird for scenario in scenarios) else {}),
    }
    if missing := [name for tool, name in needed.items() if not shutil.which(tool, path=ENVIRONMENT["PATH"])]:
        raise TrimtabError(f"the lab needs more programs: apt-get install {' '.join(missing)}")
    with ExitStack() as stack:
        labs = []
        for scenario in scenarios:
            sandbox = stack.enter_context(closing(Sandbox()))
            wire(sandbox, scenario)
            labs.append(Lab(sandbox, scenario))
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda router: router.start(), [r for lab in labs for r in lab.all_routers.values()]))
        for lab in labs:
            lab.converge()
        yield labs


class Lab:
    """A scenario's routers and their agents, by name. `routers` run FRR, and `birds` run BIRD."""

    def __init__(self, sandbox: Sandbox, scenario: Scenario) -> None:
        self.sandbox, self.scenario = sandbox, scenario
        with_frr = [name for name in scenario.routers if name not in scenario.bird]
        self.routers = {name: FrrRouter(sandbox, name, frr_config(scenario, name)) for name in with_frr}
        self.birds = {name: BirdRouter(sandbox, name, bird_config(scenario, name)) for name in sorted({*scenario.bird})}
        self.all_routers: dict[str, LabRouter] = {**self.routers, **self.birds}
        key = os.urandom(32).hex()
        self.agents = {name: LabAgent(r, key) for name, r in self.routers.items() if name not in scenario.without_agent}

    def view(self, router: str) -> RouterView:
        with closing(VtySocket(self.routers[router].socket, 5)) as transport:
            return Ospfd(transport).read(0.0)

    def converge(self) -> None:
        wait_until(self._has_converged, 90, "OSPF to converge", 0.3)
        if self.scenario.has_ipv6:
            wait_until(self._has_ipv6_routes, 60, "OSPFv3 to converge", 0.5)

    def _has_ipv6_routes(self) -> bool:
        """On every router, over the same links as OSPFv2."""
        for name, router in self.routers.items():
            with closing(VtySocket(router.socket.with_name("ospf6d.vty"), 5)) as transport:
                adjacencies = Ospf6d(transport).adjacencies()
            if any(
                adjacencies_of(area).total() > adjacencies.get(area.id, Counter()).total()
                for area in self.view(name).network.areas.values()
            ):
                return False
            routes = router.run("ip", "-6", "route")
            if not all(hosts_subnet6(self.scenario, other) in routes for other in self.scenario.routers_with_hosts):
                return False
        return True

    def _has_converged(self) -> bool:
        try:
            views = {name: self.view(name) for name in self.routers}
        except RouterError:
            return False
        areas = {(area.id, area.digest): area for view in views.values() for area in view.network.areas.values()}
        links = {(area.id, link) for area in areas.values() for link in area.costs.keys() - area.virtual}
        # If two routers still disagree about an area, they will have counted one of its links twice.
        counted = sum(len(area.costs) - len(area.virtual) for area in areas.values())
        ends = link_ends(self.scenario)
        seen_by_frr = {end.link.area for end in ends if end.router in self.routers}
        if not counted == len(links) == sum(end.link.area in seen_by_frr for end in ends):
            return False
        return all(bird.has_converged(self.scenario) for bird in self.birds.values())

    def start_agents(self, policy: str, config: Mapping[str, Any] | None = None) -> None:
        """Returns once each has heard from all the others in its areas."""
        for name, agent in self.agents.items():
            agent.configure(policy, self._config_of(name, config or {}))
            agent.start()
        self.await_agents()

    def _config_of(self, router: str, config: Mapping[str, Any]) -> dict[str, Any]:
        """What the scenario sets, under `config`."""
        whole = {"capacity": self.radio_rates(router), **config}
        whole["guard"] = {**self.scenario.guard, **config.get("guard", {})}
        if self.scenario.manage_ipv6:
            whole["router"] = {"ipv6": True, **config.get("router", {})}
        return whole

    def radio_rates(self, router: str) -> dict[str, str]:
        """The nominal rates, as an operator would put them under [capacity]."""
        ends = (end for end in link_ends(self.scenario) if end.router == router)
        return {end.name: f"{end.link.rate:.0f}bit" for end in ends if end.link.radio and end.link.rate_is_configured}

    def await_agents(self) -> None:
        ids = {self.view(name).router_id for name in self.agents}

        def is_ready(name: str) -> bool:
            status = self.agents[name].status()
            if not status or not status["healthy"]:
                return False
            areas = self.view(name).network.areas
            return all(row["reporting"] >= len(ids.intersection(areas[row["area"]].routers)) for row in status["areas"])

        wait_until(lambda: all(map(is_ready, self.agents)), 90, "the agents to hear each other", 0.3)

    def start_traffic(self, seconds: int, traffic: Sequence[Traffic] | None = None) -> Load:
        """The UDP traffic, of the scenario unless other is given."""
        chosen = [item for item in traffic or self.scenario.traffic if item.kind == UDP]
        return Load(self.sandbox, self.scenario, chosen, seconds)

    def start_tcp(self, seconds: int, seed: int = 0, traffic: Sequence[Traffic] | None = None) -> TcpLoad:
        """The web traffic and long flows, of the scenario unless others are given. Its fades count from now."""
        chosen = [item for item in traffic or self.scenario.traffic if item.kind != UDP]
        load = TcpLoad(self.sandbox, self.scenario, chosen, seconds, seed)
        start_fades(self.sandbox, self.scenario, load.began)
        return load

    def running_configs(self) -> dict[str, str]:
        return {name: router.running_config() for name, router in self.routers.items()}
