"""A controller watches real BIRD 2 by SNMP alone, among FRR routers that run their own agents."""

import json
import subprocess

import pytest

from tests.support.labs import QUICK, await_cost, cost, fetch, scenario
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

# D's only detour to E leads through B and C, which run BIRD. The controller manages M, which is off the paths.
LINKS = [("DE", 10, 10), ("DB", 10, 10), ("BC", 5, 10), ("CE", 5, 10), ("ME", 10, 10)]
TRAFFIC = [{"from": "D", "to": "E", "rate": "13Mbit"}, {"from": "B", "to": "C", "rate": "13Mbit"}]
CAPACITY = {"B": {"to-D": "10Mbit", "to-C": "10Mbit"}, "C": {"to-B": "10Mbit", "to-E": "10Mbit"}}
# Loads are measured as on default settings. After only two polls of new traffic, the routers' reports still disagree.
CONFIG = {"guard": QUICK["guard"], "poll": "1s"}
# C has only the newer table of addresses.
NO_OLD_TABLE = ("view new included .1", "view new excluded .1.3.6.1.2.1.4.20", "rocommunity c0mmunity default -V new")


@pytest.fixture(scope="module")
def manager():
    with open_lab(scenario(LINKS, bird=["B", "C"], without_agent=list("BCM"), traffic=TRAFFIC)) as lab:
        manager = Management(lab)
        (manager.folder / "community").write_text("c0mmunity\n")
        manager.start_dropbear("M")
        manager.start_snmpd("B", "rocommunity c0mmunity")
        manager.start_snmpd("C", *NO_OLD_TABLE)
        lab.start_agents("predictive", {**CONFIG, "guard": {**QUICK["guard"], "verify": "4s"}})
        watch = {name: {"host": manager.address(name), "capacity": rates} for name, rates in CAPACITY.items()}
        shared = {"snmp": {"community": {"file": "community"}}}
        peers = {"key_file": str(lab.agents["D"].folder / "key")}
        remote = {"M": manager.login("M")}
        manager.configure({**CONFIG, "remote": remote, "watch": watch, "watch_defaults": shared, "peers": peers})
        yield manager


def trimtab(manager, *words):
    return subprocess.run(manager.command(*words), capture_output=True, text=True, timeout=90).stdout


def area(lab, router):
    return lab.agents[router].status()["areas"][0]


def watched_links(manager):
    return [row for router in manager.ask("status")["watched"].values() for row in router["interfaces"]]


def verdicts(lab):
    return [event for event in lab.agents["D"].events() if event.kind == "outcome" or event.reason == "rollback"]


def test_a_detour_through_watched_routers_is_used_and_their_own_costs_are_only_recommended(manager):
    lab = manager.lab
    findings = json.loads(trimtab(manager, "check", "--json"))["findings"]
    assert [f["text"] for f in findings if f["router"] in CAPACITY] == [
        "it is router 10.255.0.1, with 2 links",
        "it is router 10.255.0.2, with 2 links",
    ]
    load = lab.start_traffic(120, lab.scenario.traffic[:1])
    wait_until(lambda: "ruled out as detours" in (area(lab, "D")["reason"] or ""), 40, "the unknown detour's refusal")
    assert cost(lab, "D", "to-E") == 10
    load.stop()

    # No cost of D's or E's can make the way round as short as B's own link.
    costs = dict(lab.view("D").network.areas["0.0.0.0"].costs)
    load = lab.start_traffic(120, lab.scenario.traffic[1:])
    manager.start()
    wait_until(lambda: area(lab, "D")["advice"], 90, "the advice")
    (advice,) = area(lab, "D")["advice"]
    assert (advice["name"], advice["cost"]) == ("B to-C", 25)
    wait_until(lambda: "recommended: set cost 25 on B to-C" in trimtab(manager, "status"), 20, "status")
    (shown,) = json.loads(fetch(lab.routers["E"], "/map.json")[1])["areas"]
    assert [one["cost"] for one in shown["advice"]] == [25]
    assert [router["name"] for router in shown["routers"] if router["watched"]] == ["B", "C"]
    assert lab.view("D").network.areas["0.0.0.0"].costs == costs
    watched = manager.ask("status")["watched"]
    assert {name: one["problem"] for name, one in watched.items()} == {"B": None, "C": None}
    load.stop()

    # SNMP shows the end of that traffic seconds late, and a change judged meanwhile would be blamed for it.
    wait_until(lambda: max(row["utilization"] or 0 for row in watched_links(manager)) < 0.01, 30, "idle links")
    lab.start_traffic(120, lab.scenario.traffic[:1])
    await_cost(lab, "D", "to-E", 20, 90)
    wait_until(lambda: verdicts(lab), 40, "the verdict")
    # The kernel's hash of a few dozen flows can put the split far from the forecast.
    assert verdicts(lab)[0].reason in ("kept", "off-forecast"), lab.agents["D"].log.read_text()
