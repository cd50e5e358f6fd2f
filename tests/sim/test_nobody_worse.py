"""No group of users ends worse off than on the operator's costs, and a change that does no harm stays."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from tests.support.networks import random_network, seeds
from tests.support.sims import TRIANGLE, Sim, traffic, web, wide
from trimtab.control.policy import load_policy
from trimtab.scenarios.model import Conditions, Failure
from trimtab.sim.demands import Series
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.strategies.path_rules import path_objection

WIDE = wide(TRIANGLE)
SMALL_CUSTOMER = [*WIDE, ("CD", 10, 20), ("CF", 13, 20), ("FE", 13, 20)]
LATER = [("DE", 10, 20), ("SE", 10, 20), ("DI", 25, 20), ("IE", 25, 20), ("SD", 45, 20), ("SJ", 25, 20)]
BORDERS = [
    *wide([("GA", 10, 0), ("GB", 10, 0), ("AB", 10, 0)]),
    {"between": ["A", "X"], "cost": 10, "rate": "30Mbit", "area": 1},
    {"between": ["B", "X"], "cost": 15, "rate": "3Mbit", "area": 1},
]


@pytest.mark.parametrize("seed", range(4))
def test_a_small_customer_behind_an_unseen_firewall_is_not_left_cut_off(seed):
    flows = [web("DE", 23), web("CE", 1.2)]
    sim = Sim(SMALL_CUSTOMER, flows, seed=seed, setup={"firewall": ["F"]}, without_agent=["F"]).wait(100)
    made, undone, *_ = sim.outcome.changes
    assert (undone.reason, undone.seconds - made.seconds <= 15, " C " in undone.text) == ("rollback", True, True)
    assert sim.world.flows.routed[sim.port("C:to-F")] == 0


def test_a_small_sender_that_does_not_back_off_is_missed_where_it_vanishes():
    sim = Sim(SMALL_CUSTOMER, [traffic("DE", 23), traffic("CE", 1.2)])
    sim.world.fluid._intact[sim.port("C:to-F")] = 1e-9
    assert sim.wait(30).reasons[:2] == ["congestion", "rollback"]
    assert "traffic over C" in sim.outcome.changes[1].text


@pytest.mark.parametrize(
    ("rest", "unseen", "stays"),
    [
        ([("JK", 25, 0.25), ("KE", 25, 20)], ["J", "K"], False),
        ([("JE", 50, 20)], ["J"], False),
        ([("JE", 50, 20)], [], True),
    ],
    ids=["an unknown link", "an unseen router", "a known path"],
)
def test_a_cost_goes_if_a_later_failure_makes_it_send_traffic_where_no_agent_sees(rest, unseen, stays):
    failure = [{"link": "S:to-E", "start": "40s"}]
    sim = Sim([*LATER, *rest], [traffic("DE", 22), traffic("SE", 1.5)], without_agent=unseen, failure=failure)
    assert sim.wait(39).cost("D:to-E") == 50
    assert (sim.wait(10).cost("D:to-E") == 50) == stays
    assert stays or "the network has changed" in sim.outcome.changes[1].text


@pytest.mark.parametrize("flows", [("GX", "GA"), ("XG", "AG")], ids=["outward", "inward"])
def test_no_traffic_is_moved_between_border_routers(flows):
    sim = Sim(BORDERS, [traffic(flows[0], 13), traffic(flows[1], 9)]).wait(60)
    snapshot = sim.agent(flows[1][0]).snapshots["0.0.0.0"]
    hot = max(snapshot.links, key=snapshot.utilization)
    assert (sim.written, path_objection(snapshot, hot, 20).code, path_objection(snapshot, hot, 12)) == (
        [],
        "border",
        None,
    )


def test_the_users_of_a_detour_are_not_overloaded_for_the_sake_of_others():
    assert Sim(TRIANGLE, [traffic("DE", 20), traffic("IE", 5)], tune=["guard.min_cost=10"]).wait(60).written == []
    assert Sim(TRIANGLE, [traffic("DE", 30)]).wait(60).reasons == ["congestion"]


@pytest.mark.parametrize("surge", [{"start": "9s"}, {"start": "9s", "lasts": "2s"}, {"lasts": "9s"}])
def test_a_surge_that_begins_or_ends_during_a_trial_costs_no_relief(surge):
    sim = Sim(TRIANGLE, [traffic("DE", 12), traffic("DE", 6, **surge)]).wait(70)
    assert 7 <= sim.outcome.changes[0].seconds < 9
    assert (sim.busiest < 1, sim.agent("D").guard.avoided("0.0.0.0", sim.clock.now())) == (True, ())


@pytest.mark.parametrize("ends", [24, 25])
def test_a_change_is_not_blamed_for_traffic_that_had_ended_before_it(ends):
    sim = Sim([*TRIANGLE, ("IL", 10, 10)], [traffic("DE", 13, start="20s"), traffic("IL", 5, lasts=f"{ends}s")])
    assert sim.wait(45).reasons == ["congestion"]
    assert 2 <= sim.outcome.changes[0].seconds - ends < 5  # so it still counts in the recent means


@pytest.mark.slow
def test_a_surge_that_pauses_for_a_trial_is_relieved_within_minutes_and_not_a_day():
    sim = Sim(TRIANGLE, [traffic("DE", 14, lasts="8s"), traffic("DE", 14, start="12s")]).wait(360)
    assert (sim.reasons, sim.busiest) == (["congestion", "rollback", "congestion"], pytest.approx(0.7))


def test_a_return_to_the_operators_cost_that_delivers_more_stays_though_it_fills_the_link():
    sim = Sim(TRIANGLE, [traffic("DE", 7), traffic("DE", 7, lasts="30s"), traffic("DE", 6, start="57s")])
    sim.until(lambda: "release" in sim.reasons)
    assert 54 <= sim.clock.now() <= 57
    assert sim.wait(40).reasons == ["congestion", "release", "congestion"]


def shares_delivered(experiment, policy, holes):
    """Of each router's incoming demand, at the end."""
    simulation = Simulation(experiment, load_policy(policy))
    while simulation.clock.now() < 150:
        simulation.world.fluid._intact[holes] = 1e-9
        simulation.step()
    return simulation.world.flows.leaving


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.generate])
@given(seeds)
def test_with_unseen_filters_and_a_failure_no_router_ends_with_much_less_than_on_static_costs(seed):
    topology, demand = random_network(seed, lans=False)
    chance = np.random.default_rng(seed)
    failed = topology.ports[chance.integers(len(topology.ports))].label
    conditions = Conditions(failure=(Failure(failed, 20.0),), duration=150.0)
    experiment = Experiment(topology, Series.steady(demand), conditions, seed)
    # Filters drop all that takes a link which the operator's costs never use, before the failure or after it.
    static = Simulation(experiment, load_policy("static"))
    used = np.zeros(len(topology.ports), dtype=bool)
    while static.clock.now() < 40:
        static.step()
        used |= static.world.flows.routed > 0
    holes = np.flatnonzero(~used & (chance.random(len(used)) < 0.5))
    managed, unmanaged = (shares_delivered(experiment, name, holes) for name in ("predictive", "static"))
    assert (managed >= 0.85 * unmanaged).all()
