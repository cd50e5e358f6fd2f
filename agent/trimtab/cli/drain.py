"""`trimtab drain` and `trimtab undrain`."""

import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from trimtab import units
from trimtab.api.names import interface_of
from trimtab.cli.common import Progress, config_from, label_of, print_json, site_from, sites_from, warn
from trimtab.cli.source import Known, known_from, live_studies
from trimtab.cli.status_text import router_name
from trimtab.cli.sweep import ask_here, sweep
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.offline import undrain_offline
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.measure.presence import CHATTER, TRICKLE
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.lsa import MAX_COST
from trimtab.settings import nearest

LINK = "link"  # the order for one link; that for a whole router is its id
_WAIT_SECONDS, _WAIT_POLLS = 30.0, 30  # for the traffic to leave, both added; and two polls more for each link
_CALM_POLLS = 3
_MOST_NAMED = 4


class _Order(NamedTuple):
    kind: str
    rows: list[Reply]  # of this router's interfaces, as in its status
    what: str


def drain(args: Namespace) -> None:
    seconds = _seconds(args.lasts)
    status = _status(args)
    if status is None:
        raise TrimtabError("no agent is running here, and a drain needs its counters; start it first")
    order = _order(args, status, [row for row in status["interfaces"] if row["intent"]], "link to another router")
    known = known_from(args)
    areas = known.survey.network.every_area
    far_ends = {
        link: areas[row["area"]].far_ends.get(link)
        for row in order.rows
        if (link := LinkId(status["router_id"], row["address"]))
    }
    with_agent = {router for snapshot in known.snapshots for router in snapshot.reports}
    others = [far for far in far_ends.values() if far and far.router in with_agent]
    objections = list(_objections(known, order, far_ends, [*far_ends, *others]))
    if objections and not args.force:
        raise TrimtabError(f"not drained: {'; '.join(objections)}. --force drains it all the same")
    for objection in objections:
        warn(objection)

    request = {"command": "drain", "order": order.kind, "seconds": seconds}
    _tell_this_end(args, {**request, "addresses": [row["address"] for row in order.rows]}, is_trial=True)
    failures = _tell_far_ends(args, request, others)
    if failures and not args.force:
        _tell_far_ends(args, {"command": "undrain", "order": order.kind}, others)
        raise TrimtabError(f"not drained: {'; '.join(failures)}. --force drains this end all the same")
    for failure in failures:
        warn(failure)
    _tell_this_end(args, {**request, "addresses": [row["address"] for row in order.rows]})
    if left := _await(args, order, _still_carried, _CALM_POLLS):
        raise TrimtabError(f"{order.what} is drained, but {left}; 'trimtab undrain' takes the drain back")
    until = f", for {units.format_seconds(seconds)}" if seconds else ""
    _print(args, order, f"{order.what} is drained{until}, and carries no transit traffic")


def undrain(args: Namespace) -> None:
    config = config_from(args)
    status = ask_agent(config.file.state_dir, "status") and _status(args)
    if not status:
        sites = sites_from(config, args).values() if args.whole_router else [site_from(args)]
        names = [label_of(site.name) + name for site in sites for name in undrain_offline(site, args.interface)]
        if names:
            warn("no agent is running, so the other ends are still drained; undrain them on their own routers")
        print(f"undrained {', '.join(names)}" if names else "nothing is drained here")
        return
    kind = status["router_id"] if args.whole_router else LINK
    order = _order(args, status, [row for row in status["drains"] if kind in row["orders"]], "drain of that kind")
    request = {"command": "undrain", "order": order.kind}
    failures = _tell_far_ends(args, request, [LinkId(*row["far"]) for row in order.rows if row["far"]])
    _tell_this_end(args, {**request, "addresses": [row["address"] for row in order.rows]})
    if left := _await(args, order, _still_drained, 1):
        failures.append(left)
    if failures:
        raise TrimtabError(f"{'; '.join(failures)}. An end that is still drained can be undrained on its own router")
    _print(args, order, f"{order.what} is no longer drained")


def _status(args: Namespace) -> Reply | None:
    return ask_agent(config_from(args).file.state_dir, "status", site_from(args).name or None)


def _seconds(word: str | None) -> float | None:
    try:
        return max(1.0, units.parse_seconds(word)) if word else None
    except ValueError as error:
        raise InputError(f"--for {printable(word, 30)}: {error}") from None


def _order(args: Namespace, status: Reply, rows: Sequence[Reply], noun: str) -> _Order:
    if bool(args.interface) == args.whole_router:
        raise InputError("name one interface, or give --whole-router")
    if not status["router_id"]:
        raise TrimtabError("the agent has not been able to read its router yet; see 'trimtab status'")
    me = router_name(status, status["router_id"])
    if not rows:
        raise InputError(f"{me} has no {noun}")
    if args.whole_router:
        return _Order(status["router_id"], list(rows), f"router {me}")
    wanted = interface_of(args.interface, [me, status["router_id"]]) or args.interface
    if found := [row for row in rows if wanted in (row["name"], row["address"])]:
        return _Order(LINK, found, found[0]["name"])
    hint = nearest(wanted, (row["name"] for row in rows))
    raise InputError(f"'{printable(wanted, 40)}' has no {noun}; the nearest that has is '{hint}'")


def _objections(
    known: Known, order: _Order, far_ends: Mapping[LinkId, LinkId | None], links: list[LinkId]
) -> Iterator[str]:
    survey = known.survey
    if order.kind == LINK and len(links) == 1:
        ((_, far),) = far_ends.items()
        why = f"{survey.shown.router(far.router)} has no agent" if far else "it is a shared segment"
        yield f"only the outgoing traffic can be moved, since {why}"
    for area in survey.network.every_area.values():
        gone = () if order.kind == LINK else (order.kind,)
        if stranded := list(map(survey.shown.router, _stranded(area, far_ends, gone))):
            more = f" and {len(stranded) - _MOST_NAMED} more" if stranded[_MOST_NAMED:] else ""
            yield f"{', '.join(stranded[:_MOST_NAMED])}{more} would be cut off"
    studies = live_studies(survey, known.snapshots)
    if not studies:
        yield "the loads cannot be forecast here"
    for study in studies:
        loads = zip(study.layout.links, study.now, study.loads_if(dict.fromkeys(links, MAX_COST), (), ()), strict=False)
        gains = sorted(((after, link) for link, now, after in loads if after > now + CHATTER), reverse=True)
        capacity = {link: survey.links[link].capacity for _, link in gains}
        if unknown := [link for link in capacity if not capacity[link]]:
            yield f"{survey.shown.link(unknown[0])} would take traffic, and its capacity is unknown"
        if over := [(after / capacity[link], link) for after, link in gains if after > capacity[link] > 0]:
            yield f"{survey.shown.link(max(over)[1])} would be at {units.percent(max(over)[0])}"


def _stranded(area: Area, far_ends: Mapping[LinkId, LinkId | None], gone: Sequence[str]) -> list[str]:
    """Those that only a drained link would still join to the rest."""

    def parts(down: set[LinkId | None]) -> list[set[str]]:
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(area.routers)
        drained = down | {link for link, cost in area.costs.items() if cost == MAX_COST}
        graph.add_edges_from(
            edge[:2]
            for edge in area.edges
            if edge.address and drained.isdisjoint((edge.link, area.far_ends.get(edge.link, edge.link)))
        )
        return [part.intersection(area.routers).difference(gone) for part in nx.connected_components(graph)]

    after = parts({*far_ends, *far_ends.values()})
    pieces = (sorted((part for part in after if part and part <= whole), key=len) for whole in parts(set()))
    return sorted(router for some in pieces for part in some[:-1] for router in part)


def _tell_this_end(args: Namespace, request: Reply, *, is_trial: bool = False) -> None:
    (reply,) = ask_here(args, {**request, "is_trial": is_trial}, site_from(args).name or None)
    if "error" in reply:
        raise TrimtabError(reply["error"])


def _tell_far_ends(args: Namespace, request: Reply, ends: Sequence[LinkId]) -> list[str]:
    """Why any of them was not told."""
    asked: dict[str, Reply] = defaultdict(lambda: {"addresses": []})
    for end in ends:
        asked[end.router]["addresses"].append(end.address)
    if not asked:
        return []
    found = sweep(args, request, dict(asked))
    silent = {"error": "its agent does not answer"}
    replies = {
        router: found.answers.get(router, silent) for router in asked if router in {*found.expected, *found.answers}
    }
    return [
        f"{found.name(router)}: {printable(reply['error'])}" for router, reply in replies.items() if "error" in reply
    ]


def _await(args: Namespace, order: _Order, why_not: Callable[[_Order, Reply], str | None], polls: int) -> str | None:
    """Until `why_not` has had nothing to say for so many polls. Returns what it last said, if time ran out."""
    began, progress = time.monotonic(), Progress()
    calm: set[float] = set()
    while len(calm) < polls:
        if not (status := _status(args)):
            return "the agent has stopped"
        if why := status["problem"] or why_not(order, status):
            calm.clear()
            progress(f"waiting: {why}")
            if time.monotonic() - began > _WAIT_SECONDS + (_WAIT_POLLS + 2 * len(order.rows)) * status["poll_seconds"]:
                return str(why)
        else:
            calm.add(round(status["last_good_poll"], 1))
        time.sleep(status["poll_seconds"] / 2)
    return None


def _still_carried(order: _Order, status: Reply) -> str | None:
    names = {row["name"] for row in order.rows}
    rows = [row for row in status["interfaces"] if row["name"] in names]
    if waiting := [row["name"] for row in rows if row["cost"] != MAX_COST]:
        return f"{', '.join(waiting)} does not have its new cost yet"
    if order.kind == LINK:
        rate, noise = (
            max((row[key] or 0.0 for row in rows for key in ("load_bps", "received_bps")), default=0.0),
            CHATTER,
        )
    else:
        rate = sum(area["own_traffic"]["transit_bps"] for area in status["areas"] if area["own_traffic"])
        noise = CHATTER * len(rows) + TRICKLE * sum(row["load_bps"] or 0.0 for row in rows)
    return f"it still carries {units.format_rate(rate)}" if rate > noise else None


def _still_drained(order: _Order, status: Reply) -> str | None:
    names = {row["name"] for row in order.rows}
    waiting = [row["name"] for row in status["drains"] if row["name"] in names and not row["orders"]]
    return f"{', '.join(waiting)} does not have its own cost yet" if waiting else None


def _print(args: Namespace, order: _Order, text: str) -> None:
    if args.json:
        print_json({"version": 1, f"{args.command}ed": [row["name"] for row in order.rows]})
    else:
        print(text)
