"""Builds a scenario's links out of veth pairs, bridges and token buckets. Nothing joins them to the host."""

import os
import sys
import time
from collections import defaultdict
from pathlib import Path

from trimtab.lab.endpoints import VXLAN_MTU, VXLAN_PORT, add_exits, add_overlays, host_of
from trimtab.lab.sandbox import START_TIMEOUT, Sandbox, namespace, run, wait_until
from trimtab.scenarios.addressing import End, hosts_subnet, hosts_subnet6, link_ends, router_id
from trimtab.scenarios.model import Scenario

_SWITCH = "_switch"  # the namespace that holds the bridges of LANs and radios, and the relays of delayed links

# A token bucket must hold a few full frames, however slow its link.
_LEAST_BURST = 5000  # bytes
_LEAST_QUEUE = 15000  # bytes
_RATE_PER_BURST_BYTE = 400  # bit/s, which makes the burst 20 ms of the link's rate

_LOSS_STEPS = 10000  # a link's loss is rounded to one part in so many

# What OpenWrt, OPNsense and most hand-written rule sets begin with. Like ufw's and fw4's, it is in a sub-chain.
_FIREWALL = """table inet lab_firewall {
chain by_state {
ct state established,related accept
ct state invalid drop
}
chain forward { type filter hook forward priority 0;
jump by_state
}
}
"""


class _Plan:
    """The devices and commands that build a scenario's links. Making the plan changes nothing on the machine."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.veths: list[tuple[str, str, str, str]] = []  # a namespace and an interface, for each of the two ends
        self.delayed: list[tuple[End, End]] = []  # links that go through a relay
        self.ip: dict[str, list[str]] = defaultdict(list)  # commands by namespace; each namespace has some
        self.tc: dict[str, list[str]] = defaultdict(list)
        for router in scenario.routers:
            self.ip[router] += ["link set lo up", f"address add {router_id(scenario, router)}/32 dev lo"]
        for router in scenario.routers_with_hosts:
            self._add_host(router)
        ends = link_ends(scenario)
        for end in ends:
            first, second, *_ = (other for other in ends if other.number == end.number)
            if end.link.is_lan or end.link.radio:
                self._join_to_bridge(end, is_first=end is first)
            elif end is first:
                self._join_directly(first, second)
            self._add_interface(end, is_first=end is first)

    def _add_host(self, router: str) -> None:
        subnet = hosts_subnet(self._scenario, router)
        host = host_of(router)
        self.veths.append((router, "hosts", host, "eth0"))
        self.ip[router] += [f"address add {subnet}.1/24 dev hosts", "link set hosts up"]
        self.ip[host] += ["link set lo up", f"address add {subnet}.2/24 dev eth0", "link set eth0 up"]
        self.ip[host].append(f"route add default via {subnet}.1")
        if self._scenario.has_ipv6:
            subnet6 = hosts_subnet6(self._scenario, router)
            self.ip[router].append(f"address add {subnet6}1/64 dev hosts")
            self.ip[host] += [f"address add {subnet6}2/64 dev eth0", f"route add fd00:100::/32 via {subnet6}1"]

    def _join_to_bridge(self, end: End, *, is_first: bool) -> None:
        bridge = f"br{end.number}"
        port = _bridge_port(end)
        if is_first:
            self.ip[_SWITCH] += [f"link add name {bridge} type bridge mcast_snooping 0", f"link set {bridge} up"]
        self.veths.append((end.router, _wire_of(end), _SWITCH, port))
        self.ip[_SWITCH].append(f"link set {port} master {bridge} up")
        if end.link.multipoint and not is_first:  # spokes reach only the hub
            self.ip[_SWITCH].append(f"link set {port} type bridge_slave isolated on")

    def _join_directly(self, first: End, second: End) -> None:
        if first.link.delay:
            self.delayed.append((first, second))
            self.ip[_SWITCH].append("link set lo up")  # so that the relay's namespace is made
        else:
            self.veths.append((first.router, _wire_of(first), second.router, _wire_of(second)))

    def _add_interface(self, end: End, *, is_first: bool) -> None:
        """Its tunnel if it has one, its address and its shaper."""
        if end.link.tunnel:
            self.ip[end.router] += _tunnel(end, is_first=is_first)
        self.ip[end.router].append(f"address add {end.address}/{end.prefix_length} dev {end.name}")
        self.ip[end.router].append(f"link set {end.name} up")
        shaped_in = _SWITCH if end.link.radio else end.router
        self.tc[shaped_in].append(_shaper(self._scenario, end, 0.0))


def wire(sandbox: Sandbox, scenario: Scenario) -> None:
    """Makes the scenario's namespaces, links, addresses, queues and filters. It starts no routing daemon."""
    plan = _Plan(scenario)
    for name in plan.ip:
        sandbox.add_namespace(name)
        run([*sandbox.inside(name), "sysctl", "-qew", *_sysctls(name in scenario.routers, scenario.has_ipv6)])
    sandbox.batch(scenario.routers[0], [_veth(sandbox, *ends) for ends in plan.veths])
    for pair in plan.delayed:
        _join_through_relay(sandbox, pair)
    for end in link_ends(scenario):
        if end.link.loss and end.link.radio:
            set_radio_loss(sandbox, end, end.link.loss)
        elif end.link.loss:
            _add_loss(sandbox, end)
    for name, lines in plan.ip.items():
        sandbox.batch(name, lines)
    for name, lines in plan.tc.items():
        sandbox.batch(name, lines, "tc")
    add_overlays(sandbox, scenario)
    add_exits(sandbox, scenario)
    for router in scenario.firewall:
        run([*sandbox.inside(router), "nft", "-f", "-"], _FIREWALL)
    for router, values in scenario.sysctl.items():
        for name, value in values.items():
            run([*sandbox.inside(router), "sysctl", "-qw", f"{name}={value}"])


def start_fades(sandbox: Sandbox, scenario: Scenario, began: float) -> None:
    """Changes the radios' rates at their times, counted from the monotonic second `began`."""
    radios = [end for end in link_ends(scenario) if end.link.radio]
    for at in scenario.fade_times:
        batch = sandbox.folder / f"fade-{at}"
        batch.write_text("".join(_shaper(scenario, end, at) + "\n" for end in radios))
        wait = max(0.0, began + at - time.monotonic())
        script = f'sleep {wait:.3f} && exec tc -batch "$0"'
        sandbox.spawn([*sandbox.inside(_SWITCH), "sh", "-c", script, str(batch)], sandbox.folder / "fades.log")


def _veth(sandbox: Sandbox, near: str, near_name: str, far: str, far_name: str) -> str:
    """The `ip` command that joins two of the lab's namespaces, with these names for the two interfaces."""
    near, far = namespace(sandbox.folder, near), namespace(sandbox.folder, far)
    return f"link add name {near_name} netns {near} type veth peer name {far_name} netns {far}"


def _add_loss(sandbox: Sandbox, end: End) -> None:
    """Drops the link's share of packets at random, as they arrive at this end."""
    run([*sandbox.inside(end.router), "nft", "-f", "-"], _loss_table("ip", "prerouting", end.name, end.link.loss))


def set_radio_loss(sandbox: Sandbox, end: End, loss: float) -> None:
    """From now on the radio drops that share of what this end sends, where no router sees it."""
    run([*sandbox.inside(_SWITCH), "nft", "-f", "-"], _loss_table("bridge", "forward", _bridge_port(end), loss))


def _loss_table(family: str, hook: str, interface: str, loss: float) -> str:
    """It takes the place of any earlier one for that interface."""
    table = f"table {family} loss-{interface}"
    # iperf3 opens each flow with a datagram that it never repeats, so those are spared.
    spare = "udp length 12 accept"
    chance = f"numgen random mod {_LOSS_STEPS} < {round(loss * _LOSS_STEPS)}" if loss < 1 else ""
    chain = f'type filter hook {hook} priority -400;\n{spare}\niifname "{interface}" {chance} drop'
    return f"add {table}\nflush {table}\n{table} {{\nchain lossy {{ {chain}\n}}\n}}\n"


def _wire_of(end: End) -> str:
    """The interface that the link's bytes cross: for a tunnel, the one below it."""
    return f"under{end.number}" if end.link.tunnel else end.name


def _tunnel(end: End, *, is_first: bool) -> list[str]:
    """The `ip` commands that make this end a VXLAN device over its wire."""
    near, far = f"10.1.{end.number}.1", f"10.1.{end.number}.2"
    if not is_first:
        near, far = far, near
    vxlan = f"id {end.number + 1} local {near} remote {far} dstport {VXLAN_PORT}"
    return [
        f"address add {near}/30 dev {_wire_of(end)}",
        f"link set {_wire_of(end)} up",
        f"link add name {end.name} mtu {VXLAN_MTU} type vxlan {vxlan}",
    ]


def _bridge_port(end: End) -> str:
    return f"p{end.number}-{end.router}"


def _shaper(scenario: Scenario, end: End, seconds: float) -> str:
    """The `tc` command that gives this end its link's rate at that time."""
    rate = int(scenario.rate_of(end.link, seconds))
    # A radio is a bridge between the two routers, and its queue is on the bridge's port, where no router sees it.
    device = _bridge_port(end) if end.link.radio else _wire_of(end)
    # A packet that is already queued would never leave if a fade made the bucket smaller than it.
    lowest_rate = min(scenario.rate_of(end.link, at) for at in (0.0, *scenario.fade_times))
    burst = max(_LEAST_BURST, int(lowest_rate) // _RATE_PER_BURST_BYTE)
    limit = max(_LEAST_QUEUE, int(rate / 8 * scenario.queue_of(end.link)))
    return f"qdisc replace dev {device} root tbf rate {rate}bit burst {burst} limit {limit}"


def _join_through_relay(sandbox: Sandbox, ends: tuple[End, End]) -> None:
    """Starts the relay that delays a link's frames, and moves its two tap devices to the routers."""
    switch = namespace(sandbox.folder, _SWITCH)
    taps = [f"t{end.number}-{end.router}" for end in ends]
    command = [sys.executable, "-m", "trimtab.lab.relay", *taps, str(ends[0].link.delay)]
    sandbox.spawn([*sandbox.inside(_SWITCH), *command], sandbox.folder / "relay.log")
    wait_until(lambda: taps[1] in run(["ip", "-n", switch, "link"]), START_TIMEOUT, "the slow link's relay")
    for tap, end in zip(taps, ends, strict=True):
        run(["ip", "-n", switch, "link", "set", tap, "netns", namespace(sandbox.folder, end.router), "name", end.name])


def _sysctls(is_router: bool, has_ipv6: bool) -> list[str]:
    """The settings that a namespace starts with, as NAME=VALUE."""
    values = [
        "net.ipv6.conf.default.accept_dad=0" if has_ipv6 else "net.ipv6.conf.default.disable_ipv6=1",
        "net.ipv4.conf.all.rp_filter=0",
        "net.ipv4.conf.default.rp_filter=0",
    ]
    if not is_router:
        return values
    values.append("net.ipv4.ip_forward=1")
    if has_ipv6:
        values.append("net.ipv6.conf.all.forwarding=1")
    return values + _multipath_sysctls()


def _multipath_sysctls() -> list[str]:
    """The settings that make a router spread flows over equal paths by their addresses and ports."""
    if not Path("/proc/sys/net/ipv4/fib_multipath_hash_seed").exists():
        return ["net.ipv4.fib_multipath_hash_policy=1", "net.ipv6.fib_multipath_hash_policy=1"]
    # Routers on one kernel would all hash alike, and a second split would send everything one way.
    # Policy 1 reuses the sender's hash across a veth; policy 3 hashes afresh, with the router's own seed.
    seed = int.from_bytes(os.urandom(3)) + 1
    return [
        "net.ipv6.fib_multipath_hash_policy=3",
        "net.ipv6.fib_multipath_hash_fields=0x37",  # both addresses, the protocol and both ports
        "net.ipv4.fib_multipath_hash_policy=3",
        "net.ipv4.fib_multipath_hash_fields=0x37",
        f"net.ipv4.fib_multipath_hash_seed={seed}",  # IPv6 uses the same one
    ]
