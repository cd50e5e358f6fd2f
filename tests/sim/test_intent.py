"""Links that the operator has taken out of use stay out of use, whatever the policy or the command."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.browser import chromium, texts
from tests.support.classed import classed
from tests.support.networks import random_network, seeds
from tests.support.samples import GRAPH
from tests.support.sims import TRIANGLE, Sim, traffic, web
from tests.support.studies import for_agent, for_demands
from trimtab.api.optimum import optimum_of
from trimtab.cli.explain import _sentences
from trimtab.cli.status_text import print_status
from trimtab.control.marks import IntentConfig
from trimtab.control.policy import load_policy
from trimtab.lab.sandbox import wait_until
from trimtab.observe.area_map import AreaMap
from trimtab.observe.http import HttpServer
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of
from trimtab.optimum.allowed import ecmp_loads
from trimtab.scenarios.model import load_scenario
from trimtab.sim.demands import Series
from trimtab.sim.references import whole
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.tags import tags_in

POLICIES = ("predictive", "balance", "dm-spf", "qos", "critical-path", "effective-bandwidth", "adaptive-split")


def described(label, text):
    router, _, name = label.partition(":")
    return {"frr": {router: f"interface {name}\n description {text}\n"}}


def with_backup(cost, megabits, policy="predictive", backup_megabits=20, **more):
    return Sim([("DE", 10, 20), ("DE", cost, backup_megabits)], [web("DE", megabits)], policy, **more)


def row(sim, label):
    rows = status_of(sim.agent(label.partition(":")[0]))["interfaces"]
    return next(one for one in rows if one["name"] == sim.name(label))


def sent_over(sim, label):
    return sim.world.totals[sim.port(label)]


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("uplink trimtab:off", ("off",)),
        ("LTE (TrimTab:Never)", ("never",)),
        ("trimtab: standby, trimtab:off", ("off", "standby")),
        ("trimtab:nevr", ("nevr",)),
        ("trimtab:offline", ("offline",)),
        ("managed by trimtab: ask the NOC", ()),
    ],
)
def test_tags_are_read_as_people_type_them(text, tags):
    assert tags_in(text) == tags


@pytest.mark.parametrize(
    ("cost", "megabits", "text", "kind"),
    [
        (65535, 20, "", "drained"),
        (65535, 20, "trimtab:use", "drained"),
        (10, 20, "trimtab:never", "barred"),
        (10, 20, "trimtab:nevr", "barred"),
        (1000, 20, "", "priced-out"),
        (40, 20, "trimtab:off", "priced-out"),
        (10, 20, "trimtab:off", "ordinary"),
        (50, 20, "", "standby"),
        (1000, 2, "", "standby"),
        (1000, 20, "trimtab:standby", "standby"),
        (1000, 0.2, "", "ordinary"),
        (40, 20, "", "ordinary"),
        (1000, 20, "trimtab:use", "ordinary"),
    ],
)
def test_both_ends_class_a_link_alike(cost, megabits, text, kind):
    sim = with_backup(cost, 1, backup_megabits=megabits, setup=described("E:to-D.2", text)).wait(8)
    assert [row(sim, end)["intent"] for end in ("D:to-E.2", "E:to-D.2", "D:to-E")] == [kind, kind, "ordinary"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("cost", "text"), [(65535, ""), (10000, ""), (40, "trimtab:off"), (11, "trimtab:never")])
def test_no_policy_uses_a_link_that_is_out_of_use(policy, cost, text):
    sim = with_backup(cost, 26, policy, setup=described("E:to-D.2", text)).wait(90)
    assert (sent_over(sim, "D:to-E") > 0, sent_over(sim, "D:to-E.2")) == (True, 0)


@pytest.mark.parametrize("policy", ["predictive", "balance", "dm-spf"])
@pytest.mark.parametrize("costs", [(10, 10000), (10000, 10000)], ids=["two hops away", "demoted router"])
def test_raising_another_link_is_no_way_round(policy, costs):
    sim = Sim([("DE", 10, 10), ("DI", costs[0], 10), ("IE", costs[1], 10)], [traffic("DE", 14)], policy).wait(90)
    assert (sim.written, sent_over(sim, "I:to-E")) == ([], 0)
    assert "priced out" in sim.note("D:to-E").text


def test_the_planner_finds_the_allowed_detour_beside_a_better_one_that_is_barred():
    links = [("DE", 10, 10), ("DI", 12, 10), ("IE", 3, 10), ("DP", 6, 100), ("PE", 6, 100)]
    sim = Sim(links, [traffic("DE", 14)], setup=described("P:to-E", "trimtab:never")).wait(90)
    assert (sim.busiest, sent_over(sim, "P:to-E")) == (pytest.approx(0.7), 0)


def test_the_config_can_bar_a_link_whose_routers_have_no_agent_at_one_end():
    sim = Sim(TRIANGLE, [traffic("DE", 14)], without_agent=["I"])
    ids = sim.world.topology.router_ids
    barred = IntentConfig(never=("-".join(sorted(ids[sim.world.topology.router(name)] for name in "IE")),))
    sim.reconfigure("E", scope=replace(sim.agent("E").options.scope, intent=barred))
    assert sim.wait(60).written == []


def test_a_link_that_is_barred_later_gives_its_traffic_back():
    sim = Sim(TRIANGLE, [traffic("DE", 14)]).wait(40)
    assert sim.reasons == ["congestion"]
    sim.reconfigure("I", scope=replace(sim.agent("I").options.scope, intent=IntentConfig(never=(sim.name("I:to-E"),))))
    before = sent_over(sim.wait(10), "I:to-E")
    assert sent_over(sim.wait(400), "I:to-E") == before


@pytest.mark.parametrize(("megabits", "is_used"), [(9.6, False), (13, True)])
@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
@pytest.mark.parametrize("detour", [{"cost": 100}, {"cost": 10, "delay": "40ms"}], ids=["dear", "slow"])
def test_a_standby_is_used_only_while_traffic_is_lost(detour, policy, megabits, is_used):
    links = [TRIANGLE[0], *({"between": list(ends), "rate": "10Mbit", **detour} for ends in ("DI", "IE"))]
    sim = Sim(links, [traffic("DE", 8), traffic("DE", round(megabits - 8, 1), lasts="200s")], policy).wait(200)
    assert (sent_over(sim, "I:to-E") > 0) == is_used
    before = sent_over(sim.wait(90), "I:to-E")
    assert sent_over(sim.wait(30), "I:to-E") == before


def test_an_ordinary_detour_comes_before_a_standby():
    sim = Sim([*TRIANGLE, ("DE", 60, 100)], [traffic("DE", 14)]).wait(90)
    assert (sim.busiest, sent_over(sim, "D:to-E.2")) == (pytest.approx(0.7), 0)


@pytest.mark.slow
@pytest.mark.parametrize("lasts", [100, 1300, 3400])
def test_a_standby_is_given_up_within_minutes_however_long_the_rain_and_serves_again(lasts):
    (fade,) = load_scenario("standby-in-rain").fade
    ended, again = fade.start + lasts, fade.start + lasts + 400
    sim = Sim("standby-in-rain", setup={"fade": (replace(fade, lasts=lasts), replace(fade, start=again))})
    sim.wait(ended + 320)
    assert (sim.cost("D:to-E"), sim.cost("D:to-E.2")) == (10, 100)
    assert sim.wait(80 + 30).busiest < 1


def with_random_tags(seed):
    topology, demand = random_network(seed)
    chance, ports = np.random.default_rng(seed), list(topology.ports)
    for number in chance.choice(len(ports), 2, replace=False):
        edit = [{"tags": ("never",)}, {"tags": ("off",)}, {"cost": 5000}, {"cost": 65535}][chance.integers(4)]
        ports[number] = ports[number]._replace(**edit)
    topology = classed(replace(topology, ports=ports))
    closed = [n for n, port in enumerate(topology.ports) if port.intent and port.intent.kind != "standby"]
    return topology, demand, closed


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds, st.sampled_from(["predictive", "predictive", "balance", "dm-spf"]))
def test_on_any_network_no_closed_link_ever_gains_traffic(seed, policy):
    topology, demand, closed = with_random_tags(seed)
    static = whole(topology).flows(demand).routed[closed]
    simulation = Simulation(Experiment(topology, Series.steady(demand), seed=seed), load_policy(policy))
    for _ in range(90):
        simulation.step()
        assert (simulation.world.fluid.flows(demand).routed[closed] <= static * 1.0001 + 1).all()


@settings(max_examples=30)
@given(seeds)
def test_on_any_network_the_optimum_keeps_to_intent(seed):
    topology, demand, closed = with_random_tags(seed)
    result, arcs = optimum_of(*for_demands(topology, demand)), whole(topology).arcs
    present, costs = np.array([port.cost for port in topology.ports]), np.array(list(result["costs"].values()))
    fixed = [*closed, *(n for n, port in enumerate(topology.ports) if "off" in port.tags)]
    assert (costs[fixed] == present[fixed]).all()
    assert (ecmp_loads(arcs, costs, demand)[closed] <= ecmp_loads(arcs, present, demand)[closed] + 1).all()
    peaks = [result[f"{key}_max_utilization"] for key in ("optimal", "optimized", "static")]
    assert peaks[0] <= peaks[1] * 1.0001 <= peaks[2] * 1.0002


@pytest.mark.parametrize(
    ("tag", "kilobits", "optimum"),
    [("use", 14000, 0.7), ("never", 14000, 1.4), ("standby", 9000, 0.9), ("standby", 14000, 0.7)],
)
def test_the_offline_commands_take_tags(cli, tmp_path, tag, kilobits, optimum):
    (tmp_path / "net.graph").write_text(GRAPH)
    (tmp_path / "net.demands").write_text(f"DEMANDS 1\nlabel src dest bw\nd0 0 1 {kilobits}\n")
    flags = ["--topology", tmp_path / "net.graph", "--demands", tmp_path / "net.demands", "--json"]
    tagged = [*flags, "--intent", f"edge_5={tag}"]
    assert json.loads(cli("optimize", *tagged)[1])["optimal_max_utilization"] == pytest.approx(optimum)
    assert bool(json.loads(cli("simulate", *tagged, "--policy", "predictive")[1])["changes"]) == (optimum == 0.7)
    code, _, complaint = cli("optimize", *flags, "--intent", "edge_5=paid")
    assert (code, "TAG is one of" in complaint) == (2, True)


def test_optimize_leaves_a_running_agents_pinned_link_alone():
    sim = with_backup(40, 24, setup=described("D:to-E.2", "trimtab:off")).wait(20)
    result = optimum_of(*for_agent(sim.agent("D")))
    label = f"10.255.0.1:{sim.name('D:to-E.2')}"
    assert (result["costs"][label], result["pinned"], result["intents"][label]["may_gain"]) == (40, [label], False)


def test_status_explain_and_the_metrics_give_the_class_and_the_reason(capsys):
    sim = with_backup(10000, 24).wait(40)
    status, why = status_of(sim.agent("D")), "priced out, since its cost of 10000 is 1000 times the usual 10"
    print_status(status)
    assert f"{sim.name('D:to-E.2')} is {why}" in capsys.readouterr().out
    assert why in " ".join(_sentences(status, row(sim, "D:to-E.2"), []))
    assert "trimtab:standby or trimtab:use" in " ".join(_sentences(status, row(sim, "D:to-E"), []))
    assert 'intent="priced-out"' in render_metrics({**status, "healthy": True}).decode()


@pytest.mark.slow
def test_the_page_gives_the_class_and_the_reason():
    sim, area_map = with_backup(10000, 24).wait(10), AreaMap()
    area_map.update(sim.agent("D").snapshots, sim.clock.now())
    about = {"router_id": "10.255.0.1", "policy": "predictive", "mode": "live", "recommendations": [], "routers": []}
    data = {**area_map.as_json(sim.clock.now(), None), **about}
    with HttpServer(("127.0.0.1", 0), dict, lambda *_: data) as server, chromium() as browser:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        browser.get(f"http://127.0.0.1:{server.server_address[1]}/")
        wait_until(lambda: "ordinary" in texts(browser, "#intent")[0], 20, "the busiest link's class")
        assert any("priced-out" in text for text in texts(browser, "#map text"))
        browser.execute_script("[...document.querySelectorAll('#busiest button')].at(-1).click()")
        assert "priced-out, since its cost of 10000" in texts(browser, "#intent")[0]
        server.shutdown()
