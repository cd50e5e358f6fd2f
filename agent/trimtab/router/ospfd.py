"""A real ospfd, behind any transport."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from trimtab.errors import ConfigLocked, RouterError, printable
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import Dump, Lsdb, ParseError, is_unnumbered, valid_address
from trimtab.ospf.parse_json import parse_json
from trimtab.ospf.parse_text import parse_text
from trimtab.router.auto_cost import Bandwidth, automatic_costs, parse_bandwidths
from trimtab.router.dialect import Dialect
from trimtab.router.interfaces import parse_interfaces
from trimtab.router.running_config import parse_running_config, parse_saved_costs
from trimtab.router.transport import Transport
from trimtab.router.view import CostLines, Interface, RouterView, RunningConfig

# Linux allows nearly any name, but '?' and '|' mean something to a vty.
SAFE_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.@:+-]{0,31}")

_CONFIG_EVERY = 5.0  # a new description moves no LSA, so only looking finds it
_DATABASE_EVERY = 60.0  # nor does a flushed external show in the overview until it is removed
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
Overview = list[tuple[str, str, str, str, str, str]]


@contextmanager
def _understood() -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        raise RouterError(f"ospfd's answer is unusable: {error}") from None


class Ospfd:
    """Polls the short `show ip ospf`, and fetches the database only when its checksums move."""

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
        self._build, self._config_every, self._phase = build, config_every, phase
        self._guessed_life, self._spf_runs = os.urandom(4).hex(), 0
        self.dialect: Dialect | None = None
        self._vrf = vrf
        self._show = "show ip ospf" + (f" {instance}" if instance else f" vrf {vrf}" if vrf else "")
        self._view: RouterView | None = None
        self._overview: Overview = []
        self._bandwidths: Mapping[str, Bandwidth] = {}
        self._config_due = self._database_due = 0.0

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        try:
            with _understood():
                return self._read(now, fresh)
        except RouterError:
            self.dialect = None  # another version may come back
            raise

    def read_config(self) -> RunningConfig:
        with _understood():
            config = parse_running_config(self.transport.show("show running-config"), self._vrf)
        automatic = automatic_costs(self._bandwidths, config.reference_bandwidth)
        return config._replace(life=self._life(), automatic=automatic)

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return parse_saved_costs(self.transport.startup_config() or "", self._vrf)

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        if not SAFE_NAME.fullmatch(name):
            raise RouterError(f"the interface name '{printable(name)}' cannot be typed safely")
        with _understood():
            suffix = f" {valid_address(address)}" if address else ""
        line = "no ip ospf cost" if cost is None else f"ip ospf cost {cost:d}"
        self._config_due = 0.0
        try:
            self.transport.configure([f"interface {name}" + (f" vrf {self._vrf}" if self._vrf else ""), line + suffix])
        except RouterError as error:
            if "is locked" in str(error):
                raise ConfigLocked("someone else is in configuration mode; waiting for them to leave it") from None
            raise

    def _next(self, now: float, every: float) -> float:
        return now + every - (0.0 if self._phase is None else (now + self._phase * _DATABASE_EVERY) % every)

    def _life(self) -> str:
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
            self._database_due = self._next(now, _DATABASE_EVERY)
        elif fresh or now >= self._config_due:
            network = view.network
        else:
            return view
        form = " json" if self.dialect.json_interfaces else ""
        listing = self.transport.show(f"{self._show} interface{form}")
        interfaces, self._bandwidths = parse_interfaces(listing), parse_bandwidths(listing)
        if not interfaces:
            raise ParseError("it lists no OSPF interface")
        interfaces = self._as_advertised(interfaces, network)
        latest = RouterView(network.lsdb.router, network, interfaces, self.read_config())
        self._view = view if view and view == latest else latest
        self._overview, self._config_due = overview, self._next(now, self._config_every)
        return self._view

    def _as_advertised(self, interfaces: tuple[Interface, ...], network: Network) -> tuple[Interface, ...]:
        """FRR calls any /32 unnumbered, yet on a multipoint interface its LSA has the address and not the index."""
        me = network.lsdb.router
        advertised = {link.address for area in network.areas.values() for link in area.costs if link.router == me}
        unmatched = advertised - {interface.address for interface in interfaces}
        if not unmatched or not any(is_unnumbered(interface.address) for interface in interfaces):
            return interfaces
        addresses = dict(re.findall(r"(\S+):(\d+\.\d+\.\d+\.\d+)\b", self.transport.show(f"{self._show} neighbor")))
        return tuple(
            interface._replace(address=addresses[interface.name])
            if is_unnumbered(interface.address) and addresses.get(interface.name) in unmatched
            else interface
            for interface in interfaces
        )

    def _read_overview(self) -> Overview:
        text = self.transport.show(self._show)
        overview: Overview = [row for row in _OVERVIEW.findall(text) if not row[1] or row[1] in _KINDS]
        if not overview or not overview[0][0]:
            raise RouterError(f"OSPF is not running: '{self._show}' gave '{printable(text, 80)}'")
        # Where the transport cannot tell a restart, a count that has gone down does.
        runs = max(int(row[4] or 0) for row in overview)
        if runs < self._spf_runs:
            self._guessed_life = os.urandom(4).hex()
        self._spf_runs = runs
        return overview

    def _read_database(self, dialect: Dialect, overview: Overview) -> tuple[Lsdb, Overview]:
        """The database takes several commands, so it is read until the overview stands still around them."""
        parse, form = (parse_json, " json") if dialect.json_database else (parse_text, "")
        for _ in range(3):
            counts = dict.fromkeys(_KINDS.values(), 0)
            for _id, label, count, *_ in overview:
                if label:
                    counts[_KINDS[label]] += int(count)
            dump = Dump()
            for kind in (kind for kind, count in counts.items() if count):
                parse(self.transport.show(f"{self._show} database {kind}{form}"), dump)
            before, overview = overview, self._read_overview()
            if before == overview:
                for kind, due in counts.items():
                    if dump.count(kind) < due:
                        raise ParseError(f"it lists {dump.count(kind)} of its {due} {kind} LSAs")
                lsdb = dump.lsdb(overview[0][0])
                return lsdb._replace(rfc1583=any(row[5] for row in overview)), overview
        raise RouterError("the LSDB is changing faster than it can be read")
