"""Builds a scenario's links out of veth pairs, bridges and token buckets. Nothing joins them to the host."""

import os
import sys
import time
from collections import defaultdict
from pathlib import Path

from trimtab.lab.endpoints import add_exits, add_overlays, host_of
from trimtab.lab.sandbox import Sandbox, namespace, run, wait_until
from trimtab.scenarios.addressing import End, hosts_subnet, hosts_subnet6, link_ends, router_id
from trimtab.scenarios.model import Scenario

_SWITCH = "_switch"
# What OpenWrt, OPNsense and most hand-written rule sets begin with.
_FIREWALL = """table inet lab_firewall {
chain forward { type filter hook forward priority 0;
ct state established,related accept
ct state invalid drop
}
}
"""


def wire(sandbox: Sandbox, scenario: Scenario) -> None:
    def ns(name: str) -> str:
        return namespace(sandbox.folder, name)

    pairs: list[tuple[str, str, str, str]] = []
    setup: dict[str, list[str]] = defaultdict(list)
    shapers: dict[str, list[str]] = defaultdict(list)
    for router in scenario.routers:
        setup[router] += ["link set lo up", f"address add {router_id(scenario, router)}/32 dev lo"]
    for router in scenario.routers_with_hosts:
        subnet, host = hosts_subnet(scenario, router), host_of(router)
        pairs.append((router, "hosts", host, "eth0"))
        setup[router] += [f"address add {subnet}.1/24 dev hosts", "link set hosts up"]
        setup[host] += ["link set lo up", f"address add {subnet}.2/24 dev eth0", "link set eth0 up"]
        setup[host].append(f"route add default via {subnet}.1")
        if scenario.has_ipv6:
            subnet6 = hosts_subnet6(scenario, router)
            setup[router].append(f"address add {subnet6}1/64 dev hosts")
            setup[host] += [f"address add {subnet6}2/64 dev eth0", f"route add fd00:100::/32 via {subnet6}1"]
    ends, slow = link_ends(scenario), []
    for end in ends:
        first, second, *_ = (other for other in ends if other.number == end.number)
        if end.link.is_lan or end.link.radio:
            bridge, port = f"br{end.number}", _bridge_port(end)
            if end is first:
                setup[_SWITCH] += [f"link add name {bridge} type bridge mcast_snooping 0", f"link set {bridge} up"]
            pairs.append((end.router, _wire_of(end), _SWITCH, port))
            setup[_SWITCH].append(f"link set {port} master {bridge} up")
            if end.link.multipoint and end is not first:
                setup[_SWITCH].append(f"link set {port} type bridge_slave isolated on")
        elif end is first and end.link.delay:
            slow.append((first, second))
            setup[_SWITCH].append("link set lo up")
        elif end is first:
            pairs.append((end.router, _wire_of(end), second.router, _wire_of(second)))
        if end.link.tunnel:
            setup[end.router] += _tunnel(end, is_first=end is first)
        setup[end.router] += [
            f"address add {end.address}/{end.prefix_length} dev {end.name}",
            f"link set {end.name} up",
        ]
        shapers[_SWITCH if end.link.radio else end.router].append(_shaper(scenario, end, 0.0))

    for name in setup:
        sandbox.add_namespace(name)
        run(["ip", "netns", "exec", ns(name), "sysctl", "-qew", *_sysctls(name in scenario.routers, scenario.has_ipv6)])
    veths = (f"link add name {a} netns {ns(x)} type veth peer name {b} netns {ns(y)}" for x, a, y, b in pairs)
    run(["ip", "-n", ns(scenario.routers[0]), "-batch", "-"], "\n".join(veths))
    for pair in slow:
        _join_slowly(sandbox, pair)
    for end in (end for end in ends if end.link.loss):
        # iperf3 opens each flow with a datagram that it never repeats, so those are spared.
        rule = (
            f'udp length 12 accept\niifname "{end.name}" numgen random mod 10000 < {round(end.link.loss * 10000)} drop'
        )
        chain = f"table ip lab {{\nchain lossy {{ type filter hook prerouting priority -400;\n{rule}\n}}\n}}\n"
        run(["ip", "netns", "exec", ns(end.router), "nft", "-f", "-"], chain)
    for program, commands in (("ip", setup), ("tc", shapers)):
        for name, lines in commands.items():
            run([program, "-n", ns(name), "-batch", "-"], "\n".join(lines))
    add_overlays(sandbox, scenario)
    add_exits(sandbox, scenario)
    for router in scenario.firewall:
        run(["ip", "netns", "exec", ns(router), "nft", "-f", "-"], _FIREWALL)
    for router, values in scenario.sysctl.items():
        for name, value in values.items():
            run(["ip", "netns", "exec", ns(router), "sysctl", "-qw", f"{name}={value}"])


def start_fades(sandbox: Sandbox, scenario: Scenario, began: float) -> None:
    """Changes the radios' rates at their times, counted from the monotonic second `began`."""
    radios = [end for end in link_ends(scenario) if end.link.radio]
    for at in scenario.fade_times:
        batch = sandbox.folder / f"fade-{at}"
        batch.write_text("".join(_shaper(scenario, end, at) + "\n" for end in radios))
        wait, switch = max(0.0, began + at - time.monotonic()), namespace(sandbox.folder, _SWITCH)
        script = f'sleep {wait:.3f} && exec tc -batch "$0"'
        sandbox.spawn(["ip", "netns", "exec", switch, "sh", "-c", script, str(batch)], sandbox.folder / "fades.log")


def _wire_of(end: End) -> str:
    """The interface that the link's bytes cross."""
    return f"under{end.number}" if end.link.tunnel else end.name


def _tunnel(end: End, *, is_first: bool) -> list[str]:
    near, far = (f"10.1.{end.number}.{place}" for place in ((1, 2) if is_first else (2, 1)))
    return [
        f"address add {near}/30 dev {_wire_of(end)}",
        f"link set {_wire_of(end)} up",
        f"link add name {end.name} mtu 1450 type vxlan id {end.number + 1} local {near} remote {far} dstport 4789",
    ]


def _bridge_port(end: End) -> str:
    return f"p{end.number}-{end.router}"


def _shaper(scenario: Scenario, end: End, seconds: float) -> str:
    """A radio is a bridge between the two routers, and its queue is on the bridge's port."""
    rate, device = int(scenario.rate_of(end.link, seconds)), _bridge_port(end) if end.link.radio else _wire_of(end)
    # A packet that is already queued would never leave if a fade made the bucket smaller than it.
    least = min(scenario.rate_of(end.link, at) for at in (0.0, *scenario.fade_times))
    burst, limit = max(5000, int(least) // 400), max(15000, int(rate / 8 * scenario.queue_of(end.link)))
    return f"qdisc replace dev {device} root tbf rate {rate}bit burst {burst} limit {limit}"


def _join_slowly(sandbox: Sandbox, ends: tuple[End, End]) -> None:
    switch, taps = namespace(sandbox.folder, _SWITCH), [f"t{end.number}-{end.router}" for end in ends]
    command = [sys.executable, "-m", "trimtab.lab.relay", *taps, str(ends[0].link.delay)]
    sandbox.spawn(["ip", "netns", "exec", switch, *command], sandbox.folder / "relay.log")
    wait_until(lambda: taps[1] in run(["ip", "-n", switch, "link"]), 20, "the slow link's relay")
    for tap, end in zip(taps, ends, strict=True):
        run(["ip", "-n", switch, "link", "set", tap, "netns", namespace(sandbox.folder, end.router), "name", end.name])


def _sysctls(is_router: bool, has_ipv6: bool) -> list[str]:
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
    if not Path("/proc/sys/net/ipv4/fib_multipath_hash_seed").exists():
        return [*values, "net.ipv4.fib_multipath_hash_policy=1", "net.ipv6.fib_multipath_hash_policy=1"]
    # Routers on one kernel would all hash alike, and a second split would send everything one way.
    # Policy 1 reuses the sender's hash across a veth; policy 3 hashes afresh, with the router's own seed.
    seed = int.from_bytes(os.urandom(3)) + 1
    hashing = ("policy=3", "fields=0x37", f"seed={seed}")
    values += [f"net.ipv6.fib_multipath_hash_{setting}" for setting in hashing[:2]]  # it shares IPv4's seed
    return values + [f"net.ipv4.fib_multipath_hash_{setting}" for setting in hashing]
