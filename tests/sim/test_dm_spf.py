"""DM-SPF and the guard, in the agents' own loop."""

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.scope import Scope
from trimtab.errors import RouterError

HOT = [traffic("DE", 14)]


def dm_spf(links, flows=None, **more):
    return Sim(links, flows, "dm-spf", **more)


def test_the_papers_burst_changes_nothing_and_its_lasting_load_splits():
    (change,) = dm_spf("paper-burst").run().changes
    assert (change.link, change.cost) == ("D:to-E", 2)
    assert 60 < change.seconds < 95


def test_the_papers_trickle_releases():
    assert [(c.cost, c.reason) for c in dm_spf("paper-release").run().changes] == [(2, "congestion"), (1, "release")]


def test_the_papers_second_half_has_no_overload():
    outcome = dm_spf("paper-halfway").run()
    assert outcome.changes[0].seconds > 190
    assert [round(moment.busiest, 2) for moment in outcome.moments] == [1.1, 0.55]


def test_the_tie_is_found_where_the_paths_rejoin_further_on():
    links = [("DE", 10, 10), ("EF", 10, 100), ("DI", 12, 10), ("IF", 15, 10)]
    sim = dm_spf(links, [traffic("DF", 14)]).wait(100)
    assert sim.written == [("D:to-E", 17, "congestion")]
    assert sim.busiest == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("links", "flows", "conditions", "code"),
    [
        ([("DE", 10, 10)], HOT, {}, "no-alternative"),
        (TRIANGLE, [*HOT, traffic("IE", 6)], {}, "no-room"),
        (TRIANGLE, HOT, {"without_agent": ["I"]}, "unknown"),
        (TRIANGLE, HOT, {"report_loss": 1}, "unknown"),
        (TRIANGLE, HOT, {"tune": ["guard.max_cost=19"]}, "range"),
        ([("DE", 10, 10)] * 2, [traffic("DE", 24)], {}, "already-split"),
    ],
)
def test_it_does_nothing_and_says_why(links, flows, conditions, code):
    sim = dm_spf(links, flows, **conditions).wait(150)
    assert (sim.written, sim.note("D:to-E").code) == ([], code)
    assert code in [event.reason for event in sim.agent("D").history.events]


def test_a_detour_that_fills_up_later_vetoes():
    sim = dm_spf(TRIANGLE, [*HOT, traffic("IE", 6, start="100s")]).wait(200)
    assert sim.written == [("D:to-E", 20, "congestion"), ("D:to-E", 10, "veto")]


def test_a_change_that_made_things_worse_is_taken_back_and_not_retried_soon():
    # The tie also turns A's traffic onto a thin link, which only a forecast could have foretold.
    links = [*TRIANGLE, ("AD", [1, 50], 100), ("AE", 15, 1)]
    flows = [traffic("AE", 7), traffic("DE", 7)]
    sim = dm_spf(links, flows, tune=["measure.window=5s", "parameters.plan=false"]).wait(300)
    assert [reason for _, _, reason in sim.written] in (["congestion", "rollback"], ["congestion", "veto"])
    assert (sim.cost("D:to-E"), sim.note("D:to-E").code) == (10, "failed")


def test_two_hot_links_do_not_both_take_the_one_free_detour():
    links = [*TRIANGLE, ("CE", 10, 10), ("CI", 10, 10)]
    sim = dm_spf(links, [traffic("DE", 14), traffic("CE", 14)]).wait(200)
    assert len(sim.written) == 1
    assert max(moment.busiest for moment in sim.outcome.moments) == pytest.approx(1.4)


def test_nothing_changes_while_the_topology_moves():
    flaps = [{"link": "X:to-I", "start": f"{second}s", "lasts": "2s"} for second in range(0, 100, 4)]
    sim = dm_spf([*TRIANGLE, ("XI", 10, 10)], HOT, failure=flaps).wait(150)
    assert [change.seconds > 100 for change in sim.outcome.changes] == [True]


def test_an_unreadable_router_means_no_change(monkeypatch):
    sim = dm_spf(TRIANGLE, HOT).wait(10)

    def broken(*_, **__):
        raise RouterError("cut off")

    monkeypatch.setattr(sim.agent("D").router, "read", broken)
    assert (sim.wait(100).written, sim.agent("D").problem) == ([], "cut off")
    monkeypatch.undo()
    assert len(sim.wait(20).written) == 1


def test_an_interface_taken_out_of_scope_gets_its_cost_back():
    sim = dm_spf(TRIANGLE, HOT).wait(60)
    sim.reconfigure("D", scope=Scope(exclude=(sim.name("D:to-E"),)))
    assert sim.wait(60).written == [("D:to-E", 20, "congestion"), ("D:to-E", 10, "unmanaged")]


def test_an_override_holds_for_its_time_and_is_the_new_baseline():
    sim = dm_spf(TRIANGLE, HOT).wait(60)
    sim.set_cost("D:to-E", 15)
    assert (sim.wait(590).cost("D:to-E"), sim.note("D:to-E").code) == (15, "override")
    assert sim.wait(30).cost("D:to-E") == 20
    sim.agent("D").restore("")
    assert sim.cost("D:to-E") == 15
