"""What the commands share: the config that the flags name, and ways to print."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence

from trimtab.config import LOCAL, Config, Site, find_config, load_config, pick
from trimtab.errors import InputError


def config_from(args: Namespace) -> Config:
    flags = {name: getattr(args, name, None) for name in ("state_dir", "policy", "dry_run")}
    return load_config(find_config(args.config), **flags)


def sites_from(config: Config, args: Namespace) -> dict[str, Site]:
    """All the config's routers; or the one named by --router, answering as a local one would."""
    return config.sites if args.router is None else {LOCAL: pick(config.sites, args.router)}


def site_from(args: Namespace) -> Site:
    sites = sites_from(config_from(args), args)
    if LOCAL not in sites:
        raise InputError(f"name one of the remote routers, as in --router {next(iter(sites))}")
    return sites[LOCAL]


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(heading), *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def say(text: str) -> None:
    """Progress and warnings go to standard error, clear of any JSON."""
    print(text, file=sys.stderr, flush=True)
