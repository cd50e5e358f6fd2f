"""An LSDB as it would be with other costs, or without some links or routers."""

from collections.abc import Collection, Mapping

from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import LinkKind, Lsdb, RouterLink, RouterLsa, covers, stub_prefix


def supposed(network: Network, costs: Mapping[LinkId, int], down: Collection[LinkId], dead: Collection[str]) -> Lsdb:
    """Summaries stay as they are, though border routers would issue new ones."""
    lsdb, touched = network.lsdb, {link.router for link in (*costs, *down)}

    def altered(lsa: RouterLsa) -> RouterLsa:
        def interface(link: RouterLink) -> LinkId:
            """A link's subnet is a stub of its own in the LSA, and shares its fate."""
            own = (k.address for k in (*costs, *down) if k.router == lsa.router and link.data != "255.255.255.255")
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
