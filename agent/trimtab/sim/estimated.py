"""A live area as a network to compute on, with the demands that its link loads suggest."""

from dataclasses import replace

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import LinkId
from trimtab.sim.topology import Topology, from_areas
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.forecast import TrafficModel
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.observation import observation_of


def estimated(snapshot: Snapshot) -> tuple[Topology, Floats]:
    """A link's label is its router and interface, as in 10.255.0.1:eth0."""
    area, known = snapshot.area, {**snapshot.inferred, **snapshot.links}
    if unknown := sorted(area.costs.keys() - known.keys()):
        raise TrimtabError(f"{len(unknown)} links have no known load or capacity, such as {snapshot.name(unknown[0])}")
    topology, ports = from_areas([area], 1.0), []
    for port in topology.ports:
        link = LinkId(*port.label.split(":"))
        ports.append(port._replace(label=snapshot.name(link).replace(" ", ":"), capacity=known[link].capacity))
    layout = Layout(area)
    model = TrafficModel(layout, observation_of(layout, snapshot), ())
    count, demand = len(area.routers), model.estimate.demand
    matrix = demand[:count, :count].copy()
    # What is bound for an exit goes to the nearest router that offers it.
    for node in range(count, layout.arcs.nodes):
        members = layout.arcs.source[layout.arcs.target == node]
        nearest = members[
            (model.present.distance[:count, members] + model.present.distance[members, node]).argmin(axis=1)
        ]
        np.add.at(matrix, (np.arange(count), nearest), demand[:count, node])
    np.fill_diagonal(matrix, 0)
    return replace(topology, ports=ports), matrix
