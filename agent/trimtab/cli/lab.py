"""`trimtab lab`."""

import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from trimtab import settings
from trimtab.cli.common import print_json, print_table, say
from trimtab.config import parse_overrides
from trimtab.control.policy import DEFAULT_POLICY, load_policy
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.lab.agents import CONFIG_INSIDE
from trimtab.lab.experiment import run_experiment
from trimtab.lab.frr import enter
from trimtab.lab.narrator import Result
from trimtab.lab.network import open_lab, require_root
from trimtab.lab.sandbox import ENVIRONMENT, clear_leftovers, running_labs
from trimtab.lab.tcp_experiment import run_tcp_experiment
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import UDP, Scenario, load_scenario, shipped_scenarios
from trimtab.units import format_rate

_SHORTEST_RUN, _LONGEST_RUN = 5, 3600  # seconds of traffic in `lab run`
_MOST_MINUTES = 240  # for `lab up`, so that a forgotten lab removes itself


def _prepare(args: Namespace) -> tuple[Scenario, str, dict[str, Any]]:
    """Checks the input before a router starts, and makes SIGTERM and SIGHUP clean up as Ctrl-C does."""
    scenario = load_scenario(args.scenario)
    policy = args.policy or DEFAULT_POLICY
    overrides = parse_overrides(args.set)
    if not scenario.is_steady:
        raise InputError(f"{args.scenario}: the lab runs steady traffic only; 'trimtab simulate' runs timelines")
    load_policy(policy).tuned({"guard": scenario.guard}, args.scenario).tuned(overrides, "--set")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    return scenario, policy, overrides


def run(args: Namespace) -> None:
    scenario, policy, overrides = _prepare(args)
    if not scenario.traffic:
        raise InputError(f"{args.scenario}: has no [[traffic]] to measure; 'trimtab lab up' runs it idle")
    if scenario.fade_times and not scenario.has_tcp:
        raise InputError(f"{args.scenario}: timed fades need web or greedy traffic; 'trimtab lab up' takes any")
    seconds = _duration(args, scenario)
    require_root()
    say(f"{printable(scenario.description or args.scenario)}. Policy: {' '.join([policy, *args.set])}")
    if scenario.has_tcp:
        result = run_tcp_experiment(scenario, policy, overrides, say, seconds, args.seed)
    else:
        result = run_experiment(scenario, policy, overrides, say)
    if args.json:
        print_json({"scenario": args.scenario, "policy": policy, **result})
    else:
        _print_result(scenario, result)


def _duration(args: Namespace, scenario: Scenario) -> int:
    if args.duration is None:
        return round(scenario.patience)
    if not scenario.has_tcp:
        raise InputError("--duration is for TCP traffic; under UDP the run ends with the relief")
    try:
        return round(float(settings.seconds(_SHORTEST_RUN, _LONGEST_RUN)(args.duration)))
    except ValueError as error:
        raise InputError(f"--duration {printable(args.duration, 30)}: {error}") from None


def _print_result(scenario: Scenario, result: Result) -> None:
    sides = result["static"], result["managed"]
    kinds = {traffic.kind for traffic in scenario.traffic}
    rows: list[tuple[object, ...]] = []
    if UDP in kinds:
        rows.append(("packet loss", *(f"{side['loss']:.1%}" for side in sides)))
    if scenario.has_tcp:
        rows += _tcp_rows("", sides)
        rows += _tcp_rows(", second half", [side["settled"] for side in sides])
        rows.append(("longest outage", *(f"{side['longest_outage_seconds']} s" for side in sides)))
    for link in result["managed"]["links"]:
        if link["cost"] != link["baseline"]:
            rows.append((f"cost of {link['router']} {link['name']}", link["baseline"], link["cost"]))
    print()
    print_table(("", "STATIC OSPF", "WITH TRIMTAB"), rows)
    trouble = "congestion" if scenario.has_tcp else "loss"
    relief = result["relief_seconds"]
    if relief is None:
        print(f"\nNo {trouble} was relieved.")
    else:
        print(f"\nThe {trouble} was relieved {relief:.0f} s after traffic began.")
    print(f"After the traffic, the running configs were {'identical' if result['restored'] else 'NOT restored'}.")


def _tcp_rows(suffix: str, sides: Sequence[Result]) -> Iterator[tuple[str, ...]]:
    yield f"goodput{suffix}", *(format_rate(side["goodput_bps"]) for side in sides)
    if all(side["downloads"] for side in sides):
        yield f"downloads abandoned{suffix}", *(f"{side['abandoned']:.1%} of {side['downloads']}" for side in sides)
        yield f"median download{suffix}", *(f"{side['median_download_seconds']:.2f} s" for side in sides)
        yield f"95th percentile{suffix}", *(f"{side['p95_download_seconds']:.2f} s" for side in sides)


def up(args: Namespace) -> None:
    scenario, policy, overrides = _prepare(args)
    seconds = min(max(args.minutes, 1), _MOST_MINUTES) * 60
    with open_lab(scenario) as lab, viewer(lab) as address:
        lab.start_agents(policy, overrides)
        if scenario.traffic and not args.no_traffic:
            lab.start_traffic(seconds)
            lab.start_tcp(seconds, args.seed)
        first = next(iter(lab.agents), scenario.routers[0])
        routers = ", ".join(scenario.routers)
        name = lab.sandbox.folder.name
        say(f"Routers {routers} of lab {name} are up for {seconds // 60} min, or until Ctrl-C. Try:")
        say(f"  trimtab lab exec {first} vtysh\n  trimtab lab exec {first} trimtab status\n  {address}")
        time.sleep(seconds)


def execute(args: Namespace) -> None:
    """`lab exec`: replaces this process with a command inside one router's namespaces."""
    require_root()
    folder = _running_lab(args.lab)
    routers = sorted(path.parent.name for path in folder.glob("*/etc"))
    if args.router not in routers:
        raise InputError(f"the lab has no router '{printable(args.router)}'; it has {', '.join(routers)}")
    runs_bird = (folder / args.router / "run/bird.conf").exists()
    shell = ["birdc"] if runs_bird else ["vtysh"]
    argv = [*enter(folder, args.router), *(args.words or shell)]
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    os.execvpe(argv[0], argv, {**ENVIRONMENT, "PATH": path, "TRIMTAB_CONFIG": CONFIG_INSIDE})


def _running_lab(name: str | None) -> Path:
    """The folder of that lab, or of the only one that is running."""
    labs = {folder.name: folder for folder in running_labs()}
    if not labs:
        raise TrimtabError("no lab is running; start one with 'trimtab lab up'")
    if name is None and len(labs) > 1:
        raise TrimtabError(f"more than one lab is running; choose with --lab, from {', '.join(labs)}")
    if name is not None and name not in labs:
        raise InputError(f"--lab {printable(name, 20)}: the labs that are running are {', '.join(labs)}")
    return labs[name or next(iter(labs))]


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
