"""Rules are loaded into a real kernel, and read back as an agent reads them."""

import shlex
import subprocess
import sys
from contextlib import closing

import pytest

from trimtab.lab.sandbox import Sandbox
from trimtab.measure.firewall import Firewall, read_firewall

NONE, STATEFUL, HANDSHAKE = Firewall(), Firewall(True), Firewall(True, True)
INVALID = "ct state invalid drop"
ESTABLISHED = "ct state established,related accept"


def nft(forward, more="", *, hook="forward", policy="accept", family="inet"):
    base = f"chain base {{ type filter hook {hook} priority 0; policy {policy};\n{forward}\n}}"
    return f"nft -f - <<'END'\ntable {family} t {{\n{more}\n{base}\n}}\nEND"


def sub(rules):
    return f"chain sub-1 {{\n{rules}\n}}"


def ufw(program, chain):
    lines = [
        "-N ufw-before",
        f"-P {chain} DROP",
        f"-A {chain} -j ufw-before",
        "-A ufw-before -m conntrack --ctstate RELATED,ESTABLISHED -m comment --comment 'x -j DROP' -j ACCEPT",
        "-A ufw-before -p icmp -j ACCEPT",
        f"-A {chain} -i eth0 -j ACCEPT",
    ]
    return "\n".join(f"{program} {line}" for line in lines)


FW4 = nft(
    'ct state vmap { established : accept, related : accept } comment "!fw4: Handle forwarded flows"\n'
    'iifname { "a", "b" } jump sub-1\njump handle_reject',
    sub('meta nfproto ipv4 oifname { "a", "b" } counter accept comment "!fw4: accept"')
    + "\nchain handle_reject {\nmeta l4proto tcp reject with tcp reset\nreject\n}",
    policy="drop",
)
NAMED_MAP = 'map zones { type ifname : verdict; elements = { "a" : accept, "b" : jump sub-1 } }'
CASES = {
    "in the base chain": (nft(INVALID), STATEFUL),
    "jump": (nft("jump sub-1", sub(INVALID)), STATEFUL),
    "goto, twice": (nft("goto two", f"{sub(INVALID)}\nchain two {{\ngoto sub-1\n}}"), STATEFUL),
    "verdict map": (nft('iifname vmap { "a" : jump sub-1 }', sub(INVALID)), STATEFUL),
    "named verdict map": (nft("iifname vmap @zones", f"{sub(INVALID)}\n{NAMED_MAP}"), STATEFUL),
    "map of states": (nft("ct state vmap { established : accept, invalid : drop }"), STATEFUL),
    "unnamed chain": (nft(f'iifname "a" jump {{\n{INVALID}\n}}'), STATEFUL),
    "before routing": (nft(INVALID, hook="prerouting"), STATEFUL),
    "drop policy": (nft(f"{ESTABLISHED}\nct state new accept", policy="drop"), STATEFUL),
    "fw4": (FW4, STATEFUL),
    "ufw on nftables": (ufw("iptables-nft", "FORWARD"), STATEFUL),
    "ufw on legacy iptables": (ufw("iptables-legacy", "FORWARD"), STATEFUL),
    "only established": (nft(ESTABLISHED, policy="drop"), HANDSHAKE),
    "opened by port": (nft(f"{ESTABLISHED}\ntcp dport 80 accept\ndrop"), HANDSHAKE),
    "opened by SYN": (nft(f"{ESTABLISHED}\ntcp flags syn accept", policy="drop"), HANDSHAKE),
    "new without SYN": (nft("jump sub-1", sub("ct state new tcp flags & (syn|ack) != syn drop")), HANDSHAKE),
    "the same in iptables": ("iptables-legacy -A FORWARD -p tcp ! --syn -m state --state NEW -j DROP", HANDSHAKE),
    "not loose": (f"{nft(INVALID)}\nsysctl -w net.netfilter.nf_conntrack_tcp_loose=0", HANDSHAKE),
    "own input": (nft(f"jump sub-1\n{ESTABLISHED}", sub(INVALID), hook="input", policy="drop"), NONE),
    "own input, ufw on nftables": (ufw("iptables-nft", "INPUT"), NONE),
    "own input, ufw on legacy iptables": (ufw("iptables-legacy", "INPUT"), NONE),
    "a chain that nothing reaches": (nft("tcp dport 23 drop", sub(INVALID)), NONE),
    "state that only a comment names": (nft(f'tcp dport 23 drop comment "{INVALID}"'), NONE),
    "state that is only counted": (nft("ct state invalid counter"), NONE),
    "IPv6 alone": (nft(INVALID, family="ip6"), NONE),
}
# Makes conntrack track one connection, as OSPF's own packets do on a router.
TRACK = f"""nft 'add table ip own; add chain ip own in {{ type filter hook input priority 0; }}'
nft add rule ip own in ct state new counter; ip link set lo up
{shlex.quote(sys.executable)} -c 'import socket; socket.socket(type=socket.SOCK_DGRAM).sendto(b"", ("127.0.0.1", 9))'"""


@pytest.fixture
def shell():
    with closing(Sandbox()) as sandbox:
        sandbox.add_namespace("R")

        def run(command, *wrapper):
            words = [*sandbox.inside("R"), *wrapper, "sh", "-c", command]
            done = subprocess.run(words, capture_output=True, text=True, timeout=30)
            return done.returncode, done.stdout, done.stderr

        yield run


@pytest.mark.parametrize("name", CASES)
def test_only_state_in_the_forward_path_counts(shell, name):
    rules, expected = CASES[name]
    code, _, errors = shell(f"set -e\n{TRACK}\n{rules}")
    assert code == 0, errors
    assert read_firewall(shell) == expected


def test_rules_for_ipv6_count_where_it_is_moved(shell):
    shell(f"{TRACK}\n{nft(INVALID, family='ip6')}")
    assert read_firewall(shell, with_ipv6=True) == STATEFUL


@pytest.mark.parametrize(
    ("capabilities", "expected"), [("-all", Firewall(True, is_assumed=True)), ("+net_admin,+net_raw", NONE)]
)
def test_an_agent_that_may_not_read_the_rules_assumes_state_once_connections_are_tracked(shell, capabilities, expected):
    def as_nobody(command):
        return shell(
            command, "setpriv", "--reuid=65534", f"--inh-caps={capabilities}", f"--ambient-caps={capabilities}"
        )

    assert read_firewall(as_nobody) == NONE
    shell(TRACK)
    assert read_firewall(as_nobody) == expected
