"""`trimtab what-if`."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from trimtab.cli.common import config_from, print_json, print_table, say, warn
from trimtab.cli.live import live_snapshots
from trimtab.cli.routes import hops_in_words, route_as_json
from trimtab.cli.source import named_network_of, warn_of_rfc1583, with_rfc1583
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, printable
from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import MAX_COST
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import Route, assumed_next_hops, routing_table
from trimtab.ospf.suppose import doubts, supposed
from trimtab.settings import nearest
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.parameters import MOST_NODES
from trimtab.units import percent


class _Names:
    """All the ways to name a router or a link."""

    def __init__(self, network: Network, snapshots: Sequence[Snapshot], naming: Naming) -> None:
        reports = [report for snapshot in snapshots for report in snapshot.reports.values()]
        self.routers = {naming.router(router): router for area in network.areas.values() for router in area.routers}
        self.routers = {**{report.name: report.router for report in reports if report.name}, **self.routers}
        self._me, self._naming = network.lsdb.router, naming
        self._links: dict[str, dict[str, set[LinkId]]] = defaultdict(lambda: defaultdict(set))
        for edge in (edge for area in network.areas.values() for edge in area.edges if edge.address):
            for name in (naming.interface(edge.link), naming.router(edge.target)):
                self._links[edge.source][name].add(edge.link)
        for report in reports:
            for item in report.links:
                self._links[report.router][item.name].add(LinkId(report.router, item.address))

    def router(self, word: str) -> str:
        if word not in self.routers:
            raise InputError(
                f"there is no router '{printable(word, 40)}'; the nearest is '{nearest(word, self.routers)}'"
            )
        return self.routers[word]

    def links(self, word: str) -> set[LinkId]:
        owner, colon, rest = word.partition(":")
        # A router's name in a topology file may have a colon of its own.
        if longer := [name for name in self.routers if ":" in name and word.startswith(f"{name}:")]:
            owner, rest = longer[0], word[len(longer[0]) + 1 :]
        router, name = (self.router(owner), rest) if colon and word not in self._links[self._me] else (self._me, word)
        own = self._links[router]
        if found := own.get(name) or own.get(self.routers.get(name, "")):
            return found
        known = printable(", ".join(sorted(own)), 150)
        router = self._naming.router(router)
        raise InputError(f"{router} has no link '{printable(name, 40)}'; give ROUTER:LINK, where it knows {known}")


def what_if(args: Namespace) -> None:
    if not args.cost and not args.fail:
        raise InputError("suppose something: --cost LINK=COST, or --fail LINK or ROUTER")
    is_live = not args.lsdb and ask_agent(config_from(args).file.state_dir, "status")
    snapshots: list[Snapshot] = []
    if is_live:
        network, snapshots = live_snapshots(args, "--lsdb")
        naming = Naming(())
    else:
        network, naming, _ = named_network_of(args)
    names = _Names(network, snapshots, naming)
    costs = {link: cost for word, cost in map(_cost, args.cost) for link in names.links(word)}
    dead = {names.routers[word] for word in args.fail if word in names.routers}
    down = {link for word in args.fail if word not in names.routers for link in names.links(word)}
    for area in network.areas.values():
        down |= {link for link in area.costs if link.router in dead}
        # A dead neighbour takes down a wire, but not an interface that serves others too.
        down |= {e.link for e in area.edges if e.target in dead and e.address and e.link not in area.neighbours_on}
        down |= {far for link in down if (far := area.far_ends.get(link))}
    viewer = names.router(args.source) if args.source else network.lsdb.router
    if viewer in dead:
        raise InputError(
            f"these are the routes of {naming.router(viewer)}, which is to fail; choose another with --from"
        )
    for doubt in doubts(network, naming, viewer, costs, down):
        warn(doubt)
    if viewer != network.lsdb.router:
        network = Network(network.lsdb._replace(router=viewer))
    network = with_rfc1583(network, args.rfc1583)
    changed = Network(supposed(network, costs, down, dead))
    warn_of_rfc1583(network, changed)
    before, after = routing_table(network), routing_table(changed)
    routes = {
        naming.destination(p): (_route(before.get(p), naming), _route(after.get(p), naming))
        for p in {**before, **after}
    }
    moved = [{"prefix": p, "before": old, "after": new} for p, (old, new) in routes.items() if old != new]
    result = {"router_id": naming.router(viewer), "routes": moved, "links": _loads(snapshots, costs, down)}
    result["assumed_next_hops"] = sorted(assumed_next_hops(network))
    print_json(result) if args.json else _print(result)


def _cost(word: str) -> tuple[str, int]:
    link, _, cost = word.rpartition("=")
    if not link or not cost.isdecimal() or len(cost) > 5 or not 1 <= int(cost) <= MAX_COST:
        raise InputError(f"--cost {printable(word, 60)}: expected LINK=COST, with a cost from 1 to {MAX_COST}")
    return link, int(cost)


def _route(route: Route | None, naming: Naming) -> dict[str, Any] | None:
    return route and route_as_json(route, naming)


def _loads(snapshots: Sequence[Snapshot], costs: Mapping[LinkId, int], down: set[LinkId]) -> list[dict[str, Any]]:
    if not snapshots:
        return []
    if not find_spec("numpy") or any(len(snapshot.area.graph) > MOST_NODES for snapshot in snapshots):
        say(f"trimtab: warning: loads are forecast only with numpy, and in areas of up to {MOST_NODES} routers")
        return []
    from trimtab.strategies.predictive.what_if import loads_if

    rows = [
        (s.name(link), *loads) for s in snapshots if s.area.costs for link, loads in loads_if(s, costs, down).items()
    ]
    return [
        {"link": name, "before": old, "after": new} for name, old, new in sorted(rows, key=lambda row: -max(row[1:]))
    ]


def _print(result: Mapping[str, Any]) -> None:
    def shown(route: dict[str, Any] | None) -> str:
        return f"{route['cost']} via {hops_in_words(route, result['assumed_next_hops'])}" if route else "unreachable"

    print(f"{len(result['routes'])} routes of {result['router_id']} would change")
    if result["routes"]:
        print()
        print_table(
            ("PREFIX", "BEFORE", "AFTER"),
            ((r["prefix"], shown(r["before"]), shown(r["after"])) for r in result["routes"]),
        )
    if result["links"]:
        print()
        rows = (
            (k["link"], percent(k["before"]), percent(k["after"]), "OVERLOADED" * (k["after"] > 1))
            for k in result["links"]
        )
        print_table(("LINK", "LOAD NOW", "FORECAST", ""), rows)
