"""An LSDB as JSON, for recordings and for the agents of other areas."""

from typing import Any

from trimtab.ospf.graph import Area
from trimtab.ospf.lsa import (
    UNREACHABLE,
    ExternalLsa,
    LinkKind,
    Lsdb,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    SummaryLsa,
    to_prefix,
    valid_address,
)


def lsdb_of_area(area: Area, router: str) -> Lsdb:
    """Only that area's LSAs, as one of its routers holds them."""
    lsdb = area.lsdb
    return Lsdb(
        router,
        tuple(lsa for lsa in lsdb.routers if lsa.area == area.id),
        tuple(lsa for lsa in lsdb.networks if lsa.area == area.id),
        tuple(lsa for lsa in lsdb.summaries if lsa.area == area.id),
        tuple(lsa for lsa in lsdb.externals if lsa.area in (None, area.id)),
        lsdb.rfc1583,
    )


def lsdb_as_json(lsdb: Lsdb) -> dict[str, Any]:
    routers = [[*lsa[:2], [[link.kind.value, *link[1:]] for link in lsa.links], *lsa[3:]] for lsa in lsdb.routers]
    stored = {**lsdb._asdict(), "routers": routers}
    del stored["joined_with"]
    return stored


def lsdb_from_json(stored: Any) -> Lsdb:
    """Raises ValueError. A peer holds the key, but it may still be broken."""
    try:
        return Lsdb(
            valid_address(stored["router"]),
            tuple(_router(*row) for row in stored["routers"]),
            tuple(_network(*row) for row in stored["networks"]),
            tuple(_summary(*row) for row in stored["summaries"]),
            tuple(_external(*row) for row in stored["externals"]),
            stored.get("rfc1583"),
        )
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"not an LSDB: {error!r}") from None


def _router(area: str, router: str, rows: Any, *flags: Any) -> RouterLsa:
    links = (RouterLink(LinkKind(kind), valid_address(to), valid_address(data), _cost(n)) for kind, to, data, n in rows)
    return RouterLsa(valid_address(area), valid_address(router), tuple(links), *map(bool, flags))


def _network(area: str, router: str, address: str, prefix: str, attached: Any) -> NetworkLsa:
    area, router, address = map(valid_address, (area, router, address))
    return NetworkLsa(area, router, address, _prefix(prefix), tuple(map(valid_address, attached)))


def _summary(area: str, router: str, target: str, cost: Any, to_asbr: Any) -> SummaryLsa:
    target = valid_address(target) if to_asbr else _prefix(target)
    return SummaryLsa(valid_address(area), valid_address(router), target, _cost(cost), bool(to_asbr))


def _external(area: str | None, router: str, prefix: str, cost: Any, is_type2: Any, to: str | None) -> ExternalLsa:
    area, to = (None if address is None else valid_address(address) for address in (area, to))
    return ExternalLsa(area, valid_address(router), _prefix(prefix), _cost(cost), bool(is_type2), to)


def _prefix(text: str) -> str:
    address, length = text.split("/")
    return to_prefix(address, int(length))


def _cost(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= UNREACHABLE:
        raise ValueError("not a cost")
    return value
