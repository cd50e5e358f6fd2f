"""What must hold on any network."""

from collections import Counter
from types import SimpleNamespace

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
from trimtab.ospf.dead_ends import foldable_nodes
from trimtab.sim.demands import Series
from trimtab.sim.references import whole
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.strategies.predictive.gravity import Gravity
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import observation_of
from trimtab.strategies.predictive.shifts import Move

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


@pytest.mark.slow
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


def model_of(seed):
    """On the loads that its first agent has after a few polls."""
    topology, demand = random_network(seed)
    simulation = Simulation(Experiment(topology, Series.steady(demand), seed=seed), load_policy("dm-spf"))
    for _ in range(6):
        simulation.step()
    snapshot = simulation.agents[0].snapshots["0.0.0.0"]
    layout = Layout(snapshot.area)
    return snapshot, TrafficModel(layout, observation_of(layout, snapshot), ())


@settings(max_examples=25)
@given(seeds, st.lists(st.tuples(st.integers(0, 99), st.integers(1, 45)), min_size=1, max_size=12))
def test_forecasts_of_many_moves_at_once_equal_routing_each_afresh(seed, drawn):
    model = model_of(seed)[1]
    moves = [Move(link % model.arcs.links, cost) for link, cost in drawn]
    start = model.present.after(moves[0])
    for move, shift in zip(moves, start.shifts(moves), strict=True):
        costs = start.costs.copy()
        costs[move.link] = move.cost
        afresh, stepped = model.state(costs), start.after(move)
        assert start.by_destination.sum(axis=0) + shift == pytest.approx(afresh.by_destination.sum(axis=0), abs=1e-3)
        assert (stepped.detours == afresh.detours).all()
        assert stepped.utilization == pytest.approx(afresh.utilization)


@settings(max_examples=25)
@given(seeds)
def test_folded_trees_leave_every_routers_traffic_in_balance(seed):
    snapshot = model_of(seed)[0]
    layout = Layout(snapshot.area, foldable_nodes(snapshot.area))
    assert foldable_nodes(snapshot.area) is layout.folded  # cached, since the planner asks at every poll
    observation = observation_of(layout, snapshot)
    received = [snapshot.links[link].received for link in layout.links]
    balance = observation.entering - observation.leaving + np.bincount(layout.owner, received - observation.load)
    assert np.abs(balance).max() < 0.04 * np.bincount(layout.owner, received + observation.load).max()


def test_a_sample_of_demands_keeps_each_routers_totals_and_every_exits_traffic():
    count, chance = 400, np.random.default_rng(1)
    ring = [(n, (n + step) % count, 2 * n + (step > 0)) for n in range(count) for step in (1, -1)]
    layout = SimpleNamespace(arcs=Arcs(count, 2 * count, ring), default_exits=[])
    entering, leaving = chance.uniform(1, 2, (2, count))
    entering[0], leaving[1:] = 10 * count, leaving[1:] + 10
    leaving *= entering.sum() / leaving.sum()
    gravity = Gravity(layout, np.ones((count, count)), entering, leaving, 1.0)
    pairs = gravity.keep_sample()
    assert len(pairs) < count**2 / 3
    assert set(range(count)) <= set(pairs.tolist())
    assert np.count_nonzero(gravity.demand) == len(pairs)
    assert (gravity.demand.sum(axis=1), gravity.demand.sum(axis=0)) == (
        pytest.approx(entering),
        pytest.approx(leaving, rel=0.01),
    )
