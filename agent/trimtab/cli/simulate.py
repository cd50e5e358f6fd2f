"""`trimtab simulate`."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from trimtab.api.experiment import Inputs, experiment_from
from trimtab.cli.common import Progress, check_report_path, print_json, print_table, write_report
from trimtab.config import parse_overrides
from trimtab.control.plugins import installed_plugins
from trimtab.control.policy import DEFAULT_POLICY, Policy, load_policy, shipped_policies
from trimtab.errors import InputError
from trimtab.scenarios.model import load_scenario, shipped_scenarios
from trimtab.sim.outcome import Outcome, comparison, of_one_length
from trimtab.sim.references import REFERENCES, reference_policy, simulation_of
from trimtab.sim.report import render_report
from trimtab.sim.simulation import Simulation
from trimtab.units import format_clock, percent

_CHANGES_SHOWN = 20  # for each policy


def simulate(args: Namespace) -> None:
    if args.list:
        _list(args)
        return
    policies = _policies(args)
    experiment = experiment_from(Inputs.of(vars(args)))
    check_report_path(args.report, args.topology or ())
    # Static OSPF is always run for comparison, since it takes almost no time.
    reference = [] if any(policy.name == "static" for policy in policies) else [load_policy("static")]
    outcomes = [simulation_of(experiment, policy).run(partial(_show, Progress())) for policy in (*reference, *policies)]
    outcomes = of_one_length(outcomes)
    if args.json:
        print_json({**outcomes[len(reference)].as_json(), "policies": {o.policy: o.as_json() for o in outcomes}})
    else:
        _print(outcomes)
    if args.report:
        write_report(args.report, render_report(Path(args.scenario or args.topology[0]).name, outcomes))


def _list(args: Namespace) -> None:
    described = {name: load_scenario(name).description for name in shipped_scenarios()}
    policies = {name: load_policy(name).description for name in shipped_policies()} | REFERENCES
    for name, source in sorted(installed_plugins().items()):
        policies.setdefault(name, f"a strategy from {source}")
    if args.json:
        print_json({"scenarios": described, "policies": policies})
    else:
        print_table(("SCENARIO", "WHAT"), described.items())
        print()
        print_table(("POLICY OR REFERENCE", "WHAT"), policies.items())


def _policies(args: Namespace) -> list[Policy]:
    """Those that --policy names, with the scenario's guard and --set applied."""
    names = dict.fromkeys(name.strip() for word in args.policy or [DEFAULT_POLICY] for name in word.split(","))
    overrides = parse_overrides(args.set)
    policies = [reference_policy(name) if name in REFERENCES else load_policy(name) for name in names]
    if len({policy.name for policy in policies}) < len(policies):
        raise InputError("--policy: two of the files have the same name, so their results could not be told apart")
    if args.scenario:
        policies = [policy.tuned({"guard": load_scenario(args.scenario).guard}, args.scenario) for policy in policies]
    return [policy if policy.strategy == "static" else policy.tuned(overrides, "--set") for policy in policies]


def _show(progress: Progress, simulation: Simulation) -> None:
    if progress.is_due:
        outcome = simulation.outcome
        place = format_clock(simulation.clock.now())
        if simulation.duration:
            place += f" of {format_clock(simulation.duration)}"
        busiest = percent(outcome.moments[-1].busiest)
        progress(f"{outcome.policy}: {place}, busiest link {busiest}, {len(outcome.changes)} changes")


def _print(outcomes: Sequence[Outcome]) -> None:
    for outcome in outcomes:
        if outcome.changes or outcome.remarks:
            _print_changes(outcome)
    heading, *rows = comparison(outcomes)
    print_table([title.upper() for title in heading], rows)


def _print_changes(outcome: Outcome) -> None:
    print(f"{outcome.policy}:")
    for change in outcome.changes[:_CHANGES_SHOWN]:
        costs = f"{change.link} {change.old_cost} -> {change.cost}"
        print(f"  {format_clock(change.seconds):>8}  {costs} [{change.reason}] {change.text}")
    if len(outcome.changes) > _CHANGES_SHOWN:
        print(f"  and {len(outcome.changes) - _CHANGES_SHOWN} more; --json and --report list them all")
    for remark in outcome.remarks[:_CHANGES_SHOWN]:
        print(f"  at the end: {remark}")
    print()
