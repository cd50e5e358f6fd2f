"""Broadcast segments with just two routers. OSPF floods each as a LAN, but it routes like a point-to-point link."""

from collections import defaultdict
from collections.abc import Mapping

from trimtab.ospf.lsa import LinkKind, NetworkLsa, RouterLink, RouterLsa, prefix_length, stub_link


def as_links(routers: Mapping[str, RouterLsa], lans: Mapping[str, NetworkLsa]) -> tuple[dict[str, RouterLsa], set[str]]:
    """The router-LSAs as they would be if each two-router segment were point-to-point, and the keys of those segments.

    `routers` are by router id, and `lans` by any key.
    """
    by_address = {lan.address: key for key, lan in lans.items()}
    members = defaultdict(list)
    for router, lsa in routers.items():
        for link in lsa.links:
            key = by_address.get(link.target) if link.kind is LinkKind.TRANSIT else None
            if key and router in lans[key].attached:
                members[key].append((router, link))
    pairs = {key: ends for key, ends in members.items() if len(ends) == 2 and ends[0][0] != ends[1][0]}

    in_place_of: dict[str, dict[RouterLink, list[RouterLink]]] = defaultdict(dict)
    for key, ends in pairs.items():
        prefix = lans[key].prefix
        for (router, link), (neighbour, _) in (ends, ends[::-1]):
            in_place_of[router][link] = [RouterLink(LinkKind.POINT_TO_POINT, neighbour, link.data, link.cost)]
            if prefix_length(prefix) < 32:  # ospfd makes no route to a /32 segment
                in_place_of[router][link].append(stub_link(prefix, link.cost))
    rewritten = dict(routers)
    for router, new in in_place_of.items():
        links = tuple(link for old in routers[router].links for link in new.get(old, [old]))
        rewritten[router] = routers[router]._replace(links=links)
    return rewritten, set(pairs)
