"""Verdicts under senders that back off."""

import json

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic, web, wide
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of

WIDE, HOT = wide(TRIANGLE), [web("DE", 24)]
STRICT = {"net.ipv4.conf.all.rp_filter": 1}
UNAWARE = "guard.symmetry=off"
SEEDS = range(4)


def seconds_in_force(sim):
    first, second, *_ = sim.outcome.changes
    return second.seconds - first.seconds


def outcomes(sim, router="D"):
    return [event.reason for event in sim.events(router, "outcome")]


def with_black_hole(policy="predictive", **more):
    """No counter shows it."""
    sim = Sim(WIDE, HOT, policy, **more)
    sim.world.fluid._intact[sim.port("I:to-E")] = 1e-9
    return sim


def test_a_full_link_hides_its_demand_and_web_traffic_is_ragged():
    sim = Sim([("DE", 10, 20)], [web("DE", 48)], "dm-spf").wait(60)
    assert 1.3 < sim.agent("D").snapshots["0.0.0.0"].own.links[0].recent / 20e6 < 1.9
    calm = Sim([("DE", 10, 20)], [web("DE", 12)], "static").wait(300)
    rates = sorted(moment.delivered for moment in calm.outcome.tcp)
    assert rates[30] < 9e6 < 15e6 < rates[-30]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["web-triangle", "web-ring"])
def test_downloads_finish_after_one_change(name, seed):
    sim = Sim(name, seed=seed).wait(240)
    assert sim.reasons == ["congestion"]
    assert sim.outcome.tcp_summary()["abandoned"] < 0.005


@pytest.mark.parametrize("seed", SEEDS)
def test_bursts_on_a_link_with_room_change_nothing(seed):
    assert Sim(WIDE, [web("DE", 13.5)], seed=seed).wait(600).written == []


@pytest.mark.parametrize("policy", ["predictive", "dm-spf", "balance"])
@pytest.mark.parametrize(
    ("setup", "cause", "said"),
    [({"sysctl": {"E": STRICT}}, "reverse-path", "strict rp_filter"), ({"firewall": ["I"]}, "conntrack", "conntrack")],
)
def test_a_collapse_is_taken_back_at_once_named_and_not_repeated(policy, setup, cause, said):
    sim = Sim(WIDE, HOT, policy, [UNAWARE], setup=setup).wait(120)
    assert seconds_in_force(sim) <= 4
    assert outcomes(sim) == ["harmful"]
    for router in "DEI":
        sim.restart(router, cleanly=False)
    assert sim.wait(900).reasons == ["congestion", "rollback"]
    assert (sim.note("D:to-E").code, said in sim.note("D:to-E").text) == ("avoided", True)
    metrics = render_metrics({**status_of(sim.agent("D")), "healthy": True}).decode()
    assert f'trimtab_interface_path_avoided_seconds{{cause="{cause}",interface="port0"}} 85' in metrics


@pytest.mark.parametrize("seed", SEEDS)
def test_a_black_hole_that_no_counter_shows_is_found_by_delivery(seed):
    sim = with_black_hole(seed=seed).wait(300)
    assert sim.reasons == ["congestion", "rollback"]
    assert "capacity" not in sim.note("D:to-E").text
    assert seconds_in_force(sim) <= 10


@pytest.mark.parametrize("carried_by", ["hosts", "routers"])
def test_a_black_hole_that_is_kept_fed_is_found_wherever_the_traffic_ends(carried_by):
    sim = Sim(WIDE, [traffic("DE", 24, carried_by=carried_by)])
    sim.world.fluid._intact[sim.port("I:to-E")] = 1e-9
    assert sim.wait(120).reasons == ["congestion", "rollback"]
    assert seconds_in_force(sim) <= 10


def test_a_black_hole_is_not_tried_again_because_a_peer_on_its_path_died_meanwhile():
    sim = Sim(WIDE, [traffic("DE", 24)])
    sim.world.fluid._intact[sim.port("I:to-E")] = 1e-9
    sim.until(lambda: sim.written)
    sim.kill("I")
    assert sim.wait(120).reasons == ["congestion", "rollback"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_collapse_that_the_owners_counters_show_is_confirmed_though_a_peer_has_died(seed):
    sim = with_black_hole(seed=seed)
    sim.until(lambda: sim.written)
    sim.wait(1).kill("I")
    assert sim.wait(60).reasons == ["congestion", "rollback"]


def test_a_collapse_that_silences_the_peers_is_taken_back_too():
    sim = with_black_hole()
    sim.until(lambda: sim.written)
    sends = {router: sim.agent(router).peers.send for router in "EI"}
    for router, send in sends.items():
        sim.agent(router).peers.send = lambda *words, send=send: sim.cost("D:to-E") == 10 and send(*words)
    assert (sim.wait(280).reasons, outcomes(sim)) == (["congestion", "rollback"], ["harmful"])
    assert seconds_in_force(sim) <= 5


def test_one_collapse_teaches_that_every_strict_router_is_in_the_way():
    links = [*WIDE, *wide([("AB", 10, 0), ("AC", 10, 0), ("CB", 10, 0), ("BD", 10, 0)])]
    sim = Sim(links, [*HOT, web("AB", 24)], tune=[UNAWARE], setup={"sysctl": dict.fromkeys("ABCDEI", STRICT)})
    assert sim.wait(600).reasons == ["congestion", "rollback"]


def test_another_detour_is_used_when_one_is_avoided():
    links = [*WIDE, ("DJ", 16, 20), ("JE", 5, 20)]
    sim = Sim(links, HOT, tune=[UNAWARE], setup={"firewall": ["I"]}).wait(500)
    assert sim.reasons[:2] == ["congestion", "rollback"]
    assert (sim.busiest, sim.world.flows.routed[sim.port("D:to-I")]) == (pytest.approx(0.6), 0)


def test_the_path_stays_avoided_while_its_owners_agent_is_down():
    sim = Sim(WIDE, HOT, tune=[UNAWARE], setup={"firewall": ["I"]}).wait(40)
    sim.kill("D")
    assert sim.wait(60).agent("E").snapshots["0.0.0.0"].avoided


@pytest.mark.slow
def test_a_loss_with_no_known_cause_is_tried_again_after_ever_longer_pauses():
    sim = with_black_hole().wait(1000)
    first, second, third = (change.seconds for change in sim.outcome.changes if change.reason == "congestion")
    assert (second - first, third - second) == (pytest.approx(320, abs=25), pytest.approx(620, abs=25))
    assert sim.cost("D:to-E") == 10


def test_retry_allows_the_path_again():
    sim = with_black_hole().wait(60)
    sim.world.fluid._intact[:] = 1
    assert [len(sim.agent(name).retry()) for name in "EDD"] == [0, 1, 0]
    assert sim.wait(40).reasons == ["congestion", "rollback", "congestion"]


def test_traffic_that_ends_during_a_trial_bars_no_path():
    sim = Sim(TRIANGLE, [traffic("DE", 14, lasts="9s"), traffic("DE", 14, start="60s")]).wait(90)
    assert sim.reasons == ["congestion", "rollback", "congestion"]
    assert outcomes(sim) == ["unconfirmed", "kept"]


def test_a_release_that_cuts_traffic_off_is_taken_back():
    sim = Sim(TRIANGLE, [traffic("DE", 7), traffic("DE", 7, lasts="40s")]).wait(30)
    sim.world.fluid._intact[sim.port("D:to-E")] = 1e-9
    assert sim.wait(60).reasons == ["congestion", "release", "rollback"]


def test_long_flows_gain_and_the_missed_forecast_is_no_plain_success():
    sim = Sim("long-flows").wait(120)
    assert (sim.reasons, outcomes(sim)) == (["congestion"], ["off-forecast"])
    assert sim.outcome.tcp_summary()["settled"]["goodput_bps"] == pytest.approx(38e6, rel=0.02)


def test_split_ratios_that_meet_rp_filter_are_withdrawn_for_good():
    links = [("DE", 15, 20), ("DI", 10, 20), ("IE", 10, 20)]
    sim = Sim(
        links, HOT, "balance", ["guard.min_cost=10", "guard.max_cost=15", UNAWARE], setup={"sysctl": {"E": STRICT}}
    )
    steered = sum(bool(sim.wait(1).world.steering) for _ in range(900))
    assert 0 < steered <= 5
    assert "strict rp_filter" in sim.events("D", "split")[-1].text


def test_simulate_reports_what_users_get(cli):
    result = json.loads(cli("simulate", "thesis", "--senders", "bbr", "--duration", "2min", "--json")[1])
    static, managed = (result["policies"][name]["tcp"] for name in ("static", "predictive"))
    assert managed["goodput_bps"] > 1.2 * static["goodput_bps"]
    assert managed["settled"]["abandoned"] < 0.01 < static["abandoned"]


@pytest.mark.parametrize("back", [0.1, 16])
def test_traffic_between_routers_that_its_two_ends_read_differently_is_no_collapse(back):
    """The two never measure over quite the same time, and downloads that were held up come in a rush."""

    def reads_more(report):
        return report._replace(links=tuple(item._replace(received=1.3 * item.received) for item in report.links))

    sim = Sim(WIDE, [traffic("DE", 24, carried_by="routers"), traffic("ED", back, carried_by="routers")])
    sim.until(lambda: sim.written)
    sim.alter_reports("E", reads_more)
    assert (sim.wait(20).reasons, outcomes(sim)) == (["congestion"], ["kept"])
