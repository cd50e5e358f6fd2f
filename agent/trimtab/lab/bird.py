"""One BIRD 2 router in its namespace, with the addresses, costs and timers that FRR would have there."""

import os
import re
import signal
import subprocess
from contextlib import closing
from pathlib import Path

from trimtab.lab.frr import VTY_TIMEOUT, LabRouter, timers_of
from trimtab.lab.sandbox import Sandbox, run
from trimtab.ospf.lsa import to_int
from trimtab.router.config import BIRD, RouterConfig
from trimtab.router.registry import open_daemon
from trimtab.router.view import RouterView
from trimtab.scenarios.addressing import End, link_ends, router_id
from trimtab.scenarios.model import Scenario

_OTHER_ROOT = os.environ.get("TRIMTAB_BIRD_ROOT", "")  # a Debian root that holds another version of BIRD
PROGRAM = Path(f"{_OTHER_ROOT}/usr/sbin/bird")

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


def _loader() -> list[str]:
    """The words that run a program with the libraries of its own root."""
    if not _OTHER_ROOT:
        return []
    loader = next(Path(_OTHER_ROOT, "usr/lib").glob("*-linux-*/ld-linux*"))
    return [str(loader), "--library-path", str(loader.parent)]


class BirdRouter(LabRouter):
    """A router that runs BIRD."""

    def __init__(self, sandbox: Sandbox, name: str, config: str) -> None:
        super().__init__(sandbox, name)
        self.socket = self.folder / "run/bird/bird.ctl"  # where birdc looks
        self.saved_config = self.folder / "run/bird.conf"
        self.socket.parent.mkdir()
        self.saved_config.write_text(config)
        self.process: subprocess.Popen[bytes] | None = None
        self.flags: list[str] = []

    def start(self) -> None:
        log = self.folder / "bird.log"
        self.socket.unlink(missing_ok=True)
        words = [*_loader(), str(PROGRAM), "-f", "-c", "/run/bird.conf", "-s", "/run/bird/bird.ctl", *self.flags]
        child = self.process = self.spawn(words, log)
        self._await_socket("bird", child, self.socket, log)

    def restart(self, how: signal.Signals = signal.SIGTERM) -> None:
        assert self.process
        self.process.send_signal(how)
        self.process.wait()
        self.start()

    def view(self) -> RouterView:
        config = RouterConfig(BIRD, socket=self.socket, config=self.saved_config, timeout=VTY_TIMEOUT)
        with closing(open_daemon(config)) as bird:
            return bird.read(0.0)

    def running_config(self) -> str:
        """BIRD cannot show it, so this is each interface's settings, and the operator's file."""
        blocks = re.split(r"\n(?=Interface )", self.birdc("show ospf interface ospf2"))[1:]
        kept = ([line for line in block.splitlines() if not re.search("State|esignated", line)] for block in blocks)
        return "\n".join([*(line for lines in sorted(kept) for line in lines), self.saved_config.read_text()])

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
