"""What real routers do beside OSPF's costs: graceful restart, static routes, tags and ingress shapers."""

import time

import pytest

from bench.tcp.stock import shape_ingress
from tests.support.labs import QUICK, await_cost, changes, json_on_router, row, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.remote.shell import _COUNTERS, parse_counters

TRIANGLE = [("DE", 10, 10), ("DI", 10, 10), ("IE", 10, 10)]
HOT = [{"from": "D", "to": "E", "rate": "13Mbit"}]
GRACEFUL = "router ospf\n capability opaque\n graceful-restart grace-period 60\n graceful-restart helper enable\n"


def test_no_cost_changes_during_a_graceful_restart():
    network = scenario(
        [*TRIANGLE, ("IL", 10, 10)], traffic=HOT, frr=dict.fromkeys("DEIL", GRACEFUL), without_agent=["L"]
    )
    with open_lab(network) as lab:
        lab.start_agents("predictive", QUICK)
        leaf, agent = lab.routers["L"], lab.agents["D"]

        def is_helped():
            return "Number of Active neighbours in graceful restart: 1" in lab.routers["I"].vtysh(
                "show ip ospf graceful-restart helper detail"
            )

        leaf.vtysh("graceful-restart prepare ip ospf")
        leaf.kill_daemon("ospfd")
        wait_until(is_helped, 10, "I to help")
        lab.start_traffic(90)
        wait_until(lambda: row(agent, "to-E")["congested"], 20, "the congestion")
        time.sleep(10)
        assert (changes(agent), is_helped(), row(agent, "to-E")["reason_code"]) == ([], True, "restart")
        leaf.start_daemon("ospfd")
        leaf.run("vtysh", "-b")
        await_cost(lab, "D", "to-E", 20, 70)


@pytest.fixture(scope="module")
def lab():
    tags = {"D": "interface to-I\n description trimtab:nevr\n", "E": "interface to-D\n description trimtab:standby\n"}
    with open_lab(scenario(TRIANGLE, traffic=HOT, frr=tags)) as lab:
        lab.start_agents("static", {"intent": {"never": ["eth9"]}})
        yield lab


def findings(lab, check):
    return [one["text"] for one in json_on_router(lab.agents["D"], "check")["findings"] if one["check"] == check]


def test_check_names_a_route_that_overrides_ospf(lab):
    assert findings(lab, "routes") == ["no other route overrides OSPF's"]
    prefix = f"{lab.view('E').router_id}/32"
    lab.routers["D"].run("ip", "route", "add", prefix, "dev", "to-I")
    wait_until(lambda: prefix in findings(lab, "routes")[0], 10, "the route to be named")


def test_the_shell_finds_an_ingress_shaper(lab):
    shape_ingress(lab)
    counters = parse_counters(lab.routers["E"].run("sh", "-c", _COUNTERS))[1]
    assert (counters["to-D"].ingress_shaper, counters["to-I"].ingress_shaper) == ("ifb4to-D", "")


def test_check_classes_the_links_with_or_without_an_agent(lab):
    far_tag, typo, *warnings = findings(lab, "intent")
    assert far_tag == "to-E is a standby, since a description says trimtab:standby"
    assert typo.startswith("to-I is barred, since a description says trimtab:nevr")
    assert ("trimtab:nevr" in warnings[0], "eth9" in warnings[1]) == (True, True)
    lab.agents["D"].stop()
    alone = findings(lab, "intent")
    assert (alone[0].startswith("to-E is ordinary"), "by this router alone" in alone[0]) == (True, True)
    assert alone[1].startswith(typo)
