"""One FRR router in its namespace. Inside, /run and /etc/frr are the lab's own, so the host's stay untouched."""

import os
import shlex
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path

from trimtab.errors import TrimtabError, printable
from trimtab.lab.sandbox import Sandbox, namespace, run, wait_until
from trimtab.ospf.lsa import to_int
from trimtab.scenarios.addressing import End, hosts_subnet, link_ends, router_id
from trimtab.scenarios.model import Scenario

DAEMONS = Path("/usr/lib/frr")

# A Debian root that holds another version of FRR, or Quagga, to run in place of the machine's.
OTHER_ROOT = os.environ.get("TRIMTAB_FRR_ROOT", "")
IS_QUAGGA = bool(OTHER_ROOT) and Path(OTHER_ROOT, "etc/quagga").is_dir()

_SUITE, _PROGRAMS = ("quagga", Path("/usr/sbin")) if IS_QUAGGA else ("frr", DAEMONS)
_CHROOT = ["chroot", OTHER_ROOT] if OTHER_ROOT else []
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
    ends = [end for end in link_ends(scenario) if end.router == router]
    home = min((end.link.area for end in ends), key=to_int)
    areas = [("lo", f"{router_id(scenario, router)}/32", home)]
    areas += [(end.name, f"{end.address}/{end.prefix_length}", end.link.area) for end in ends]
    if router in scenario.routers_with_hosts:
        areas.append(("hosts", f"{hosts_subnet(scenario, router)}.1/24", home))
    if IS_QUAGGA:  # 0.99 has no 'ip ospf area'
        lines, networks = [f"hostname {router}"], [f" network {prefix} area {area}" for _, prefix, area in areas]
    else:
        lines, networks = ["frr defaults traditional", f"hostname {router}"], []
        lines += [f"interface {name}\n ip ospf area {area}" for name, _, area in areas]
    for end in ends:
        lines.append(f"interface {end.name}")
        lines += [" ip ospf hello-interval 1", f" ip ospf dead-interval {dead_interval(end)}"]
        lines.append(" ip ospf retransmit-interval 3")
        if end.link.multipoint:
            lines.append(" ip ospf network point-to-multipoint")
        elif not end.link.is_lan:
            lines.append(" ip ospf network point-to-point")
        if cost := end.link.cost_at(router):
            lines.append(f" ip ospf cost {cost}")
    if scenario.has_ipv6:
        lines += _ospf6_config(scenario, router, ends, [(name, area) for name, _, area in areas[1:]])
    lines += ["router ospf", f" ospf router-id {router_id(scenario, router)}", *networks]
    if router in scenario.exits:
        lines.append(" default-information originate")
    return "\n".join([*lines, scenario.frr.get(router, ""), ""])


def dead_interval(end: End) -> int:
    """Hellos share the overloaded queue, so be patient; but a LAN waits that long to elect."""
    return 4 if end.link.is_lan and not end.link.multipoint else 12


def _ospf6_config(scenario: Scenario, router: str, ends: list[End], areas: list[tuple[str, str]]) -> list[str]:
    """The same links and costs as OSPFv2's."""
    lines = [f"interface {name}\n ipv6 ospf6 area {area}" for name, area in areas]
    for end in ends:
        lines += [f"interface {end.name}", " ipv6 ospf6 hello-interval 1"]
        lines += [f" ipv6 ospf6 dead-interval {dead_interval(end)}", " ipv6 ospf6 retransmit-interval 3"]
        if not end.link.is_lan:
            lines.append(" ipv6 ospf6 network point-to-point")
        if cost := end.link.cost_at(router):
            lines.append(f" ipv6 ospf6 cost {cost}")
    return [*lines, "router ospf6", f" ospf6 router-id {router_id(scenario, router)}", "exit"]


class LabRouter(ABC):
    """A router's namespace and private folders, whichever daemon routes there."""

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

    def spawn(self, argv: list[str], log: Path) -> subprocess.Popen[bytes]:
        return self._sandbox.spawn([*self.prefix, *argv], log)

    def run(self, *argv: str) -> str:
        return run([*self.prefix, *argv])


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
        for daemon in ("mgmtd", "zebra", "ospfd"):
            if daemon != "mgmtd" or Path(f"{OTHER_ROOT}{_PROGRAMS}", daemon).exists():
                self.start_daemon(daemon)
        if "router ospf6" in self.saved_config.read_text():
            self.start_daemon("ospf6d")
        self.run("vtysh", "-b")

    def start_daemon(self, daemon: str, *arguments: str, socket: str | None = None) -> None:
        path, log = self.socket.with_name(socket or f"{daemon}.vty"), self.folder / f"{daemon}.log"
        path.unlink(missing_ok=True)
        port = [] if "-P" in arguments else ["-P", "0"]
        child = self._daemons[daemon] = self.spawn([*_CHROOT, str(_PROGRAMS / daemon), *port, *arguments], log)
        wait_until(lambda: path.exists() or child.poll() is not None, 20, f"{daemon} on {self.name}", 0.02)
        if child.poll() is not None:
            raise TrimtabError(f"{daemon} did not start on {self.name}: {printable(log.read_text()[-300:], 300)}")

    def kill_daemon(self, daemon: str) -> None:
        self._daemons[daemon].kill()
        self._daemons[daemon].wait()

    def restart_ospfd(self) -> None:
        """As after a crash: it comes back with the saved config."""
        self.kill_daemon("ospfd")
        self.start_daemon("ospfd")
        self.run("vtysh", "-b")

    def vtysh(self, *commands: str) -> str:
        return self.run("vtysh", *(word for command in commands for word in ("-c", command)))

    def running_config(self) -> str:
        return self.vtysh("show running-config")
