"""The agent's configuration file. Every key is optional."""

import ipaddress
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from trimtab import settings, units
from trimtab.control.change.freeze import parse_window
from trimtab.control.marks import IntentConfig
from trimtab.control.options import Options
from trimtab.control.policy import DEFAULT_POLICY, TABLES, Policy, check_policy_name, load_policy
from trimtab.control.scope import Scope
from trimtab.errors import InputError, printable
from trimtab.login import SnmpLogin, SshLogin, with_files_read
from trimtab.measure.capacity.radio import Radio
from trimtab.router.config import RouterConfig
from trimtab.secret import Secret, secret_setting
from trimtab.settings import section, setting

DEFAULT_PATH = Path("/etc/trimtab/trimtab.toml")
LOCAL = ""  # the name of the router that we run on
MOST_REMOTE = 250  # routers that one process may manage, or watch; it bounds that process's connections
_SLOWEST_STEERING = 5  # seconds between polls; at least two must fit in the 12 s lease of `overlay.lease`
# Default seconds between polls. A remote poll takes round trips to every router, so it trades speed for load.
_LOCAL_POLL, _REMOTE_POLL = 1.0, 5.0
_HOST = settings.matching(r"[\w.:-]{1,253}", "a host name or an address")
_HOST_NAME = settings.matching(r"[A-Za-z0-9_.-]{1,253}", "a host name, without a port")

T = TypeVar("T")


def _capacities(value: Any, prefix: str = "") -> dict[str, float]:
    """Bit/s by interface name. TOML reads an unquoted eth0.1 as a table eth0 with a key 1, so those are joined."""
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
    """An address and a port, or None for "off"."""
    if value in ("off", False):
        return None
    try:
        host, _, port = settings.text(value).rpartition(":")
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
        return str(address), settings.whole(1, 65535)(int(port))
    except ValueError:
        raise ValueError('must be an address and port, such as "127.0.0.1:9734", or "off"') from None


@dataclass(frozen=True)
class InterfacesConfig:
    """The [interfaces] table: shell patterns for the interfaces to manage."""

    include: tuple[str, ...] = setting(("*",), settings.list_of(settings.text))
    exclude: tuple[str, ...] = setting((), settings.list_of(settings.text))


@dataclass(frozen=True)
class PeersConfig:
    """The [peers] table: how reports travel between agents."""

    via: str = setting("udp", settings.one_of("udp", "te"))
    key_file: Path | None = setting(None, settings.path)
    address: str = setting("0.0.0.0", _ipv4)
    port: int = setting(9734, settings.whole(1, 65535))


@dataclass(frozen=True)
class HttpConfig:
    """The [http] table: where the status page and the metrics are served, if anywhere."""

    listen: tuple[str, int] | None = setting(("127.0.0.1", 9734), _listen)
    hosts: tuple[str, ...] = setting((), settings.list_of(_HOST_NAME))


@dataclass(frozen=True)
class WebhookConfig:
    """The [webhook] table."""

    url: Secret | None = secret_setting()


@dataclass(frozen=True, kw_only=True)
class RemoteConfig:
    """A [remote.NAME] table: a router that is managed over SSH. `capacity` is bit/s by interface name."""

    host: str = setting(settings.REQUIRED, _HOST)
    ssh: SshLogin = section(SshLogin, required=True)
    snmp: SnmpLogin = section(SnmpLogin)
    router: RouterConfig = section(RouterConfig)
    interfaces: InterfacesConfig = section(InterfacesConfig)
    intent: IntentConfig = section(IntentConfig)
    capacity: Mapping[str, float] = setting({}, _capacities)
    radio: Mapping[str, Radio] = settings.named_sections(Radio)

    def __post_init__(self) -> None:
        if self.ssh.lands_in != "shell" and not self.snmp.is_set:
            raise ValueError("snmp is needed for the counters, since the login does not land in a shell")
        if not self.router.daemons(has_shell=self.ssh.lands_in == "shell" and not self.ssh.vty_command):
            raise ValueError("this router.daemon needs a login that lands in a shell")
        if self.router.ipv6 and (self.ssh.lands_in == "vty" or self.ssh.vty_command):
            raise ValueError("router.ipv6 needs vtysh, since ospfd's own vty does not reach ospf6d")


@dataclass(frozen=True, kw_only=True)
class WatchConfig:
    """A router that is polled by SNMP alone. `capacity` is bit/s by interface name, and `timeout` is seconds."""

    host: str = setting(settings.REQUIRED, _HOST)
    snmp: SnmpLogin = section(SnmpLogin)
    capacity: Mapping[str, float] = setting({}, _capacities)
    router_id: str | None = setting(None, _ipv4)
    timeout: float = setting(5.0, settings.seconds(0.1, 120))

    def __post_init__(self) -> None:
        if not self.snmp.is_set:
            raise ValueError("snmp needs a community or a user")


@dataclass(frozen=True)
class ConfigFile:
    """The file's top level. `poll` is seconds, and `capacity` is bit/s by interface name.

    Tables that are plain mappings here are checked by `load_config`, once it knows the policy and their defaults.
    """

    policy: str = setting(DEFAULT_POLICY, settings.text)
    dry_run: bool = setting(False, settings.flag)
    approval: bool = setting(False, settings.flag)
    freeze: tuple[str, ...] = setting((), settings.list_of(parse_window))
    name: str = setting("", settings.matching(r"[\w.-]{0,32}", "up to 32 letters, digits, '.', '-' and '_'"))
    poll: float | None = setting(None, settings.seconds(0.1, 300))
    state_dir: Path = setting(Path("/var/lib/trimtab"), settings.path)
    log_level: str = setting("info", settings.one_of("debug", "info", "warning", "error"))
    router: RouterConfig = section(RouterConfig)
    interfaces: InterfacesConfig = section(InterfacesConfig)
    intent: IntentConfig = section(IntentConfig)
    capacity: Mapping[str, float] = setting({}, _capacities)
    peers: PeersConfig = section(PeersConfig)
    http: HttpConfig = section(HttpConfig)
    webhook: WebhookConfig = section(WebhookConfig)
    parameters: Mapping[str, Any] = setting({}, settings.table)
    measure: Mapping[str, Any] = setting({}, settings.table)
    guard: Mapping[str, Any] = setting({}, settings.table)
    remote: Mapping[str, Any] = setting({}, settings.table)
    remote_defaults: Mapping[str, Any] = setting({}, settings.table)
    radio: Mapping[str, Radio] = settings.named_sections(Radio)
    watch: Mapping[str, Any] = setting({}, settings.table)
    watch_defaults: Mapping[str, Any] = setting({}, settings.table)


@dataclass(frozen=True)
class Site:
    """One router to manage."""

    name: str
    state_dir: Path
    options: Options
    router: RouterConfig
    remote: RemoteConfig | None = None
    uses_te: bool = False

    def is_reached_like(self, other: "Site") -> bool:
        """Whether both are local, or both are remote with the same logins, router settings and poll."""
        return self._connection() == other._connection()

    def _connection(self) -> object:
        if self.remote is None:
            return None
        return self.remote.host, self.remote.ssh, self.remote.snmp, self.router, self.options.poll


@dataclass(frozen=True)
class Config:
    """A checked config, with its policy loaded. `source` names the file in messages."""

    source: str
    file: ConfigFile
    policy: Policy
    remotes: Mapping[str, RemoteConfig]
    watched: Mapping[str, WatchConfig] = field(default_factory=dict)

    @property
    def poll(self) -> float:
        """Seconds between polls."""
        if self.file.poll:
            return self.file.poll
        return _REMOTE_POLL if self.remotes else _LOCAL_POLL

    @property
    def webhook_url(self) -> str:
        """Empty if there is none. It is read only now, so that a command which needs none works without it."""
        secret = self.file.webhook.url
        url = secret.read(Path(self.source).absolute().parent).value.strip() if secret else ""
        if secret and not re.fullmatch(r"https?://[^\s/\[\]]*(\[[\da-fA-F:]+\](:\d+)?)?(/\S*)?", url):
            raise InputError(f"{self.source}: webhook.url must lead to a URL that begins with http:// or https://")
        return url

    @cached_property
    def sites(self) -> dict[str, Site]:
        """The remote routers by name; or, if there are none, this router under the name LOCAL."""
        file = self.file
        if not self.remotes:
            options = self._options(file, file.name)
            return {LOCAL: Site(LOCAL, file.state_dir, options, file.router, uses_te=file.peers.via == "te")}
        return {
            name: Site(name, file.state_dir / "routers" / name, self._options(remote, name), remote.router, remote)
            for name, remote in self.remotes.items()
        }

    def _options(self, part: ConfigFile | RemoteConfig, name: str) -> Options:
        """The loop's options for the router that `part` describes."""
        file = self.file
        scope = Scope(part.interfaces.include, part.interfaces.exclude, part.capacity, file.intent | part.intent)
        return Options(self.policy, self.poll, file.dry_run, scope, name[:32], file.approval, file.freeze, part.radio)


def pick(routers: Mapping[str, T], name: str) -> T:
    """The entry for a router that the user has named, or InputError."""
    if name in routers:
        return routers[name]
    missing = f"the config has no router '{printable(name, 40)}'"
    if LOCAL in routers:
        raise InputError(f"{missing}; it has no [remote] routers")
    raise InputError(f"{missing}; the nearest is '{settings.nearest(name, routers)}'")


def find_config(given: Path | None) -> Path | None:
    """The path given, or else $TRIMTAB_CONFIG, or else the default path if a file is there."""
    if given is not None:
        return given
    if named := os.environ.get("TRIMTAB_CONFIG"):
        return Path(named)
    try:
        return DEFAULT_PATH if DEFAULT_PATH.exists() else None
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
        router=file.router.within(folder),
        peers=replace(file.peers, key_file=file.peers.key_file and folder / file.peers.key_file),
        radio=_located_radios(file.radio, folder, source),
    )
    try:
        check_policy_name(file.policy)
    except InputError as error:
        raise InputError(f"{source}: policy: {error}") from None
    file = replace(file, **{name: value for name, value in flags.items() if value})
    # A path on the command line is relative to the working directory, and one in the file to the file.
    policy_folder = Path() if flags.get("policy") else folder
    policy = load_policy(file.policy, policy_folder).tuned(vars(file), source)
    _check_together(file, policy, source)
    return Config(source, file, policy, _remotes(file, source, folder), _watched(file, source, folder))


def _located_radios(radios: Mapping[str, Radio], folder: Path, source: str) -> dict[str, Radio]:
    """The radios, with their secrets read from files relative to `folder`."""
    try:
        return {name: with_files_read(radio, folder) for name, radio in radios.items()}
    except InputError as error:
        raise InputError(f"{source}: radio: {error}") from None


def _check_together(file: ConfigFile, policy: Policy, source: str) -> None:
    """Refuse settings that are each valid but cannot work together."""
    if file.peers.via == "te" and (file.remote or file.router.vrf or file.peers.key_file):
        raise InputError(
            f'{source}: peers.via = "te" is for an agent on the router, in the default VRF, with no key_file'
        )
    if file.peers.via == "te" and not file.router.may_have_te:
        raise InputError(
            f'{source}: peers.via = "te" needs a daemon that issues TE LSAs, and this router.daemon does not'
        )
    if file.peers.via == "te" and hasattr(policy.parameters, "plan"):
        raise InputError(
            f'{source}: peers.via = "te" carries only loads, and {policy.strategy} needs a planner\'s requests'
        )
    if (file.poll or 0) > _SLOWEST_STEERING and not file.remote and policy.new_strategy().steers:
        raise InputError(f"{source}: poll must be {_SLOWEST_STEERING} s or less, or {policy.name}'s routes would lapse")
    if file.approval and policy.new_strategy().steers:
        raise InputError(
            f"{source}: approval is for cost changes, and {policy.name} also moves split ratios by the second"
        )


def _check_remote_tables(file: ConfigFile, source: str) -> None:
    """Refuse tables that do not belong beside [remote], or that need it."""
    if len(file.remote) > MOST_REMOTE:
        raise InputError(f"{source}: one process manages at most {MOST_REMOTE} remote routers")
    if file.remote_defaults and not file.remote:
        raise InputError(f"{source}: there is [remote_defaults], but no [remote.NAME] table")
    if file.remote and file.radio:
        raise InputError(f"{source}: with remote routers, a radio goes under its router, as [remote.NAME.radio.eth0]")
    if file.remote and (file.capacity or file.router != RouterConfig() or file.interfaces != InterfacesConfig()):
        raise InputError(f"{source}: with remote routers, router, interfaces and capacity go under [remote_defaults]")
    shared_ssh = file.remote_defaults.get("ssh")
    if isinstance(shared_ssh, dict) and shared_ssh.get("legacy_sha1"):
        raise InputError(f"{source}: remote_defaults.ssh.legacy_sha1: set it for each router that needs it")


def _remotes(file: ConfigFile, source: str, folder: Path) -> dict[str, RemoteConfig]:
    """Each [remote.NAME] table laid over [remote_defaults], with its secrets read."""
    _check_remote_tables(file, source)
    remotes = {}
    for name, table in file.remote.items():
        prefix = _prefix_of("remote", name, table, source)
        remote = settings.build(RemoteConfig, _over({"host": name, **file.remote_defaults}, table), source, prefix)
        try:
            remotes[name] = replace(
                remote, ssh=with_files_read(remote.ssh, folder), snmp=with_files_read(remote.snmp, folder)
            )
        except (InputError, ValueError) as error:
            raise InputError(f"{source}: {prefix[:-1]}: {error}") from None
        remotes[name] = replace(remotes[name], radio=_located_radios(remote.radio, folder, f"{source}: {prefix[:-1]}"))
    return remotes


def _watched(file: ConfigFile, source: str, folder: Path) -> dict[str, WatchConfig]:
    """Each [watch.NAME] table laid over [watch_defaults], with its secrets read."""
    if len(file.watch) > MOST_REMOTE:
        raise InputError(f"{source}: one process watches at most {MOST_REMOTE} routers")
    if file.watch_defaults and not file.watch:
        raise InputError(f"{source}: there is [watch_defaults], but no [watch.NAME] table")
    if file.watch and not file.remote and not file.peers.key_file:
        raise InputError(f"{source}: [watch] needs peers.key_file, since a watched router's loads travel in reports")
    watched = {}
    for name, table in file.watch.items():
        prefix = _prefix_of("watch", name, table, source)
        if name in file.remote:
            raise InputError(f"{source}: {name} is under both [remote] and [watch]; keep one")
        watch = settings.build(WatchConfig, _over({"host": name, **file.watch_defaults}, table), source, prefix)
        try:
            watched[name] = replace(watch, snmp=with_files_read(watch.snmp, folder))
        except (InputError, ValueError) as error:
            raise InputError(f"{source}: {prefix[:-1]}: {error}") from None
    return watched


def _prefix_of(kind: str, name: str, table: Any, source: str) -> str:
    """Check one router's table and its name. Returns the prefix of its keys, as in "remote.NAME."."""
    prefix = f"{kind}.{printable(name, 70)}."
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name) or not isinstance(table, dict):
        raise InputError(f"{source}: {prefix[:-1]} must be a table, named with letters, digits, '.', '-' and '_'")
    return prefix


def _over(defaults: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` laid over `defaults`. Inner tables are merged key by key, but an empty one clears its defaults."""
    merged = {**defaults, **table}
    for key, value in table.items():
        if value and isinstance(value, dict) and isinstance(defaults.get(key), dict):
            merged[key] = {**defaults[key], **value}
    return merged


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
