"""Stops that spread with the reports, drains, and what is kept of both."""

from itertools import permutations

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.costs.journal import Journal
from trimtab.control.fleet import Fleet
from trimtab.errors import StorageError, TrimtabError
from trimtab.peers.report import LIFTED, PAUSE, RESTORE


def relieved():
    sim = Sim(TRIANGLE, [traffic("DE", 14)])
    sim.until(lambda: sim.cost("D:to-E") == 20)
    return sim.wait(15)


def test_a_stop_reaches_agents_that_were_never_called_and_a_resume_lifts_it():
    sim = relieved()
    sim.agent("I").issue_stop(RESTORE, "I")
    assert (sim.wait(8).cost("D:to-E"), sim.wait(60).cost("D:to-E"), sim.note("D:to-E").code) == (10, 10, "paused")
    sim.agent("E").issue_stop(LIFTED, "E")
    sim.until(lambda: sim.cost("D:to-E") == 20)
    assert [agent.fleet.to_tell(sim.wait(20).clock.now()) for agent in sim.agents.values()] == [()] * 3


def test_in_whatever_order_they_come_a_resume_lifts_only_the_stops_that_it_has_seen(tmp_path):
    first, second, lifter = Fleet(), Fleet(), Fleet()
    first.issue(RESTORE, "10.0.0.1", "A", 100)
    lifter.merge(first.stops)
    lifter.issue(LIFTED, "10.0.0.3", "C", 900)
    second.issue(PAUSE, "10.0.0.2", "B", 50)  # beyond a partition, and with a slow clock
    for number, order in enumerate(permutations((first, second, lifter))):
        fleet = Fleet(tmp_path / f"{number}.json")
        for other in order:
            fleet.merge(other.stops)
        fleet.save(0)
        assert Fleet(tmp_path / f"{number}.json").in_force == second.in_force


def test_a_stop_counts_again_after_a_resume_though_the_clock_has_gone_back():
    fleet, other = Fleet(), Fleet()
    for level, wall in ((PAUSE, 1000), (LIFTED, 1001), (RESTORE, 5)):
        fleet.issue(level, "10.0.0.1", "A", wall)
        other.merge(fleet.stops)
    assert other.in_force.level == RESTORE


def address(sim, label):
    return [sim.world.addresses[sim.port(label)]]


def test_a_drain_replaces_a_cost_of_the_agents_outlasts_it_and_ends_at_the_operators(tmp_path):
    sim = relieved()
    ledger = sim.agent("D").costs.ledger
    state, ledger.journal = ledger.journal.state, Journal(tmp_path / "journal.json")
    ledger.journal.store(state)
    sim.agent("D").drain(address(sim, "D:to-E"), "link", None)
    assert Journal(tmp_path / "journal.json").state == ledger.journal.state
    sim.restart("D")
    assert sim.wait(600).cost("D:to-E") == 65535
    sim.agent("D").pause(True)
    sim.agent("D").undrain(address(sim, "D:to-E"), "link")
    assert (sim.wait(5).cost("D:to-E"), sim.agent("D").costs.ledger.journal.state.drains) == (10, {})


def test_a_link_stays_drained_until_its_last_order_has_ended():
    sim = Sim(TRIANGLE, [traffic("DE", 4)]).wait(10)
    sim.agent("D").drain(address(sim, "D:to-E"), "link", 30)
    sim.agent("D").drain(address(sim, "D:to-E"), "10.255.0.2", 90)
    assert [sim.wait(60).cost("D:to-E") for _ in range(2)] == [65535, 10]


def test_nothing_is_drained_in_a_dry_run_or_without_a_journal(tmp_path):
    sim = Sim(TRIANGLE, [traffic("DE", 4)]).wait(10)
    sim.reconfigure("E", dry_run=True)
    with pytest.raises(TrimtabError, match="dry run"):
        sim.agent("E").drain(address(sim, "E:to-D"), "link", None)
    sim.agent("D").costs.ledger.journal = Journal(tmp_path / "absent/journal.json")
    with pytest.raises(StorageError):
        sim.agent("D").drain(address(sim, "D:to-E"), "link", None)
    assert sim.wait(20).written == []


@pytest.mark.parametrize(("wait", "kept"), [(1, False), (15, True)], ids=["on trial", "judged"])
def test_only_a_cost_that_has_been_judged_is_handed_over(wait, kept):
    sim = Sim(TRIANGLE, [traffic("DE", 14, lasts="200s")])
    sim.until(lambda: sim.cost("D:to-E") == 20)
    legacy = sim.wait(wait).agent("D").hand_over()
    assert bool(legacy.costs) == kept
    sim.restart("D", cleanly=False)
    sim.agent("D").inherit(legacy)
    assert ("recovery" not in sim.wait(60).reasons) == kept
    assert sim.run().off_baseline == 0
