"""A live area as a network to compute on, with the demands that its link loads suggest."""

from dataclasses import replace

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.flow.arcs import Floats
from trimtab.observe.link_ids import interface_name
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.sim.topology import Topology, from_areas
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation, observation_of
from trimtab.tags import OFF

_NOT_OURS = ("pinned", "excluded")  # of the reasons for which a link is barred, those that the operator has given


def estimated(snapshot: Snapshot) -> tuple[Topology, Floats]:
    """The area's topology, and its estimated bit/s by source and destination. Every link's load must be known."""
    return _topology(snapshot), _demands(snapshot)


def _topology(snapshot: Snapshot) -> Topology:
    """A link's label is its router and interface, as in 10.255.0.1:eth0."""
    known = {**snapshot.inferred, **snapshot.links}
    unknown = sorted(snapshot.area.costs.keys() - known.keys())
    if unknown:
        raise TrimtabError(f"{len(unknown)} links have no known load or capacity, such as {snapshot.name(unknown[0])}")
    topology = from_areas(area.parts.values() if isinstance(area := snapshot.area, Domain) else [area], 1.0)
    ports = []
    for port in topology.ports:
        link = LinkId(*port.label.split(":"))
        label = f"{link.router}:{interface_name(snapshot, link)}"  # by id, since programs read it
        tags = (OFF,) if link in snapshot.links and snapshot.links[link].barred in _NOT_OURS else ()
        intent = snapshot.intents.restricted.get(link)
        ports.append(port._replace(label=label, capacity=known[link].capacity, tags=tags, intent=intent))
    return replace(topology, ports=ports)


def _demands(snapshot: Snapshot) -> Floats:
    layout = Layout(snapshot.area)
    model = TrafficModel(layout, observation_of(layout, snapshot), ())
    routers = len(snapshot.area.routers)
    demand = model.estimate.demand
    matrix: Floats = demand[:routers, :routers].copy()
    # The nodes after the routers are exits. What is bound for one goes to the nearest router that offers it.
    for exit_node in range(routers, layout.arcs.nodes):
        offering = layout.arcs.source[layout.arcs.target == exit_node]
        distance = model.present.distance
        through_each = distance[:routers, offering] + distance[offering, exit_node]
        nearest = offering[through_each.argmin(axis=1)]
        np.add.at(matrix, (np.arange(routers), nearest), demand[:routers, exit_node])
    np.fill_diagonal(matrix, 0)
    return _scaled_to_entering(matrix, model.observation)


def _scaled_to_entering(matrix: Floats, observation: Observation) -> Floats:
    """Each reporting router's demands, scaled to the bit/s that it measured entering.

    The kernel's hash of a few flows misses the split ratios, and the fit then leaves some traffic unexplained. A
    forecast keeps that on its links, but a matrix alone would lose it.
    """
    totals = matrix.sum(axis=1)
    is_known = observation.reporting & (totals > 0)
    factors = np.divide(observation.entering, totals, out=np.ones_like(totals), where=is_known)
    scaled: Floats = matrix * factors[:, None]
    return scaled
