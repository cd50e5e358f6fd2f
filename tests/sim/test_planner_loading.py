"""When the planner's modules load. Each case runs in a new interpreter, on what an agent in the simulator saw."""

import pickle
import subprocess
import sys

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control.snapshots import snapshot_as_json
from trimtab.peers.lsdb_codec import lsdb_as_json

DECIDE = """
import pickle, sys
from trimtab.control.policy import load_policy
from trimtab.control.snapshots import snapshot_from_json
from trimtab.peers.lsdb_codec import lsdb_from_json
from trimtab.ospf.graph import Network
policy, polls = pickle.load(sys.stdin.buffer)
strategy, found = load_policy(policy).new_strategy(), []
for lsdb, stored in polls:
    snapshot = snapshot_from_json(stored, Network(lsdb_from_json(lsdb)))
    loaded = set(sys.modules)
    decision = strategy.decide(snapshot)
    found.append((bool(decision.request), set(sys.modules) - loaded))
pickle.dump(found, sys.stdout.buffer)
"""


def polls_of(router, policy, megabits):
    """For each poll: whether the agent requested a change, and the modules that it loaded."""
    sim = Sim(TRIANGLE, [traffic("DE", megabits, start="10s")], policy).wait(1)
    polls = []
    for _ in range(25):
        agent = sim.wait(1).agent(router)
        polls.append((lsdb_as_json(agent.watch.view.network.lsdb), snapshot_as_json(agent.snapshots["0.0.0.0"])))
    feed = pickle.dumps((policy, polls))
    return pickle.loads(subprocess.run([sys.executable, "-c", DECIDE], input=feed, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("policy", ["predictive", "balance"])
def test_all_that_a_plan_needs_is_loaded_while_a_burst_is_waited_out(policy):
    polls = polls_of("D", policy, 14)
    planned_at = [has_request for has_request, _ in polls].index(True)
    loaded_at = [poll for poll, (_, modules) in enumerate(polls[: planned_at + 1]) if modules]
    assert len(loaded_at) == 1
    assert "numpy" in polls[loaded_at[0]][1]
    assert planned_at - loaded_at[0] >= 6


@pytest.mark.parametrize(("router", "megabits"), [("D", 3), ("E", 14)], ids=["light load", "not the planner"])
def test_no_other_agent_loads_numpy(router, megabits):
    assert not any("numpy" in modules for _, modules in polls_of(router, "predictive", megabits))
