"""Approval, freezes and recordings, in the agents' own loop."""

import json
from dataclasses import asdict, replace

import pytest

from tests.support.samples import altered
from tests.support.sims import TRIANGLE, Sim, traffic
from tests.support.studies import for_agent
from trimtab.control.change.freeze import parse_window
from trimtab.errors import TrimtabError
from trimtab.ospf.graph import LinkId


def waiting(policy, flows, **conditions):
    sim = Sim(TRIANGLE, flows, policy, **conditions)
    sim.reconfigure("D", approval=True)
    sim.until(lambda: sim.agent("D").approvals.waiting)
    return sim, sim.agent("D").approvals.waiting[0]


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_a_change_waits_for_approval_however_long_and_its_release_does_not(policy):
    sim, wait = waiting(policy, [traffic("DE", 14, lasts="400s")], without_numpy=["D"])
    for _ in range(200):
        assert [other.id for other in sim.wait(1).agent("D").approvals.waiting] == [wait.id]
    assert (sim.written, wait.cost) == ([], 20)
    sim.agent("D").approvals.approve(wait.id)
    assert sim.wait(8).written == [("D:to-E", 20, "congestion")]
    assert sim.run().off_baseline == 0


@pytest.mark.parametrize("how", ["the load goes", "a link fails"])
def test_an_outdated_recommendation_is_refused(how):
    failure = [{"link": "I:to-E", "start": "20s"}] if how == "a link fails" else []
    sim, wait = waiting("predictive", [traffic("DE", 14, lasts="1h" if failure else "20s")], failure=failure)
    with pytest.raises(TrimtabError, match="outdated"):
        sim.wait(25).agent("D").approvals.approve(wait.id)
    assert sim.wait(30).written == []


def test_nothing_changes_in_a_freeze_window(monkeypatch):
    sim = Sim(TRIANGLE, [traffic("DE", 14)])
    monkeypatch.setattr(sim.clock, "wall", lambda: 1_900_800_000 + sim.clock.now())  # on the hour, in UTC
    for router in "DEI":
        sim.reconfigure(router, freeze=(parse_window("0-1,15-16,30-31,45-46 * * * *"),))
    assert (sim.wait(118).written, sim.note("D:to-E").code) == ([], "frozen")
    assert len(sim.wait(20).written) == 1


def recorded(sim, path, seconds):
    agent = sim.wait(2).agent("D")
    agent.start_recording()
    policy = agent.options.policy
    header = {"version": 1, "policy": policy.name, "strategy": policy.strategy, "parameters": asdict(policy.parameters)}
    lines = [{**header, "memory": dict(agent.learned.by_area)}, *sim.wait(seconds).agent("D").recording.collect()]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


@pytest.mark.parametrize("policy", ["predictive", "balance", "dm-spf", "qos", "effective-bandwidth", "adaptive-split"])
def test_a_replay_makes_the_very_same_decisions(cli, tmp_path, policy):
    links = [("DE", 20, 30), ("DI", 10, 10), ("IE", 10, 10)] if policy in ("balance", "adaptive-split") else TRIANGLE
    file = recorded(Sim(links, [traffic("DE", 2 * links[0][1] - 6)], policy), tmp_path / "r", 70)
    code, out, _ = cli("replay", file, "--json")
    assert (code, json.loads(out)["polls"], json.loads(out)["different"]) == (0, 70, 0)
    assert '"cost": 20' in out or '"steering": {"": {"' in file.read_text()


def test_a_replay_notices_a_difference_and_can_try_another_policy(cli, tmp_path):
    file = recorded(Sim(TRIANGLE, [traffic("DE", 14)], "critical-path"), tmp_path / "r", 40)
    (first, *_) = json.loads(cli("replay", file, "--policy", "predictive", "--json")[1])["proposals"]
    assert (first["cost"], first["reason"]) == (20, "congestion")
    file.write_text(file.read_text().replace('"max_stretch": 1.2', '"max_stretch": 3')[:-20])
    assert cli("replay", file)[0] == 1
    file.write_text("[1]\n")
    assert "not a recording" in cli("replay", file)[2]


def test_what_if_forecasts_loads_from_counters_alone():
    sim = Sim(TRIANGLE, [traffic("DE", 8)], counter_noise=0).wait(10)
    topology = sim.world.topology
    direct, round_about = (LinkId("10.255.0.1", sim.world.addresses[topology.port(f"D:to-{far}")]) for far in "EI")
    study = for_agent(sim.agent("I"))[1].study
    both = [study.number[direct], study.number[round_about]]
    cases = study.now, study.loads_if({direct: 20}, (), ()), study.loads_if({}, [direct], ())
    forecast = [share for loads in cases for share in (loads / study.capacity)[both]]
    assert forecast == pytest.approx([0.8, 0, 0.4, 0.4, 0, 0.8], abs=0.01)


@pytest.mark.parametrize("trickle", [0, 1, 500])
def test_a_trickle_that_leaves_at_the_only_source_does_not_upset_the_estimate(trickle):
    sim = Sim(TRIANGLE, [traffic("DE", 8)]).wait(10)
    snapshots = sim.agent("D").snapshots
    snapshots["0.0.0.0"] = replace(snapshots["0.0.0.0"], own=altered(snapshots["0.0.0.0"].own, leaving=trickle))
    direct = LinkId("10.255.0.1", sim.world.addresses[sim.port("D:to-E")])
    assert for_agent(sim.agent("D"))[1].study.loads_if({}, [direct], ()).max() == pytest.approx(8e6, rel=0.02)
