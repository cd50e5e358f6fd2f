"""The way to a router's ospfd and to its counters, near or far."""

import random
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

from trimtab.config import RouterConfig, Site
from trimtab.errors import TrimtabError
from trimtab.measure.counters import CounterSource
from trimtab.measure.kernel import KernelCounters
from trimtab.overlay.base import NoOverlay, Overlay
from trimtab.overlay.kernel import KernelOverlay, remove_leftovers
from trimtab.peers.te import stop_advertising
from trimtab.router.ospf6d import Ospf6d
from trimtab.router.ospfd import Ospfd
from trimtab.router.transport import Transport, Vtysh, VtySocket, default_socket, usual_sockets

_REMOTE_CONFIG_EVERY = 30.0  # each look starts a shell and a vtysh on a small router
_OSPF6_SOCKET = "ospf6d.vty"


class OpenCounters(CounterSource, Protocol):
    def close(self) -> None: ...


def socket_path(router: RouterConfig) -> Path:
    return router.socket or default_socket(router.instance)


def open_router(site: Site) -> Ospfd:
    router, remote = site.router, site.remote
    transport: Transport
    if remote is None:
        path = socket_path(router)
        by_vtysh = router.transport == "vtysh"
        transport = Vtysh(router.vtysh, path, router.timeout) if by_vtysh else VtySocket(path, router.timeout)
        return Ospfd(transport, router.vrf, router.instance)
    if not all(map(find_spec, ("paramiko", "netmiko", "pysnmp"))):
        raise TrimtabError("[remote] routers need more libraries: install trimtab with its extra, trimtab[remote]")
    # These are imported only here, and only those needed: together they weigh more than all the rest.
    from trimtab.remote.pool import shared_network
    from trimtab.remote.shell import ShellVtysh
    from trimtab.remote.ssh import Ssh

    ssh = Ssh(remote.host, remote.ssh, router.timeout)
    if remote.ssh.lands_in == "shell" and not remote.ssh.vty_command:
        transport = ShellVtysh(ssh, router.vtysh, [router.socket] if router.socket else usual_sockets(router.instance))
    else:
        from trimtab.remote.terminal import Terminal

        transport = Terminal(ssh)
    return Ospfd(transport, router.vrf, router.instance, shared_network, _REMOTE_CONFIG_EVERY, random.random())


def open_ospf6d(site: Site, ospfd: Ospfd) -> Ospf6d:
    """Its socket is beside ospfd's. From afar it shares ospfd's connection, so only that is to be closed."""
    router, transport = site.router, ospfd.transport
    if site.remote is None:
        path = socket_path(router).with_name(_OSPF6_SOCKET)
        by_vtysh = router.transport == "vtysh"
        transport = (
            Vtysh(router.vtysh, path, router.timeout, daemon="ospf6d") if by_vtysh else VtySocket(path, router.timeout)
        )
    elif site.remote.ssh.lands_in == "shell":
        from trimtab.remote.shell import ShellVtysh

        sockets = [
            path.with_name(_OSPF6_SOCKET) for path in ([router.socket] if router.socket else usual_sockets(None))
        ]
        transport = ShellVtysh(vars(transport)["ssh"], router.vtysh, sockets, "ospf6d")
    return Ospf6d(transport, router.vrf)


def open_counters(site: Site, router: Ospfd) -> OpenCounters:
    remote = site.remote
    if remote is None:
        return KernelCounters()
    if remote.snmp.is_set:
        from trimtab.remote.snmp import SnmpCounters

        return SnmpCounters(remote.host, remote.snmp, site.router.timeout, site.options.poll)
    from trimtab.remote.shell import ShellCounters

    return ShellCounters(vars(router.transport)["ssh"])


def open_overlay(site: Site, *, clears_leftovers: bool = True) -> Overlay:
    if site.remote or site.router.vrf or site.router.instance:
        return NoOverlay("steering works only on the router itself, for the default VRF and instance")
    if clears_leftovers and not site.options.dry_run:
        remove_leftovers()
    return KernelOverlay()


def whole_vtysh(site: Site) -> Vtysh:
    return Vtysh(site.router.vtysh, socket_path(site.router), site.router.timeout, only_ospfd=False)


def end_te(site: Site) -> None:
    if site.uses_te and not site.options.dry_run:
        stop_advertising(whole_vtysh(site))
