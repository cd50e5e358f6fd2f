"""The papers' policies check a detour's room by the area's forecast, and by a bound where nobody can make one."""

import subprocess
import sys

import pytest

from tests.support.samples import altered
from tests.support.sims import SMALL_SHARE, TRIANGLE, Sim, traffic

FAST = ["measure.window=5s"]
# Only F's 3 Mbit/s can move, and they fit. The bound takes half of the link's 11 to move, which would not.
SMALL_SHARE_FLOWS = [traffic("DE", 8), traffic("DF", 3), traffic("IF", 5)]


@pytest.mark.parametrize("without_numpy", [[], ["D"], ["D", "E", "F"]], ids=["its own", "a neighbour's", "the last"])
def test_a_forecast_finds_room_that_the_bound_denies(without_numpy):
    sim = Sim(SMALL_SHARE, SMALL_SHARE_FLOWS, "dm-spf", FAST, without_numpy=without_numpy).wait(60)
    assert sim.written == [("D:to-E", 12, "congestion")]
    assert sim.busiest == pytest.approx(0.95)
    assert "forecast at 9" in sim.outcome.changes[0].text
    assert [event.reason for event in sim.events("D", "outcome")] == ["kept"]


def test_with_no_forecaster_the_bound_decides():
    sim = Sim(SMALL_SHARE, SMALL_SHARE_FLOWS, "dm-spf", FAST, without_numpy=list("DEFI")).wait(60)
    assert (sim.written, sim.note("D:to-E").code) == ([], "no-room")


def test_a_forecaster_that_never_answers_only_delays_the_bound():
    sim = Sim(TRIANGLE, [traffic("DE", 14)], "dm-spf", FAST, without_numpy=["D", "E"])
    sim.alter_reports("I", lambda report: altered(report, forecasts=()))
    assert (sim.wait(15).written, sim.note("D:to-E").code) == ([], "gathering")
    assert sim.wait(30).written == [("D:to-E", 20, "congestion")]


def test_nor_does_a_distant_cost_that_keeps_changing_put_the_bound_off():
    links = [*TRIANGLE, ("EX", 10, 10), ("XY", 10, 10)]
    sim = Sim(links, [traffic("DE", 14)], "dm-spf", FAST, without_numpy=list("DEXY"))
    sim.alter_reports("I", lambda report: altered(report, forecasts=()))
    for turn in range(10):
        sim.wait(5).set_cost("Y:to-X", 11 + turn)
    assert sim.written == [("D:to-E", 20, "congestion")]


def test_a_forecast_refuses_harm_that_the_bound_would_let_through():
    links = [*TRIANGLE, ("AD", [1, 50], 100), ("AE", 15, 1)]
    sim = Sim(links, [traffic("AE", 7), traffic("DE", 7)], "dm-spf", FAST).wait(60)
    assert (sim.written, sim.note("D:to-E").code) == ([], "no-room")
    assert "by the forecast" in sim.note("D:to-E").text


def test_a_tie_that_moves_nothing_is_passed_over():
    sim = Sim(SMALL_SHARE, [traffic("DE", 14)], "dm-spf", FAST).wait(60)
    assert sim.written == [("D:to-E", 32, "congestion")]


def test_a_detour_may_fill_past_the_line_but_vetoes_once_it_overflows():
    flows = [traffic("DE", 12), traffic("IE", 3.5), traffic("IE", 2, start="80s")]
    sim = Sim(TRIANGLE, flows, "dm-spf", FAST).wait(75)
    assert (sim.written, sim.busiest) == ([("D:to-E", 20, "congestion")], pytest.approx(0.95))
    assert sim.wait(30).written[1:] == [("D:to-E", 10, "veto")]


@pytest.mark.parametrize("policy", ["effective-bandwidth", "qos"])
def test_the_other_policies_use_the_forecast_too(policy):
    flows = [traffic("DE", 8), traffic("DF", 4), traffic("IF", 6.5)]
    assert Sim(SMALL_SHARE, flows, policy, without_numpy=["D"]).wait(90).busiest < 1.06
    assert Sim(SMALL_SHARE, flows, policy, without_numpy=list("DEFI")).wait(90).busiest == pytest.approx(1.2)


def test_a_far_forecaster_answers_in_an_area_where_agents_do_not_all_hear_each_other():
    names = "ABCGHJKLMNOP"
    chain = [(near + far, 10, 100) for near, far in zip(names, names[1:] + "I", strict=True)]
    sim = Sim([*chain, *SMALL_SHARE], SMALL_SHARE_FLOWS, "dm-spf", FAST, without_numpy=list("DEFI")).wait(70)
    assert sim.written == [("D:to-E", 12, "congestion")]


def test_an_agent_that_is_asked_nothing_imports_no_numpy():
    program = """
import sys
from tests.support.captures import CAPTURES
from tests.support.samples import REPORT, altered
from tests.support.samples import altered
from trimtab.control.policy import load_policy
from trimtab.ospf.graph import Network
from trimtab.ospf.saved import load_lsdb
from trimtab.strategies.base import Snapshot
area = Network(load_lsdb([CAPTURES / "frr-8.4.4/r4"])[0]).areas["0.0.0.0"]
for name in ("dm-spf", "critical-path", "effective-bandwidth", "qos"):
    strategy = load_policy(name).new_strategy()
    strategy.decide(Snapshot(0.0, area, altered(REPORT, links=(), can_plan=True, strategy=name), {}))
    print(strategy.can_plan, "numpy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "True False\n" * 4, done.stderr
