"""One lab with its agents and downloads running, for a case to interfere with."""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from trimtab.control.history import Event, read_events
from trimtab.control.policy import DEFAULT_POLICY
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import Scenario


class TcpRun:
    """Times are seconds since the traffic began."""

    def __init__(self, lab: Lab, seconds: int, seed: int) -> None:
        self.lab = lab
        self.load = lab.start_tcp(seconds, seed)
        self._wall_began = time.time() - self.load.elapsed()

    def events(self) -> list[tuple[str, Event]]:
        """By router, from the files, so that those of agents that have been killed are there too."""
        files = {name: agent.folder / "state/history.jsonl" for name, agent in self.lab.agents.items()}
        found = [(name, event) for name, file in files.items() for event in read_events(file)]
        timed = [(name, event._replace(time=event.time - self._wall_began)) for name, event in found]
        return sorted(timed, key=lambda pair: pair[1].time)

    def changes(self, *reasons: str) -> list[Event]:
        return [e for _, e in self.events() if e.kind == "change" and (not reasons or e.reason in reasons)]

    def outcomes(self, *reasons: str) -> list[Event]:
        return [event for _, event in self.events() if event.kind == "outcome" and event.reason in reasons]

    def wait(self, condition: Callable[[], object], what: str, seconds: float = 60) -> None:
        wait_until(condition, seconds, what, 0.1)

    def sleep_until(self, second: float) -> None:
        time.sleep(max(0.0, second - self.load.elapsed()))

    def restart(self, router: str, how: signal.Signals = signal.SIGTERM) -> None:
        self.lab.agents[router].stop(how)
        self.lab.agents[router].start()

    def longest_change(self) -> float:
        """The most seconds for which a change for congestion stayed in force; to the end, if it was never undone."""
        changes, spans = self.changes(), [0.0]
        for number, change in enumerate(changes):
            if change.reason == "congestion":
                later = (other.time for other in changes[number + 1 :] if other.interface == change.interface)
                spans.append(next(later, self.load.elapsed()) - change.time)
        return max(spans)

    def log(self) -> str:
        return "\n".join(f"{event.time:6.1f} {router} {event}" for router, event in self.events())


@contextmanager
def tcp_run(
    scenario: Scenario,
    seconds: int,
    seed: int,
    prepare: Callable[[Lab], object] = lambda _: None,
    config: Mapping[str, Any] | None = None,
    policy: str = DEFAULT_POLICY,
) -> Iterator[TcpRun]:
    with open_lab(scenario) as lab:
        prepare(lab)
        lab.start_agents(policy, config)
        yield TcpRun(lab, seconds, seed)
