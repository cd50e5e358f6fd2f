"""What each single failure does to the paths of a network of several areas."""

from collections.abc import Collection

import numpy as np

from trimtab.flow.arcs import Floats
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

    def without(down: Collection[LinkId]) -> tuple[Routing, Floats]:
        """With each path's mean cost, by source and destination."""
        routing = layout.routing_without(
            costs, layout.cut_by([n for n, link in enumerate(layout.links) if link in down])
        )
        return routing, routing.expected_sum(costs.astype(np.float64))[:count, :count]

    _, before = without(())
    causes: list[tuple[tuple[LinkId, ...], str | None]] = [(links, None) for links in wires(domain)]
    causes += [((), router) for router in layout.routers]
    found = []
    for links, router in causes:
        routing, after = without({*links, *(link for link in domain.costs if link.router == router)})
        arrives, is_joined = layout.arriving(routing), layout.joined(routing)
        stranded = tuple(
            one for one, stays in zip(layout.routers, is_joined, strict=True) if not stays and one != router
        )
        ratios = np.where(arrives & (before > 0), after / np.maximum(before, 1), 1.0)
        share = float((ratios > 1 + _ROUNDING).sum()) / count / max(1, count - 1)
        found.append(Failure(links, router, len(stranded), share, float(ratios.max()), stranded, count))
    return worst_first(found)
