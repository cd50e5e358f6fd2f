"""`trimtab explain` and `trimtab approve`."""

from argparse import Namespace
from collections.abc import Iterator

from trimtab.api.names import interface_of
from trimtab.cli.common import config_from, print_json, site_from, timestamp
from trimtab.cli.status_text import router_name
from trimtab.control.history import Event
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.evidence import events_of
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.measure.faults import LOSSY
from trimtab.settings import nearest
from trimtab.strategies.intent import GAINS, Intent
from trimtab.units import format_rate, format_seconds, percent

_EVENTS_SHOWN = 8  # enough for two or three changes with their verdicts
_KEPT = ("kept", "off-forecast")


def _ask(args: Namespace, command: str) -> Reply:
    folder = config_from(args).file.state_dir
    site_from(args)  # refuses a controller's config without --router
    reply = ask_agent(folder, command, args.router)
    if reply is None:
        raise TrimtabError(f"no agent is running with the state directory {folder}, so nothing is being done")
    return reply


def approve(args: Namespace) -> None:
    made = _ask(args, f"approve {printable(args.id, 20)}")["approved"]
    if args.json:
        print_json({"approved": made})
    else:
        costs = f"from cost {made['old_cost']} to {made['cost']}"
        print(f"approved: {made['interface']} goes {costs}; see 'trimtab history'")


def explain(args: Namespace) -> None:
    args.router = args.router or _remote_named_in(args)
    status = _ask(args, "status")
    row = _interface_row(status, args.interface, args.router)
    events = events_of(site_from(args), _ask(args, "history"), row["name"])
    lines = list(_sentences(status, row, events))
    recent = events[-_EVENTS_SHOWN:]
    if args.json:
        print_json({"interface": row, "explanation": lines, "events": [event._asdict() for event in recent]})
        return
    print("\n".join(lines))
    if recent:
        print()
    for event in recent:
        print(timestamp(event), event)


def _remote_named_in(args: Namespace) -> str | None:
    """On a controller, "G to-A" needs no --router."""
    return next((name for name in config_from(args).remotes if interface_of(args.interface, [name])), None)


def _interface_row(status: Reply, word: str, remote: str | None) -> Reply:
    rows: dict[str, Reply] = {row["name"]: row for row in status["interfaces"]}
    if word not in rows:
        router_id = status["router_id"] or ""
        word = interface_of(word, [remote, router_name(status, router_id), router_id]) or word
    if word not in rows:
        hint = f"the nearest is '{nearest(word, rows)}'" if rows else status["problem"]
        raise InputError(f"'{printable(word, 40)}' is not an OSPF interface that is up; {hint}")
    return rows[word]


def _sentences(status: Reply, row: Reply, events: list[Event]) -> Iterator[str]:
    yield from _cost_sentences(row, events)
    if row["intent"]:
        yield f"It is {Intent(row['intent'], row['intent_reason'])}. {GAINS[row['intent']]}"
    yield from _load_sentences(status, row)
    yield from _capacity_sentences(row)
    yield from _action_sentences(status, row)
    for area in status["areas"]:
        if area["area"] == row["area"]:
            yield from _area_sentences(status, area)


def _cost_sentences(row: Reply, events: list[Event]) -> Iterator[str]:
    if row["cost"] == row["baseline"]:
        yield f"{row['name']} has the operator's cost, {row['cost']}."
        return
    change = next((event for event in reversed(events) if event.kind == "change"), None)
    why = f", because {change.text}" if change else ""
    yield f"{row['name']} has cost {row['cost']} in place of the operator's {row['baseline']}{why}."
    if events and events[-1].kind == "outcome":
        verdict = "The change was kept" if events[-1].reason in _KEPT else "Since then"
        yield f"{verdict}: {events[-1].text}."


def _load_sentences(status: Reply, row: Reply) -> Iterator[str]:
    if row["utilization"] is not None:
        capacity = f"{format_rate(row['capacity_bps'])} (by {row['capacity_source']})"
        smoothed = percent(row["smoothed_bps"] / row["capacity_bps"])
        yield f"It is offered {percent(row['utilization'])} of {capacity}; smoothed, {smoothed}."
    if row["fault"] == LOSSY:
        lost = " and ".join(f"{percent(row[f'loss_{way}'])} {way}" for way in ("out", "in") if row[f"loss_{way}"])
        yield f"It loses packets though it has room: {lost}. Traffic keeps off it until it has stayed clean."
    elif row["fault"]:
        yield f"It has gone down or silent {row['flaps']} times. Traffic keeps off it for a pause that grows each time."
    if loads := row.get("load_by_neighbour_bps"):
        parts = ", ".join(f"{format_rate(rate)} for {router_name(status, router)}" for router, rate in loads.items())
        yield f"One cost serves all its neighbours: it is offered {parts}."


def _capacity_sentences(row: Reply) -> Iterator[str]:
    nominal = row.get("nominal_capacity_bps")
    age = row.get("capacity_age_seconds")
    proven = row.get("proven_capacity_bps")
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


def _action_sentences(status: Reply, row: Reply) -> Iterator[str]:
    """What the agent is doing about the interface, and what holds it back."""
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


def _area_sentences(status: Reply, area: Reply) -> Iterator[str]:
    reason = f"; {area['reason']}" if area["reason"] else ""
    yield f"In area {area['area']}, load is known from {area['reporting']} of {area['routers']} routers{reason}."
    for router, why in area.get("doubted_peers", {}).items():
        yield f"Of the peer {router_name(status, router)}: {why}."
