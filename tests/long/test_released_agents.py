"""Agents of the first release beside today's, as during a rolling upgrade."""

import subprocess

import pytest

from tests.support.labs import await_cost, has_kept_a_change, scenario
from tests.support.openwrt import ROOT
from tests.support.sims import TRIANGLE
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

FIRST_RELEASE = "3177fca"
# Enough further routers that today's agents would no longer all hear each other.
CHAIN = [(a + b, 10, 10) for a, b in zip("EJKLMNOPQR", "JKLMNOPQRS", strict=True)]


@pytest.mark.parametrize("released", ["DP", "EI"], ids=["it plans", "it owns the link"])
def test_a_link_is_relieved_and_released_whichever_version_plans(released, tmp_path):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    with open_lab(
        scenario([*TRIANGLE, *CHAIN], traffic=[{"from": "I", "to": "E", "rate": "13Mbit", "flows": 128}])
    ) as lab:
        for name, agent in lab.agents.items():
            agent.configure("predictive", {})
            prefix = ["env", f"PYTHONPATH={tmp_path}/agent"] if name in released else []
            agent.process = agent.router.spawn([*prefix, *agent.command("run")], agent.log)
        lab.await_agents()
        assert {name for name, agent in lab.agents.items() if "outcomes" not in agent.status()} == set(released)
        load = lab.start_traffic(90)
        wait_until(lambda: has_kept_a_change(lab.agents["I"]), 60, "the change")
        load.stop()
        await_cost(lab, "I", "to-E", 10, 60)
        assert [agent.status()["peers"]["dropped"]["malformed"] for agent in lab.agents.values()] == [0] * 13
        assert {lab.agents[name].status()["areas"][0]["reporting"] for name in released} == {13}
