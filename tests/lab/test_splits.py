"""Split ratios in a real kernel, under real FRR."""

import re
import signal
import time
from dataclasses import replace
from statistics import median

import pytest

from tests.support.labs import QUICK, json_on_router, on_router
from tests.support.stolen_time import measuring
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario

CONFIG = {**QUICK, "parameters": {"round": "2.5s", "release_after": "2s"}}
HOSTS = "10.100.2.0/24"


@pytest.fixture(scope="module")
def lab():
    with open_lab(replace(load_scenario("uneven"), frr={"D": " redistribute kernel"})) as lab:
        lab.start_agents("balance", CONFIG)
        lab.load = lab.start_traffic(400)
        yield lab


def overlay(lab):
    return [
        line for line in lab.routers["D"].run("ip", "route", "show", "table", "all").split("\n") if "table 9734" in line
    ]


def await_relief(lab):
    with measuring():
        wait_until(lambda: overlay(lab), 90, "the overlay")
        wait_until(lambda: lab.load.wait(3) or lab.load.loss(3) < 0.002, 60, "the loss to end")


def test_paths_of_30_and_10_carry_34_and_zebra_knows_nothing_of_it(lab):
    await_relief(lab)
    lab.load.wait(5)
    with measuring():
        assert lab.load.median_loss(5) < 0.01
    (split,) = lab.agents["D"].status()["splits"]
    assert {part["interface"]: part["share"] for part in split["shares"]} == pytest.approx(
        {"to-E": 0.75, "to-I": 0.25}, abs=0.13
    )
    router = lab.routers["D"]
    assert re.findall(r'Known via "(\w+)"', router.vtysh(f"show ip route {HOSTS}")) == ["ospf"]
    assert "to-I" not in router.vtysh(f"show ip route {HOSTS}")
    assert lab.view("E").network.lsdb.externals == ()

    # Each rests on two seconds of counters at most, and now and then one is well off. So no two share those seconds.
    found = []
    for _ in range(3):
        lab.load.wait(3)
        found.append(json_on_router(lab.agents["E"], "optimize"))
    with measuring():
        assert median(one["optimal_max_utilization"] for one in found) == pytest.approx(0.85, abs=0.04)
    assert "interface to-E" in found[-1]["vtysh"]


def test_a_more_specific_route_is_never_shadowed(lab):
    router = lab.routers["D"]
    router.vtysh("configure terminal", "router ospf", "no redistribute kernel")
    router.run("ip", "route", "add", "blackhole", "10.100.2.128/25")
    wait_until(
        lambda: any(line.startswith("throw 10.100.2.128/25") for line in overlay(lab)), 60, "a route that passes on"
    )
    assert "Invalid argument" in router.run("sh", "-c", "ip route get 10.100.2.200 mark 9734 2>&1; true")
    assert "table 9734" in router.run("ip", "route", "get", "10.100.2.2", "mark", "9734")


def test_a_link_failure_withdraws_it_at_once_and_leaves_no_black_hole(lab):
    await_relief(lab)
    lab.routers["I"].run("ip", "link", "set", "to-E", "down")
    wait_until(lambda: not overlay(lab), 2, "the overlay to go", 0.05)
    lab.load.wait(4)
    assert lab.load.loss(2) < 0.15  # what the one path cannot carry; a black hole would add a quarter of the rest
    lab.routers["I"].run("ip", "link", "set", "to-E", "up")


def test_after_kill_9_it_stops_steering_by_itself_and_restore_clears_up(lab):
    def sent_round():
        return int(lab.routers["D"].run("cat", "/sys/class/net/to-I/statistics/tx_bytes"))

    await_relief(lab)
    lab.agents["D"].stop(signal.SIGKILL)
    time.sleep(13)
    before = sent_round()
    lab.load.wait(2)
    assert sent_round() - before < 100_000
    assert lab.load.loss(2) < 0.15
    assert overlay(lab)
    assert on_router(lab.agents["D"], "restore").returncode == 0
    assert not overlay(lab)
    assert "9734" not in lab.routers["D"].run("sh", "-c", "ip rule; nft list ruleset")
