"""The names and addresses that a scenario's routers and interfaces get."""

from collections import Counter
from typing import NamedTuple

from trimtab.scenarios.model import Link, Scenario


class End(NamedTuple):
    """One router's interface on one link."""

    router: str
    name: str
    address: str
    prefix_length: int
    number: int  # the link's place in the scenario
    link: Link


def router_id(scenario: Scenario, router: str) -> str:
    """The router's OSPF id, which is also its loopback address."""
    return f"10.255.0.{scenario.routers.index(router) + 1}"


def hosts_subnet(scenario: Scenario, router: str) -> str:
    """The first three octets of the /24 behind a router."""
    return f"10.100.{scenario.routers.index(router) + 1}"


def hosts_subnet6(scenario: Scenario, router: str) -> str:
    """All but the last group of an address in the /64 behind a router."""
    return f"fd00:100:{scenario.routers.index(router) + 1}::"


def link_ends(scenario: Scenario) -> list[End]:
    """Every interface, link by link. Each is called `lan` or `to-NEIGHBOUR`; a router's second of a name gets `.2`."""
    ends = []
    used: Counter[tuple[str, str]] = Counter()
    for number, link in enumerate(scenario.link):
        for place, router in enumerate(link.between):
            name = "lan" if link.is_lan else f"to-{link.between[1 - place]}"
            used[router, name] += 1
            if used[router, name] > 1:
                name += f".{used[router, name]}"
            address = f"10.0.{number}.{place + 1}"
            if link.unnumbered and not link.multipoint:
                address = router_id(scenario, router)
            ends.append(End(router, name, address, _prefix_length(link), number, link))
    return ends


def _prefix_length(link: Link) -> int:
    if link.unnumbered:
        return 32
    if link.is_lan:
        return 24
    return 30
