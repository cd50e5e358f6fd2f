"""`trimtab explain` and `trimtab approve`."""

import time
from argparse import Namespace
from collections.abc import Iterator

from trimtab.cli.common import config_from, print_json, site_from
from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.state_dir import HISTORY
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.settings import nearest
from trimtab.units import format_rate, format_seconds, percent

_EVENTS = 8
_KEPT = ("kept", "off-forecast")


def _ask(args: Namespace, command: str) -> Reply:
    folder = config_from(args).file.state_dir
    site_from(args)
    if (reply := ask_agent(folder, command, args.router)) is None:
        raise TrimtabError(f"no agent is running with the state directory {folder}, so nothing is being done")
    return reply


def approve(args: Namespace) -> None:
    made = _ask(args, f"approve {printable(args.id, 20)}")["approved"]
    if args.json:
        print_json({"approved": made})
    else:
        print(
            f"approved: {made['interface']} goes from cost {made['old_cost']} to {made['cost']}; see 'trimtab history'"
        )


def explain(args: Namespace) -> None:
    status = _ask(args, "status")
    rows = {row["name"]: row for row in status["interfaces"]}
    if args.interface not in rows:
        hint = f"the nearest is '{nearest(args.interface, rows)}'" if rows else status["problem"]
        raise InputError(f"'{printable(args.interface, 40)}' is not an OSPF interface that is up; {hint}")
    held = (Event(**fields) for fields in _ask(args, "history")["events"])
    known = dict.fromkeys([*read_events(site_from(args).state_dir / HISTORY), *held])
    events = [event for event in known if event.interface == args.interface]
    lines = list(_sentences(status, rows[args.interface], events))
    if args.json:
        recent = [event._asdict() for event in events[-_EVENTS:]]
        print_json({"interface": rows[args.interface], "explanation": lines, "events": recent})
        return
    print("\n".join(lines), end="\n\n" if events else "\n")
    for event in events[-_EVENTS:]:
        print(time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time)), event)


def _capacity_sentences(row: Reply) -> Iterator[str]:
    nominal, age, proven = (
        row.get(key) for key in ("nominal_capacity_bps", "capacity_age_seconds", "proven_capacity_bps")
    )
    if age is not None:
        how = "read from its radio" if row["capacity_source"] == "radio" else "last seen full"
        sentence = f"It was {how} {format_seconds(age)} ago, so confidence in that is {row['capacity_confidence']}"
        if nominal:
            sentence += f"; its nominal rate is {format_rate(nominal)} (by {row['nominal_capacity_source']})"
        yield f"{sentence}."
    if row.get("degraded"):
        yield "It is degraded, as a radio is in rain. It will be tried again, after pauses that grow while that lasts."
    elif proven is not None and proven < (row["capacity_bps"] or 0):
        yield f"It has not been filled lately, so it is only known to carry {format_rate(proven)}."


def _sentences(status: Reply, row: Reply, events: list[Event]) -> Iterator[str]:
    change = next((event for event in reversed(events) if event.kind == "change"), None)
    if row["cost"] == row["baseline"]:
        yield f"{row['name']} has the operator's cost, {row['cost']}."
    else:
        why = f", because {change.text}" if change else ""
        yield f"{row['name']} has cost {row['cost']} in place of the operator's {row['baseline']}{why}."
        if events and events[-1].kind == "outcome":
            verdict = "The change was kept" if events[-1].reason in _KEPT else "Since then"
            yield f"{verdict}: {events[-1].text}."
    if row["utilization"] is not None:
        capacity = f"{format_rate(row['capacity_bps'])} (by {row['capacity_source']})"
        smoothed = percent(row["smoothed_bps"] / row["capacity_bps"])
        yield f"It is offered {percent(row['utilization'])} of {capacity}; smoothed, {smoothed}."
    if loads := row.get("load_by_neighbour_bps"):
        parts = ", ".join(f"{format_rate(rate)} for {router}" for router, rate in loads.items())
        yield f"One cost serves all its neighbours: it is offered {parts}."
    yield from _capacity_sentences(row)
    if status["problem"]:
        yield f"Nothing is being done: {status['problem']}."
    elif row["reason_code"]:
        yield f"Nothing more is being done just now: {row['reason']}."
    elif row["cost"] != row["baseline"]:
        yield f"The cost goes back when {status['policy']} finds it needless, or with 'trimtab restore'."
    elif not row["congested"]:
        yield "It is not congested, so there is nothing to do."
    for path in row.get("avoided", ()):
        wait = format_seconds(path["seconds_left"])
        yield f"A change of its cost lost traffic: {path['reason']}. That path is avoided for another {wait}."
        yield "Once the cause is mended, 'trimtab retry' allows it again."
    if row["lock"]:
        yield f"The guard would refuse a new cost: {row['lock']}."
    for area in status["areas"]:
        if area["area"] == row["area"]:
            known = f"load is known from {area['reporting']} of {area['routers']} routers"
            yield f"In area {area['area']}, {known}" + (f"; {area['reason']}." if area["reason"] else ".")
            for router, why in area.get("doubted_peers", {}).items():
                yield f"Of the peer {router}: {why}."
