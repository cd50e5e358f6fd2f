"""`trimtab lab run` under UDP: the same traffic on static OSPF and then under the agents, and then none."""

import time
from collections.abc import Mapping
from typing import Any

from trimtab.lab.narrator import Narrator, Result, Say
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import Scenario

RELIEVED = 0.01
_COUNTED_SECONDS = 5


def run_experiment(scenario: Scenario, policy: str, config: Mapping[str, Any], say: Say) -> Result:
    say(f"Starting {scenario.routers_in_words}")
    with open_lab(scenario) as lab, viewer(lab) as address:
        original = lab.running_configs()
        say("OSPF has converged. Sending traffic on static costs")
        load = lab.start_traffic(_COUNTED_SECONDS + 15)
        load.wait(_COUNTED_SECONDS + 2)  # the first seconds only fill the queues
        static_loss = load.loss(_COUNTED_SECONDS)
        load.stop()
        say(f"Static OSPF loses {static_loss:.1%}. Starting {len(lab.agents)} agents")
        lab.start_agents(policy, config)
        say(f"Watch it live at {address}")
        watch = Narrator(lab, say)
        result = _managed(lab, watch)
        watch.await_release()
        # Compared while the agents still run: stopping them would restore the costs anyway.
        restored = lab.running_configs() == original
        return {"static": {"loss": round(static_loss, 4)}, **result, "restored": restored, "changes": watch.changes}


def _managed(lab: Lab, watch: Narrator) -> Result:
    patience = lab.scenario.patience
    load = lab.start_traffic(int(patience) + 30)
    clear_since = None
    clear_for = 0
    while True:
        load.wait(1)
        loss, elapsed = load.loss(1), time.monotonic() - watch.started
        watch.tell(f"loss {loss:6.1%}")
        if loss < RELIEVED:
            clear_since, clear_for = clear_since or elapsed, clear_for + 1
        else:
            clear_since, clear_for = None, 0
        on_trial = any(row["state"] == "verifying" for row in watch.rows)
        if (clear_for > _COUNTED_SECONDS and not on_trial) or elapsed > patience + (15 if clear_for else 0):
            break
    links = watch.mean_loads()
    loss = load.loss(_COUNTED_SECONDS)
    load.stop()
    relief = round(clear_since, 1) if clear_since and loss < RELIEVED else None
    return {"managed": {"loss": round(loss, 4), "links": links}, "relief_seconds": relief}
