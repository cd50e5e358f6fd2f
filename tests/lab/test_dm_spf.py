"""DM-SPF on real FRR: the headline run, then the paper's scenarios with time compressed."""

import json
import time
from dataclasses import replace

import pytest

from tests.support.labs import QUICK, await_changes, await_cost, changes, cost, flow, has_kept_a_change, row, trimtab
from tests.support.stolen_time import measuring
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario


def test_thesis_is_relieved_and_restored_on_the_shipped_policy():
    done = trimtab("lab", "run", "thesis", "--policy", "dm-spf", "--json", timeout=400)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["static"]["loss"] > 0.2
    with measuring():
        assert result["managed"]["loss"] < 0.01
    assert result["relief_seconds"] > 0
    assert result["restored"] is True
    written = [(c["router"], c["interface"], c["old_cost"], c["cost"]) for c in result["changes"]]
    assert written == [("D", "to-E", 1, 2), ("D", "to-E", 2, 1)]


@pytest.fixture(scope="module")
def testbed():
    thesis = load_scenario("thesis")
    with open_lab(replace(thesis, traffic=(*thesis.traffic, flow("IE", 1)))) as lab:
        yield lab


@pytest.fixture
def lab(testbed):
    original = testbed.running_configs()
    yield testbed
    for agent in testbed.agents.values():
        assert agent.stop() == 0
    assert testbed.running_configs() == original


def test_a_burst_changes_nothing_sustained_load_splits_and_low_load_releases(lab):
    lab.start_agents("dm-spf", {**QUICK, "measure": {**QUICK["measure"], "window": "10s"}})
    agent = lab.agents["D"]
    burst = lab.start_traffic(2, [flow("AE", 14)])
    wait_until(lambda: row(agent, "to-E")["dropped_packets"], 5, "the burst to overflow the link")
    wait_until(lambda: row(agent, "to-E")["smoothed_bps"] < 2e6 and not row(agent, "to-E")["congested"], 20, "calm")
    burst.stop()
    assert changes(agent) == []

    low = lab.start_traffic(90, [flow("CE", 0.5)])
    load = lab.start_traffic(60, [flow("AE", 13.5)])
    await_cost(lab, "D", "to-E", 2)
    load.wait(5)
    with measuring():
        assert load.median_loss(3) < 0.01
    assert 0.45 < row(agent, "to-I")["smoothed_bps"] / 7e6 < 1.3

    load.stop()
    await_cost(lab, "D", "to-E", 1)
    low.stop()
    await_changes(agent, ("congestion", 1, 2), ("release", 2, 1))


def test_scenario_three_starts_the_agents_on_a_congested_network_and_the_detours_router_vetoes(lab):
    # With half as many flows, the kernel's hash now and then leaves a tie far from its forecast.
    load = lab.start_traffic(120, [replace(flow("AE", 7), flows=128)] * 2)
    load.wait(4)
    with measuring():
        assert load.loss(2) > 0.2
    lab.start_agents("dm-spf", {**QUICK, "guard": {**QUICK["guard"], "retry_after": "1s"}})
    agent = lab.agents["D"]
    wait_until(lambda: has_kept_a_change(agent), 40, "the change to be kept")
    assert cost(lab, "D", "to-E") == 2

    cross = lab.start_traffic(60, [flow("IE", 6)])
    await_cost(lab, "D", "to-E", 1)
    await_changes(agent, ("congestion", 1, 2), ("veto", 2, 1))

    # The retry is due after a second here, so only the detour's own load keeps D away from it.
    wait_until(lambda: row(agent, "to-E")["reason_code"] == "no-room", 20, "the detour to be refused")
    time.sleep(4)
    # A link has no reason at a poll in which a stalled sender has left it cool.
    wait_until(lambda: "to-E is at" in (row(agent, "to-E")["reason"] or ""), 5, "the refusal to stand")
    assert len(changes(agent)) == 2
    load.stop()
    cross.stop()
