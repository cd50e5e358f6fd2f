"""One process manages real routers over real OpenSSH, dropbear and snmpd, beside an on-router agent.

D (dropbear, SNMP v2c) overloads D-E. E has OpenSSH and no SNMP; I lands in vtysh (v3); V is reached through
ospfd's own vty with passwords (v2c, 32-bit counters); P runs its own agent.
"""

import json
import os
import signal
import subprocess
import time

import pytest

from tests.support.labs import QUICK, await_cost, cost, open_vty, scenario
from trimtab.lab.frr import IS_QUAGGA
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until

SECRETS = {
    "community": "c0mmunity",
    "auth": "auth-s3cret",
    "priv": "priv-s3cret",
    "vty": "vty-s3cret",
    "en": "en-s3cret",
}
V2C = {"community": {"file": "community"}}
V3 = {"user": "trimtab", "auth": "sha256", "auth_password": {"file": "auth"}, "privacy_password": {"file": "priv"}}
V3_AGENT = (f"createUser trimtab SHA-256 {SECRETS['auth']} AES {SECRETS['priv']}", "rouser trimtab priv")
NO_IFX = ("view old included .1", "view old excluded .1.3.6.1.2.1.31", "rocommunity c0mmunity default -V old")
VTY = {"vty_command": "busybox nc 127.0.0.1 2604", "vty_password": {"file": "vty"}, "enable_password": {"file": "en"}}


@pytest.fixture(scope="module")
def manager():
    links = [("DE", 10, 10), ("DI", 10, 10), ("IP", 5, 10), ("PE", 5, 10), ("VD", 10, 100)]
    model = scenario(links, traffic=[{"from": "V", "to": "E", "rate": "13Mbit"}], without_agent=list("DEIV"))
    with open_lab(model) as lab:
        manager = Management(lab)
        for name, value in SECRETS.items():
            (manager.folder / name).write_text(value + "\n")
        open_vty(lab.routers["V"], SECRETS["vty"], SECRETS["en"])
        manager.start_dropbear("D")
        manager.start_dropbear("V")
        manager.start_openssh("E")
        manager.start_openssh("I", "ForceCommand vtysh")
        manager.start_snmpd("D", "rocommunity c0mmunity")
        manager.start_snmpd("V", *NO_IFX)
        manager.snmpd = manager.start_snmpd("I", *V3_AGENT)
        lab.converge()
        lab.start_traffic(400)
        yield manager


def settings(manager, policy):
    remote = {
        "D": {**manager.login("D"), "snmp": V2C, "capacity": {"to-E": "10Mbit", "to-I": "10Mbit", "to-V": "100Mbit"}},
        "E": manager.login("E"),
        "I": {**manager.login("I", lands_in="vtysh"), "snmp": V3, "capacity": {"to-P": "10Mbit", "to-D": "10Mbit"}},
        "V": {**manager.login("V", **VTY), "snmp": V2C},
    }
    peers = {"key_file": str(manager.lab.agents["P"].folder / "key")}
    common = {"router": {"timeout": "2s"}}
    return {**QUICK, "policy": policy, "poll": "1s", "remote": remote, "remote_defaults": common, "peers": peers}


def trimtab(manager, *words):
    return subprocess.run(manager.command(*words), capture_output=True, text=True, timeout=90)


def link(manager, router, name):
    return next((row for row in manager.ask("status", router).get("interfaces", []) if row["name"] == name), {})


def await_healthy(manager, routers="DEIV"):
    def problems():
        return {name: manager.ask("status", name).get("problem", "starting") for name in routers}

    try:
        wait_until(lambda: not any(problems().values()), 40, "the routers to be polled")
    finally:
        print(problems(), manager.log.read_text())


def test_cached_counters_show_no_false_load_and_no_secret_shows_at_all(manager):
    manager.configure({**settings(manager, "static"), "log_level": "debug"})
    manager.lab.start_agents("predictive", {**QUICK, "poll": "1s"})
    manager.start()
    await_healthy(manager)
    wait_until(lambda: link(manager, "V", "to-D")["load_bps"], 10, "a first load")
    loads = set()
    wait_until(lambda: loads.add(link(manager, "V", "to-D")["load_bps"]) or len(loads) > 3, 30, "four readings")
    assert all(12e6 < load < 14e6 for load in loads), loads
    assert link(manager, "E", "to-D")["capacity_source"] == "shaper"
    assert "32-bit counters wrap" in manager.ask("status", "V")["warnings"][0]
    assert manager.ask("status", "D")["warnings"] == []
    assert manager.ask("status", "I")["areas"][0]["reporting"] == 5
    assert manager.lab.agents["P"].status()["areas"][0]["reporting"] == 5

    metrics = run([*manager.prefix, "busybox", "wget", "-qO-", "http://127.0.0.1:9734/metrics"])
    assert 'trimtab_interface_cost{interface="to-E",router="D"} 10.0' in metrics
    assert subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True).returncode == 0
    shown = metrics + manager.log.read_text() + trimtab(manager, "status", "--json").stdout + run(["ps", "axww"])
    assert [secret for secret in SECRETS.values() if secret in shown] == []
    assert "to-E" in trimtab(manager, "status").stdout


def test_it_relieves_the_link_and_reconciles_a_router_that_was_out_of_reach(manager):
    lab = manager.lab
    before = lab.running_configs()
    manager.configure(settings(manager, "predictive"))
    manager.process.send_signal(signal.SIGHUP)
    wait_until(lambda: link(manager, "D", "to-E")["cost"] == 20, 60, "the change")

    manager.cut_off("D")
    try:
        wait_until(lambda: manager.ask("status", "D")["problem"], 20, "D to be missed")
        polls = {manager.ask("status", "E")["last_good_poll"] // 1 for _ in range(20) if not time.sleep(0.25)}
        assert len(polls) >= 4  # E is polled on the beat meanwhile
        refused = trimtab(manager, "restore")
        assert (refused.returncode, "D: could not put back" in refused.stderr) == (1, True)
        assert cost(lab, "D", "to-E") == 20
    finally:
        manager.cut_off("D", False)
    await_cost(lab, "D", "to-E", 10)
    wait_until(lambda: link(manager, "D", "to-E")["cost"] == 10, 20, "the poll to end")
    assert lab.running_configs() == before
    events = json.loads(trimtab(manager, "history", "--json", "-n", "0").stdout)["events"]
    assert [(e["router"], e["reason"]) for e in events if e["kind"] == "change"] == [
        ("D", "congestion"),
        ("D", "restore"),
    ]


def vtysh_processes(router):
    pids = run(["ip", "netns", "pids", router.prefix[3]]).split()
    return set(pids) & set(subprocess.run(["pgrep", "-x", "vtysh"], capture_output=True, text=True).stdout.split())


def test_one_vtysh_serves_the_polls_and_an_ospfd_restart_behind_it_is_no_override(manager):
    lab, router = manager.lab, manager.lab.routers["D"]

    def lasting():
        earlier = vtysh_processes(router)
        time.sleep(3)
        return earlier & vtysh_processes(router)

    # That of the connection that was cut goes when the router hears of it, or after two minutes.
    wait_until(lambda: len(lasting()) == 1, 130, "one vtysh to last")

    assert trimtab(manager, "resume").returncode == 0
    wait_until(lambda: link(manager, "D", "to-E")["cost"] == 20, 90, "the change to be read back")
    router.restart_ospfd()
    lab.converge()

    def reasons():
        return [event["reason"] for event in manager.ask("history", "D")["events"]]

    wait_until(lambda: "restart" in reasons(), 20, "the restart to be noticed")
    assert "override" not in reasons()
    await_healthy(manager)
    assert trimtab(manager, "restore").returncode == 0


def test_a_stuck_ospfd_does_not_fill_the_router_with_vtysh(manager):
    router = manager.lab.routers["D"]
    ospfd = int(router.socket.with_suffix(".pid").read_text())
    os.kill(ospfd, signal.SIGSTOP)
    try:
        wait_until(lambda: manager.ask("status", "D")["problem"], 10, "ospfd to be missed")
        time.sleep(20)  # ten timeouts
        assert len(vtysh_processes(router)) <= 3
    finally:
        os.kill(ospfd, signal.SIGCONT)
    manager.lab.converge()
    await_healthy(manager)


def test_an_snmp_agent_that_reboots_with_a_new_engine_id_is_read_again(manager):
    router = manager.lab.routers["I"]
    manager.snmpd.kill()
    manager.snmpd.wait()
    router.run("rm", "-rf", "/run/snmp")
    wait_until(lambda: manager.ask("status", "I")["problem"], 20, "the agent to be missed")
    manager.start_snmpd("I", *V3_AGENT)
    await_healthy(manager, "I")
    wait_until(lambda: link(manager, "I", "to-P")["load_bps"] is not None, 20, "a load")
    assert link(manager, "I", "to-P")["load_bps"] < 1e6
    manager.process.terminate()
    assert manager.process.wait(30) == 0
    wait_until(lambda: not vtysh_processes(manager.lab.routers["D"]), 5, "the kept vtysh to end")


WRITE = """
import sys
from pathlib import Path
from trimtab.config import load_config
from trimtab.daemon.connect import connect
router = connect(load_config(Path(sys.argv[1])).sites[sys.argv[2]]).daemon
for cost in (77, 10):
    router.write_cost(sys.argv[3], "", cost)
    print(router.read(0, fresh=True).config.costs[sys.argv[3]][""])
"""


@pytest.mark.parametrize("name", "EIV")
def test_every_kind_of_login_writes_and_reads_back(manager, name):
    manager.configure(settings(manager, "static"))
    assert run([*manager.command()[:5], "-c", WRITE, str(manager.config), name, "to-D"]) == "77\n10\n"


HANG_UP = """
import sys
from pathlib import Path
from trimtab.config import load_config
from trimtab.daemon.connect import connect
ssh = connect(load_config(Path(sys.argv[1])).sites["D"]).ssh
for _ in range(100):
    with ssh.session(lambda new: new.exec_command("echo a; cat")) as channel, channel:
        print(channel.recv(1).decode(), end="")
"""


def test_dropbear_gives_a_new_channel_while_the_last_ones_command_is_ending(manager):
    manager.configure(settings(manager, "static"))
    assert run([*manager.command()[:5], "-c", HANG_UP, str(manager.config)]) == "a" * 100


def problem(manager, table):
    manager.configure({"remote": {"R": table}})
    return trimtab(manager, "routes", "--router", "R").stderr


def test_wrong_keys_and_passwords_are_named_and_sha1_needs_an_opt_in(manager):
    folder = manager.folder
    (folder / "other").write_text(f"{manager.address('E')} {(folder / 'id.pub').read_text()}")
    assert "is not that in" in problem(manager, manager.login("E", known_hosts="other"))
    assert "has no key for" in problem(manager, manager.login("D", known_hosts="other"))
    host_key = (folder / "host_key.pub").read_text()
    (folder / "revoked").write_text(f"{manager.address('E')} {host_key}@revoked * {host_key}")
    assert "has no key for" in problem(manager, manager.login("E", known_hosts="revoked"))
    assert "refused the SSH login" in problem(manager, manager.login("E", key_file="host_key"))
    wrong = problem(manager, manager.login("V", **{**VTY, "enable_password": {"file": "vty"}}))
    assert "wants another ssh.enable_password" in wrong
    assert SECRETS["vty"] not in wrong

    run(["ssh-keygen", "-q", "-t", "rsa", "-b", "2048", "-N", "", "-f", str(folder / "rsa")])
    for name in ("rsa", "rsa.pub"):
        (manager.lab.routers["P"].folder / "run" / name).write_bytes((folder / name).read_bytes())
    (manager.lab.routers["P"].folder / "run/rsa").chmod(0o600)
    (folder / "old").write_text(f"{manager.address('P')} {(folder / 'rsa.pub').read_text()}")
    old = ("KexAlgorithms diffie-hellman-group14-sha1", "HostKeyAlgorithms ssh-rsa", "PubkeyAcceptedAlgorithms ssh-rsa")
    manager.start_openssh("P", *old, "MACs hmac-sha1", "HostKey /run/rsa", "AuthorizedKeysFile /run/rsa.pub")
    login = {"key_file": "rsa", "known_hosts": "old"}
    assert "legacy_sha1 = true" in problem(manager, manager.login("P", **login))
    assert problem(manager, manager.login("P", **login, legacy_sha1=True)) == ""


def test_a_wrapper_that_passes_vtysh_no_input_still_serves(manager):
    wrapper = ["sh", "-c", 'exec vtysh "$@" </dev/null', "-"]
    assert problem(manager, {**manager.login("D"), "router": {"vtysh": wrapper}}) == ""
    assert "vtysh failed" in problem(manager, {**manager.login("D"), "router": {"vtysh": ["absent"]}})


def test_check_looks_at_a_remote_router(manager):
    manager.configure({"remote": {"E": manager.login("E")}})
    findings = json.loads(trimtab(manager, "check", "--json").stdout)["findings"]
    assert {f["check"] for f in findings if f["router"] == "E"} >= {"state", "router", "capacity", "hashing", "offload"}
    assert {f["level"] for f in findings} == {"ok", "advice"}
    assert [("bfd" in f["fix"]) for f in findings if f["check"] == "failover"] == [not IS_QUAGGA]
