"""A real snmpd in the place of a radio, and a fade as a controller sees it. No real radio was tried."""

import pytest

from tests.support.labs import await_cost, json_on_router, on_router, row, scenario
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario

UBIQUITI = ".1.3.6.1.4.1.41112"
MAC = "36.164.60.1.2.3"
OBJECTS = [
    f"override -rw {UBIQUITI}.1.3.2.1.6.1 integer 14000000",
    f"override {UBIQUITI}.1.11.1.3.1.7.{MAC} integer 15000",
    f"override {UBIQUITI}.1.10.1.4.1.3.{MAC} unsigned 16000",
    "override .1.3.6.1.4.1.8072.9999.1.0 octet_str 17",
]
ONLY_VERSION_1 = [
    "com2sec old default secret",
    "group g v1 old",
    "view all included .1",
    'access g "" any noauth exact all none none',
]
LOGIN = {"host": "127.0.0.1", "community": {"file": "community"}}


@pytest.fixture(scope="module")
def manager():
    links = [{"between": ["D", "E"], "rate": "20Mbit", "radio": True}]
    with open_lab(scenario(links)) as lab:
        (lab.agents["D"].folder / "community").write_text("secret")
        yield Management(lab)


@pytest.fixture
def radio(manager):
    agent, started = manager.lab.agents["D"], []

    def start(table, access=("rwcommunity secret",)):
        started.append(manager.start_snmpd("D", *access, *OBJECTS))
        agent.configure("static", {"capacity": {"to-E": "20Mbit"}, "radio": {"to-E": {**table, "stale_after": "5s"}}})
        agent.start()
        started.append(agent.process)
        return agent

    yield start
    for process in started:
        process.terminate()
        process.wait(30)


def await_capacity(agent, rate, source):
    def seen():
        return row(agent, "to-E").get("capacity_bps"), row(agent, "to-E").get("capacity_source")

    wait_until(lambda: seen() == (rate, source), 30, f"{rate} by {source}")


@pytest.mark.parametrize(
    ("table", "rate"),
    [
        ({"preset": "af60"}, 15e6),
        ({"preset": "ltu"}, 16e6),
        ({"oid": "1.3.6.1.4.1.8072.9999.1.0", "unit": "1Mbit"}, 17e6),
    ],
    ids=["af60", "ltu", "any object"],
)
def test_each_preset_is_read_from_a_device_that_speaks_only_version_1(radio, table, rate):
    await_capacity(radio({**LOGIN, **table}, ONLY_VERSION_1), rate, "radio")


def test_a_fade_is_followed_and_an_absurd_or_stale_reading_falls_back(radio):
    agent = radio({**LOGIN, "preset": "airfiber"})

    def say(rate):
        agent.router.run("snmpset", "-v2c", "-c", "secret", "127.0.0.1", f"{UBIQUITI}.1.3.2.1.6.1", "i", str(rate))

    await_capacity(agent, 14e6, "radio")
    assert "its radio says 14 Mbit/s" in on_router(agent, "check").stdout
    say(5_000_000)
    await_capacity(agent, 5e6, "radio")
    assert "5 Mbit/s (radio) of 20 Mbit/s" in on_router(agent, "status").stdout
    assert "It is degraded" in on_router(agent, "explain", "to-E").stdout
    say(0)
    await_capacity(agent, 20e6, "config")
    assert "absurd" in json_on_router(agent, "status")["warnings"][0]
    say(9_000_000)
    await_capacity(agent, 9e6, "radio")
    agent.router.run("nft", "table ip cut { chain cut { type filter hook input priority 0; udp dport 161 drop; }; }")
    await_capacity(agent, 20e6, "config")
    agent.router.run("nft", "delete table ip cut")
    assert "secret" not in agent.log.read_text()


def test_a_controller_finds_a_fade_from_the_counters_alone():
    with open_lab(load_scenario("rain")) as lab:
        controller = Management(lab)
        for name in "DEI":
            controller.start_dropbear(name)
        controller.configure({"remote": {n: {**controller.login(n), "capacity": lab.radio_rates(n)} for n in "DEI"}})
        controller.start()
        wait_until(lambda: controller.ask("status", "D").get("healthy"), 60, "the first poll")
        lab.start_tcp(80)
        await_cost(lab, "D", "to-E", 21, 75)

        def link():
            return next(one for one in controller.ask("status", "D")["interfaces"] if one["name"] == "to-E")

        wait_until(lambda: link()["cost"] == 21, 20, "the status of the poll that made the change")
        assert link()["capacity_bps"] == pytest.approx(5e6, rel=0.1)
