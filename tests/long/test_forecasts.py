"""`what-if` and `analyze` on a running agent, against what real routers then do."""

import json
import time

import pytest

from tests.support.labs import QUICK, flow, json_on_router, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

LINKS = [("AB", 10, 20), ("BD", 10, 20), ("AC", 15, 4), ("CD", 15, 4), ("DE", 10, 20)]
ETHERNET_HEADER = 14


def offered_to(router, name):
    """Bit/s, counted before the queue. The queue counts only how many packets it drops, and not how large they were."""
    chain = f"chain out {{ type filter hook postrouting priority 0; oifname {name} counter name offered; }}"
    router.run("nft", f"table ip offered {{ counter offered {{}}; {chain}; }}")
    began = time.monotonic()
    time.sleep(10)
    counter = json.loads(router.run("nft", "-j", "list", "counters"))["nftables"][-1]["counter"]
    return 8 * (counter["bytes"] + ETHERNET_HEADER * counter["packets"]) / (time.monotonic() - began)


@pytest.mark.parametrize("without_agent", [[], ["B"]], ids=["with an agent", "without"])
def test_the_forecast_for_a_failed_router_comes_true(without_agent):
    with open_lab(
        scenario(LINKS, without_agent=without_agent, traffic=[{"from": "A", "to": to, "rate": "1Mbit"} for to in "BDE"])
    ) as lab:
        lab.start_agents("predictive", {**QUICK, "dry_run": True})
        agent = lab.agents["A"]
        lab.start_traffic(120, [flow("AD", 5), flow("AE", 3), flow("AB", 1)]).wait(8)
        forecast = json_on_router(agent, "what-if", "--fail", "10.255.0.2")["links"][0]
        failures = json_on_router(agent, "analyze", "-n", "0")["areas"][0]["traffic"]["failures"]
        ranked = next(one for one in failures if one["failure"] == "router 10.255.0.2")
        for name in ("to-A", "to-D"):
            lab.routers["B"].run("ip", "link", "set", name, "down")
        wait_until(lambda: "to-C" in lab.routers["A"].run("ip", "route", "show", "10.255.0.4"), 40, "the detour")
        offered = offered_to(lab.routers["A"], "to-C") / 4e6
        assert forecast["after"] == pytest.approx(2.0, abs=0.2)
        assert [forecast["after"], ranked["max_utilization"]] == pytest.approx([offered] * 2, abs=0.15)
