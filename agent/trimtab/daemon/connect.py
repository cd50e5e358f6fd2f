"""Opens the connections to a local or remote router: its daemon, its counters and its kernel routes."""

import subprocess
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple, Protocol

from trimtab.config import Site
from trimtab.errors import TrimtabError
from trimtab.measure.counters import CounterSource, Reading
from trimtab.measure.firewall import FirewallWatch
from trimtab.measure.linux.kernel import KernelCounters
from trimtab.measure.linux.ruleset_revision import ruleset_revision
from trimtab.overlay.base import NoOverlay, Overlay
from trimtab.overlay.kernel import KernelOverlay, remove_leftovers
from trimtab.router.daemon import Daemon, Shell
from trimtab.router.registry import open_daemon

if TYPE_CHECKING:
    from trimtab.router.ssh import Ssh

# Seconds between readings of a firewall whose changes nothing announces. Each starts a few programs on the router.
_FIREWALL_EVERY = 10.0
_SHELL_TIMEOUT = 5.0  # seconds; ample for a slow router, without letting a stuck program stop the agent
_FAILED = 1  # an exit code


class OpenCounters(CounterSource, Protocol):
    """A source of counters that holds a socket or a session."""

    def close(self) -> None: ...


class Connection(NamedTuple):
    """A router's daemon, and the way to a remote one."""

    daemon: Daemon
    ssh: "Ssh | None" = None

    @property
    def shell(self) -> Shell | None:
        """None if a remote login has none."""
        if not self.ssh:
            return local_shell
        return self.ssh.run if self.ssh.login.lands_in == "shell" else None

    def close(self) -> None:
        self.daemon.close()
        if self.ssh:
            self.ssh.close()


def connect(site: Site) -> Connection:
    """Nothing is asked of the router yet. The caller closes it."""
    if site.remote is None:
        return Connection(open_daemon(site.router))
    if not all(map(find_spec, ("paramiko", "netmiko", "pysnmp"))):
        raise TrimtabError("[remote] routers need more libraries: install trimtab with its extra, trimtab[remote]")
    # These are imported only when needed, since together they take more memory than the rest of the agent.
    from trimtab.remote.pool import shared_network
    from trimtab.router.ssh import Ssh

    ssh = Ssh(site.remote.host, site.remote.ssh, site.router.timeout)
    return Connection(open_daemon(site.router, ssh, shared_network), ssh)


def local_shell(command: str) -> tuple[int, str, str]:
    """The `Shell` of the router that we run on."""
    try:
        done = subprocess.run(
            ["sh", "-c", command], capture_output=True, text=True, errors="replace", timeout=_SHELL_TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return _FAILED, "", str(error)
    return done.returncode, done.stdout, done.stderr


def open_counters(site: Site, router: Connection) -> OpenCounters:
    """The kernel's on this router; on a remote one, SNMP if it is configured, and else a shell."""
    remote = site.remote
    if remote is None or router.ssh is None:
        return KernelCounters()
    if remote.snmp.is_set:
        from trimtab.remote.snmp import SnmpCounters

        return SnmpCounters(remote.host, remote.snmp, site.router.timeout, site.options.poll)
    from trimtab.remote.shell import ShellCounters

    return ShellCounters(router.ssh)


class WithFirewall:
    """A source of counters whose readings also tell of the router's firewall, wherever there is a shell to ask."""

    def __init__(self, source: CounterSource, site: Site, router: Connection) -> None:
        self._source = source
        self._watch: FirewallWatch | None = None
        if not site.remote:
            self._watch = FirewallWatch(local_shell, _FIREWALL_EVERY, ruleset_revision, with_ipv6=site.router.ipv6)
        elif shell := router.shell:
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


def end_te(site: Site, daemon: Daemon) -> None:
    """Stops advertising loads in TE LSAs, if this router did."""
    if site.uses_te and not site.options.dry_run:
        daemon.te_lsas().withdraw()
