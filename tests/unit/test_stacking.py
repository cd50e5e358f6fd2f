"""Interfaces on top of each other must not count the same bytes twice."""

import pytest

from trimtab.measure.counters import Counters
from trimtab.measure.linux.ipv6_bytes import parse_ipv6_bytes
from trimtab.measure.stacking import edge_signs, with_underlays


def interface(sent, kind="", lower="", routed=True, **more):
    return Counters(0, sent, 0, 0, kind=kind, lower=lower, routed=routed, **more)


# In each, 7 bytes leave the area for the hosts, and the OSPF link sends 100.
STACKS = {
    "a bridge and its ports": {
        "link": interface(100),
        "br": interface(7, "bridge"),
        "lan1": interface(7, routed=False),
    },
    "a VLAN on a bond with an address": {
        "link": interface(100, "vlan", "bond"),
        "bond": interface(107, "bond"),
        "eth0": interface(107, routed=False),
    },
    "VLANs on a trunk without one": {
        "link": interface(100, "vlan", "trunk"),
        "hosts": interface(7, "vlan", "trunk"),
        "trunk": interface(107, routed=False),
    },
    "VLANs on a bridge with one": {
        "link": interface(100, "vlan", "br"),
        "guests": interface(3, "vlan", "br"),
        "br": interface(107, "bridge"),
    },
    "a tunnel over the way out": {"link": interface(100, "vxlan", "wan"), "wan": interface(107)},
    "WireGuard, which names no underlay": {"link": interface(100, "wireguard"), "wan": interface(107)},
    "a tunnel for users, over the link": {
        "link": interface(100),
        "vpn": interface(60, "vxlan", "link"),
        "hosts": interface(7),
    },
}


@pytest.mark.parametrize("stack", STACKS)
def test_what_leaves_the_area_is_counted_once(stack):
    counters = STACKS[stack]
    signs = edge_signs(counters, {"link"}, lambda name: (counters[name].sent_bytes, 0))
    assert sum(sign * counters[name].sent_bytes for name, sign in signs.items()) == 7


@pytest.mark.parametrize(("tunnel", "hosts"), [((100, 0), (0, 100)), ((0, 100), (100, 0)), ((50, 100), (100, 50))])
def test_a_tunnel_whose_underlay_is_elsewhere_takes_nothing_from_the_hosts(tunnel, hosts):
    counters = {"link": interface(0, "tun"), "hosts": interface(0)}
    assert edge_signs(counters, {"link"}, {"link": tunnel, "hosts": hosts}.get) == {"hosts": 1}


def test_a_tunnel_takes_the_rate_and_the_drops_of_its_underlay():
    counters = {"vx": interface(1, "vxlan", "wan"), "wan": interface(1, dropped_packets=5, shaper_rate=2e7)}
    tunnel = with_underlays(counters)["vx"]
    assert (tunnel.shaper_rate, tunnel.dropped_packets) == (2e7, 5)


def test_tunnels_that_share_an_underlay_do_not_each_take_all_its_drops():
    tunnels = {name: interface(1, "gre", "wan", dropped_packets=0) for name in ("one", "two")}
    found = with_underlays({**tunnels, "wan": interface(2, dropped_packets=5, shaper_rate=2e7)})
    assert [(found[name].shaper_rate, found[name].dropped_packets) for name in tunnels] == [(2e7, 0)] * 2


def test_ipv6_bytes_include_the_ethernet_headers():
    rows = {"Ip6OutOctets": 1000, "Ip6OutForwDatagrams": 2, "Ip6InOctets": 500, "Ip6InReceives": 1}
    text = "".join(f"/proc/net/dev_snmp6/eth0.5:{name}   \t{value}\n" for name, value in rows.items())
    assert parse_ipv6_bytes(text) == {"eth0.5": (1028, 514)}
