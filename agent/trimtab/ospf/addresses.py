"""Names for links that need no address, so that addresses can be put into an LSDB that was read without them."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from trimtab.ospf.graph import Area, per_area
from trimtab.ospf.lsa import LinkKind, Lsdb, RouterLink, RouterLsa, is_placeholder, placeholder

_PLACEHOLDERS = 1 << 23


class Place(NamedTuple):
    """One link in a router-LSA. It is the link with that `number` of the `parallel` that lead to the same target."""

    area: str
    router: str
    target: str  # a neighbour's id, or a LAN's network address
    number: int = 0
    parallel: int = 1


Addresses = Mapping[Place, str]  # each link's data


def _lans(lsdb: Lsdb) -> dict[tuple[str, str], str]:
    """By area and designated router's address. A LAN keeps its network address through an election."""
    return {(lan.area, lan.address): lan.prefix.partition("/")[0] for lan in lsdb.networks}


def _places(lsa: RouterLsa, lans: Mapping[tuple[str, str], str]) -> Iterator[tuple[Place | None, RouterLink]]:
    """A stub has no place, and neither has a link to a LAN whose LSA has not come."""

    def target_of(link: RouterLink) -> str | None:
        if link.kind is LinkKind.TRANSIT:
            return lans.get((lsa.area, link.target))
        return None if link.kind is LinkKind.STUB else link.target

    counts, seen = Counter(map(target_of, lsa.links)), Counter[str]()
    for link in sorted(lsa.links, key=lambda link: link.kind is not LinkKind.VIRTUAL):  # as BIRD lists them
        if target := target_of(link):
            seen[target] += 1
        yield Place(lsa.area, lsa.router, target, seen[target] - 1, counts[target]) if target else None, link


@per_area
def addresses_in(area: Area) -> Addresses:
    lans = _lans(area.lsdb)
    lsas = (lsa for lsa in area.lsdb.routers if lsa.area == area.id and lsa.router in area.router_set)
    return {
        place: link.data
        for lsa in lsas
        for place, link in _places(lsa, lans)
        if place and not is_placeholder(link.data)
    }


@per_area
def unaddressed(area: Area) -> int:
    return sum(is_placeholder(link.address) for link in area.costs)


def with_addresses(lsdb: Lsdb, known: Addresses) -> Lsdb:
    """The other links get placeholders that depend only on their places, so that every agent makes the same."""
    lans = _lans(lsdb)

    def addressed(place: Place | None, link: RouterLink) -> RouterLink:
        if not place:
            return link
        name = " ".join([place.area, *sorted((place.router, place.target)), str(place.number)])
        return link._replace(data=known.get(place) or placeholder(zlib.crc32(name.encode()) % _PLACEHOLDERS))

    lsas = (lsa._replace(links=tuple(addressed(*one) for one in _places(lsa, lans))) for lsa in lsdb.routers)
    return lsdb._replace(routers=tuple(lsas))
