"""A real ospfd, behind any transport."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from trimtab.errors import ConfigLocked, RouterError, printable
from trimtab.ospf.addresses import Addresses
from trimtab.ospf.formats.parse_json import parse_json
from trimtab.ospf.formats.parse_text import parse_text
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import Dump, Lsdb, ParseError, is_unnumbered, valid_address
from trimtab.ospf.spf_delay import SpfDelay, parse_spf_delay
from trimtab.router.frr.auto_cost import Bandwidth, automatic_costs, parse_bandwidths
from trimtab.router.frr.dialect import Dialect
from trimtab.router.frr.graceful_restart import parse_grace_periods
from trimtab.router.frr.hellos import parse_hellos, parse_timers
from trimtab.router.frr.interfaces import parse_interfaces
from trimtab.router.frr.running_config import parse_running_config, parse_saved_costs
from trimtab.router.frr.transport import Transport
from trimtab.router.hellos import Hello, Timers
from trimtab.router.view import SAFE_NAME, CostLines, Interface, RouterView, RunningConfig

# Seconds between reads of the config, since a new description changes no LSA. It trades a late pin for load on ospfd.
_CONFIG_EVERY = 5.0
# Seconds between reads of a database that seems unchanged, since the overview counts a flushed external until it is
# removed. It trades a stale route for the cost of a whole read.
_DATABASE_EVERY = 60.0
_DATABASE_ATTEMPTS = 3  # in one poll; more would hold the poll up while the LSDB keeps changing
_OVERVIEW = re.compile(
    r"Router ID: ([\d.]+)|Number of ([A-Za-z ]+) LSA (\d+)\. Checksum Sum (\w+)|SPF algorithm executed (\d+)"
    r"|RFC1583Compatibility flag is (enabled)"
)
_KINDS = {
    "router": "router",
    "network": "network",
    "summary": "summary",
    "ASBR summary": "asbr-summary",
    "external": "external",
    "NSSA": "nssa-external",
}
_LINK_LOCAL = "opaque link"  # the kind that grace-LSAs are; it is no part of the graph
# Each match of _OVERVIEW: router id, kind of LSA, its count, its checksum, SPF runs, RFC 1583. Most are empty in each.
Overview = list[tuple[str, str, str, str, str, str]]


@contextmanager
def _parse_errors_as_router_errors() -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        raise RouterError(f"ospfd's answer is unusable: {error}") from None


def configure_interface(transport: Transport, name: str, vrf: str | None, line: str) -> None:
    """Enter one line under an interface, whose name the caller has checked with `check_interface_name`."""
    heading = f"interface {name} vrf {vrf}" if vrf else f"interface {name}"
    try:
        transport.configure([heading, line])
    except RouterError as error:
        if "is locked" in str(error):
            raise ConfigLocked("someone else is in configuration mode; waiting for them to leave it") from None
        raise


def check_interface_name(name: str) -> None:
    """Raise RouterError for a name that a vty would not read as plain text."""
    if not SAFE_NAME.fullmatch(name):
        raise RouterError(f"the interface name '{printable(name)}' cannot be typed safely")


def _show_command(vrf: str | None, instance: int | None) -> str:
    if instance:
        return f"show ip ospf {instance}"
    if vrf:
        return f"show ip ospf vrf {vrf}"
    return "show ip ospf"


def _lsa_counts(overview: Overview) -> dict[str, int]:
    """By kind, summed over the areas."""
    counts = dict.fromkeys(_KINDS.values(), 0)
    for _id, label, count, *_ in overview:
        if label in _KINDS:
            counts[_KINDS[label]] += int(count)
    return counts


class Ospfd:
    """The `Router` that is a real ospfd.

    It polls the overview, which is the short `show ip ospf`, and fetches the database when the overview changes.
    """

    def __init__(
        self,
        transport: Transport,
        vrf: str | None = None,
        instance: int | None = None,
        build: Callable[[Lsdb], Network] = Network,
        config_every: float = _CONFIG_EVERY,
        phase: float | None = None,
    ) -> None:
        """A `phase`, from 0 to 1, keeps one process's routers from all making their periodic reads at once."""
        self.transport = transport
        self._build = build
        self._config_every = config_every
        self._phase = phase
        self._guessed_life = os.urandom(4).hex()  # stands in for the transport's, where that cannot tell a restart
        self._spf_runs = 0
        self._spf_delay = SpfDelay()
        self.dialect: Dialect | None = None
        self._vrf = vrf
        self._show = _show_command(vrf, instance)
        self._view: RouterView | None = None
        self._overview: Overview = []
        self._bandwidths: Mapping[str, Bandwidth] = {}
        self._timers: Mapping[str, Timers] = {}
        self._config_due = self._database_due = 0.0

    @property
    def daemon(self) -> str | None:
        return str(self.dialect) if self.dialect else None

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        try:
            with _parse_errors_as_router_errors():
                return self._read(now, fresh)
        except RouterError:
            self.dialect = None  # the daemon may be restarting as another version
            raise

    def read_config(self) -> RunningConfig:
        with _parse_errors_as_router_errors():
            config = parse_running_config(self.transport.show("show running-config"), self._vrf)
        automatic = automatic_costs(self._bandwidths, config.reference_bandwidth)
        return config._replace(life=self._life(), automatic=automatic)

    def hellos(self) -> Mapping[str, Hello]:
        return parse_hellos(self.transport.show(f"{self._show} neighbor"), self._timers)

    def learn(self, addresses: Addresses) -> None:
        pass

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return parse_saved_costs(self.transport.startup_config() or "", self._vrf)

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        check_interface_name(name)
        line = "no ip ospf cost" if cost is None else f"ip ospf cost {cost:d}"
        if address:
            with _parse_errors_as_router_errors():
                line += f" {valid_address(address)}"
        self._config_due = 0.0
        configure_interface(self.transport, name, self._vrf, line)

    def _next_due(self, now: float, every: float) -> float:
        """When a read that comes `every` so many seconds is next due. With a phase, such times lie on a fixed grid."""
        if self._phase is None:
            return now + every
        past_grid = (now + self._phase * _DATABASE_EVERY) % every
        return now + every - past_grid

    def _life(self) -> str:
        """A word that changes when ospfd restarts."""
        return self.transport.life() or self._guessed_life

    def _read(self, now: float, fresh: bool) -> RouterView:
        overview = self._read_overview()
        view = self._view
        if view is None or self.dialect is None or self._life() != view.config.life:
            self.dialect = Dialect.of(self.transport.show("show version"))
            self._database_due = 0.0
        if view is None or overview != self._overview or now >= self._database_due:
            lsdb, overview = self._read_database(self.dialect, overview)
            network = view.network if view and view.network.lsdb == lsdb else self._build(lsdb)
            self._database_due = self._next_due(now, _DATABASE_EVERY)
        elif fresh or now >= self._config_due:
            network = view.network
        else:
            return view
        interfaces = self._as_advertised(self._read_interfaces(self.dialect), network)
        grace_periods = self._read_grace_periods(overview)
        latest = RouterView(
            network.lsdb.router, network, interfaces, self.read_config(), self._spf_delay, grace_periods
        )
        self._view = view if view and view == latest else latest
        self._overview = overview
        self._config_due = self._next_due(now, self._config_every)
        return self._view

    def _read_grace_periods(self, overview: Overview) -> dict[str, int]:
        if not any(label == _LINK_LOCAL and int(count) for _id, label, count, *_ in overview):
            return {}
        return parse_grace_periods(self.transport.show(f"{self._show} database opaque-link"))

    def _read_interfaces(self, dialect: Dialect) -> tuple[Interface, ...]:
        """It also keeps their bandwidths, for `read_config`, and their timers, for `hellos`."""
        form = " json" if dialect.json_interfaces else ""
        listing = self.transport.show(f"{self._show} interface{form}")
        interfaces = parse_interfaces(listing)
        self._bandwidths = parse_bandwidths(listing)
        self._timers = parse_timers(listing)
        if not interfaces:
            raise ParseError("it lists no OSPF interface")
        return interfaces

    def _as_advertised(self, interfaces: tuple[Interface, ...], network: Network) -> tuple[Interface, ...]:
        """The interfaces, with the addresses that the router's own LSA gives them.

        FRR calls any /32 unnumbered, yet on a multipoint interface its LSA has the address and not the index.
        """
        me = network.lsdb.router
        advertised = {link.address for area in network.areas.values() for link in area.costs if link.router == me}
        unmatched = advertised - {interface.address for interface in interfaces}
        if not unmatched or not any(is_unnumbered(interface.address) for interface in interfaces):
            return interfaces
        addresses = dict(re.findall(r"(\S+):(\d+\.\d+\.\d+\.\d+)\b", self.transport.show(f"{self._show} neighbor")))
        corrected = []
        for interface in interfaces:
            if is_unnumbered(interface.address) and addresses.get(interface.name) in unmatched:
                interface = interface._replace(address=addresses[interface.name])
            corrected.append(interface)
        return tuple(corrected)

    def _read_overview(self) -> Overview:
        text = self.transport.show(self._show)
        overview: Overview = [row for row in _OVERVIEW.findall(text) if row[1] in ("", _LINK_LOCAL, *_KINDS)]
        if not overview or not overview[0][0]:
            raise RouterError(f"OSPF is not running: '{self._show}' gave '{printable(text, 80)}'")
        # A fall in the count of SPF runs shows a restart, even where the transport cannot.
        runs = max(int(row[4] or 0) for row in overview)
        if runs < self._spf_runs:
            self._guessed_life = os.urandom(4).hex()
        self._spf_runs = runs
        self._spf_delay = parse_spf_delay(text)
        return overview

    def _read_database(self, dialect: Dialect, overview: Overview) -> tuple[Lsdb, Overview]:
        """The database takes several commands, so it is read until the overview is the same before and after them."""
        for _ in range(_DATABASE_ATTEMPTS):
            counts = _lsa_counts(overview)
            dump = self._read_lsas(dialect, [kind for kind, count in counts.items() if count])
            before = overview
            overview = self._read_overview()
            if before != overview:
                continue
            for kind, expected in counts.items():
                if dump.count(kind) < expected:
                    raise ParseError(f"it lists {dump.count(kind)} of its {expected} {kind} LSAs")
            router_id = overview[0][0]
            rfc1583 = any(row[5] for row in overview)
            return dump.lsdb(router_id)._replace(rfc1583=rfc1583), overview
        raise RouterError("the LSDB is changing faster than it can be read")

    def _read_lsas(self, dialect: Dialect, kinds: list[str]) -> Dump:
        dump = Dump()
        for kind in kinds:
            command = f"{self._show} database {kind}"
            if dialect.json_database:
                parse_json(self.transport.show(f"{command} json"), dump)
            else:
                parse_text(self.transport.show(command), dump)
        return dump
