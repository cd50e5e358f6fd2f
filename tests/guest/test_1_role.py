"""The role under a real systemd, from a real boot. Every timer has its default."""

import json
import signal

import pytest

from tests.guest.conftest import start_other_agents
from tests.support.labs import flow
from trimtab.lab.sandbox import wait_until

FLOWTABLE = """table inet fast {
flowtable flows { hook ingress priority 0; devices = { hosts, to-E }; }
chain forward { type filter hook forward priority 0; meta l4proto tcp flow add @flows; }
}"""


@pytest.fixture
def overload(guest):
    guest.await_peers()
    load = guest.lab.start_traffic(1200)
    yield load
    load.stop()


def test_the_hardened_unit_relieves_a_link_and_the_watchdog_ends_a_hang(guest, overload):
    pid = guest.pid()
    assert "CapBnd:\t0000000000000000" in guest.run(f"cat /proc/{pid}/status")
    assert (guest.check().keys(), guest.findings()) == ({"failover", "next-hops"}, {})
    guest.await_cost(20)
    wait_until(lambda: overload.wait(5) or overload.loss(5) < 0.01, 60, "the loss to end")
    lines = map(json.loads, guest.run("journalctl -u trimtab -o json").splitlines())
    assert {line["PRIORITY"] for line in lines if line["MESSAGE"].startswith("INFO ")} == {"6"}

    guest.run(f"kill -STOP {pid}")
    guest.await_cost(10, 120)
    assert "Watchdog timeout" in guest.run("journalctl -u trimtab")
    guest.await_peers()
    assert guest.pid() != pid


def test_the_key_rotates_with_no_restart(guest):
    pid, old = guest.pid(), guest.run("cat /etc/trimtab/peer.key")
    guest.play("rotate-key.yml")
    new = (guest.folder / "secrets/peer.key").read_text()
    assert guest.run("cat /etc/trimtab/peer.key") == new != old
    # The lab's agents are not in the inventory, and still sign with the old key.
    wait_until(lambda: guest.status()["areas"][0]["reporting"] == 1, 60, "the old key to be refused", 1)
    for agent in guest.lab.agents.values():
        (agent.folder / "key").write_text(new)
        agent.process.send_signal(signal.SIGHUP)
    guest.await_peers()
    assert guest.pid() == pid


def test_an_agent_without_privileges_notices_flow_offload(guest):
    guest.run(f"nft -f - <<END\n{FLOWTABLE}\nEND")
    try:
        wait_until(lambda: "offload" in guest.findings(), 40, "the agent to notice", 1)
        assert 'trimtab_check_failing{check="offload",level="problem"} 1.0' in guest.fetch("/metrics")
        assert "problem: flow offload is on" in guest.run("trimtab status")
    finally:
        guest.run("nft delete table inet fast")
    wait_until(lambda: not guest.findings(), 40, "the finding to go", 1)


def test_it_comes_back_after_a_reboot_with_the_socket_folder_of_frrs_rpm(guest):
    guest.write("/etc/tmpfiles.d/frr.conf", "d /run/frr 0710 frr frr\n")
    guest.power_off()
    guest.power_on(cpu="qemu64")  # QEMU's default, for the next test
    guest.await_peers()
    assert guest.run("stat -c %a /run/frr; sysctl -n net.ipv4.fib_multipath_hash_policy") == "710\n1\n"
    said = guest.attempt("setpriv --reuid trimtab --regid trimtab --groups frrvty trimtab check").stdout
    assert "may not enter /run/frr (mode 0710, group frr)" in said


def test_on_an_old_processor_it_leaves_the_planning_to_another_agent(guest):
    assert "sse4_2" not in guest.run("cat /proc/cpuinfo")
    pid, load = guest.pid(), guest.lab.start_traffic(600)
    try:
        guest.await_cost(20)
        assert guest.pid() == pid
        assert "newer processor" in guest.findings()["planner"]["text"]
        assert "newer processor" in guest.check()["planner"]["text"]
    finally:
        load.stop()
    guest.run("systemctl restart trimtab")
    guest.await_cost(10)


def test_a_splitting_policy_works_in_the_hardened_unit_behind_wg_quick(guest):
    """1.7 Mbit/s over paths of 1.5 and 0.5, which no cost can carry."""
    key, peer = guest.run("wg genkey; wg genkey | wg pubkey").split()
    guest.write(
        "/etc/wireguard/vpn.conf", f"[Interface]\nPrivateKey={key}\n[Peer]\nPublicKey={peer}\nAllowedIPs=0.0.0.0/0\n"
    )
    guest.run("wg-quick up vpn; tc qdisc change dev to-I root cake bandwidth 500kbit")
    start_other_agents(guest.lab, "balance")
    # A play takes minutes here, so this one also shows that the role ends with the full check.
    guest.run(f"nft -f - <<END\n{FLOWTABLE}\nEND")
    assert "flow offload is on" in guest.play("install.yml", fails=True, trimtab_policy="balance")
    assert "offload" in guest.findings()
    guest.run("nft delete table inet fast")
    guest.await_peers()
    load = guest.lab.start_traffic(900, [flow("DE", 1.7)])
    try:
        wait_until(lambda: guest.status().get("splits"), 400, "split ratios", 1)
        wait_until(lambda: load.wait(5) or load.loss(5) < 0.01, 200, "the loss to end")
        print(f"loss {load.loss(5):.4f} with {guest.status()['splits']}")
        assert "suppress_prefixlength 0" in guest.run("ip rule list table 9734")
        assert not {"steering", "marks"} & guest.check().keys()
    finally:
        load.stop()
        guest.run("wg-quick down vpn; tc qdisc change dev to-I root cake bandwidth 1500kbit")
        start_other_agents(guest.lab, "predictive")
        guest.run("sed -i s/balance/predictive/ /etc/trimtab/trimtab.toml; systemctl reload trimtab")
    wait_until(lambda: "9734" not in guest.run("ip rule; nft list ruleset"), 30, "the overlay to go", 1)
