"""Agents on BIRD and on FRR see one topology, and work together."""

import time
from dataclasses import replace

import pytest

from tests.support.labs import QUICK, await_cost, await_end_of_trial, cost, json_on_router, on_router, scenario
from trimtab.daemon.control_socket import ask_agent
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.ospf.graph import Network
from trimtab.peers.lsdb_codec import lsdb_from_json
from trimtab.scenarios.model import load_scenario

LINKS = [
    ("AB", 5, 10),
    ("AB", 7, 10),
    ("BC", 5, 10),
    {"between": ["C", "D"], "cost": [5, 9], "broadcast": True},
    {"between": ["D", "E", "F"], "cost": [8, 6, 4]},
    ("FG", 5, 10),
    {"between": ["A", "H"], "cost": 3, "area": 1},
]


def areas_seen(agent):
    return Network(lsdb_from_json(ask_agent(agent.folder / "state", "snapshot")["lsdb"])).areas


@pytest.mark.parametrize(("bird", "without_agent"), [("ABCDEFGH", "EFG"), ("ABCDH", "EF")], ids=["BIRD alone", "mixed"])
def test_every_agent_comes_to_the_same_topology_with_the_true_addresses(bird, without_agent):
    with open_lab(scenario(LINKS, bird=list(bird), without_agent=list(without_agent))) as lab:
        lab.start_agents("predictive")
        true = {line for router in lab.all_routers.values() for line in router.run("hostname", "-I").split()}

        def agree(count):
            versions = {(a.id, a.digest): a for agent in lab.agents.values() for a in areas_seen(agent).values()}
            links = [link for area in versions.values() for link in area.costs]
            return (
                len(versions) == 2
                and len(links) == count
                and sum(link.address not in true for link in links) == unknown
            )

        unknown = 2 if "G" in bird else 0  # no agent is near the link from F to G
        wait_until(lambda: agree(15), 30, "the agents to agree", 0.5)
        for state, count in (("down", 13), ("up", 15)):
            lab.all_routers["B"].run("ip", "link", "set", "to-A", state)
            wait_until(lambda count=count: agree(count), 45, f"them to agree with a parallel link {state}", 0.5)
        status = json_on_router(lab.agents["C"], "status", "--all")["routers"]
        assert status.keys() == lab.agents.keys()
        wait_until(
            lambda: not any(a["doubted_peers"] for one in lab.agents.values() for a in one.status()["areas"]),
            10,
            "trust",
        )


def test_ospfv3_follows_on_bird():
    with open_lab(replace(load_scenario("dual-stack"), bird=("D", "I"))) as lab:
        bird = lab.birds["D"]
        before = bird.birdc("show ospf interface ospf3")
        lab.start_agents("predictive")
        lab.start_tcp(120)
        await_end_of_trial(lab.agents["D"], "to-E")
        assert "Cost: 20" in bird.birdc('show ospf interface ospf3 "to-E"')
        assert lab.agents["D"].stop() == 0
        assert bird.birdc("show ospf interface ospf3") == before


def test_a_change_waits_until_bird_may_issue_an_lsa_and_a_harmful_one_is_taken_back():
    model = replace(load_scenario("web-rp-filter"), bird=("D",), guard={"symmetry": "off"})
    with open_lab(model) as lab:
        lab.start_agents("predictive", QUICK)
        load, agent = lab.start_tcp(90), lab.agents["D"]
        await_cost(lab, "D", "to-E", 20, 60)
        wait_until(lambda: "harmful" in [event.reason for event in agent.events()], 40, "the change to be blamed")
        assert cost(lab, "D", "to-E") == 10
        time.sleep(5)
        assert load.usage().longest_below(1e6) <= 8


def test_multipoint_and_peer_addresses_are_named_as_frr_sees_them():
    """F only looks on, and has no agent that could tell the others."""
    links = [{"between": ["A", "B", "C"], "cost": 10}, ("BC", 10, 10), ("CF", 10, 10)]
    with open_lab(scenario(links, bird=list("ABC"), without_agent=["F"])) as lab:
        for name, (own, far), port in (("B", "12", "to-C"), ("C", "21", "to-B")):
            lab.birds[name].run(
                "sh", "-c", f"ip address flush {port}; ip address add 10.9.0.{own} peer 10.9.0.{far} dev {port}"
            )
        for name, bird in lab.birds.items():
            others = "10.0.0.2; 10.0.0.3;" if name == "A" else "10.0.0.1;"
            text = bird.saved_config.read_text().replace("type broadcast;", f"type ptmp; neighbors {{ {others} }};")
            bird.saved_config.write_text(
                text.replace("area 0.0.0.0 {", "graceful restart on; area 0.0.0.0 {") if name == "C" else text
            )
            bird.birdc("configure")
        for agent in lab.agents.values():
            agent.configure("predictive", {})
            agent.start()

        def agree():
            true = lab.view("F").network.areas["0.0.0.0"]
            is_up = all((agent.status() or {}).get("healthy") for agent in lab.agents.values())
            is_rewired = is_up and true.neighbours_on and not true.lans and len(true.edges) >= 8
            return is_rewired and {areas_seen(one)["0.0.0.0"].digest for one in lab.agents.values()} == {true.digest}

        wait_until(agree, 60, "the agents to see what FRR does", 1)
        assert any(link.address.startswith("0.0.0.") for link in lab.view("F").network.areas["0.0.0.0"].costs)
        assert on_router(lab.agents["B"], "drain", "to-C", "--force").returncode == 0
        assert (cost(lab, "B", "to-C"), cost(lab, "C", "to-B")) == (65535, 65535)
