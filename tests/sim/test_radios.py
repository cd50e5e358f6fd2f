"""Links whose queue and true rate the agents cannot see."""

import json

import pytest

from tests.support.samples import GRAPH
from tests.support.sims import Sim, traffic, web
from trimtab.control.capacity_store import CapacityStore
from trimtab.measure.capacity.radio import Radio
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of
from trimtab.peers.link_probes import NoProbes

SEEDS = range(3)


def radio(ends, cost=10, **more):
    return {"between": list(ends), "cost": cost, "rate": "20Mbit", "radio": True, **more}


RADIOS = [radio(ends) for ends in ("DE", "DI", "IE")]


def fade(ends, megabits, **timing):
    return {"between": list(ends), "rate": f"{megabits}Mbit", **timing}


def raining(flows, *fades, links=RADIOS, **more):
    return Sim(links, flows, setup={"fade": list(fades)}, **more)


def row(sim, label):
    rows = status_of(sim.agent(label.partition(":")[0]))["interfaces"]
    return next(one for one in rows if one["name"] == sim.name(label))


def without_probes(sim):
    """As from a controller."""
    for agent in sim.agents.values():
        agent.capacities.probes = NoProbes()
    return sim


def test_the_sender_sees_no_drop_and_no_shaper():
    sim = raining([traffic("DE", 12)], fade("DE", 5), tune=["measure.capacity=false"]).wait(60)
    seen = row(sim, "D:to-E")
    assert (seen["dropped_packets"], seen["capacity_bps"], sim.written) == (0, 20e6, [])
    assert seen["load_bps"] == pytest.approx(12e6, rel=0.05)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("flows", [web("DE", 12), web("DE", 12, congestion_control="bbr"), traffic("DE", 12)])
def test_a_fade_is_routed_around_and_the_cost_returns_after_it(flows, seed):
    sim = raining([flows], fade("DE", 5, start="30s", lasts="60s"), seed=seed).wait(50)
    assert row(sim, "D:to-E")["capacity_bps"] == pytest.approx(5e6, rel=0.05)
    steps = len(sim.reasons)  # TCP hides demand, so half the traffic may be moved first
    assert (steps in (1, 2), sim.busiest) == (True, pytest.approx(0.6))
    assert sim.wait(200).reasons == ["congestion"] * steps + ["release"] * steps
    assert row(sim, "D:to-E")["capacity_source"] == "config"


def test_long_flows_show_a_fade_by_their_queue_alone():
    flows = {"from": "D", "to": "E", "kind": "greedy"}
    sim = raining([flows], fade("DE", 5, start="20s"), links=RADIOS[:1]).wait(35)
    assert row(sim, "D:to-E")["capacity_bps"] == pytest.approx(5e6, rel=0.05)
    assert row(sim, "E:to-D")["capacity_bps"] == 20e6


@pytest.mark.parametrize("policy", ["predictive", "balance", "dm-spf"])
def test_no_capacity_is_advised_for_a_fade_and_status_says_what_is_known(policy):
    sim = raining([traffic("DE", 12)], fade("DE", 5), links=RADIOS[:1], policy=policy).wait(60)
    seen = row(sim, "D:to-E")
    assert (seen["reason_code"], "capacity" in seen["reason"]) == ("degraded", False)
    assert (seen["nominal_capacity_bps"], seen["degraded"], seen["capacity_confidence"]) == (20e6, True, "high")
    metrics = render_metrics({**status_of(sim.agent("D")), "healthy": True}).decode()
    assert 'trimtab_interface_capacity_info{interface="port0",source="measured"} 1.0' in metrics


@pytest.mark.parametrize("policy", ["dm-spf", "critical-path", "effective-bandwidth", "qos", "adaptive-split"])
def test_every_policy_is_given_the_estimate(policy):
    snapshot = raining([traffic("DE", 6)], fade("DE", 5), policy=policy).wait(12).agent("I").snapshots["0.0.0.0"]
    assert min(item.capacity for item in snapshot.links.values()) == pytest.approx(5e6, rel=0.05)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("flows", [web("DE", 19.5), traffic("DE", 18.5)])
def test_a_faded_detour_is_an_experiment_that_is_learned_from(flows, seed):
    sim = raining([flows], fade("IE", 3), seed=seed)
    sim.until(lambda: len(sim.written) == 2)
    first, second = sim.outcome.changes
    assert (second.reason, second.seconds - first.seconds <= 12) == ("rollback", True)
    assert row(sim, "I:to-E")["capacity_bps"] == pytest.approx(3e6, rel=0.05)
    assert len(sim.wait(200).written) == 2
    assert all(path["seconds_left"] <= 300 for path in row(sim, "D:to-E")["avoided"])


@pytest.mark.parametrize("known", ["I", "J"])
def test_a_detour_with_known_room_is_preferred(known):
    links = [radio("DE"), *(link for far in "IJ" for link in (radio(f"D{far}", 16), radio(f"{far}E", 5)))]
    earlier = [traffic(ends, 17, lasts="20s") for ends in (f"{known}E",)] + [traffic(f"D{known}", 17, lasts="20s")]
    links[1 + 2 * "IJ".index(known)]["cost"] = [14, 16]  # so that the earlier traffic takes that link
    links[1 + 2 * "JI".index(known)]["cost"] = [14, 16]
    sim = raining([*earlier, traffic("DE", 24, start="60s")], links=links, tune=["guard.max_cost=14"]).wait(90)
    assert [link for link, _, _ in sim.written] == [f"D:to-{known}"]


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_rate_configured_the_capacity_is_found_and_is_no_fade(seed):
    sim = Sim([{**link, "rate_is_configured": False} for link in RADIOS], [web("DE", 24)], seed=seed).wait(900)
    assert sim.reasons == ["congestion"]
    assert sim.outcome.changes[0].seconds <= 20
    assert (row(sim, "D:to-E")["capacity_bps"], row(sim, "D:to-E")["degraded"]) == (
        pytest.approx(20e6, rel=0.05),
        False,
    )


def test_a_link_of_unknown_rate_is_not_given_more_than_the_hot_one_carries_if_less_will_do():
    sim = Sim([{**link, "rate_is_configured": False} for link in RADIOS], [traffic("DE", 34)]).wait(60)
    assert sim.written == [("D:to-E", 20, "congestion")]


@pytest.mark.slow
def test_a_lasting_fade_is_tried_less_and_less_often():
    sim = raining([traffic("DE", 12)], fade("DE", 5), poll="2s").wait(7200)
    tries = [change.seconds for change in sim.outcome.changes if change.reason == "release"]
    gaps = [later - earlier for earlier, later in zip([0, *tries], tries, strict=False)]
    assert 3 <= len(tries) <= 5
    assert gaps == sorted(gaps)
    assert sim.finish().summary()["overloaded_time"] < 0.012


@pytest.mark.slow
def test_a_link_that_swings_does_not_make_its_cost_flap():
    swings = [fade("DE", 5, start=f"{at}s", lasts="30s") for at in range(0, 1800, 60)]
    assert len(raining([traffic("DE", 12)], *swings).wait(1800).written) <= 7


@pytest.mark.slow
def test_an_hour_of_light_load_on_dry_radios_changes_nothing():
    sim = Sim(RADIOS, [web("DE", 12), web("ID", 6)]).wait(3600)
    assert (sim.written, sim.events("D", "capacity"), sim.events("I", "capacity")) == ([], [], [])


@pytest.mark.parametrize("flows", [web("DE", 8), traffic("DE", 8)])
@pytest.mark.parametrize("flaw", [{"loss": "10%"}, {"delay": "300ms"}], ids=["lossy", "long"])
def test_a_link_that_is_merely_lossy_or_long_is_not_full(flows, flaw):
    links = [{"between": ["D", "E"], "cost": 10, "rate": "20Mbit", **flaw}, *RADIOS[1:]]
    sim = Sim(links, [flows]).wait(600)
    assert sim.reasons == (["fault"] if "loss" in flaw else [])
    assert "degraded" not in [event.reason for event in sim.events("D", "capacity")]


def test_a_path_that_grows_longer_is_no_queue():
    sim = Sim(RADIOS, [web("DE", 10)]).wait(60)
    sim.world.fluid._flight[[sim.port("D:to-E"), sim.port("E:to-D")]] = 0.03
    assert sim.wait(300).written == []


@pytest.mark.parametrize("flows", [web("DE", 12), traffic("DE", 12)])
def test_a_controller_finds_a_fade_from_the_counters_alone(flows):
    sim = without_probes(raining([flows], fade("DE", 5, start="60s"), poll="5s"))
    assert (sim.wait(60).written, sim.wait(50).reasons) == ([], ["congestion"])


def test_from_the_counters_alone_random_loss_is_mistaken_only_once():
    links = [{"between": ["D", "E"], "cost": 10, "rate": "20Mbit", "loss": "10%"}, *RADIOS[1:]]
    sim = without_probes(Sim(links, [traffic("DE", 8)], poll="5s")).wait(1800)
    assert len(sim.written) <= 2
    assert (sim.cost("D:to-E"), row(sim, "D:to-E")["capacity_bps"]) == (10, 20e6)


def test_a_shaper_that_counts_more_bytes_than_the_interface_is_seen_to_be_full():
    sim = Sim([("DE", 10, 10)], [traffic("DE", 8.6)])
    sim.world.fluid.capacity[sim.port("D:to-E")] = 7.65e6
    seen = row(sim.wait(20), "D:to-E")
    assert (seen["congested"], seen["degraded"], seen["capacity_bps"]) == (True, False, pytest.approx(7.65e6, rel=0.03))
    assert "more capacity is needed" in seen["reason"]


def test_the_estimate_outlives_a_restart(tmp_path):
    sim = raining([traffic("DE", 12, lasts="20s")], fade("DE", 5), links=RADIOS[:1])
    sim.agent("D").capacities.store = CapacityStore(tmp_path / "capacity.json")
    sim.wait(20).agent("D").capacities.flush(sim.clock.now())
    sim.wait(40).restart("D")
    sim.agent("D").capacities.store = CapacityStore(tmp_path / "capacity.json")
    seen = row(sim.wait(5), "D:to-E")
    assert (seen["capacity_bps"], seen["capacity_age_seconds"]) == pytest.approx((5e6, 45), rel=0.1)


def restarted_with_its_file(sim, router, file):
    sim.agent(router).capacities.store = CapacityStore(file)
    sim.agent(router).capacities.flush(sim.clock.now())
    sim.restart(router)
    sim.agent(router).capacities.store = CapacityStore(file)
    return sim


def test_a_restart_beside_a_link_that_is_full_both_ways_finds_no_fade(tmp_path):
    flows = [traffic("DE", 8), traffic("DE", 16, start="10s", lasts="30s"), traffic("ED", 24, start="10s")]
    sim = restarted_with_its_file(raining(flows, links=RADIOS[:1]).wait(30), "D", tmp_path / "capacity.json")
    assert (row(sim.wait(60), "D:to-E")["capacity_bps"], sim.events("D", "capacity")) == (20e6, [])


@pytest.mark.parametrize("flows", [web("DE", 12), traffic("DE", 12)])
def test_a_fade_that_began_while_the_agent_was_down_is_found(flows, tmp_path):
    sim = raining([flows], fade("DE", 5, start="30s"), links=RADIOS[:1]).wait(30)
    restarted_with_its_file(sim, "D", tmp_path / "capacity.json")
    assert row(sim.wait(15), "D:to-E")["capacity_bps"] == pytest.approx(5e6, rel=0.05)


def test_an_idle_agent_writes_no_capacity_file(tmp_path):
    sim = Sim(RADIOS, [traffic("DE", 0.1)])
    sim.agent("D").capacities.store = CapacityStore(tmp_path / "capacity.json")
    sim.wait(300).agent("D").capacities.flush(sim.clock.now())
    assert list(tmp_path.iterdir()) == []


def told(sim, file, text, seconds):
    for _ in range(seconds):
        file.unlink(missing_ok=True)
        file.write_text(text)
        sim.agent("D").capacities.radios._sources[sim.name("D:to-E")][1]._modified = 0  # too quick for its mtime
        sim.wait(1)
    return row(sim, "D:to-E")


def test_a_radios_own_word_is_used_while_it_is_fresh_and_makes_sense(tmp_path):
    sim, file = Sim(RADIOS, [traffic("DE", 3)]), tmp_path / "rate"
    sim.reconfigure("D", radios={sim.name("D:to-E"): Radio(file=file)})

    def capacity(text, seconds=2):
        seen = told(sim, file, text, seconds)
        return seen["capacity_bps"], seen["capacity_source"]

    assert capacity("8 Mbit/s\n") == (8e6, "radio")
    assert capacity("300Mbit") == (20e6, "radio")
    assert capacity("5bit") == capacity("rain") == capacity("1Mbit", 10) == (20e6, "config")
    assert "yet the link has carried more" in status_of(sim.agent("D"))["warnings"][0]
    assert capacity("8Mbit") == (8e6, "radio")
    assert row(sim.wait(35), "D:to-E")["capacity_source"] == "config"


def test_simulate_takes_true_rates_over_time(cli, tmp_path):
    (tmp_path / "g.graph").write_text(GRAPH)
    (tmp_path / "d.demands").write_text("DEMANDS 1\nlabel src dest bw\nd 0 1 7000\n")
    (tmp_path / "c.csv").write_text(
        "seconds,edge_0,edge_1\n0,10000,10000\n60,2500,2500\n120,10000,10000\n300,10000,0\n"
    )
    flags = ("simulate", "--topology", tmp_path / "g.graph", "--demands", tmp_path / "d.demands", "--capacities")
    result = json.loads(cli(*flags, tmp_path / "c.csv", "--json")[1])
    assert (result["seconds"], [change["reason"] for change in result["changes"]]) == (480, ["congestion", "release"])
    assert result["policies"]["static"]["traffic_above_capacity"] == pytest.approx(4.5 / 7 / 8)
    assert result["traffic_above_capacity"] < 0.02

    (tmp_path / "c.csv").write_text("seconds,edge_0,edge_9\n0,1,1\n")
    code, _, err = cli(*flags, tmp_path / "c.csv")
    assert (code, "'edge_9' is not a link's label" in err) == (2, True)
