"""Default exits that have no node in an area's graph: those beyond the area, and those with a forwarding address."""

from collections.abc import Container

from trimtab.ospf.lsa import DEFAULT_ROUTE, UNREACHABLE, ExternalLsa, Lsdb


def outer_exits(lsdb: Lsdb, area: str, routers: Container[str]) -> dict[str, dict[str, int]]:
    """For each router that announces a best default route: the area's routers that lead to it, and at what cost.

    Empty if there is no choice, or if the graph already shows it. A forwarding address is taken to be at its announcer.
    """
    reachable = {}
    for lsa in lsdb.externals:
        is_default = lsa.prefix == DEFAULT_ROUTE and lsa.area in (None, area) and lsa.cost < UNREACHABLE
        if is_default and (ways := _ways_to(lsa, lsdb, area, routers)):
            reachable[lsa] = ways
    best_rank = min((lsa.rank for lsa in reachable), default=0)
    best = {lsa: ways for lsa, ways in reachable.items() if lsa.rank == best_rank}
    if len(best) < 2 or all(lsa.router in routers and not lsa.forward_to for lsa in best):
        return {}
    return {lsa.router: ways for lsa, ways in best.items()}


def _ways_to(lsa: ExternalLsa, lsdb: Lsdb, area: str, routers: Container[str]) -> dict[str, int]:
    """The area's routers through which an external is reached, each with the cost beyond that router."""
    beyond = 0 if lsa.is_type2 else lsa.cost
    if lsa.router in routers:
        return {lsa.router: beyond}
    summaries = (one for one in lsdb.summaries if one.to_asbr and (one.area, one.target) == (area, lsa.router))
    return {one.router: one.cost + beyond for one in summaries if one.router in routers and one.cost < UNREACHABLE}
