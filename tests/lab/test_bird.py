"""Real BIRD 2 among FRR routers."""

import json
import operator
from contextlib import closing, suppress

import pytest

from tests.support.captures import bird_routes
from tests.support.labs import cost, scenario
from trimtab.control.change.limits import Limits
from trimtab.control.clock import VirtualClock
from trimtab.control.costs.journal import Journal
from trimtab.control.costs.ledger import Ledger
from trimtab.control.history import History
from trimtab.errors import TrimtabError
from trimtab.lab.frr import IS_QUAGGA
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.transport import VtySocket
from trimtab.scenarios.addressing import link_ends, router_id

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


def test_bird_routers_have_the_scenarios_costs(lab):
    costs = lab.view("A").network.areas["0.0.0.0"].costs
    of_b = {link.address: cost for link, cost in costs.items() if link.router == "10.255.0.2"}
    assert of_b == {"10.0.0.2": 5, "10.0.1.1": 5, "10.0.3.1": 10, "10.0.4.1": 8}


def test_bird_gives_the_kernel_equal_cost_routes_and_announces_its_hosts_and_its_exit(lab):
    wait_until(lambda: gateways(lab.birds["B"], "10.255.0.4") == ["10.0.1.2", "10.0.3.2"], 10, "two next hops")
    wait_until(lambda: gateways(lab.routers["A"], "default") == ["10.0.2.2"], 20, "the default route")
    assert gateways(lab.routers["A"], "10.100.2.0/24") == ["10.0.0.2"]


def test_routes_equal_a_live_birds_table(lab, cli, tmp_path):
    owners = {end.address: router_id(lab.scenario, end.router) for end in link_ends(lab.scenario)}

    def tables(bird):
        (tmp_path / "state").write_text(bird.birdc("show ospf state"))
        listed = json.loads(cli("routes", "--json", "--lsdb", tmp_path / "state")[1])["routes"]
        ours = {prefix: (route["cost"], set(route.get("next_routers", ()))) for prefix, route in listed.items()}
        theirs = bird_routes(bird.birdc("show route protocol ospf2"))
        return ours, {prefix: (cost, {owners[hop] for hop in hops}) for prefix, (cost, hops) in theirs.items()}

    for bird in lab.birds.values():
        with suppress(TrimtabError):  # summaries may still be spreading; the assertion shows what differs
            wait_until(lambda bird=bird: operator.eq(*tables(bird)), 20, "the tables to agree", 0.5)
        ours, theirs = tables(bird)
        assert (ours, len(ours) > 10) == (theirs, True)


def test_a_cost_of_ours_gives_way_when_the_reference_bandwidth_changes(lab, tmp_path):
    router, clock = lab.routers["A"], VirtualClock()
    with closing(VtySocket(router.socket, 5)) as transport:
        ospfd = Ospfd(transport)
        ledger, view = Ledger(ospfd, Journal(), History(clock), clock, Limits()), ospfd.read(0)
        ledger.reconcile(view.config)
        ledger.write(view, next(item for item in view.interfaces if item.name == "hosts"), 21)
        reference = 730 if IS_QUAGGA else 730_000
        router.vtysh("configure terminal", "router ospf", f"auto-cost reference-bandwidth {reference}")
        ledger.reconcile(ospfd.read(1, fresh=True).config)
        baseline = ledger.changed["hosts"].baseline
        ledger.settle("hosts", *ledger.owed["hosts"])
    assert baseline == cost(lab, "A", "hosts") == 73
