"""The planner, on networks small enough to know the right answer."""

import subprocess
import sys

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic, web
from trimtab.ospf.graph import LinkId
from trimtab.strategies.path_rules import path_objection

HOT = [traffic("DE", 14)]


def test_thesis_takes_one_change_on_the_shortest_detour():
    (change,) = Sim("thesis").run().changes
    assert (change.link, change.cost) == ("D:to-E", 2)
    assert change.seconds <= 12
    assert "D:to-E is at 14" in change.text


@pytest.mark.parametrize("start", ["0s", "20s"])
def test_a_burst_of_five_seconds_changes_nothing(start):
    assert Sim(TRIANGLE, [traffic("DE", 30, start=start, lasts="5s")]).run().changes == []


def test_the_mesh_is_cleared_where_dm_spf_is_stuck():
    assert Sim("mesh", policy="dm-spf").run().moments[-1].busiest == pytest.approx(1.3)
    outcome = Sim("mesh").run()
    assert outcome.moments[-1].busiest < 0.9
    assert len(outcome.changes) == 2
    assert outcome.changes[1].seconds - outcome.changes[0].seconds > 4  # one in flight


def test_it_lowers_a_cost_when_it_may_not_raise_one():
    sim = Sim([("DE", 10, 10), ("DI", 10, 10), ("IE", 2, 10)], HOT, tune=["guard.max_cost=10"]).wait(60)
    assert (sim.written, sim.busiest) == ([("D:to-I", 8, "congestion")], pytest.approx(0.7))


@pytest.mark.parametrize("moves", [1, 4])
def test_it_makes_two_moves_where_no_single_one_helps(moves):
    # Two links are equally hot, so relieving either alone leaves the peak where it was.
    links = [*TRIANGLE, ("AB", 10, 10), ("AC", 10, 10), ("CB", 10, 10), ("BD", 10, 100)]
    flows = [traffic("AB", 9.6), traffic("DE", 9.6)]
    sim = Sim(links, flows, tune=[f"parameters.max_moves={moves}"], counter_noise=0).wait(90)
    assert sim.busiest == pytest.approx(0.48)


@pytest.mark.parametrize(("stretch", "changes"), [(1.5, 0), (2, 1)])
def test_the_detours_stretch_can_be_bounded(stretch, changes):
    assert len(Sim(TRIANGLE, HOT, tune=[f"parameters.max_stretch={stretch}"]).wait(60).written) == changes


@pytest.mark.parametrize(
    ("links", "flows", "conditions"),
    [
        ([("DEX", 10, 10), ("DI", 10, 10), ("IEY", 10, 10)], HOT, {}),
        ([("DE", 10, 10), ("DE", 15, 10)], HOT, {}),
        (TRIANGLE, HOT, {"without_agent": ["I"]}),
        (TRIANGLE, HOT, {"without_drop_counters": ["D", "E", "I"]}),
        (TRIANGLE, HOT, {"without_numpy": ["D", "E"]}),
        (TRIANGLE, HOT, {"report_loss": 0.25, "report_lateness": 0.4, "counter_noise": 0.04}),
        (TRIANGLE, HOT, {"poll": "5s"}),
    ],
    ids=[
        "LANs",
        "parallel links",
        "no agent on the detour",
        "no drop counters",
        "no numpy",
        "bad reports",
        "slow poll",
    ],
)
def test_it_copes(links, flows, conditions):
    sim = Sim(links, flows, **conditions).wait(200)
    assert (len(sim.written), sim.busiest) == (1, pytest.approx(0.7))


def test_each_area_is_planned_for():
    outer = [{"between": list(ends), "cost": 10, "rate": "10Mbit", "area": 1} for ends in ("EX", "EY", "YX")]
    sim = Sim([*TRIANGLE, *outer], [traffic("DX", 14)]).wait(120)
    assert sorted(link for link, _, _ in sim.written) == ["D:to-E", "E:to-X"]
    assert sim.busiest == pytest.approx(0.7)


def test_an_unknown_link_gets_no_traffic():
    links = [("DE", 10, 10), ("DI", 5, 10), ("IJ", 5, 1), ("JE", 5, 10)]
    sim = Sim(links, HOT, without_agent=["I", "J"]).wait(100)
    assert sim.written == []
    assert "unknown load or capacity" in sim.note("D:to-E").text


def test_with_no_planner_it_says_so():
    sim = Sim(TRIANGLE, HOT, without_numpy=["D", "E", "I"]).wait(60)
    assert (sim.written, sim.note("D:to-E").code) == ([], "no-planner")


def test_when_nothing_helps_it_names_the_link_that_needs_capacity():
    (remark,) = {text.rpartition("capacity is needed")[2] for text in Sim([("DE", 10, 10)], HOT).run().remarks}
    assert remark.startswith(" on D:to-E (14")
    assert "Mbit/s would do" in remark


def test_an_asymmetric_path_is_refused_in_the_routers_names():
    strict = {"sysctl": {"D": {"net.ipv4.conf.all.rp_filter": "1"}}}
    sim = Sim(TRIANGLE, [web("DE", 1)], setup=strict, without_agent=["I"]).wait(10)
    snapshot = sim.agent("D").snapshots["0.0.0.0"]
    link = LinkId(snapshot.own.router, sim.world.addresses[sim.port("D:to-I")])
    silent = sim.world.topology.router_ids[sim.world.topology.router("I")]  # with no agent, it has no known name
    note = path_objection(snapshot, link, 30)
    assert note.text == f"traffic from {silent} would reach D by another link than its replies take"


def test_it_replans_after_a_failure_and_goes_back_after_the_repair():
    links = [*TRIANGLE, ("DJ", 10, 10), ("JE", 15, 10)]
    sim = Sim(links, [traffic("DE", 14, lasts="400s")], failure=[{"link": "I:to-E", "start": "60s", "lasts": "100s"}])
    assert sim.wait(59).busiest == pytest.approx(0.7)
    assert sim.wait(3).busiest == pytest.approx(1.4)
    assert sim.wait(30).busiest == pytest.approx(0.7)
    assert sim.wait(200).busiest < 0.9
    assert sim.run().off_baseline == 0


@pytest.mark.parametrize("after_changes", [0, 1])
def test_the_next_agent_takes_over_from_a_planner_that_dies_in_mid_change(after_changes):
    sim = Sim("mesh")
    sim.until(lambda: len(sim.written) == after_changes and sim.agent("A").areas and asking(sim))
    sim.kill("A")
    assert sim.wait(200).busiest < 1
    assert max(moment.busiest for moment in sim.outcome.moments) < 1.31


def asking(sim):
    return sim.agent("A").areas["0.0.0.0"].decision.request


def test_costs_go_back_when_no_planner_is_left():
    sim = Sim(TRIANGLE, [traffic("DE", 14, lasts="70s")], without_numpy=["D", "E"]).wait(60)
    sim.kill("I")
    assert sim.wait(150).written == [("D:to-E", 20, "congestion"), ("D:to-E", 10, "release")]


def test_a_wrong_forecast_is_rolled_back():
    sim = Sim([("DE", 10, 10), ("DI", 10, 10), ("IE", 10, 10)], HOT)
    sim.world.fluid.capacity[sim.world.topology.port("I:to-E")] = 1e6  # its router believes it ten times as fast
    sim.wait(250)
    assert [reason for _, _, reason in sim.written][:2] == ["congestion", "rollback"]
    assert sim.busiest == pytest.approx(1.4)


def test_a_detour_that_swallows_the_traffic_is_rolled_back():
    sim = Sim(
        [*TRIANGLE[:2], {"between": ["I", "E"], "cost": 10, "rate": "10Mbit", "loss": "50%"}], [traffic("DE", 9.6)]
    )
    made, undone = sim.wait(100).outcome.changes
    assert (made.reason, undone.cost) == ("congestion", 10)
    assert undone.seconds - made.seconds <= 15


def test_a_change_that_moves_nothing_is_rolled_back(monkeypatch):
    sim = Sim(TRIANGLE, HOT).wait(1)
    monkeypatch.setattr(sim.world.fluid, "route", lambda *_: None)  # the kernel keeps the old routes
    assert [reason for _, _, reason in sim.wait(25).written][:2] == ["congestion", "rollback"]
    assert "no traffic takes the new path" in sim.outcome.changes[1].text


def test_a_change_stays_while_it_is_needed_and_goes_when_the_baseline_would_fit():
    sim = Sim(TRIANGLE, [traffic("DE", 7), traffic("DE", 2.5, lasts="400s"), traffic("DE", 4.5, lasts="100s")])
    assert sim.wait(400).cost("D:to-E") == 20
    assert sim.wait(60).written[1:] == [("D:to-E", 10, "release")]


def test_a_dry_run_only_explains():
    sim = Sim(TRIANGLE, HOT)
    for router in "DEI":
        sim.reconfigure(router, dry_run=True)
    assert sim.wait(60).written == []
    assert any("would set cost 20" in event.text for event in sim.agent("D").history.events)


def test_the_agent_loads_without_numpy():
    code = (
        "import sys; sys.modules['numpy'] = None\n"
        "import trimtab.daemon.service, trimtab.cli.check, trimtab.cli.operate, trimtab.cli.routes\n"
        "from trimtab.control.policy import load_policy\n"
        "print(load_policy('predictive').new_strategy().can_plan)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_an_overloaded_dead_end_does_not_spoil_the_verdict_on_a_change_elsewhere():
    sim = Sim([*TRIANGLE, ("DF", 10, 5)], [traffic("DE", 14), traffic("DF", 6)]).wait(40)
    assert sim.written == [("D:to-E", 20, "congestion")]
    assert [event.reason for event in sim.events("D", "outcome")] == ["kept"]
    assert sim.outcome.changes[0].text.startswith("D:to-E is at")
