"""The config's [router] table, and the daemons that it can mean."""

from dataclasses import dataclass, replace
from pathlib import Path

from trimtab import settings
from trimtab.settings import setting

FRR, BIRD = "frr", "bird"
_SOCKETS = {
    FRR: ("/var/run/frr/ospfd.vty", "/var/run/quagga/ospfd.vty"),
    BIRD: ("/var/run/bird/bird.ctl", "/var/run/bird.ctl", "/usr/local/var/run/bird.ctl"),
}


@dataclass(frozen=True)
class RouterConfig:
    """The [router] table: how to reach the routing daemon. `timeout` is seconds for each command."""

    daemon: str | None = setting(None, settings.one_of(*_SOCKETS))
    transport: str = setting("socket", settings.one_of("socket", "vtysh"))
    socket: Path | None = setting(None, settings.path)
    config: Path | None = setting(None, settings.path)
    protocol: str | None = setting(None, settings.matching(r"[\w.:-]{1,64}", "the name of one of BIRD's protocols"))
    vtysh: tuple[str, ...] = setting(("vtysh",), settings.list_of(settings.text))
    vrf: str | None = setting(None, settings.matching(r"[A-Za-z0-9_][\w.-]{0,35}", "the name of one VRF"))
    instance: int | None = setting(None, settings.whole(1, 65535))
    timeout: float = setting(5.0, settings.seconds(0.1, 120))
    ipv6: bool = setting(False, settings.flag)

    def __post_init__(self) -> None:
        if self.vrf == "default":
            object.__setattr__(self, "vrf", None)
        if self.vrf == "all":
            raise ValueError("vrf must name one VRF; run an agent for each")
        if self.vrf and self.instance:
            raise ValueError("vrf and instance cannot be set together: FRR's instances have no VRFs")
        if not self.vtysh:
            raise ValueError("vtysh must name a program")
        if not self.daemons(has_shell=True):
            raise ValueError("transport and instance are only for FRR, and config and protocol only for BIRD")

    def daemons(self, *, has_shell: bool) -> list[str]:
        """Those that these settings fit."""
        fits = {
            FRR: not (self.config or self.protocol),
            BIRD: has_shell and self.transport == "socket" and not self.instance,
        }
        fitting = [name for name in _SOCKETS if fits[name] and self.daemon in (None, name)]
        if self.socket and fitting[1:]:  # neither daemon could be asked in the other's language
            return [BIRD if self.socket.suffix == ".ctl" else FRR]
        return fitting

    @property
    def may_have_te(self) -> bool:
        return FRR in self.daemons(has_shell=True)

    def sockets(self, daemon: str) -> list[Path]:
        """Where that daemon's socket may be."""
        if self.socket:
            return [self.socket]
        usual = map(Path, _SOCKETS[daemon])
        return [path.with_stem(f"{path.stem}-{self.instance}") if self.instance else path for path in usual]

    def within(self, folder: Path) -> "RouterConfig":
        """With relative paths taken from that folder."""
        return replace(self, socket=self.socket and folder / self.socket, config=self.config and folder / self.config)
