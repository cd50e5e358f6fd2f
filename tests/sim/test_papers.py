"""effective-bandwidth, qos and critical-path in the agents' own loop."""

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.learned_store import LearnedStore


def link(ends, cost=10, **flaws):
    return {"between": list(ends), "cost": cost, "rate": "10Mbit", **flaws}


def test_the_simulator_queues_and_loses():
    links = [link("DE", delay="20ms", loss="10%")]
    light, heavy = (Sim(links, [traffic("DE", load)], "static").run().moments[0] for load in (2, 20))
    assert (light.delay, light.loss) == pytest.approx((0.020 + 8000 / 8e6, 0.1))
    assert (heavy.delay, heavy.loss) == pytest.approx((0.120, 0.55))


@pytest.mark.parametrize(("burstiness", "is_raised"), [(0, False), (0.6, True)])
def test_a_bursty_link_costs_more_than_a_smooth_one_of_the_same_mean(burstiness, is_raised):
    sim = Sim(TRIANGLE, [traffic("DE", 7)], "effective-bandwidth", burstiness=burstiness).wait(100)
    assert (sim.cost("D:to-E") > 10) == is_raised


def test_effective_bandwidth_moves_by_bounded_steps_and_goes_home():
    links = [("DE", 30, 10), ("DI", 50, 100), ("IE", 50, 100), ("AD", 1, 100), ("AI", 45, 100)]
    sim = Sim(links, [traffic("DE", 19, lasts="200s")], "effective-bandwidth", burstiness=0)
    assert [cost for _, cost, _ in sim.wait(200).written] == [60, 90, 120]
    assert sim.wait(200).cost("D:to-E") == 30


def test_a_links_own_buffer_counts():
    sim = Sim(TRIANGLE, [traffic("DE", 7)], "effective-bandwidth", burstiness=0.6, hurst=0.5)
    roomy = sim.agent("D").options.policy.tuned(
        {"parameters": {"links": {sim.name("D:to-E"): {"buffer": "900MB"}}}}, ""
    )
    sim.reconfigure("D", policy=roomy)
    assert sim.wait(100).written == []


@pytest.mark.parametrize(
    ("scenario", "changes", "loss", "delay"),
    [("room", 0, 0, 0.002), ("crowded", 1, 0, 0.01), ("slow", 2, 0, 0.06), ("lossy", 1, 0.03, 0.01)],
)
def test_the_qos_papers_scenarios(scenario, changes, loss, delay):
    outcome = Sim(f"qos-{scenario}", policy="qos").run()
    assert (len(outcome.changes), outcome.moments[-1].loss) == (changes, pytest.approx(loss))
    assert outcome.moments[-1].delay < delay


def test_bulk_and_video_take_different_paths():
    outcome = Sim("qos-lanes", policy="qos", tune=["parameters.per_category=true"]).run()
    assert {name: fare["loss"] for name, fare in outcome.categories.items()} == pytest.approx(
        {"bulk": 0.06, "video": 0}
    )


@pytest.mark.parametrize("other", [link("IE", loss="30%"), {**link("IE"), "rate": "1Mbit"}], ids=["lossier", "narrow"])
def test_qos_does_not_move_traffic_to_a_worse_path(other):
    assert Sim([link("DE", loss="10%"), link("DI"), other], [traffic("DE", 4)], "qos").wait(200).written == []


def test_qos_costs_return_when_the_traffic_stops():
    outcome = Sim([link("DE", loss="15%"), link("DI"), link("IE")], [traffic("DE", 4, lasts="60s")], "qos").run()
    assert [change.reason for change in outcome.changes] == ["congestion", "release"]


def category(sim):
    return sim.agent("I").areas["0.0.0.0"].notes[""].code.partition(":")[2]


def test_the_dominant_category_has_hysteresis_and_can_be_fixed():
    flows = [traffic("DE", 1, category="voice"), traffic("DE", 1, start="40s"), traffic("DE", 1, start="80s")]
    sim = Sim(TRIANGLE, [*flows, traffic("DE", 5, category="bulk", start="20s", lasts="5s")], "qos")
    assert [category(sim.wait(seconds)) for seconds in (18, 6, 50, 40)] == ["voice", "voice", "voice", "mixed"]
    assert category(Sim(TRIANGLE, flows, "qos", tune=["parameters.category=bulk"]).wait(30)) == "bulk"


MISLEADING = [link("DE", delay="90ms"), link("DI"), link("IE", delay="5ms")]
VOICE = [traffic("DE", 1, category="voice")]


def test_learning_beats_the_starting_values_and_is_shared_and_stored(tmp_path):
    assert Sim(MISLEADING, VOICE, "qos", tune=["parameters.learn=false"]).run().moments[-1].delay > 0.09
    sim = Sim(MISLEADING, VOICE, "qos")
    sim.agent("I").learned = LearnedStore(tmp_path / "learned.json")
    assert sim.run().moments[-1].delay < 0.01
    k1, k2, k3 = LearnedStore(tmp_path / "learned.json").by_area["0.0.0.0"]["voice"]
    assert (k1, k3) == (1, 5)
    assert 1 < k2 <= 4

    again = Sim(MISLEADING, VOICE, "qos", tune=["parameters.learn_every=1h"])
    again.agent("D").learned = LearnedStore(tmp_path / "learned.json")
    assert again.wait(30).outcome.moments[-1].delay < 0.01


@pytest.mark.parametrize("scenario", ["qos-room", "qos-crowded", "qos-slow", "qos-lossy", "qos-lanes", "mesh"])
def test_learning_does_no_harm_elsewhere(scenario):
    frozen, learning = (
        Sim(scenario, policy="qos", tune=[f"parameters.learn={on}"]).wait(150).outcome for on in ("false", "true")
    )
    assert learning.moments[-1].loss <= frozen.moments[-1].loss
    assert learning.moments[-1].delay <= frozen.moments[-1].delay


@pytest.mark.parametrize(
    ("detour", "load", "written"), [(6, 14, [("D:to-E", 12, "congestion")]), (7, 14, []), (6, 8, [])], ids=str
)
def test_critical_path_takes_a_detour_of_at_most_a_fifth_more_and_only_under_load(detour, load, written):
    assert (
        Sim([("DE", 10, 10), ("DI", 6, 10), ("IE", detour, 10)], [traffic("DE", load)], "critical-path")
        .wait(60)
        .written
        == written
    )


def test_critical_path_leaves_other_links_alone():
    hubs = [(hub + leaf, 10, 10) for hub in "ABC" for leaf in "ABCWXYZ" if leaf > hub]
    sim = Sim([*hubs, ("WX", 19, 10)], [traffic("WX", 14)], "critical-path").wait(60)
    assert (sim.written, sim.note("W:to-X").code) == ([], "not-critical")
