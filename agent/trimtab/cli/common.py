"""What the commands share: the config that the flags name, and ways to print."""

import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from trimtab.config import LOCAL, Config, Site, find_config, load_config, pick
from trimtab.control.history import Event
from trimtab.errors import InputError, printable

# Seconds before the first line of progress, and between lines on a terminal and in a log.
_PROGRESS_FIRST, _PROGRESS_ON_TERMINAL, _PROGRESS_IN_LOG = 1.0, 1.0, 10.0


def config_from(args: Namespace) -> Config:
    """The config file, with the flags that override it."""
    flags = {name: getattr(args, name, None) for name in ("state_dir", "policy", "dry_run")}
    return load_config(find_config(args.config), **flags)


def sites_from(config: Config, args: Namespace) -> dict[str, Site]:
    """All the config's routers; or the one named by --router, answering as a local one would."""
    return config.sites if args.router is None else {LOCAL: pick(config.sites, args.router)}


def site_from(args: Namespace) -> Site:
    """For a command that works on one router. A controller's config then needs --router."""
    sites = sites_from(config_from(args), args)
    if LOCAL not in sites:
        raise InputError(f"name one of the remote routers, as in --router {next(iter(sites))}")
    return sites[LOCAL]


def label_of(router: str) -> str:
    """What goes before a line about that router: nothing for the local one."""
    return "" if router == LOCAL else f"{router}: "


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns are as wide as their widest cell. None is printed as a dash."""
    lines = [list(heading), *(list(map(_cell_text, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _cell_text(cell: object) -> str:
    return "-" if cell is None else str(cell)


def timestamp(event: Event) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time))


def say(text: str) -> None:
    """Progress and warnings go to standard error, clear of any JSON."""
    print(text, file=sys.stderr, flush=True)


class Progress:
    """Called at every step of a long job. Now and then it says how far that has come."""

    def __init__(self) -> None:
        self._every = _PROGRESS_ON_TERMINAL if sys.stderr.isatty() else _PROGRESS_IN_LOG
        self._due = time.monotonic() + _PROGRESS_FIRST

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def __call__(self, text: str) -> None:
        if self.is_due:
            self._due = time.monotonic() + self._every
            say(text)


def warn(text: str) -> None:
    say(f"trimtab: warning: {text}")


def check_report_path(path: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuses a path that cannot be written or is an input. Call it before the work begins, which may be long."""
    if path is None:
        return
    if os.path.isdir(path) or not os.access(path.parent, os.W_OK):
        raise InputError(f"--report {path}: cannot write there")
    if any(os.path.realpath(path) == os.path.realpath(other) for other in inputs):
        raise InputError(f"--report {path}: that is the input; name another file")


def write_report(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--report {path}: {error.strerror}") from None
    say(f"wrote {printable(path)}")
