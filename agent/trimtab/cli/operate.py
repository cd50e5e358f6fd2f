"""`status`, `history`, `pause`, `resume`, `restore` and `retry`."""

import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from trimtab.cli.common import config_from, print_json, print_table, say, sites_from
from trimtab.config import LOCAL, Site
from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.fleet import ask_each, raise_failures
from trimtab.daemon.offline import command_offline, stopped_status
from trimtab.daemon.state_dir import HISTORY
from trimtab.units import format_rate, format_seconds, percent


def _ask(args: Namespace, command: str, offline: Callable[[Site], Reply]) -> Reply:
    config = config_from(args)
    sites = sites_from(config, args)
    if live := ask_agent(config.file.state_dir, command, args.router):
        return {**live, "running": True}
    return {"version": 1, **ask_each(sites, offline), "running": False}


def _parts(reply: Reply) -> dict[str, Reply]:
    """By a label to print before each."""
    return {f"{name}: ": part for name, part in reply["routers"].items()} if "routers" in reply else {"": reply}


def status(args: Namespace) -> int:
    reply = _ask(args, "status", stopped_status)
    if args.json:
        print_json(reply)
    elif reply["running"]:
        (_print_fleet if "routers" in reply else _print_status)(reply)
        _print_watched(reply)
    if reply["running"]:
        return 0
    left = ", ".join(
        f"{label}{row['name']} ({row['cost']}, was {row['baseline']})"
        for label, part in _parts(reply).items()
        for row in part.get("left_changed", [])
    )
    advice = f"; it left costs changed on {left}: start it, or run 'trimtab restore'" if left else ""
    say(f"trimtab: no agent is running with the state directory {config_from(args).file.state_dir}{advice}")
    return 1


def _print_fleet(reply: Reply) -> None:
    def summary(name: str, router: Reply) -> list[object]:
        rows = router["interfaces"]
        top = max(rows, key=lambda row: row["utilization"] or 0, default=None)
        busiest = top and top["utilization"] is not None and f"{percent(top['utilization'])} {top['name']}"
        changed = ", ".join(f"{r['name']} {r['baseline']}->{r['cost']}" for r in rows if r["cost"] != r["baseline"])
        problem = router["problem"] or ", ".join(sorted({finding["check"] for finding in router.get("findings", ())}))
        return [name, router["router_id"], router["mode"], busiest or None, changed or None, problem]

    heading = ("ROUTER", "ID", "MODE", "BUSIEST", "CHANGED", "PROBLEM")
    print_table(heading, (summary(*item) for item in reply["routers"].items()))
    print("\n'trimtab status --router NAME' shows one router's links")


def _print_watched(reply: Reply) -> None:
    """The routers that this process only watches, and the costs that are recommended for any such router."""

    def summary(name: str, router: Reply) -> list[object]:
        links = [row for row in router["interfaces"] if row["utilization"] is not None]
        loads = ", ".join(f"{row['name']} {percent(row['utilization'])}" for row in links)
        return [name, router["router_id"], loads or None, router["problem"] or ""]

    if watched := reply.get("watched"):
        print()
        print_table(("WATCHED", "ID", "LOADS", "PROBLEM"), (summary(*item) for item in watched.items()))
    areas = (area for part in _parts(reply).values() for area in part["areas"])
    for advice in {one["link"]: one for area in areas for one in area.get("advice", ())}.values():
        print(f"\nrecommended: set cost {advice['cost']} on {advice['name']} by hand, since {advice['text']}")


def _print_status(reply: Reply) -> None:
    router = f"{reply['router_id'] or '?'} ({reply['daemon'] or 'no daemon'})"
    print(f"router {router}, policy {reply['policy']}, {reply['mode']}")
    if reply["problem"]:
        print(f"NOT ACTING: {reply['problem']}")
    for area in reply["areas"]:
        reason = f"; {area['reason']}" if area["reason"] else ""
        print(f"area {area['area']}: load known from {area['reporting']} of {area['routers']} routers{reason}")
        if area.get("symmetry"):
            print(f"  both ends of a link change together, to keep paths symmetric ({area['symmetry']})")
        if (ipv6 := area.get("ipv6")) and ipv6["managed"]:
            print("  IPv6 moves with each change" if ipv6["moves"] else f"  IPv6 is not moved: {ipv6['reason']}")
        for peer, why in area.get("doubted_peers", {}).items():
            print(f"  peer {peer}: {why}")
        for path in area.get("avoided", ()):
            print(f"  avoiding {', '.join(path['links'])} for {format_seconds(path['seconds_left'])}: {path['reason']}")
    if reply["peers"] is None:
        print("no reports are exchanged by UDP: there is no peer key")
    for warning in reply["warnings"]:
        print(f"warning: {warning}")
    for finding in reply.get("findings", ()):
        print(f"{finding['level']}: {finding['text']}\n  fix: {finding['fix']}")
    print()
    heading = ("INTERFACE", "STATE", "COST", "BASELINE", "LOAD", "SMOOTHED", "CAPACITY", "WHY")
    print_table(heading, map(_status_row, reply["interfaces"]))
    for wait in reply["recommendations"]:
        print(f"recommended: {wait['interface']} {wait['old_cost']} -> {wait['cost']}; 'trimtab approve {wait['id']}'")
    for split in reply["splits"]:
        parts = ", ".join(f"{percent(part['share'])} {part['interface']}" for part in split["shares"])
        print(f"{split['category'] or 'traffic'} to {split['destination']}: {parts}")


def _status_row(row: dict[str, Any]) -> list[object]:
    capacity = row["capacity_bps"]
    loads = [
        None if bits is None else percent(bits / capacity) if capacity else format_rate(bits)
        for bits in (row["load_bps"], row["smoothed_bps"])
    ]
    shown = f"{format_rate(capacity)} ({row['capacity_source']})" if capacity else "unknown"
    if (nominal := row.get("nominal_capacity_bps")) and nominal != capacity:
        shown += f" of {format_rate(nominal)}"
    return [row["name"], row["state"], row["cost"], row["baseline"], *loads, shown, row["reason"] or ""]


def history(args: Namespace) -> None:
    live = _ask(args, "history", lambda _: {})
    rows: list[tuple[str, Event]] = []
    for site in sites_from(config_from(args), args).values():
        events = read_events(site.state_dir / HISTORY)
        # A dry run, or a full disk, leaves events in the agent's memory alone.
        stored, held = set(events), live.get("routers", {}).get(site.name, live).get("events", [])
        events += [event for fields in held if (event := Event(**fields)) not in stored]
        rows += [(site.name, event) for event in events if args.interface in (None, event.interface)]
    if len({name for name, _ in rows}) > 1:
        rows.sort(key=lambda row: row[1].time)
    rows = rows[-args.limit :]
    if args.json:
        print_json({"events": [{**event._asdict(), **({"router": name} if name else {})} for name, event in rows]})
        return
    for name, event in rows:
        stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time))
        print(f"{stamp} {event.kind:8} {'' if name == LOCAL else name + ' '}{event}")
    if not rows:
        print("nothing has happened yet")


def control(args: Namespace) -> None:
    reply = _ask(args, args.command, lambda site: command_offline(site, args.command))
    if args.json:
        print_json(reply)
    for label, part in () if args.json else _parts(reply).items():
        if "error" in part:
            continue
        if args.command == "restore":
            restored = ", ".join(part["restored"])
            print(label + (f"restored {restored}" if restored else "every cost was already the operator's"))
        if args.command == "retry":
            print(f"{label}no change is paused and no path is avoided any more")
        elif not reply["running"]:
            print(f"{label}no agent is running; the next will start {'paused' if part['paused'] else 'active'}")
        else:
            print(label + ("paused until 'trimtab resume'" if part["paused"] else "resumed"))
    raise_failures(reply)
