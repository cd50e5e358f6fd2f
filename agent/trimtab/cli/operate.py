"""`status`, `history`, `pause`, `resume` and `restore`."""

import time
from argparse import Namespace
from typing import Any

from trimtab.cli.common import config_from, print_json, print_table, say
from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.home import HISTORY
from trimtab.daemon.offline import command_offline, stopped_status
from trimtab.units import format_rate, percent


def status(args: Namespace) -> int:
    config = config_from(args)
    reply = ask_agent(config.file.state_dir, "status") or stopped_status(config)
    if args.json:
        print_json(reply)
    elif reply["running"]:
        _print_status(reply)
    if reply["running"]:
        return 0
    left = ", ".join(f"{row['name']} ({row['cost']}, was {row['baseline']})" for row in reply["left_changed"])
    advice = f"; it left costs changed on {left}: start it, or run 'trimtab restore'" if left else ""
    say(f"trimtab: no agent is running with the state directory {config.file.state_dir}{advice}")
    return 1


def _print_status(reply: Reply) -> None:
    router = f"{reply['router_id'] or '?'} ({reply['daemon'] or 'no daemon'})"
    print(f"router {router}, policy {reply['policy']}, {reply['mode']}")
    if reply["problem"]:
        print(f"NOT ACTING: {reply['problem']}")
    for area in reply["areas"]:
        reason = f"; {area['reason']}" if area["reason"] else ""
        print(f"area {area['area']}: load known from {area['reporting']} of {area['routers']} routers{reason}")
    if reply["peers"] is None:
        print("no peer key, so no reports are exchanged")
    print()
    heading = ("INTERFACE", "STATE", "COST", "BASELINE", "LOAD", "SMOOTHED", "CAPACITY", "WHY")
    print_table(heading, map(_status_row, reply["interfaces"]))


def _status_row(row: dict[str, Any]) -> list[object]:
    capacity = row["capacity_bps"]
    loads = [
        None if bits is None else percent(bits / capacity) if capacity else format_rate(bits)
        for bits in (row["load_bps"], row["smoothed_bps"])
    ]
    shown = f"{format_rate(capacity)} ({row['capacity_source']})" if capacity else "unknown"
    return [row["name"], row["state"], row["cost"], row["baseline"], *loads, shown, row["reason"] or ""]


def history(args: Namespace) -> None:
    folder = config_from(args).file.state_dir
    events = read_events(folder / HISTORY)
    # A dry run, or a full disk, leaves events in the agent's memory alone.
    stored = set(events)
    live = (Event(**event) for event in (ask_agent(folder, "history") or {}).get("events", []))
    events += [event for event in live if event not in stored]
    events = [event for event in events if args.interface in (None, event.interface)][-args.limit :]
    if args.json:
        print_json({"events": [event._asdict() for event in events]})
        return
    for event in events:
        print(time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time)), f"{event.kind:8}", event)
    if not events:
        print("nothing has happened yet")


def control(args: Namespace) -> None:
    config = config_from(args)
    live = ask_agent(config.file.state_dir, args.command)
    reply = live or command_offline(config, args.command)
    if args.json:
        print_json({**reply, "running": bool(live)})
        return
    if args.command == "restore":
        print(
            f"restored {', '.join(reply['restored'])}" if reply["restored"] else "every cost was already the operator's"
        )
    if not live:
        print(f"no agent is running; the next will start {'paused' if reply['paused'] else 'active'}")
    else:
        print("paused until 'trimtab resume'" if reply["paused"] else "resumed")
