"""Which links to make faster, and what each one buys. Rates are bit/s."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import LinkId
from trimtab.ospf.weak_points import wires
from trimtab.planning.study import Study

# What can be bought: steps of 1, 2 and 5 up to Ethernet's gigabit, and its own rates from there.
_RATES = (
    *(step * 10**power for power in range(5, 9) for step in (1, 2, 5)),
    *(gigabits * 1e9 for gigabits in (1, 2.5, 5, 10, 25, 40, 100, 200, 400, 800)),
)


class Peaks(NamedTuple):
    """The busiest link's utilisation."""

    now: float
    worst_failure: float
    with_growth: float  # under the worst failure


class Upgrade(NamedTuple):
    ends: tuple[LinkId, ...]
    capacity: float  # of its fuller direction, today
    rate: float
    own: Peaks  # of this link alone, without the upgrade
    after: Peaks  # of the network, with this upgrade and those before it


def upgrades_for(study: Study, now: Floats, worst: Floats, growth: float) -> Iterator[Upgrade]:
    """From each link's load `now`, and its highest under any failure. Links that are full today come first."""
    loads = np.array([now, worst, worst * (1 + growth)])
    capacity = study.capacity.copy()

    def peaks(links: list[int] | slice) -> Peaks:
        return Peaks(*(loads[:, links] / capacity[links]).max(axis=1).tolist())

    found = {ends: [study.number[end] for end in ends] for ends in wires(study.area)}
    own = {ends: peaks(links) for ends, links in found.items()}
    short = (ends for ends in found if own[ends].with_growth > 1)
    for ends in sorted(short, key=lambda ends: (-max(1.0, own[ends].now), -own[ends].worst_failure)):
        links = found[ends]
        need, fuller = float(loads[2, links].max()), links[int((loads[2, links] / capacity[links]).argmax())]
        rate = next((rate for rate in _RATES if rate >= need), math.ceil(need / _RATES[-1]) * _RATES[-1])
        capacity[links] = np.maximum(capacity[links], rate)
        yield Upgrade(ends, float(study.capacity[fuller]), rate, own[ends], peaks(slice(None)))
