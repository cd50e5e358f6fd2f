"""The agents' own packets on an idle ring of real routers, and how soon a link far from the planner is relieved."""

import json
import time

from bench.common import Run
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import Link, Scenario, Traffic

_ROUTERS = 40
_SECONDS = 60
_RATE = 10e6


def ring_of(count: int) -> Scenario:
    """The link that lies furthest from the planner has a second way beside it, and is the one to be overloaded."""
    names = [f"r{n:02}" for n in range(count)]
    hot = names[count // 2], names[count // 2 + 1]
    links = [Link(ends, _RATE, (10,)) for ends in zip(names, [*names[1:], names[0]], strict=True)]
    return Scenario(link=(*links, Link(hot, _RATE, (20,))), traffic=(Traffic(*hot, 1.3 * _RATE),))


def sent_bytes(lab: Lab) -> dict[tuple[str, str], int]:
    """By router and interface: all that it has sent, with Ethernet's header and OSPF's own packets."""
    found = {}
    for name, router in lab.routers.items():
        for link in json.loads(router.run("ip", "-j", "-s", "link")):
            if link["ifname"].startswith("to-"):
                found[name, link["ifname"]] = link["stats64"]["tx"]["bytes"]
    return found


def ring(run: Run) -> None:
    """reports on an idle ring of 40 real routers, and relief there"""
    with open_lab(ring_of(_ROUTERS)) as lab:
        lab.start_agents("predictive")
        time.sleep(20)
        began, before = time.monotonic(), sent_bytes(lab)
        time.sleep(_SECONDS)
        seconds, after = time.monotonic() - began, sent_bytes(lab)
        busiest = max(after[link] - before[link] for link in after)
        run.at_most("kbit/s on the busiest link, one way", 8 * busiest / seconds / 1000, 150)

        owner = lab.agents[lab.scenario.traffic[0].source]
        began = time.time()
        load = lab.start_traffic(60)
        wait_until(lambda: any(event.kind == "outcome" for event in owner.events()), 50, "a change and its verdict", 1)
        change = next(event for event in owner.events() if event.kind == "change")
        run.at_most("seconds from the first packet to the change", change.time - began, 15)
        load.wait(4)
        run.at_most("percent lost afterwards", 100 * load.loss(3), 1)
        load.stop()
