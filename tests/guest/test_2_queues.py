"""Capacity and load as the running agent gives them, against what is offered and what the queue lets through.

Each case builds an OSPF interface `test0` in the guest. Its wires end at `far0` and `far1` in a namespace, whose
counters tell how many packets got through. The hosts behind D offer it more than it can carry.
"""

import sys
import time
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import pytest

from trimtab.lab.endpoints import host_of
from trimtab.lab.sandbox import namespace, wait_until
from trimtab.remote import shell

_PRELUDE = """
wire() { ip link add $1 numtxqueues ${3:-1} type veth peer name $2 netns far; ip -n far link set $2 up; }
reach() { ip link set $1 up; ip address add $2.1/30 dev $1; ip neighbour add $2.2 lladdr 02:00:00:00:00:02 dev $1; }
"""
_PLAIN = "wire test0 far0; reach test0 10.50.0; "
_CAKE = "cake bandwidth 600kbit memlimit 64kb"
_TBF = "tbf rate 300kbit burst 3000 limit 10000"
# The tree of SQM's simple.qos, with its link-layer table for ADSL.
_SQM = """tc qdisc add dev test0 root handle 1: stab mtu 2047 tsize 512 overhead 40 linklayer atm htb default 12
    tc class add dev test0 parent 1: classid 1:1 htb rate 600kbit ceil 600kbit
    tc class add dev test0 parent 1:1 classid 1:11 htb rate 128kbit ceil 200kbit prio 1
    tc class add dev test0 parent 1:1 classid 1:12 htb rate 100kbit ceil 584kbit prio 2
    tc class add dev test0 parent 1:1 classid 1:13 htb rate 100kbit ceil 584kbit prio 3
    for n in 1 2 3; do tc qdisc add dev test0 parent 1:1$n handle 1${n}0: fq_codel limit 50; done"""
_BOND = """ip link add test0 type bond mode {} xmit_hash_policy layer3+4 miimon 100
    for n in 0 1; do wire under$n far$n; ip link set under$n master test0; tc qdisc add dev under$n root {}; done
    reach test0 10.50.0"""
_WIREGUARD = f"""wire under0 far0; ip link set under0 up; ip address add 10.60.0.1/30 dev under0
    ip -n far address add 10.60.0.2/30 dev far0
    cd /tmp; umask 077; wg genkey >near.key; wg genkey >far.key
    ip link add test0 up type wireguard; ip -n far link add tunnel up type wireguard
    wg set test0 private-key near.key peer $(wg pubkey <far.key) allowed-ips 10.50.0.2 endpoint 10.60.0.2:51820
    ip netns exec far wg set tunnel listen-port 51820 private-key far.key \\
        peer $(wg pubkey <near.key) allowed-ips 0.0.0.0/0
    ip address add 10.50.0.1/30 dev test0; tc qdisc add dev test0 root {_CAKE}"""


class Case(NamedTuple):
    setup: str
    payload: int = 1000  # bytes
    per_second: int = 120  # packets
    header: int = 42  # bytes that `test0` counts beyond the payload


CASES = {
    "cake": Case(_PLAIN + f"tc qdisc add dev test0 root {_CAKE}"),
    "cake-atm": Case(_PLAIN + f"tc qdisc add dev test0 root {_CAKE} atm overhead 44", 200, 330),
    "cake-ptm": Case(_PLAIN + f"tc qdisc add dev test0 root {_CAKE} ptm overhead 62 mpu 84", 200, 400),
    "sqm-htb": Case(_PLAIN + _SQM, 200, 330),
    "mq": Case(
        "wire test0 far0 2; reach test0 10.50.0; tc qdisc add dev test0 root handle 1: mq; "
        f"for n in 1 2; do tc qdisc add dev test0 parent 1:$n {_TBF}; done"
    ),
    "vlan": Case(
        f"wire under0 far0; ip link set under0 up; tc qdisc add dev under0 root {_CAKE}; "
        "ip link add link under0 name test0 type vlan id 7; reach test0 10.50.0"
    ),
    "bond": Case(_BOND.format("balance-xor", _TBF)),
    "bond-backup": Case(_BOND.format("active-backup", _CAKE)),
    "gre": Case(
        f"wire under0 far0; reach under0 10.60.0; tc qdisc add dev under0 root {_CAKE}; "
        "ip link add name test0 up type gre local 10.60.0.1 remote 10.60.0.2; ip address add 10.50.0.1/30 dev test0",
        header=28,
    ),
    "wireguard": Case(_WIREGUARD, header=60),
}


@pytest.fixture
def build(guest):
    def make(setup):
        guest.run(f"ip netns add far\n{_PRELUDE}{setup}")
        guest.run("vtysh -c configure -c 'interface test0' -c 'ip ospf area 0' -c 'ip ospf passive'")
        wait_until(lambda: guest.row("test0").get("load_bps") is not None, 60, "the interface to be measured", 1)

    guest.await_peers()
    yield make
    guest.run("""vtysh -c configure -c 'interface test0' -c 'no ip ospf area' -c 'no ip ospf passive'
        for name in test0 under0 under1; do ip link del dev $name 2>/dev/null || true; done; ip netns del far""")
    wait_until(lambda: not guest.row("test0"), 60, "the interface to go", 1)


def delivered(guest):
    """Packets at the far end, and the guest's clock."""
    script = "for file in /proc/uptime /sys/class/net/far?/statistics/rx_packets; do read n _ <$file; echo $n; done"
    now, *counts = guest.run(f"ip netns exec far sh -c '{script}'").split()
    return sum(map(int, counts)), float(now)


@pytest.mark.parametrize("name", CASES)
def test_capacity_is_what_gets_through_and_load_is_what_is_offered(guest, build, name):
    case, sandbox = CASES[name], guest.lab.sandbox
    build(case.setup)
    words = [sys.executable, Path(__file__).with_name("sender.py"), "10.50.0.2", case.per_second, case.payload, 90]
    inside = ["ip", "netns", "exec", namespace(sandbox.folder, host_of("D"))]
    sender = sandbox.spawn([*inside, *map(str, words)], sandbox.folder / "sender.log")
    try:
        time.sleep(8)
        before, began = delivered(guest)
        rows = [time.sleep(1) or guest.row("test0") for _ in range(16)]
        after, ended = delivered(guest)
    finally:
        sender.kill()
    bits = 8 * (case.payload + case.header)
    offered, carried = case.per_second * bits, (after - before) * bits / (ended - began)
    capacity, load = rows[-1]["nominal_capacity_bps"], mean(row["load_bps"] for row in rows)
    print(f"{name}: capacity {capacity:.0f} for {carried:.0f} carried; load {load:.0f} for {offered} offered")
    assert offered > 1.3 * carried
    assert rows[-1]["nominal_capacity_source"] == "shaper"
    assert capacity == pytest.approx(carried, rel=0.07)
    assert load == pytest.approx(offered, rel=0.07)
    assert "queue" not in guest.findings()

    # A controller reads the same queues as text.
    text = guest.run(f"set +e\n{shell._COUNTERS}")
    counters = shell.parse_counters(text)[1]
    shaped = "test0" if counters["test0"].shaper_rate else "under0"
    assert counters[shaped].shaper_rate == pytest.approx(idle_capacity(guest), rel=0.03), text


def idle_capacity(guest):
    time.sleep(8)
    return guest.row("test0")["nominal_capacity_bps"]


def test_a_queue_that_is_not_understood_gets_a_warning(guest, build):
    build(_PLAIN + "tc qdisc add dev test0 root netem rate 1mbit")
    wait_until(lambda: "queue" in guest.findings(), 40, "a warning", 1)
    assert guest.findings()["queue"]["text"].startswith("test0: its netem queue is not understood")
    assert "netem" in guest.check()["queue"]["text"]
