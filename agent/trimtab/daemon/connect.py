"""Opens the connections to a local or remote router: its ospfd, its counters and its kernel routes."""

import random
import subprocess
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

from trimtab.config import RouterConfig, Site
from trimtab.errors import TrimtabError
from trimtab.measure.counters import CounterSource, Reading
from trimtab.measure.firewall import FirewallWatch, Shell
from trimtab.measure.linux.kernel import KernelCounters
from trimtab.measure.linux.ruleset_revision import ruleset_revision
from trimtab.overlay.base import NoOverlay, Overlay
from trimtab.overlay.kernel import KernelOverlay, remove_leftovers
from trimtab.peers.te import stop_advertising
from trimtab.router.frr.ospf6d import Ospf6d
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.transport import Transport, Vtysh, VtySocket, default_socket, usual_sockets

_REMOTE_CONFIG_EVERY = 30.0  # seconds between reads of a remote config; each starts a shell and a vtysh on the router
# Seconds between readings of a firewall whose changes nothing announces. Each starts a few programs on the router.
_FIREWALL_EVERY = 10.0
_SHELL_TIMEOUT = 5.0  # seconds; ample for a slow router, without letting a stuck program stop the agent
_FAILED = 1  # an exit code
OSPF6_SOCKET = "ospf6d.vty"


class OpenCounters(CounterSource, Protocol):
    """A source of counters that holds a socket or a session."""

    def close(self) -> None: ...


def socket_path(router: RouterConfig) -> Path:
    """Where ospfd's vty socket is."""
    return router.socket or default_socket(router.instance)


def open_router(site: Site) -> Ospfd:
    """The caller closes its `transport`."""
    router, remote = site.router, site.remote
    transport: Transport
    if remote is None:
        if router.transport == "vtysh":
            transport = Vtysh(router.vtysh, socket_path(router), router.timeout)
        else:
            transport = VtySocket(socket_path(router), router.timeout)
        return Ospfd(transport, router.vrf, router.instance)
    if not all(map(find_spec, ("paramiko", "netmiko", "pysnmp"))):
        raise TrimtabError("[remote] routers need more libraries: install trimtab with its extra, trimtab[remote]")
    # These are imported only when needed, since together they take more memory than the rest of the agent.
    from trimtab.remote.pool import shared_network
    from trimtab.remote.shell import ShellVtysh
    from trimtab.remote.ssh import Ssh

    ssh = Ssh(remote.host, remote.ssh, router.timeout)
    if remote.ssh.lands_in == "shell" and not remote.ssh.vty_command:
        transport = ShellVtysh(ssh, router.vtysh, _remote_sockets(router, router.instance))
    else:
        from trimtab.remote.terminal import Terminal

        transport = Terminal(ssh)
    return Ospfd(transport, router.vrf, router.instance, shared_network, _REMOTE_CONFIG_EVERY, random.random())


def _remote_sockets(router: RouterConfig, instance: int | None) -> list[Path]:
    """The places in which to look for ospfd's socket on a remote router."""
    if router.socket:
        return [router.socket]
    return list(usual_sockets(instance))


def local_shell(command: str) -> tuple[int, str, str]:
    """The `Shell` of the router that we run on."""
    try:
        done = subprocess.run(
            ["sh", "-c", command], capture_output=True, text=True, errors="replace", timeout=_SHELL_TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return _FAILED, "", str(error)
    return done.returncode, done.stdout, done.stderr


def remote_shell(site: Site, router: Ospfd) -> Shell | None:
    """Runs a command on a remote router, over ospfd's SSH connection. None if the login has no shell, or is local."""
    if not site.remote or site.remote.ssh.lands_in != "shell":
        return None
    run: Shell = vars(router.transport)["ssh"].run
    return run


def open_ospf6d(site: Site, ospfd: Ospfd) -> Ospf6d:
    """Its socket is beside ospfd's. On a remote router it shares ospfd's connection, so closing that one is enough."""
    return Ospf6d(open_sibling(site, ospfd, "ospf6d"), site.router.vrf)


def open_sibling(site: Site, ospfd: Ospfd, daemon: str) -> Transport:
    """The way to another of the suite's daemons. Only on a local router need the caller close it."""
    router = site.router
    if site.remote is None:
        path = socket_path(router).with_name(f"{daemon}.vty")
        if router.transport == "vtysh":
            return Vtysh(router.vtysh, path, router.timeout, daemon=daemon)
        return VtySocket(path, router.timeout)
    if site.remote.ssh.lands_in != "shell":
        return ospfd.transport
    from trimtab.remote.shell import ShellVtysh

    sockets = [path.with_name(f"{daemon}.vty") for path in _remote_sockets(router, None)]
    return ShellVtysh(vars(ospfd.transport)["ssh"], router.vtysh, sockets, daemon)


def open_counters(site: Site, router: Ospfd) -> OpenCounters:
    """The kernel's on this router; on a remote one, SNMP if it is configured, and else a shell."""
    remote = site.remote
    if remote is None:
        return KernelCounters()
    if remote.snmp.is_set:
        from trimtab.remote.snmp import SnmpCounters

        return SnmpCounters(remote.host, remote.snmp, site.router.timeout, site.options.poll)
    from trimtab.remote.shell import ShellCounters

    return ShellCounters(vars(router.transport)["ssh"])


class WithFirewall:
    """A source of counters whose readings also tell of the router's firewall, wherever there is a shell to ask."""

    def __init__(self, source: CounterSource, site: Site, router: Ospfd) -> None:
        self._source = source
        self._watch: FirewallWatch | None = None
        if not site.remote:
            self._watch = FirewallWatch(local_shell, _FIREWALL_EVERY, ruleset_revision, with_ipv6=site.router.ipv6)
        elif shell := remote_shell(site, router):
            self._watch = FirewallWatch(shell, _FIREWALL_EVERY, with_ipv6=site.router.ipv6)

    def read(self) -> Reading:
        reading = self._source.read()
        return reading._replace(firewall=self._watch.read()) if self._watch else reading


def open_overlay(site: Site, *, clears_leftovers: bool = True) -> Overlay:
    """Where split ratios are installed. Unless told otherwise, it first removes any that a killed agent left."""
    if site.remote or site.router.vrf or site.router.instance:
        return NoOverlay("steering works only on the router itself, for the default VRF and instance")
    if clears_leftovers and not site.options.dry_run:
        remove_leftovers()
    return KernelOverlay()


def whole_vtysh(site: Site) -> Vtysh:
    """A vtysh that reaches every daemon, and not ospfd alone."""
    return Vtysh(site.router.vtysh, socket_path(site.router), site.router.timeout, only_ospfd=False)


def end_te(site: Site) -> None:
    """Stops advertising loads in TE LSAs, if this router did."""
    if site.uses_te and not site.options.dry_run:
        stop_advertising(whole_vtysh(site))
