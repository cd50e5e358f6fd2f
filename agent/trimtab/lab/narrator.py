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
Result = dict[str, Any]  # an object of `lab run --json`

_RELEASE_PATIENCE = 400.0  # seconds; changes go back one by one, and a failed try pauses a link for five minutes
_READINGS_KEPT = 5  # loads are averaged over so many calls of `tell`, to even out bursts
_HEADLINE_GAP = 2.5  # the least seconds between two lines of progress, so that they can be read


class Narrator:
    """Prints the agents' events as they happen, and collects each change and outcome with its second since `started`.

    `rows` is the latest status of every link interface whose capacity is known.
    """

    def __init__(self, lab: Lab, say: Say) -> None:
        self.started = time.monotonic()
        self.changes: list[Result] = []
        self.outcomes: list[Result] = []
        self.rows: list[Result] = []
        self._readings: deque[list[Result]] = deque(maxlen=_READINGS_KEPT)
        self._lab = lab
        self._say = say
        self._seen_events: set[tuple[str, Event]] = set()
        self._headline_at = -10.0  # before the start, so that the first headline is shown
        self._names = {router_id(lab.scenario, name): name for name in lab.all_routers}

    def await_release(self) -> None:
        """Returns once every cost is back at its baseline and no split is in force, or after a bounded wait."""
        self._say("Traffic has stopped. Waiting for the agents to put the costs back")
        deadline = time.monotonic() + _RELEASE_PATIENCE
        while self._is_changed() and time.monotonic() < deadline:
            time.sleep(1)
            self.tell("no traffic")
        self.tell(None)

    def mean_loads(self) -> list[Result]:
        """Each link's costs, and its bit/s over the last few readings."""
        loads = defaultdict(list)
        for reading in self._readings:
            for row in reading:
                loads[row["router"], row["name"]].append(row["load_bps"] or 0)
        links = []
        for row in self.rows:
            link = {key: row[key] for key in ("router", "name", "baseline", "cost", "capacity_bps")}
            link["load_bps"] = fmean(loads[row["router"], row["name"]])
            links.append(link)
        return links

    def _is_changed(self) -> bool:
        has_splits = any((agent.status() or {}).get("splits") for agent in self._lab.agents.values())
        return has_splits or any(row["cost"] != row["baseline"] for row in self.rows)

    def tell(self, headline: str | None) -> None:
        """Reads every agent and prints its new events. Every few seconds, prints `headline` and the busiest link."""
        elapsed = time.monotonic() - self.started
        self.rows = []
        for name, agent in self._lab.agents.items():
            rows = (agent.status() or {}).get("interfaces", [])
            self.rows += [{**row, "router": name} for row in rows if row["name"] != "hosts" and row["capacity_bps"]]
            for event in agent.events():
                if (name, event) not in self._seen_events:
                    self._seen_events.add((name, event))
                    self._record(name, event, elapsed)
        self._readings.append(self.rows)
        if headline and self.rows and elapsed - self._headline_at >= _HEADLINE_GAP:
            self._headline_at = elapsed
            self._say(f"{elapsed:5.0f} s  {headline}   {self._busiest_link()}")

    def _busiest_link(self) -> str:
        """The link with the most bit/s, present and smoothed together, and its utilisation."""
        row = max(self.rows, key=lambda row: (row["load_bps"] or 0) + (row["smoothed_bps"] or 0))
        load = percent((row["load_bps"] or 0) / row["capacity_bps"])
        smoothed = percent((row["smoothed_bps"] or 0) / row["capacity_bps"])
        return f"{row['router']} {row['name']}: {load}, smoothed {smoothed}"

    def _record(self, router: str, event: Event, elapsed: float) -> None:
        """Prints an event with routers' names for their ids, and keeps it if it is a change or an outcome."""
        words = [self._names.get(word, word) for word in str(event).split(" ")]
        self._say(f"{elapsed:5.0f} s  * {router} {' '.join(words)}")
        where = {"seconds": round(elapsed, 1), "router": router, "interface": event.interface}
        if event.kind == "outcome":
            self.outcomes.append({**where, "outcome": event.reason, "text": event.text})
        if event.kind == "change":
            costs = {"old_cost": event.old_cost, "cost": event.new_cost}
            self.changes.append({**where, **costs, "reason": event.reason, "text": event.text})
