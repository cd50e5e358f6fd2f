import threading
from dataclasses import replace

import pytest

from trimtab.control.change.guard import Guard
from trimtab.control.change.guard_store import GuardStore
from trimtab.control.change.limits import Limits
from trimtab.control.clock import SystemClock
from trimtab.control.costs.journal import Journal
from trimtab.control.deciders import BackgroundDecider
from trimtab.strategies.base import Decision, Note, Snapshot


def objection(guard, cost, now, name="eth0"):
    note = guard.objection(name, cost, 10, now)
    return note and note.code


def test_range_and_hold_down():
    guard = Guard(Limits(min_cost=20, max_cost=30))
    assert [objection(guard, cost, 0) for cost in (10, 19, 20, 30, 31)] == [None, "range", None, None, "range"]
    guard.wrote("eth0", 0, to_baseline=False)
    assert [objection(guard, 25, now) for now in (9, 10)] == ["hold-down", None]


def test_the_budget_is_per_hour_and_never_bars_the_way_home():
    guard = Guard(Limits(changes_per_hour=3))
    for now in (0, 100, 200):
        guard.wrote("eth0", now, to_baseline=False)
    assert (objection(guard, 20, 3599, "eth1"), objection(guard, 20, 3600, "eth1")) == ("budget", None)
    assert objection(guard, 10, 300) is None


def test_a_flapping_link_pauses_longer_each_time_and_is_forgiven():
    guard, now, pauses = Guard(Limits(hold_down=0)), 0, []
    for calm in (0, 0, 0, 0, 4000):
        now += calm
        guard.wrote("eth0", now, to_baseline=True)
        pauses.append(next(wait for wait in range(999) if not objection(guard, 20, now + wait)))
        now += pauses[-1]
    assert pauses == [0, 30, 60, 120, 0]


def test_a_failed_change_is_not_retried_soon():
    guard = Guard(Limits())
    guard.failed("eth0", 0)
    assert [objection(guard, 20, now) for now in (299, 300)] == ["failed", None]


@pytest.mark.parametrize("routing_moved", [False, True])
def test_a_slow_decision_holds_up_no_poll_and_counts_only_for_its_routing(routing_moved):
    finish, answer = threading.Event(), Decision(notes={"": Note("done", "")})

    class Slow:
        def decide(self, snapshot):
            self.thread = threading.current_thread()
            finish.wait(30)
            return answer

    def snapshot(digest):
        return Snapshot(0, type("Area", (), {"id": "0", "digest": digest}), None, {})

    decider, strategy = BackgroundDecider(), Slow()
    assert [decider(strategy, snapshot("a")) for _ in range(3)] == [None] * 3
    finish.set()
    strategy.thread.join()
    assert decider(strategy, snapshot("b" if routing_moved else "a")) == (None if routing_moved else answer)


def restarted(journal, now):
    guard = Guard(Limits())
    GuardStore(guard).load(Journal(journal.path), now)
    return guard


def stored_failure(tmp_path, now):
    guard, journal = Guard(Limits()), Journal(tmp_path / "journal.json")
    guard.failed("eth0", now)
    store = GuardStore(guard)
    store.save(journal, now)
    return store, journal


@pytest.mark.parametrize(("clock", "code"), [(5299, "failed"), (5301, None), (299, "failed"), (301, None)])
def test_a_pause_outlives_a_restart_and_a_reboot(tmp_path, clock, code):
    _, journal = stored_failure(tmp_path, 5000)
    assert objection(restarted(journal, clock), 20, clock) == code


def test_a_pause_that_has_ended_does_not_return_with_a_reboot(tmp_path):
    store, journal = stored_failure(tmp_path, 5000)
    store.save(journal, 9000)
    assert objection(restarted(journal, 10), 20, 10) is None


@pytest.mark.parametrize("damage", [{"version": 2}, {"failures": 7}, {"saved_at": float("nan")}, {"avoided": [[1]]}])
def test_damage_to_the_guards_memory_costs_nothing_else(tmp_path, damage):
    _, journal = stored_failure(tmp_path, 5000)
    journal.store(replace(journal.state, paused=True, guard={**journal.state.guard, **damage}))
    assert objection(restarted(journal, 5001), 20, 5001) is None
    assert Journal(journal.path).state.paused


def test_retry_says_what_it_lifted_and_fails_if_there_is_nothing(cli, tmp_path):
    (tmp_path / "config").write_text(f'state_dir = "{tmp_path}"\nrouter.socket = "ospfd.vty"')
    guard, now = Guard(Limits()), SystemClock().now()
    guard.failed("eth0", now)
    guard.failed("eth1", now - 1000)  # its pause is over
    GuardStore(guard).save(Journal(tmp_path / "journal.json"), now)
    assert cli("retry", "--config", tmp_path / "config")[:2] == (0, "changes on eth0 may be tried again\n")
    code, said, complaint = cli("retry", "--config", tmp_path / "config")
    assert (code, said, "nothing to retry" in complaint) == (1, "", True)
