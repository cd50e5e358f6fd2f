"""The default policy, on default settings, on real FRR."""

import json
import time

import pytest

from tests.support.labs import changes, row, trimtab
from tests.support.sims import Sim
from tests.support.stolen_time import measuring
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario


def test_on_thesis_a_burst_changes_nothing_and_lasting_load_is_relieved_within_15_seconds():
    with open_lab(load_scenario("thesis")) as lab:
        lab.start_agents("predictive")
        lab.start_traffic(5)
        wait_until(lambda: row(lab.agents["D"], "to-E")["congested"], 10, "the burst to be seen")
        time.sleep(14)
        assert [change for agent in lab.agents.values() for change in changes(agent)] == []

        load = lab.start_traffic(30)
        load.wait(3)
        with measuring():
            assert load.loss(2) > 0.2
        load.wait(17 - load.seconds())
        with measuring():
            assert load.loss(load.seconds() - 14) < 0.01  # from the fifteenth second on
        assert len([change for agent in lab.agents.values() for change in changes(agent)]) == 1


def test_the_mesh_is_relieved_and_the_simulator_agrees_with_it():
    done = trimtab("lab", "run", "mesh", "--json", timeout=400)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["static"]["loss"] > 0.1
    with measuring():
        assert result["managed"]["loss"] < 0.01
    assert result["restored"] is True

    links = {f"{link['router']}:{link['name']}": link for link in result["managed"]["links"]}
    sim = Sim("mesh", policy="static")
    with measuring():
        assert sim.wait(1).outcome.moments[0].loss == pytest.approx(result["static"]["loss"], abs=0.05)
    for label, link in links.items():
        sim.set_cost(label, link["cost"])
    measured = {label: link["load_bps"] / link["capacity_bps"] for label, link in links.items()}
    assert sim.wait(1).finish().offered == pytest.approx(measured, abs=0.1)
