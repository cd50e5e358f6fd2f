"""The promises to the operator, on three real routers: D-E is overloaded and D-I-E is idle."""

import signal
import subprocess
import time

import pytest

from tests.support.labs import (
    QUICK,
    await_cost,
    changes,
    cost,
    fetch,
    is_recent_frr,
    json_on_router,
    on_router,
    row,
    scenario,
)
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

CONFIG = {**QUICK, "measure": {**QUICK["measure"], "window": "2s"}}


@pytest.fixture(scope="module")
def loaded():
    links = [{"between": ["D", "E"], "rate": "10Mbit", "cost": 10}, ("DI", 10, 10), ("IE", 10, 10)]
    with open_lab(scenario(links, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}])) as lab:
        lab.start_agents("static", CONFIG)
        lab.agents["D"].stop()
        lab.start_traffic(600)
        yield lab


class Bench:
    def __init__(self, lab):
        self.lab, self.agent, self.router = lab, lab.agents["D"], lab.routers["D"]

    def type(self, *lines):
        self.router.vtysh("configure terminal", "interface to-E", *lines)

    def start(self, *flags, **config):
        self.agent.configure("dm-spf", {**CONFIG, **config})
        self.agent.start(*flags)

    def raised(self, **config):
        earlier = len(changes(self.agent))
        self.start(**config)
        self.await_cost(20)
        # The cost shows before the agent has read it back, and a fault in between makes it a failed write.
        wait_until(lambda: len(changes(self.agent)) > earlier, 10, "the change to be recorded")

    def await_cost(self, value):
        await_cost(self.lab, "D", "to-E", value)

    def await_row(self, key, value):
        """The status is published when a poll ends, so the history then has all that the poll did."""
        wait_until(lambda: row(self.agent, "to-E").get(key) == value, 30, f"{key} to be {value}")

    @property
    def cost(self):
        return cost(self.lab, "D", "to-E")


@pytest.fixture
def bench(loaded):
    bench = Bench(loaded)
    saved = bench.router.saved_config.read_text()
    yield bench
    if bench.agent.process.poll() is None:
        bench.agent.stop()
    bench.router.saved_config.write_text(saved)
    for file in (bench.agent.folder / "state").iterdir():
        file.unlink()
    bench.type("no description", "no ip ospf cost 10.0.0.1", "ip ospf cost 10")


@pytest.mark.parametrize(
    ("lines", "transport"),
    [
        (["ip ospf cost 10"], "vtysh"),
        (["no ip ospf cost"], "socket"),  # automatic: a veth's 10 Gbit/s gives 10
        (["ip ospf cost 99", "ip ospf cost 10 10.0.0.1"], "socket"),
    ],
    ids=["configured, through vtysh", "automatic", "per-address"],
)
def test_stop_gives_back_exactly_what_was_there(bench, lines, transport):
    bench.type(*lines)
    before = bench.router.running_config()
    bench.raised(router={"transport": transport})
    assert bench.router.running_config() != before
    assert bench.agent.stop() == 0
    assert bench.router.running_config() == before


def test_a_cost_typed_in_vtysh_becomes_the_baseline_and_is_left_alone(bench):
    bench.raised()
    bench.type("ip ospf cost 15")
    bench.await_row("state", "override")
    bench.await_row("congested", True)
    time.sleep(3)
    assert (bench.cost, row(bench.agent, "to-E")["baseline"]) == (15, 15)
    assert bench.agent.stop() == 0
    assert bench.cost == 15


def test_a_description_pins_the_operators_cost(bench):
    bench.raised()
    bench.type("description uplink trimtab:off")
    bench.await_cost(10)
    bench.await_row("state", "pinned")
    assert changes(bench.agent)[-1] == ("unmanaged", 20, 10)


def test_after_kill_9_and_write_memory_the_next_start_recovers(bench):
    before = bench.router.running_config()
    bench.raised()
    bench.router.vtysh("write memory")
    bench.agent.stop(signal.SIGKILL)
    assert bench.cost == 20
    assert json_on_router(bench.agent, "status")["left_changed"] == [{"name": "to-E", "cost": 20, "baseline": 10}]
    bench.agent.start("--policy", "static")
    bench.await_cost(10)
    assert bench.router.running_config() == before

    # The saved config still holds 20, and brings it back with ospfd.
    assert " ip ospf cost 20" in bench.router.saved_config.read_text()
    bench.router.restart_ospfd()
    wait_until(lambda: changes(bench.agent) == [("recovery", 20, 10)] * 2, 40, "the second recovery")
    assert bench.router.running_config() == before
    bench.lab.converge()


def test_an_ospfd_restart_is_no_override(bench):
    before = bench.router.running_config()
    bench.raised()
    bench.router.kill_daemon("ospfd")
    wait_until(lambda: fetch(bench.router, "/healthz")[0] == 503, 10, "the health route to fail")
    bench.router.restart_ospfd()
    wait_until(lambda: changes(bench.agent) == [("congestion", 10, 20)] * 2, 60, "the link to be managed again")
    assert not [event for event in bench.agent.events() if event.kind == "override"]
    assert bench.agent.stop() == 0
    assert bench.router.running_config() == before


def test_pause_restore_and_resume_with_and_without_an_agent(bench):
    bench.raised()
    assert json_on_router(bench.agent, "restore")["restored"] == ["to-E"]
    bench.await_row("congested", True)
    time.sleep(2.5)
    assert (bench.cost, bench.agent.status()["paused"]) == (10, True)
    assert on_router(bench.agent, "resume").returncode == 0
    bench.await_row("cost", 20)
    assert "[congestion]" in on_router(bench.agent, "history", "to-E").stdout
    bench.agent.stop(signal.SIGKILL)
    assert json_on_router(bench.agent, "restore")["restored"] == ["to-E"]
    assert bench.cost == 10
    assert json_on_router(bench.agent, "pause")["paused"] is True
    bench.start()
    bench.await_row("reason_code", "paused")


def test_a_dry_run_explains_and_a_reload_makes_it_real(bench):
    bench.start(dry_run=True)
    bench.await_row("reason_code", "dry-run:20")
    assert "would set cost 20" in on_router(bench.agent, "history").stdout
    assert bench.cost == 10
    assert [file.name for file in (bench.agent.folder / "state").iterdir()] == ["control.sock"]
    assert "would set cost 20" in on_router(bench.agent, "report").stdout

    second = on_router(bench.agent, "run", "--state-dir", "/run/elsewhere")
    assert (second.returncode, "already manages this router" in second.stderr) == (1, True)

    bench.agent.configure("dm-spf", {**CONFIG, "dry_rum": False})
    bench.agent.process.send_signal(signal.SIGHUP)
    wait_until(lambda: bench.agent.status()["errors"]["config"], 10, "the bad config to be refused")
    assert bench.agent.status()["dry_run"] is True
    bench.agent.configure("dm-spf", CONFIG)
    bench.agent.process.send_signal(signal.SIGHUP)
    bench.await_row("cost", 20)

    live = json_on_router(bench.agent, "report")
    assert bench.agent.stop() == 0
    stopped = json_on_router(bench.agent, "report")
    assert (live["running"], stopped["running"], stopped["problems"]) == (True, False, [])
    for report in (live, stopped):
        (link,) = report["congested"]
        assert (link["name"], link["peak"] > 1.1) == ("D to-E", True)
        assert 0 < report["dry_run_seconds"] < report["observed_seconds"]
        assert 0 < link["seconds"] <= report["observed_seconds"] + 0.1  # which is rounded
        assert [(one["name"], one["reason"]) for one in report["would_have"]] == [("D to-E", "dry-run:20")]
    assert [(one["reason"], one["new_cost"]) for one in stopped["changes"]] == [("congestion", 20), ("restore", 10)]


def test_a_draining_router_gets_no_traffic(bench):
    drained = bench.lab.routers["I"]
    drained.vtysh("configure terminal", "router ospf", "max-metric router-lsa administrative")
    bench.start()
    bench.await_row("reason_code", "no-alternative")
    assert row(bench.lab.agents["D"], "to-E")["reason"] == "there is no alternative path until the draining of I ends"
    assert bench.lab.agents["I"].status()["draining"] is True
    drained.vtysh("configure terminal", "router ospf", "no max-metric router-lsa administrative")
    bench.await_cost(20)


def test_status_and_metrics_tell_the_truth_and_pass_promtool(bench):
    bench.start("--policy", "static")
    wait_until(lambda: 1.2 < (row(bench.agent, "to-E").get("smoothed_bps") or 0) / 10e6 < 1.4, 20, "offered load")
    assert "10 Mbit/s (shaper)" in on_router(bench.agent, "status").stdout
    assert row(bench.agent, "hosts")["capacity_source"] == "link speed"
    code, metrics = fetch(bench.router, "/metrics")
    assert code == 200
    assert 'trimtab_interface_capacity_bytes_per_second{interface="to-E"} 1.25e+06' in metrics
    assert 'trimtab_interface_state{interface="to-E",state="congested"} 1.0' in metrics
    lint = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True, text=True)
    assert lint.returncode == 0, lint.stderr + lint.stdout
    assert fetch(bench.router, "/healthz")[0] == 200
    assert fetch(bench.router, "/status", "POST")[0] == 501
    assert "127.0.0.1:9734" in bench.router.run("ss", "-ltn")


def test_check_names_what_would_defeat_us(bench):
    def unwell(*words):
        findings = json_on_router(bench.agent, "check", *words)["findings"]
        assert all(finding["fix"] for finding in findings if finding["level"] != "ok")
        return {finding["check"] for finding in findings if finding["level"] in ("warning", "problem")}

    router = bench.router
    bench.agent.configure("dm-spf", {})
    assert unwell() == set()
    policy = router.run("sysctl", "-n", "net.ipv4.fib_multipath_hash_policy").strip()
    router.run("sysctl", "net.ipv4.fib_multipath_hash_policy=0")
    if has_limit := is_recent_frr(router):
        router.vtysh("configure terminal", "router ospf", "maximum-paths 1")
    router.run("tc", "qdisc", "del", "dev", "to-I", "root")
    try:
        assert unwell() == {"hashing", "capacity"} | ({"maximum-paths"} if has_limit else set())
        assert on_router(bench.agent, "check").returncode == int(has_limit)  # the others are warnings
    finally:
        router.run("sysctl", f"net.ipv4.fib_multipath_hash_policy={policy}")
        if has_limit:
            router.vtysh("configure terminal", "router ospf", "no maximum-paths")
        router.run("sh", "-c", "tc qdisc add dev to-I root handle 1: htb default 1")
        router.run("sh", "-c", "tc class add dev to-I parent 1: classid 1:1 htb rate 4mbit ceil 10mbit")
    assert "to-I: 4 Mbit/s by shaper" in on_router(bench.agent, "check").stdout  # a top class cannot borrow
    router.run("tc", "class", "change", "dev", "to-I", "classid", "1:1", "htb", "rate", "10mbit")
    bench.agent.configure("dm-spf", {"router": {"socket": "/run/frr/nowhere.vty"}})
    assert unwell() == {"router"}


def test_a_controller_does_the_same_over_dropbear_and_snmp(bench):
    manager, before = Management(bench.lab), bench.router.running_config()
    manager.start_dropbear("D")
    manager.start_snmpd("D", "rocommunity secret")
    (manager.folder / "community").write_text("secret")
    snmp, capacity = {"community": {"file": "community"}}, {"to-E": "10Mbit", "to-I": "10Mbit"}
    remote = {"D": {**manager.login("D"), "snmp": snmp, "capacity": capacity}}
    peers = {"key_file": str(bench.agent.folder / "key")}
    manager.configure({**CONFIG, "policy": "dm-spf", "poll": "1s", "remote": remote, "peers": peers})
    manager.start()
    await_cost(bench.lab, "D", "to-E", 20, 60)
    manager.process.terminate()
    assert manager.process.wait(30) == 0
    assert bench.router.running_config() == before
