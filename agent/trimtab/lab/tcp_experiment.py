"""`trimtab lab run` under TCP: the same downloads in two labs side by side, one on static costs and one with agents."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from trimtab.lab.narrator import Narrator, Result, Say
from trimtab.lab.network import Lab, open_labs
from trimtab.lab.tcp import TcpLoad, Usage
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import UDP, Scenario
from trimtab.strategies.base import CONGESTION, FAULT, RELEASE
from trimtab.units import format_rate

_RELIEVED = 0.01  # it counts as relief if less than this share of the settled downloads is abandoned
_OUTAGE_SHARE = 0.5  # a second with less than this share of the static lab's mean goodput is an outage
_SHOWN_SECONDS = 3  # the progress lines average the goodput over so many
_UDP_COUNTED_SECONDS = 5  # UDP's loss is measured over so many, at the end
_UDP_SPARE = 60  # seconds by which UDP outlasts TCP, so that it is still running when it is measured


class _Side:
    """The traffic in one of the two labs."""

    def __init__(self, lab: Lab, seconds: int, seed: int) -> None:
        has_udp = any(traffic.kind == UDP for traffic in lab.scenario.traffic)
        self._udp = lab.start_traffic(seconds + _UDP_SPARE) if has_udp else None
        self.tcp: TcpLoad = lab.start_tcp(seconds, seed)
        self._udp_loss: float | None = None

    def end_udp(self) -> None:
        if self._udp:
            self._udp_loss = self._udp.loss(_UDP_COUNTED_SECONDS)
            self._udp.stop()

    def figures(self, usage: Usage, outage_below: float) -> Result:
        """This lab's part of the result. The second half of the run counts as settled; `outage_below` is bit/s."""
        settled = usage.since(len(usage.goodput) // 2)
        loss = settled.undelivered if self._udp_loss is None else self._udp_loss
        return {
            "loss": round(loss, 4),
            **usage.as_json(),
            "longest_outage_seconds": usage.since(1).longest_below(outage_below),
            "settled": settled.as_json(),
        }


def run_tcp_experiment(
    scenario: Scenario, policy: str, config: Mapping[str, Any], say: Say, seconds: int, seed: int
) -> Result:
    """Sends traffic for so many seconds. Returns the object that `--json` prints, and tells its progress by `say`."""
    say(f"Starting two networks of {scenario.routers_in_words}: one stays on static costs")
    if scenario.frr_defaults:
        say("On its default timers, OSPF waits 40 s before it uses a broadcast link")
    with open_labs([scenario, scenario]) as (static_lab, lab), viewer(lab) as address:
        original = lab.running_configs()
        say(f"OSPF has converged. Starting {len(lab.agents)} agents in the other")
        lab.start_agents(policy, config)
        say(f"Watch it live at {address}")
        static = _Side(static_lab, seconds, seed)
        managed = _Side(lab, seconds, seed)
        narrator = Narrator(lab, say)
        narrator.started = managed.tcp.began
        while managed.tcp.elapsed() < seconds:
            time.sleep(1)
            narrator.tell(f"static {_progress(static.tcp.usage())}   trimtab {_progress(managed.tcp.usage())}")
        links = narrator.mean_loads()
        changes_under_load = list(narrator.changes)
        static.end_udp()
        managed.end_udp()
        static_usage = static.tcp.finish()
        usage = managed.tcp.finish()
        narrator.await_release()
        # Compared while the agents still run: stopping them would restore the costs anyway.
        restored = lab.running_configs() == original
    outage_below = static_usage.as_json()["goodput_bps"] * _OUTAGE_SHARE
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
    """The changes for congestion or a fault that were not rolled back, in order. A release is not a rollback."""
    standing: list[Result] = []
    for change in changes:
        if change["reason"] in (CONGESTION, FAULT):
            standing.append(change)
        elif change["reason"] != RELEASE:
            link = change["router"], change["interface"]
            on_same_link = [step for step in standing if (step["router"], step["interface"]) == link]
            if on_same_link:
                standing.remove(on_same_link[-1])
    return standing


def _progress(usage: Usage) -> str:
    """The goodput of the last few seconds, and the number of downloads abandoned so far."""
    recent = usage.since(max(0, len(usage.goodput) - _SHOWN_SECONDS))
    text = f"{format_rate(recent.as_json()['goodput_bps']):>11}"
    if usage.downloads:
        text += f", {sum(item.took is None for item in usage.downloads):3} abandoned"
    return text
