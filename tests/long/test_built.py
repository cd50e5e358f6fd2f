"""Dual stack, multipoint, stacked interfaces and firewalls, as real daemons and a real kernel show them."""

import json
import signal
import subprocess
from dataclasses import replace

import pytest

from tests.support.labs import QUICK, await_cost, cost, json_on_router, on_router, row, scenario
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario


def has_ospf6_cost(lab, value):
    return f"Cost {value}\n" in lab.routers["D"].vtysh("show ipv6 ospf6 interface to-E")


def await_both_costs(lab, value):
    await_cost(lab, "D", "to-E", value, 60)
    wait_until(lambda: has_ospf6_cost(lab, value), 10, f"OSPFv3 cost {value}")


def findings(agent, check):
    return [(one["level"], one["text"]) for one in json_on_router(agent, "check")["findings"] if one["check"] == check]


def test_ospf6_costs_survive_a_crash_yield_to_the_operator_and_are_checked():
    with open_lab(load_scenario("dual-stack")) as lab:
        before, agent = lab.running_configs(), lab.agents["D"]
        lab.start_agents("predictive")
        assert [level for check in ("ipv6", "ipv6-hashing") for level, _ in findings(agent, check)] == ["ok", "ok"]
        lab.start_tcp(150)
        await_both_costs(lab, 20)
        agent.stop(signal.SIGKILL)
        assert on_router(agent, "restore").returncode == 0
        assert lab.running_configs() == before

        agent.start()
        await_both_costs(lab, 20)
        lab.routers["D"].vtysh("configure terminal", "interface to-E", "ipv6 ospf6 cost 15")
        await_cost(lab, "D", "to-E", 10)
        agent.stop()
        assert has_ospf6_cost(lab, 15)
        assert "OSPFv2 has cost 10 and OSPFv3 15" in findings(agent, "ipv6")[0][1]


def test_without_the_setting_ipv6_is_named_and_no_capacity_is_advised():
    with open_lab(replace(load_scenario("dual-stack"), manage_ipv6=False)) as lab:
        lab.start_agents("predictive")
        lab.start_tcp(120)
        agent = lab.agents["D"]
        assert "router.ipv6 = true" in on_router(agent, "check").stdout
        wait_until(lambda: "is IPv6, which is not moved" in str(agent.events()), 110, "the explanation", 1)
        assert "more capacity" not in str(agent.events())
        assert has_ospf6_cost(lab, 10)


def test_a_controller_moves_both_ends_and_both_families():
    strict = {"E": {"net.ipv4.conf.all.rp_filter": "1"}}
    with open_lab(replace(load_scenario("dual-stack"), without_agent=tuple("DEI"), sysctl=strict)) as lab:
        manager = Management(lab)
        for name in "DEI":
            manager.start_dropbear(name)
        lab.converge()
        before = lab.running_configs()
        remote = {name: manager.login(name) for name in "DEI"}
        manager.configure({"poll": "1s", "remote": remote, "remote_defaults": {"router": {"ipv6": True}}})
        manager.start()
        lab.start_tcp(90)
        await_both_costs(lab, 20)
        await_cost(lab, "E", "to-D", 20, 3)

        def outcomes():
            done = subprocess.run(manager.command("history", "--json", "-n", "0"), capture_output=True, timeout=60)
            return [event["reason"] for event in json.loads(done.stdout)["events"] if event["kind"] == "outcome"]

        wait_until(outcomes, 40, "the change to be kept", 2)
        assert (cost(lab, "D", "to-E"), cost(lab, "E", "to-D")) == (20, 20)
        manager.process.terminate()
        manager.process.wait(60)
        assert lab.running_configs() == before


@pytest.mark.parametrize("network", ["point-to-multipoint", "point-to-point dmvpn"])
def test_a_hub_with_host_addresses_is_managed_and_counted_by_neighbour(network):
    hub = {"between": list("HABC"), "cost": 10, "rate": "20Mbit", "multipoint": True, "unnumbered": True}
    flows = [{"from": "H", "to": spoke, "rate": f"{rate}Mbit"} for spoke, rate in (("A", 6), ("B", 3))]
    spokes = dict.fromkeys("ABC", f"exit\ninterface lan\n ip ospf network {network}")
    with open_lab(scenario([hub], traffic=flows, frr=spokes)) as lab:
        lab.start_agents("predictive", QUICK)
        lab.start_traffic(60)
        assert all(row(agent, "lan")["state"] == "normal" for agent in lab.agents.values())

        def loads():
            return [
                round(rate / 1e6) for _, rate in sorted(row(lab.agents["H"], "lan")["load_by_neighbour_bps"].items())
            ]

        wait_until(lambda: loads() == [6, 3, 0], 30, "the loads by neighbour", 0.5)
        assert "trimtab_hops" in lab.routers["H"].run("nft", "list", "tables")
        lab.agents["H"].stop()
        assert "trimtab_hops" not in lab.routers["H"].run("nft", "list", "tables")


def test_check_says_that_a_firewall_which_keeps_state_gets_single_paths():
    with open_lab(load_scenario("web-firewall")) as lab:
        lab.start_agents("predictive")
        assert findings(lab.agents["D"], "firewall") == []
        assert "both directions of a connection keep to one path" in on_router(lab.agents["I"], "check").stdout
        assert [level for level, _ in findings(lab.agents["I"], "firewall")] == ["ok"]
