"""The papers' policies, and the QoS paper's five scenarios, on real FRR. Run with -s for the figures."""

import re
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.labs import QUICK, await_changes, await_cost, changes, row, scenario
from tests.support.sims import SMALL_SHARE, TRIANGLE, traffic
from tests.support.stolen_time import measuring
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import namespace, run, wait_until
from trimtab.lab.traffic import median_loss
from trimtab.scenarios.model import load_scenario

QOS = {"leads_after": "2s", "probe_every": "50ms"}


@contextmanager
def loaded(model):
    with open_lab(load_scenario(model) if isinstance(model, str) else model) as lab:
        before, load = lab.running_configs(), lab.start_traffic(150)
        load.wait(6)
        yield lab, load
        assert [agent.stop() for agent in lab.agents.values()] == [0] * len(lab.agents)
        assert lab.running_configs() == before
        assert not any("trimtab" in router.run("nft", "list", "tables") for router in lab.routers.values())


def start_qos(lab, **more):
    lab.start_agents("qos", {**QUICK, "parameters": {**QOS, **more}})
    return lab.agents["D"]


def settled_loss(load):
    load.wait(11)
    return load.median_loss(9)


def test_effective_bandwidth_measures_bursts_and_relieves_the_link():
    with loaded(scenario(TRIANGLE, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}])) as (lab, load):
        lab.start_agents("effective-bandwidth", {**QUICK, "parameters": {"period": "2s"}})
        await_cost(lab, "D", "to-E", 20)
        with measuring():
            assert settled_loss(load) < 0.01
        bursts = row(lab.agents["D"], "to-E")["bursts"]
        assert 4e6 < bursts["mean"] < 9e6
        assert bursts["peak"] > bursts["mean"]


def test_critical_path_takes_the_short_detour():
    links = [("DE", 10, 10), ("DI", 6, 10), ("IE", 6, 10)]
    with loaded(scenario(links, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}])) as (lab, load):
        lab.start_agents("critical-path", QUICK)
        await_cost(lab, "D", "to-E", 12)
        with measuring():
            assert settled_loss(load) < 0.01


def test_dm_spf_without_numpy_finds_room_by_another_routers_forecast():
    flows = [traffic("DE", 7.5), traffic("DF", 3.5), traffic("IF", 5)]
    with loaded(scenario(SMALL_SHARE, traffic=flows)) as (lab, _):
        for name, agent in lab.agents.items():
            agent.configure("dm-spf", {**QUICK, "parameters": {"plan": name == "F"}})
            agent.start()
        await_cost(lab, "D", "to-E", 12, 60)
        await_changes(lab.agents["D"], ("congestion", 10, 12))
        assert any("it is then forecast at" in event.text for event in lab.agents["D"].events())
        with_numpy = [n for n, a in lab.agents.items() if "numpy" in Path(f"/proc/{a.process.pid}/maps").read_text()]
        assert with_numpy == ["F"]


def test_qos_changes_nothing_when_there_is_room_and_probes_a_neighbour_without_an_agent():
    with loaded("qos-room") as (lab, _):
        del lab.agents["E"]
        agent = start_qos(lab)
        wait_until(lambda: "the traffic is video" in str(agent.status()["areas"]), 20, "video to lead")
        time.sleep(8)
        assert changes(agent) == []
        assert (row(agent, "to-E")["loss"], row(agent, "to-E")["delay_seconds"] < 0.02) == (0, True)


def test_qos_raises_throughput_when_there_is_not():
    with loaded("qos-crowded") as (lab, load):
        before = 1 - load.loss(4)
        start_qos(lab)
        await_cost(lab, "D", "to-E", 20)
        gain = (1 - settled_loss(load)) / before - 1
        print(f"throughput up {gain:.0%}")
        assert gain >= 0.4


def test_qos_takes_voice_off_a_500_ms_path():
    with loaded("qos-slow") as (lab, load):

        def round_trip():
            host = ["ip", "netns", "exec", namespace(lab.sandbox.folder, "D_host")]
            return float(re.search(r"time=([\d.]+)", run([*host, "busybox", "ping", "-c2", "10.100.2.2"]))[1])

        before, agent = round_trip(), start_qos(lab)
        wait_until(lambda: all(changes(lab.agents[name]) for name in "DE"), 60, "both directions to move")
        load.wait(3)
        after = round_trip()
        print(f"one way, {before / 2:.0f} ms and then {after / 2:.0f} ms")
        assert (before > 1000, after < 150) == (True, True)
        assert any("for voice traffic" in event.text for event in agent.events())


def test_qos_cuts_loss_from_15_to_3_percent():
    with loaded("qos-lossy") as (lab, load):
        load.wait(4)
        before, agent = load.median_loss(9), start_qos(lab)
        wait_until(lambda: changes(agent), 60, "a change")
        after = settled_loss(load)
        print(f"loss {before:.1%} and then {after:.1%}")
        assert before > 0.13
        assert after < 0.04


def test_qos_sends_bulk_and_video_by_different_paths():
    with loaded("qos-lanes") as (lab, load):
        agent = start_qos(lab, per_category=True)
        wait_until(lambda: agent.status()["splits"], 60, "a lane")
        load.wait(7)
        bulk, video = (median_loss([stream], 5) for stream in load.streams)
        print(f"bulk loses {bulk:.1%} and video {video:.1%}")
        assert (bulk > 0.04, video < 0.01) == (True, True)
        assert {split["category"] for split in agent.status()["splits"]} == {"video"}
        assert 1.5e6 < row(agent, "to-I")["load_bps"] < 3e6
