"""An LSDB as it would be with other costs, or without some links or routers."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import (
    HOST_MASK,
    LinkKind,
    Lsdb,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    covers,
    is_placeholder,
    stub_prefix,
)
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import routing_table
from trimtab.ospf.summaries import reissued

_MOST_EFFECTS = 4  # named in one note


def supposed(network: Network, costs: Mapping[LinkId, int], down: Collection[LinkId], dead: Collection[str]) -> Lsdb:
    """The LSDB with these `costs`, and without the links that are `down` and the routers that are `dead`."""
    touched = {link.router for link in (*costs, *down)}
    routers = []
    for lsa in network.lsdb.routers:
        if lsa.router not in dead:
            routers.append(_altered(lsa, costs, down) if lsa.router in touched else lsa)
    return reissued(network.lsdb, network.lsdb._replace(routers=tuple(routers)))


def _altered(lsa: RouterLsa, costs: Mapping[LinkId, int], down: Collection[LinkId]) -> RouterLsa:
    addresses = [k.address for k in (*costs, *down) if k.router == lsa.router and not is_placeholder(k.address)]
    links = []
    for link in lsa.links:
        interface = LinkId(lsa.router, _interface_address(link, addresses))
        if interface not in down:
            links.append(link._replace(cost=costs.get(interface, link.cost)))
    return lsa._replace(links=tuple(links))


def _interface_address(link: RouterLink, addresses: Collection[str]) -> str:
    """A link's data; but for the stub that is the subnet of one of `addresses`, that address.

    Such a stub takes its interface's cost, and goes down with it.
    """
    if link.kind is LinkKind.STUB and link.data != HOST_MASK:
        for address in addresses:
            if covers(stub_prefix(link), address):
                return address
    return link.data


def _without_designated_router(
    network: Network, naming: Naming, viewer: str, lan: NetworkLsa, down: Collection[LinkId]
) -> str:
    text = (
        f"{naming.router(lan.router)} is the designated router of {lan.prefix}. An LSDB shows no priorities, and the "
        "LAN stops working if every other router on it has priority 0"
    )
    lsdb = supposed(network, {}, down, ())._replace(router=viewer)
    working = routing_table(Network(lsdb))
    stopped = routing_table(Network(lsdb._replace(networks=tuple(one for one in lsdb.networks if one != lan))))
    effects = []
    for prefix, route in working.items():
        if prefix == lan.prefix:
            continue
        if prefix not in stopped:
            effects.append(f"{prefix} would be unreachable")
        elif (other := stopped[prefix]).cost != route.cost:
            effects.append(f"{prefix} would cost {other.cost} through {', '.join(other.next_hops)}")
    more = f", and {len(effects) - _MOST_EFFECTS} more would change" if len(effects) > _MOST_EFFECTS else ""
    return f"{text}. In that case {', '.join(effects[:_MOST_EFFECTS])}{more}" if effects else text


def doubts(
    network: Network, naming: Naming, viewer: str, costs: Collection[LinkId], down: Collection[LinkId]
) -> Iterator[str]:
    """What the LSDB cannot tell about `viewer`'s routes after such a change."""
    lsdb = network.lsdb
    own = [lsa for lsa in lsdb.routers if lsa.router == viewer]
    seen = Counter(lsa.router for lsa in lsdb.routers if lsa.is_abr)
    if half_seen := sorted(naming.router(router) for router, areas in seen.items() if areas == 1):
        yield (
            f"the area beyond {', '.join(half_seen[:4])} is not here, so routes between areas may move further; "
            "add the LSDB of a router in it"
        )
    if seen[viewer] == 1:
        yield (
            f"{viewer} is a border router, and this LSDB holds only its areas {', '.join(lsa.area for lsa in own)}; "
            "routes through any other are missing or wrong"
        )
    if naming.lacks_addresses and not naming.routers and (costs or down):
        yield "a link's own subnet cannot be told from other networks here, so its route is left as it is"
    for lan in lsdb.networks:
        if LinkId(lan.router, lan.address) in down and len(lan.attached) > 2 and not is_placeholder(lan.address):
            yield _without_designated_router(network, naming, viewer, lan, down)
    for area in network.every_area.values():
        for edge in area.edges:
            if edge.link not in down or edge.target in area.lans or edge.link in area.neighbours_on:
                continue
            back = {LinkId(edge.target, link.data) for link in area.links_back(edge)}
            if len(back) > 1 and back.isdisjoint(down):
                yield f"the far end of {naming.link(edge.link)} cannot be told among parallel links, so it is left up"
