"""Moves a category's coefficients toward those under which its traffic would fare best.

Nothing is tried on live traffic. Each candidate is judged by the paths that it would choose, and each path by the
delay, loss and load measured on its links.
"""

from collections.abc import Mapping

from trimtab.averages import fmean
from trimtab.ospf.graph import Edge, LinkId
from trimtab.ospf.spf import next_hops_to
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients, Metric

_STEP = 1.5
_WORTHWHILE = 1.0  # points of harm
_TARGETS = 4
# The harm, on the E-model's scale of 100, of 100 ms, of 1 % loss, and of a path that is full.
_HARM = {"voice": (8.0, 4.0, 5.0), "video": (2.0, 10.0, 15.0), "bulk": (3.0, 6.0, 30.0), "mixed": (4.0, 6.0, 15.0)}


def learn(snapshot: Snapshot, category: str, present: Coefficients, parameters: Metric) -> Coefficients:
    """One step, or none."""
    start, within = parameters.start[category], parameters.learn_within

    def scaled(place: int, factor: float) -> Coefficients:
        k1, k2, k3 = (
            round(min(first * within, max(first / within, k * (factor if n == place else 1))), 4)
            for n, (k, first) in enumerate(zip(present, start, strict=True))
        )
        return k1, k2, k3

    best, to_beat = present, harm(snapshot, category, present, parameters) - _WORTHWHILE
    # Paths change only at ties, so look as far as the bounds before taking a step that way.
    for reach in (_STEP, _STEP**2, within**2):
        for place, sign in ((place, sign) for place in range(3) for sign in (1, -1)):
            if (outcome := harm(snapshot, category, scaled(place, reach**sign), parameters)) < to_beat:
                best, to_beat = scaled(place, _STEP**sign), outcome - _WORTHWHILE
    return best


def harm(snapshot: Snapshot, category: str, coefficients: Coefficients, parameters: Metric) -> float:
    """To the traffic bound for the busiest destinations, from wherever it enters."""
    area, links, reports, worth = snapshot.area, snapshot.links, snapshot.reports, unit(snapshot)
    slow, lossy, full = _HARM[category]
    costs: dict[LinkId, int | None] = {}
    harms: dict[LinkId, float] = {}
    # A link too narrow for the largest demand would drop the rest, however clean it is while idle.
    leaving = [report.edge_out for report in reports.values()]
    largest = max(report.edge_in for report in reports.values()) * max(leaving) / max(sum(leaving), 1.0)
    for link, item in links.items():
        busy = item.sustained > parameters.busy_above * item.capacity
        costs[link] = round(cost_of(item, coefficients, worth, item.recent * busy))
        if item.quality:
            loss = max(item.quality.loss, 1 - item.capacity / max(largest, 1.0))
            harms[link] = slow * item.quality.delay * 10 + lossy * loss * 100 + full * busy
    total = weight = 0.0
    for target in sorted(reports, key=lambda router: (-reports[router].edge_out, router))[:_TARGETS]:
        hops, seen = next_hops_to(area, target, costs), {target: 0.0}
        for source, report in reports.items():
            if source != target and source in hops:
                total += report.edge_in * reports[target].edge_out * _onward(source, hops, harms, seen)
                weight += report.edge_in * reports[target].edge_out
    return total / weight if weight else 0.0


def _onward(node: str, hops: Mapping[str, list[Edge]], harms: Mapping[LinkId, float], seen: dict[str, float]) -> float:
    if node not in seen:
        # A link that is not probed could be anything.
        own = {edge: harms.get(edge.link, 100.0) if edge.address else 0.0 for edge in hops[node]}
        seen[node] = fmean(part + _onward(edge.target, hops, harms, seen) for edge, part in own.items())
    return seen[node]
