import random
from ipaddress import IPv4Network, collapse_addresses

from tests.support.labs import scenario
from trimtab.scenarios.model import AREA_KINDS

MEMBERS = {0: "ABCJK", 1: "ABDEFG", 2: "BCHI"}
ROUTERS = sorted(set("".join(MEMBERS.values())))
_HOSTS = {1: "10.100.4.0/22", 2: "10.100.8.0/23"}  # of D to G, and of H and I


def random_areas(seed, *, ranges_cover_links=False, **more):
    """A backbone with an exit, and two areas behind two border routers each: with LANs, ties, stubs and ranges."""
    chance = random.Random(seed)
    links, areas = [], []
    for area, routers in MEMBERS.items():
        order = chance.sample(routers, len(routers))
        groups = [[router, chance.choice(order[:n])] for n, router in enumerate(order) if n]
        groups += [chance.sample(routers, size) for size in (2, 2, chance.choice((2, 3)))]
        subnets = collapse_addresses(IPv4Network(f"10.0.{len(links) + n}.0/24") for n in range(len(groups)))
        links += [
            {"between": group, "cost": [chance.randint(5, 12) for _ in group], "area": area, "rate": "20Mbit"}
            for group in groups
        ]
        if area:
            table = {"id": area, "kind": AREA_KINDS[(seed + area) % len(AREA_KINDS)]}
            if (seed >> area) % 2 == 0:
                table["ranges"] = [_HOSTS[area], *(map(str, subnets) if ranges_cover_links else ())]
                table.update({"range_cost": 7} if chance.random() < 0.3 else {})
            areas.append(table)
    traffic = [{"from": "K", "to": router, "rate": "1Mbit"} for router in ROUTERS if router != "K"]
    return scenario(links, **{"area": areas, "exits": ["J"], "traffic": traffic, **more})
