"""Better costs for known demands, by the planner's own search. Across areas no linear program gives any."""

from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from trimtab.errors import InputError
from trimtab.flow.arcs import Floats, Ints
from trimtab.ospf.domain import Domain, can_join
from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import MAX_COST
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.references import routed
from trimtab.sim.topology import Topology
from trimtab.strategies.predictive.estimate import Estimate, route
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import Observation
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.relief import Relief
from trimtab.strategies.predictive.search import Search
from trimtab.tags import OFF

_AS_LOW_AS_CAN_BE = Tuning(act_above=0.01, aim_below=0.01, release_below=0.01)
_MOST_POLLS = 200


def costs_across_areas(topology: Topology, demand: Floats) -> Ints:
    """By port. No link that is not ordinary gains traffic, and no pinned one changes."""
    ports, addresses = topology.ports, port_addresses(topology)
    costs = np.array([port.cost for port in ports], dtype=np.int32)
    networks = flood(topology, addresses, costs.tolist(), [True] * len(ports), routed(topology))
    areas = {key: area for network in networks for key, area in network.areas.items()}
    if not can_join(areas) or sum(len(area.costs) for area in areas.values()) != len(ports):
        raise InputError("the areas can be optimized together only with their backbone, and if each is in one piece")
    layout = Layout(Domain(areas))
    number = {LinkId(topology.router_ids[port.router], addresses[n]): n for n, port in enumerate(ports)}
    order = [number[link] for link in layout.links]
    matrix = np.pad(demand, (0, layout.arcs.nodes - len(demand)))
    known = Estimate(matrix, matrix[None], np.zeros(layout.arcs.links), 0.0)

    relief, searched = Relief(), set[int]()
    for _ in range(_MOST_POLLS):
        observation = _observation(topology, layout, order, costs, matrix)
        with closing(TrafficModel(layout, observation, (), known)) as model:
            search = Search(model, _AS_LOW_AS_CAN_BE, (), np.zeros(layout.arcs.links, dtype=bool))
            search.searched = searched
            if plans := relief.plans(search, (), 0.0):
                costs[order], searched = plans[0].costs[: len(order)], set()
            elif not relief.is_unfinished:
                break
    return costs


def _observation(topology: Topology, layout: Layout, order: list[int], costs: Ints, matrix: Floats) -> Observation:
    def by_link(values: ArrayLike, at_exits: ArrayLike) -> Floats:
        return np.concatenate([values, np.broadcast_to(at_exits, len(layout.exit_costs))])

    ports = [topology.ports[n] for n in order]
    present = by_link(costs[order], layout.exit_costs).astype(np.int32)
    baseline = by_link([port.cost for port in ports], layout.exit_costs).astype(np.int32)
    is_fixed = by_link([OFF in port.tags or bool(port.intent) for port in ports], True).astype(bool)
    everywhere, routers = np.ones(layout.arcs.links, dtype=bool), len(layout.routers)
    return Observation(
        costs=present,
        baseline=baseline,
        lowest=np.where(is_fixed, baseline, 1),
        highest=np.where(is_fixed, baseline, MAX_COST - 1),
        capacity=by_link([port.capacity for port in ports], np.inf),
        load=route(layout, present).loads(matrix),
        passing=everywhere.astype(np.float64),
        measured=everywhere,
        closed=by_link([bool(port.intent) for port in ports], False).astype(bool),
        entering=matrix.sum(axis=1)[:routers],
        leaving=matrix.sum(axis=0)[:routers],
        reporting=np.ones(routers, dtype=bool),
        steerable=~is_fixed,
        ratios={},
    )
