"""A running agent drops and counts what is not a fresh report from a peer."""

import sys

from tests.support.labs import QUICK, fetch, scenario
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

# Runs on B, which records one of its own agent's reports on the way out and sends A four spoilt copies.
SPOIL = """
import socket
tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
tap.bind(("to-A", 3))
tap.settimeout(10)
for _ in range(500):
    packet, (_, _, direction, _, _) = tap.recvfrom(65536)
    if direction == socket.PACKET_OUTGOING and packet[9] == 17 and packet[28:30] == b"TT":
        break
report = packet[28:]
print(hex(packet[1]))
out = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for datagram in (report, report[:-40] + bytes([report[-40] ^ 1]) + report[-39:], report[:-9], report + bytes(20000)):
    out.sendto(datagram, ("10.255.0.1", 9734))
"""


def test_forged_replayed_oversized_and_truncated_reports_are_dropped_and_counted():
    with open_lab(scenario([("AB", 10, 100)])) as lab:
        lab.start_agents("dm-spf", QUICK)
        agent, kinds = lab.agents["A"], ("forged", "replayed", "oversized", "truncated")
        assert [agent.status()["peers"]["dropped"][kind] for kind in kinds] == [0] * 4
        assert lab.routers["B"].run(sys.executable, "-c", SPOIL) == "0xc0\n"  # DSCP CS6
        wait_until(lambda: agent.status()["peers"]["dropped"]["oversized"], 10, "the datagrams to be read")
        peers = agent.status()["peers"]
        assert [peers["dropped"][kind] for kind in kinds] == [1] * 4
        assert 'trimtab_peer_reports_dropped_total{reason="forged"} 1.0' in fetch(agent.router, "/metrics")[1]
        wait_until(lambda: agent.status()["peers"]["accepted"] > peers["accepted"], 10, "reports to go on")

        agent.stop()
        agent.configure("dm-spf", {"peers": {}})
        agent.start()
        wait_until(agent.status, 20, "the agent to start")
        assert "9734" not in agent.router.run("ss", "-lun")  # no key, no socket
