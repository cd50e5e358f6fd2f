"""Opens the routing daemon that a router turns out to have."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from trimtab.errors import RouterError
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import Lsdb
from trimtab.router.config import BIRD, FRR, RouterConfig
from trimtab.router.daemon import Daemon, first_present

if TYPE_CHECKING:
    from trimtab.router.ssh import Ssh

# Each is imported only when it is tried, to spare the memory.
_DAEMONS = {FRR: ("trimtab.router.frr.suite", "Frr"), BIRD: ("trimtab.router.bird.daemon", "Bird")}


def likeliest_socket(config: RouterConfig) -> str:
    """Of this machine."""
    return str(first_present([path for name in config.daemons(has_shell=True) for path in config.sockets(name)]))


def open_daemon(config: RouterConfig, ssh: "Ssh | None" = None, build: Callable[[Lsdb], Network] = Network) -> Daemon:
    """It asks the router nothing yet. The caller closes it."""
    names = config.daemons(has_shell=not ssh or (ssh.login.lands_in == "shell" and not ssh.login.vty_command))

    def open_one(name: str) -> Daemon:
        module, kind = _DAEMONS[name]
        daemon: Daemon = getattr(import_module(module), kind)(config, ssh, build)
        return daemon

    def present() -> list[str]:
        if ssh:
            sockets = [str(path) for name in names for path in config.sockets(name)]
            listed = ssh.run(f"ls -d {' '.join(sockets)}")[1].split()
            return [name for name in names if not set(listed).isdisjoint(map(str, config.sockets(name)))]
        return [name for name in names if any(map(os.path.exists, config.sockets(name)))]

    if len(names) == 1:
        return open_one(names[0])
    return cast(Daemon, _FirstToAnswer(names, present, open_one))


class _FirstToAnswer:
    """Stands for whichever daemon is first found to run OSPF, since the agent may start before it does."""

    def __init__(
        self, names: Sequence[str], present: Callable[[], list[str]], open_one: Callable[[str], Daemon]
    ) -> None:
        self._names, self._present, self._open = names, present, open_one
        self._opened: dict[str, Daemon] = {}
        self._found: Daemon | None = None
        self._likeliest = names[0]

    def _one(self, name: str) -> Daemon:
        if name not in self._opened:
            self._opened[name] = self._open(name)
        return self._opened[name]

    def _find(self) -> Daemon:
        if self._found:
            return self._found
        errors = []
        names = self._present() or self._names[:1]
        self._likeliest = names[0]
        for daemon in map(self._one, names):
            try:
                daemon.read_config()
            except RouterError as error:
                errors.append(error)
            else:
                self._found = daemon
                return daemon
        raise errors[0]

    def _found_or_likeliest(self) -> Daemon:
        """For what needs no running OSPFv2."""
        with suppress(RouterError):
            self._find()
        return self._found or self._one(self._likeliest)

    @property
    def daemon(self) -> str | None:
        return self._found.daemon if self._found else None

    def ospf6(self) -> Any:
        return _Deferred(lambda: self._found_or_likeliest().ospf6())

    def fix_for(self, error: RouterError) -> str:
        return (self._found or self._one(self._likeliest)).fix_for(error)

    def te_lsas(self) -> Any:
        return self._one(FRR).te_lsas()

    def saved_costs(self) -> Any:
        return self._found_or_likeliest().saved_costs()

    def mend_saved(self, *arguments: Any, **named: Any) -> None:
        self._found_or_likeliest().mend_saved(*arguments, **named)

    def tidy(self) -> None:
        if self._found:
            self._found.tidy()

    def close(self) -> None:
        for daemon in self._opened.values():
            daemon.close()

    def __getattr__(self, method: str) -> Any:
        return getattr(_Deferred(self._find), method)


class _Deferred:
    """Finds an object only when one of its methods is called."""

    def __init__(self, find: Callable[[], object]) -> None:
        self._find = find

    def __getattr__(self, method: str) -> Any:
        return lambda *arguments, **named: getattr(self._find(), method)(*arguments, **named)
