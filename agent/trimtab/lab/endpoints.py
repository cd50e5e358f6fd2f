"""Where a scenario's traffic begins and ends: on hosts, on the routers themselves, in a tunnel, or beyond an exit."""

from typing import NamedTuple

from trimtab.lab.sandbox import Sandbox, namespace, run
from trimtab.scenarios.addressing import hosts_subnet, hosts_subnet6, router_id
from trimtab.scenarios.model import HOSTS, INTERNET, ROUTERS, VXLAN, Scenario, Traffic

OUTSIDE = "_internet"  # the namespace beyond the exits; its addresses are those set aside for documentation

SERVER, _WAN = "203.0.113.1", "198.51.100"
_NAT = 'table ip lab_nat { chain out { type nat hook postrouting priority 100; oifname "wan" masquerade; }; }'
_FIRST_OVERLAY_ID = 1000


class Endpoint(NamedTuple):
    place: str  # the namespace, by its name within the lab
    address: str


def host_of(router: str) -> str:
    return f"{router}_host"


def endpoint(scenario: Scenario, traffic: Traffic, router: str) -> Endpoint:
    if router == INTERNET:
        return Endpoint(OUTSIDE, SERVER)
    if traffic.carried_by == ROUTERS:
        return Endpoint(router, router_id(scenario, router))
    if traffic.carried_by == VXLAN:
        pair = sorted((traffic.source, traffic.target))
        return Endpoint(router, f"10.101.{_overlays(scenario).index(pair)}.{pair.index(router) + 1}")
    assert traffic.carried_by == HOSTS
    if traffic.ipv6:
        return Endpoint(host_of(router), f"{hosts_subnet6(scenario, router)}2")
    return Endpoint(host_of(router), f"{hosts_subnet(scenario, router)}.2")


def _overlays(scenario: Scenario) -> list[list[str]]:
    pairs = {tuple(sorted((t.source, t.target))) for t in scenario.traffic if t.carried_by == VXLAN}
    return sorted(map(list, pairs))


def add_overlays(sandbox: Sandbox, scenario: Scenario) -> None:
    """A VXLAN tunnel between the loopbacks of each two routers that send traffic through one."""
    for number, pair in enumerate(_overlays(scenario)):
        for place, (near, far) in enumerate((pair, pair[::-1])):
            ends = f"local {router_id(scenario, near)} remote {router_id(scenario, far)}"
            lines = [
                f"link add name vx-{far} mtu 1450 type vxlan id {_FIRST_OVERLAY_ID + number} {ends} dstport 4789",
                f"address add 10.101.{number}.{place + 1}/30 dev vx-{far}",
                f"link set vx-{far} up",
            ]
            run(["ip", "-n", namespace(sandbox.folder, near), "-batch", "-"], "\n".join(lines))


def add_exits(sandbox: Sandbox, scenario: Scenario) -> None:
    """Each exit hides the hosts behind an address of its own, so a connection cannot move to another."""
    if not scenario.exits:
        return
    sandbox.add_namespace(OUTSIDE)
    outside = namespace(sandbox.folder, OUTSIDE)
    lines = ["link set lo up", f"address add {SERVER}/32 dev lo", "link add name br0 type bridge"]
    lines += [f"address add {_WAN}.254/24 dev br0", "link set br0 up"]
    for router in scenario.exits:
        lines.append(f"link add name to-{router} type veth peer name wan netns {namespace(sandbox.folder, router)}")
        lines.append(f"link set to-{router} master br0 up")
    run(["ip", "-n", outside, "-batch", "-"], "\n".join(lines))
    for number, router in enumerate(scenario.exits, 1):
        inside = namespace(sandbox.folder, router)
        lines = [f"address add {_WAN}.{number}/24 dev wan", "link set wan up", f"route add default via {_WAN}.254"]
        run(["ip", "-n", inside, "-batch", "-"], "\n".join(lines))
        run(["ip", "netns", "exec", inside, "nft", _NAT])
