"""Turns splits by destination router into routes by prefix, given what the kernel already holds."""

import socket
from collections.abc import Iterable, Mapping, Sequence

from trimtab.ospf.graph import Area
from trimtab.ospf.hops import Hop, Splits, gateway, prefixes_behind, shortest_hops
from trimtab.ospf.lsa import is_unnumbered, prefix_length, to_prefix
from trimtab.overlay.fib import OSPF_PROTOCOLS, NextHop, Route
from trimtab.router.view import RouterView

Wanted = dict[str, dict[NextHop, float]]  # by prefix, each next hop's share


def best_routes(routes: Sequence[Route]) -> dict[str, Route]:
    """The route with the lowest metric, by prefix."""
    return {route.prefix: route for route in sorted(routes, key=lambda route: -route.metric)}


def wanted_routes(view: RouterView, by_area: Mapping[str, Splits], main: Mapping[str, Route]) -> Wanted:
    """The routes that carry out these splits. `main` is the main table's best routes.

    A prefix is steered only while the kernel forwards it just as the LSDB says. The other prefixes of `main` that lie
    within a steered one come first, with no shares, which means that they are left to the main table.
    """
    steered: Wanted = {}
    for area_id, splits in by_area.items():
        area = view.network.areas[area_id]
        behind = prefixes_behind(view.network, area)
        for target, shares in splits.items():
            shortest = [_next_hop(view, area, hop, main) for hop in shortest_hops(area, view.router_id, target)]
            kernel_shares = {}
            for hop, share in shares.items():
                if next_hop := _next_hop(view, area, hop, main):
                    kernel_shares[next_hop] = share
            if len(kernel_shares) != len(shares):
                continue
            for prefix in behind.get(target, ()):
                if _follows_lsdb(main.get(prefix), shortest):
                    steered[prefix] = kernel_shares
    left_to_main: Wanted = {prefix: {} for prefix in main if lies_within(prefix, steered)}
    return {**left_to_main, **steered}


def _follows_lsdb(route: Route | None, shortest: Iterable[NextHop | None]) -> bool:
    """Whether the route is OSPF's, and uses only next hops that are on the LSDB's shortest paths."""
    if not route or route.protocol not in OSPF_PROTOCOLS or not route.hops:
        return False
    allowed = {(hop.gateway, hop.device) for hop in shortest if hop}
    return all((hop.gateway, hop.device) in allowed for hop in route.hops)


def lies_within(prefix: str, others: Mapping[str, object]) -> bool:
    """Whether `prefix` is one of the keys of `others`, or a part of one."""
    address = prefix.partition("/")[0]
    return any(to_prefix(address, length) in others for length in range(prefix_length(prefix) + 1))


def _next_hop(view: RouterView, area: Area, hop: Hop, main: Mapping[str, Route]) -> NextHop | None:
    """The kernel's form of a hop in the LSDB; None for an unnumbered link that no OSPF route uses."""
    name = next(item.name for item in view.interfaces if item.address == hop.address and item.name != "lo")
    device = socket.if_nametoindex(name)
    address = gateway(area, view.router_id, hop)
    if not is_unnumbered(address):
        return NextHop(address, device)
    # The LSDB holds no address for that neighbour, but a route of ospfd's over the link does.
    ospf = (route for route in main.values() if route.protocol in OSPF_PROTOCOLS)
    return next((known for route in ospf for known in route.hops if known.device == device), None)
