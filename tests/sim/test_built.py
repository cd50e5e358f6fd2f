"""Routers' own traffic, tunnels, symmetric paths, NAT exits, multipoint segments and IPv6."""

from dataclasses import replace

import pytest

from tests.support.samples import altered
from tests.support.sims import TRIANGLE, Sim, traffic, web, wide
from trimtab.ospf.graph import LinkId
from trimtab.scenarios.model import Traffic, load_scenario
from trimtab.strategies.path_rules import path_objection

STRICT = {"net.ipv4.conf.all.rp_filter": "1"}
WIDE, HOT = wide(TRIANGLE), [web("DE", 24)]
SHIPPED = ("between-routers", "vxlan", "tunnels", "dual-stack", "web-rp-filter", "firewalls", "two-exits", "multipoint")


def abandoned(sim):
    return sim.outcome.tcp_summary()["settled"]["abandoned"]


def remarks(sim):
    return " ".join(sim.finish().remarks)


def ends(sim):
    return sim.cost("D:to-E"), sim.cost("E:to-D")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SHIPPED)
def test_each_is_relieved_and_put_back(name, seed):
    sim = Sim(name, seed=seed).wait(200)
    assert abandoned(sim) < 0.01 < abandoned(Sim(name, policy="static", seed=seed).wait(200))
    assert set(sim.reasons) == {"congestion"}
    assert sim.outcome.exit_moves == 0
    for agent in sim.agents.values():
        agent.restore("the agent is stopping")
    baselines = [port.cost for port in sim.world.topology.ports]
    assert sim.world.costs == baselines == (sim.world.ospf6 or sim.world).costs


@pytest.mark.parametrize("flows", [[("DE", 13)], [("DE", 13), ("ED", 8)], [("DE", 13), ("ED", 13)]])
def test_constant_traffic_between_routers_is_moved(flows):
    sim = Sim(TRIANGLE, [traffic(*flow, carried_by="routers") for flow in flows]).wait(90)
    assert sim.busiest < 0.85


def test_load_that_no_source_explains_is_no_ground_for_buying_capacity():
    line, flows = [("DE", 10, 10), ("EF", 10, 10)], [traffic("DF", 13)]
    assert "more capacity" in remarks(Sim(line, flows).wait(60))
    sim = Sim(line, flows)
    sim.alter_reports("E", lambda report: report._replace(links=[k._replace(received=0.0) for k in report.links]))
    sim.alter_reports(
        "F", lambda report: altered(report, leaving=0.0, links=[k._replace(received=0.0) for k in report.links])
    )
    said = remarks(sim.wait(60))
    assert ("cannot be traced" in said, "more capacity" in said) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("strict", ["E", "I", "DEI"])
@pytest.mark.parametrize("policy", ["predictive", "dm-spf", "balance"])
def test_no_policy_makes_a_path_that_rp_filter_refuses(policy, strict):
    sim = Sim(WIDE, HOT, policy, setup={"sysctl": dict.fromkeys(strict, STRICT)}).wait(200)
    assert sim.world.discards.sum() == 0


def test_a_strict_ring_is_relieved_with_both_ends_in_step():
    ring = load_scenario("web-ring")
    sim = Sim("web-ring", setup={"sysctl": dict.fromkeys(ring.routers, STRICT)})
    for _ in range(200):
        costs = sim.wait(1).world.costs
        assert costs[::2] == costs[1::2]
    assert abandoned(sim) < 0.01
    assert sim.world.discards.sum() == 0


def test_a_setting_asks_for_symmetry_with_no_filter_in_sight():
    assert ends(Sim(WIDE, HOT).wait(30)) == (20, 10)
    assert ends(Sim(WIDE, HOT, tune=["guard.symmetry=always"]).wait(30)) == (20, 20)


def test_single_path_makes_no_tie_and_says_why():
    sim = Sim(WIDE, HOT, tune=["guard.symmetry=single-path"], setup={"firewall": ["D", "E", "I"]}).wait(120)
    assert sim.reasons == []
    assert "equal-cost paths" in remarks(sim)


def test_a_harmful_pair_is_undone_as_one():
    sim = Sim(WIDE, HOT, tune=["guard.symmetry=always"], setup={"firewall": ["I"]})
    sim.alter_reports("I", lambda report: altered(report, filters=()))
    sim.wait(60)
    assert sim.reasons[:4] == ["congestion", "congestion", "rollback", "rollback"]
    assert sim.outcome.changes[2].seconds == sim.outcome.changes[3].seconds
    assert ends(sim) == (10, 10)


def test_both_ends_are_released_when_the_traffic_goes():
    sim = Sim(WIDE, [web("DE", 24, lasts="60s")], setup={"sysctl": {"E": STRICT}})
    seen = {ends(sim.wait(1)) for _ in range(600)}
    assert seen == {(10, 10), (20, 20)}
    assert ends(sim) == (10, 10)


@pytest.mark.parametrize("cleanly", [True, False])
@pytest.mark.parametrize("router", "DE")
@pytest.mark.parametrize("after", [0, 30])
def test_when_one_end_restarts_the_other_goes_back_with_it(router, cleanly, after):
    sim = Sim("web-rp-filter")
    sim.until(lambda: sim.reasons)
    sim.wait(after).restart(router, cleanly=cleanly)
    assert ends(sim.wait(3)) == (10, 10)


@pytest.mark.parametrize("polls", range(1, 4))
def test_an_end_whose_partner_dies_before_following_goes_back(polls):
    sim = Sim("web-rp-filter")
    sim.until(lambda: sim.wait(1).control("E").pair)
    sim.wait(polls - 1).kill("E")
    unequal = sum(len(set(ends(sim.wait(1)))) > 1 for _ in range(60))
    assert unequal <= 2


def test_an_end_that_the_operator_has_pinned_holds_the_other_still():
    sim = Sim("web-rp-filter", agents_from="1s").wait(3)
    sim.set_cost("E:to-D", 11)
    sim.wait(60)
    assert sim.cost("E:to-D") == 11
    assert sim.world.discards.sum() == 0


def far_exit():
    """Only by sending L to the other exit can C's one link be relieved."""
    links = [("CA", 10, 20), ("LC", 10, 20), ("LX", 22, 20)]
    flows = [web(("C", "internet"), 13), web(("L", "internet"), 11)]
    return links, flows


def test_no_router_is_moved_to_another_exit_unless_that_is_allowed():
    held = Sim(*far_exit(), setup={"exits": ["A", "X"]}).wait(120)
    assert (held.reasons, held.outcome.exit_moves) == ([], 0)
    assert "guard.move_exits" in remarks(held)
    moved = Sim(*far_exit(), tune=["guard.move_exits=true"], setup={"exits": ["A", "X"]}).wait(120)
    assert moved.outcome.exit_moves == 1
    assert abandoned(moved) < 0.01


def test_exits_beyond_the_area_stay_put_too():
    links, flows = far_exit()
    rows = [{"between": list(ends), "cost": cost, "rate": "20Mbit", "area": 1} for ends, cost, _ in links]
    rows += [
        {"between": list(ends), "cost": cost, "rate": "100Mbit"} for ends, cost in (("AP", 10), ("XQ", 10), ("PQ", 50))
    ]
    sim = Sim(rows, flows, setup={"exits": ["P", "Q"]}).wait(5)
    snapshot = sim.agent("L").snapshots["0.0.0.1"]
    link = LinkId(snapshot.own.router, sim.world.addresses[sim.port("L:to-C")])
    assert path_objection(snapshot, link, 11) is None
    assert [path_objection(snapshot, link, cost).code for cost in (12, 13)] == ["exit", "exit"]
    assert sim.wait(120).outcome.exit_moves == 0


def test_one_cost_is_forecast_to_move_all_of_a_hubs_neighbours():
    steady = tuple(replace(item, kind="udp") for item in load_scenario("multipoint").traffic)
    sim = Sim("multipoint", setup={"traffic": steady})
    sim.until(lambda: sim.events("H", "outcome"))
    assert sim.events("H", "outcome")[0].reason == "kept"
    loads = next(iter(sim.agent("H").snapshots["0.0.0.0"].by_neighbour.values()))
    assert len(loads) == 4


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("flows", "written"),
    [([("H", "A", 14), ("H", "B", 7)], ("H:lan", 21)), ([("H", "A", 26)], ("H:lan", 20))],
    ids=["moving it all is as good", "only a split helps"],
)
def test_a_tie_with_a_multipoint_neighbour_is_made_only_if_it_is_needed(flows, written, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("trimtab.strategies.predictive.search._MOST_CANDIDATES", 10**9)
    steady = tuple(Traffic(source, target, megabits * 1e6) for source, target, megabits in flows)
    sim = Sim("multipoint", setup={"traffic": steady}).wait(60)
    assert sim.written == [(*written, "congestion")]
    assert sim.busiest < 0.9


def test_without_the_setting_ipv6_is_load_that_stays():
    sim = Sim("dual-stack", setup={"manage_ipv6": False}).wait(200)
    assert "rollback" not in sim.reasons
    assert sim.world.ospf6.costs == [10] * 6
    assert "is IPv6, which is not moved" in remarks(sim)


def test_ipv4_alone_is_moved_where_that_is_enough():
    sim = Sim(WIDE, [web("DE", 12), web("DE", 12, ipv6=True)]).wait(200)
    assert set(sim.reasons) == {"congestion"}
    assert abandoned(sim) < 0.01


def test_ipv6_is_not_moved_where_its_costs_differ():
    sim = Sim("dual-stack")
    sim.world.ospf6.costs[sim.port("D:to-I")] = 30
    before = list(sim.world.ospf6.costs)
    assert sim.wait(120).world.ospf6.costs == before
    assert "OSPFv2 has cost" in sim.agent("D").costs.dual_stack.differences["0.0.0.0"]


def test_an_ospf6_cost_that_the_operator_types_stands_and_ends_our_change():
    sim = Sim("dual-stack").wait(40)
    sim.world.ospf6.costs[sim.port("D:to-E")] = 15
    sim.wait(30).agent("D").restore("the agent is stopping")
    assert (sim.cost("D:to-E"), sim.world.ospf6.costs[sim.port("D:to-E")]) == (10, 15)


def test_ospf6_costs_are_put_back_after_a_crash():
    sim = Sim("dual-stack").wait(40)
    assert sim.world.ospf6.costs[sim.port("D:to-E")] == 20
    sim.restart("D", cleanly=False)
    assert sim.wait(3).world.ospf6.costs == [10] * 6
