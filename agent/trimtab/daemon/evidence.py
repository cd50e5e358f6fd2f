"""What is kept about one router: its files, and what the running agent holds besides."""

import heapq
from collections.abc import Sequence
from pathlib import Path

from trimtab.config import Site
from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.state_dir import CONGESTION, HISTORY
from trimtab.errors import StorageError, TrimtabError
from trimtab.observe.congestion import LATEST_TIME, CongestionRecord, read_record, record_from_json
from trimtab.observe.summary import Evidence


def events_of(site: Site, live: Reply, interface: str | None = None) -> list[Event]:
    """`live` is the agent's answer to "history"."""
    events = _with_unsaved(read_events(site.state_dir / HISTORY), live)
    return [event for event in events if interface in (None, event.interface)]


def _with_unsaved(stored: Sequence[Event], live: Reply) -> list[Event]:
    """A dry run, or a full disk, leaves events in its memory alone."""
    events = list(filter(_is_well_formed, stored))
    known = set(events)
    held = (Event(**fields) for fields in live.get("events", ()))
    unsaved = [event for event in held if event not in known]
    return list(heapq.merge(events, unsaved, key=lambda event: event.time))  # a sort would trust a clock that stepped


def _is_well_formed(event: Event) -> bool:
    """A damaged line can still be valid JSON."""
    return (
        isinstance(event.time, int | float)
        and 0 <= event.time < LATEST_TIME
        and all(isinstance(text, str) for text in (event.kind, event.reason, event.text))
        and isinstance(event.interface, str | None)
        and all(isinstance(cost, int | None) for cost in (event.old_cost, event.new_cost))
    )


def evidence_of(site: Site, agent_dir: Path) -> Evidence:
    """Whatever cannot be read becomes a problem in the report, and the rest is still summed up."""
    problems: list[str] = []
    live = _ask(site, agent_dir, "history", problems)
    path = site.state_dir / HISTORY
    events = _with_unsaved(_stored_events(path, problems), live or {})
    live_record = _ask(site, agent_dir, "congestion", problems) if live else None
    record = _record(site, live_record, problems)
    return Evidence(record, events, live is not None, _line_count(path.with_suffix(".old")) > 0, problems)


def _ask(site: Site, agent_dir: Path, command: str, problems: list[str]) -> Reply | None:
    try:
        return ask_agent(agent_dir, command, site.name or None)
    except TrimtabError as error:
        problems.append(f"the agent could not be asked for its {command} ({error}), so only what it saved is counted")
        return None


def _record(site: Site, live: Reply | None, problems: list[str]) -> CongestionRecord:
    try:
        if live:
            return record_from_json(live, "the agent's record")
        return read_record(site.state_dir / CONGESTION)
    except StorageError as error:
        problems.append(f"{error}, so the time congested is unknown")
        return CongestionRecord()


def _stored_events(path: Path, problems: list[str]) -> list[Event]:
    lines = _line_count(path.with_suffix(".old")) + _line_count(path)
    try:
        events = list(filter(_is_well_formed, read_events(path)))
    except StorageError as error:
        problems.append(f"{error}, so changes may be missing")
        return []
    except RecursionError:  # a line of deeply nested brackets
        events = []
    if lines > len(events):
        problems.append(f"{lines - len(events)} of the {lines} lines of the history could not be read")
    return events


def _line_count(path: Path) -> int:
    try:
        return sum(1 for line in path.read_bytes().splitlines() if line.strip())
    except OSError:
        return 0
