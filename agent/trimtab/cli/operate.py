"""`status`, `history`, `pause`, `resume`, `restore` and `retry`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress

from trimtab.api.names import interface_of
from trimtab.cli.common import config_from, label_of, print_json, say, sites_from, timestamp
from trimtab.cli.status_text import print_status, router_name
from trimtab.config import LOCAL, Site
from trimtab.control.history import Event
from trimtab.daemon import handover
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.evidence import events_of
from trimtab.daemon.fleet import ask_each, by_router, raise_failures
from trimtab.daemon.offline import command_offline, stopped_status
from trimtab.daemon.state_dir import CONGESTION
from trimtab.errors import StorageError, TrimtabError
from trimtab.observe.congestion import read_record


def _ask(args: Namespace, command: str, offline: Callable[[Site], Reply]) -> Reply:
    """The running agent's reply; if there is none, what `offline` gives for each router."""
    config = config_from(args)
    sites = sites_from(config, args)
    if live := ask_agent(config.file.state_dir, command, args.router):
        return {**live, "running": True}
    return {"version": 1, **ask_each(sites, offline), "running": False}


def status(args: Namespace) -> int:
    reply = _ask(args, "status", stopped_status)
    if args.json:
        print_json(reply)
    elif reply["running"]:
        print_status(reply)
    if reply["running"]:
        return 0
    left = ", ".join(
        f"{label_of(name)}{row['name']} ({row['cost']}, was {row['baseline']})"
        for name, part in by_router(reply).items()
        for row in part.get("left_changed", [])
    )
    advice = f"; it left costs changed on {left}: start it, or run 'trimtab restore'" if left else ""
    say(f"trimtab: no agent is running with the state directory {config_from(args).file.state_dir}{advice}")
    return 1


def history(args: Namespace) -> None:
    rows = _history_rows(args)[-args.limit :]
    if args.json:
        print_json({"events": [_event_as_json(name, event) for name, event in rows]})
        return
    for name, event in rows:
        router = "" if name == LOCAL else f"{name} "
        print(f"{timestamp(event)} {event.kind:8} {router}{event}")
    if not rows:
        print("nothing has happened yet")


def _history_rows(args: Namespace) -> list[tuple[str, Event]]:
    """Each event with its router's name in the config, oldest first."""
    live = _ask(args, "history", lambda _: {})
    rows: list[tuple[str, Event]] = []
    for site in sites_from(config_from(args), args).values():
        held = live.get("routers", {}).get(site.name, live)
        events = events_of(site, held)
        if args.interface is not None:
            wanted = interface_of(args.interface, _names_of(args, site)) or args.interface
            events = [event for event in events if event.interface in (wanted, args.interface)]
        rows += [(site.name, event) for event in events]
    if len({name for name, _ in rows}) > 1:
        rows.sort(key=lambda row: row[1].time)
    return rows


def _names_of(args: Namespace, site: Site) -> Iterator[str | None]:
    """What the output may have called this router."""
    if site.remote:
        yield site.name
    elif live := ask_agent(site.state_dir, "status", args.router):
        yield live["router_id"]
        yield router_name(live, live["router_id"] or "")
    else:
        with suppress(StorageError):
            yield read_record(site.state_dir / CONGESTION).router_name


def _event_as_json(router: str, event: Event) -> Reply:
    if router == LOCAL:
        return event._asdict()
    return {**event._asdict(), "router": router}


def control(args: Namespace) -> None:
    """`pause`, `resume`, `restore` and `retry`."""
    state_dir = config_from(args).file.state_dir
    if getattr(args, "after_exit", False) and (handover.is_awaited(state_dir) or ask_agent(state_dir, "status")):
        print("the costs are left to the next agent")
        return
    if args.command == "restore":
        handover.withdraw(state_dir)
    reply = _ask(args, args.command, lambda site: command_offline(site, args.command))
    if args.json:
        print_json(reply)
    else:
        answered = {name: part for name, part in by_router(reply).items() if "error" not in part}
        for name, part in answered.items():
            for line in outcome_lines(args.command, part, is_running=reply["running"]):
                print(label_of(name) + line)
    raise_failures(reply)
    if args.command == "retry":
        _require_lifted(list(by_router(reply).values()))


def _require_lifted(parts: list[Reply]) -> None:
    """Fails if no router had anything to retry, since the operator is then probably on the wrong one."""
    if not any(part.get("lifted") for part in parts):
        others = sorted({name for part in parts for name in part.get("avoided_by", ())})
        where = f"{', '.join(others)}, where a path is avoided" if others else "the router that made the change"
        raise TrimtabError(f"nothing to retry: no change is paused and no path is avoided here; run it on {where}")


def outcome_lines(command: str, part: Reply, *, is_running: bool) -> Iterator[str]:
    if command == "restore":
        restored = ", ".join(part["restored"])
        yield f"restored {restored}" if restored else "every cost was already the operator's"
        if part.get("drained"):
            yield f"{', '.join(part['drained'])} stays drained until 'trimtab undrain'"
    if command == "retry":
        if part.get("lifted"):
            yield f"changes on {', '.join(part['lifted'])} may be tried again"
    elif not is_running:
        yield f"no agent is running; the next will start {'paused' if part['paused'] else 'active'}"
    elif part["paused"]:
        if part.get("stopped_by"):
            yield f"stopped by {part['stopped_by']}, until 'trimtab resume --all'"
        if part.get("paused_here", True):
            yield "paused until 'trimtab resume'"
    else:
        yield "resumed"
