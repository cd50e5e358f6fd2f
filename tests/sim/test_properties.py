"""What must hold on any network."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.networks import random_network, seeds
from trimtab.config import parse_overrides
from trimtab.control.policy import load_policy
from trimtab.flow.arcs import Arcs
from trimtab.flow.routing import Routing
from trimtab.sim.demands import Series
from trimtab.sim.references import whole
from trimtab.sim.simulation import Experiment, Simulation

policies = st.sampled_from(["predictive", "predictive", "dm-spf"])


@given(seeds)
def test_flow_is_conserved_at_every_router_and_no_link_sends_more_than_it_can(seed):
    topology, demand = random_network(seed)
    fluid = whole(topology)
    flows, owner = fluid.flows(demand), [port.router for port in topology.ports]
    arriving = flows.entering + np.bincount(owner, flows.received)
    assert arriving == pytest.approx(flows.leaving + np.bincount(owner, flows.offered), rel=1e-4, abs=1)
    assert (flows.sent <= fluid.capacity * 1.0001).all()
    assert flows.leaving.sum() < demand.sum()


@given(seeds)
def test_loads_equal_those_of_plain_ecmp_on_networkx(seed):
    topology, demand = random_network(seed, lans=False)
    graph, ports = nx.MultiDiGraph(), topology.ports
    for ends in topology.segments().values():
        for near, far in (ends, ends[::-1]):
            graph.add_edge(ports[near].router, ports[far].router, near, weight=ports[near].cost)
    loads = np.zeros(len(ports))
    for target in graph:
        distance, held = nx.shortest_path_length(graph, target=target, weight="weight"), demand[:, target].copy()
        for node in sorted(graph, key=distance.get, reverse=True):
            out = graph.out_edges(node, keys=True)
            hops = [(to, port) for _, to, port in out if distance[node] == ports[port].cost + distance[to]]
            for to, port in hops:
                loads[port] += held[node] / len(hops)
                held[to] += held[node] / len(hops)
    assert whole(topology).flows(demand).routed == pytest.approx(loads)


def test_a_loop_is_refused():
    with pytest.raises(ValueError, match="loop"):
        Routing(Arcs(3, 2, [(0, 1, 0), (1, 0, 1)]), np.ones((2, 1), dtype=bool))


@settings(max_examples=15)
@given(seeds, policies)
def test_steady_traffic_settles_in_bounds_and_no_worse_and_the_costs_return(seed, name):
    topology, demand = random_network(seed)
    steady = Series.steady(demand)
    series = Series(steady.routers, steady.pairs, np.array([0.0, 400.0]), np.vstack([steady.rates, 0 * steady.rates]))
    policy = load_policy(name).tuned(parse_overrides(["guard.min_cost=3", "guard.max_cost=60"]), "test")
    outcome = Simulation(Experiment(topology, series, seed=seed), policy).run()
    loaded = [moment.busiest for moment in outcome.moments if moment.seconds < 400]
    changes = [change for change in outcome.changes if change.seconds < 400]
    assert all(3 <= change.cost <= 60 for change in outcome.changes)
    assert loaded[-1] <= 1.01 * loaded[0]
    assert max(Counter((change.link, change.cost) for change in changes).values(), default=0) <= 2
    if name == "predictive":
        assert max(loaded) <= 1.1 * loaded[0]
        assert all(change.seconds < 200 for change in changes)
    assert outcome.off_baseline == 0
