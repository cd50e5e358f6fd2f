"""Planning across areas."""

import json
import random

import numpy as np
import pytest

from tests.support.areas import random_areas
from tests.support.captures import CAPTURES
from tests.support.sims import Sim, traffic, web
from trimtab.flow.routing import Routing
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.ospf.paths import Forwarding
from trimtab.ospf.reroute import reroute_by_costs
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.fluid import Fluid
from trimtab.sim.topology import from_scenario
from trimtab.strategies.predictive.layout import Layout


def links(words):
    """From words such as "AX:10/30@1": the ends, the cost, the Mbit/s and the area."""
    rows = []
    for word in words.split():
        ends, cost, megabits, area = [*word.replace("/", ":").replace("@", ":").split(":"), 0][:4]
        rows.append({"between": list(ends), "cost": int(cost), "rate": f"{megabits}Mbit", "area": int(area)})
    return rows


HELP = "GA:10/30 GB:10/30 AB:10/30 AX:10/10@1 YX:10/10@1 BY:5/10@1"


@pytest.mark.parametrize("seed", range(16))
def test_the_gate_the_planner_and_the_simulated_routers_agree_on_what_new_costs_do(seed):
    topology, chance = from_scenario(random_areas(seed)), random.Random(seed)
    fluid, addresses = Fluid(topology), port_addresses(topology)
    costs, up = np.array([port.cost for port in topology.ports]), np.ones(len(addresses), dtype=bool)
    fluid.route(costs, up)
    networks = flood(topology, addresses, costs.tolist(), up.tolist(), fluid)
    domain = Domain({key: area for network in networks for key, area in network.areas.items()})
    ports = {LinkId(topology.router_ids[port.router], addresses[n]): n for n, port in enumerate(topology.ports)}
    layout, routers = Layout(domain), len(topology.routers)
    demand = np.random.default_rng(seed).uniform(1, 2, (routers, routers))
    demand[:, topology.exits] = 0  # the simulator has one destination for an exit's hosts and for the internet
    before = fluid.loads(demand)

    changes = tuple((link, chance.choice((1, 4, 15, 40))) for link in chance.sample(sorted(ports), 6))
    for link, cost in changes:
        costs[ports[link]] = cost
    fluid.route(costs, up)
    true = fluid.loads(demand)

    numbered = [ports[link] for link in layout.links]
    new_costs = np.concatenate([costs[numbered], layout.exit_costs]).astype(np.int32)
    routing = Routing(layout.arcs, layout.routes(new_costs)[1] == 0)
    forecast = routing.loads(np.pad(demand, (0, layout.arcs.nodes - routers)))
    assert forecast[: len(numbered)] == pytest.approx(true[numbered])

    walked, forwarding = np.zeros(len(ports)), Forwarding(domain, changes)
    for (source, target), rate in np.ndenumerate(demand):
        for edge, share in forwarding.to(domain.routers[target]).shares_from(domain.routers[source]).items():
            if edge.address:
                walked[ports[edge.link]] += rate * share
    assert walked == pytest.approx(true)
    reroute = reroute_by_costs(domain, changes)
    assert {link for link, n in ports.items() if true[n] > before[n] + 1e-6} <= set(reroute.gaining)
    assert {link for link, n in ports.items() if true[n] < before[n] - 1e-6} <= reroute.losing


@pytest.mark.parametrize("kind", ["normal", "stub", "totally-stubby", "nssa"])
def test_a_link_is_relieved_by_a_cost_in_another_area_and_the_cost_goes_back(kind):
    sim = Sim(links(HELP), [web("GX", 13, lasts="90s")], setup={"area": [{"id": 1, "kind": kind}]}).wait(80)
    assert sim.reasons == ["congestion"]
    assert sim.busiest < 0.7
    assert sim.wait(80).reasons == ["congestion", "release"]


def test_a_planner_that_is_in_neither_area_takes_over_and_is_succeeded():
    words = "GY:10/30 GZ:10/30 YZ:10/30 YX:10/10@1 WX:10/10@1 ZW:5/10@1 YA:10/30@2 ZA:10/30@2"
    sim = Sim(links(words), [traffic("GX", 13, start="30s", lasts="60s")]).wait(25)
    assert len(sim.agent("A").visits.whole.parts) == 3
    sim.until(lambda: sim.busiest < 0.7 and sim.reasons, 50)
    sim.wait(15).kill("A")
    assert sim.wait(100).reasons == ["congestion", "release"]


def test_nothing_is_moved_into_an_area_that_cannot_be_seen_and_the_note_says_so():
    words = "GA:10/10 GB:10/30 AB:10/30 AX:10/30@1 BX:15/30@1 GC:10/30 CB:10/30"
    sim = Sim(links(words), [traffic("GX", 13)], without_agent=["A", "B"]).wait(90)
    assert sim.reasons == []
    assert "beyond them is unknown" in sim.note("G:to-A").text


def test_a_change_is_taken_back_when_the_other_area_turns_out_to_drop_its_traffic():
    sim = Sim(
        links(HELP), [web("GX", 13)], setup={"firewall": ["Y"], "without_agent": ["Y"]}, tune=["guard.symmetry=off"]
    )
    sim.until(lambda: "rollback" in sim.reasons, 90)
    made, undone = sim.outcome.changes
    assert undone.seconds - made.seconds <= 15


def test_a_cost_goes_back_when_a_failure_in_another_area_leads_its_traffic_over_an_unknown_link():
    words = f"{HELP} BJ:20/10@1 JK:20/0.2@1 KX:20/10@1".replace("AX:10/10@1", "AX:10/12@1")
    sim = Sim(links(words), [traffic("GX", 13)], without_agent=["J", "K"], failure=[{"link": "B:to-Y", "start": "60s"}])
    assert sim.wait(55).reasons == ["congestion"]
    assert sim.wait(45).outcome.moments[-1].loss <= 1 - 12 / 13 + 1e-6


def ring_of_areas(routers_in_each):
    """Four areas, each a chain between two routers of the backbone's ring."""
    rows = [{"between": [f"B{n}", f"B{(n + 1) % 4}"], "cost": 10, "rate": "100Mbit"} for n in range(4)]
    for area in range(4):
        chain = [f"B{area}", *(f"R{area}x{n}" for n in range(routers_in_each)), f"B{(area + 1) % 4}"]
        rows += [
            {"between": chain[n : n + 2], "cost": 10, "rate": "100Mbit", "area": area + 1}
            for n in range(len(chain) - 1)
        ]
    return rows


@pytest.mark.slow
def test_the_chatter_across_areas_grows_with_the_routers_and_no_faster():
    def bytes_for_each_router(size):
        sim = Sim(ring_of_areas(size), [{"from": "B0", "to": "B2", "rate": "1Mbit"}]).wait(70)
        assert sum(bool(agent.visits.whole) for agent in sim.agents.values()) == 1
        before = sim.finish().reports["bytes"]
        return (sim.wait(30).finish().reports["bytes"] - before) / len(sim.agents)

    assert bytes_for_each_router(24) < 1.15 * bytes_for_each_router(12)


@pytest.fixture
def saved():
    """A backbone router's output and that of one in area 1, neither of which knows the other's links."""
    return [CAPTURES.with_name("two-areas") / name for name in ("G.txt", "X.txt")]


def test_what_if_follows_a_cost_into_the_other_area(cli, saved):
    result = json.loads(cli("what-if", "--lsdb", *saved, "--cost", "10.255.0.3:10.255.0.1=30", "--json")[1])
    (route,) = (route for route in result["routes"] if route["prefix"] == "10.100.4.0/24")
    assert (route["before"], route["after"]) == (
        {"cost": 30, "next_hops": ["10.0.0.2"]},
        {"cost": 35, "next_hops": ["10.0.1.2"]},
    )


def test_analyze_knows_that_the_backbone_mends_a_cut_in_an_area(cli, saved):
    result = json.loads(cli("analyze", "--lsdb", *saved, "--json")[1])
    assert len(result["areas"][1]["no_alternative"]) == 3
    assert (result["whole"]["routers"], result["whole"]["no_alternative"]) == (5, [])


@pytest.mark.parametrize(("command", "key"), [("simulate", "max_utilization"), ("optimize", "ecmp_max_utilization")])
def test_simulate_and_optimize_find_the_cure_in_the_other_area(cli, saved, tmp_path, command, key):
    (tmp_path / "demands.csv").write_text("seconds,10.255.0.3>10.255.0.4\n0,13000\n")
    flags = "--topology", *saved, "--demands", tmp_path / "demands.csv", "--capacity", "10Mbit", "--json"
    assert json.loads(cli(command, *flags)[1])[key] == pytest.approx(0.65)
