"""A radio link that dies with its carrier up, on FRR's default timers."""

import time

import pytest

from tests.support.labs import changes, row, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

LINKS = ("DE", "DI", "IE")
DEAD_FOR = 29  # seconds; the dead interval ends no sooner than 30 s after the last packet


def default_timers(router):
    names = [f"to-{ends.replace(router, '')}" for ends in LINKS if router in ends]
    return "".join(f"interface {name}\n ip ospf hello-interval 10\n ip ospf dead-interval 40\n" for name in names)


@pytest.mark.parametrize("without_agent", [[], ["E"]], ids=["probes", "hellos alone"])
def test_no_traffic_is_released_onto_a_dead_link(without_agent):
    links = [{"between": list(ends), "cost": 10, "rate": "20Mbit", "radio": ends == "DE"} for ends in LINKS]
    downloads = [{"from": "D", "to": "E", "kind": "web", "rate": "24Mbit"}]
    if without_agent:
        links[0]["radio"], links[0]["tunnel"] = False, True  # so that D sees the queue for itself
    frr = {router: default_timers(router) for router in "DEI"}
    with open_lab(scenario(links, traffic=downloads, frr=frr, without_agent=without_agent)) as lab:
        lab.start_agents("predictive")
        agent = lab.agents["D"]
        lab.start_tcp(100)
        wait_until(lambda: row(agent, "to-E")["state"] == "changed", 60, "the trial to pass")
        before = changes(agent)
        if without_agent:
            lab.routers["E"].run("ip", "link", "set", "under0", "arp", "off", "address", "02:00:00:00:00:99")
        else:
            lab.sandbox.batch("_switch", ["link set p0-E nomaster"])
        died, first_seen = time.monotonic(), {}
        while (seconds := time.monotonic() - died) < DEAD_FOR:
            seen = row(agent, "to-E")
            first_seen.setdefault((seen["state"], seen["reason_code"]), round(seconds, 1))
            time.sleep(0.3)
        print(first_seen, changes(agent))
        assert changes(agent) == [*before, ("fault", 20, 21)]
        assert seen["state"] == "silent"
