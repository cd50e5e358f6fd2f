"""Follows a lab's agents, and tells what they do."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from statistics import fmean
from typing import Any

from trimtab.control.history import Event
from trimtab.lab.network import Lab
from trimtab.scenarios.addressing import router_id
from trimtab.units import percent

Say = Callable[[str], None]
Result = dict[str, Any]

_RELEASE_PATIENCE = 400.0  # seconds; changes go back one by one, and a failed try pauses a link for five minutes
_READINGS_KEPT = 5


class Narrator:
    """Collects each change and outcome, with the seconds since `started`."""

    def __init__(self, lab: Lab, say: Say) -> None:
        self.started = time.monotonic()
        self.changes: list[Result] = []
        self.outcomes: list[Result] = []
        self.rows: list[Result] = []
        self._readings: deque[list[Result]] = deque(maxlen=_READINGS_KEPT)
        self._lab, self._say = lab, say
        self._told: set[tuple[str, Event]] = set()
        self._told_at = -10.0
        self._names = {router_id(lab.scenario, name): name for name in lab.all_routers}

    def await_release(self) -> None:
        self._say("Traffic has stopped. Waiting for the agents to put the costs back")
        deadline = time.monotonic() + _RELEASE_PATIENCE
        while self._is_changed() and time.monotonic() < deadline:
            time.sleep(1)
            self.tell("no traffic")
        self.tell(None)

    def mean_loads(self) -> list[Result]:
        """Each link's costs, and its load over the last few readings."""
        loads = defaultdict(list)
        for row in (row for rows in self._readings for row in rows):
            loads[row["router"], row["name"]].append(row["load_bps"] or 0)
        keys = ("router", "name", "baseline", "cost", "capacity_bps")
        return [
            {**{k: row[k] for k in keys}, "load_bps": fmean(loads[row["router"], row["name"]])} for row in self.rows
        ]

    def _is_changed(self) -> bool:
        splits = any((agent.status() or {}).get("splits") for agent in self._lab.agents.values())
        return splits or any(row["cost"] != row["baseline"] for row in self.rows)

    def tell(self, headline: str | None) -> None:
        elapsed = time.monotonic() - self.started
        self.rows = []
        for name, agent in self._lab.agents.items():
            rows = (agent.status() or {}).get("interfaces", [])
            self.rows += [{**row, "router": name} for row in rows if row["name"] != "hosts" and row["capacity_bps"]]
            for event in agent.events():
                if (name, event) not in self._told:
                    self._told.add((name, event))
                    self._event(name, event, elapsed)
        self._readings.append(self.rows)
        if headline and self.rows and elapsed - self._told_at >= 2.5:
            self._told_at = elapsed
            top = max(self.rows, key=lambda row: (row["load_bps"] or 0) + (row["smoothed_bps"] or 0))
            load, smoothed = (percent((top[key] or 0) / top["capacity_bps"]) for key in ("load_bps", "smoothed_bps"))
            self._say(f"{elapsed:5.0f} s  {headline}   {top['router']} {top['name']}: {load}, smoothed {smoothed}")

    def _event(self, router: str, event: Event, elapsed: float) -> None:
        words = [self._names.get(word, word) for word in str(event).split(" ")]
        self._say(f"{elapsed:5.0f} s  * {router} {' '.join(words)}")
        if event.kind == "outcome":
            outcome = {"router": router, "interface": event.interface, "outcome": event.reason, "text": event.text}
            self.outcomes.append({"seconds": round(elapsed, 1), **outcome})
        if event.kind == "change":
            change = {
                "router": router,
                "interface": event.interface,
                "old_cost": event.old_cost,
                "cost": event.new_cost,
            }
            self.changes.append({"seconds": round(elapsed, 1), **change, "reason": event.reason, "text": event.text})
