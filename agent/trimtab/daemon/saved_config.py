"""Takes the agent's costs out of a saved config, where a `write memory` put them."""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from trimtab.config import Site
from trimtab.control.costs.journal import Entry, Journal
from trimtab.daemon.connect import OSPF6_SOCKET, open_ospf6d, open_router, socket_path
from trimtab.daemon.offline import reconcile_offline
from trimtab.daemon.state_dir import JOURNAL, JOURNAL6
from trimtab.errors import StorageError, TrimtabError
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.running_config import OSPF, OSPF6, with_cost
from trimtab.router.frr.transport import startup_files


class SavedCost(NamedTuple):
    """A cost of ours that is, or may be, in the saved config."""

    protocol: str
    interface: str
    entry: Entry
    cost: int | None  # None if the saved config cannot be read


def saved_costs(site: Site, ospfd: Ospfd) -> Iterator[SavedCost]:
    """Compares the saved config with the costs that the journals say a `write memory` may have caught."""
    for protocol, file in ((OSPF, JOURNAL), (OSPF6, JOURNAL6)):
        entries = {name: entry for name, entry in Journal(site.state_dir / file).state.entries.items() if entry.saved}
        if not entries:
            continue
        daemon = ospfd if protocol == OSPF else open_ospf6d(site, ospfd)
        on_disk = daemon.saved_costs()
        for name, entry in sorted(entries.items()):
            if on_disk is None:
                yield SavedCost(protocol, name, entry, None)
                continue
            cost = on_disk.get(name, {}).get(entry.address)
            if cost in entry.saved and cost != entry.original:
                yield SavedCost(protocol, name, entry, cost)


def mend_saved_config(site: Site) -> dict[str, list[str]]:
    """Changes only our own cost lines. Gives the interfaces that were "mended", and those left "unknown"."""
    ospfd = open_router(site)
    with closing(ospfd.transport):
        # A cost that a reload has brought back can be told from a typed one only while the file still holds it.
        if any(item.cost is not None for item in saved_costs(site, ospfd)):
            with suppress(TrimtabError):  # a running agent has seen it already, and a stopped ospfd has no costs
                reconcile_offline(site, ospfd)
        found = list(saved_costs(site, ospfd))
    ours = [item for item in found if item.cost is not None]
    if site.remote and ours:
        costs = ", ".join(f"{item.cost} on {item.interface}" for item in ours)
        raise TrimtabError(f"its saved config holds our cost {costs}; run 'trimtab restore', then 'write memory' there")
    for item in ours:
        _mend(_startup_file(site, item.protocol), item, site.router.vrf)
    return {
        "mended": sorted({item.interface for item in ours}),
        "unknown": sorted({item.interface for item in found if item.cost is None}),
    }


def _startup_file(site: Site, protocol: str) -> Path:
    socket = socket_path(site.router)
    if protocol != OSPF:
        socket = socket.with_name(OSPF6_SOCKET)
    return next(file for file in startup_files(socket) if file.exists()).resolve()


def _mend(file: Path, item: SavedCost, vrf: str | None) -> None:
    """Replaces the file atomically, with the operator's cost back in it and its owner and mode unchanged."""
    draft = file.with_name(file.name + ".trimtab")
    try:
        info = file.stat()
        text = file.read_bytes().decode(errors="surrogateescape")
        text = with_cost(text, vrf, item.protocol, item.interface, item.entry.address, item.entry.original)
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
        raise StorageError(
            f"{file} holds our cost {item.cost} on {item.interface}, and cannot be written: {error.strerror}"
        ) from None
