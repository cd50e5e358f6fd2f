"""`trimtab check`: what would defeat the agent on this router, and how to fix it."""

import os
import stat
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from trimtab.config import Config, Site
from trimtab.control.costs.dual_stack import difference
from trimtab.control.costs.journal import Journal
from trimtab.control.scope import scoped_interfaces
from trimtab.daemon import forwarding_checks
from trimtab.daemon.connect import Connection, connect, open_counters, open_overlay
from trimtab.daemon.control_socket import ask_agent
from trimtab.daemon.forwarding_checks import sysctl_by
from trimtab.daemon.intent_checks import intent_findings
from trimtab.daemon.numpy_probe import hide_unusable_numpy, planner_findings
from trimtab.daemon.saved_config import saved_costs
from trimtab.daemon.state_dir import JOURNAL
from trimtab.errors import RouterError, StorageError, TrimtabError, printable
from trimtab.measure.capacity.radio import Radios
from trimtab.measure.counters import Counters, CounterSource, Reading
from trimtab.measure.discards import RP_FILTER_FILES, parse_strict_interfaces
from trimtab.measure.firewall import Shell, read_firewall
from trimtab.measure.meter import capacity_of
from trimtab.measure.stacking import configured_rate, with_underlays
from trimtab.peers.envelope import read_keys
from trimtab.peers.report import OFF
from trimtab.router.daemon import Daemon
from trimtab.router.finding import ADVICE, OK, PROBLEM, WARNING, Finding
from trimtab.router.view import RouterView
from trimtab.units import format_rate

# These devices report a speed that has nothing to do with the path behind them.
_NOMINAL_SPEED = ("veth", "tun", "bridge", "vlan", "macvlan", "ipvlan", "vxlan", "gre", "gretap", "wireguard")
_SNMP_WAIT = 120.0  # seconds at most for a first reading; a router that caches its counters for long needs the time
_RADIO_RETRY = 0.2  # seconds between looks for a radio's first answer
_ROUNDING = 1.01  # a stated rate may exceed the device's by this factor without a warning


def check_config(config: Config) -> Iterator[Finding]:
    """Checks what needs no router: the config has loaded, and the peer key is there and private."""
    yield Finding("config", OK, f"{config.source}, policy {config.policy.name}")
    if config.webhook_url:
        yield Finding("webhook", OK, "changes and needs for capacity are sent to it")
    key_file = config.file.peers.key_file
    if key_file is None and (config.remotes or config.file.peers.via == "te"):
        return
    if key_file is None:
        text = "no peer key, so other routers' loads are unknown and no traffic will be sent over their links"
        fix = "put 'openssl rand -hex 32' in one file on every router; set peers.key_file"
        yield Finding("peers", WARNING, text, fix)
        return
    read_keys(key_file)
    if key_file.stat().st_mode & stat.S_IRWXO:
        yield Finding("peers", WARNING, f"any user can read {key_file}", f"chmod o-rwx {key_file}")
    else:
        yield Finding("peers", OK, f"reports go by UDP port {config.file.peers.port}")


def check_one(config: Config, site: Site) -> list[Finding]:
    """All that a running agent can check of its own router."""
    found = [*check_config(config), *check_router(site, config.file.state_dir)]
    return found if site.remote else [*found, *check_agent(site, found)]


def check_planner(config: Config) -> Iterator[Finding]:
    """If the policy plans, checks that numpy runs on this processor."""
    if getattr(config.policy.parameters, "plan", False):
        hide_unusable_numpy(always_try=True)
        yield from planner_findings(config.policy)


def check_agent(site: Site, found: list[Finding]) -> Iterator[Finding]:
    """The running agent's findings that are not in `found`. It runs with other rights, and it sees the traffic."""
    try:
        status = ask_agent(site.state_dir, "status") or {}
    except TrimtabError:
        return
    wrong = {finding.check for finding in found if finding.level != OK}
    yield from (Finding(**finding) for finding in status.get("findings", ()) if finding["check"] not in wrong)
    if status.get("problem") not in (None, "starting") and "router" not in wrong:
        fix = "run this check as the agent's user, and where the agent runs"
        yield Finding("agent", PROBLEM, f"the running agent is not acting: {status['problem']}", fix)


def check_router(site: Site, agent_dir: Path) -> Iterator[Finding]:
    """Checks the state directory, the daemon and the kernel of one router."""
    yield _state(site.state_dir)
    links: set[str] = set()  # the interfaces that carry transit traffic
    with closing(connect(site)) as router:
        try:
            view = router.daemon.read(0.0)
        except RouterError as error:
            yield Finding("router", PROBLEM, str(error), router.daemon.fix_for(error))
        else:
            links = {name for name, port in scoped_interfaces(view, site.options.scope).items() if port.carries_transit}
            yield from _ospf_findings(site, router, view, links, agent_dir)
        steers = site.options.policy.new_strategy().steers
        if steers:
            yield forwarding_checks.steering(open_overlay(site, clears_leftovers=False))
        shell = router.shell
        if shell is None:
            text = "with no shell, ECMP hashing, rp_filter, the firewall and flow offload cannot be checked"
            fix = "see that fib_multipath_hash_policy is 1 and flow offload is off; if it filters, set guard.symmetry"
            yield Finding("kernel", WARNING, text, fix)
            return
        with suppress(RouterError):  # a router that is out of reach was reported above
            yield from _kernel_findings(site, shell, links, steers=steers)


def _ospf_findings(
    site: Site, router: Connection, view: RouterView, links: set[str], agent_dir: Path
) -> Iterator[Finding]:
    sizes = ", ".join(f"{len(area.routers)} routers in area {area.id}" for area in view.network.areas.values())
    yield Finding("router", OK, f"{router.daemon.daemon}, router id {view.router_id}, {sizes}")
    yield from forwarding_checks.maximum_paths(view.config.maximum_paths)
    yield from forwarding_checks.writable(view.config.refusal)
    yield from router.daemon.findings(view, links, router.shell)
    yield from _saved_config(site, router.daemon)
    if site.router.ipv6:
        yield from _dual_stack(router.daemon, view)
    if site.uses_te:
        yield from _te(router.daemon)
    try:
        with closing(open_counters(site, router)) as source:
            reading = _first_reading(source)
    except OSError as error:
        reading = Reading({})
        yield Finding("counters", PROBLEM, str(error), "check the address, the login and the agent's view of IF-MIB")
    else:
        yield from _capacities(site, reading, view)
    yield from intent_findings(site, agent_dir, view, with_underlays(reading.counters))
    yield from _radios(site, view)


def _kernel_findings(site: Site, shell: Shell, links: set[str], *, steers: bool) -> Iterator[Finding]:
    symmetry = site.options.policy.guard.symmetry
    yield forwarding_checks.hashing(partial(sysctl_by, shell))
    yield forwarding_checks.offload(shell)
    if steers and not site.remote:
        yield from forwarding_checks.foreign_marks(shell)
    yield _reverse_path(shell, links, symmetry)
    yield from forwarding_checks.firewall_state(read_firewall(shell, with_ipv6=site.router.ipv6), symmetry)
    yield from _ipv6_forwarding(shell, site.router.ipv6)
    if site.remote and "@trimtab-" in shell("cat /proc/net/unix")[1]:  # the socket that `sole_agent` binds
        yield Finding("rival", PROBLEM, "an agent runs on the router itself", "stop one of the two")


def _saved_config(site: Site, daemon: Daemon) -> Iterator[Finding]:
    with suppress(StorageError):  # already reported
        for item in saved_costs(site, daemon):
            if item.cost is not None:
                text = f"the saved config holds our cost {item.cost} on {item.interface}"
                fix = "'trimtab restore', then 'write memory'" if site.remote else "as root: trimtab restore-saved"
                yield Finding("saved-config", WARNING, text, fix)


def _dual_stack(daemon: Daemon, view: RouterView) -> Iterator[Finding]:
    """Checks that OSPFv3 has the same topology and costs as OSPFv2."""
    try:
        adjacencies = daemon.ospf6().adjacencies()
    except RouterError as error:
        yield Finding(
            "ipv6", PROBLEM, str(error), "start ospf6d or BIRD's OSPFv3, or take router.ipv6 out of the config"
        )
        return
    for area in view.network.areas.values():
        if why := difference(area, adjacencies.get(area.id)):
            text = f"IPv6 is load that cannot be moved in area {area.id}: {why}"
            yield Finding("ipv6", WARNING, text, "give OSPFv3 the same router ids, links and costs as OSPFv2")
        else:
            yield Finding("ipv6", OK, f"OSPFv3 agrees with OSPFv2 in area {area.id}, so IPv6 moves with each change")


def _te(daemon: Daemon) -> Iterator[Finding]:
    try:
        yield from daemon.te_lsas().findings()
    except RouterError as error:
        yield Finding("te", PROBLEM, str(error), 'take peers.via = "te" out of the config')


def _state(folder: Path) -> Finding:
    fix = "give the agent's user this directory, or set state_dir"
    try:
        left = [name for name, entry in Journal(folder / JOURNAL).state.entries.items() if entry.live]
    except StorageError as error:
        return Finding("state", PROBLEM, str(error))
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not os.access(nearest, os.W_OK):
        return Finding("state", PROBLEM, f"{folder} cannot be written, so no cost can be journalled", fix)
    if left:
        return Finding("state", OK, f"{folder}; costs are changed on {', '.join(left)}")
    return Finding("state", OK, str(folder))


def _first_reading(source: CounterSource) -> Reading:
    """An SNMP source gives no reading until it has measured how long the router caches its counters, so this waits."""
    if answered := getattr(source, "answered", None):
        with suppress(OSError):
            source.read()
        answered.wait(_SNMP_WAIT)
    return source.read()


def _capacities(site: Site, reading: Reading, view: RouterView) -> Iterator[Finding]:
    """Checks that each link has counters and a capacity."""
    rates = site.options.scope.capacity
    counters = with_underlays(reading.counters)
    warnings = reading.warnings
    ports = scoped_interfaces(view, site.options.scope)
    for name in sorted(warnings.keys() & ports.keys()):
        yield Finding("counters", WARNING, f"{name}: {warnings[name]}", "poll more often, or read counters over SSH")
    for name in sorted(rates.keys() - ports.keys() - {item.lower for item in counters.values()}):
        text = f"[capacity] names {printable(name)}, which is not an OSPF interface that is up"
        yield Finding("capacity", WARNING, text, f"the interfaces are {', '.join(ports)}")
    if all(port.barred for port in ports.values()):
        yield Finding("interfaces", WARNING, "no interface can be managed", "'trimtab status' says why for each")
    for name in sorted(name for name, port in ports.items() if port.carries_transit):
        if name not in counters:
            yield Finding("capacity", PROBLEM, f"{name} has no counters here", "run in the daemon's network namespace")
        elif doubts := list(forwarding_checks.queue(name, counters[name], rates)):
            yield from doubts
        else:
            yield _capacity(site, name, counters[name])


def _capacity(site: Site, name: str, seen: Counters) -> Finding:
    """Whether one link's nominal capacity is known, and can be trusted."""
    capacity, source = capacity_of(seen, configured_rate(name, seen, site.options.scope.capacity))
    text = f"{name}: {format_rate(capacity)} by {source}"
    limit = seen.shaper_rate or seen.link_speed
    is_limit_real = not site.remote and (seen.shaper_rate or not seen.kind)  # a virtual device's speed is no limit
    if not capacity:
        doubt = f"{name} has no nominal rate, so it is used only if it can be measured"
    elif source == "link speed" and seen.kind in _NOMINAL_SPEED:
        doubt = f"{text}, which on a {seen.kind} device is only a ceiling until it fills"
    elif source == "link speed" and seen.hides_drops:
        doubt = f"{text}, which from afar may be a guess, and shows no shaper"
    elif limit and is_limit_real and capacity > limit * _ROUNDING:
        doubt = f"{text}, but it can send only {format_rate(limit)}"
    else:
        return Finding("capacity", OK, text)
    fix = f'under [capacity], set "{name}" = "100Mbit" or whatever it really carries'
    return Finding("capacity", WARNING, doubt, fix)


def _radios(site: Site, view: RouterView) -> Iterator[Finding]:
    names = {interface.name for interface in view.interfaces}
    with closing(Radios()) as radios:
        radios.configure(site.options.radios)
        deadline = time.monotonic() + site.router.timeout
        while any(one.problem for one in radios.read(time.monotonic()).values()) and time.monotonic() < deadline:
            time.sleep(_RADIO_RETRY)
        readings = radios.read(time.monotonic())
    for name, reading in sorted(readings.items()):
        if name not in names:
            text = f"[radio] names {printable(name)}, which is not an OSPF interface that is up"
            yield Finding("radio", WARNING, text, f"the interfaces are {', '.join(sorted(names))}")
        elif reading.problem:
            text = f"{name}: its capacity will be measured instead, since {reading.problem}"
            yield Finding("radio", WARNING, text, "check its address, community and object, or the script's file")
        else:
            yield Finding("radio", OK, f"{name}: its radio says {format_rate(reading.rate)}")


def _ipv6_forwarding(shell: Shell, is_managed: bool) -> Iterator[Finding]:
    if not sysctl_by(shell, "conf/all/forwarding", "ipv6"):
        return
    if is_managed:
        yield forwarding_checks.ipv6_hashing(partial(sysctl_by, shell, family="ipv6"))
    else:
        text = "this router forwards IPv6, which is load that cannot be moved"
        yield Finding("ipv6", ADVICE, text, "if it runs OSPFv3 on the same links and costs, set router.ipv6 = true")


def _reverse_path(shell: Shell, links: set[str], symmetry: str) -> Finding:
    strict = parse_strict_interfaces(shell(f"grep . {RP_FILTER_FILES}")[1])
    names = sorted(strict & links)
    if not names:
        return Finding("rp_filter", OK, "no OSPF link has strict rp_filter")
    effect = "drops traffic that arrives by a detour, which cuts users off"
    if symmetry != OFF:
        effect = "allows only changes that both ends of a link make together, so both need an agent"
    fix = "if nothing depends on it: sysctl -w net.ipv4.conf.all.rp_filter=2, and keep that in /etc/sysctl.d"
    return Finding("rp_filter", WARNING, f"strict rp_filter on {', '.join(names)} {effect}", fix)
