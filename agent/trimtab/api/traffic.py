"""A source's traffic, from demands, from counters in a file, or from Prometheus."""

import math
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trimtab import settings
from trimtab.api.source import Source, with_every_capacity
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.planning import study
from trimtab.planning.counter_csv import read_counters
from trimtab.planning.counters import busiest_rows, busy_hour, matched
from trimtab.planning.prometheus import Prometheus
from trimtab.planning.study import Study
from trimtab.planning.survey import Survey
from trimtab.sim.demands import Series
from trimtab.sim.repetita import SIZE_LIMIT, read_demands
from trimtab.sim.series_csv import read_series
from trimtab.sim.topology import Topology, from_areas
from trimtab.textfile import read_text

_LARGEST_SCALE = 1e9  # anything larger is taken for a mistake
_PERIODS = {"day": "1d", "week": "7d"}


class Traffic(NamedTuple):
    """Each is the flag of its name."""

    demands: Path | None = None
    loads: Sequence[Path] = ()
    loads_unit: str | None = None
    prometheus: str | None = None
    since: str = "week"
    until: str | None = None
    scale: str = "1"


def studies_of(source: Source, traffic: Traffic, *, takes_mean: bool = False) -> tuple[Survey, list[Study]]:
    """One study of the whole network, or one for each area. The survey has what the counters add to it.

    It is of the busy hour, unless it `takes_mean` of a series of demands.
    """
    if sum(map(bool, (traffic.demands, traffic.loads, traffic.prometheus))) != 1:
        raise InputError("give the traffic in one way: --demands, --loads or --prometheus")
    scale = scale_from(traffic.scale)
    if traffic.demands:
        source = with_every_capacity(source)
        topology = topology_of(source)
        series = read_traffic(traffic.demands, topology).times_by(scale)
        series = Series.steady(series.mean()) if takes_mean else series
        return source.survey, [_of_busy_hour(source.survey, topology.router_ids, series)]
    if traffic.prometheus:
        every = Prometheus(traffic.prometheus, *_period(traffic)).series()
    else:
        every = [
            one for path in traffic.loads for one in read_counters(path, traffic.loads_unit, source.survey.warnings)
        ]
    counters = matched(source.survey, every)
    survey = with_every_capacity(source._replace(survey=counters.survey)).survey
    loads, edges = busy_hour(survey, counters)
    loads = {link: load * scale for link, load in loads.items()}
    edges = {router: (entering * scale, leaving * scale) for router, (entering, leaving) in edges.items()}
    areas = study.areas_to_study(survey.network)
    # In one area by itself, a border router's edge also has the traffic of its other areas.
    return survey, [study.of_counters(survey, area, loads, edges if len(areas) == 1 else {}) for area in areas]


def _of_busy_hour(survey: Survey, routers: Sequence[str], series: Series) -> Study:
    overall = study.of_demands(survey, routers, series.mean())
    if len(series.times) == 1:
        return overall
    layout = overall.layout
    node = {router: n for n, router in enumerate(layout.routers)}
    source, target = np.array([node.get(router, -1) for router in routers])[series.pairs].T
    routing = layout.routing_without(overall.costs, overall.intact.variant.dead)
    is_routed = (source >= 0) & (target >= 0)
    slots, which = np.unique((source * layout.arcs.nodes + target)[is_routed], return_inverse=True)
    slot, link, share = routing.trace(np.ones(layout.arcs.links, dtype=bool), np.ones(layout.arcs.links), demands=slots)
    place = np.searchsorted(slots, slot)
    by_slot = (np.bincount(which, rates[is_routed], len(slots)) for rates in series.rates)
    loads: Floats = np.array([np.bincount(link, share * rates[place], layout.arcs.links) for rates in by_slot])
    rows = busiest_rows(series.times, loads / overall.capacity, survey.notes)
    return study.of_demands(
        survey, routers, Series(series.routers, series.pairs, series.times, series.rates[rows]).mean()
    )


def _period(traffic: Traffic) -> tuple[float, float]:
    """Its seconds, and its end."""
    try:
        seconds = settings.seconds(5, 90 * 86400)(_PERIODS.get(traffic.since, traffic.since))
    except ValueError as error:
        raise InputError(f"--since {printable(traffic.since, 30)}: {error}") from None
    try:
        return seconds, datetime.fromisoformat(traffic.until).timestamp() if traffic.until else time.time()
    except ValueError:
        raise InputError(f"--until {printable(traffic.until, 40)}: must be a date such as 2030-01-31T20:00") from None


def topology_of(source: Source) -> Topology:
    """For the simulator, with the survey's names, capacities and tags."""
    survey = source.survey
    topology = source.drawn or from_areas(survey.network.every_area.values(), 0.0)
    ports = []
    for port in topology.ports:
        assert port.link
        facts = survey.links[port.link]
        also = (survey.shown.link(port.link), facts.name, *facts.risks)
        ports.append(port._replace(capacity=facts.capacity, tags=facts.tags, interface=facts.interface, also=also))
    routers = [
        survey.routers[router].name or name if router in survey.routers else name
        for router, name in zip(topology.router_ids, topology.routers, strict=True)
    ]
    risks = {
        name: [topology.router_ids.index(router) for router in risk.routers] for name, risk in survey.risks().items()
    }
    return replace(topology, ports=ports, routers=routers, first_names=topology.routers, risks=risks)


def read_traffic(path: Path, topology: Topology) -> Series:
    """From a REPETITA demands file, or a CSV series. The suffix is no guide, since users choose any name."""
    has_title = path.is_file() and re.search(r"(?im)^[ \t]*DEMANDS[ \t]+\d", read_text(path, SIZE_LIMIT))
    if has_title or path.suffix.lower() == ".demands":
        return Series.steady(read_demands(path, len(topology.routers)))
    return read_series(path, topology)


def scale_from(word: str) -> float:
    try:
        scale = float(word)
    except ValueError:
        scale = math.nan
    if not 0 < scale <= _LARGEST_SCALE:
        raise InputError(f"--scale {printable(word, 30)}: must be a number above zero, such as 12 or 0.5")
    return scale
