"""`trimtab lab run` under TCP: the same downloads in two labs side by side, one on static costs and one with agents."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from trimtab.lab.narrator import Narrator, Result, Say
from trimtab.lab.network import Lab, open_labs
from trimtab.lab.tcp import TcpLoad, Usage
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import UDP, Scenario
from trimtab.strategies.base import CONGESTION, RELEASE
from trimtab.units import format_rate

_RELIEVED = 0.01  # of the downloads abandoned
_SHOWN_SECONDS = 3
_UDP_COUNTED_SECONDS = 5


class _Side:
    """The traffic in one of the two labs."""

    def __init__(self, lab: Lab, seconds: int, seed: int) -> None:
        has_udp = any(traffic.kind == UDP for traffic in lab.scenario.traffic)
        self._udp = lab.start_traffic(seconds + 60) if has_udp else None
        self.tcp: TcpLoad = lab.start_tcp(seconds, seed)
        self._udp_loss: float | None = None

    def end_udp(self) -> None:
        if self._udp:
            self._udp_loss = self._udp.loss(_UDP_COUNTED_SECONDS)
            self._udp.stop()

    def figures(self, usage: Usage, outage_below: float) -> Result:
        """The second half of the run counts as settled."""
        settled = usage.since(len(usage.goodput) // 2)
        return {
            "loss": round(settled.undelivered if self._udp_loss is None else self._udp_loss, 4),
            **usage.as_json(),
            "longest_outage_seconds": usage.since(1).longest_below(outage_below),
            "settled": settled.as_json(),
        }


def run_tcp_experiment(
    scenario: Scenario, policy: str, config: Mapping[str, Any], say: Say, seconds: int, seed: int
) -> Result:
    say(f"Starting two networks of {scenario.routers_in_words}: one stays on static costs")
    with open_labs([scenario, scenario]) as (static_lab, lab), viewer(lab) as address:
        original = lab.running_configs()
        say(f"OSPF has converged. Starting {len(lab.agents)} agents in the other")
        lab.start_agents(policy, config)
        say(f"Watch it live at {address}")
        static, managed = _Side(static_lab, seconds, seed), _Side(lab, seconds, seed)
        narrator = Narrator(lab, say)
        narrator.started = managed.tcp.began
        while managed.tcp.elapsed() < seconds:
            time.sleep(1)
            narrator.tell(f"static {_lately(static.tcp.usage())}   trimtab {_lately(managed.tcp.usage())}")
        links, changes_under_load = narrator.mean_loads(), list(narrator.changes)
        static.end_udp()
        managed.end_udp()
        static_usage, usage = static.tcp.finish(), managed.tcp.finish()
        narrator.await_release()
        # Compared while the agents still run: stopping them would restore the costs anyway.
        restored = lab.running_configs() == original
    outage_below = static_usage.as_json()["goodput_bps"] / 2
    figures = managed.figures(usage, outage_below)
    steps = standing_changes(changes_under_load)
    is_relieved = steps and figures["settled"]["abandoned"] < _RELIEVED
    return {
        "static": static.figures(static_usage, outage_below),
        "managed": {**figures, "links": links},
        "relief_seconds": steps[-1]["seconds"] if is_relieved else None,
        "restored": restored,
        "changes": narrator.changes,
        "outcomes": narrator.outcomes,
        "seconds": seconds,
        "seed": seed,
    }


def standing_changes(changes: Sequence[Result]) -> list[Result]:
    """Those for congestion that were not taken back, in order."""
    standing: list[Result] = []
    for change in changes:
        own = [
            step for step in standing if (step["router"], step["interface"]) == (change["router"], change["interface"])
        ]
        if change["reason"] == CONGESTION:
            standing.append(change)
        elif change["reason"] != RELEASE and own:
            standing.remove(own[-1])
    return standing


def _lately(usage: Usage) -> str:
    recent = usage.since(max(0, len(usage.goodput) - _SHOWN_SECONDS))
    text = f"{format_rate(recent.as_json()['goodput_bps']):>11}"
    if usage.downloads:
        text += f", {sum(item.took is None for item in usage.downloads):3} abandoned"
    return text
