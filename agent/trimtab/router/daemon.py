"""What the process needs of a routing daemon, beyond what the loop does."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from trimtab.errors import RouterError
from trimtab.router.finding import Finding
from trimtab.router.hellos import HearsHellos
from trimtab.router.te import TeLsas
from trimtab.router.view import Ospf6, Router, RouterView

REPLY_LIMIT = 64 * 1024 * 1024  # bytes; it bounds the memory that an endless reply can take
REMOTE_CONFIG_EVERY = 30.0  # seconds between reads of a remote config; each starts programs on the router
PATH = "PATH=$PATH:/usr/sbin:/sbin"  # begins a shell command, since a login may lack these

Shell = Callable[[str], tuple[int, str, str]]  # runs a command on the router: its exit status, output and errors


class Daemon(Router, HearsHellos, Protocol):
    """The routing software of one router. Each method but `fix_for` and `close` may raise RouterError."""

    def ospf6(self) -> Ospf6:
        """Its OSPFv3, which is closed with it."""

    def findings(self, view: RouterView, links: set[str], shell: Shell | None) -> Iterator[Finding]:
        """What `trimtab check` can say only of this daemon. `links` are the interfaces that carry transit traffic."""

    def fix_for(self, error: RouterError) -> str:
        """What to do when it cannot be read."""

    def mend_saved(self, name: str, address: str, cost: int | None, *, is_ipv6: bool) -> None:
        """Sets one of its `saved_costs`, or removes it. Raises StorageError."""

    def te_lsas(self) -> TeLsas: ...

    def tidy(self) -> None:
        """Removes the files that an agent which has ended no longer needs."""

    def close(self) -> None: ...


def first_present(paths: Sequence[Path]) -> Path:
    """The first that exists; or else one whose folder exists; or else the first."""
    present = [path for path in paths if os.path.exists(path)] + [path for path in paths if os.path.exists(path.parent)]
    return (present or paths)[0]
