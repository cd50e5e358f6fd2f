"""Link loads under costs and failures that an operator is only thinking of."""

from collections.abc import Collection, Mapping

import numpy as np

from trimtab.flow.arcs import FAR, Arcs
from trimtab.flow.routing import Routing
from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.forecast import TrafficModel
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import observation_of


def loads_if(
    snapshot: Snapshot, costs: Mapping[LinkId, int], down: Collection[LinkId]
) -> dict[LinkId, tuple[float, float]]:
    """Utilisation before and after, for each link whose load and capacity are known."""
    layout = Layout(snapshot.area)
    model, arcs = TrafficModel(layout, observation_of(layout, snapshot), ()), layout.arcs
    observation, wanted = model.observation, model.observation.costs.copy()
    for number, link in enumerate(layout.links):
        wanted[number] = FAR if link in down else costs.get(link, wanted[number])
    # A router that has left a LAN is no longer reached over it.
    on_lans = [(edge.link, edge.target) for edge in snapshot.area.edges if edge.target in snapshot.area.lans]
    left = {(link.router, lan) for link, lan in on_lans if link in down}
    lan_of, names = dict(on_lans), layout.routers
    # Nor is one whose interface on a multipoint segment is down.
    deaf = {
        (link, router) for link, far in snapshot.area.neighbours_on.items() for router in far if far[router] in down
    }
    ends = zip(arcs.source.tolist(), arcs.target.tolist(), arcs.link.tolist(), strict=True)
    kept = [
        (source, target, link)
        for source, target, link in ends
        if wanted[link] < FAR
        and (link >= len(layout.links) or (names[target], lan_of.get(layout.links[link])) not in left)
        and (link >= len(layout.links) or (layout.links[link], names[target]) not in deaf)
    ]
    arcs = Arcs(arcs.nodes, arcs.links, kept)
    distance = arcs.distances(wanted)
    after = model.utilization(Routing(arcs, arcs.detours(distance, wanted) == 0).loads(model.estimate.demand))
    known = np.isfinite(observation.capacity)
    return {
        link: (float(observation.utilization[n]), 0.0 if link in down else float(after[n]))
        for n, link in enumerate(layout.links)
        if known[n]
    }
