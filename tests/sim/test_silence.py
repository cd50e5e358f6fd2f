"""Links that die with their carrier up, and links that only seem to."""

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic, web, wide
from trimtab.observe.area_map import AreaMap
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of
from trimtab.peers.link_probes import NoProbes

RADIOS = [{"between": list(ends), "cost": 10, "rate": "20Mbit", "radio": True} for ends in ("DE", "DI", "IE")]


def dies(at, **more):
    return [{"link": "D:to-E", "start": f"{at}s", "keeps_carrier": True, **more}]


def row(sim, label="D:to-E"):
    rows = status_of(sim.agent(label.partition(":")[0]))["interfaces"]
    return next(one for one in rows if one["name"] == sim.name(label))


def seen_over(sim, seconds, key):
    return [row(sim.wait(1))[key] for _ in range(seconds)]


@pytest.mark.parametrize("without_agent", [[], ["E"]], ids=["probes", "hellos alone"])
@pytest.mark.parametrize("at", [60, 63, 66, 69])
def test_the_quiet_of_a_dead_link_releases_no_traffic_onto_it(at, without_agent):
    sim = Sim(wide(TRIANGLE), [web("DE", 24)], failure=dies(at), without_agent=without_agent).wait(at)
    assert sim.written == [("D:to-E", 20, "congestion")]
    assert "release" not in sim.wait(39).reasons
    assert row(sim)["state"] == "silent"


def test_a_release_that_was_about_to_be_made_is_held_back_by_the_probes():
    flows = [traffic("DE", 14, lasts="40s"), traffic("DE", 1)]
    unharmed = Sim(TRIANGLE, flows).wait(90)
    assert unharmed.reasons == ["congestion", "release"]
    at = unharmed.outcome.changes[1].seconds - 5
    sim = Sim(TRIANGLE, flows, failure=dies(at, lasts="30s")).wait(at + 30)
    assert sim.reasons == ["congestion", "fault", "fault"]
    assert sim.wait(60).reasons[3:] == ["release", "release"]
    assert [event.reason for event in sim.events("D", "capacity")] == ["silent", "recovered"]


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_a_dead_link_is_no_detour(policy):
    failure = [{"link": "I:to-E", "start": "20s", "keeps_carrier": True}]
    flows = [traffic("DE", 14, start="20s")]
    assert Sim(TRIANGLE, flows, policy, ["measure.window=6s"], failure=failure).wait(59).cost("D:to-E") == 10


def test_status_metrics_and_the_page_show_it_until_ospf_notices():
    sim = Sim(TRIANGLE, [traffic("DE", 1)], failure=dies(20)).wait(24)
    assert row(sim)["reason_code"] == "overdue"
    assert (row(sim.wait(10))["state"], row(sim, "E:to-D")["state"]) == ("silent", "silent")
    metrics = render_metrics({**status_of(sim.agent("D")), "healthy": True}).decode()
    assert 'trimtab_interface_state{interface="port0",state="silent"} 1.0' in metrics
    page = AreaMap()
    page.update(sim.wait(15).agent("I").snapshots, 0.0)
    (area,) = page.as_json(0.0, None)["areas"]
    assert {link["name"] for link in area["links"] if link["silent"]} == {"port0", "port1"}


@pytest.mark.parametrize("at", range(20, 30, 3))
@pytest.mark.parametrize("how", ["stopped", "filtered"])
def test_an_idle_link_whose_probes_end_is_in_doubt_only_until_its_next_hello(how, at):
    sim = Sim(RADIOS, [traffic("DI", 1)]).wait(at)
    if how == "stopped":
        sim.kill("E")
    else:
        sim.agent("E").capacities.probes.exchange = lambda *_: None
    assert "silent" not in seen_over(sim, 14, "state")
    assert set(seen_over(sim, 60, "reason_code")) == {None}


@pytest.mark.parametrize("has_probes", [True, False])
@pytest.mark.parametrize("megabits", [0.01, 60])
def test_a_lossy_or_overloaded_link_is_not_silent(megabits, has_probes):
    sim = Sim([{**RADIOS[0], "loss": "30%"}], [traffic("DE", megabits)])
    if not has_probes:
        sim.agent("E").capacities.probes = NoProbes()
    assert "silent" not in seen_over(sim, 300, "state")
