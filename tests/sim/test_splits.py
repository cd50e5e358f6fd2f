"""Split ratios in the agents' own loop, and the linear programs."""

import json

import numpy as np
import pytest
from hypothesis import given, settings

from tests.support.networks import random_network, seeds
from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.policy import load_policy
from trimtab.flow.routing import Routing
from trimtab.optimum.programs import closer, optimal_costs, shortest, solve
from trimtab.ospf.hops import Hop
from trimtab.sim.demands import Series
from trimtab.sim.references import whole
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.strategies.base import Decision

UNEVEN = [("DE", 10, 30), ("DI", 10, 10), ("IE", 10, 10)]
TIED = [("DE", 20, 30), ("DI", 10, 10), ("IE", 10, 10)]
HOT = [traffic("DE", 34)]


def splitting(sim, router="D"):
    return bool(sim.agent(router).split_control.in_force)


def test_balance_opens_the_path_splits_and_gives_both_back():
    sim = Sim(UNEVEN, [traffic("DE", 34, lasts="100s")], "balance").wait(90)
    assert (len(sim.written), sim.busiest) == (1, pytest.approx(0.85, abs=0.015))
    (split,) = sim.finish().splits
    assert (split["router"], split["destination"]) == (0, 1)
    assert split["shares"] == pytest.approx({"D:to-E": 0.75, "D:to-I": 0.25}, abs=0.015)
    assert (sim.run().off_baseline, splitting(sim)) == (0, False)


@pytest.mark.slow
def test_costs_and_splits_do_not_fight():
    sim = Sim(UNEVEN, HOT, "balance").wait(120)
    before = len(sim.written), len(sim.outcome.split_times)
    assert (len(sim.wait(900).written), len(sim.outcome.split_times)) == before


@pytest.mark.parametrize(("granularity", "seconds"), [(20, 150), (50, 350)])
def test_adaptive_split_levels_two_equal_cost_paths(granularity, seconds):
    sim = Sim(TIED, HOT, "adaptive-split", tune=[f"parameters.granularity={granularity}"])
    assert sim.wait(1).busiest == pytest.approx(1.7)
    sim.until(lambda: splitting(sim))
    assert sim.busiest == pytest.approx(1.7 * (1 - 1 / granularity))
    assert sim.wait(seconds).busiest < 0.85 * (1 + 4 / granularity)
    assert sim.written == []


@pytest.mark.parametrize("second", range(150, 155))
@pytest.mark.parametrize("lasts", [1, 60])
def test_adaptive_split_takes_its_ratios_up_again_after_a_far_failure(second, lasts):
    """A round that falls just after the failure is refused, and that must not erase what was learned."""
    failures = [{"link": "Y:to-X", "start": f"{second}s", "lasts": f"{lasts}s"}]
    sim = Sim([*TIED, ("XE", 10, 10), ("XY", 10, 10)], HOT, "adaptive-split", failure=failures).wait(second + 1)
    assert not splitting(sim)
    sim.until(lambda: splitting(sim))
    assert sim.wait(1).busiest < 1.1


def test_adaptive_split_leaves_an_unknown_path_alone():
    assert not splitting(Sim(TIED, HOT, "adaptive-split", without_agent=["I"]).wait(60))


@pytest.mark.parametrize("how", ["pause", "restore", "failure", "override"])
def test_splits_are_withdrawn_at_once(how):
    failures = [{"link": "X:to-E", "start": "61s"}] if how == "failure" else []
    sim = Sim([*TIED, ("XE", 10, 10)], HOT, "balance", failure=failures).wait(61)
    assert splitting(sim)
    if how == "pause":
        sim.agent("D").pause(True)
    elif how == "restore":
        sim.agent("D").restore("asked")
    else:
        if how == "override":
            sim.set_cost("D:to-I", 9)
        sim.step()
    assert not splitting(sim)
    assert sim.world.steering == {}


def test_splits_go_when_the_planner_does():
    sim = Sim(TIED, HOT, "balance", without_numpy=["D", "E"]).wait(60)
    sim.kill("I")
    assert splitting(sim.wait(60))
    assert not splitting(sim.wait(90))


def told_to(sim, router, target, shares):
    ids, addresses, topology = sim.world.topology.router_ids, sim.world.addresses, sim.world.topology
    hops = {
        Hop(addresses[topology.port(f"{router}:to-{far}")], ids[topology.router(far)]): s for far, s in shares.items()
    }
    decision = Decision(steering={"": {ids[topology.router(target)]: hops}})
    sim.agent(router).areas["0.0.0.0"].strategy.decide = lambda _: decision


def test_a_next_hop_that_is_not_strictly_closer_is_refused_whoever_asks():
    sim = Sim(TRIANGLE, [traffic("DE", 5)], "adaptive-split").wait(5)
    told_to(sim, "D", "E", {"E": 0.5, "I": 0.5})
    assert not splitting(sim.wait(10))


def test_ratios_that_do_harm_are_withdrawn_and_rested():
    sim = Sim(TIED, [traffic("DE", 16)], "balance").wait(10)
    told_to(sim, "D", "E", {"I": 1.0})
    assert sim.wait(2).busiest == pytest.approx(1.6)
    assert sim.wait(10).busiest == pytest.approx(0.8)
    assert not splitting(sim.wait(200))


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds)
def test_balance_settles_no_worse_than_static_and_never_loops(seed):
    topology, demand = random_network(seed)
    outcome = Simulation(Experiment(topology, Series.steady(demand), seed=seed), load_policy("balance")).run()
    loads = [moment.busiest for moment in outcome.moments]
    assert outcome.settled
    assert (loads[-1] <= 1.01 * loads[0], max(loads) <= 1.1 * loads[0]) == (True, True)


@settings(max_examples=12)
@given(seeds)
def test_the_optimal_costs_and_ratios_really_carry_the_demands_at_the_optimum(seed):
    topology, demand = random_network(seed)
    fluid = whole(topology)
    arcs, present = fluid.arcs, np.array([port.cost for port in topology.ports])
    problem = arcs, fluid.capacity, demand
    optimum = solve(*problem)
    costs, solution = optimal_costs(*problem, optimum)
    assert 1 <= costs.min() <= costs.max() < 65535
    assert shortest(arcs, costs)[solution.flow > 0].all()
    routing = Routing(arcs, shortest(arcs, costs), solution.flow + 1e-9)
    assert (routing.loads(demand) / fluid.capacity).max() == pytest.approx(optimum.peak, rel=1e-4)
    bounds = [optimum.peak, *(solve(*problem, allowed(arcs, present)).peak for allowed in (closer, shortest))]
    assert (np.diff([*bounds, (fluid.flows(demand).routed / fluid.capacity).max()]) > -1e-6).all()


def test_optimize_prints_lines_to_review_and_what_plain_ecmp_would_make_of_them(cli, tmp_path):
    edges = [(0, 1, 30000), (1, 0, 30000), (0, 2, 10000), (2, 0, 10000), (2, 1, 10000), (1, 2, 10000)]
    rows = "".join(f"e{n} {a} {b} 10 {rate} 1\n" for n, (a, b, rate) in enumerate(edges))
    (tmp_path / "g.graph").write_text(f"NODES 3\nD 0 0\nE 0 0\nI 0 0\nEDGES 6\n{rows}")
    (tmp_path / "d.demands").write_text("DEMANDS 1\nd 0 1 34000\n")
    words = ["optimize", "--topology", tmp_path / "g.graph", "--demands", tmp_path / "d.demands"]
    result = json.loads(cli(*words, "--json")[1])
    figures = [result[f"{kind}_max_utilization"] for kind in ("static", "best_splits", "ecmp", "optimal")]
    assert figures == pytest.approx([34 / 30, 34 / 30, 1.7, 0.85])
    assert result["splits"] == [{"router": 0, "destination": 1, "shares": pytest.approx({"e0": 0.75, "e2": 0.25})}]
    text = cli(*words)[1]
    assert "! on D\ninterface e0\n ip ospf cost 2\n" in text
    assert "WORSE" in text
    assert "no agent is running" in cli("optimize", "--state-dir", tmp_path)[2]


def test_the_references_rank_as_they_must(cli):
    names = ["min-hop", "ecmp", "sub-optimal", "optimal", "olw"]
    flags = ["--background", "30Mbit", "--duration", "60s", "--policy", ",".join(names), "--json"]
    found = json.loads(cli("simulate", "mesh", *flags)[1])["policies"]
    min_hop, ecmp, sub_optimal, optimal, olw = (found[name]["max_utilization"] for name in names)
    assert min(min_hop, ecmp) >= sub_optimal > optimal
    assert optimal <= olw < 1.25 * optimal
