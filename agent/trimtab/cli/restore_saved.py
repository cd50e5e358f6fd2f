"""`trimtab restore-saved`."""

from argparse import Namespace

from trimtab.cli.common import config_from, print_json, say, sites_from
from trimtab.daemon.fleet import ask_each, raise_failures
from trimtab.daemon.saved_config import mend_saved_config


def restore_saved(args: Namespace) -> None:
    reply = ask_each(sites_from(config_from(args), args), mend_saved_config)
    if args.json:
        print_json({"version": 1, **reply})
    for name, part in reply.get("routers", {"": reply}).items():
        label = f"{name}: " if name else ""
        if part.get("unknown"):
            names = ", ".join(part["unknown"])
            say(f"trimtab: warning: {label}the saved config cannot be read; check its cost for {names} yourself")
        if args.json or "error" in part:
            continue
        if part["mended"]:
            print(f"{label}put the operator's cost back in the saved config for {', '.join(part['mended'])}")
        elif not part["unknown"]:
            print(f"{label}the saved config holds no cost of ours")
    raise_failures(reply)
