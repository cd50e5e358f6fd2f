"""`trimtab lab run`: the same traffic on static OSPF and then under the agents, and then none."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

from trimtab.control.history import Event
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.viewer import viewer
from trimtab.scenarios.addressing import router_id
from trimtab.scenarios.model import Scenario
from trimtab.units import percent

RELIEVED = 0.01
_COUNTED_SECONDS = 5
_RELEASE_PATIENCE = 180.0

Say = Callable[[str], None]
Result = dict[str, Any]


def run_experiment(scenario: Scenario, policy: str, config: Mapping[str, Any], say: Say) -> Result:
    say(f"Starting {len(scenario.routers)} FRR routers")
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
        watch = _Watch(lab, say)
        result = _managed(lab, watch)
        say("Traffic has stopped. Waiting for the agents to put the costs back")
        deadline = time.monotonic() + _RELEASE_PATIENCE
        while watch.changed() and time.monotonic() < deadline:
            time.sleep(1)
            watch.tell("no traffic")
        watch.tell(None)
        # Compared while the agents still run: stopping them would restore the costs anyway.
        restored = lab.running_configs() == original
        return {"static": {"loss": round(static_loss, 4)}, **result, "restored": restored, "changes": watch.changes}


def _managed(lab: Lab, watch: "_Watch") -> Result:
    patience = lab.scenario.patience
    load = lab.start_traffic(int(patience) + 30)
    clear_since = None
    clear_for = 0
    readings: deque[list[Result]] = deque(maxlen=_COUNTED_SECONDS)
    while True:
        load.wait(1)
        loss, elapsed = load.loss(1), time.monotonic() - watch.started
        watch.tell(f"loss {loss:6.1%}")
        readings.append(watch.rows)
        if loss < RELIEVED:
            clear_since, clear_for = clear_since or elapsed, clear_for + 1
        else:
            clear_since, clear_for = None, 0
        on_trial = any(row["state"] == "verifying" for row in watch.rows)
        if (clear_for > _COUNTED_SECONDS and not on_trial) or elapsed > patience + (15 if clear_for else 0):
            break
    links = _mean_loads(readings)
    loss = load.loss(_COUNTED_SECONDS)
    load.stop()
    relief = round(clear_since, 1) if clear_since and loss < RELIEVED else None
    return {"managed": {"loss": round(loss, 4), "links": links}, "relief_seconds": relief}


def _mean_loads(readings: Sequence[list[Result]]) -> list[Result]:
    loads = defaultdict(list)
    for row in (row for rows in readings for row in rows):
        loads[row["router"], row["name"]].append(row["load_bps"] or 0)
    keys = ("router", "name", "baseline", "cost", "capacity_bps")
    return [{**{k: row[k] for k in keys}, "load_bps": fmean(loads[row["router"], row["name"]])} for row in readings[-1]]


class _Watch:
    """Follows the agents, and tells what they do."""

    def __init__(self, lab: Lab, say: Say) -> None:
        self.started = time.monotonic()
        self.changes: list[Result] = []
        self.rows: list[Result] = []
        self._lab, self._say = lab, say
        self._told: set[tuple[str, Event]] = set()
        self._told_at = -10.0
        self._names = {router_id(lab.scenario, name): name for name in lab.routers}

    def changed(self) -> bool:
        splits = any((agent.status() or {}).get("splits") for agent in self._lab.agents.values())
        return splits or any(row["cost"] != row["baseline"] for row in self.rows)

    def tell(self, headline: str | None) -> None:
        elapsed = time.monotonic() - self.started
        self.rows = []
        for name, agent in self._lab.agents.items():
            rows = (agent.status() or {}).get("interfaces", [])
            self.rows += [{**row, "router": name} for row in rows if row["name"] != "hosts"]
            for event in agent.events():
                if (name, event) not in self._told:
                    self._told.add((name, event))
                    self._event(name, event, elapsed)
        if headline and self.rows and elapsed - self._told_at >= 2.5:
            self._told_at = elapsed
            top = max(self.rows, key=lambda row: (row["load_bps"] or 0) + (row["smoothed_bps"] or 0))
            load, smoothed = (percent((top[key] or 0) / top["capacity_bps"]) for key in ("load_bps", "smoothed_bps"))
            self._say(f"{elapsed:5.0f} s  {headline}   {top['router']} {top['name']}: {load}, smoothed {smoothed}")

    def _event(self, router: str, event: Event, elapsed: float) -> None:
        words = [self._names.get(word, word) for word in str(event).split(" ")]
        self._say(f"{elapsed:5.0f} s  * {router} {' '.join(words)}")
        if event.kind == "change":
            change = {
                "router": router,
                "interface": event.interface,
                "old_cost": event.old_cost,
                "cost": event.new_cost,
            }
            self.changes.append({"seconds": round(elapsed, 1), **change, "reason": event.reason, "text": event.text})
