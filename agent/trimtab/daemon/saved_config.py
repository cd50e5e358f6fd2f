"""Takes the agent's costs out of a saved config, where a `write memory` put them."""

from collections.abc import Iterator
from contextlib import closing, suppress
from typing import NamedTuple

from trimtab.config import Site
from trimtab.control.costs.journal import Entry, Journal
from trimtab.daemon.connect import connect
from trimtab.daemon.offline import reconcile_offline
from trimtab.daemon.state_dir import JOURNAL, JOURNAL6
from trimtab.errors import TrimtabError
from trimtab.router.daemon import Daemon


class SavedCost(NamedTuple):
    """A cost of ours that is, or may be, in the saved config."""

    is_ipv6: bool
    interface: str
    entry: Entry
    cost: int | None  # None if the saved config cannot be read


def saved_costs(site: Site, daemon: Daemon) -> Iterator[SavedCost]:
    """Compares the saved config with the costs that the journals say a `write memory` may have caught."""
    for is_ipv6, file in ((False, JOURNAL), (True, JOURNAL6)):
        entries = {name: entry for name, entry in Journal(site.state_dir / file).state.entries.items() if entry.saved}
        if not entries:
            continue
        on_disk = (daemon.ospf6() if is_ipv6 else daemon).saved_costs()
        for name, entry in sorted(entries.items()):
            if on_disk is None:
                yield SavedCost(is_ipv6, name, entry, None)
                continue
            cost = on_disk.get(name, {}).get(entry.address)
            if cost in entry.saved and cost != entry.original:
                yield SavedCost(is_ipv6, name, entry, cost)


def mend_saved_config(site: Site) -> dict[str, list[str]]:
    """Changes only our own cost lines. Gives the interfaces that were "mended", and those left "unknown"."""
    with closing(connect(site)) as router:
        daemon = router.daemon
        # A cost that a reload has brought back can be told from a typed one only while the file still holds it.
        if any(item.cost is not None for item in saved_costs(site, daemon)):
            with suppress(TrimtabError):  # a running agent has seen it already, and a stopped daemon has no costs
                reconcile_offline(site, daemon)
        found = list(saved_costs(site, daemon))
    ours = [item for item in found if item.cost is not None]
    if site.remote and ours:
        costs = ", ".join(f"{item.cost} on {item.interface}" for item in ours)
        raise TrimtabError(f"its saved config holds our cost {costs}; run 'trimtab restore', then 'write memory' there")
    for item in ours:
        daemon.mend_saved(item.interface, item.entry.address, item.entry.original, is_ipv6=item.is_ipv6)
    return {
        "mended": sorted({item.interface for item in ours}),
        "unknown": sorted({item.interface for item in found if item.cost is None}),
    }
