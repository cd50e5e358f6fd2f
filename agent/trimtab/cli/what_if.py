"""`trimtab what-if`."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from trimtab.api.names import NameLookup, ReportedNaming
from trimtab.api.routing import Supposition, as_seen_by, route_as_json, route_changes, supposition_from, with_rfc1583
from trimtab.cli.common import config_from, print_json, print_table, warn
from trimtab.cli.live import live_snapshots
from trimtab.cli.routes import hops_in_words
from trimtab.cli.source import named_network_of, warn_of_rfc1583
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError
from trimtab.observe.link_ids import id_and_interface
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.graph import Area, Network
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import Route, assumed_next_hops
from trimtab.ospf.suppose import doubts, supposed
from trimtab.strategies.base import Snapshot
from trimtab.strategies.folding import without_dead_ends
from trimtab.strategies.predictive.parameters import MOST_NODES
from trimtab.strategies.whole import Whole
from trimtab.units import percent

Json = dict[str, Any]


def what_if(args: Namespace) -> None:
    if not args.cost and not args.fail:
        raise InputError("suppose something: --cost LINK=COST, or --fail LINK or ROUTER")
    network, snapshots, naming = _source(args)
    shown = ReportedNaming(snapshots) if snapshots else naming  # JSON identifies things by `naming`, text by this
    names = NameLookup(network, snapshots, naming)
    supposition = supposition_from(args.cost, args.fail, network, names)
    viewer = names.router(args.source) if args.source else network.lsdb.router
    if viewer in supposition.dead:
        name = shown.router(viewer)
        raise InputError(f"these are the routes of {name}, which is to fail; choose another with --from")
    for doubt in doubts(network, shown, viewer, supposition.costs, supposition.down):
        warn(doubt)
    viewed = with_rfc1583(as_seen_by(network, viewer), args.rfc1583)
    result = {
        "router_id": naming.router(viewer),
        "router_name": shown.router(viewer),
        "routes": _moved_routes(viewed, supposition, naming),
        "links": _loads(network, snapshots, supposition, shown),
        "assumed_next_hops": sorted(assumed_next_hops(viewed)),
    }
    if args.json:
        print_json(result)
    else:
        _print(result)


def _source(args: Namespace) -> tuple[Network, list[Snapshot], Naming]:
    """There are snapshots, and so loads, only if an agent is running and no file was given."""
    if not args.lsdb and ask_agent(config_from(args).file.state_dir, "status"):
        network, snapshots = live_snapshots(args, "--lsdb")
        return network, snapshots, Naming(())
    network, naming, _ = named_network_of(args)
    return network, [], naming


def _moved_routes(network: Network, supposition: Supposition, naming: Naming) -> list[Json]:
    changed = Network(supposed(network, supposition.costs, supposition.down, supposition.dead))
    warn_of_rfc1583(network, changed)
    return [
        {"prefix": naming.destination(prefix), "before": _route(old, naming), "after": _route(new, naming)}
        for prefix, (old, new) in route_changes(network, changed, naming).items()
    ]


def _route(route: Route | None, naming: Naming) -> Json | None:
    return route and route_as_json(route, naming)


def _loads(network: Network, snapshots: Sequence[Snapshot], supposition: Supposition, shown: Naming) -> list[Json]:
    """Each link's utilisation now and as forecast, the busiest first."""
    if not snapshots:
        return []
    modelled = [_folded_if_large(network, snapshot, supposition) for snapshot in snapshots]
    if not find_spec("numpy") or any(_is_too_large(snapshot.area) for snapshot in modelled):
        warn(f"loads are forecast only with numpy, and in areas of up to {MOST_NODES} routers besides their dead ends")
        return []
    if any(one is not whole for one, whole in zip(modelled, snapshots, strict=True)):
        warn("the area is large, so the links in its dead ends are left out of the forecast")
    from trimtab.strategies.predictive.what_if import loads_if

    rows: list[Json] = []
    for snapshot in modelled:
        if not snapshot.area.costs:
            continue
        for link, (before, after) in loads_if(snapshot, supposition.costs, supposition.down).items():
            names = {"link": id_and_interface(snapshot, link), "name": shown.link(link)}
            rows.append({**names, "before": before, "after": after})
    return sorted(rows, key=lambda row: -max(row["before"], row["after"]))


def _folded_if_large(network: Network, snapshot: Snapshot, supposition: Supposition) -> Snapshot:
    if not _is_too_large(snapshot.area) or isinstance(snapshot, Whole):
        return snapshot
    return without_dead_ends(snapshot, network, [*supposition.costs, *supposition.down])


def _is_too_large(area: Area) -> bool:
    return modelled_nodes(area) > MOST_NODES


def _print(result: Mapping[str, Any]) -> None:
    def in_words(route: Json | None) -> str:
        if not route:
            return "unreachable"
        return f"{route['cost']} via {hops_in_words(route, result['assumed_next_hops'])}"

    print(f"{len(result['routes'])} routes of {result['router_name']} would change")
    if result["routes"]:
        print()
        rows = ((route["prefix"], in_words(route["before"]), in_words(route["after"])) for route in result["routes"])
        print_table(("PREFIX", "BEFORE", "AFTER"), rows)
    if result["links"]:
        print()
        print_table(("LINK", "LOAD NOW", "FORECAST", ""), map(_load_row, result["links"]))


def _load_row(link: Json) -> list[str]:
    remark = "OVERLOADED" if link["after"] > 1 else ""
    return [link["name"], percent(link["before"]), percent(link["after"]), remark]
