"""Links that lose packets, go silent or flap."""

import pytest

from tests.sim.test_silence import RADIOS, row
from tests.support.sims import Sim, traffic, web
from trimtab.observe.area_map import AreaMap
from trimtab.observe.congestion import CongestionStore, record_from_json
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of
from trimtab.observe.summary import Evidence, Period, summarize


def lossy(link="D:to-E", loss="8%", **timing):
    return [{"link": link, "start": "0s", "loss": loss, **timing}]


def outages(count, every, lasts, **more):
    return [{"link": "D:to-E", "start": f"{20 + n * every}s", "lasts": f"{lasts}s", **more} for n in range(count)]


def direct_load(sim):
    return sim.world.flows.routed[sim.port("D:to-E")]


@pytest.mark.parametrize("policy", ["predictive", "balance"])
def test_a_lossy_link_is_left_until_it_has_stayed_clean(policy):
    sim = Sim(RADIOS, [web("DE", 8)], policy, failure=lossy(lasts="150s"))
    assert (sim.wait(70).written, direct_load(sim)) == ([("D:to-E", 21, "fault")], 0)
    assert sim.wait(120).reasons == ["fault"]
    assert sim.wait(70).reasons == ["fault", "release"]


def test_a_little_loss_or_loss_to_a_full_queue_is_no_fault():
    assert Sim(RADIOS, [web("DE", 8)], failure=lossy(loss="0.7%")).wait(600).written == []
    full = Sim(RADIOS[:1], [web("DE", 19)]).wait(600)
    assert row(full)["fault"] is None


@pytest.mark.parametrize(("beside", "cost"), [(10, 20), (16, 10)])
def test_only_as_much_leaves_as_the_clean_path_has_room_for(beside, cost):
    sim = Sim(RADIOS, [traffic("DE", 10), traffic("IE", beside)], failure=lossy()).wait(120)
    assert sim.cost("D:to-E") == cost
    assert "no sound path can take more" in sim.control("D").notes[""].text


@pytest.mark.parametrize(("megabits", "is_used"), [(19.4, False), (28, True)])
def test_a_lossy_detour_is_only_for_a_link_that_loses_more(megabits, is_used):
    sim = Sim(RADIOS, [traffic("DE", megabits, start="80s")], failure=lossy("I:to-E")).wait(160)
    assert sim.reasons == (["congestion"] if is_used else [])


def test_a_change_is_undone_when_its_detour_turns_lossy():
    sim = Sim(RADIOS, [traffic("DE", 19.4)], failure=lossy("I:to-E", start="40s")).wait(400)
    assert sim.written == [("D:to-E", 20, "congestion"), ("D:to-E", 10, "veto")]


@pytest.mark.parametrize(("cost", "is_used"), [(100, True), (10000, False)], ids=["standby", "priced out"])
@pytest.mark.parametrize("failure", [lossy(), outages(1, 0, 35, keeps_carrier=True)], ids=["lossy", "silent"])
def test_the_operators_intent_decides_which_backup_may_take_over(failure, cost, is_used):
    sim = Sim([RADIOS[0], {**RADIOS[0], "cost": cost}], [web("DE", 8)], failure=failure).wait(54)
    assert (direct_load(sim) == 0) == is_used


@pytest.mark.parametrize("strict", [False, True])
def test_a_silent_link_is_left_at_both_ends_long_before_the_dead_interval(strict):
    setup = {"sysctl": {router: {"net.ipv4.conf.all.rp_filter": "1"} for router in "DEI" if strict}}
    sim = Sim(RADIOS, [web("DE", 8)], setup=setup, failure=outages(1, 0, 30, keeps_carrier=True)).wait(36)
    assert (sim.cost("D:to-E"), sim.cost("E:to-D")) == (21, 21)
    assert sim.wait(70).finish().off_baseline == 0


@pytest.mark.parametrize("seed", [12, 21, 27])
def test_traffic_is_counted_once_when_only_its_acknowledgements_move(seed):
    sim = Sim(RADIOS, [web("DE", 8)], seed=seed, failure=outages(1, 0, 30, keeps_carrier=True)).wait(106)
    assert sim.reasons == ["fault", "fault", "release", "release"]


@pytest.mark.parametrize("keeps_carrier", [False, True])
def test_a_link_that_keeps_failing_rests_for_ever_longer(keeps_carrier):
    def seconds_at_rest(flaps):
        sim = Sim(RADIOS, [web("DE", 8)], failure=outages(flaps, 50, 20, keeps_carrier=keeps_carrier)).wait(115)
        while sim.clock.now() < 50 * flaps + 20:
            assert direct_load(sim.wait(1)) == 0
        sim.until(lambda: direct_load(sim), 600)
        return sim.clock.now() - (50 * flaps - 10)

    assert 60 <= seconds_at_rest(2) < 100
    assert 240 <= seconds_at_rest(4) < 280


def test_one_outage_is_no_flapping():
    assert Sim(RADIOS, [web("DE", 8)], failure=outages(1, 0, 20)).wait(120).written == []


def test_status_metrics_the_page_and_the_report_show_loss_and_flaps(tmp_path):
    sim = Sim(RADIOS, [web("DE", 8)], failure=outages(1, 0, 5) + lossy(start="30s"))
    store = CongestionStore(tmp_path / "congestion.json")
    for _ in range(150):
        store.update(sim.wait(1).agent("D"))
    seen = row(sim)
    assert (seen["fault"], seen["flaps"]) == ("lossy", 1)
    assert (seen["loss_in"], seen["loss_out"]) == pytest.approx((0.08, 0.08), abs=0.04)
    metrics = render_metrics({**status_of(sim.agent("D")), "healthy": True}).decode()
    assert 'trimtab_interface_fault{fault="lossy",interface="port0"} 1.0' in metrics
    assert 'trimtab_interface_flaps_total{interface="port0"} 1.0' in metrics
    page = AreaMap()
    page.update(sim.agent("I").snapshots, 0.0)
    (area,) = page.as_json(0.0, None)["areas"]
    assert {link["name"] for link in area["links"] if link["fault"]} == {"port0", "port1"}
    evidence = Evidence(record_from_json(store.as_json(), "test"), [])
    (faults,) = summarize(evidence, Period.ending(sim.clock.wall(), 3600))["faults"]
    assert (faults["interface"], faults["flaps"]) == ("port0", 1)
    assert 60 < faults["lossy_seconds"] < 120
