"""Forecasts link loads under hypothetical costs and failures, for `trimtab what-if`."""

from collections.abc import Collection, Mapping

import numpy as np

from trimtab.flow.arcs import FAR, Arcs, Ints
from trimtab.flow.routing import Routing
from trimtab.ospf.graph import Area, LinkId
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import observation_of


def loads_if(
    snapshot: Snapshot, costs: Mapping[LinkId, int], down: Collection[LinkId]
) -> dict[LinkId, tuple[float, float]]:
    """Utilisation before and after, for each link whose load and capacity are known."""
    layout = Layout(snapshot.area)
    observation = observation_of(layout, snapshot)
    model = TrafficModel(layout, observation, ())
    new_costs = observation.costs.copy()
    for number, link in enumerate(layout.links):
        if link in down:
            new_costs[number] = FAR
        elif link in costs:
            new_costs[number] = costs[link]
    arcs = _arcs_still_up(snapshot.area, layout, new_costs, down)
    routing = Routing(arcs, layout.routes(new_costs, arcs)[1] == 0)
    before = observation.utilization
    after = model.utilization(routing.loads(model.estimate.demand))
    found = {}
    for number, link in enumerate(layout.links):
        if np.isfinite(observation.capacity[number]):
            found[link] = (float(before[number]), 0.0 if link in down else float(after[number]))
    return found


def _arcs_still_up(area: Area, layout: Layout, costs: Ints, down: Collection[LinkId]) -> Arcs:
    """The layout's arcs, without those that leave by a failed interface or reach one over a shared segment."""
    lan_of = {edge.link: edge.target for edge in area.edges if edge.target in area.lans}
    left_lans = {(link.router, lan) for link, lan in lan_of.items() if link in down}

    def is_cut_off(link: LinkId, neighbour: str) -> bool:
        has_left_lan = (neighbour, lan_of.get(link)) in left_lans
        return has_left_lan or area.neighbours_on.get(link, {}).get(neighbour) in down

    arcs = layout.arcs
    kept = []
    for source, target, link in zip(arcs.source.tolist(), arcs.target.tolist(), arcs.link.tolist(), strict=True):
        leads_to_exit = link >= len(layout.links)
        if costs[link] < FAR and (leads_to_exit or not is_cut_off(layout.links[link], layout.routers[target])):
            kept.append((source, target, link))
    return Arcs(arcs.nodes, arcs.links, kept)
