"""An LSDB as it would be with other costs, or without some links or routers."""

from collections.abc import Collection, Iterator, Mapping

from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import LinkKind, Lsdb, RouterLink, RouterLsa, covers, is_placeholder, stub_prefix
from trimtab.ospf.naming import Naming


def supposed(network: Network, costs: Mapping[LinkId, int], down: Collection[LinkId], dead: Collection[str]) -> Lsdb:
    """Summaries stay as they are, though border routers would issue new ones."""
    lsdb, touched = network.lsdb, {link.router for link in (*costs, *down)}

    def altered(lsa: RouterLsa) -> RouterLsa:
        def interface(link: RouterLink) -> LinkId:
            """A link's subnet is a stub of its own in the LSA, and shares its fate."""
            own = (k.address for k in (*costs, *down) if k.router == lsa.router and link.data != "255.255.255.255")
            own = (address for address in own if not is_placeholder(address))
            within = (address for address in own if link.kind is LinkKind.STUB and covers(stub_prefix(link), address))
            return LinkId(lsa.router, next(within, link.data))

        kept = (
            link._replace(cost=costs.get(interface(link), link.cost))
            for link in lsa.links
            if interface(link) not in down
        )
        return lsa._replace(links=tuple(kept))

    return lsdb._replace(
        routers=tuple(altered(lsa) if lsa.router in touched else lsa for lsa in lsdb.routers if lsa.router not in dead)
    )


def doubts(
    network: Network, naming: Naming, viewer: str, costs: Collection[LinkId], down: Collection[LinkId]
) -> Iterator[str]:
    """What the LSDB cannot tell about `viewer`'s routes after such a change."""
    lsdb = network.lsdb
    own = [lsa for lsa in lsdb.routers if lsa.router == viewer]
    if len(network.areas) > 1 or lsdb.summaries:
        yield "summaries are left as they are, so routes between areas may move further"
    if viewer != lsdb.router and any(lsa.is_abr for lsa in own):
        yield (
            f"{viewer} is a border router, and this LSDB holds only its areas {', '.join(lsa.area for lsa in own)}; "
            "routes through any other are missing or wrong"
        )
    if naming.lacks_addresses and not naming.routers and (costs or down):
        yield "a link's own subnet cannot be told from other networks here, so its route is left as it is"
    for area in network.areas.values():
        for edge in area.edges:
            if edge.link not in down or edge.target in area.lans or edge.link in area.neighbours_on:
                continue
            back = {LinkId(edge.target, link.data) for link in area.links_back(edge)}
            if len(back) > 1 and back.isdisjoint(down):
                yield f"the far end of {naming.link(edge.link)} cannot be told among parallel links, so it is left up"
