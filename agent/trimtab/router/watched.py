"""A router that is polled by SNMP alone, as the loop sees it: its part of another router's LSDB."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from trimtab.errors import RouterError
from trimtab.ospf.addresses import Addresses
from trimtab.ospf.graph import Area, Network, host_addresses
from trimtab.ospf.lsa import LinkKind, is_unnumbered, to_int
from trimtab.router.view import CostLines, Interface, RouterView, RunningConfig


class InterfaceTable(NamedTuple):
    """A device's interface names, by each IPv4 address and by index."""

    by_address: Mapping[str, str]
    by_index: Mapping[int, str]


class WatchedRouter:
    """A read-only `Router`. `networks` gives the LSDBs that the process's own routers hold."""

    daemon = None

    def __init__(
        self,
        networks: Callable[[], Sequence[Network]],
        table: Callable[[], InterfaceTable | None],
        router_id: str | None = None,
    ) -> None:
        self._networks = networks
        self._table = table
        self._router_id = router_id
        self._view: RouterView | None = None
        self._made_from: tuple[InterfaceTable, list[Area]] | None = None

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        table = self._table()
        networks = self._networks()
        if table is None:
            raise RouterError("its interfaces have not been read yet")
        if not networks:
            raise RouterError("no router of this process has an LSDB to find it in")
        areas = list({area.id: area for network in networks for area in network.areas.values()}.values())
        if self._view is None or self._made_from != (table, areas):
            router = self._router_id or _identify(areas, table)
            network = copy.copy(networks[0])
            network.areas = {area.id: area for area in areas if router in area.router_set}
            if not network.areas:
                raise RouterError(f"router {router} is in none of the areas that this process sees")
            interfaces = (one for area in network.areas.values() for one in _interfaces(area, router, table))
            self._view = RouterView(router, network, tuple(interfaces), self.read_config())
            self._made_from = (table, areas)
        return self._view

    def read_config(self) -> RunningConfig:
        return RunningConfig({})

    def learn(self, addresses: Addresses) -> None:
        pass

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return {}

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        raise RouterError("this router is only watched")


def _identify(areas: Sequence[Area], table: InterfaceTable) -> str:
    """The router whose LSAs show the most of the device's addresses as their own."""
    matches: Counter[str] = Counter()
    for area in areas:
        for router in area.routers:
            own = {link.data for link in area.lsas[router].links if link.kind is not LinkKind.STUB}
            if router in host_addresses(area.lsas[router]):
                own.add(router)
            matches[router] += len(own & table.by_address.keys())
    best = matches.most_common(2)
    if not best or not best[0][1]:
        why = "none of its addresses is in the LSDB" if table.by_address else "its SNMP view shows no IP-MIB addresses"
        raise RouterError(f"{why}; is its OSPF up, in an area of this process?")
    if len(best) > 1 and best[0][1] == best[1][1]:
        raise RouterError(f"its addresses fit both {best[0][0]} and {best[1][0]}; set router_id")
    return best[0][0]


def _interfaces(area: Area, router: str, table: InterfaceTable) -> list[Interface]:
    """The router's links in this area whose interface names the device has given."""
    found = {}
    for link in area.lsas[router].links:
        if link.kind in (LinkKind.POINT_TO_POINT, LinkKind.TRANSIT) and (name := _interface_name(link.data, table)):
            found[link.data] = Interface(name, link.data, area.id, link.cost)
    return list(found.values())


def _interface_name(link_data: str, table: InterfaceTable) -> str | None:
    # An unnumbered link is advertised by its interface's index, which is the one that SNMP uses.
    if is_unnumbered(link_data):
        return table.by_index.get(to_int(link_data))
    return table.by_address.get(link_data)
