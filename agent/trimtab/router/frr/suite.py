"""FRR or Quagga as a whole: ospfd, the daemons beside it, and the saved config."""

import os
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from trimtab.errors import RouterError, StorageError
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import Lsdb
from trimtab.router.config import FRR, RouterConfig
from trimtab.router.daemon import REMOTE_CONFIG_EVERY, Shell, first_present
from trimtab.router.finding import Finding
from trimtab.router.frr.ospf6d import Ospf6d
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.running_config import OSPF, OSPF6, with_cost
from trimtab.router.frr.transport import Transport, Vtysh, VtySocket, startup_files
from trimtab.router.te import TeLsas
from trimtab.router.view import RouterView

if TYPE_CHECKING:
    from trimtab.router.ssh import Ssh


class Frr(Ospfd):
    """The `Daemon` that is FRR or Quagga."""

    def __init__(self, config: RouterConfig, ssh: "Ssh | None", build: Callable[[Lsdb], Network]) -> None:
        self._config, self._ssh = config, ssh
        self._socket = first_present(config.sockets(FRR))
        self._transports: dict[str, Transport] = {}
        pace = {"config_every": REMOTE_CONFIG_EVERY, "phase": random.random()} if ssh else {}
        super().__init__(self._transport("ospfd"), config.vrf, config.instance, build, **pace)

    def _transport(self, daemon: str) -> Transport:
        if daemon not in self._transports:
            self._transports[daemon] = self._connect(daemon)
        return self._transports[daemon]

    def _connect(self, daemon: str) -> Transport:
        """The libraries for SSH take more memory than the rest of the agent, so they are imported only here."""
        config, ssh = self._config, self._ssh
        is_ospfd = daemon == "ospfd"
        sockets = config.sockets(FRR) if ssh else [self._socket]
        sockets = sockets if is_ospfd else [path.with_name(f"{daemon}.vty") for path in sockets]
        if not ssh:
            if config.transport == "vtysh":
                return Vtysh(config.vtysh, sockets[0], config.timeout, daemon=daemon)
            return VtySocket(sockets[0], config.timeout)
        if ssh.login.lands_in == "shell" and not (is_ospfd and ssh.login.vty_command):
            from trimtab.router.frr.shell_vtysh import ShellVtysh

            return ShellVtysh(ssh, config.vtysh, sockets, daemon)
        from trimtab.router.frr.terminal import Terminal

        return Terminal(ssh) if is_ospfd else self.transport

    def ospf6(self) -> Ospf6d:
        return Ospf6d(self._transport("ospf6d"), self._config.vrf)

    def findings(self, view: RouterView, links: set[str], shell: Shell | None) -> Iterator[Finding]:
        from trimtab.router.frr import checks

        assert self.dialect
        yield checks.overriding_routes(self._transport("zebra"), self._config.vrf)
        yield from checks.failover(self.dialect, links - view.config.quick)
        if shell:
            yield from checks.next_hops(self.dialect, shell)

    def fix_for(self, error: RouterError) -> str:
        from trimtab.router.socket_access import access_fix

        if self._ssh:
            return "check the router's ssh table, and that 'show ip ospf' works for that login"
        if isinstance(error.__cause__, PermissionError):
            return access_fix(self._socket)
        if isinstance(error.__cause__, OSError):
            return f"start ospfd or BIRD, or set router.socket if its socket is not {self._socket}"
        return (
            "check that 'show ip ospf' works in vtysh, and that router.vrf or router.instance names this OSPF process"
        )

    def mend_saved(self, name: str, address: str, cost: int | None, *, is_ipv6: bool) -> None:
        """Replaces the file atomically, with its owner and mode unchanged."""
        socket = self._socket.with_name("ospf6d.vty") if is_ipv6 else self._socket
        file: Path = next(file for file in startup_files(socket) if file.exists()).resolve()
        draft = file.with_name(file.name + ".trimtab")
        try:
            info = file.stat()
            text = file.read_bytes().decode(errors="surrogateescape")
            text = with_cost(text, self._config.vrf, OSPF6 if is_ipv6 else OSPF, name, address, cost)
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, 0o600), "wb") as stream:
                stream.write(text.encode(errors="surrogateescape"))
                stream.flush()
                os.fchown(stream.fileno(), info.st_uid, info.st_gid)
                os.fchmod(stream.fileno(), info.st_mode)
                os.fsync(stream.fileno())
            draft.replace(file)
        except OSError as error:
            if os.path.lexists(draft):
                draft.unlink()
            raise StorageError(f"{file} holds our cost on {name}, and cannot be written: {error.strerror}") from None

    def te_lsas(self) -> TeLsas:
        from trimtab.router.frr.te import FrrTeLsas

        vtysh = Vtysh(self._config.vtysh, self._socket, self._config.timeout, only_ospfd=False)
        return FrrTeLsas(self.transport, vtysh)

    def tidy(self) -> None:
        pass

    def close(self) -> None:
        for transport in self._transports.values():
            transport.close()
