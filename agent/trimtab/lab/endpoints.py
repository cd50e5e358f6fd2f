"""Where a scenario's traffic begins and ends: on hosts, on the routers themselves, in a tunnel, or beyond an exit."""

from typing import NamedTuple

from trimtab.lab.sandbox import Sandbox, namespace, run
from trimtab.scenarios.addressing import hosts_subnet, hosts_subnet6, router_id
from trimtab.scenarios.model import HOSTS, INTERNET, ROUTERS, VXLAN, Scenario, Traffic

OUTSIDE = "_internet"  # the namespace beyond the exits; its addresses are those set aside for documentation

SERVER = "203.0.113.1"
_WAN = "198.51.100"  # the first three octets of the /24 that joins the exits to the outside
_NAT = 'table ip lab_nat { chain out { type nat hook postrouting priority 100; oifname "wan" masquerade; }; }'

VXLAN_PORT = 4789  # RFC 7348
VXLAN_MTU = 1450  # Ethernet's 1500 bytes, less VXLAN's 50 of headers
_FIRST_OVERLAY_ID = 1000  # above the VXLAN ids of tunnel links, which count from 1


class Endpoint(NamedTuple):
    """Where the process at one end of some traffic runs, and the address that it uses."""

    place: str  # the namespace, by its name within the lab
    address: str


def host_of(router: str) -> str:
    """The lab's name for the namespace of the host behind a router."""
    return f"{router}_host"


def endpoint(scenario: Scenario, traffic: Traffic, router: str) -> Endpoint:
    """The end of `traffic` at `router`, which is its source or its target."""
    if router == INTERNET:
        return Endpoint(OUTSIDE, SERVER)
    if traffic.carried_by == ROUTERS:
        return Endpoint(router, router_id(scenario, router))
    if traffic.carried_by == VXLAN:
        pair = sorted((traffic.source, traffic.target))
        return Endpoint(router, _overlay_address(_overlays(scenario).index(pair), pair.index(router)))
    assert traffic.carried_by == HOSTS
    if traffic.ipv6:
        return Endpoint(host_of(router), f"{hosts_subnet6(scenario, router)}2")
    return Endpoint(host_of(router), f"{hosts_subnet(scenario, router)}.2")


def _overlays(scenario: Scenario) -> list[list[str]]:
    """Each two routers that send traffic through VXLAN, sorted. A pair's place here is its overlay's number."""
    pairs = {tuple(sorted((t.source, t.target))) for t in scenario.traffic if t.carried_by == VXLAN}
    return sorted(map(list, pairs))


def _overlay_address(number: int, place: int) -> str:
    return f"10.101.{number}.{place + 1}"


def add_overlays(sandbox: Sandbox, scenario: Scenario) -> None:
    """Makes a VXLAN tunnel between the loopbacks of each two routers that send traffic through one."""
    for number, pair in enumerate(_overlays(scenario)):
        for place, (near, far) in enumerate((pair, pair[::-1])):
            ends = f"local {router_id(scenario, near)} remote {router_id(scenario, far)}"
            vxlan = f"id {_FIRST_OVERLAY_ID + number} {ends} dstport {VXLAN_PORT}"
            lines = [
                f"link add name vx-{far} mtu {VXLAN_MTU} type vxlan {vxlan}",
                f"address add {_overlay_address(number, place)}/30 dev vx-{far}",
                f"link set vx-{far} up",
            ]
            sandbox.batch(near, lines)


def add_exits(sandbox: Sandbox, scenario: Scenario) -> None:
    """Joins the exits to the outside. Each does NAT to an address of its own, so a connection cannot change exits."""
    if not scenario.exits:
        return
    sandbox.add_namespace(OUTSIDE)
    lines = ["link set lo up", f"address add {SERVER}/32 dev lo", "link add name br0 type bridge"]
    lines += [f"address add {_WAN}.254/24 dev br0", "link set br0 up"]
    for router in scenario.exits:
        lines.append(f"link add name to-{router} type veth peer name wan netns {namespace(sandbox.folder, router)}")
        lines.append(f"link set to-{router} master br0 up")
    sandbox.batch(OUTSIDE, lines)
    for number, router in enumerate(scenario.exits, 1):
        lines = [f"address add {_WAN}.{number}/24 dev wan", "link set wan up", f"route add default via {_WAN}.254"]
        sandbox.batch(router, lines)
        run([*sandbox.inside(router), "nft", _NAT])
