"""The summaries that border routers would issue after a change (RFC 2328, section 12.4.3)."""

from collections.abc import Iterator, Mapping

from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import BACKBONE, DEFAULT_ROUTE, Lsdb, SummaryLsa, covers, prefix_length
from trimtab.ospf.routes import PathType, Route, routes_to_summarise


def reissued(before: Lsdb, after: Lsdb) -> Lsdb:
    """`after` has new costs or fewer links, and still the old summaries.

    One that its router's routes did not explain before stays: it was set by hand, or is of an area that is not here.
    """
    borders = sorted({lsa.router for lsa in after.routers if lsa.is_abr} & {lsa.router for lsa in before.summaries})
    if not borders:
        return after
    old = {router: routes_to_summarise(Network(before._replace(router=router))) for router in borders}
    # The others pass on what the backbone has learned, so it goes first.
    for into_backbone in (True, False):
        summaries = [lsa for lsa in after.summaries if (lsa.area == BACKBONE) != into_backbone]
        for router in borders:
            network = Network(after._replace(router=router))
            new = routes_to_summarise(network)
            for area in (area for area in network.areas if (area == BACKBONE) == into_backbone):
                issued = [lsa for lsa in before.summaries if (lsa.area, lsa.router) == (area, router)]
                summaries += _anew(issued, old[router], new)
        after = after._replace(summaries=tuple(summaries))
    return after


def _anew(issued: list[SummaryLsa], old: Mapping[str, Route], new: Mapping[str, Route]) -> Iterator[SummaryLsa]:
    """One router's into one area."""
    for lsa in issued:
        if lsa.target == DEFAULT_ROUTE or _cost(lsa, old) is None:
            yield lsa
        elif (cost := _cost(lsa, new)) is not None:
            yield lsa._replace(cost=cost) if lsa.cost == _cost(lsa, old) else lsa
    # A network of that area itself may now be reached only through another. A totally stubby area is not told.
    if model := next((lsa for lsa in issued if lsa.target != DEFAULT_ROUTE), None):
        for target in (target for target, route in old.items() if route.area == model.area):
            lsa = model._replace(target=target, to_asbr="/" not in target)
            if target in new and (cost := _cost(lsa, new)) is not None:
                yield lsa._replace(cost=cost)


def _cost(lsa: SummaryLsa, routes: Mapping[str, Route]) -> int | None:
    """That of the route to its target, or for a range, to the furthest network in it. None if there is no route."""
    if route := routes.get(lsa.target):
        may_pass = route.area != lsa.area and (route.type is PathType.INTRA_AREA or route.area == BACKBONE)
        return route.cost if may_pass else None
    if lsa.to_asbr:
        return None
    inside = (
        route.cost
        for target, route in routes.items()
        if route.type is PathType.INTRA_AREA and route.area != lsa.area and _is_within(target, lsa.target)
    )
    return max(inside, default=None)


def _is_within(target: str, prefix: str) -> bool:
    return "/" in target and prefix_length(target) > prefix_length(prefix) and covers(prefix, target.partition("/")[0])
