import threading

import pytest

from trimtab.control.deciders import BackgroundDecider
from trimtab.control.guard import Guard
from trimtab.control.limits import Limits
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
