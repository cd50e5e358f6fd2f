"""From an inventory to a managed network and back, over real SSH.

D is an OpenWrt-like router whose link to E is overloaded, E runs systemd, and the controller manages I.
"""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.long.hosts import DebianHost, OpenWrtHost
from tests.support.labs import await_cost, cost, scenario
from tests.support.openwrt import ROOT
from tests.support.sims import TRIANGLE
from tests.support.stolen_time import measuring
from trimtab.lab.management import MANAGER, Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until

HASHING = "net.ipv4.fib_multipath_hash_policy"
IPV6_HASHING = "net.ipv6.fib_multipath_hash_policy"
TRAFFIC = [{"from": "D", "to": "E", "rate": "12Mbit"}, {"from": "E", "to": "D", "rate": "12Mbit"}]


class Site:
    def __init__(self, lab, stack):
        self.lab, self.manager = lab, Management(lab)
        folder = self.manager.folder
        with (folder / "known_hosts").open("a") as file:
            file.write(f"{MANAGER} {(folder / 'host_key.pub').read_text()}")
        self.manager.start_dropbear("I")
        kinds = {"D": OpenWrtHost, "E": DebianHost, "_manager": DebianHost}
        self.hosts = {name: stack.enter_context(closing(kind(self.manager, name))) for name, kind in kinds.items()}
        for name in "DE":
            lab.all_routers[name].run("sysctl", f"{HASHING}=0", f"{IPV6_HASHING}=0")
        if "E" in lab.routers:
            lab.routers["E"].start_daemon("bfdd")
        self.configs = lab.running_configs()
        secrets = {name: (folder / name).read_text() for name in ("id", "known_hosts")}
        login = {"remote_defaults": {"ssh": {"key_file": "secrets/id", "known_hosts": "secrets/known_hosts"}}}
        controller = {"ansible_host": MANAGER, "trimtab_secrets": secrets, "trimtab_config": {**login, "poll": "1s"}}
        groups = {
            f"trimtab_{kind}": {"hosts": {name: {"ansible_host": self.manager.address(name)}}}
            for kind, name in (("openwrt", "D"), ("systemd", "E"), ("remote", "I"))
        }
        groups["trimtab_controller"] = {"hosts": {"monitor": controller}}
        common = {
            "ansible_user": "root",
            "ansible_python_interpreter": "/usr/bin/python3",
            "ansible_ssh_common_args": f"-F /dev/null -i {folder}/id -o UserKnownHostsFile={folder}/known_hosts",
            "trimtab_dist": str(ROOT / "dist"),
            "trimtab_offline": True,
        }
        (folder / "inventory.json").write_text(json.dumps({"all": {"vars": common, "children": groups}}))

    def play(self, playbook, *flags, fails=False, **variables):
        """How many tasks changed each host, and all that was said."""
        folder = self.manager.folder
        command = [Path(sys.executable).with_name("ansible-playbook"), "-i", folder / "inventory.json", playbook]
        # Labs share their addresses, so a kept SSH connection must not be found by the next one.
        own_folders = ("ANSIBLE_HOME", "ANSIBLE_SSH_CONTROL_PATH_DIR")
        done = subprocess.run(
            [*self.manager.prefix, *command, "-e", json.dumps(variables), *flags],
            cwd=ROOT / "deploy/ansible",
            env={**os.environ, "LC_ALL": "C.UTF-8", **dict.fromkeys(own_folders, str(folder / "ansible"))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=500,
        )
        assert bool(done.returncode) == fails, done.stdout[-4000:] + done.stderr[-2000:]
        changed = re.findall(r"^(D|E|monitor) +: ok=\d+ +changed=(\d+)", done.stdout, re.MULTILINE)
        return {host: int(count) for host, count in changed}, done.stdout

    def ask(self, name, command="status"):
        return json.loads(self.hosts[name].run(f"trimtab {command} --json || true"))

    def reporting(self):
        return [area["reporting"] for name in "DE" for area in self.ask(name).get("areas", [])]

    def pids(self):
        systemd = [self.hosts[name].run("systemctl show -p MainPID --value trimtab") for name in ("E", "_manager")]
        return [int(pid) for pid in (self.hosts["D"].run("cat /var/run/procd.pid"), *systemd)]


@pytest.fixture(scope="module")
def site():
    with open_lab(scenario(TRIANGLE, traffic=TRAFFIC, without_agent=list("DEI"))) as lab, ExitStack() as stack:
        yield Site(lab, stack)


def test_check_mode_on_bare_hosts_changes_nothing_and_a_small_router_is_sent_to_remote_mode(site):
    changed, _ = site.play("install.yml", "--check", "--diff")
    assert all(changed[host] for host in ("D", "E", "monitor"))
    _, said = site.play("install.yml", "-l", "D", fails=True, trimtab_openwrt_flash_kib=10**12)
    assert "Use remote mode" in said
    assert [host.run("ls -d /etc/trimtab /opt/trimtab 2>/dev/null; true") for host in site.hosts.values()] == [""] * 3
    assert site.hosts["D"].run("which python3; true") == ""


def test_a_dry_run_first_then_the_real_thing_and_a_second_run_changes_nothing(site):
    site.play("install.yml", trimtab_dry_run=True)
    wait_until(lambda: site.reporting() == [3, 3], 40, "the agents to hear each other", 1)
    site.load = site.lab.start_traffic(1800)  # it must outlast four more playbooks, however slow the machine
    wait_until(lambda: "would set cost" in str([site.ask(name, "history") for name in "DE"]), 40, "a dry run", 1)
    assert site.lab.running_configs() == site.configs
    assert site.lab.routers["D"].run("sysctl", "-n", HASHING) == "1\n"

    site.play("install.yml")
    await_cost(site.lab, "D", "to-E", 20, 90)
    await_cost(site.lab, "E", "to-D", 20, 90)
    assert site.play("install.yml")[0] == {"D": 0, "E": 0, "monitor": 0}
    with measuring():
        assert site.load.median_loss(3) < 0.01


def test_the_unit_is_unprivileged_and_valid(site):
    host = site.hosts["E"]
    status = host.run(f"cat /proc/{site.pids()[1]}/status")
    assert "Uid:\t0" not in status
    assert "CapBnd:\t0000000000000000" in status
    assert host.run("systemd-analyze verify /etc/systemd/system/trimtab.service 2>&1") == ""
    host.run("systemd-analyze security --threshold=25 trimtab")


def test_a_bad_config_restarts_nothing_and_the_key_rotates_without_an_outage(site):
    pids, key = site.pids(), site.hosts["D"].run("cat /etc/trimtab/peer.key")
    assert (
        site.play("install.yml", "-l", "D,E", fails=True, trimtab_config={"pol": "1s"})[1].count("nearest valid") >= 2
    )
    _, said = site.play("rotate-key.yml", "-v")
    (new,) = {host.run("cat /etc/trimtab/peer.key") for host in site.hosts.values()}
    assert new == (site.manager.folder / "secrets/peer.key").read_text() != key
    assert new.strip() not in said
    assert (site.pids(), site.reporting()) == (pids, [3, 3])
    assert [site.ask(name)["peers"]["dropped"]["forged"] for name in "DE"] == [0, 0]
    assert cost(site.lab, "D", "to-E") == 20


def test_a_restart_by_either_service_manager_keeps_the_costs(site):
    pids, written = site.pids(), [site.ask(name, "history")["events"] for name in "DE"]
    site.hosts["D"].run("/etc/init.d/trimtab restart")
    site.hosts["E"].run("systemctl restart trimtab")
    wait_until(lambda: site.reporting() == [3, 3], 40, "the agents to hear each other", 1)
    assert set(pids[:2]).isdisjoint(site.pids())
    for name, earlier in zip("DE", written, strict=True):
        since = site.ask(name, "history")["events"]
        since = [(one["kind"], one["reason"]) for one in since if one["time"] > earlier[-1]["time"]]
        assert (("control", "handover") in since, "change" in dict(since)) == (True, False)
    assert (cost(site.lab, "D", "to-E"), cost(site.lab, "E", "to-D")) == (20, 20)


def test_the_playbooks_stop_and_start_the_fleet_without_the_peer_channel(site):
    for name in "DE":
        site.lab.routers[name].run(
            "nft", "add table ip deaf { chain in { type filter hook input priority 0; udp dport 9734 drop; }; }"
        )
    try:
        site.play("restore.yml")
        assert site.lab.running_configs() == site.configs
        assert site.play("status.yml")[1].count("paused") >= 3
        for playbook in ("history", "report", "check", "pause", "retry", "resume"):
            site.play(f"{playbook}.yml", "-l", "D,E" if playbook not in ("pause", "resume") else "all")
        assert [site.ask(name)["paused"] for name in "DE"] == [False, False]
    finally:
        for name in "DE":
            site.lab.routers[name].run("nft", "delete table ip deaf")
    await_cost(site.lab, "D", "to-E", 20, 90)
    await_cost(site.lab, "E", "to-D", 20, 90)


def test_costs_return_after_kill_9_on_openwrt_and_after_a_hang_under_systemd(site):
    pids = site.pids()
    site.hosts["D"].run(f"kill -9 {pids[0]}")
    site.hosts["E"].run(f"kill -STOP {pids[1]}")
    await_cost(site.lab, "D", "to-E", 10, 20)
    await_cost(site.lab, "E", "to-D", 10, 50)
    await_cost(site.lab, "D", "to-E", 20, 90)
    site.load.stop()


def test_removal_leaves_the_routers_as_they_were_even_with_bfd_and_ipv6(site):
    saved = site.hosts["E"].run("cat /etc/frr/frr.conf")
    wanted = {"trimtab_bfd_interfaces": ["to-D"], "trimtab_ipv6": True, "trimtab_ignore_problems": True}
    assert "start ospf6d" in site.play("install.yml", "-l", "E", **wanted)[1]  # this lab has none
    assert site.lab.routers["E"].run("sysctl", "-n", IPV6_HASHING) == "1\n"
    wait_until(lambda: any(area["ipv6"]["managed"] for area in site.ask("E").get("areas", [])), 20, "router.ipv6", 1)
    assert " ip ospf bfd" in site.lab.routers["E"].running_config()
    assert " ip ospf bfd" in site.hosts["E"].run("cat /etc/frr/frr.conf")
    site.play("remove.yml")
    assert site.hosts["E"].run("cat /etc/frr/frr.conf") == saved
    assert site.lab.running_configs() == site.configs
    assert [site.lab.routers[name].run("sysctl", "-n", HASHING, IPV6_HASHING) for name in "DE"] == ["0\n0\n"] * 2
    leftovers = (
        "find /etc /opt /var/lib /usr/bin /usr/local/bin -maxdepth 3 -name '*trimtab*'; grep trimtab /etc/passwd; true"
    )
    assert [host.run(leftovers) for host in site.hosts.values()] == [""] * 3
    assert site.play("remove.yml")[0] == {"D": 0, "E": 0, "monitor": 0}


def test_apk_serves_as_well_as_opkg(site):
    site.hosts["D"].run("mv /bin/opkg /bin/apk; rm /feed/installed.* /usr/bin/python3")
    site.play("install.yml", "-l", "D")
    wait_until(lambda: site.ask("D").get("healthy"), 20, "the agent", 1)


def test_the_role_serves_bird_on_every_kind_of_host():
    model = scenario(TRIANGLE, traffic=TRAFFIC, without_agent=list("DEI"), bird=list("DEI"))
    with open_lab(model) as lab, ExitStack() as stack:
        bird = lab.birds["E"]  # as Debian has it
        run(["chown", "bird:bird", str(bird.saved_config), str(bird.socket.parent)])
        bird.saved_config.chmod(0o640)
        bird.socket.parent.chmod(0o775)
        bird.flags = ["-u", "bird", "-g", "bird"]
        bird.restart()
        site = Site(lab, stack)
        site.hosts["E"].run("groupdel -f frrvty; groupdel -f frr")
        site.play("install.yml")
        wait_until(lambda: site.reporting() == [3, 3], 40, "the agents to hear each other", 1)
        lab.start_traffic(600)
        await_cost(lab, "D", "to-E", 20, 90)
        await_cost(lab, "E", "to-D", 20, 90)
        assert site.hosts["E"].run("stat -c '%U:%G %a' /run/bird/.trimtab*") == "trimtab:bird 640\n"
        site.play("remove.yml")
        assert lab.running_configs() == site.configs
        assert [list(one.socket.parent.glob(".trimtab*")) for one in lab.birds.values()] == [[]] * 3
