"""Faults of the machine that the lab cannot produce, or only slowly."""

import asyncio
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.daemon.namespace import ELSEWHERE, NamespaceWatch
from trimtab.measure.counters import Reading
from trimtab.overlay.fib import MAIN, Rule
from trimtab.overlay.rules import obstacle, places
from trimtab.remote.snmp_session import Session
from trimtab.router.frr.running_config import OSPF, OSPF6, with_cost
from trimtab.router.view import Interface


def test_check_says_why_a_numpy_that_dies_of_sigill_cannot_plan(tmp_path):
    (tmp_path / "numpy.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGILL)")
    (tmp_path / "c").write_text(f'state_dir = "state"\n[router]\nsocket = "{tmp_path}/absent.vty"')
    command = [sys.executable, "-m", "trimtab", "check", "--json", "-c", tmp_path / "c"]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": str(tmp_path)}, capture_output=True, cwd=tmp_path)
    (finding,) = (item for item in json.loads(done.stdout)["findings"] if item["check"] == "planner")
    assert "built for a newer processor" in finding["text"]


def test_a_poll_that_fails_halfway_is_no_recovery(monkeypatch):
    sim = Sim(TRIANGLE, [traffic("DE", 5)], "dm-spf").wait(5)
    agent = sim.agent("D")
    agent.problem = "the poll failed"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(agent.capacities, "update", lambda *_: 1 / 0)
        agent.tick()
    assert agent.problem
    assert "recovered" not in [event.reason for event in agent.history.events]
    agent.tick()
    assert "recovered" in [event.reason for event in agent.history.events]


@pytest.mark.parametrize(("before", "after", "restarts"), [("eth0", "", True), ("", "", True), ("eth9", "eth9", False)])
def test_it_restarts_to_follow_ospfd_unless_it_was_started_in_another_live_namespace(before, after, restarts):
    readings = iter(Reading(dict.fromkeys(name.split())) for name in (before, after))
    views = iter([None] if before != "eth0" else [])  # the first poll has no view yet
    view = SimpleNamespace(interfaces=[Interface("eth0", "10.0.0.1", "0.0.0.0", 1)])
    watch = NamespaceWatch(SimpleNamespace(read=lambda: next(readings)), lambda: next(views, view))
    watch.read()
    with pytest.raises(OSError, match=ELSEWHERE):
        watch.read()
    assert [watch.needs_restart(ELSEWHERE, now) for now in (0, 9, 10)] == [False, False, restarts]
    assert not watch.needs_restart("ospfd does not answer", 11)


@pytest.mark.parametrize(("limit", "sizes"), [(99, [32, 13, 32, 13]), (20, [32, 20, 20, 5, 20, 20, 5])])
def test_snmp_requests_shrink_once_for_an_agent_that_drops_large_ones(monkeypatch, limit, sizes):
    async def request(command, counts, oids):
        asked.append(len(oids))
        if len(oids) > limit:
            raise OSError("no answer")
        return dict.fromkeys(oids, 1)

    asked, session, oids = [], Session("router", None, 5), [(1, number) for number in range(45)]
    monkeypatch.setattr(session, "_request", request)
    assert [list(asyncio.run(session.get(oids))) for _ in range(2)] == [oids] * 2
    assert asked == sizes


SAVED = "interface a\r\n ip ospf cost 20\r\n ip ospf cost 20 10.0.0.1\r\n ipv6 ospf6 cost 20\r\n"
OTHERS = "interface a vrf red\n ip ospf cost 20\n!\ninterface b\n ip ospf cost 20\n"


@pytest.mark.parametrize(
    ("protocol", "address", "cost", "old", "new"),
    [
        (OSPF, "", 7, " ip ospf cost 20\r\n", " ip ospf cost 7\r\n"),
        (OSPF, "", None, " ip ospf cost 20\r\n", ""),
        (OSPF, "10.0.0.1", 7, "20 10.0.0.1", "7 10.0.0.1"),
        (OSPF6, "", 7, "ospf6 cost 20", "ospf6 cost 7"),
    ],
)
def test_only_our_own_line_of_a_saved_config_changes(protocol, address, cost, old, new):
    assert with_cost(SAVED + OTHERS, None, protocol, "a", address, cost) == SAVED.replace(old, new) + OTHERS


def test_our_rule_never_passes_one_of_the_operators():
    theirs, tied, usual = (Rule(*pair, False, False, b"") for pair in ((100, 7), (100, MAIN), (32766, MAIN)))
    assert places([theirs, tied, usual]) == [usual]
    assert "ip rule 100" in obstacle([theirs, tied, usual], [9734])
    assert obstacle([theirs, usual], [9734]) is None
