"""`trimtab restore-saved`."""

from argparse import Namespace

from trimtab.cli.common import config_from, label_of, print_json, sites_from, warn
from trimtab.daemon.fleet import ask_each, by_router, raise_failures
from trimtab.daemon.saved_config import mend_saved_config


def restore_saved(args: Namespace) -> None:
    reply = ask_each(sites_from(config_from(args), args), mend_saved_config)
    if args.json:
        print_json({"version": 1, **reply})
    for name, part in by_router(reply).items():
        label = label_of(name)
        if part.get("unknown"):
            warn(f"{label}the saved config cannot be read; check its cost for {', '.join(part['unknown'])} yourself")
        if args.json or "error" in part:
            continue
        if part["mended"]:
            print(f"{label}put the operator's cost back in the saved config for {', '.join(part['mended'])}")
        elif not part["unknown"]:
            print(f"{label}the saved config holds no cost of ours")
    raise_failures(reply)
