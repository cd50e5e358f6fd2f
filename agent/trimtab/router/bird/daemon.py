"""A real BIRD, as a router."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from trimtab.errors import RouterError, printable
from trimtab.ospf.addresses import Addresses, Place, with_addresses
from trimtab.ospf.formats.bird_lsdb import lsdb_of
from trimtab.ospf.formats.parse_bird import parse_bird
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import LinkKind, Lsdb, ParseError, RouterLink, covers
from trimtab.ospf.spf_delay import SpfDelay
from trimtab.ospf.versions import Adjacency
from trimtab.router.bird import shown
from trimtab.router.bird.copy import Cost
from trimtab.router.bird.host import Host, LocalHost
from trimtab.router.bird.loader import Loaded, Loader, unlike
from trimtab.router.bird.outline import Interfaces
from trimtab.router.bird.shown import Header, Neighbour, Port
from trimtab.router.config import BIRD, RouterConfig
from trimtab.router.daemon import REMOTE_CONFIG_EVERY, Shell, first_present
from trimtab.router.finding import Finding
from trimtab.router.hellos import Hello
from trimtab.router.te import TeLsas
from trimtab.router.view import LONGEST_GRACE, SAFE_NAME, CostLines, Interface, RouterView, RunningConfig

if TYPE_CHECKING:
    from trimtab.router.ssh import Ssh

_CONFIG_EVERY = 5.0  # seconds between looks at the files, since a new comment changes no LSA
_MIN_LS_INTERVAL = 5.0  # seconds, by RFC 2328
_ROUTER_LSA, _NETWORK_LSA, _LINK_LOCAL_LSA = 1, 2, 9
_QUICK_DEAD = 4  # seconds


class _Ospf:
    """The costs of one of BIRD's OSPF protocols, which is the only one of its version unless it is `named`."""

    def __init__(self, host: Host, loader: Loader, named: str | None, *, is_ipv6: bool) -> None:
        self._host, self._loader, self._named, self._is_ipv6 = host, loader, named, is_ipv6
        self._protocol = ""
        self._ports: list[Port] = []
        self._devices: dict[str, shown.Device] = {}
        self._statements: dict[tuple[str, str], Interfaces | None] = {}  # by each port's name and `where`
        self._loaded: Loaded | None = None

    def _show(self, *commands: str) -> list[str]:
        """A command's "{}" stands for the protocol."""
        if not self._protocol:
            self._protocol = self._find_protocol()
        replies = self._host.ask(*(f"show {command}".format(f"'{self._protocol}'") for command in commands))
        for command, reply in zip(commands, replies, strict=True):
            if reply.is_error or reply.text.startswith(f"{self._protocol}: is not up"):
                self._protocol = ""
                raise RouterError(f"BIRD refused 'show {command.format('').strip()}': {printable(reply.text)}")
        return [reply.text for reply in replies]

    def _find_protocol(self) -> str:
        (reply,) = self._host.ask("show protocols")
        names = [name for name, about in shown.parse_protocols(reply.text).items() if about == ("ospf", "up")]
        names = [name for name in names if self._named in (None, name) and re.fullmatch(r"[\w.:-]+", name)]
        replies = self._host.ask(*(f"show ospf interface '{name}'" for name in names)) if names else []
        ports = (shown.parse_ports(one.text) for one in replies)
        fit = [name for name, some in zip(names, ports, strict=True) if some and some[0].is_ipv6 == self._is_ipv6]
        version = "OSPFv3" if self._is_ipv6 else "OSPFv2"
        if not fit:
            raise RouterError(f"BIRD has no {version} protocol {self._named or 'with an interface'} that is up")
        if fit[1:]:
            hint = "" if self._is_ipv6 else "; set router.protocol"
            raise RouterError(f"BIRD has several {version} protocols: {', '.join(fit[:4])}{hint}")
        return fit[0]

    def _address(self, port: Port) -> str:
        device = self._devices.get(port.name)
        return (device and not port.is_ipv6 and device.address_in(port.where)) or ""

    def read_config(self) -> RunningConfig:
        """The costs are read between two looks at what is loaded, so that ours are never taken for the operator's."""
        loaded = self._loader.look()
        status, listing, devices, protocols = self._show("status", "ospf interface {}", "interfaces", "protocols")
        if not self._loader.is_still_loaded():
            raise RouterError("BIRD has just been reconfigured")
        self._loaded, self._ports, self._devices = loaded, shown.parse_ports(listing), shown.parse_devices(devices)
        ours = [cost for cost in loaded.costs if cost.protocol == self._protocol]
        self._statements = {
            port[:2]: loaded.outline.statement_for(self._protocol, port.name, self._both_ends(port))
            for port in self._ports
        }
        tags: dict[str, tuple[str, ...]] = {}
        quick = {port.name for port in self._ports if int(port.settings["Dead timer"]) <= _QUICK_DEAD}
        for (name, _), statement in self._statements.items():
            if statement and statement.tags:
                tags[name] = statement.tags
            if statement and statement.has_bfd:
                quick.add(name)
        operators = {port.name: port.cost for port in sorted(self._ports, key=lambda port: not port.is_stub)}
        operators |= {cost.name: cost.operators for cost in ours}
        return RunningConfig(
            {cost.name: {cost.address: cost.cost} for cost in ours},
            tags,
            None if all("ECMP weight" in port.settings for port in self._ports) else 1,
            frozenset(quick),
            shown.parse_status(status).hostname,
            self._host.life(),
            operators=operators,
            refusal=loaded.refusal or unlike(loaded.outline, shown.parse_protocols(protocols)) or self._unlike(ours),
        )

    def _both_ends(self, port: Port) -> tuple[str, ...]:
        return tuple(filter(None, (self._address(port), port.where[5:] if port.where.startswith("peer") else "")))

    def _unlike(self, ours: Sequence[Cost]) -> str:
        """As after a `configure` that named another file."""
        for port in self._ports:
            statement, is_ours = self._statements[port[:2]], any(cost.name == port.name for cost in ours)
            if not statement or not (is_ours or statement.cost in (None, port.cost)):
                return f"BIRD runs another config than this: they differ on {printable(port.name, 40)}"
        return ""

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return {}

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        if not SAFE_NAME.fullmatch(name):
            raise RouterError(f"the interface name '{printable(name)}' cannot be written safely")
        config = self.read_config()
        assert self._loaded
        if cost and config.refusal and name not in config.costs:
            raise RouterError(config.refusal)
        costs = [one for one in self._loaded.costs if (one.protocol, one.name) != (self._protocol, name)]
        self._loader.load([*costs, self._cost(config, name, address, cost)] if cost else costs)

    def _cost(self, config: RunningConfig, name: str, address: str, cost: int) -> Cost:
        if not config.operators or name not in config.operators:
            raise RouterError(f"{name} is no longer an OSPF interface")
        others = {self._address(port) for port in self._ports if port.name == name and address} - {address, ""}
        return Cost(self._protocol, name, address, tuple(sorted(others)), cost, config.operators[name])

    def adjacencies(self) -> dict[str, Counter[Adjacency]]:
        return shown.parse_adjacencies(*self._show("ospf topology all {}"))

    def interface_costs(self) -> dict[str, int]:
        return {port.name: port.cost for port in shown.parse_ports(*self._show("ospf interface {}"))}


class Bird(_Ospf):
    """The `Daemon` that is BIRD. It polls the LSAs' headers, and reads the LSDB when those change."""

    def __init__(self, config: RouterConfig, ssh: "Ssh | None", build: Callable[[Lsdb], Network]) -> None:
        host: Host = LocalHost(first_present(config.sockets(BIRD)), config.timeout)
        if ssh:
            from trimtab.router.bird.shell_host import ShellHost

            host = ShellHost(ssh, config.sockets(BIRD))
        super().__init__(host, Loader(host, str(config.config or "")), config.protocol, is_ipv6=False)
        self.daemon: str | None = None
        self._build, self._config_every = build, REMOTE_CONFIG_EVERY if ssh else _CONFIG_EVERY
        self._view: RouterView | None = None
        self._versions: object = None  # of the LSAs that `_lsdb` was read from
        self._lsdb: Lsdb | None = None  # with no addresses
        self._own_versions: object = None
        self._next_lsa_at = self._config_due = -math.inf
        self._addresses: dict[Place, str] = {}
        self._seen_nearby: Addresses = {}

    def learn(self, addresses: Addresses) -> None:
        if addresses.items() - self._addresses.items():
            self._addresses |= addresses
            self._config_due = -math.inf

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        self._config_due = -math.inf
        super().write_cost(name, address, cost)

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        headers = shown.parse_headers(*self._show("ospf lsadb {}"))
        versions = hash((self._host.life(), *(header[:-1] for header in headers)))
        if self._view and versions == self._versions and not fresh and now < self._config_due:
            return self._view
        config = self.read_config()
        status, overview, neighbours, own = self._show("status", "ospf {}", "ospf neighbors {}", "ospf lsadb self {}")
        self.daemon = f"BIRD {shown.parse_status(status).version}"
        own_lsas = [header for header in shown.parse_headers(own) if header.kind == _ROUTER_LSA]
        if not own_lsas:
            raise RouterError("BIRD has issued no router-LSA yet")
        if self._lsdb is None or versions != self._versions:
            self._lsdb = self._read_lsdb(own_lsas[0].router, headers)
        self._note_own_lsas(own_lsas, now)
        interfaces = tuple(
            Interface(port.name, self._link_data(port), port.settings["Area"], port.cost) for port in self._ports
        )
        self._note_addresses(self._lsdb, interfaces, shown.parse_neighbours(neighbours))
        lsdb = with_addresses(self._lsdb, self._addresses)._replace(rfc1583="compatibility: enabled" in overview)
        view, tick = self._view, re.search(r"scheduler tick: (\d{1,3})", overview)
        latest = RouterView(
            lsdb.router,
            view.network if view and view.network.lsdb == lsdb else self._build(lsdb),
            interfaces,
            config,
            SpfDelay(0.0, float(tick[1]) if tick else 0.0),
            # BIRD does not show the period that a router has asked for, but the LSA is flushed when it is back.
            {h.router: LONGEST_GRACE for h in headers if _is_grace(h) and h.age < LONGEST_GRACE},
            self._next_lsa_at,
        )
        self._view = view if view and view == latest else latest
        self._versions, self._config_due = versions, now + self._config_every
        return self._view

    def _read_lsdb(self, me: str, headers: Sequence[Header]) -> Lsdb:
        try:
            answers = parse_bird(*self._show("ospf state all {}"))
            lsdb = lsdb_of(answers[0] if answers else (), me)
        except ParseError as error:
            raise RouterError(f"BIRD's answer is unusable: {error}") from None
        if not any(lsa.router == me for lsa in lsdb.routers):
            raise RouterError("BIRD's answer is unusable: it lacks its own router-LSA")
        return _with_designated(lsdb, [header for header in headers if header.kind == _NETWORK_LSA])

    def _note_own_lsas(self, own: Sequence[Header], now: float) -> None:
        if (versions := [header[:-1] for header in own]) != self._own_versions:
            self._own_versions = versions
            self._next_lsa_at = now + _MIN_LS_INTERVAL - min(header.age for header in own)

    def _link_data(self, port: Port) -> str:
        """What the router's LSA calls the interface: its address, or with some options its index."""
        assert self._loaded
        statement, protocol = self._statements[port[:2]], self._loaded.outline.protocols.get(self._protocol)
        by_address = statement.advertises_address if statement else None
        if by_address is None:
            by_address = not (_is_unnumbered(port) and protocol and protocol.restarts_gracefully)
        if by_address or port.settings.get("Type") != "ptp" or port.name not in self._devices:
            return self._address(port) or "0.0.0.0"
        return self._devices[port.name].index_as_address

    def _note_addresses(self, lsdb: Lsdb, interfaces: Sequence[Interface], neighbours: Sequence[Neighbour]) -> None:
        """Our own are certain. A neighbour's LSA may differ from its hellos, so a peer may correct that address."""
        me, own = lsdb.router, defaultdict(list)
        nearby = {Place(lan.area, lan.router, lan.prefix.partition("/")[0]): lan.address for lan in lsdb.networks}
        for port, interface in zip(self._ports, interfaces, strict=True):
            heard = [one for one in neighbours if one.interface == port.name]
            heard = [one for one in heard if _is_unnumbered(port) or covers(port.where, one.address)]
            is_lan = port.settings.get("Type") in ("broadcast", "nbma")
            lan = port.where.partition("/")[0]
            for target in [lan] if is_lan else [one.router for one in heard if one.is_full]:
                own[interface.area, target].append(interface.address)
            if not _is_unnumbered(port):
                nearby |= {Place(interface.area, one.router, lan if is_lan else me): one.address for one in heard}
        for (area, target), addresses in own.items():
            if addresses[1:]:  # the order of a neighbour's parallel links is unknown
                nearby.pop(Place(area, target, me), None)
        self._addresses.update(nearby.items() - self._seen_nearby.items())
        self._seen_nearby = nearby
        for (area, target), addresses in own.items():
            self._addresses |= {Place(area, me, target, n, len(addresses)): one for n, one in enumerate(addresses)}

    def hellos(self) -> Mapping[str, Hello]:
        timers = {port.name: port.settings for port in self._ports}
        found: dict[str, Hello] = {}
        for one in shown.parse_neighbours(*self._show("ospf neighbors {}")):
            if its := timers.get(one.interface):
                hello = Hello(max(0.0, int(its["Dead timer"]) - one.dead_in), int(its["Hello timer"]))
                found[one.interface] = min(hello, found.get(one.interface, hello))
        return found

    def ospf6(self) -> _Ospf:
        return _Ospf(self._host, self._loader, None, is_ipv6=True)

    def findings(self, view: RouterView, links: set[str], shell: Shell | None) -> Iterator[Finding]:
        from trimtab.router.bird import checks

        if not view.config.refusal:
            names = sorted(filter(SAFE_NAME.fullmatch, links))
            yield checks.copy_loads(self._loader, [self._cost(view.config, name, "", 1) for name in names])
        yield checks.overriding_routes(self._show)
        yield from checks.failover(links - view.config.quick)

    def fix_for(self, error: RouterError) -> str:
        from trimtab.router.socket_access import access_fix

        if isinstance(error.__cause__, PermissionError):
            return access_fix(self._host.socket)
        if isinstance(error.__cause__, OSError):
            return f"start BIRD, or set router.socket if its socket is not {self._host.socket}"
        return "check that 'birdc show ospf' works for this user, and that router.protocol names the right protocol"

    def mend_saved(self, name: str, address: str, cost: int | None, *, is_ipv6: bool) -> None:
        raise RouterError("BIRD never saves a cost")

    def te_lsas(self) -> TeLsas:
        raise RouterError("BIRD issues no TE LSAs")

    def tidy(self) -> None:
        self._loader.tidy()

    def close(self) -> None:
        self._host.close()


def _is_unnumbered(port: Port) -> bool:
    return port.where.startswith("peer") or port.where.endswith("/32")


def _is_grace(header: Header) -> bool:
    return header.kind == _LINK_LOCAL_LSA and header.state_id.startswith("3.")


def _with_designated(lsdb: Lsdb, headers: Sequence[Header]) -> Lsdb:
    """Each LAN goes by its designated router's address, which only the headers of the network-LSAs give."""
    by_router = defaultdict(list)
    for header in headers:
        by_router[header.area, header.router].append(header.state_id)
    names = {
        (lan.area, lan.address): address
        for lan in lsdb.networks
        for address in by_router[lan.area, lan.router]
        if covers(lan.prefix, address)
    }

    def renamed(area: str, links: Sequence[RouterLink]) -> Iterator[RouterLink]:
        for link in links:
            if link.kind is not LinkKind.TRANSIT:
                yield link
            elif (area, link.target) in names:
                yield link._replace(target=names[area, link.target])

    return lsdb._replace(
        routers=tuple(lsa._replace(links=tuple(renamed(lsa.area, lsa.links))) for lsa in lsdb.routers),
        networks=tuple(
            lan._replace(address=names[key]) for lan in lsdb.networks if (key := (lan.area, lan.address)) in names
        ),
    )
