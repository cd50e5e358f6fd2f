"""The text of `trimtab status`, from a running agent's reply."""

import time
from collections.abc import Iterator

from trimtab.cli.common import print_table
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.fleet import by_router
from trimtab.errors import printable
from trimtab.strategies.intent import ORDINARY, Intent
from trimtab.units import format_rate, format_seconds, percent


def print_status(reply: Reply, hint: str = "'trimtab status --router NAME' shows one router's links") -> None:
    if "routers" in reply:
        _print_fleet(reply)
        print(f"\n{hint}")
    else:
        _print_router(reply)
    _print_watched(reply)
    _print_advice(reply)


def router_name(status: Reply, router: str) -> str:
    """The host name of a router that the status mentions, or its id if that is unknown."""
    return str(status.get("router_names", {}).get(router, router))


def _print_fleet(reply: Reply) -> None:
    heading = ("ROUTER", "ID", "MODE", "BUSIEST", "CHANGED", "PROBLEM")
    print_table(heading, (_fleet_row(name, router) for name, router in reply["routers"].items()))
    for stop in sorted({router["stopped_by"] for router in reply["routers"].values() if router.get("stopped_by")}):
        print(f"stopped by {printable(stop)}")


def _fleet_row(name: str, router: Reply) -> list[object]:
    rows = router["interfaces"]
    costs = (f"{r['name']} {r['baseline']}->{r['cost']}" for r in rows if r["cost"] != r["baseline"])
    changed = printable(", ".join([*costs, *(f"{one['name']} drained" for one in router["drains"])]))
    failing = sorted({finding["check"] for finding in router.get("findings", ())})
    problem = router["problem"] or ", ".join(failing)
    return [name, router["router_id"], router["mode"], _busiest(rows), changed or None, printable(problem)]


def _busiest(rows: list[Reply]) -> str | None:
    top = max(rows, key=lambda row: row["utilization"] or 0, default=None)
    if top is None or top["utilization"] is None:
        return None
    return f"{percent(top['utilization'])} {top['name']}"


def _print_watched(reply: Reply) -> None:
    if watched := reply.get("watched"):
        print()
        print_table(("WATCHED", "ID", "LOADS", "PROBLEM"), (_watched_row(*item) for item in watched.items()))


def _watched_row(name: str, router: Reply) -> list[object]:
    links = [row for row in router["interfaces"] if row["utilization"] is not None]
    loads = ", ".join(f"{row['name']} {percent(row['utilization'])}" for row in links)
    return [name, router["router_id"], loads or None, router["problem"] or ""]


def _print_advice(reply: Reply) -> None:
    """The costs that are recommended for watched routers. Each is printed once, however many routers heard of it."""
    areas = (area for router in by_router(reply).values() for area in router["areas"])
    by_link = {advice["link"]: advice for area in areas for advice in area.get("advice", ())}
    for advice in by_link.values():
        print(f"\nrecommended: set cost {advice['cost']} on {advice['name']} by hand, since {advice['text']}")


def _print_router(reply: Reply) -> None:
    print(f"router {_identity(reply)}, policy {reply['policy']}, {reply['mode']}")
    if reply["problem"]:
        print(f"NOT ACTING: {reply['problem']}")
    if reply["stopped_by"]:
        print(f"stopped by {reply['stopped_by']}, until 'trimtab resume --all'")
    for drain in reply["drains"]:
        ends = list(drain["orders"].values())
        until = (
            "'trimtab undrain'"
            if None in ends
            else time.strftime("%Y-%m-%d %H:%M", time.localtime(max(ends, default=0)))
        )
        print(f"{drain['name']} is drained until {until}" if ends else f"{drain['name']} is being undrained")
    for area in reply["areas"]:
        print("\n  ".join(_area_lines(reply, area)))
    if reply["peers"] is None:
        print("no reports are exchanged by UDP: there is no peer key")
    elif unreadable := reply["peers"].get("unreadable"):
        print(f"taken to have no agent, since they run another release of trimtab: {', '.join(unreadable)}")
    for warning in reply["warnings"]:
        print(f"warning: {warning}")
    for finding in reply.get("findings", ()):
        print(f"{finding['level']}: {finding['text']}\n  fix: {finding['fix']}")
    print()
    heading = (
        "INTERFACE",
        "STATE",
        "COST",
        "BASELINE",
        "LOAD",
        "SMOOTHED",
        "CAPACITY",
        "LOSS",
        "FLAPS",
        "CLASS",
        "WHY",
    )
    print_table(heading, map(_interface_row, reply["interfaces"]))
    for row in reply["interfaces"]:
        if row["intent"] not in (None, ORDINARY):
            print(f"{row['name']} is {Intent(row['intent'], row['intent_reason'])}")
    for wait in reply["recommendations"]:
        print(f"recommended: {wait['interface']} {wait['old_cost']} -> {wait['cost']}; 'trimtab approve {wait['id']}'")
    for split in reply["splits"]:
        parts = ", ".join(f"{percent(part['share'])} {part['interface']}" for part in split["shares"])
        print(f"{split['category'] or 'traffic'} to {router_name(reply, split['destination'])}: {parts}")


def _identity(reply: Reply) -> str:
    router_id = reply["router_id"] or "?"
    daemon = reply["daemon"] or "no daemon"
    name = router_name(reply, router_id)
    if name == router_id:
        return f"{router_id} ({daemon})"
    return f"{name} ({router_id}, {daemon})"


def _area_lines(reply: Reply, area: Reply) -> Iterator[str]:
    reason = f"; {area['reason']}" if area["reason"] else ""
    yield f"area {area['area']}: load known from {area['reporting']} of {area['routers']} routers{reason}"
    if others := area.get("seen_with"):
        yield f"this agent sees it as one network with {', '.join(others)}"
    if area.get("symmetry"):
        yield f"both ends of a link change together, to keep paths symmetric ({area['symmetry']})"
    ipv6 = area.get("ipv6")
    if ipv6 and ipv6["managed"]:
        yield "IPv6 moves with each change" if ipv6["moves"] else f"IPv6 is not moved: {ipv6['reason']}"
    for peer, why in area.get("doubted_peers", {}).items():
        yield f"peer {router_name(reply, peer)}: {why}"
    for path in area.get("avoided", ()):
        links = ", ".join(path.get("names", path["links"]))
        yield f"avoiding {links} for {format_seconds(path['seconds_left'])}: {path['reason']}"


def _interface_row(row: Reply) -> list[object]:
    loads = [_load(row[key], row["capacity_bps"]) for key in ("load_bps", "smoothed_bps")]
    costs = row["cost"], row["baseline"]
    state = f"{row['state']}, {row['fault']}" if row["fault"] else row["state"]
    loss = max((row[key] for key in ("loss_out", "loss_in") if row[key] is not None), default=None)
    faults = None if loss is None else percent(loss), str(row["flaps"])
    return [row["name"], state, *costs, *loads, _capacity(row), *faults, row["intent"], row["reason"] or ""]


def _load(rate: float | None, capacity: float | None) -> str | None:
    if rate is None:
        return None
    if capacity:
        return percent(rate / capacity)
    return format_rate(rate)


def _capacity(row: Reply) -> str:
    capacity, nominal = row["capacity_bps"], row.get("nominal_capacity_bps")
    text = f"{format_rate(capacity)} ({row['capacity_source']})" if capacity else "unknown"
    if nominal and nominal != capacity:
        text += f" of {format_rate(nominal)}"
    return text
