"""The simulator's input, from files and from words as the command line has them."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trimtab import settings
from trimtab.api.source import Stated, rated, read_source, tagged, with_every_capacity
from trimtab.api.traffic import read_traffic, scale_from, topology_of
from trimtab.errors import InputError, printable
from trimtab.scenarios.model import Conditions, load_scenario
from trimtab.sim.demands import Series, scenario_series, with_background
from trimtab.sim.radios import scenario_rates
from trimtab.sim.series_csv import read_capacities
from trimtab.sim.simulation import Experiment
from trimtab.sim.topology import from_scenario, with_costs, with_facts


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Each is the flag of its name. `conditions` has the others, by the keys of `Conditions`."""

    scenario: str | None = None
    topology: Sequence[Path] = ()
    network: Path | None = None
    demands: Path | None = None
    capacities: Path | None = None
    capacity: Sequence[str] = ()
    intent: Sequence[str] = ()
    fail: Sequence[str] = ()
    scale: str = "1"
    seed: int = 0
    unit_costs: bool = False
    conditions: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "Inputs":
        """From those of the flags that are inputs, and were given."""
        given = {name: value for name, value in flags.items() if value is not None}
        own = {field.name: given[field.name] for field in dataclasses.fields(cls) if field.name in given}
        return cls(**own, conditions={key: given[key] for key in settings.keys_of(Conditions) if key in given})


def experiment_from(inputs: Inputs) -> Experiment:
    """What `simulate` runs: a scenario or a topology, with the flags applied."""
    if bool(inputs.scenario) == bool(inputs.topology):
        raise InputError("give either a scenario or --topology; 'trimtab simulate --list' shows the scenarios")
    if inputs.scenario:
        scenario = load_scenario(inputs.scenario)
        absent = (*scenario.without_agent, *scenario.bird, *scenario.simulation.without_agent)
        conditions = _conditions(inputs, dataclasses.replace(scenario.simulation, without_agent=absent))
        if inputs.network:
            raise InputError("--network needs --topology; a scenario has its own names and rates")
        topology = with_facts(
            from_scenario(scenario), dict(map(rated, inputs.capacity)), dict(map(tagged, inputs.intent))
        )
        series = scenario_series(scenario)
        rates = scenario_rates(scenario)
    else:
        conditions = _conditions(inputs, Conditions())
        stated = Stated(inputs.network, inputs.capacity, inputs.intent)
        source = with_every_capacity(read_source(inputs.topology, stated, with_capacities=True))
        for warning in source.survey.warnings:
            print(f"trimtab: warning: {warning}", file=sys.stderr, flush=True)
        topology = topology_of(source)
        rates = None
        series = Series.steady(np.zeros((len(topology.routers),) * 2))
    if inputs.unit_costs:
        topology = with_costs(topology, [1] * len(topology.ports))
    if inputs.demands:
        series = read_traffic(inputs.demands, topology)
    elif not series.rates.size and not conditions.background:
        raise InputError("there is no traffic; give --demands FILE, or --background RATE")
    series = with_background(series, conditions.background, np.random.default_rng(inputs.seed))
    if inputs.capacities:
        rates = read_capacities(inputs.capacities, topology)
    return Experiment(topology, series.times_by(scale_from(inputs.scale)), conditions, inputs.seed, rates)


def _conditions(inputs: Inputs, base: Conditions) -> Conditions:
    """`base`, with each condition that a flag sets."""
    table: dict[str, Any] = {}
    for key, value in inputs.conditions.items():
        if key.startswith("without_"):
            table[key] = [name.strip() for name in value.split(",") if name.strip()]
        elif value is True:  # a flag that takes no value
            table[key] = True
        else:
            table[key] = settings.typed(value)
    if inputs.fail:
        table["failure"] = list(map(_failure, inputs.fail))
    return settings.build(Conditions, table, "the command line", base=base)


def _failure(word: str) -> dict[str, str]:
    link, at, when = word.rpartition("@")
    if not at:
        raise InputError(
            f"--fail {printable(word, 60)}: expected a link or a router, and @TIME or @TIME+TIME, as in edge_3@60s+5min"
        )
    start, plus, lasts = when.partition("+")
    failure = {"link": link, "start": start}
    if plus:
        failure["lasts"] = lasts
    return failure
