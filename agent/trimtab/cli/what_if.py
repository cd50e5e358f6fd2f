"""`trimtab what-if`."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

from trimtab.cli.common import config_from, print_json, print_table, warn
from trimtab.cli.live import live_snapshots
from trimtab.cli.names import NameLookup, ReportedNaming
from trimtab.cli.routes import hops_in_words, route_as_json
from trimtab.cli.source import named_network_of, warn_of_rfc1583, with_rfc1583
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, printable
from trimtab.observe.link_ids import id_and_interface
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.graph import Area, LinkId, Network
from trimtab.ospf.lsa import MAX_COST
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import Route, assumed_next_hops, routing_table
from trimtab.ospf.suppose import doubts, supposed
from trimtab.strategies.base import Snapshot
from trimtab.strategies.folding import without_dead_ends
from trimtab.strategies.predictive.parameters import MOST_NODES
from trimtab.units import percent

Json = dict[str, Any]


class Supposition(NamedTuple):
    """What the flags ask about."""

    costs: dict[LinkId, int]
    down: set[LinkId]  # both ends of each failed link, with those of the failed routers
    dead: set[str]  # routers


def what_if(args: Namespace) -> None:
    if not args.cost and not args.fail:
        raise InputError("suppose something: --cost LINK=COST, or --fail LINK or ROUTER")
    network, snapshots, naming = _source(args)
    shown = ReportedNaming(snapshots) if snapshots else naming  # JSON identifies things by `naming`, text by this
    names = NameLookup(network, snapshots, naming)
    supposition = supposition_from(args, network, names)
    viewer = names.router(args.source) if args.source else network.lsdb.router
    if viewer in supposition.dead:
        name = shown.router(viewer)
        raise InputError(f"these are the routes of {name}, which is to fail; choose another with --from")
    for doubt in doubts(network, shown, viewer, supposition.costs, supposition.down):
        warn(doubt)
    viewed = with_rfc1583(_as_seen_by(network, viewer), args.rfc1583)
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


def supposition_from(args: Namespace, network: Network, names: NameLookup) -> Supposition:
    costs = {link: cost for word, cost in map(_cost, args.cost) for link in names.links(word)}
    dead = {names.routers[word] for word in args.fail if word in names.routers}
    down = {link for word in args.fail if word not in names.routers for link in names.links(word)}
    for area in network.areas.values():
        down |= {link for link in area.costs if link.router in dead}
        # A dead neighbour takes down a wire, but not an interface that serves others too.
        down |= {e.link for e in area.edges if e.target in dead and e.address and e.link not in area.neighbours_on}
        down |= {far for link in down if (far := area.far_ends.get(link))}
    return Supposition(costs, down, dead)


def _cost(word: str) -> tuple[str, int]:
    link, _, cost = word.rpartition("=")
    is_number = cost.isdecimal() and len(cost) <= len(str(MAX_COST))
    if not link or not is_number or not 1 <= int(cost) <= MAX_COST:
        raise InputError(f"--cost {printable(word, 60)}: expected LINK=COST, with a cost from 1 to {MAX_COST}")
    return link, int(cost)


def _as_seen_by(network: Network, router: str) -> Network:
    if router == network.lsdb.router:
        return network
    return Network(network.lsdb._replace(router=router))


def _moved_routes(network: Network, supposition: Supposition, naming: Naming) -> list[Json]:
    changed = Network(supposed(network, supposition.costs, supposition.down, supposition.dead))
    warn_of_rfc1583(network, changed)
    before, after = routing_table(network), routing_table(changed)
    routes = {
        naming.destination(prefix): (_route(before.get(prefix), naming), _route(after.get(prefix), naming))
        for prefix in {**before, **after}
    }
    return [{"prefix": prefix, "before": old, "after": new} for prefix, (old, new) in routes.items() if old != new]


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
    if not _is_too_large(snapshot.area):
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
