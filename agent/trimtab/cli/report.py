"""`trimtab report`: gathers what is kept about each router, from the running agent and from its files."""

import time
from argparse import Namespace
from pathlib import Path

from trimtab import units
from trimtab.cli.common import config_from, print_json, sites_from
from trimtab.cli.events import is_well_formed, with_unsaved
from trimtab.cli.report_text import print_report
from trimtab.config import LOCAL, Site
from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.state_dir import CONGESTION, HISTORY
from trimtab.errors import InputError, StorageError, TrimtabError, printable
from trimtab.observe.congestion import CongestionRecord, read_record, record_from_json
from trimtab.observe.summary import Evidence, Period, summarize

VERSION = 1

_NAMED_PERIODS = {"day": "1d", "week": "7d"}


def report(args: Namespace) -> None:
    seconds = _period_seconds(args.since)
    config = config_from(args)
    sites = sites_from(config, args).values()
    evidence = [_evidence(site, config.file.state_dir) for site in sites]
    period = Period.ending(time.time(), seconds)  # taken last, so that no event is newer
    summaries = {site.name: summarize(one, period, site.name) for site, one in zip(sites, evidence, strict=True)}
    if not args.json:
        print_report(period, list(summaries.values()))
        return
    heading = {"version": VERSION, "start": period.start, "end": round(period.end, 3)}
    if LOCAL in summaries or args.router:
        print_json({**heading, **next(iter(summaries.values()))})
    else:
        print_json({**heading, "routers": summaries})


def _period_seconds(word: str) -> float:
    try:
        seconds = units.parse_seconds(_NAMED_PERIODS.get(word, word))
    except ValueError:
        seconds = 0.0
    if not seconds:
        raise InputError(f"--since {printable(word, 30)}: must be day, week, or a time such as 6h or 30d")
    return seconds


def _evidence(site: Site, agent_dir: Path) -> Evidence:
    """Whatever cannot be read becomes a problem in the report, and the rest is still summed up."""
    problems: list[str] = []
    live = _ask(site, agent_dir, "history", problems)
    path = site.state_dir / HISTORY
    events = with_unsaved(_stored_events(path, problems), live or {})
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
        events = list(filter(is_well_formed, read_events(path)))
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
