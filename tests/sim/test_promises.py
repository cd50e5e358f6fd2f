"""The loop keeps the promises, whatever a strategy or a peer does."""

import threading
from dataclasses import replace

import pytest

from tests.support.samples import altered
from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.change.freeze import parse_window
from trimtab.control.change.limits import Limits
from trimtab.control.change.machine import ChangeState
from trimtab.control.costs.journal import Journal
from trimtab.control.deciders import BackgroundDecider
from trimtab.control.peer_screen import PeerScreen
from trimtab.errors import ConfigLocked, RouterError
from trimtab.observe.status import status_of
from trimtab.peers.report import Request
from trimtab.strategies.base import CONGESTION, Decision, Proposal, Strategy

HOT = [traffic("DE", 14)]
WITH_LEAF = [*TRIANGLE, ("EX", 10, 10)]
TWO_TRIANGLES = [*TRIANGLE, ("AB", 10, 10), ("AC", 10, 10), ("CB", 10, 10), ("BD", 10, 100)]


class Doubler(Strategy):
    """As careless as the example in docs/api.md."""

    def decide(self, snapshot):
        hot = [link for link in snapshot.own.links if link.sustained > link.capacity > 0]
        return Decision([Proposal(k.address, 2 * k.baseline, CONGESTION, "it is overloaded") for k in hot])


def under_doubler(links, flows, **conditions):
    sim = Sim(links, flows, **conditions).wait(1)
    for agent in sim.agents.values():
        agent.areas["0.0.0.0"].strategy = Doubler(None)
    return sim


def with_thin_detour(links=TRIANGLE, flows=HOT, **more):
    """Its router believes it ten times as fast."""
    sim = Sim(links, flows, **more)
    sim.world.fluid.capacity[sim.port("I:to-E")] = 1e6
    return sim


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_careless_strategy_gets_no_unknown_detour():
    links = [("DE", 10, 10), ("DI", 5, 20), ("IJ", 5, 1), ("JE", 5, 10)]
    sim = under_doubler(links, HOT, without_agent=["I", "J"]).wait(60)
    assert (sim.written, sim.note("D:to-E").code) == ([], "unknown")


def test_a_forgotten_cost_stays_while_it_is_needed_and_goes_with_the_load():
    sim = under_doubler(TRIANGLE, [traffic("DE", 14, lasts="600s")])
    assert sim.wait(600).reasons == ["congestion"]
    assert sim.wait(90).written[1:] == [("D:to-E", 10, "release")]


def test_a_forgotten_cost_is_tried_without_in_the_end_and_that_is_judged():
    assert under_doubler(TRIANGLE, HOT).wait(1900).reasons == ["congestion", "release", "rollback"]


@pytest.mark.parametrize("proposal", [(20.5, CONGESTION), (20, "whim")])
def test_a_malformed_proposal_is_refused(proposal):
    sim = under_doubler(TRIANGLE, HOT)
    sim.control("D").strategy.decide = lambda s: Decision([Proposal(s.own.links[0].address, *proposal, "")])
    assert (sim.wait(20).written, sim.note("D:to-E").code) == ([], "malformed")


@pytest.mark.parametrize("reason", ["congestion", "veto"])
@pytest.mark.parametrize(
    ("options", "cost", "code"),
    [
        ({"approval": True}, 50, "approval"),
        ({"freeze": (parse_window("* * * * *"),)}, 50, "frozen"),
        ({}, 500, "range"),
    ],
)
def test_a_peers_request_passes_the_same_gate_whatever_its_reason(reason, options, cost, code):
    sim = Sim(TRIANGLE, [traffic("IE", 8)], tune=["guard.max_cost=100"])
    sim.clock.wall = lambda: 1_900_800_000 + sim.clock.now()
    sim.reconfigure("I", **options)
    address, router = sim.world.addresses[sim.port("I:to-E")], sim.world.topology.router_ids[2]
    sim.alter_reports("D", lambda r: altered(r, request=Request(router, address, cost, r.digest, reason, "", 0.5)))
    assert (sim.wait(30).written, sim.note("I:to-E").code.partition(":")[0]) == ([], code)


def test_a_plans_later_step_does_not_use_a_link_that_has_become_unknown():
    sim = Sim(TWO_TRIANGLES, [traffic("AB", 9.6), traffic("DE", 9.6)], counter_noise=0)
    sim.alter_reports("D", lambda report: altered(report, filters=("no-route",)))  # among filters, one step goes first
    sim.until(lambda: sim.written)
    counters = sim.agent("I" if sim.written[0][0].startswith("A") else "C")._counters
    counters._ports = [(name, number, None) for name, number, _ in counters._ports]
    asked = {sim.wait(1).control("A").decision.request for _ in range(60)}
    assert (len(sim.written), asked) == (1, {None})


@pytest.mark.parametrize("source", ["counters", "router"])
def test_a_harmful_change_goes_back_though_the_inputs_fail_in_its_trial(source, monkeypatch):
    sim = with_thin_detour()
    sim.until(lambda: sim.written)
    if source == "counters":
        monkeypatch.setattr(sim.agent("D")._counters, "read", failing(OSError("no answer")))
    else:
        monkeypatch.setattr(sim.agent("D").router, "read", failing(RouterError("no answer")))
        assert sim.wait(30).control("D").change.state is ChangeState.IDLE
        monkeypatch.undo()
    assert ("D:to-E", 10, "rollback") in sim.wait(5).written


def test_a_kept_cost_goes_back_when_the_counters_stay_away(monkeypatch):
    sim = Sim(TRIANGLE, HOT).wait(30)
    monkeypatch.setattr(sim.agent("D")._counters, "read", failing(OSError("no answer")))
    assert (sim.wait(280).cost("D:to-E"), sim.wait(40).cost("D:to-E")) == (20, 10)


def test_a_rollback_that_is_refused_holds_up_nobody_and_is_made_later(monkeypatch):
    sim = with_thin_detour(TWO_TRIANGLES, [*HOT, traffic("AB", 17, start="60s")])
    sim.until(lambda: sim.written)
    monkeypatch.setattr(sim.agent("D").router, "write_cost", failing(ConfigLocked("locked")))
    assert (sim.wait(90).cost("A:to-B"), sim.cost("D:to-E")) == (20, 20)
    monkeypatch.undo()
    assert sim.wait(3).written[-1] == ("D:to-E", 10, "rollback")


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"digest": "0123456789abcdef"}, "another topology"),
        ({"measured_for": 0.0}, "keep changing"),
        ({"on_trial": True}, "trial has outlasted"),
        ({"claim": 9.0}, "claim to make a change has outlasted"),
        ({"interval": 300.0}, "polls only every 5 min"),
    ],
)
def test_one_peer_cannot_stall_the_area_and_is_named(policy, fault, said):
    sim = Sim(WITH_LEAF, HOT, policy).wait(1)
    sim.alter_reports("X", lambda report: altered(report, **fault))
    assert sim.wait(100).reasons == ["congestion"]
    assert said in status_of(sim.agent("D"))["areas"][0]["doubted_peers"]["10.255.0.4"]
    assert [event for event in sim.events("D", "declined") if event.text.startswith("X: ")]


def test_a_peer_whose_rare_reports_each_came_after_a_change_is_not_doubted_as_soon_as_it_is_asked_more_often():
    sim, screen = Sim(TRIANGLE, []).wait(20), PeerScreen()
    seen, log = sim.agent("D").snapshots["0.0.0.0"], sim.agent("D").watch.topology["0.0.0.0"]
    router, report = next(iter(seen.peers.items()))

    def is_believed(now, every):
        heard = {router: report._replace(measured_for=0.0, every=every)}
        return router in screen.snapshot(now, seen.area, seen.own, heard, log, Limits(), False).peers

    assert [is_believed(*at) for at in [(20, 10), (50, 10), (51, 1), (55, 1), (80, 1)]] == [True] * 4 + [False]


def test_a_planner_that_fails_makes_way_for_the_next():
    sim = Sim(TRIANGLE, [traffic("IE", 14, lasts="60s")]).wait(1)
    sim.control("D").strategy._new_planner = failing(ImportError("libopenblas"))
    assert sim.wait(20).written == [("I:to-E", 20, "congestion")]
    assert sim.wait(120).cost("I:to-E") == 10


def test_a_planner_that_hangs_makes_way_and_still_obeys_the_next():
    sim, release = Sim(TRIANGLE, HOT).wait(1), threading.Event()
    background = BackgroundDecider()
    sim.agent("D")._decider = background
    sim.control("D").strategy.decide = lambda _: release.wait(60)
    try:
        assert sim.wait(59).written == []
        sim.until(lambda: sim.written, 20)
    finally:
        release.set()
    assert "guard.decide_within" in sim.events("D", "error")[0].text


@pytest.mark.parametrize("polls", [2, 5])
def test_a_slow_strategy_keeps_its_turn(polls):
    sim = Sim(TRIANGLE, HOT, "dm-spf")
    sim.agent("D")._decider = lambda strategy, s: None if s.now % polls else strategy.decide(s)
    assert sim.wait(60).reasons == ["congestion"]


def test_a_restart_forgets_neither_a_failure_nor_the_budget(tmp_path):
    sim = with_thin_detour(tune=["guard.changes_per_hour=2"])
    sim.agent("D").costs.ledger.journal = Journal(tmp_path / "journal.json")
    sim.until(lambda: len(sim.written) == 2)
    sim.restart("D")
    sim.agent("D").costs.ledger.journal = Journal(tmp_path / "journal.json")
    guard, name = sim.wait(200).agent("D").guard, sim.name("D:to-E")
    assert guard.lock(name, sim.clock.now()).code == "failed"
    assert guard.lock(name, sim.wait(200).clock.now()).code == "budget"
    assert len(sim.written) == 2


@pytest.mark.parametrize("ends", ["DE", "IE"])
@pytest.mark.parametrize("how", ["restart", "crash", "restore and resume"])
def test_a_change_that_worked_is_made_again_after_an_interruption(ends, how):
    sim = Sim(TRIANGLE, [traffic(ends, 14)]).wait(40)
    owner = sim.agent(ends[0])
    if how == "restore and resume":
        owner.pause(True)
        owner.restore("asked")
        sim.wait(20)
        owner.pause(False)
    else:
        sim.restart(ends[0], cleanly=how == "restart")
    assert sim.wait(30).busiest == pytest.approx(0.7)
    assert sim.reasons.count("congestion") == 2


def test_a_reload_to_a_dry_run_holds_though_the_router_is_out_of_reach(monkeypatch):
    sim = Sim(TRIANGLE, HOT).wait(40)
    agent = sim.agent("D")
    monkeypatch.setattr(agent.router, "read_config", failing(RouterError("ssh: timed out")))
    agent.reconfigure(replace(agent.options, dry_run=True))
    monkeypatch.undo()
    assert (agent.mode, sim.wait(120).reasons) == ("dry-run", ["congestion", "restore"])
    assert agent.costs.ledger.journal.read_only


def test_a_cost_is_kept_by_pinning_first_and_typing_it_then():
    sim = Sim(TRIANGLE, HOT).wait(40)
    router, pinned = sim.agent("D").router, frozenset({sim.name("D:to-E")})
    read_config = router.read_config
    router.read_config, router._view = lambda: read_config()._replace(tags=dict.fromkeys(pinned, ("off",))), None
    assert sim.wait(5).cost("D:to-E") == 10
    sim.set_cost("D:to-E", 20)
    sim.wait(700).agent("D").restore("the agent is stopping")
    assert sim.cost("D:to-E") == 20


FAR_TRIANGLE = [*TRIANGLE, ("EX", 10, 100), ("XY", 10, 100), ("XZ", 10, 100), ("YZ", 10, 100), ("ZW", 10, 100)]


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
@pytest.mark.parametrize("every", [1, 2, 6])
@pytest.mark.parametrize("what", ["a leaf's cost", "a leaf's link", "a cost that reroutes far away"])
def test_changes_that_touch_none_of_its_paths_neither_delay_nor_void_a_trial(policy, every, what):
    flaps = [{"link": "W:to-Z", "start": f"{at}s", "lasts": f"{every}s"} for at in range(0, 90, 2 * every)]
    sim = Sim(FAR_TRIANGLE, HOT, policy, failure=flaps if what == "a leaf's link" else [])
    for turn in range(90 // every):
        if what != "a leaf's link":
            sim.set_cost("W:to-Z" if what == "a leaf's cost" else "Y:to-Z", (10, 30)[turn % 2])
        sim.wait(every)
    assert sim.written == [("D:to-E", 20, "congestion")]
    assert [event.reason for event in sim.events("D", "outcome")] == ["kept"]


def test_a_recommendation_outlives_a_restless_leaf():
    sim, ids = Sim(FAR_TRIANGLE, HOT), set()
    sim.reconfigure("D", approval=True)
    for turn in range(12):
        sim.set_cost("W:to-Z", 11 + turn)
        ids.update(waiting.id for waiting in sim.wait(6).agent("D").approvals.waiting)
    (only,) = ids
    sim.agent("D").approvals.approve(only)
    assert sim.wait(5).reasons == ["congestion"]


def test_a_change_on_its_own_paths_voids_a_trial():
    sim = Sim(TRIANGLE, HOT)
    sim.until(lambda: sim.written)
    sim.set_cost("I:to-E", 5)
    assert "the topology moved" in sim.wait(4).outcome.changes[1].text


def test_a_strategy_that_returns_no_decision_has_only_failed():
    sim = Sim(TRIANGLE, [traffic("DE", 14)], "dm-spf").wait(1)
    sim.control("D").strategy.decide = lambda snapshot: ["cost 20"]
    assert sim.wait(3).written == []
    assert "returned a list, not a Decision" in sim.events("D", "error")[0].text
