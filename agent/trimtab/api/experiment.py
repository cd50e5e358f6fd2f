"""The simulator's input, from files and from words as the command line has them."""

import dataclasses
import math
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trimtab import settings, units
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import Network
from trimtab.ospf.naming import NO_ADDRESSES, Naming
from trimtab.ospf.saved import format_of, load_lsdb
from trimtab.scenarios.model import Conditions, load_scenario
from trimtab.sim.demands import Series, scenario_series, with_background
from trimtab.sim.radios import scenario_rates
from trimtab.sim.repetita import SIZE_LIMIT, read_demands
from trimtab.sim.series_csv import read_capacities, read_series
from trimtab.sim.simulation import Experiment
from trimtab.sim.topology import Topology, from_areas, from_scenario, with_capacities, with_costs, with_tags
from trimtab.sim.topology_file import read_topology
from trimtab.tags import TAGS
from trimtab.textfile import read_text

_LARGEST_SCALE = 1e9  # anything larger is taken for a mistake


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Each is the flag of its name. `conditions` has the others, by the keys of `Conditions`."""

    scenario: str | None = None
    topology: Sequence[Path] = ()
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
        topology = from_scenario(scenario)
        series = scenario_series(scenario)
        rates = scenario_rates(scenario)
    else:
        conditions = _conditions(inputs, Conditions())
        topology = _topology(inputs)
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
    topology = _as_flagged(topology, inputs)
    return Experiment(topology, series.times_by(_scale(inputs.scale)), conditions, inputs.seed, rates)


def network_from(inputs: Inputs) -> tuple[Topology, Floats]:
    """The topology and one demand matrix, for `optimize`. From a series it takes each demand's mean."""
    if not inputs.demands:
        raise InputError("--topology needs --demands")
    topology = _as_flagged(_topology(inputs), inputs)
    return topology, read_traffic(inputs.demands, topology).times_by(_scale(inputs.scale)).mean()


def _as_flagged(topology: Topology, inputs: Inputs) -> Topology:
    topology = with_tags(topology, dict(map(_tagged, inputs.intent)))
    every, single = _capacities(inputs.capacity)
    return with_capacities(topology, {**{port.label: every for port in topology.ports if every}, **single})


def read_traffic(path: Path, topology: Topology) -> Series:
    """From a REPETITA demands file, or a CSV series."""
    if _has_title(path, "DEMANDS") or path.suffix.lower() == ".demands":
        return Series.steady(read_demands(path, len(topology.routers)))
    return read_series(path, topology)


def _has_title(path: Path, title: str) -> bool:
    """Whether the file has that section of REPETITA's format. Its suffix is no guide, since users choose any name."""
    if not path.is_file():
        return False
    return bool(re.search(rf"(?im)^[ \t]*{title}[ \t]+\d", read_text(path, SIZE_LIMIT)))


def _topology(inputs: Inputs) -> Topology:
    paths = inputs.topology
    capacity, single = _capacities(inputs.capacity)
    if kind := format_of(paths):
        # A rate for every link overrides the file's, so those are not even read.
        topology, warnings = read_topology(paths[0], kind, with_capacities=not capacity)
        if not capacity:
            topology = _with_assumed_capacities(with_capacities(topology, single), warnings)
    else:
        lsdb, warnings = load_lsdb(paths, of_several=True)
        if not capacity:
            raise InputError("an LSDB holds no capacities; add one for every link, as in --capacity 1Gbit")
        areas = Network(lsdb).every_area.values()
        topology = from_areas(areas, capacity)
        if Naming(areas).lacks_addresses:
            warnings.append(NO_ADDRESSES)
    for warning in warnings:
        print(f"trimtab: warning: {warning}", file=sys.stderr, flush=True)
    return topology


def _with_assumed_capacities(topology: Topology, warnings: list[str]) -> Topology:
    """Links that state no rate get the median of those that do."""
    unknown = [port for port in topology.ports if not port.capacity]
    if not unknown:
        return topology
    known = [port.capacity for port in topology.ports if port.capacity]
    if not known:
        raise InputError("the topology holds no capacities; add one for every link, as in --capacity 1Gbit")
    usual = sorted(known)[(len(known) - 1) // 2]
    links = len({port.segment for port in unknown})
    warnings.append(
        f"{links} of {len(topology.segments())} links state no capacity, such as {unknown[0].label}; the others' "
        f"median, {units.format_rate(usual)}, is assumed. --capacity LINK=RATE sets one"
    )
    return with_capacities(topology, {port.label: usual for port in unknown})


def _capacities(words: Sequence[str]) -> tuple[float | None, dict[str, float]]:
    """From the --capacity flags, in bit/s: the rate for every link if one is given, and the rates of single links."""
    rates = {}
    for word in words:
        link, _, rate = word.rpartition("=")
        try:
            rates[link] = units.parse_rate(rate)
        except ValueError as error:
            raise InputError(f"--capacity {printable(word, 60)}: {error}") from None
    return rates.pop("", None), rates


def _tagged(word: str) -> tuple[str, str]:
    link, _, tag = word.rpartition("=")
    tag = tag.lower().removeprefix("trimtab:")
    if not link or tag not in TAGS:
        raise InputError(f"--intent {printable(word, 60)}: expected LINK=TAG, where TAG is one of {', '.join(TAGS)}")
    return link, tag


def _scale(word: str) -> float:
    try:
        scale = float(word)
    except ValueError:
        scale = math.nan
    if not 0 < scale <= _LARGEST_SCALE:
        raise InputError(f"--scale {printable(word, 30)}: must be a number above zero, such as 12 or 0.5")
    return scale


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
        raise InputError(f"--fail {printable(word, 60)}: expected LINK@TIME or LINK@TIME+TIME, as in edge_3@60s+5min")
    start, plus, lasts = when.partition("+")
    failure = {"link": link, "start": start}
    if plus:
        failure["lasts"] = lasts
    return failure
