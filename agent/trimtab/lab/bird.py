"""One BIRD 2 router in its namespace, with the addresses, costs and timers that FRR would have there."""

import subprocess
from pathlib import Path

from trimtab.lab.frr import LabRouter, timers_of
from trimtab.lab.sandbox import Sandbox, run
from trimtab.ospf.lsa import to_int
from trimtab.scenarios.addressing import End, link_ends, router_id
from trimtab.scenarios.model import Scenario

PROGRAM = Path("/usr/sbin/bird")

_AUTOMATIC_COST = 10  # what FRR gives the lab's veth
_DEFAULT_ROUTE_METRIC = 10  # as FRR's `default-information originate` has it


def bird_config(scenario: Scenario, router: str) -> str:
    lines = [f"router id {router_id(scenario, router)};", "log stderr all;", "protocol device { scan time 2; }"]
    export = "none"
    if router in scenario.exits:
        lines.append("protocol static { ipv4; route 0.0.0.0/0 unreachable; }")
        export = f"filter {{ if source != RTS_STATIC then reject; ospf_metric2 = {_DEFAULT_ROUTE_METRIC}; accept; }}"
    lines += _ospf(scenario, router, 2, "ipv4", export)
    if scenario.has_ipv6:
        lines += _ospf(scenario, router, 3, "ipv6", "none")
    return "\n".join([*lines, ""])


def _ospf(scenario: Scenario, router: str, version: int, family: str, export: str) -> list[str]:
    """The lines for one version of OSPF, and for the kernel protocol that installs its routes."""
    ends = [end for end in link_ends(scenario) if end.router == router]
    areas = sorted({end.link.area for end in ends}, key=to_int)
    # An exit's static default is only there to be announced.
    lines = [f"protocol kernel {{ {family} {{ export where source != RTS_STATIC; }}; }}"]
    lines += [f"protocol ospf v{version} ospf{version} {{", f"  {family} {{ export {export}; }};", "  ecmp yes;"]
    for area in areas:
        lines.append(f"  area {area} {{")
        lines += [_interface(scenario, end) for end in ends if end.link.area == area]
        if area == areas[0]:
            lines.append(f'    interface "lo", "hosts" {{ stub yes; cost {_AUTOMATIC_COST}; }};')
        lines.append("  };")
    return [*lines, "}"]


def _interface(scenario: Scenario, end: End) -> str:
    kind = "broadcast" if end.link.is_broadcast else "ptp"
    cost = end.link.cost_at(end.router) or _AUTOMATIC_COST
    hello, dead, retransmit = timers_of(scenario, end)
    timers = f"hello {hello}; dead {dead}; wait {dead}; retransmit {retransmit};"
    return f'    interface "{end.name}" {{ type {kind}; cost {cost}; {timers} }};'


class BirdRouter(LabRouter):
    """A router that runs BIRD 2, and so no agent."""

    def __init__(self, sandbox: Sandbox, name: str, config: str) -> None:
        super().__init__(sandbox, name)
        self.socket = self.folder / "run/bird/bird.ctl"  # where birdc looks
        self.saved_config = self.folder / "run/bird.conf"
        self.socket.parent.mkdir()
        self.saved_config.write_text(config)
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        log = self.folder / "bird.log"
        self.socket.unlink(missing_ok=True)
        child = self.process = self.spawn([str(PROGRAM), "-f", "-c", "/run/bird.conf", "-s", "/run/bird/bird.ctl"], log)
        self._await_socket("bird", child, self.socket, log)

    def birdc(self, command: str) -> str:
        return run(["birdc", "-s", str(self.socket), *command.split()])

    def has_converged(self, scenario: Scenario) -> bool:
        """Whether it knows every link of its areas, and has given the kernel a route to every router in them."""
        ends = link_ends(scenario)
        areas = {end.link.area for end in ends if end.router == self.name}
        known = [end for end in ends if end.link.area in areas]
        expected = sum(_adjacencies(end) for end in known)
        lines = self.birdc("show ospf topology ospf2").splitlines()
        if sum(" metric " in line and "vlink" not in line for line in lines) != expected:
            return False
        routed = {line.partition(" ")[0] for line in self.run("ip", "route").splitlines()}
        return all(router_id(scenario, end.router) in routed for end in known if end.router != self.name)


def _adjacencies(end: End) -> int:
    """How many links the interface adds to its router's LSA, stubs aside."""
    if end.link.multipoint and end.router == end.link.between[0]:
        return len(end.link.between) - 1
    return 1
