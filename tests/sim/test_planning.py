"""The answers about traffic, against the simulator's own routing and on the shipped example."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from tests.sim.test_areas import HELP, links
from tests.support.browser import chromium, resize, shoot, texts
from tests.support.networks import random_network, seeds
from tests.support.sims import Sim, traffic, web
from tests.support.studies import for_agent, for_demands
from trimtab.planning.answers import Answers
from trimtab.sim.fluid import Fluid

EXAMPLE = Path(__file__).parents[2] / "docs/example"
NETWORK = "--lsdb", EXAMPLE / "lsdb.txt", "--network", EXAMPLE / "network.toml"
FLAGS = (*NETWORK, "--loads", EXAMPLE / "loads.csv")


def loads_by_simulator(topology, demand, costs, down=()):
    fluid = Fluid(topology)
    fluid.route(np.array(costs), ~np.isin(np.arange(len(costs)), down))
    return fluid.loads(demand)


def ports_of(source, outage):
    ports, ids = source.drawn.ports, source.drawn.router_ids
    return [n for n, port in enumerate(ports) if port.link in outage.links or ids[port.router] in outage.routers]


@settings(max_examples=25)
@given(seeds)
def test_from_demands_every_failure_is_exact(seed):
    topology, demand = random_network(seed)
    source, answers = for_demands(topology, demand)
    order, costs = [answers.study.number[port.link] for port in source.drawn.ports], [p.cost for p in topology.ports]
    for effect in answers.effects:
        expected = loads_by_simulator(topology, demand, costs, ports_of(source, effect.outage))
        assert effect.loads[order] == pytest.approx(expected, abs=1)
        assert effect.stranded or not effect.cut_off


@settings(max_examples=12)
@given(seeds)
def test_costs_help_as_stated_are_safe_to_stop_in_and_keep_to_intent(seed):
    topology, demand = random_network(seed, lans=False)
    ports = list(topology.ports)
    ports[0], ports[2] = ports[0]._replace(tags=("never",)), ports[2]._replace(tags=("off",))
    source, answers = for_demands(topology := replace(topology, ports=ports), demand)
    failures = [[]] + [ports_of(source, one.outage) for one in answers.effects if one.outage.links and not one.stranded]
    costs, capacity = [port.cost for port in ports], np.array([port.capacity for port in ports])

    def utilization():
        return np.array([loads_by_simulator(topology, demand, costs, down) / capacity for down in failures])

    before, result = utilization(), answers.costs(3, survives_failures=True)
    assert len(result["changes"]) <= 3
    for change in result["changes"]:
        assert topology.port(change["link"]) > 2
        costs[topology.port(change["link"])] = change["cost"]
        now = utilization()
        assert (now[0].max(), now.max()) == pytest.approx(
            (change["max_utilization"], change["worst_failure_utilization"])
        )
        assert now[0].max() <= before[0].max() + 1e-6
        assert (now[:, :2] <= before[:, :2] + 1e-6).all()
    assert utilization().max() < before.max() or not result["changes"]


def test_symmetric_costs_come_in_pairs_and_make_no_tie():
    sim = Sim([("AB", 10, 10), ("BC", 10, 20), ("AD", 15, 20), ("DC", 15, 20)], [traffic("AB", 6), traffic("AC", 6)])
    source, _ = for_agent(sim.wait(4).agent("A"))
    answers = Answers(replace(source.survey, is_symmetric=True), for_agent(sim.agent("A"))[1].study, lambda _: None)
    first, second = answers.costs(2, survives_failures=False)["changes"]
    assert (first["with_next"], first["cost"] - first["old_cost"]) == (True, second["cost"] - second["old_cost"])
    assert second["max_utilization"] == pytest.approx(0.6, abs=0.06)
    assert answers.costs(1, survives_failures=False)["changes"] == []


@pytest.mark.parametrize("without_agent", [[], ["B"]], ids=["with an agent", "without"])
def test_what_only_passes_through_a_router_goes_round_it(without_agent):
    wires = [("AB", 10, 40), ("BD", 10, 40), ("AC", 15, 10), ("CD", 15, 10), ("DE", 10, 40)]
    flows = [traffic("AD", 12), traffic("AE", 8), traffic("AB", 2)]
    study = for_agent(Sim(wires, flows, without_agent=without_agent).wait(15).agent("A"))[1].study
    assert (study.loads_if({}, (), ["10.255.0.2"]) / study.capacity).max() == pytest.approx(2.0, abs=0.1)


def test_what_comes_in_by_a_failed_exit_comes_in_by_another():
    wires = [("AC", 10, 40), ("BD", 10, 40), ("CD", 10, 40)]
    flows = [web(("internet", inside), 10) for inside in "CD"]
    study = for_agent(Sim(wires, flows, setup={"exits": ["A", "B"]}).wait(15).agent("C"))[1].study
    downloads = study.estimate.demand[:2].sum()
    assert study.loads_if({}, (), ["10.255.0.1"]).max() == pytest.approx(downloads, rel=0.01)


def test_failures_and_costs_are_worked_out_across_areas():
    sim = Sim(links(HELP), [traffic("GX", 8)]).wait(20)
    for _ in range(20):
        sim.agent("G").show_whole_area()
        sim.step()
    _, answers = for_agent(sim.agent("G"), whole=True)
    assert answers.peaks(answers.study.area)["worst_link_failure_utilization"] == pytest.approx(0.8, abs=0.05)
    assert answers.costs(2, survives_failures=False)["after"]["max_utilization"] == pytest.approx(0.4, abs=0.05)


def test_the_example_answers_its_three_questions(cli):
    code, out, err = cli("analyze", *FLAGS, "--json")
    (area,) = json.loads(out)["areas"]
    assert (code, "warning" in err) == (0, False)
    assert (area["max_utilization"], area["worst_link_failure_utilization"]) == pytest.approx((0.48, 1.2), abs=0.01)
    duct, ridge = area["traffic"]["failures"][:2]
    assert (duct["name"], duct["cure"]["cures"], 0 < duct["error"] < 0.1) == ("risk high street duct", False, True)
    assert (ridge["cut_off_routers"], ridge["cure"]["cures"]) == (["quarry"], True)
    upgrades = area["traffic"]["upgrades"]
    assert (upgrades[0]["name"], upgrades[0]["upgrade_to_bps"]) == ("town-harbour", 500e6)
    assert upgrades[-1]["after"]["with_growth"] <= 1 < upgrades[-2]["after"]["with_growth"]
    lines = json.loads(cli("optimize", *FLAGS, "--survive-failures", "--max-changes", "2", "--json")[1])["lines"]
    assert lines[:2] == ["# on harbour", "/routing ospf interface-template set [find interfaces=ether2] cost=30"]


@pytest.mark.parametrize(
    ("failed", "loss"), [("mill", 0), ("high street duct", 0), ("ridge", 0.5), ("ridge-quarry", 0.5)]
)
def test_simulate_fails_whatever_the_network_file_names(cli, tmp_path, failed, loss):
    (tmp_path / "peak.csv").write_text("seconds,core>harbour,10.255.0.1>quarry\n0,1000,1000\n")
    words = (
        *NETWORK,
        "--demands",
        tmp_path / "peak.csv",
        "--fail",
        f"{failed}@5s",
        "--policy",
        "static",
        "--duration",
        "50s",
    )
    result = json.loads(cli("simulate", *words, "--json")[1])
    assert result["loss"] == pytest.approx(loss * 0.9, abs=0.02)


def test_the_report_shows_loads_failures_upgrades_and_costs(cli, tmp_path):
    hostile = (EXAMPLE / "network.toml").read_text().replace("town-harbour", "<img src=x onerror=a()>")
    (tmp_path / "network.toml").write_text(hostile)
    words = *FLAGS, "--network", tmp_path / "network.toml", "--report", tmp_path / "plan.html"
    assert cli("analyze", *words)[0] == 0
    with chromium() as browser:
        resize(browser, 1400, 900)
        browser.get((tmp_path / "plan.html").as_uri())
        assert texts(browser, ".traffic h3") == [
            "Which failure overloads the network",
            "What to upgrade",
            "Which costs to set",
        ]
        assert texts(browser, ".traffic .half.over") == []
        browser.find_elements("css selector", ".traffic td button")[1].click()
        assert texts(browser, ".traffic .says") == ["The loss of router ridge cuts off quarry."]
        assert texts(browser, ".traffic text.over") == ["120%"]
        for typed in ("mill", "10.255.0.4"):
            browser.find_element("css selector", ".traffic .find").clear()
            browser.find_element("css selector", ".traffic .find").send_keys(typed)
            assert [title.split(",")[0] for title in texts(browser, ".traffic circle.found")] == ["mill"]
        shoot(browser, "plan")
        assert (texts(browser, "img"), browser.get_log("browser")) == ([], [])
