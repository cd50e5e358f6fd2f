"""The answers in words and tables, for a terminal and for the page. A table's first row is its heading."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trimtab.units import format_rate, percent

Json = Mapping[str, Any]
_MOST_NAMED = 4


def headline(area: Json) -> Iterator[str]:
    traffic = area["traffic"]
    yield from traffic["notes"]
    yield f"The busiest link is {traffic['busiest']['name']}, at {percent(area['max_utilization'])}."
    if worst := traffic["worst_link_failure"]:
        load = _with_error(area["worst_link_failure_utilization"], worst["error"])
        yield f"The worst link failure that cuts nobody off is that of {worst['name']}, which loads a link to {load}."
    if not traffic["is_exact"]:
        yield "The demands are estimated from counters. A figure after +- is two standard deviations of that estimate."
    if not traffic["upgrades"]:
        yield f"No link needs an upgrade, even after a failure and with {percent(traffic['growth'])} more traffic."


def failure_table(traffic: Json) -> list[list[str]]:
    rows = (
        [
            one["name"],
            _with_error(one["max_utilization"], one["error"]) + f" {one['busiest']['name']}",
            format_rate(one["lost_bps"]) if one["lost_bps"] else "-",
            _cure(one),
            some_of(one["cut_off_routers"]) or "-",
        ]
        for one in traffic["failures"]
    )
    return [["Failure", "Busiest link", "Traffic lost", "Would costs cure it", "Cut off"], *rows]


def upgrade_table(traffic: Json) -> list[list[str]]:
    rows = (
        [
            one["name"],
            format_rate(one["capacity_bps"]),
            format_rate(one["upgrade_to_bps"]),
            *map(percent, one["after"].values()),
        ]
        for one in traffic["upgrades"]
    )
    growth = f"With {percent(traffic['growth'])} growth"
    return [["Upgrade, in this order", "From", "To", "Busiest link then", "In the worst failure", growth], *rows]


def cost_table(costs: Json) -> list[list[str]]:
    """Two ends that must change together share a row."""
    figures = [key for key in ("max_utilization", "worst_failure_utilization") if key in costs["before"]]
    rows = [["(today)", "", *(percent(costs["before"][key]) for key in figures)]]
    waiting: list[Json] = []
    for change in costs["changes"]:
        waiting.append(change)
        if not change["with_next"]:
            names = " and ".join(one["name"] for one in waiting)
            moves = " and ".join(dict.fromkeys(f"{one['old_cost']} -> {one['cost']}" for one in waiting))
            rows.append([names, moves, *(percent(change[key]) for key in figures)])
            waiting = []
    return [["Link", "Cost", *["Busiest link then", "In the worst failure"][: len(figures)]], *rows]


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else "")


def _with_error(share: float, error: float | None) -> str:
    return percent(share) + (f" +-{error * 100:.0f}" if error else "")


def _cure(failure: Json) -> str:
    cure = failure["cure"]
    if not cure:
        return "no" if failure["cut_off_bps"] else "-"
    if not cure["cures"]:
        return f"no, {percent(cure['max_utilization'])} at best"
    count = len(cure["changes"])
    what = "the overload" if failure["cut_off_bps"] else "yes"
    return f"{what}, by {count} change{'s' * (count > 1)}"
