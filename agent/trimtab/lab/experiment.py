"""`trimtab lab run` under UDP: the same traffic on static OSPF and then under the agents, and then none."""

import time
from collections.abc import Mapping
from typing import Any

from trimtab.lab.narrator import Narrator, Result, Say
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import Scenario

RELIEVED = 0.01  # a loss below this share counts as relief

# These times are seconds. They were chosen, and trade steadier figures against the length of a run.
_COUNTED_SECONDS = 5  # over which a loss is measured
_QUEUE_FILLING = 2  # at the start, when the queues still hide the loss
_GRACE = 15  # beyond the scenario's patience, if the loss has ended but is not yet confirmed
_STATIC_SPARE = 15  # by which the traffic outlasts the measurement on static costs
_MANAGED_SPARE = 30  # by which it outlasts the scenario's patience


def run_experiment(scenario: Scenario, policy: str, config: Mapping[str, Any], say: Say) -> Result:
    """Returns the object that `--json` prints, and tells its progress through `say`."""
    say(f"Starting {scenario.routers_in_words}")
    with open_lab(scenario) as lab, viewer(lab) as address:
        original = lab.running_configs()
        say("OSPF has converged. Sending traffic on static costs")
        load = lab.start_traffic(_COUNTED_SECONDS + _STATIC_SPARE)
        load.wait(_COUNTED_SECONDS + _QUEUE_FILLING)
        static_loss = load.loss(_COUNTED_SECONDS)
        load.stop()
        say(f"Static OSPF loses {static_loss:.1%}. Starting {len(lab.agents)} agents")
        lab.start_agents(policy, config)
        say(f"Watch it live at {address}")
        narrator = Narrator(lab, say)
        result = _run_managed(lab, narrator)
        narrator.await_release()
        # Compared while the agents still run: stopping them would restore the costs anyway.
        restored = lab.running_configs() == original
        return {"static": {"loss": round(static_loss, 4)}, **result, "restored": restored, "changes": narrator.changes}


def _run_managed(lab: Lab, narrator: Narrator) -> Result:
    """Sends traffic until the loss has stayed low and no change is on trial, or until the scenario's patience ends."""
    patience = lab.scenario.patience
    load = lab.start_traffic(int(patience) + _MANAGED_SPARE)
    relieved_since = None
    relieved_for = 0  # readings in a row, one a second
    while True:
        load.wait(1)
        loss = load.loss(1)
        elapsed = time.monotonic() - narrator.started
        narrator.tell(f"loss {loss:6.1%}")
        if loss < RELIEVED:
            relieved_since = relieved_since or elapsed
            relieved_for += 1
        else:
            relieved_since = None
            relieved_for = 0
        on_trial = any(row["state"] == "verifying" for row in narrator.rows)
        is_settled = relieved_for > _COUNTED_SECONDS and not on_trial
        deadline = patience + _GRACE if relieved_for else patience
        if is_settled or elapsed > deadline:
            break
    links = narrator.mean_loads()
    loss = load.loss(_COUNTED_SECONDS)
    load.stop()
    relief = None
    if relieved_since and loss < RELIEVED:
        relief = round(relieved_since, 1)
    return {"managed": {"loss": round(loss, 4), "links": links}, "relief_seconds": relief}
