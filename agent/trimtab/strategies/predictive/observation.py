"""A snapshot's measurements as arrays: one consistent reading of the area's loads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints, Ratios
from trimtab.measure.capacity import MEASURED, RADIO, STATED
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import NO_IPV6, LinkReport
from trimtab.strategies.base import Snapshot
from trimtab.strategies.edge_traffic import FULL, edge_traffic
from trimtab.strategies.path_rules import paired_end
from trimtab.strategies.predictive.layout import Layout

_SOME_IPV6 = 0.02  # of a link's capacity
_SAME_CAPACITY = 0.05


@dataclass(frozen=True)
class Observation:
    """By link, and then by router. Rates are bit/s."""

    costs: Ints
    baseline: Ints
    lowest: Ints
    highest: Ints
    capacity: Floats  # infinite where unknown
    load: Floats  # offered
    passing: Floats
    measured: Bools
    closed: Bools  # must not gain traffic: unknown, draining, avoided, or full with no word of how full
    entering: Floats
    leaving: Floats
    reporting: Bools
    steerable: Bools  # by link
    ratios: Ratios  # in force
    proven: Floats | None = None  # by link: what it is known to carry; None if that is every link's capacity
    fixed: Floats | None = None  # by link: the part of its load that no cost of ours moves
    by_arc: Floats | None = None  # offered, where one link serves several neighbours; NaN where it is unknown
    partner: Ints | None = None  # by link: the other end that changes with it, or -1
    is_guessed: Bools | None = None  # by link: its capacity is only a port's speed, or assumed

    def is_routed_like(self, other: "Observation") -> bool:
        return np.array_equal(self.costs, other.costs) and self.ratios == other.ratios

    def has_capacities_like(self, other: "Observation") -> bool:
        return bool(np.isclose(self.capacity, other.capacity, rtol=_SAME_CAPACITY).all())

    def movable(self) -> "Observation":
        return self if self.fixed is None else replace(self, load=np.maximum(self.load - self.fixed, 0.0), fixed=None)

    @property
    def utilization(self) -> Floats:
        return self.load / self.capacity


def observation_of(layout: Layout, snapshot: Snapshot) -> Observation:
    costs, count = layout.costs(snapshot.area), layout.arcs.links
    baseline, lowest, highest = costs.copy(), costs.copy(), costs.copy()
    capacity, proven = np.full((2, count), np.inf)
    load, dropped, received = np.zeros((3, count))
    measured, closed, blind, steerable, is_guessed = np.zeros((5, count), dtype=bool)
    reported = {LinkId(r, item.address): item for r, report in snapshot.reports.items() for item in report.links}
    for n, link in enumerate(layout.links):
        item = reported.get(link) or snapshot.inferred.get(link)
        draining = link.router in snapshot.area.draining
        closed[n] = draining or not item or not item.capacity or link in snapshot.avoided
        if not item:
            continue
        measured[n], capacity[n] = True, item.capacity or np.inf
        load[n], dropped[n], received[n] = item.recent, item.dropped, item.received
        blind[n] = not item.counts_drops and item.recent >= FULL * capacity[n]
        proven[n] = item.estimate.proven if item.estimate and item.capacity else np.inf
        is_guessed[n] = item.estimate is not None and item.estimate.source not in (*STATED, MEASURED, RADIO)
        if link in reported and not draining:
            baseline[n], steerable[n] = max(1, item.baseline), not item.barred
            obeys = snapshot.reports[link.router].strategy == snapshot.own.strategy
            obeys &= snapshot.reports[link.router].mode == snapshot.own.mode
            lowest[n], highest[n] = (item.lowest, item.highest) if obeys else (baseline[n], baseline[n])
    reports = [snapshot.reports.get(router) for router in layout.routers]
    ipv6 = np.array(
        [(reported[link].ipv6 if link in reported else None) or NO_IPV6 for link in layout.links]
        + [NO_IPV6] * len(layout.exit_costs)
    ).reshape(-1, 2)
    has_ipv6 = bool((ipv6[:, 0] > _SOME_IPV6 * capacity).any())
    is_ipv6_fixed = has_ipv6 and not any(report.moves_ipv6 for report in snapshot.reports.values())
    if has_ipv6 and not is_ipv6_fixed:
        # A cost that OSPFv3 did not follow would end the two protocols' agreement for the whole area.
        follows = np.array([bool(report and report.moves_ipv6) for report in reports])[layout.owner]
        lowest, highest, steerable = (
            np.where(follows, lowest, baseline),
            np.where(follows, highest, baseline),
            steerable & follows,
        )
    has_splits = any(report.splits for report in snapshot.reports.values())
    edges = [
        edge_traffic(one, snapshot.area, without_ipv6=is_ipv6_fixed, has_splits=has_splits)[:2] if one else (0.0, 0.0)
        for one in reports
    ]
    entering, leaving = np.array(edges).T
    fixed, fixed_received = ipv6.T * is_ipv6_fixed
    reporting = np.array([report is not None for report in reports])
    from_trees, to_trees, full_to_trees = _folded_traffic(layout, reported, without_ipv6=is_ipv6_fixed)
    entering, leaving = entering + from_trees, leaving + to_trees

    # What goes into a router and does not come out was dropped, and at its full links.
    def by_router(values: Floats) -> Floats:
        return np.bincount(layout.owner, values, len(reports)).astype(np.float64)

    missing = np.maximum(0.0, entering - leaving + by_router(received - fixed_received - load + fixed)) * reporting
    full = np.where(blind, capacity, 0.0)
    lost_share = missing / np.maximum(by_router(full) + full_to_trees, 1.0)
    unseen = full * lost_share[layout.owner]
    load, dropped, leaving = load + unseen, dropped + unseen, leaving + full_to_trees * lost_share
    closed |= blind & ~reporting[layout.owner]
    passing = np.clip(1 - dropped / np.maximum(load, 1.0), 0.01, 1.0)
    ratios = layout.ratios({r: one.splits for r, one in snapshot.reports.items() if one.digest == snapshot.area.digest})
    return Observation(
        costs,
        baseline,
        lowest,
        highest,
        capacity,
        load,
        passing,
        measured,
        closed,
        entering,
        leaving,
        reporting,
        steerable,
        ratios,
        proven if (proven < capacity).any() else None,
        fixed if is_ipv6_fixed else None,
        None if is_ipv6_fixed else layout.by_arc(snapshot.by_neighbour),
        _partners(layout, snapshot),
        is_guessed if is_guessed.any() else None,
    )


def _folded_traffic(layout: Layout, reported: Mapping[LinkId, LinkReport], *, without_ipv6: bool) -> Floats:
    """By router: what its dead-end trees send it, what it offers them, and the capacity of those links if full."""
    traffic = np.zeros((3, len(layout.routers)))
    for link, owner in zip(layout.folded_links, layout.folded_owner.tolist(), strict=True):
        if item := reported.get(link):
            ipv6 = (item.ipv6 if without_ipv6 else None) or NO_IPV6
            is_blind = not item.counts_drops and item.recent >= FULL * item.capacity
            received, offered = max(0.0, item.received - ipv6.received), max(0.0, item.recent - ipv6.sent)
            traffic[:, owner] += received, offered, item.capacity * is_blind
    return traffic


def _partners(layout: Layout, snapshot: Snapshot) -> Ints | None:
    if not snapshot.symmetry:
        return None
    number = {link: n for n, link in enumerate(layout.links)}
    partners = [number[far] if (far := paired_end(snapshot, link)) else -1 for link in layout.links]
    return np.array(partners + [-1] * len(layout.exit_costs), dtype=np.intp)
