"""`trimtab routes`."""

from argparse import Namespace
from contextlib import closing

from trimtab.cli.common import print_json, print_table, say, site_from
from trimtab.daemon.connect import open_router
from trimtab.ospf.graph import Network
from trimtab.ospf.routes import PathType, Route, routing_table
from trimtab.ospf.saved import load_lsdb

_TYPES = dict(zip(PathType, ("intra-area", "inter-area", "E1", "E2"), strict=True))


def network_of(args: Namespace) -> Network:
    """From saved output, or else from the running ospfd."""
    if args.lsdb:
        lsdb, warnings = load_lsdb(args.lsdb)
        for warning in warnings:
            say(f"trimtab: warning: {warning}")
        return Network(lsdb)
    router = open_router(site_from(args))
    with closing(router.transport):
        return router.read(0.0).network


def routes(args: Namespace) -> None:
    network = network_of(args)
    table = routing_table(network)
    if args.json:
        print_json({"router_id": network.lsdb.router, "routes": {prefix: _as_json(r) for prefix, r in table.items()}})
    else:
        print(f"routes of {network.lsdb.router}\n")
        print_table(("PREFIX", "TYPE", "COST", "NEXT HOPS"), (_as_row(*item) for item in table.items()))


def _as_json(route: Route) -> dict[str, object]:
    return {"cost": route.cost, "next_hops": route.next_hops}


def _as_row(prefix: str, route: Route) -> tuple[object, ...]:
    cost = f"{route.cost}/{route.type2_cost}" if route.type is PathType.EXTERNAL_2 else route.cost
    return prefix, _TYPES[route.type], cost, ", ".join(route.next_hops) or "attached"
