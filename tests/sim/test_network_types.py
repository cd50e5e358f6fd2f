"""Whether a link is broadcast or point-to-point must change nothing that an operator sees."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

from tests.support.networks import random_network, seeds
from tests.support.sims import Sim, traffic
from trimtab.control.policy import load_policy
from trimtab.observe.area_map import AreaMap
from trimtab.ospf.adjacency import distances, graph_of
from trimtab.scenarios.model import load_scenario
from trimtab.sim.demands import Series
from trimtab.sim.simulation import Experiment, Simulation


def with_broadcast(topology, chosen):
    return replace(topology, ports=[port._replace(is_broadcast=chosen(port.segment)) for port in topology.ports])


@pytest.mark.parametrize("policy", ["predictive", "balance", "dm-spf"])
@settings(max_examples=3)
@given(seed=seeds)
def test_decisions_do_not_depend_on_the_network_type(policy, seed):
    topology, demand = random_network(seed)
    outcomes = []
    for chosen in (lambda _: False, lambda _: True, lambda segment: bool(seed >> segment & 1)):
        experiment = Experiment(with_broadcast(topology, chosen), Series.steady(demand))
        experiment = replace(experiment, conditions=replace(experiment.conditions, duration=80))
        outcome = Simulation(experiment, load_policy(policy)).run()
        outcomes.append((outcome.changes, outcome.splits, outcome.remarks))
    assert outcomes[0] == outcomes[1] == outcomes[2]


def test_two_routers_on_a_broadcast_link_are_shown_as_one_link():
    links = tuple(replace(link, broadcast=False) for link in load_scenario("stock-routers").link)
    sims = [Sim("stock-routers"), Sim("stock-routers", setup={"frr_defaults": False, "link": links})]
    assert [bool(sim.wait(8).world.networks[0].lsdb.networks) for sim in sims] == [True, False]
    maps = [AreaMap(), AreaMap()]
    for area_map, sim in zip(maps, sims, strict=True):
        area_map.update(sim.agent("A").snapshots, 8)
    assert maps[0].as_json(8, None) == maps[1].as_json(8, None)


def test_stock_routers_are_cured_by_one_change():
    sim = Sim("stock-routers").wait(90)
    assert sim.reasons == ["congestion"]
    assert sim.busiest < 0.85


# G reaches B over the LAN and A; the detour is by F. Each of A, B and C also ends traffic of its own.
THROUGH_A_LAN = [
    ("GA", 10, 20),
    {"between": ["A", "B", "S"], "cost": 10, "rate": "40Mbit"},
    {"between": ["B", "C", "T", "U"], "cost": 10, "rate": "40Mbit"},
    ("GF", 10, 30),
    ("FC", 35, 20),
]


def test_transit_over_lans_of_three_and_four_is_forecast_rightly():
    flows = [traffic("G" + end, rate) for end, rate in {"A": 5, "B": 6, "C": 9, "S": 2, "T": 1}.items()]
    sim = Sim(THROUGH_A_LAN, flows).wait(90)
    assert sim.reasons == ["congestion"]
    assert [event.reason for router in "GABCF" for event in sim.events(router, "outcome")] == ["kept"]
    assert sim.busiest < 0.85


def test_a_search_with_a_limit_reaches_the_routers_behind_a_lan_at_that_limit():
    sim = Sim(THROUGH_A_LAN, [traffic("GA", 1)]).wait(1)
    topology = sim.world.topology
    area = sim.world.networks[0].areas["0.0.0.0"]
    g, b = (topology.router_ids[topology.router(name)] for name in "GB")
    assert distances(graph_of(area).forward, g, 20)[b] == 20
