"""`trimtab what-if`."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from trimtab.api.names import NameLookup
from trimtab.api.routing import Supposition, as_seen_by, route_as_json, route_changes, supposition_from, with_rfc1583
from trimtab.cli.common import print_json, print_table, warn
from trimtab.cli.routes import hops_in_words
from trimtab.cli.source import Known, known_from, live_studies, warn_of_rfc1583
from trimtab.errors import InputError
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.graph import Network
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
    known = known_from(args)
    network, naming, shown = known.survey.network, known.survey.naming, known.survey.shown
    names = NameLookup(known.survey)
    supposition = supposition_from(args.cost, args.fail, network, names)
    viewer = names.router(args.source) if args.source else network.lsdb.router
    if viewer in supposition.dead:
        name = shown.router(viewer)
        raise InputError(f"these are the routes of {name}, which is to fail; choose another with --from")
    for doubt in doubts(
        network, naming if naming.lacks_addresses else shown, viewer, supposition.costs, supposition.down
    ):
        warn(doubt)
    viewed = with_rfc1583(as_seen_by(network, viewer), args.rfc1583)
    result = {
        "router_id": naming.router(viewer),
        "router_name": shown.router(viewer),
        "routes": _moved_routes(viewed, supposition, naming),
        "links": _loads(known, supposition),
        "assumed_next_hops": sorted(assumed_next_hops(viewed)),
    }
    if args.json:
        print_json(result)
    else:
        _print(result)


def _moved_routes(network: Network, supposition: Supposition, naming: Naming) -> list[Json]:
    changed = Network(supposed(network, supposition.costs, supposition.down, supposition.dead))
    warn_of_rfc1583(network, changed)
    return [
        {"prefix": naming.destination(prefix), "before": _route(old, naming), "after": _route(new, naming)}
        for prefix, (old, new) in route_changes(network, changed, naming).items()
    ]


def _route(route: Route | None, naming: Naming) -> Json | None:
    return route and route_as_json(route, naming)


def _loads(known: Known, supposition: Supposition) -> list[Json]:
    """Each link's utilisation now and as forecast, the busiest first."""
    survey, snapshots = known.survey, known.snapshots
    modelled = [_folded_if_large(survey.network, snapshot, supposition) for snapshot in snapshots]
    studies = known.studies or live_studies(survey, modelled)
    if studies and any(one is not whole for one, whole in zip(modelled, snapshots, strict=True)):
        warn("the area is large, so the links in its dead ends are left out of the forecast")
    rows: list[Json] = []
    for study in studies:
        loads = zip(study.layout.links, study.now.tolist(), study.loads_if(*supposition).tolist(), strict=False)
        for link, before, after in loads:
            facts = survey.links[link]
            if facts.capacity:
                label = facts.label.replace(":", " ", 1) if snapshots else facts.label
                names = {"link": label, "name": survey.shown.link(link)}
                rows.append({**names, "before": before / facts.capacity, "after": after / facts.capacity})
    return sorted(rows, key=lambda row: -max(row["before"], row["after"]))


def _folded_if_large(network: Network, snapshot: Snapshot, supposition: Supposition) -> Snapshot:
    if modelled_nodes(snapshot.area) <= MOST_NODES or isinstance(snapshot, Whole):
        return snapshot
    return without_dead_ends(snapshot, network, [*supposition.costs, *supposition.down])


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
