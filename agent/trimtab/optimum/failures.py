"""What each single failure does to the paths of a network of several areas."""

import numpy as np

from trimtab.flow.arcs import Bools, Floats
from trimtab.flow.routing import Routing
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.ospf.weak_points import Failure, wires, worst_first
from trimtab.strategies.predictive.layout import Layout

_ROUNDING = 1e-9


def single_failures_across(domain: Domain) -> list[Failure]:
    """As `single_failures`. A router is cut off if OSPF leaves it no route, though a wire may still lead to it."""
    layout = Layout(domain)
    costs, count = layout.costs(domain), len(layout.routers)

    def paths(down: set[LinkId]) -> tuple[Floats, Bools]:
        """(routers, routers): each path's mean cost, and whether it arrives."""
        routing = layout.routing_without(costs, down)
        is_sink = np.ones(routing.slots, dtype=bool)
        is_sink[routing.tail] = False
        is_lost = is_sink & ~np.eye(routing.columns, dtype=bool).ravel()
        arrives = _arriving(routing, is_lost)
        return routing.expected_sum(costs.astype(np.float64))[:count, :count], arrives[:count, :count]

    before, _ = paths(set())
    causes: list[tuple[tuple[LinkId, ...], str | None]] = [(links, None) for links in wires(domain)]
    causes += [((), router) for router in layout.routers]
    found = []
    for links, router in causes:
        after, arrives = paths({*links, *(link for link in domain.costs if link.router == router)})
        both_ways = arrives & arrives.T
        is_joined = both_ways[both_ways.sum(axis=1).argmax()]
        stranded = tuple(
            one for one, stays in zip(layout.routers, is_joined, strict=True) if not stays and one != router
        )
        ratios = np.where(arrives & (before > 0), after / np.maximum(before, 1), 1.0)
        share = float((ratios > 1 + _ROUNDING).sum()) / count / max(1, count - 1)
        found.append(Failure(links, router, len(stranded), share, float(ratios.max()), stranded, count))
    return worst_first(found)


def _arriving(routing: Routing, is_lost: Bools) -> Bools:
    shares = routing.surviving((~is_lost[routing.head]).astype(np.float64))
    arrives: Bools = (shares > 1 - _ROUNDING) & ~is_lost.reshape(shares.shape)
    return arrives
