"""`trimtab check`: what would defeat the agent on this router, and how to fix it."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from trimtab.config import Config
from trimtab.control.journal import Journal
from trimtab.control.scope import survey
from trimtab.daemon.home import JOURNAL, open_router, socket_path
from trimtab.errors import RouterError, StorageError, printable
from trimtab.measure.kernel import KernelCounters
from trimtab.measure.meter import capacity_of
from trimtab.peers.envelope import read_keys
from trimtab.router.view import RouterView
from trimtab.units import format_rate

OK, WARNING, PROBLEM = "ok", "warning", "problem"
_PORT_FIELDS = 0x30
# These devices report a speed that has nothing to do with the path behind them.
_NOMINAL_SPEED = ("veth", "tun", "bridge", "vlan", "macvlan", "ipvlan", "vxlan", "gre", "gretap", "wireguard")


class Finding(NamedTuple):
    check: str
    level: str
    text: str
    fix: str | None = None


def check_config(config: Config) -> Iterator[Finding]:
    yield Finding("config", OK, f"{config.source}, policy {config.policy.name}")
    key_file = config.file.peers.key_file
    if key_file is None:
        text = "no peer key, so other routers' loads are unknown and no traffic will be sent over their links"
        yield Finding(
            "peers", WARNING, text, "put 'openssl rand -hex 32' in one file on every router; set peers.key_file"
        )
        return
    read_keys(key_file)
    if key_file.stat().st_mode & 0o007:
        yield Finding("peers", WARNING, f"any user can read {key_file}", f"chmod o-rwx {key_file}")
    else:
        yield Finding("peers", OK, f"reports go by UDP port {config.file.peers.port}")


def check_router(config: Config) -> Iterator[Finding]:
    yield _state(config.file.state_dir)
    router = open_router(config.file.router)
    try:
        with closing(router.transport):
            view = router.read(0.0)
    except RouterError as error:
        yield Finding("router", PROBLEM, str(error), _access_fix(config, error))
    else:
        sizes = ", ".join(f"{len(area.routers)} routers in area {area.id}" for area in view.network.areas.values())
        yield Finding("router", OK, f"{router.dialect}, router id {view.router_id}, {sizes}")
        if view.config.maximum_paths == 1:
            fix = "in vtysh, under 'router ospf': no maximum-paths"
            yield Finding("maximum-paths", PROBLEM, "'maximum-paths 1' keeps ospfd from splitting traffic", fix)
        yield from _capacities(config, view)
    yield _hashing()
    yield _offload()


def _state(folder: Path) -> Finding:
    fix = "give the agent's user this directory, or set state_dir"
    try:
        left = [name for name, entry in Journal(folder / JOURNAL).state.entries.items() if entry.live]
    except StorageError as error:
        return Finding("state", PROBLEM, str(error))
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not os.access(nearest, os.W_OK):
        return Finding("state", PROBLEM, f"{folder} cannot be written, so no cost can be journalled", fix)
    return Finding("state", OK, f"{folder}" + (f"; costs are changed on {', '.join(left)}" if left else ""))


def _access_fix(config: Config, error: RouterError) -> str:
    if isinstance(error.__cause__, PermissionError):
        return "add the agent's user to the vty group: usermod -aG frrvty USER (quaggavty for Quagga)"
    if isinstance(error.__cause__, OSError):
        return f"start ospfd, or set router.socket if its socket is not {socket_path(config.file.router)}"
    return "check that 'show ip ospf' works in vtysh, and that router.vrf or router.instance names this OSPF process"


def _capacities(config: Config, view: RouterView) -> Iterator[Finding]:
    with closing(KernelCounters()) as source:
        counters = source.read()
    ports = survey(view, config.options.scope)
    for name in sorted(config.file.capacity.keys() - ports.keys()):
        text = f"[capacity] names {printable(name)}, which is not an OSPF interface that is up"
        yield Finding("capacity", WARNING, text, f"the interfaces are {', '.join(ports)}")
    if all(port.barred for port in ports.values()):
        yield Finding("interfaces", WARNING, "no interface can be managed", "'trimtab status' says why for each")
    for name in sorted(name for name, port in ports.items() if port.carries_transit):
        fix = f'under [capacity], set "{name}" = "100Mbit" or whatever it really carries'
        if name not in counters:
            yield Finding("capacity", PROBLEM, f"{name} has no counters here", "run in ospfd's network namespace")
            continue
        seen = counters[name]
        capacity, source_name = capacity_of(seen, config.file.capacity.get(name))
        text = f"{name}: {format_rate(capacity)} by {source_name}"
        limit = seen.shaper_rate or seen.link_speed
        if not capacity:
            yield Finding("capacity", WARNING, f"{name} has no known capacity, so it is left alone", fix)
        elif source_name == "link speed" and seen.kind in _NOMINAL_SPEED:
            yield Finding("capacity", WARNING, f"{text}, which on a {seen.kind} device is doubtful", fix)
        elif limit and capacity > limit * 1.01 and (seen.shaper_rate or not seen.kind):
            yield Finding("capacity", WARNING, f"{text}, but it can send only {format_rate(limit)}", fix)
        else:
            yield Finding("capacity", OK, text)


def _sysctl(name: str) -> int | None:
    with suppress(OSError, ValueError):
        return int(Path("/proc/sys/net/ipv4", name).read_text(), 0)
    return None


def _hashing() -> Finding:
    policy = _sysctl("fib_multipath_hash_policy")
    if policy is None:
        text = "this kernel cannot spread flows over equal paths by port"
        return Finding("hashing", WARNING, text, "use Linux 4.12 or later, built with CONFIG_IP_ROUTE_MULTIPATH")
    if policy == 1 or (policy == 3 and (_sysctl("fib_multipath_hash_fields") or 0) & _PORT_FIELDS):
        return Finding("hashing", OK, "equal paths share traffic flow by flow")
    text = "ECMP hashes addresses only, so all traffic between two hosts stays on one path"
    return Finding(
        "hashing", WARNING, text, "sysctl -w net.ipv4.fib_multipath_hash_policy=1, and keep it in /etc/sysctl.d"
    )


def _offload() -> Finding:
    listings = {"nft": (["list", "flowtables"], "flowtable"), "iptables-save": ([], "FLOWOFFLOAD")}
    unread = []
    for program, (arguments, sign) in listings.items():
        if path := shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"):
            try:
                rules = subprocess.run([path, *arguments], capture_output=True, timeout=10, check=True).stdout
            except (OSError, subprocess.SubprocessError):
                unread.append(program)
                continue
            if sign.encode() in rules:
                text = "flow offload is on: offloaded flows keep their old path, and in hardware pass the counters by"
                fix = "remove the flowtable; on OpenWrt: uci set firewall.@defaults[0].flow_offloading=0"
                return Finding("offload", PROBLEM, text, fix)
    if unread and (os.geteuid() or "nft" in unread):
        return Finding("offload", WARNING, f"cannot look for flow offload: {unread[0]} failed", "run the check as root")
    return Finding("offload", OK, "no flow offload found")
