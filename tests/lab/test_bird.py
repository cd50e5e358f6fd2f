"""Real BIRD 2 among FRR routers."""

import json

import pytest

from tests.support.labs import scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

LINKS = [
    ("AB", 5, 10),
    ("BC", 5, 10),
    {"between": ["A", "D"], "cost": [7, 5]},
    {"between": ["B", "D"], "cost": [10, 3]},
    {"between": ["B", "C", "E"], "cost": [8, 6, 4]},
    {"between": ["C", "D"], "cost": [5, 9]},
    {"between": ["D", "F"], "cost": [2, 3], "area": 1},
]


@pytest.fixture(scope="module")
def lab():
    traffic = [{"from": "A", "to": "B", "rate": "1Mbit"}]
    with open_lab(scenario(LINKS, bird=["B", "D", "F"], exits=["F"], traffic=traffic)) as running:
        yield running


def gateways(router, prefix):
    routes = json.loads(router.run("ip", "-j", "route", "show", prefix))
    return sorted(hop["gateway"] for route in routes for hop in route.get("nexthops", [route]))


def test_bird_routers_have_the_scenarios_costs_and_no_agent(lab):
    assert sorted(lab.agents) == ["A", "C", "E"]
    costs = lab.view("A").network.areas["0.0.0.0"].costs
    of_b = {link.address: cost for link, cost in costs.items() if link.router == "10.255.0.2"}
    assert of_b == {"10.0.0.2": 5, "10.0.1.1": 5, "10.0.3.1": 10, "10.0.4.1": 8}


def test_bird_gives_the_kernel_equal_cost_routes_and_announces_its_hosts_and_its_exit(lab):
    wait_until(lambda: gateways(lab.birds["B"], "10.255.0.4") == ["10.0.1.2", "10.0.3.2"], 10, "two next hops")
    wait_until(lambda: gateways(lab.routers["A"], "default") == ["10.0.2.2"], 20, "the default route")
    assert gateways(lab.routers["A"], "10.100.2.0/24") == ["10.0.0.2"]
