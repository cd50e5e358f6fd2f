"""The text of `trimtab report`, from one summary for each router."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence

from trimtab.cli.document import Document
from trimtab.observe.summary import LEAST_SHORTAGE, TAKEN_BACK, Json, Period
from trimtab.units import format_rate, format_seconds, percent

_WHOLE = 0.995  # of the period; it is printed as 100%, so there is no gap to explain
_KEPT = ("kept", "off-forecast")


def report_of(period: Period, routers: Sequence[Json], gaps: Sequence[str] = ()) -> Document:
    page = Document()
    subject = f"{len(routers)} routers" if len(routers) != 1 else _router(routers[0])
    page.say(f"This report covers {subject} from {_date(period.start)} to {_date(period.end)}.")
    for gap in gaps:
        page.say(f"It is incomplete: {gap}.")
    _add_coverage(page, period, routers)
    _add_congestion(page, routers)
    _add_faults(page, routers)
    _add_changes(page, routers)
    _add_capacity(page, routers)
    _add_intents(page, routers)
    _add_dry_run(page, routers)
    return page


def _add_coverage(page: Document, period: Period, routers: Sequence[Json]) -> None:
    length = max(period.end - period.start, 1.0)
    for router in routers:
        for sentence in _coverage_sentences(router, length):
            page.say(f"{_router(router)}: {sentence}" if len(routers) > 1 else sentence)
    if any(router["observed_seconds"] < _WHOLE * length for router in routers):
        page.say("For the rest of the period, no agent ran, or it could not poll, or its record was not kept.")
        page.say("An agent that sees no congestion saves nothing, so its hours are forgotten when it stops.")


def _coverage_sentences(router: Json, length: float) -> Iterator[str]:
    observed = router["observed_seconds"]
    state = "The agent is running" if router["running"] else "No running agent answered"
    if observed:
        share = _share(observed / length)
        yield f"{state}, and the record covers {format_seconds(observed)}, or {share} of the period."
    else:
        yield f"{state}, and there is no record of congestion for this period."
    if router["dry_run_seconds"]:
        yield f"Of that time, {format_seconds(router['dry_run_seconds'])} was a dry run."
    if begins := router["history_rotated_before"]:
        yield f"The history has been rotated and now begins at {_date(begins)}, so earlier changes may be missing."
    if router["has_future_dates"]:
        yield "Some entries are dated in the future and are left out. The clock is wrong, or was."
    for problem in router["problems"]:
        yield f"Warning: {problem}."


def _add_congestion(page: Document, routers: Sequence[Json]) -> None:
    page.heading("Congestion")
    links = sorted(_rows(routers, "congested"), key=lambda link: -link["seconds"])
    if links:
        heading = ("LINK", "CONGESTED", "PEAK", "IN A FADE", "UNEXPLAINED")
        page.table(heading, map(_congestion_row, links))
    elif _was_observed(routers):
        page.say("No link was congested in the time that the record covers.")
    else:
        page.say("It is not known whether any link was congested.")


def _congestion_row(link: Json) -> list[object]:
    parts = [format_seconds(link[key]) if link[key] else None for key in ("faded_seconds", "unexplained_seconds")]
    return [link["name"], format_seconds(link["seconds"]), percent(link["peak"]), *parts]


def _add_faults(page: Document, routers: Sequence[Json]) -> None:
    if links := _rows(routers, "faults"):
        page.heading("Loss and flaps")
        page.table(("LINK", "LOSSY FOR", "WORST LOSS IN", "FLAPS"), map(_fault_row, links))


def _fault_row(link: Json) -> list[object]:
    loss = [format_seconds(link["lossy_seconds"]), percent(link["worst_loss"])] if link["lossy_seconds"] else [None] * 2
    return [link["name"], *loss, str(link["flaps"])]


def _add_changes(page: Document, routers: Sequence[Json]) -> None:
    page.heading("Changes")
    changes = sorted(_rows(routers, "changes"), key=lambda change: change["time"])
    if changes:
        verdicts = Counter(change["verdict"] for change in changes)
        kept = sum(verdicts[verdict] for verdict in _KEPT)
        made = _counted(len(changes), "cost change")
        page.say(f"The history holds {made}: {kept} kept after a trial, and {verdicts[TAKEN_BACK]} taken back.")
        page.table(("WHEN", "LINK", "COST", "REASON", "BUSIEST LINK", "VERDICT"), map(_change_row, changes))
    else:
        page.say("The history holds no cost change in this period.")
    remarkable = [change for change in changes if change["verdict"] not in (None, "kept")]
    for change in remarkable:
        page.say(f"{change['name']} at {_date(change['time'])}: {change['verdict_text']}.")
    if splits := sum(router["split_changes"] for router in routers):
        page.say(f"It also holds {_counted(splits, 'change')} of split ratios, which 'trimtab history' lists.")


def _change_row(change: Json) -> list[object]:
    gain = None
    if change["busiest_before"] is not None:
        gain = f"{percent(change['busiest_before'])} -> {percent(change['busiest_after'])}"
    costs = f"{change['old_cost']} -> {change['new_cost']}"
    verdict = change["verdict"]
    return [_date(change["time"]), change["name"], costs, change["reason"], gain, verdict]


def _add_capacity(page: Document, routers: Sequence[Json]) -> None:
    page.heading("Capacity")
    links = sorted(_rows(routers, "needs_capacity"), key=lambda link: -link["needs_capacity_seconds"])
    if links:
        page.say("These links need more capacity, since no safe change of cost could relieve them.")
        page.table(("LINK", "SHORT FOR", "CAPACITY", "WOULD DO"), map(_capacity_row, links))
    elif _was_observed(routers):
        page.say(f"No link in the record was found short of capacity for {format_seconds(LEAST_SHORTAGE)} or more.")
    else:
        page.say("There is no record from which to tell which links need capacity.")
    if any(link["faded_seconds"] or link["unexplained_seconds"] for link in _rows(routers, "congested")):
        page.say("Time in a fade, and load that could not be explained, do not count as a need for capacity.")
    for router in routers:
        advice = router["capacity_advice"]
        # The record knows better than one remark, for the links that it covers.
        if advice and not any(f"{link['name']} (" in advice["text"] for link in _rows(routers, "congested")):
            page.say(f"At {_date(advice['time'])}, the planner on {_router(router)} said: {advice['text']}.")


def _capacity_row(link: Json) -> list[object]:
    rates = format_rate(link["capacity_bps"]), format_rate(link["needed_bps"])
    return [link["name"], format_seconds(link["needs_capacity_seconds"]), *rates]


def _add_intents(page: Document, routers: Sequence[Json]) -> None:
    links, withheld = _rows(routers, "intents"), _rows(routers, "withheld")
    if not links and not withheld:
        return
    page.heading("How links are classed")
    if links:
        page.table(("LINK", "CLASS", "WHY"), ([one["name"], one["intent"], one["reason"]] for one in links))
    for note in withheld:
        page.say(f"{note['name']} ({_how_often(note)}): {note['text']}.")


def _how_often(row: Json) -> str:
    return f"{_counted(row['count'], 'time')}, last at {_date(row['time'])}"


def _add_dry_run(page: Document, routers: Sequence[Json]) -> None:
    proposals = sorted(_rows(routers, "would_have"), key=lambda proposal: proposal["time"])
    if not proposals and not any(router["dry_run_seconds"] for router in routers):
        return
    page.heading("Dry run")
    if not proposals:
        page.say("The agent would have changed nothing.")
        return
    for proposal in proposals:
        page.say(f"{proposal['name']} ({_how_often(proposal)}) {proposal['text']}.")
    page.say("These were never tried. A live agent measures each change, and takes it back if it does harm.")
    page.say("A dry run cannot see past its first change, so more changes, or a need for capacity, may follow.")


def _rows(routers: Sequence[Json], key: str) -> list[Json]:
    return [row for router in routers for row in router[key]]


def _was_observed(routers: Sequence[Json]) -> bool:
    return any(router["observed_seconds"] for router in routers)


def _router(summary: Json) -> str:
    return str(summary["router_name"] or "this router")


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _share(share: float) -> str:
    return "under 1%" if share < 0.01 else percent(share)


def _date(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
