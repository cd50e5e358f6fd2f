"""`write memory`, `vtysh -b` and frr-reload on real FRR, for OSPFv2 and OSPFv3 together."""

import signal
from dataclasses import replace

from tests.support.labs import QUICK, cost, json_on_router, on_router, row, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

TRIANGLE = scenario(
    [("DE", 10, 10), ("DI", 10, 10), ("IE", 10, 10)], traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}]
)


def test_no_way_of_loading_a_config_loses_the_operators_cost_or_counts_as_an_override():
    with open_lab(replace(TRIANGLE, manage_ipv6=True, ospf6_area_numbers=True)) as lab:
        router, agent = lab.routers["D"], lab.agents["D"]
        router.vtysh("write memory")
        before = router.running_config()
        (router.folder / "run/own.conf").write_text(router.saved_config.read_text())
        lab.start_agents("predictive", QUICK)
        lab.start_traffic(300)

        def await_costs(value):
            def has_both():
                shown = router.vtysh("show ipv6 ospf6 interface to-E")
                return cost(lab, "D", "to-E") == value and f"Cost {value}\n" in shown

            wait_until(has_both, 40, f"cost {value} in both protocols", 0.2)

        def type_in(line):
            router.vtysh("configure terminal", "interface to-E", line)

        def reload(file="/etc/frr/frr.conf"):
            router.run("/usr/lib/frr/frr-reload.py", "--reload", "--stdout", file)

        def reasons(since=0):
            return [event.reason for event in agent.events()[since:]]

        # As a VyOS commit does: a reload from a file that never had our lines. The link is relieved again.
        await_costs(20)
        reload("/run/own.conf")
        wait_until(lambda: reasons().count("congestion") == 2, 40, "the second relief")
        await_costs(20)
        type_in("ipv6 ospf6 cost 10")  # as if only ospf6d had been reloaded
        await_costs(20)

        router.vtysh("write memory")
        assert json_on_router(agent, "restore")["restored"] == ["to-E"]
        for load in (lambda: router.run("vtysh", "-b"), reload):
            since = len(reasons())
            load()
            await_costs(10)
            assert "recovery" in reasons(since)
            assert agent.stop() == 0
            agent.start()
            wait_until(agent.status, 20, "the agent to start")
        agent.stop(signal.SIGKILL)
        reload()
        await_costs(20)
        (agent.folder / "state/journal.json").unlink()
        (agent.folder / "state/journal6.json").unlink()
        assert json_on_router(agent, "restore-saved")["mended"] == ["to-E"]
        agent.start()
        await_costs(10)
        assert (router.running_config(), "override" in reasons()) == (before, False)

        # As OPNsense's CARP script does.
        assert on_router(agent, "resume").returncode == 0
        await_costs(20)
        router.vtysh("write memory")
        for value in (2000, 10):
            type_in(f"ip ospf cost {value}")
            wait_until(lambda value=value: row(agent, "to-E")["baseline"] == value, 10, f"baseline {value}")
            assert (row(agent, "to-E")["state"], cost(lab, "D", "to-E")) == ("override", value)
        assert agent.stop() == 0
        assert router.running_config() == before
