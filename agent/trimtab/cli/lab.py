"""`trimtab lab`."""

import os
import signal
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from trimtab.cli.common import print_json, print_table, say
from trimtab.config import parse_overrides
from trimtab.control.policy import DEFAULT_POLICY, load_policy
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.lab.agents import CONFIG_INSIDE
from trimtab.lab.experiment import run_experiment
from trimtab.lab.frr import enter
from trimtab.lab.network import open_lab, require_root
from trimtab.lab.sandbox import ENVIRONMENT, clear_leftovers, running_labs
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import Scenario, load_scenario, shipped_scenarios


def _prepare(args: Namespace) -> tuple[Scenario, str, dict[str, Any]]:
    """Find any mistake before a router starts, and make every polite signal clean up as Ctrl-C does."""
    scenario, policy, overrides = (
        load_scenario(args.scenario),
        args.policy or DEFAULT_POLICY,
        parse_overrides(args.set),
    )
    if not scenario.is_steady:
        raise InputError(f"{args.scenario}: the lab runs steady traffic only; 'trimtab simulate' runs timelines")
    load_policy(policy).tuned(overrides, "--set")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    return scenario, policy, overrides


def run(args: Namespace) -> None:
    scenario, policy, overrides = _prepare(args)
    if not scenario.traffic:
        raise InputError(f"{args.scenario}: has no [[traffic]] to measure; 'trimtab lab up' runs it idle")
    require_root()
    say(f"{printable(scenario.description or args.scenario)}. Policy: {' '.join([policy, *args.set])}")
    result = run_experiment(scenario, policy, overrides, say)
    if args.json:
        print_json({"scenario": args.scenario, "policy": policy, **result})
        return
    rows: list[tuple[object, ...]] = [
        ("packet loss", f"{result['static']['loss']:.1%}", f"{result['managed']['loss']:.1%}")
    ]
    for link in result["managed"]["links"]:
        if link["cost"] != link["baseline"]:
            rows.append((f"cost of {link['router']} {link['name']}", link["baseline"], link["cost"]))
    print()
    print_table(("", "STATIC OSPF", "WITH TRIMTAB"), rows)
    relief = result["relief_seconds"]
    print(
        "\nThe loss was not relieved." if relief is None else f"\nThe loss was gone {relief:.0f} s after traffic began."
    )
    print(f"After the traffic, the running configs were {'identical' if result['restored'] else 'NOT restored'}.")


def up(args: Namespace) -> None:
    scenario, policy, overrides = _prepare(args)
    seconds = min(max(args.minutes, 1), 240) * 60
    with open_lab(scenario) as lab, viewer(lab) as address:
        lab.start_agents(policy, overrides)
        if scenario.traffic and not args.no_traffic:
            lab.start_traffic(seconds)
        first = scenario.routers[0]
        say(f"Routers {', '.join(scenario.routers)} are up for {seconds // 60} min, or until Ctrl-C. Try:")
        say(f"  trimtab lab exec {first} vtysh\n  trimtab lab exec {first} trimtab status\n  {address}")
        time.sleep(seconds)


def execute(args: Namespace) -> None:
    require_root()
    labs = running_labs()
    if len(labs) != 1:
        raise TrimtabError(
            "more than one lab is running" if labs else "no lab is running; start one with 'trimtab lab up'"
        )
    routers = sorted(path.parent.name for path in labs[0].glob("*/etc"))
    if args.router not in routers:
        raise InputError(f"the lab has no router '{printable(args.router)}'; it has {', '.join(routers)}")
    argv = [*enter(labs[0], args.router), *(args.words or ["vtysh"])]
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    os.execvpe(argv[0], argv, {**ENVIRONMENT, "PATH": path, "TRIMTAB_CONFIG": CONFIG_INSIDE})


def scenarios(args: Namespace) -> None:
    shipped = {name: load_scenario(name) for name in shipped_scenarios()}
    described = {name: scenario.description for name, scenario in shipped.items() if scenario.is_steady}
    if args.json:
        print_json({"scenarios": described})
    else:
        print_table(("SCENARIO", "WHAT"), described.items())


def clean(args: Namespace) -> None:
    require_root()
    count = clear_leftovers()
    if args.json:
        print_json({"removed": count})
    else:
        print(f"crashed labs removed: {count}")
