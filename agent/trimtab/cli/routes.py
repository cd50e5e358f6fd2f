"""`trimtab routes`."""

from argparse import Namespace
from collections.abc import Collection
from typing import Any

from trimtab.api.routing import route_as_json, with_rfc1583
from trimtab.api.source import Stated, with_stated
from trimtab.cli.common import print_json, print_table
from trimtab.cli.source import network_and_host_of, warn_of_rfc1583
from trimtab.errors import printable
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import PathType, Route, assumed_next_hops, routing_table
from trimtab.planning.survey import Survey

_TYPES = dict(zip(PathType, ("intra-area", "inter-area", "E1", "E2"), strict=True))
_ASSUMED = "(assumed): an unnumbered link's address is not in the LSDB; the neighbour's loopback stands for it."
_UNKNOWN = "BIRD lists no interface addresses, so next hops are shown as the neighbours' router ids."


def routes(args: Namespace) -> None:
    network, host = network_and_host_of(args)
    network = with_rfc1583(network, args.rfc1583)
    warn_of_rfc1583(network)
    table = routing_table(network)
    naming = Naming(network.areas.values())
    if args.network:
        survey = with_stated(Survey.of(network, naming), Stated(args.network))
        host = host or survey.shown.routers.get(network.lsdb.router, "")
        naming = naming if args.json else survey.shown
    assumed = assumed_next_hops(network) & {hop for route in table.values() for hop in route.next_hops}
    if args.json:
        listed = {prefix: route_as_json(route, naming) for prefix, route in table.items()}
        print_json({"router_id": network.lsdb.router, "routes": listed, "assumed_next_hops": sorted(assumed)})
        return
    router = f"{printable(host)} ({network.lsdb.router})" if host else network.lsdb.router
    print(f"routes of {router}\n")
    rows = (
        (prefix, _TYPES[route.type], _cost(route), hops_in_words(route_as_json(route, naming), assumed))
        for prefix, route in table.items()
    )
    print_table(("PREFIX", "TYPE", "COST", "NEXT HOPS"), rows)
    if assumed:
        print(f"\n{_ASSUMED}")
    elif any(route.next_routers for route in table.values()):
        print(f"\n{_UNKNOWN}")


def hops_in_words(route: dict[str, Any], assumed: Collection[str]) -> str:
    """The next hops of a route from `route_as_json`. Those in `assumed` are marked."""
    hops = [f"{hop} (assumed)" if hop in assumed else hop for hop in route["next_hops"] or ()]
    hops += [f"router {router}" for router in route.get("next_routers", ())]
    return ", ".join(hops) or "attached"


def _cost(route: Route) -> object:
    return f"{route.cost}/{route.type2_cost}" if route.type is PathType.EXTERNAL_2 else route.cost
