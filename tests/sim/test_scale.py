"""Areas too large for every agent to hear every other."""

import pytest

from tests.support.samples import altered
from tests.support.sims import TRIANGLE, Sim, traffic, web
from trimtab.observe.status import status_of

AREA = "0.0.0.0"


def ring(count):
    names = [f"r{n:02}" for n in range(count)]
    return [
        {"between": [a, b], "cost": 10, "rate": "20Mbit"} for a, b in zip(names, [*names[1:], names[0]], strict=True)
    ]


def between(source, target, megabits, **more):
    return traffic((source, target), megabits, **more)


def with_triangles(count, places):
    """A ring, with a second way of two hops beside the link out of each of these routers."""
    extra = [(f"r{n + end:02}", f"t{n:02}") for n in places for end in (0, 1)]
    return ring(count) + [{"between": list(ends), "cost": 10, "rate": "20Mbit"} for ends in extra]


def leaves(places):
    """A star whose every point is a triangle, so that no change in one touches another."""
    links = []
    for n in range(places):
        links += [{"between": [f"{a}{n}", f"{b}{n}"], "cost": 10, "rate": "10Mbit"} for (a, b), _, _ in TRIANGLE]
        links.append({"between": ["A", f"D{n}"], "cost": 10, "rate": "100Mbit"})
    return links


def heard(sim, router):
    return len(sim.agent(router).peers.heard(AREA))


def area(sim, router):
    return status_of(sim.agent(router))["areas"][0]


def test_idle_reports_grow_no_faster_than_the_area_and_go_only_where_they_are_needed():
    small, large = (Sim(ring(count), [between("r00", "r01", 1)]).wait(100) for count in (16, 32))
    rates = [sim.finish().reports["busiest_link_bps"] for sim in (small, large)]
    assert rates[1] < 2 * rates[0] < 30e3
    assert [heard(large, name) for name in ("r00", "r01", "r16")] == [31, 31, 4]
    assert area(large, "r16")["reporting"] == 32


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_a_link_far_from_the_planner_is_relieved_and_its_owner_then_stops_listening(policy):
    flows = [between("r08", "r09", 26, start="30s", lasts="100s")]
    sim = Sim(with_triangles(16, [8]), flows, policy)
    sim.until(lambda: sim.written, 130)
    assert sim.clock.now() - 30 <= (15 if policy == "predictive" else 60)
    assert (sim.wait(20).busiest, sim.events("r08", "outcome")[0].reason) == (pytest.approx(0.65), "kept")
    sim.until(lambda: len(sim.written) == 2, 250)
    assert heard(sim.wait(60), "r08") == 5


def test_the_successor_takes_over_and_a_third_agent_becomes_its_successor():
    sim = Sim(with_triangles(16, [8]), [between("r08", "r09", 26, start="30s")]).wait(29)
    sim.kill("r00")
    sim.until(lambda: sim.written, 25)
    sim.wait(50)
    assert [name for name in ("r01", "r02", "r03") if area(sim, name)["collector"]] == ["r01", "r02"]
    assert (area(sim, "r10")["reporting"], sim.reasons) == (16, ["congestion"])


def test_any_agent_shows_the_whole_area_for_as_long_as_someone_looks():
    sim = Sim(ring(16), [between("r00", "r01", 1)]).wait(20)
    viewer = sim.agent("r08")
    assert viewer.snapshots[AREA].is_partial
    viewer.show_whole_area()
    sim.until(lambda: not viewer.snapshots[AREA].is_partial, 8)
    assert viewer.snapshots[AREA].links.keys() == viewer.snapshots[AREA].area.costs.keys()
    assert heard(sim.wait(40), "r08") == 4


def test_a_far_routers_symmetry_setting_reaches_the_owner_through_the_planner():
    sim = Sim(with_triangles(16, [8]), [between("r08", "r09", 26)])
    sim.alter_reports("r14", lambda report: altered(report, symmetry="always"))
    assert sorted(link for link, _, _ in sim.wait(40).written) == ["r08:to-r09", "r09:to-r08"]


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_equally_hot_links_in_different_places_are_relieved_and_judged_at_the_same_time(policy):
    sim = Sim(leaves(5), [between(f"D{n}", f"E{n}", 13) for n in range(5)], policy).wait(70)
    times = [change.seconds for change in sim.outcome.changes]
    assert (sim.reasons, sim.busiest) == (["congestion"] * 5, pytest.approx(0.65))
    assert max(times) - min(times) < 4
    assert {event.reason for n in range(5) for event in sim.events(f"D{n}", "outcome")} == {"kept"}


def test_a_link_that_nothing_helps_blocks_neither_relief_nor_release_elsewhere():
    links = [*leaves(2), {"between": ["A", "Z"], "cost": 10, "rate": "10Mbit"}]
    flows = [between("D0", "E0", 26), between("A", "Z", 13.1), between("D1", "E1", 13, lasts="60s")]
    sim = Sim(links, flows).wait(130)
    assert [(cost, reason) for link, cost, reason in sim.written if link == "D1:to-E1"] == [
        (20, "congestion"),
        (10, "release"),
    ]
    assert "more capacity is needed" in sim.control("A").notes[""].text


def test_one_harmful_change_of_several_is_taken_back_alone():
    sim = Sim(leaves(3), [between(f"D{n}", f"E{n}", 13) for n in range(3)])
    sim.world.fluid._intact[sim.port("I1:to-E1")] = 0
    sim.wait(40)
    assert [sim.cost(f"D{n}:to-E{n}") for n in range(3)] == [20, 10, 20]


def test_changes_that_touch_a_common_link_are_made_one_after_the_other():
    links = [*TRIANGLE, ("DF", 10, 10), ("IF", 10, 10)]
    sim = Sim(
        [(ends, cost, 30 if ends == "DI" else rate) for ends, cost, rate in links],
        [traffic("DE", 13), traffic("DF", 13)],
    )
    times = [change.seconds for change in sim.wait(60).outcome.changes]
    assert (len(times), sim.busiest) == (2, pytest.approx(0.65))
    assert times[1] - times[0] >= 4


def test_downloads_are_relieved_though_the_owner_hears_only_its_paths():
    sim = Sim(with_triangles(14, [7]), [web(("r07", "r08"), 24)]).wait(120)
    assert sim.reasons == ["congestion"]
    assert sim.outcome.tcp_summary()["settled"]["abandoned"] < 0.005


def test_a_cost_that_only_a_watched_router_can_set_is_recommended_and_never_written():
    sim = Sim([("DE", 1, 10), ("DI", 10, 10), ("IE", 10, 10)], [traffic("DE", 13)])
    sim.reconfigure("D", is_watched=True)
    (advice,) = area(sim.wait(30), "I")["advice"]
    assert (sim.written, advice["cost"]) == ([], 20)
    sim.set_cost("D:to-E", 20)
    assert (area(sim.wait(30), "I")["advice"], sim.written, sim.busiest) == ([], [], pytest.approx(0.65))


def test_advice_is_given_though_hotter_links_use_up_one_polls_search():
    # No cost helps the four hottest links, which are between P, Q and R.
    links = [("DE", 1, 10), *TRIANGLE[1:], ("PQ", 10, 10), ("PR", 10, 10), ("RQ", 10, 1), ("PI", 10, 100)]
    flows = [traffic("PQ", 20), traffic("QP", 17), traffic("RQ", 1.5), traffic("QR", 1.4), traffic("DE", 13)]
    sim = Sim(links, flows)
    sim.reconfigure("D", is_watched=True)
    assert [advice["cost"] for advice in area(sim.wait(40), "I")["advice"]] == [20]
    sim.set_cost("D:to-E", 20)
    assert (area(sim.wait(40), "I")["advice"], sim.written) == ([], [])
    assert sim.control("E").notes[""].code == "needs-capacity"
