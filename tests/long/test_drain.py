"""Maintenance on real routers, under downloads in both directions."""

import signal
import time
from dataclasses import replace

import pytest

from tests.support.labs import await_cost, await_end_of_trial, changes, cost, on_router, row, scenario
from tests.support.sims import TRIANGLE, web, wide
from trimtab.daemon import handover
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario

DRAINED = 65535


def ends(lab):
    return cost(lab, "D", "to-E"), cost(lab, "E", "to-D")


def succeeds(agent, *words):
    done = on_router(agent, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal(agent, *words):
    done = on_router(agent, *words)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr


@pytest.mark.parametrize("bird", [[], ["D"]], ids=["FRR", "BIRD and FRR"])
def test_no_download_fails_while_a_link_is_drained_cut_mended_and_undrained(bird):
    with open_lab(scenario(wide(TRIANGLE), traffic=[web("DE", 8), web("ED", 4)], bird=bird)) as lab:
        before = lab.running_configs()
        lab.start_agents("predictive")
        load = lab.start_tcp(200)
        time.sleep(8)
        assert "carries no transit traffic" in succeeds(lab.agents["D"], "drain", "to-E")
        assert ends(lab) == (DRAINED, DRAINED)
        assert row(lab.agents["E"], "to-D")["state"] == "drained"

        # A cut with the carrier up, which OSPF would take a dead interval to see.
        for name, port in (("D", "to-E"), ("E", "to-D")):
            chain = f'chain in {{ type filter hook ingress device "{port}" priority 0; policy drop; }}'
            lab.all_routers[name].run("nft", f"add table netdev cut {{ {chain}; }}")
        lab.agents["D"].stop()
        lab.agents["E"].stop(signal.SIGKILL)
        for name in "DE":
            lab.agents[name].start()
        wait_until(lambda: len(lab.view("I").network.areas["0.0.0.0"].costs) == 4, 30, "OSPF to see the cut", 0.5)
        assert ends(lab) == (DRAINED, DRAINED)
        for name in "DE":
            lab.all_routers[name].run("nft", "delete table netdev cut")
        lab.converge()
        lab.await_agents()
        assert ends(lab) == (DRAINED, DRAINED)

        succeeds(lab.agents["E"], "undrain", "to-D")
        await_cost(lab, "D", "to-E", 10, 10)
        wait_until(lambda: row(lab.agents["D"], "to-E")["load_bps"] > 2e6, 20, "the traffic to return")
        time.sleep(12)
        usage = load.usage()
        assert (len(usage.downloads) > 300, usage.abandoned) == (True, 0)
        assert lab.running_configs() == before


def test_a_drain_is_refused_with_its_reason_and_can_be_forced_timed_or_of_a_whole_router():
    links = [("DE", 10, 20), ("DI", 10, 5), ("IE", 10, 5), ("EF", 10, 20), ("DJ", 30, 20), ("JE", 30, 20)]
    with open_lab(scenario(links, traffic=[{"from": "D", "to": "E", "rate": "8Mbit"}])) as lab:
        before = lab.running_configs()
        lab.start_agents("static")
        lab.start_traffic(200).wait(8)
        d, e, i = (lab.agents[name] for name in "DEI")
        assert "F would be cut off" in refusal(e, "drain", "to-F")
        assert "would be at 1" in refusal(d, "drain", "to-E")
        assert on_router(d, "drain", "to-Z").returncode == 2
        assert lab.running_configs() == before

        succeeds(i, "drain", "--whole-router")
        assert {cost(lab, "I", "to-D"), cost(lab, "I", "to-E"), cost(lab, "D", "to-I")} == {DRAINED}
        succeeds(d, "drain", "to-E", "--for", "25s")
        assert row(d, "to-J")["load_bps"] > 6e6
        succeeds(d, "restore", "--all")
        assert ends(lab) == (DRAINED, DRAINED)
        wait_until(lambda: ends(lab) == (10, 10), 40, "the drain to end by itself", 0.5)

        # As after a reboot: the daemon has its saved config, and the agent starts later.
        i.stop(signal.SIGKILL)
        lab.routers["I"].restart_ospfd()
        i.start()
        await_cost(lab, "I", "to-D", DRAINED)
        await_cost(lab, "I", "to-E", DRAINED)
        lab.converge()
        lab.await_agents()
        succeeds(i, "undrain", "--whole-router")
        wait_until(lambda: lab.running_configs() == before, 10, "the far ends")

        assert "still carries" not in succeeds(e, "drain", "to-F", "--force")
        lab.routers["E"].vtysh("configure terminal", "interface to-F", "ip ospf cost 12")
        wait_until(lambda: row(e, "to-F")["state"] == "override", 20, "the operator's own cost to win")
        assert (cost(lab, "E", "to-F"), e.status()["drains"]) == (12, [])


def test_the_planner_makes_room_for_what_a_drain_has_moved():
    links = [("DE", 10, 20), ("DI", 10, 10), ("IE", 10, 10), ("DJ", 12, 10), ("JE", 12, 10)]
    with open_lab(scenario(links, traffic=[web("DE", 13)])) as lab:
        lab.start_agents("predictive")
        lab.start_tcp(120)
        time.sleep(10)
        succeeds(lab.agents["D"], "drain", "to-E", "--force")
        wait_until(lambda: row(lab.agents["D"], "to-J")["smoothed_bps"] > 3e6, 60, "the second detour to be used")
        assert ends(lab) == (DRAINED, DRAINED)


@pytest.mark.parametrize("bird", [(), ("D", "E", "I")], ids=["FRR", "BIRD"])
def test_a_restart_on_purpose_keeps_the_costs_and_they_return_if_no_agent_comes(bird):
    with open_lab(replace(load_scenario("web-rp-filter"), bird=bird)) as lab:
        before = lab.running_configs()
        lab.start_agents("predictive")
        lab.start_tcp(300)
        agent = lab.agents["D"]
        await_end_of_trial(agent, "to-E")
        time.sleep(8)
        relieved = lab.running_configs()
        assert relieved != before
        for one in lab.agents.values():
            assert one.stop(signal.SIGUSR2) == 0
            assert lab.running_configs() == relieved
            one.start()
            wait_until(one.status, 30, "the next agent")
        lab.await_agents()
        written = [changes(one) for one in lab.agents.values()]
        time.sleep(25)
        assert (lab.running_configs(), [changes(one) for one in lab.agents.values()]) == (relieved, written)

        assert agent.stop(signal.SIGUSR2) == 0
        wait_until(lambda: lab.running_configs() == before, handover.SECONDS + 30, "the costs to return", 1)
