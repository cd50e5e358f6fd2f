"""A running lab: routers, their agents, and traffic on demand."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from trimtab.errors import RouterError, TrimtabError
from trimtab.lab.agents import LabAgent
from trimtab.lab.frr import DAEMONS, FrrRouter, frr_config
from trimtab.lab.sandbox import ENVIRONMENT, Sandbox, wait_until
from trimtab.lab.traffic import Load
from trimtab.lab.wiring import wire
from trimtab.router.ospfd import Ospfd
from trimtab.router.transport import VtySocket
from trimtab.router.view import RouterView
from trimtab.scenarios.addressing import link_ends
from trimtab.scenarios.model import Scenario, Traffic

_PACKAGES = {str(DAEMONS / "ospfd"): "frr", "iperf3": "iperf3", "ip": "iproute2", "sysctl": "procps"}


def require_root() -> None:
    if os.geteuid():
        raise TrimtabError("the lab needs root, to make network namespaces: run it with sudo")


@contextmanager
def open_lab(scenario: Scenario) -> Iterator["Lab"]:
    """The scenario's routers, converged. Everything is gone again when the block ends."""
    require_root()
    if missing := [name for tool, name in _PACKAGES.items() if not shutil.which(tool, path=ENVIRONMENT["PATH"])]:
        raise TrimtabError(f"the lab needs more programs: apt-get install {' '.join(missing)}")
    with closing(Sandbox()) as sandbox:
        wire(sandbox, scenario)
        lab = Lab(sandbox, scenario)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(FrrRouter.start, lab.routers.values()))
        lab.converge()
        yield lab


class Lab:
    def __init__(self, sandbox: Sandbox, scenario: Scenario) -> None:
        self.sandbox, self.scenario = sandbox, scenario
        self.routers = {name: FrrRouter(sandbox, name, frr_config(scenario, name)) for name in scenario.routers}
        key = os.urandom(32).hex()
        self.agents = {name: LabAgent(r, key) for name, r in self.routers.items() if name not in scenario.without_agent}

    def view(self, router: str) -> RouterView:
        with closing(VtySocket(self.routers[router].socket, 5)) as transport:
            return Ospfd(transport).read(0.0)

    def converge(self) -> None:
        wait_until(self._has_converged, 90, "OSPF to converge", 0.3)

    def _has_converged(self) -> bool:
        try:
            views = {name: self.view(name) for name in self.routers}
        except RouterError:
            return False
        areas = {(area.id, area.digest): area for view in views.values() for area in view.network.areas.values()}
        links = {(area.id, link) for area in areas.values() for link in area.costs.keys() - area.virtual}
        # If two routers still disagree about an area, they will have counted one of its links twice.
        counted = sum(len(area.costs) - len(area.virtual) for area in areas.values())
        return counted == len(links) == len(link_ends(self.scenario))

    def start_agents(self, policy: str, config: Mapping[str, Any] | None = None) -> None:
        """Returns once each has heard from all the others in its areas."""
        for agent in self.agents.values():
            agent.configure(policy, config or {})
            agent.start()
        self.await_agents()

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
        return Load(self.sandbox, self.scenario, traffic or self.scenario.traffic, seconds)

    def running_configs(self) -> dict[str, str]:
        return {name: router.running_config() for name, router in self.routers.items()}
