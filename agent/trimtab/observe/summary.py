"""Sums up one router's history and record of congestion over a period, as plain data for `trimtab report`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from trimtab.control.costs.dual_stack import OSPF6_LABEL
from trimtab.control.history import Event
from trimtab.observe.congestion import (
    HOUR,
    CongestionRecord,
    Hour,
    LinkCongestion,
    LinkFaults,
    UnmadeChange,
    start_of_hour,
)

TAKEN_BACK = "taken-back"
LEAST_SHORTAGE = 60.0  # seconds; a link that lacked capacity for less had a burst, which is no reason to buy more

_PEAKS = re.compile(r"went from (\d{1,9})% to (\d{1,9})%")  # in a trial's verdict
_ROLLBACK_OUTCOMES = ("harmful", "unconfirmed")  # these follow a rollback, and say whether the traffic returned

Json = dict[str, Any]


class Period(NamedTuple):
    """From `start`, which is on the hour, to `end`, in Unix time."""

    start: float
    end: float

    @classmethod
    def ending(cls, now: float, seconds: float) -> "Period":
        """At least the last so many seconds. The record is kept by the hour, so it reaches back to a whole one."""
        return cls(start_of_hour(max(0.0, now - seconds)), now)

    def includes(self, time: float) -> bool:
        return self.start <= time <= self.end


class Evidence(NamedTuple):
    """All that is kept about one router."""

    record: CongestionRecord
    events: Sequence[Event]  # in the order in which they happened
    is_running: bool = False
    is_rotated: bool = False  # the history has outgrown its file, so its oldest events may be gone
    problems: Sequence[str] = ()  # what could not be read


def summarize(evidence: Evidence, period: Period, name: str = "") -> Json:
    """`name` is what the config calls the router, if it is a remote one."""
    name = name or evidence.record.router_name
    hours = {start: hour for start, hour in evidence.record.hours.items() if period.includes(start)}
    events = [event for event in evidence.events if period.includes(event.time)]
    links = _links(hours.values())
    changes = [change for change in _changes(evidence.events) if period.includes(change["time"])]

    def named(rows: Iterable[Json]) -> list[Json]:
        return [{"name": f"{name} {row['interface'] or ''}".strip(), **row} for row in rows]

    return {
        "router_name": name or None,
        "running": evidence.is_running,
        **_coverage(evidence, hours, period),
        "congested": named(links),
        "faults": named(_faults(hours.values())),
        "changes": named(changes),
        "split_changes": sum(event.kind == "split" for event in events),
        "needs_capacity": named(link for link in links if link["needs_capacity_seconds"] >= LEAST_SHORTAGE),
        "capacity_advice": _last_capacity_advice(events),
        "intents": named(
            {"interface": interface, "intent": intent.kind, "reason": intent.why}
            for interface, intent in sorted(evidence.record.intents.items())
        ),
        "withheld": named(_merged(note for hour in hours.values() for note in hour.withheld)),
        "would_have": named(_merged(note for hour in hours.values() for note in hour.proposals)),
        "problems": list(evidence.problems),
    }


def _coverage(evidence: Evidence, hours: Mapping[int, Hour], period: Period) -> Json:
    """How much of the period the evidence speaks for."""
    observed = dry_run = 0.0
    for start, hour in hours.items():
        length = min(HOUR, period.end - start)  # an hour can hold more, if the clock was set back during it
        observed += min(hour.observed_seconds, length)
        dry_run += min(hour.dry_run_seconds, length)
    times = [event.time for event in evidence.events]
    history_begins = None
    if evidence.is_rotated and times and times[0] > period.start:
        history_begins = times[0]
    return {
        "observed_seconds": round(observed, 1),
        "dry_run_seconds": round(dry_run, 1),
        "history_rotated_before": history_begins,
        "has_future_dates": any(time > period.end for time in (*times, *evidence.record.hours)),
    }


def _links(hours: Iterable[Hour]) -> list[Json]:
    """Each link that was congested, the longest first. The capacity that it needs is that of its worst hour."""
    totals: dict[str, LinkCongestion] = {}
    shortages: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for hour in hours:
        for interface, link in hour.links.items():
            totals.setdefault(interface, LinkCongestion()).add(link)
            if link.needs_capacity_seconds >= LEAST_SHORTAGE:
                shortages[interface].append((link.needed_bps, link.capacity_bps))
    for interface, found in shortages.items():
        totals[interface].needed_bps, totals[interface].capacity_bps = max(found)
    rows = []
    for interface, total in sorted(totals.items(), key=lambda item: -item[1].seconds):
        figures = {key: round(value, 3) for key, value in asdict(total).items()}
        rows.append({"interface": interface, **figures})
    return rows


def _faults(hours: Iterable[Hour]) -> list[Json]:
    totals: dict[str, LinkFaults] = {}
    for hour in hours:
        for interface, faults in hour.faults.items():
            totals.setdefault(interface, LinkFaults()).add(faults)
    return [{"interface": name, **asdict(total), "flaps": round(total.flaps)} for name, total in sorted(totals.items())]


def _changes(events: Iterable[Event]) -> list[Json]:
    """Each cost written, with its verdict. A rollback is the verdict on the change that it undid, not another row."""
    changes = []
    latest: dict[str | None, Json] = {}  # by interface
    for event in events:
        if event.text.startswith(OSPF6_LABEL):  # OSPFv3's cost only follows OSPFv2's
            continue
        change = latest.get(event.interface)
        if change and _judges(event, change):
            _set_verdict(change, event)
        elif change and change["verdict"] == TAKEN_BACK and event.reason in _ROLLBACK_OUTCOMES:
            change["verdict_text"] += f"; {event.text}"
        elif event.kind == "change":
            latest[event.interface] = _unjudged(event)
            changes.append(latest[event.interface])
    return changes


def _judges(event: Event, change: Json) -> bool:
    if change["verdict"] or change["reason"] == "rollback":
        return False
    return event.kind == "outcome" or (event.kind, event.reason) == ("change", "rollback")


def _unjudged(event: Event) -> Json:
    return {
        "time": event.time,
        "interface": event.interface,
        "old_cost": event.old_cost,
        "new_cost": event.new_cost,
        "reason": event.reason,
        "text": event.text,
        **dict.fromkeys(("verdict", "verdict_text", "busiest_before", "busiest_after")),
    }


def _set_verdict(change: Json, event: Event) -> None:
    change["verdict"] = event.reason if event.kind == "outcome" else TAKEN_BACK
    change["verdict_text"] = event.text
    if peaks := _PEAKS.search(event.text):
        change["busiest_before"] = int(peaks[1]) / 100
        change["busiest_after"] = int(peaks[2]) / 100


def _last_capacity_advice(events: Sequence[Event]) -> Json | None:
    """A planner also advises on other routers' links. Advice that it then put down to another cause is left out."""
    for event in reversed(events):
        if event.reason in ("degraded", "unexplained"):
            return None
        if event.reason == "needs-capacity":
            return {"time": event.time, "text": event.text}
    return None


def _merged(proposals: Iterable[UnmadeChange]) -> list[Json]:
    """Each distinct change that was not made, with its latest text, and how often it came up."""
    merged: dict[tuple[str, str], Json] = {}
    for proposal in proposals:
        key = (proposal.interface, proposal.reason)
        earlier = merged.get(key, {"count": 0})
        row = {**asdict(proposal), "interface": proposal.interface or None}
        merged[key] = {**row, "count": earlier["count"] + proposal.count}
    return sorted(merged.values(), key=lambda row: row["time"])
