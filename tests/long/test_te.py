"""adaptive-split as the paper runs it: loads in TE LSAs, and no socket of ours."""

import signal

from tests.support.labs import QUICK, json_on_router, on_router, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until


def test_loads_flood_in_te_lsas_and_a_dead_agents_value_is_not_believed():
    frr = {
        router: f" capability opaque\n mpls-te on\n mpls-te router-address 10.255.0.{number}\n"
        + "".join(f"interface to-{far}\n link-params\n  enable\n exit-link-params\n" for far in "DEI" if far != router)
        for number, router in enumerate("DEI", 1)
    }
    links = [("DE", 20, 10), ("DI", 10, 10), ("IE", 10, 3)]
    with open_lab(scenario(links, frr=frr, traffic=[{"from": "D", "to": "E", "rate": "10Mbit"}])) as lab:
        before, load = lab.running_configs(), lab.start_traffic(200)
        lab.start_agents(
            "adaptive-split", {**QUICK, "peers": {"via": "te"}, "parameters": {"granularity": 5, "round": "3s"}}
        )
        agent = lab.agents["D"]
        assert "9734" not in agent.router.run("ss", "-lun")
        assert json_on_router(agent, "check")["ok"]

        def round_about():
            parts = [part for split in agent.status()["splits"] for part in split["shares"]]
            return next((part["share"] for part in parts if part["interface"] == "to-I"), 0.5)

        wait_until(lambda: round_about() < 0.3, 60, "traffic to leave the thin path")
        load.stop()
        lab.agents["I"].stop(signal.SIGKILL)
        wait_until(lambda: agent.status()["areas"][0]["reporting"] == 2, 30, "I's value to lapse")
        assert "use-bw" in lab.routers["I"].running_config()
        assert on_router(lab.agents["I"], "restore").returncode == 0
        assert [lab.agents[name].stop() for name in "DE"] == [0, 0]
        assert lab.running_configs() == before
        assert "9734" not in agent.router.run("ip", "rule")
