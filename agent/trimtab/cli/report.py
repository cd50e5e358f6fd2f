"""`trimtab report`: gathers what is kept about each router, from the running agent and from its files."""

import time
from argparse import Namespace
from collections.abc import Sequence

from trimtab import units
from trimtab.cli.common import check_report_path, config_from, print_json, sites_from, write_report
from trimtab.cli.report_text import report_of
from trimtab.config import LOCAL
from trimtab.daemon.evidence import evidence_of
from trimtab.errors import InputError, printable
from trimtab.observe.summary import Json, Period, summarize

VERSION = 1

_NAMED_PERIODS = {"day": "1d", "week": "7d"}


def report(args: Namespace) -> None:
    seconds = period_seconds(args.since)
    config = config_from(args)
    sites = sites_from(config, args).values()
    check_report_path(args.html)
    evidence = [evidence_of(site, config.file.state_dir) for site in sites]
    period = Period.ending(time.time(), seconds)  # taken last, so that no event is newer
    summaries = {site.name: summarize(one, period, site.name) for site, one in zip(sites, evidence, strict=True)}
    fields = next(iter(summaries.values())) if LOCAL in summaries or args.router else {"routers": summaries}
    publish(args, period, list(summaries.values()), fields)


def publish(args: Namespace, period: Period, summaries: Sequence[Json], fields: Json, gaps: Sequence[str] = ()) -> None:
    """`fields` are for the JSON, and `gaps` say which routers are missing."""
    document = report_of(period, summaries, gaps)
    if args.html:
        write_report(args.html, document.html("trimtab's report"))
    if args.json:
        print_json({"version": VERSION, "start": period.start, "end": round(period.end, 3), **fields})
    else:
        document.print()


def period_seconds(word: str) -> float:
    try:
        seconds = units.parse_seconds(_NAMED_PERIODS.get(word, word))
    except ValueError:
        seconds = 0.0
    if not seconds:
        raise InputError(f"--since {printable(word, 30)}: must be day, week, or a time such as 6h or 30d")
    return seconds
