"""Three routers in an area of their own, one link overloaded; and what must hold for them after any fault."""

import json
import random
import re
import signal
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from trimtab.control.history import Event, read_events
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import TrimtabError
from trimtab.lab.bird import BirdRouter
from trimtab.lab.frr import FrrRouter
from trimtab.lab.network import Lab
from trimtab.lab.sandbox import namespace, run, wait_until
from trimtab.scenarios.addressing import hosts_subnet, router_id
from trimtab.scenarios.model import WEB, Link, Traffic

BASELINE, RAISED = 10, 20
_RAISED_LINE = (str(BASELINE), str(RAISED))
_COST_LINE = re.compile(r"^(?: ip ospf cost|\tCost:) ")
# Each fault needs a steady relief, which fails if the kernel hashes three quarters of the flows onto one path.
# With 40 flows that happens to one stream in 450, and with 72 to one in 40,000.
_FLOWS = 72
_LOG_LINES = 12
CONFIG = {
    "poll": "250ms",
    "measure": {"window": "2s", "sustain": "1s"},
    "guard": {
        **dict.fromkeys(("hold_down", "quiet", "verify", "flap_pause", "longest_pause", "retry_after"), "1s"),
        "avoid_for": "1s",
        "spacing": "1.1s",
        "override_hold": "4s",
        "changes_per_hour": 3600,
        "max_cost": 100,
    },
}


class Variant(NamedTuple):
    """What sets one island apart."""

    policy: str
    is_planner_apart: bool = False  # E plans, in place of D
    is_hot_both_ways: bool = False  # so E's link to D is changed too
    is_tcp: bool = False


VARIANTS = {
    1: Variant("predictive"),
    2: Variant("dm-spf"),
    3: Variant("predictive", is_planner_apart=True, is_tcp=True),
    4: Variant("dm-spf", is_hot_both_ways=True),
    5: Variant("predictive", is_hot_both_ways=True),
}


def links_of(number: int) -> list[Link]:
    d, e, i = (f"{letter}{number}" for letter in "DEI")
    rate, queue = (20e6, 0.06) if VARIANTS[number].is_tcp else (3e6, 0.2)
    return [Link(ends, rate, (BASELINE,), f"0.0.0.{number}", queue=queue) for ends in ((d, e), (d, i), (i, e))]


def traffic_of(number: int) -> list[Traffic]:
    d, e, variant = f"D{number}", f"E{number}", VARIANTS[number]
    if variant.is_tcp:
        return [Traffic(d, e, 24e6, kind=WEB)]
    return [Traffic(*ends, 3.5e6, flows=_FLOWS) for ends in ((d, e), (e, d))[: 1 + variant.is_hot_both_ways]]


class Island:
    """D owns the hot link, and meets the faults; E and I are its peers."""

    def __init__(self, lab: Lab, number: int, chance: random.Random) -> None:
        self.lab, self.variant, self.chance = lab, VARIANTS[number], chance
        self.names = [f"{letter}{number}" for letter in "DEI"]
        self.d, self.e, self.i = self.routers = [lab.all_routers[name] for name in self.names]
        self.agent, self.link = lab.agents[self.d.name], f"to-{self.e.name}"
        self.state = self.agent.folder / "state"
        self.originals = [router.running_config() for router in self.routers]
        self.saved = self.d.saved_config.read_text()
        # Only the hot links are ever managed, so any other cost that moves has broken the first promise.
        self._managed = {self.d.name: [self.link]}
        if self.variant.is_hot_both_ways:
            self._managed[self.e.name] = [f"to-{self.d.name}"]
        for name in self.names:
            config = {**CONFIG, "interfaces": {"include": self._managed.get(name, [])}}
            if self.variant.is_planner_apart and name == self.d.name:
                config["parameters"] = {"plan": False}
            lab.agents[name].configure(self.variant.policy, config)
        for name in self.names[1:]:
            lab.agents[name].start()
        self.start()

    def start(self) -> None:
        words = [sys.executable, str(Path(__file__).with_name("victim.py")), *self.agent.command("run")[3:]]
        self.agent.process = self.d.spawn(words, self.agent.log)
        self.wait(self.agent.status, "the agent to start")

    def kill(self) -> None:
        self.agent.stop(signal.SIGKILL)

    @property
    def pid(self) -> int:
        assert self.agent.process
        return self.agent.process.pid

    def ask(self, command: str) -> dict[str, Any]:
        return ask_agent(self.state, command) or {}

    @property
    def frr(self) -> FrrRouter:
        return self.lab.routers[self.d.name]

    @property
    def bird(self) -> BirdRouter | None:
        return self.lab.birds.get(self.d.name)

    def edit(self, pattern: str, new: str) -> None:
        """As BIRD's operator would."""
        assert self.bird
        self.d.saved_config.write_text(re.sub(pattern, new, self.d.saved_config.read_text()))
        self.bird.birdc("configure")

    def set_cost(self, cost: int) -> None:
        if self.bird:
            self.edit(rf'("{self.link}" {{ type \w+; cost )\d+', rf"\g<1>{cost}")
        else:
            self.frr.vtysh("configure terminal", f"interface {self.link}", f"ip ospf cost {cost}")

    def set_router_id(self, name: str) -> None:
        if self.bird:
            self.edit(r"router id \S+;", f"router id {name};")
        else:
            self.frr.vtysh("configure terminal", "router ospf", f"ospf router-id {name}")
            self.frr.vtysh("clear ip ospf process")

    def wait(self, condition: Callable[[], object], what: str, seconds: float = 60) -> None:
        wait_until(condition, seconds, what, 0.2)

    def cost(self) -> int | None:
        try:
            config = self.d.view().config
        except TrimtabError:
            return None
        operators = config.operators and config.operators.get(self.link, BASELINE)  # which a renamed link has kept
        return config.costs.get(self.link, {}).get("") or operators or None

    def await_cost(self, cost: int) -> None:
        self.wait(lambda: self.cost() == cost, f"cost {cost}")

    def row(self) -> dict[str, Any]:
        return next((row for row in self.ask("status").get("interfaces", []) if row["name"] == self.link), {})

    def changes(self) -> list[Event]:
        return [event for event in self.agent.events() if event.kind == "change"]

    def logs(self) -> str:
        """The last lines from each of the three agents, since a peer's mistake can be what keeps D from acting."""
        lines = {name: self.lab.agents[name].log.read_text().splitlines()[-_LOG_LINES:] for name in self.names}
        return "\n".join(f"{name}: {line}" for name in self.names for line in lines[name])

    def hold_at_baseline(self) -> None:
        self.ask("restore")

    def await_relief(self) -> None:
        """It makes things better, and has kept the change on its merits."""
        self.ask("resume")
        self.wait(lambda: (row := self.row()).get("state") == "changed" and not row["congested"], "relief", 90)

    def check(self) -> None:
        """Raises TrimtabError. Ends with the link relieved, ready for the next fault."""
        self.await_relief()
        differing, journal = self._while_relieved()
        require(differing == [_RAISED_LINE] * len(self._managed), f"only managed costs move: {differing}")
        require(self.d.saved_config.read_text() == self.saved, "it never saves the config")
        entry = json.loads(journal)["entries"].get(self.link, {})
        require(entry.get("baseline" if self.bird else "original") == BASELINE, "the operator's cost is journalled")
        changes = self.changes()
        require(all(event.text and event.reason for event in self.agent.events()), "every decision has a reason")
        require(all(1 <= (event.new_cost or 0) <= 100 for event in changes), "costs stay in range")
        require(all(abs(b.time - a.time) > 1 for a, b in pairwise(changes)), "more than a second between LSAs")
        require(read_events(self.state / "history.jsonl")[-1:] != [], "the history is kept")
        self._check_reachable()
        self.hold_at_baseline()
        others = [self.lab.agents[name].folder / "state" for name in self._managed if name != self.d.name]
        for state in others:
            ask_agent(state, "restore")
        require([router.running_config() for router in self.routers] == self.originals, "the config returns exactly")
        for state in others:
            ask_agent(state, "resume")
        self.wait(lambda: self.row().get("reason_code") == "paused", "a reason for leaving a hot link alone")

    def _while_relieved(self) -> tuple[list[tuple[str, str]], str]:
        """The differing lines and D's journal, at a time when every hot link's cost is raised.

        On such short timers a burst can make the agent move the cost again, so both are read anew if it did.
        """
        found = []

        def look() -> bool:
            changes = self.changes()
            differing = self._differing()
            if differing.count(_RAISED_LINE) < len(self._managed):
                return False
            found.append((differing, (self.state / "journal.json").read_text()))
            return self.cost() == RAISED and self.changes() == changes

        self.wait(look, "every hot link's relief", 90)
        return found[-1]

    def _differing(self) -> list[tuple[str, str]]:
        """Lines of the running configs, as they were and as they are."""
        now = [router.running_config() for router in self.routers]
        return [
            (_COST_LINE.sub("", pair[0]), _COST_LINE.sub("", pair[1]))
            for old, new in zip(self.originals, now, strict=True)
            for pair in zip(old.split("\n"), new.split("\n"), strict=False)
            if pair[0] != pair[1]
        ]

    def _check_reachable(self) -> None:
        scenario, host = self.lab.scenario, namespace(self.lab.sandbox.folder, f"{self.d.name}_host")
        pings = [
            ["ip", "netns", "exec", host, "busybox", "ping", "-c1", "-W1", f"{hosts_subnet(scenario, self.e.name)}.2"]
        ]
        pings += [
            [*self.d.prefix[:4], "busybox", "ping", "-c1", "-W1", router_id(scenario, name)] for name in self.names[1:]
        ]

        def answers(ping: list[str]) -> bool:
            try:
                return bool(run(ping))
            except TrimtabError:
                return False

        self.wait(lambda: all(map(answers, pings)), "every host and router to answer", 20)

    def pause_for(self, low: float, high: float) -> None:
        time.sleep(self.chance.uniform(low, high))


def require(condition: object, promise: str) -> None:
    if not condition:
        raise TrimtabError(f"broken: {promise}")
