"""What a simulated network's border routers hide: ranges, and the default routes of stub areas and NSSAs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.ospf.domain import Domain
from trimtab.ospf.lsa import BACKBONE, DEFAULT_ROUTE, covers, prefix_length
from trimtab.ospf.ways import Range, main_network
from trimtab.scenarios.addressing import hosts_subnet, router_id
from trimtab.scenarios.model import NORMAL, TOTALLY_STUBBY, Scenario


class AreaRange(NamedTuple):
    """The routers whose hosts one summary stands for. It costs as much as the furthest, unless that is `fixed`."""

    area: str
    routers: tuple[int, ...]
    fixed: Mapping[int, int]  # by border router


class Stub(NamedTuple):
    """An area that reaches the exits by its border routers' default routes, and if it `is_total`, all else too."""

    costs: Mapping[int, int]  # by border router; 1 for the rest
    is_total: bool


class Summarising(NamedTuple):
    ranges: Sequence[AreaRange] = ()
    stubs: Mapping[str, Stub] = {}


def of_scenario(scenario: Scenario) -> Summarising:
    def address(router: str) -> str:
        has_hosts = router in scenario.routers_with_hosts
        return f"{hosts_subnet(scenario, router)}.1" if has_hosts else router_id(scenario, router)

    ranges = []
    for area in scenario.area:
        at_home = [(n, router) for n, router in enumerate(scenario.routers) if scenario.areas_of(router)[0] == area.id]
        fixed = dict.fromkeys(range(len(scenario.routers)), area.range_cost) if area.range_cost else {}
        for prefix in area.ranges:
            ranges.append(AreaRange(area.id, tuple(n for n, one in at_home if covers(prefix, address(one))), fixed))
    stubs = {area.id: Stub({}, area.kind == TOTALLY_STUBBY) for area in scenario.area if area.kind != NORMAL}
    return Summarising([one for one in ranges if one.routers], stubs)


def of_domain(domain: Domain, ids: Sequence[str]) -> Summarising:
    """`ids` gives the routers their numbers."""
    issued: dict[str, dict[str, dict[str, int]]] = {key: defaultdict(dict) for key in domain.parts}
    for key, area in domain.parts.items():
        for lsa in area.lsdb.summaries:
            if lsa.area == key and not lsa.to_asbr and lsa.router in ids:
                issued[key][lsa.target][lsa.router] = lsa.cost
    members: dict[tuple[str, str, str], list[int]] = defaultdict(list)  # by home, the area told, and range
    for number, router in enumerate(ids):
        if main := main_network(domain.parts, router):
            home, prefix = main
            told = BACKBONE if home != BACKBONE else next(key for key in domain.parts if key != BACKBONE)
            covering = (one for one in issued[told] if covers(one, prefix.partition("/")[0]))
            if (summary := max(covering, key=prefix_length, default=prefix)) not in (prefix, DEFAULT_ROUTE):
                members[home, told, summary].append(number)
    ranges = []
    for (home, told, summary), routers in members.items():
        costs = issued[told][summary].items()
        fixed = {ids.index(one): cost for one, cost in costs if Range(one, home, summary) not in domain.following}
        ranges.append(AreaRange(home, tuple(routers), fixed))
    stubs = {
        key: Stub({ids.index(router): cost for router, cost in by_target[DEFAULT_ROUTE].items()}, len(by_target) == 1)
        for key, by_target in issued.items()
        if DEFAULT_ROUTE in by_target
    }
    return Summarising(ranges, stubs)
