"""Routers that are not set up as the lab's are: other shapers, rules, marks, permissions and interpreters."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import networkx
import pytest

from tests.support.labs import QUICK, await_cost, json_on_router, on_router, row, scenario
from tests.support.openwrt import ROOT, blocked_modules
from trimtab.control.policy import shipped_policies
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.remote import shell
from trimtab.scenarios.addressing import router_id


@pytest.fixture(scope="module")
def lab():
    links = [("DE", 15, 2), ("DI", 10, 2), ("IE", 10, 2)]
    with open_lab(scenario(links, traffic=[{"from": "D", "to": "E", "rate": "3Mbit"}])) as lab:
        lab.load = lab.start_traffic(300)
        yield lab


@pytest.fixture
def agent(lab):
    agent = lab.agents["D"]
    agent.configure("static", QUICK)
    yield agent
    if agent.process and agent.process.poll() is None:
        agent.stop()
    agent.process = None


def sh(lab, script):
    return lab.routers["D"].run("sh", "-ec", script)


def findings(agent, *words):
    return {item["check"]: item for item in json_on_router(agent, "check", *words)["findings"] if item["level"] != "ok"}


def await_healthy(agent):
    wait_until(lambda: (agent.status() or {}).get("healthy"), 30, "a good poll")


@contextmanager
def shaped(lab, *lines):
    """The link to E, which is offered 3 Mbit/s."""
    sh(lab, "\n".join(["tc qdisc del dev to-E root", *(f"tc {line.replace('@', 'dev to-E')}" for line in lines)]))
    try:
        yield
    finally:
        sh(lab, "tc qdisc del dev to-E root; tc qdisc add dev to-E root tbf rate 2mbit burst 5000 limit 15000")


def carried(lab):
    """In bit/s, as E receives it."""
    script = "cd /sys/class/net/to-D/statistics; date +%s.%N; cat rx_bytes; sleep 2; date +%s.%N; cat rx_bytes"
    began, before, ended, after = map(float, lab.routers["E"].run("sh", "-c", script).split())
    return 8 * (after - before) / (ended - began)


HTB = "qdisc add @ root handle 1: htb default 1"
TOP = "class add @ parent 1: classid 1:{} htb rate {}mbit ceil 10mbit"
UDP_TO = "filter add @ parent 1: protocol ip u32 match ip protocol 17 0xff flowid 1:{}"
SHAPERS = {
    "top class": ([HTB, TOP.format(1, 1)], None),
    "two top classes": ([HTB, TOP.format(1, 5), TOP.format(2, 1), UDP_TO.format(2)], "several top classes"),
    "no default": (["qdisc add @ root handle 1: htb", TOP.format(2, 1), UDP_TO.format(2)], "no default class"),
    "stab": (["qdisc add @ root stab overhead 90 linklayer atm tbf rate 2mbit burst 5000 limit 60000"], None),
    "overhead": (["qdisc add @ root tbf rate 2mbit burst 5000 limit 60000 overhead 200"], None),
}


@pytest.mark.parametrize("name", SHAPERS)
def test_capacity_is_what_a_full_shaper_lets_through(lab, agent, name):
    lines, warning = SHAPERS[name]
    with shaped(lab, *lines):
        agent.start()
        await_healthy(agent)
        rate = pytest.approx(carried(lab), rel=0.06)
        wait_until(lambda: row(agent, "to-E")["nominal_capacity_bps"] == rate, 15, f"a capacity of {rate}")
        said = [finding["text"] for finding in agent.status()["findings"] if finding["check"] == "queue"]
        assert [warning in text for text in said] == [True] * bool(warning)
        if not warning:  # a controller reads the same from tc's text
            local = lab.routers["D"].run(sys.executable, "-c", IDLE_RATE)
            remote = shell.parse_counters(lab.routers["D"].run("sh", "-c", shell._COUNTERS))[1]["to-E"].shaper_rate
            assert remote == pytest.approx(float(local))


IDLE_RATE = "from trimtab.measure.linux.kernel import *; print(KernelCounters().read().counters['to-E'].shaper_rate)"


def test_an_htb_that_the_traffic_passes_by_gives_no_rate_and_a_warning(lab, agent):
    with shaped(lab, "qdisc add @ root handle 1: htb", TOP.format(1, 1)):
        assert "no default class" in findings(agent)["queue"]["text"]
        assert lab.routers["D"].run(sys.executable, "-c", IDLE_RATE) == "None\n"


@contextmanager
def steering(lab):
    """Gives a function that polls once, and returns the outcome and the overlay's obstacle."""
    words = [*lab.routers["D"].prefix, sys.executable, ROOT / "tests/support/steer.py", router_id(lab.scenario, "E")]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield lambda: print(file=process.stdin, flush=True) or json.loads(process.stdout.readline())
    assert process.returncode == 0
    assert "9734" not in sh(lab, "ip rule")


def detour_share(lab):
    script = (
        "cd /sys/class/net; for n in 1 2; do cat hosts/statistics/rx_bytes to-I/statistics/tx_bytes; sleep 0.5; done"
    )
    entered, sent, entered_now, sent_now = map(int, sh(lab, script).split())
    return (sent_now - sent) / (entered_now - entered)


def test_splits_work_when_routes_name_only_their_next_hop_objects(lab):
    sh(lab, "sysctl -w net.ipv4.nexthop_compat_mode=0")
    try:
        with steering(lab) as poll:
            assert poll() == [True, None]
            assert detour_share(lab) > 0.25
    finally:
        sh(lab, "sysctl -w net.ipv4.nexthop_compat_mode=1")


def test_splits_work_behind_wg_quicks_rules_even_if_those_come_later(lab):
    rules = ["not fwmark 51820 table 51820", "table main suppress_prefixlength 0"]
    with steering(lab) as poll:
        poll()
        sh(lab, "\n".join(f"ip rule add {rule}" for rule in rules))
        try:
            wait_until(lambda: poll()[0] is False, 5, "the overlay to be withdrawn")
            # Each of the two rules may cause a withdrawal.
            wait_until(lambda: poll() == [True, None] and detour_share(lab) > 0.25, 5, "traffic on the detour")
        finally:
            sh(lab, "\n".join(f"ip rule del {rule}" for rule in rules))


def test_marked_traffic_is_named_as_the_reason_that_nothing_is_split(lab, agent):
    chain = "chain marking { type filter hook prerouting priority mangle; meta mark set 0x3f00; }"
    sh(
        lab,
        f"nft -f - <<END\ntable ip multiwan {{\n{chain}\n}}\nEND\nip rule add pref 2001 fwmark 0x100/0x3f00 table 1",
    )
    try:
        found = findings(agent, "--policy", "balance")
        assert "ip rule 2001 routes by firewall mark" in found["steering"]["text"]
        assert "(multiwan) marks packets" in found["marks"]["text"]
        sh(lab, "ip rule del pref 2001")
        with steering(lab) as poll:
            assert poll() == [True, None]
            assert detour_share(lab) < 0.05
            outcome, obstacle = poll()
            assert "already had a firewall mark" in outcome
            assert obstacle == outcome
    finally:
        sh(lab, "nft delete table ip multiwan")


def test_check_names_the_folder_that_shuts_the_vty_group_out(lab):
    folder, router = lab.routers["D"].socket.parent, lab.routers["D"]
    code = (
        "from trimtab.router.socket_access import *; import sys; os.setuid(65534); print(access_fix(Path(sys.argv[1])))"
    )
    before = folder.stat()
    shutil.chown(folder, group="daemon")
    folder.chmod(0o710)
    try:
        said = router.run(sys.executable, "-c", code, f"/var/run/{folder.name}/ospfd.vty")
    finally:
        folder.chmod(before.st_mode)
        shutil.chown(folder, group=before.st_gid)
    assert f"may not enter /run/{folder.name} (mode 0710, group daemon)" in said
    assert "usermod -aG daemon" in said


def test_reloads_during_the_imports_do_not_kill_it(agent):
    agent.start()
    status = Path(f"/proc/{agent.process.pid}/status")
    wait_until(
        lambda: int(status.read_text().partition("SigIgn:")[2].split()[0], 16) & 1, 20, "SIGHUP's ignoring", 0.002
    )
    assert agent.status() is None
    for _ in range(20):
        agent.process.send_signal(signal.SIGHUP)
        time.sleep(0.02)
    await_healthy(agent)


def test_every_policy_polls_on_openwrts_cut_down_python(lab, agent, tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/build_bundle.py", tmp_path / "trimtab.pyz"], check=True)
    (tmp_path / "networkx").symlink_to(Path(networkx.__file__).parent)
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked_modules()}))\n"
        f"sys.path[:0] = {[str(tmp_path / 'trimtab.pyz'), str(tmp_path)]}\n"
        "from trimtab.cli.main import main; sys.exit(main())"
    )
    agent.process = agent.router.spawn([sys.executable, "-IS", "-c", code, *agent.command("run")[3:]], agent.log)
    await_healthy(agent)
    for policy in shipped_policies():
        agent.configure(policy, QUICK)
        agent.process.send_signal(signal.SIGHUP)
        wait_until(lambda policy=policy: agent.status()["policy"] == policy, 10, policy)
        began = agent.status()["last_good_poll"]
        wait_until(lambda began=began: agent.status()["last_good_poll"] > began + 1.5, 10, f"polls under {policy}")
        assert not any(agent.status()["errors"].values()), agent.log.read_text()
    assert agent.stop() == 0


def test_a_saved_cost_is_named_by_check_and_taken_out_by_restore_saved(lab, agent):
    router = lab.routers["D"]
    router.vtysh("write memory")
    before = router.saved_config.read_text()
    lab.agents["I"].configure("dm-spf", QUICK)
    lab.agents["I"].start()
    agent.configure("dm-spf", {**QUICK, "measure": {"window": "2s", "sustain": "1s"}})
    agent.start()
    await_cost(lab, "D", "to-E", 20)
    router.vtysh("write memory")
    agent.stop()
    lab.agents["I"].stop()
    assert "our cost 20 on to-E" in findings(agent)["saved-config"]["text"]
    assert json_on_router(agent, "restore-saved")["mended"] == ["to-E"]
    assert router.saved_config.read_text() == before
    assert "holds no cost of ours" in on_router(agent, "restore-saved").stdout


def test_in_another_namespace_than_ospfds_it_is_not_healthy(lab, agent):
    agent.process = agent.router.spawn(["unshare", "--net", *agent.command("run")], agent.log)
    wait_until(lambda: "network namespace" in ((agent.status() or {}).get("problem") or ""), 20, "the reason")
    assert not agent.status()["healthy"]
    assert "network namespace" in findings(agent)["agent"]["text"]
