"""One FRR router in its namespace. Inside, /run and /etc/frr are the lab's own, so the host's stay untouched."""

import os
import shlex
import subprocess
from abc import ABC, abstractmethod
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from trimtab.errors import TrimtabError
from trimtab.lab.sandbox import START_PAUSE, START_TIMEOUT, Sandbox, log_tail, namespace, run, wait_until
from trimtab.ospf.lsa import to_int
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.transport import VtySocket
from trimtab.router.view import RouterView
from trimtab.scenarios.addressing import End, hosts_subnet, link_ends, router_id
from trimtab.scenarios.model import NORMAL, TOTALLY_STUBBY, Scenario

DAEMONS = Path("/usr/lib/frr")
VTY_TIMEOUT = 5  # seconds

# A Debian root that holds another version of FRR, or Quagga, to run in place of the machine's.
OTHER_ROOT = os.environ.get("TRIMTAB_FRR_ROOT", "")
IS_QUAGGA = bool(OTHER_ROOT) and Path(OTHER_ROOT, "etc/quagga").is_dir()


class Timers(NamedTuple):
    """An interface's OSPF timers, in seconds."""

    hello: int
    dead: int
    retransmit: int


_DEFAULT_TIMERS = Timers(10, 40, 5)
# These let a lab converge quickly. Many hellos may be missed, since they share the overloaded queue.
_SHORT_TIMERS = Timers(1, 12, 3)
_SHORT_LAN_TIMERS = Timers(1, 4, 3)  # a LAN waits for the dead interval before it elects a designated router

_SUITE = "quagga" if IS_QUAGGA else "frr"
_PROGRAMS = Path("/usr/sbin") if IS_QUAGGA else DAEMONS
_CHROOT = ["chroot", OTHER_ROOT] if OTHER_ROOT else []
# Mounts the router's folder, which is $0, over the daemons' own directories, and then runs its arguments.
_MOUNTS = """
if [ -n "$TRIMTAB_FRR_ROOT" ]; then
    mount --bind /dev "$TRIMTAB_FRR_ROOT/dev" && mount --bind /proc "$TRIMTAB_FRR_ROOT/proc" || exit
    mount --bind "$0/vtysh" /usr/bin/vtysh || exit
fi
for root in ${TRIMTAB_FRR_ROOT:+"$TRIMTAB_FRR_ROOT"} ""; do
    for etc in "$root/etc/frr" "$root/etc/quagga"; do
        [ ! -d "$etc" ] || mount --bind "$0/etc" "$etc" || exit
    done
    mount --bind "$0/tmp" "$root/var/tmp" || exit
    [ ! -d "$root/var/lib/frr" ] || mount --bind "$0/tmp" "$root/var/lib/frr" || exit
    mount --bind "$0/run" "$root/run" || exit
done
exec "$@"
"""


def enter(lab_folder: Path, router: str) -> list[str]:
    """The words that run a command as if on that router. `ip netns exec` makes the mounts private."""
    return ["ip", "netns", "exec", namespace(lab_folder, router), "sh", "-c", _MOUNTS, str(lab_folder / router)]


def frr_config(scenario: Scenario, router: str) -> str:
    """The router's configuration for FRR or Quagga, with the scenario's own lines for it at the end."""
    ends = [end for end in link_ends(scenario) if end.router == router]
    lowest_area = scenario.areas_of(router)[0]
    # The name, prefix and area of each interface that OSPF runs on.
    loopback = ("lo", f"{router_id(scenario, router)}/32", lowest_area)
    interfaces = [(end.name, f"{end.address}/{end.prefix_length}", end.link.area) for end in ends]
    if router in scenario.routers_with_hosts:
        interfaces.append(("hosts", f"{hosts_subnet(scenario, router)}.1/24", lowest_area))
    if IS_QUAGGA:  # 0.99 has no 'ip ospf area'
        lines = [f"hostname {router}"]
        networks = [f" network {prefix} area {area}" for _, prefix, area in (loopback, *interfaces)]
    else:
        lines = ["frr defaults traditional", f"hostname {router}"]
        lines += [f"interface {name}\n ip ospf area {area}" for name, _, area in (loopback, *interfaces)]
        networks = []
    for end in ends:
        lines += _interface_config(scenario, end)
    if scenario.has_ipv6:
        lines += _ospf6_config(scenario, router, ends, [(name, area) for name, _, area in interfaces])
    lines += ["router ospf", f" ospf router-id {router_id(scenario, router)}", *networks]
    for area in (area for area in scenario.area if area.id in scenario.areas_of(router)):
        cost = f" cost {area.range_cost}" if area.range_cost else ""
        lines += [f" area {area.id} range {prefix}{cost}" for prefix in area.ranges]
        if area.kind != NORMAL:
            lines.append(f" area {area.id} {'stub no-summary' if area.kind == TOTALLY_STUBBY else area.kind}")
    if router in scenario.exits:
        lines.append(" default-information originate")
    return "\n".join([*lines, scenario.frr.get(router, ""), ""])


def timers_of(scenario: Scenario, end: End) -> Timers:
    if scenario.frr_defaults:
        return _DEFAULT_TIMERS
    return _SHORT_LAN_TIMERS if end.link.is_lan and end.link.is_broadcast else _SHORT_TIMERS


def _timers(prefix: str, scenario: Scenario, end: End) -> list[str]:
    """An interface's timers, for `ip ospf` or `ipv6 ospf6`."""
    if scenario.frr_defaults:
        return []
    return [f" {prefix} {name}-interval {seconds}" for name, seconds in timers_of(scenario, end)._asdict().items()]


def _interface_config(scenario: Scenario, end: End) -> list[str]:
    lines = [f"interface {end.name}", *_timers("ip ospf", scenario, end)]
    if end.link.multipoint:
        lines.append(" ip ospf network point-to-multipoint")
    elif not end.link.is_broadcast:
        lines.append(" ip ospf network point-to-point")
    if cost := end.link.cost_at(end.router):
        lines.append(f" ip ospf cost {cost}")
    return lines


def _ospf6_config(scenario: Scenario, router: str, ends: list[End], areas: list[tuple[str, str]]) -> list[str]:
    """OSPFv3, on the same links and costs as OSPFv2. `areas` has each interface's name and area."""
    spell = to_int if scenario.ospf6_area_numbers else str
    lines = [f"interface {name}\n ipv6 ospf6 area {spell(area)}" for name, area in areas]
    for end in ends:
        lines += [f"interface {end.name}", *_timers("ipv6 ospf6", scenario, end)]
        if not (end.link.is_lan or end.link.broadcast):
            lines.append(" ipv6 ospf6 network point-to-point")
        if cost := end.link.cost_at(router):
            lines.append(f" ipv6 ospf6 cost {cost}")
    return [*lines, "router ospf6", f" ospf6 router-id {router_id(scenario, router)}", "exit"]


class LabRouter(ABC):
    """A router's namespace and private folders, whichever daemon routes there."""

    saved_config: Path

    def __init__(self, sandbox: Sandbox, name: str) -> None:
        self.name = name
        self.folder = sandbox.folder / name
        self.prefix = enter(sandbox.folder, name)
        self._sandbox = sandbox
        for part in ("etc", "tmp", f"run/{_SUITE}"):
            (self.folder / part).mkdir(parents=True)
            (self.folder / part).chmod(0o777)  # the user frr has another number in each root
        if OTHER_ROOT:
            (self.folder / "vtysh").write_text(f'#!/bin/sh\nexec /usr/sbin/{shlex.join(_CHROOT)} vtysh "$@"\n')
            (self.folder / "vtysh").chmod(0o755)

    @abstractmethod
    def start(self) -> None:
        """Returns once the routing daemon answers."""

    @abstractmethod
    def view(self) -> RouterView: ...

    @abstractmethod
    def running_config(self) -> str:
        """Text that is the same whenever the daemon is configured in the same way."""

    def spawn(self, argv: list[str], log: Path) -> subprocess.Popen[bytes]:
        """Starts a process on this router."""
        return self._sandbox.spawn([*self.prefix, *argv], log)

    def run(self, *argv: str) -> str:
        """Runs a command on this router, and returns its output."""
        return run([*self.prefix, *argv])

    def _await_socket(self, daemon: str, child: subprocess.Popen[bytes], socket: Path, log: Path) -> None:
        """Waits for a daemon that is starting to make its socket. If it exits, raises an error that quotes its log."""
        what = f"{daemon} on {self.name}"
        wait_until(lambda: socket.exists() or child.poll() is not None, START_TIMEOUT, what, START_PAUSE)
        if child.poll() is not None:
            raise TrimtabError(f"{daemon} did not start on {self.name}: {log_tail(log)}")


class FrrRouter(LabRouter):
    """A router that runs FRR, or Quagga."""

    def __init__(self, sandbox: Sandbox, name: str, config: str) -> None:
        super().__init__(sandbox, name)
        self.socket = self.folder / "run" / _SUITE / "ospfd.vty"
        self.saved_config = self.folder / "etc" / ("Quagga.conf" if IS_QUAGGA else "frr.conf")
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}
        (self.folder / "etc/vtysh.conf").write_text("service integrated-vtysh-config\n")
        self.saved_config.write_text(config)

    def start(self) -> None:
        if Path(f"{OTHER_ROOT}{_PROGRAMS}", "mgmtd").exists():  # older versions have none
            self.start_daemon("mgmtd")
        self.start_daemon("zebra")
        self.start_daemon("ospfd")
        if "router ospf6" in self.saved_config.read_text():
            self.start_daemon("ospf6d")
        self.run("vtysh", "-b")  # loads the saved config

    def start_daemon(self, daemon: str, *arguments: str, socket: str | None = None) -> None:
        """Returns once the daemon has made its vty socket, whose name is `socket` or else DAEMON.vty."""
        path = self.socket.with_name(socket or f"{daemon}.vty")
        path.unlink(missing_ok=True)
        log = self.folder / f"{daemon}.log"
        if "-P" not in arguments:
            arguments = ("-P", "0", *arguments)  # no vty on a TCP port
        child = self._daemons[daemon] = self.spawn([*_CHROOT, str(_PROGRAMS / daemon), *arguments], log)
        self._await_socket(daemon, child, path, log)

    def kill_daemon(self, daemon: str) -> None:
        self._daemons[daemon].kill()
        self._daemons[daemon].wait()

    def restart_ospfd(self) -> None:
        """Kills ospfd and starts it again with the saved config, as after a crash."""
        self.kill_daemon("ospfd")
        self.start_daemon("ospfd")
        self.run("vtysh", "-b")

    def vtysh(self, *commands: str) -> str:
        return self.run("vtysh", *(word for command in commands for word in ("-c", command)))

    def view(self) -> RouterView:
        with closing(VtySocket(self.socket, VTY_TIMEOUT)) as transport:
            return Ospfd(transport).read(0.0)

    def running_config(self) -> str:
        return self.vtysh("show running-config")
