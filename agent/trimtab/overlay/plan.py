"""Splits by destination to routes by prefix, given what the kernel already holds."""

import socket
from collections.abc import Mapping, Sequence

from trimtab.ospf.graph import Area
from trimtab.ospf.hops import Hop, Splits, gateway, prefixes_behind, shortest_hops
from trimtab.ospf.lsa import is_unnumbered, prefix_length, to_prefix
from trimtab.overlay.fib import OSPF_PROTOCOLS, NextHop, Route
from trimtab.router.view import RouterView

Wanted = dict[str, dict[NextHop, float]]


def best_routes(routes: Sequence[Route]) -> dict[str, Route]:
    return {route.prefix: route for route in sorted(routes, key=lambda route: -route.metric)}


def wanted_routes(view: RouterView, by_area: Mapping[str, Splits], main: Mapping[str, Route]) -> Wanted:
    """A prefix is steered only while the kernel forwards it just as the LSDB says. Empty means: leave to `main`."""
    wanted: Wanted = {}
    for area_id, splits in by_area.items():
        area = view.network.areas[area_id]
        behind = prefixes_behind(view.network, area)
        for target, shares in splits.items():
            usual = {_next_hop(view, area, hop, main) for hop in shortest_hops(area, view.router_id, target)}
            hops = {found: share for hop, share in shares.items() if (found := _next_hop(view, area, hop, main))}
            for prefix in behind.get(target, ()) if len(hops) == len(shares) else ():
                route = main.get(prefix)
                if (
                    route
                    and route.protocol in OSPF_PROTOCOLS
                    and route.hops
                    and {h[:2] for h in route.hops} <= {h[:2] for h in usual if h}
                ):
                    wanted[prefix] = hops
    return {**{prefix: {} for prefix in main if lies_within(prefix, wanted)}, **wanted}


def lies_within(prefix: str, others: Mapping[str, object]) -> bool:
    address = prefix.partition("/")[0]
    return any(to_prefix(address, length) in others for length in range(prefix_length(prefix) + 1))


def _next_hop(view: RouterView, area: Area, hop: Hop, main: Mapping[str, Route]) -> NextHop | None:
    name = next(item.name for item in view.interfaces if item.address == hop.address and item.name != "lo")
    device, address = socket.if_nametoindex(name), gateway(area, view.router_id, hop)
    if not is_unnumbered(address):
        return NextHop(address, device)
    # The LSDB holds no address for that neighbour, but a route of ospfd's over the link does.
    ospf = (route for route in main.values() if route.protocol in OSPF_PROTOCOLS)
    return next((known for route in ospf for known in route.hops if known.device == device), None)
