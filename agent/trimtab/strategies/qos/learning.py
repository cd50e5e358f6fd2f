"""Moves a category's coefficients toward those under which its traffic would fare best, by coordinate search.

Nothing is tried on live traffic. Each candidate is judged by the paths that it would choose, and each path by the
delay, loss and load measured on its links. Harm is in points on a scale of 100, as in the E-model for call quality.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from trimtab.averages import fmean
from trimtab.ospf.graph import Edge, LinkId
from trimtab.ospf.spf import next_hops_to
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients, Metric

_STEP = 1.5  # the factor by which one coefficient changes at a time; more learns sooner and more coarsely
_LEAST_GAIN = 1.0  # points of harm; less would follow the probes' noise
_DESTINATIONS = 4  # the busiest are judged; each costs an SPF run for every candidate
_COEFFICIENT_DIGITS = 4
_UNPROBED_HARM = 100.0  # the whole scale, since nothing is known of such a link


class _Sensitivity(NamedTuple):
    """The points of harm that one link does to a category."""

    per_100_ms: float
    per_percent_lost: float
    if_busy: float


# These are chosen, not measured: delay matters most to voice, loss to video, and lack of room to bulk transfers.
_SENSITIVITY = {
    "voice": _Sensitivity(8.0, 4.0, 5.0),
    "video": _Sensitivity(2.0, 10.0, 15.0),
    "bulk": _Sensitivity(3.0, 6.0, 30.0),
    "mixed": _Sensitivity(4.0, 6.0, 15.0),
}


def learn(snapshot: Snapshot, category: str, present: Coefficients, parameters: Metric) -> Coefficients:
    """The coefficients after one of them has taken a step towards less harm, or `present` if no step leads there."""
    start, within = parameters.start[category], parameters.learn_within

    def scaled(index: int, factor: float) -> Coefficients:
        values = list(present)
        values[index] *= factor
        k1, k2, k3 = (_bounded(value, first, within) for value, first in zip(values, start, strict=True))
        return k1, k2, k3

    best = present
    to_beat = harm(snapshot, category, present, parameters) - _LEAST_GAIN
    # Paths change only at ties, so one step may show no gain. Each direction is therefore tried as far as the bounds.
    reaches = (_STEP, _STEP**2, within**2)
    for reach, index, sign in product(reaches, range(len(present)), (1, -1)):
        outcome = harm(snapshot, category, scaled(index, reach**sign), parameters)
        if outcome < to_beat:
            best = scaled(index, _STEP**sign)
            to_beat = outcome - _LEAST_GAIN
    return best


def _bounded(coefficient: float, start: float, within: float) -> float:
    """The coefficient, rounded, and kept within that factor of its starting value."""
    return round(min(start * within, max(start / within, coefficient)), _COEFFICIENT_DIGITS)


def harm(snapshot: Snapshot, category: str, coefficients: Coefficients, parameters: Metric) -> float:
    """The mean harm on the paths that these coefficients would choose to the busiest destinations.

    Each source and destination is weighted as in a gravity model, by what enters at one times what leaves at the other.
    """
    reports = snapshot.reports
    costs, harms = _link_costs_and_harms(snapshot, _SENSITIVITY[category], coefficients, parameters.busy_above)
    busiest = sorted(reports, key=lambda router: (-reports[router].edge.leaving, router))[:_DESTINATIONS]
    total = total_weight = 0.0
    for target in busiest:
        hops = next_hops_to(snapshot.area, target, costs)
        cache = {target: 0.0}
        for source, report in reports.items():
            if source != target and source in hops:
                weight = report.edge.entering * reports[target].edge.leaving
                total += weight * _path_harm(source, hops, harms, cache)
                total_weight += weight
    return total / total_weight if total_weight else 0.0


def _link_costs_and_harms(
    snapshot: Snapshot, sensitivity: _Sensitivity, coefficients: Coefficients, busy_above: float
) -> tuple[dict[LinkId, int | None], dict[LinkId, float]]:
    """The cost that these coefficients give each known link, and the harm that each probed link does."""
    worth = unit(snapshot)
    leaving = [report.edge.leaving for report in snapshot.reports.values()]
    most_entering = max(report.edge.entering for report in snapshot.reports.values())
    largest_demand = most_entering * max(leaving) / max(sum(leaving), 1.0)
    costs: dict[LinkId, int | None] = {}
    harms: dict[LinkId, float] = {}
    for link, item in snapshot.links.items():
        is_busy = item.sustained > busy_above * item.capacity
        counted_load = item.recent if is_busy else 0.0
        costs[link] = round(cost_of(item, coefficients, worth, counted_load))
        if not item.quality:
            continue
        # A link too slow for the largest demand would drop the excess, however little it loses while idle.
        loss = max(item.quality.loss, 1 - item.capacity / max(largest_demand, 1.0))
        harms[link] = sensitivity.per_100_ms * item.quality.delay * 10 + sensitivity.per_percent_lost * loss * 100
        if is_busy:
            harms[link] += sensitivity.if_busy
    return costs, harms


def _path_harm(
    node: str, hops: Mapping[str, list[Edge]], harms: Mapping[LinkId, float], cache: dict[str, float]
) -> float:
    """The sum of the links' harms from `node` to the destination, averaged over equal-cost next hops."""
    if node not in cache:
        first_hops = {edge: _edge_harm(edge, harms) for edge in hops[node]}
        cache[node] = fmean(own + _path_harm(edge.target, hops, harms, cache) for edge, own in first_hops.items())
    return cache[node]


def _edge_harm(edge: Edge, harms: Mapping[LinkId, float]) -> float:
    if not edge.address:
        return 0.0  # it is no interface: it leads out of a LAN or into an exit
    return harms.get(edge.link, _UNPROBED_HARM)
