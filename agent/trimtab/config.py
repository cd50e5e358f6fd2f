"""The agent's configuration file. Every key is optional."""

import ipaddress
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab import settings, units
from trimtab.control.loop import Options
from trimtab.control.policy import DEFAULT_POLICY, TABLES, Policy, load_policy, policy_path
from trimtab.control.scope import Scope
from trimtab.errors import InputError, printable
from trimtab.settings import section, setting

DEFAULT_PATH = Path("/etc/trimtab/trimtab.toml")


def _path(value: Any) -> Path:
    if not settings.text(value):
        raise ValueError("must be a path")
    return Path(value)


def _capacities(value: Any, prefix: str = "") -> dict[str, float]:
    """TOML reads an unquoted eth0.1 as a table eth0 with a key 1; join the name up again."""
    found = {}
    for key, item in settings.table(value).items():
        if isinstance(item, dict) and prefix.count(".") < 4:
            found.update(_capacities(item, f"{prefix}{key}."))
            continue
        try:
            found[prefix + key] = units.parse_rate(item)
        except ValueError as error:
            raise ValueError(f"{printable(prefix + key, 40)} = {printable(repr(item), 40)}: {error}") from None
    return found


def _ipv4(value: Any) -> str:
    try:
        return str(ipaddress.IPv4Address(settings.text(value)))
    except ValueError:
        raise ValueError("must be an IPv4 address") from None


def _listen(value: Any) -> tuple[str, int] | None:
    if value in ("off", False):
        return None
    try:
        host, _, port = settings.text(value).rpartition(":")
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
        return str(address), settings.whole(1, 65535)(int(port))
    except ValueError:
        raise ValueError('must be an address and port, such as "127.0.0.1:9734", or "off"') from None


@dataclass(frozen=True)
class RouterConfig:
    transport: str = setting("socket", settings.one_of("socket", "vtysh"))
    socket: Path | None = setting(None, _path)
    vtysh: tuple[str, ...] = setting(("vtysh",), settings.list_of(settings.text))
    vrf: str | None = setting(None, settings.matching(r"[A-Za-z0-9_][\w.-]{0,35}", "the name of one VRF"))
    instance: int | None = setting(None, settings.whole(1, 65535))
    timeout: float = setting(5.0, settings.seconds(0.1, 120))

    def __post_init__(self) -> None:
        if self.vrf == "default":
            object.__setattr__(self, "vrf", None)
        if self.vrf == "all":
            raise ValueError("vrf must name one VRF; run an agent for each")
        if self.vrf and self.instance:
            raise ValueError("vrf and instance cannot be set together: FRR's instances have no VRFs")
        if not self.vtysh:
            raise ValueError("vtysh must name a program")


@dataclass(frozen=True)
class InterfacesConfig:
    include: tuple[str, ...] = setting(("*",), settings.list_of(settings.text))
    exclude: tuple[str, ...] = setting((), settings.list_of(settings.text))


@dataclass(frozen=True)
class PeersConfig:
    key_file: Path | None = setting(None, _path)
    address: str = setting("0.0.0.0", _ipv4)
    port: int = setting(9734, settings.whole(1, 65535))


@dataclass(frozen=True)
class HttpConfig:
    listen: tuple[str, int] | None = setting(("127.0.0.1", 9734), _listen)


@dataclass(frozen=True)
class ConfigFile:
    policy: str = setting(DEFAULT_POLICY, settings.text)
    dry_run: bool = setting(False, settings.flag)
    poll: float = setting(1.0, settings.seconds(0.1, 300))
    state_dir: Path = setting(Path("/var/lib/trimtab"), _path)
    log_level: str = setting("info", settings.one_of("debug", "info", "warning", "error"))
    router: RouterConfig = section(RouterConfig)
    interfaces: InterfacesConfig = section(InterfacesConfig)
    capacity: Mapping[str, float] = setting({}, _capacities)
    peers: PeersConfig = section(PeersConfig)
    http: HttpConfig = section(HttpConfig)
    parameters: Mapping[str, Any] = setting({}, settings.table)
    measure: Mapping[str, Any] = setting({}, settings.table)
    guard: Mapping[str, Any] = setting({}, settings.table)


@dataclass(frozen=True)
class Config:
    source: str
    file: ConfigFile
    policy: Policy

    @property
    def options(self) -> Options:
        file = self.file
        scope = Scope(file.interfaces.include, file.interfaces.exclude, file.capacity)
        return Options(self.policy, file.poll, file.dry_run, scope)


def find_config(given: Path | None) -> Path | None:
    if given is None and (named := os.environ.get("TRIMTAB_CONFIG")):
        return Path(named)
    try:
        return given or (DEFAULT_PATH if DEFAULT_PATH.exists() else None)
    except OSError as error:
        raise InputError(f"{DEFAULT_PATH}: {error.strerror}") from None


def load_config(path: Path | None, **flags: Any) -> Config:
    """The file at `path`, or the defaults, under any command-line `flags` that are set."""
    source = str(path or "the defaults")
    folder = path.absolute().parent if path else Path()
    file = settings.build(ConfigFile, settings.read_toml(path) if path else {}, source)
    file = replace(
        file,
        state_dir=folder / file.state_dir,
        router=replace(file.router, socket=file.router.socket and folder / file.router.socket),
        peers=replace(file.peers, key_file=file.peers.key_file and folder / file.peers.key_file),
    )
    try:
        file = replace(file, policy=str(policy_path(file.policy, folder)))
    except InputError as error:
        raise InputError(f"{source}: policy: {error}") from None
    file = replace(file, **{name: value for name, value in flags.items() if value})
    return Config(source, file, load_policy(file.policy).tuned(vars(file), source))


def parse_overrides(assignments: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Policy tables from command-line words such as guard.hold_down=5s."""
    tables: dict[str, dict[str, Any]] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        table, _, name = key.strip().partition(".")
        if not equals or not name or table not in TABLES:
            shown = printable(assignment, 60)
            raise InputError(f"--set {shown}: expected TABLE.KEY=VALUE, with a table from {', '.join(TABLES)}")
        tables.setdefault(table, {})[name] = settings.typed(text)
    return tables
