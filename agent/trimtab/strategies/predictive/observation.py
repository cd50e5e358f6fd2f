"""A snapshot's measurements as arrays: one consistent reading of the area's loads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints, Ratios
from trimtab.measure.capacity.estimate import MEASURED, RADIO, STATED
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport, Report
from trimtab.strategies.base import Snapshot
from trimtab.strategies.edge_traffic import FULL, edge_traffic, ipv6_to_leave_out, may_drop_unseen
from trimtab.strategies.faults import FAULTY
from trimtab.strategies.path_rules import paired_end
from trimtab.strategies.predictive.layout import Layout

# The floor of `Observation.passing`, which the estimator divides by and takes the logarithm of.
LEAST_PASSING = 0.01
# IPv6 is ignored until it fills this share of some link, so that control traffic alone restricts no plan.
_SIGNIFICANT_IPV6 = 0.02
# Capacities within this share of each other count as the same, since measured ones vary a little.
_SAME_CAPACITY = 0.05


@dataclass(frozen=True)
class Observation:
    """The area's costs and loads at one moment, numbered as in a `Layout`.

    Arrays are (links,) unless they say otherwise, and rates are in bit/s.
    """

    costs: Ints  # in force
    baseline: Ints  # the operator's costs
    lowest: Ints  # the lowest cost that the link's owner would accept now
    highest: Ints  # and the highest; the two are equal if the cost may not be changed
    capacity: Floats  # infinite where unknown
    load: Floats  # offered, so it includes what is dropped
    passing: Floats  # the share of the load that is not dropped
    measured: Bools  # the load is known, from the owner or from the far end
    closed: Bools  # must not gain traffic: unknown, avoided, not ordinary, or full with unknown drops
    entering: Floats  # (routers,): the traffic that enters the area there
    leaving: Floats  # (routers,): the traffic that leaves the area there
    reporting: Bools  # (routers,): it has sent a report, without which `entering` and `leaving` are unknown
    steerable: Bools  # its owner reports it and has not barred it, so split ratios may use it
    ratios: Ratios  # the split ratios in force
    proven: Floats | None = None  # the rate that it is known to carry; None if that is every link's capacity
    fixed: Floats | None = None  # the part of the load that no cost of ours moves, which is IPv6
    by_arc: Floats | None = None  # (arcs,): the load to each neighbour on a multipoint link; NaN where unknown
    partner: Ints | None = None  # the link at the other end whose cost changes with it, or -1
    is_guessed: Bools | None = None  # its capacity is only a port's speed, or assumed
    restricted: Mapping[str, Bools] = field(default_factory=dict)  # by kind: closed only by intent or a fault

    def is_routed_like(self, other: "Observation") -> bool:
        return np.array_equal(self.costs, other.costs) and self.ratios == other.ratios

    def has_capacities_like(self, other: "Observation") -> bool:
        return bool(np.isclose(self.capacity, other.capacity, rtol=_SAME_CAPACITY).all())

    def allowing(self, *kinds: str) -> "Observation":
        """As it would be if the links of these kinds could gain traffic."""
        closed = self.closed
        for kind in self.restricted.keys() & kinds:
            closed = closed & ~self.restricted[kind]
        return replace(self, closed=closed)

    def movable(self) -> "Observation":
        """The same observation without the `fixed` part of the loads."""
        if self.fixed is None:
            return self
        return replace(self, load=np.maximum(self.load - self.fixed, 0.0), fixed=None)

    @property
    def utilization(self) -> Floats:
        """Load over capacity: above 1 for an overloaded link, and 0 where the capacity is unknown."""
        return self.load / self.capacity


def observation_of(layout: Layout, snapshot: Snapshot) -> Observation:
    """The snapshot's reports as arrays, with drops that no counter shows inferred and added to the loads."""
    links = _LinkReadings(layout, snapshot)
    reports = [snapshot.reports.get(router) for router in layout.routers]
    reporting = np.array([report is not None for report in reports])

    has_ipv6 = bool((links.ipv6[0] > _SIGNIFICANT_IPV6 * links.capacity).any())
    is_ipv6_fixed = has_ipv6 and not any(report.abilities.moves_ipv6 for report in snapshot.reports.values())
    if has_ipv6 and not is_ipv6_fixed:
        # A cost that OSPFv3 did not follow would end the two protocols' agreement for the whole area.
        moves_ipv6 = np.array([bool(report and report.abilities.moves_ipv6) for report in reports])
        links.allow_changes_only_on(moves_ipv6[layout.owner])
    fixed = fixed_received = np.zeros(layout.arcs.links)
    by_arc = None
    if is_ipv6_fixed:
        fixed, fixed_received = links.ipv6
    else:
        by_arc = layout.by_arc(snapshot.by_neighbour)

    entering, leaving = _edge_traffic_by_router(snapshot, reports, without_ipv6=is_ipv6_fixed)
    from_trees, to_trees, full_to_trees = _folded_traffic(layout, links.reported, without_ipv6=is_ipv6_fixed)
    entering = entering + from_trees
    leaving = leaving + to_trees

    # Flow is conserved, so what goes into a router and does not come out was dropped. It is shared, by capacity,
    # among the router's full links that have no drop counter.
    net_received = layout.sum_by_router(links.received - fixed_received - links.load + fixed)
    missing = np.where(reporting, np.maximum(0.0, entering - leaving + net_received), 0.0)
    full_capacity = np.where(links.may_drop_unseen, links.capacity, 0.0)
    lost_per_capacity = missing / np.maximum(layout.sum_by_router(full_capacity) + full_to_trees, 1.0)
    unseen_drops = full_capacity * lost_per_capacity[layout.owner]
    load = links.load + unseen_drops
    dropped = links.dropped + unseen_drops

    closed = links.closed | (links.may_drop_unseen & ~reporting[layout.owner])
    restricted = _restricted(layout, snapshot)
    splits = {router: one.splits for router, one in snapshot.reports.items() if one.digest == snapshot.area.digest}
    return Observation(
        costs=links.costs,
        baseline=links.baseline,
        lowest=links.lowest,
        highest=links.highest,
        capacity=links.capacity,
        load=load,
        passing=np.clip(1 - dropped / np.maximum(load, 1.0), LEAST_PASSING, 1.0),
        measured=links.measured,
        closed=np.any([closed, *restricted.values()], axis=0),
        entering=entering,
        leaving=leaving + full_to_trees * lost_per_capacity,
        reporting=reporting,
        steerable=links.steerable,
        ratios=layout.ratios(splits),
        proven=links.proven if (links.proven < links.capacity).any() else None,
        fixed=fixed if is_ipv6_fixed else None,
        by_arc=by_arc,
        partner=_partners(layout, snapshot),
        is_guessed=links.is_guessed if links.is_guessed.any() else None,
        restricted={kind: mask & ~closed for kind, mask in restricted.items()},
    )


class _LinkReadings:
    """The link reports, copied into (links,) arrays. Those named as in `Observation` mean the same."""

    def __init__(self, layout: Layout, snapshot: Snapshot) -> None:
        count = layout.arcs.links
        self.costs = layout.costs(snapshot.area)
        self.baseline = self.costs.copy()
        self.lowest = self.costs.copy()
        self.highest = self.costs.copy()
        self.capacity, self.proven = np.full((2, count), np.inf)
        self.load, self.dropped, self.received = np.zeros((3, count))
        self.ipv6 = np.zeros((2, count))  # sent, and received
        self.measured, self.closed, self.steerable = np.zeros((3, count), dtype=bool)
        self.may_drop_unseen, self.is_guessed = np.zeros((2, count), dtype=bool)
        self.reported = {
            LinkId(router, item.address): item for router, report in snapshot.reports.items() for item in report.links
        }
        for n, link in enumerate(layout.links):
            item = self.reported.get(link) or snapshot.inferred.get(link)
            is_draining = link.router in snapshot.area.draining
            self.closed[n] = is_draining or not item or not item.capacity or link in snapshot.avoided
            self.closed[n] |= link in snapshot.silent
            if not item:
                continue
            self._read_load(n, item)
            if link in self.reported and not is_draining:
                self._read_cost_range(n, item, snapshot.reports[link.router], snapshot.own)

    def _read_load(self, n: int, item: LinkReport) -> None:
        self.measured[n] = True
        self.capacity[n] = item.capacity or np.inf
        self.load[n] = item.recent
        self.dropped[n] = item.dropped
        self.received[n] = item.received
        self.may_drop_unseen[n] = not item.counts_drops and item.recent >= FULL * self.capacity[n]
        if item.ipv6:
            self.ipv6[:, n] = item.ipv6
        if item.estimate:
            self.is_guessed[n] = item.estimate.source not in (*STATED, MEASURED, RADIO)
            if item.capacity:
                self.proven[n] = item.estimate.proven

    def _read_cost_range(self, n: int, item: LinkReport, owner: Report, planner: Report) -> None:
        self.baseline[n] = max(1, item.baseline)
        self.steerable[n] = not item.barred
        # An owner takes requests only from a planner with the same strategy and mode.
        if owner.strategy == planner.strategy and owner.mode == planner.mode:
            self.lowest[n], self.highest[n] = item.lowest, item.highest
        else:
            self.lowest[n] = self.highest[n] = self.baseline[n]

    def allow_changes_only_on(self, allowed: Bools) -> None:
        """The other links may only return to their baselines."""
        self.lowest = np.where(allowed, self.lowest, self.baseline)
        self.highest = np.where(allowed, self.highest, self.baseline)
        self.steerable = self.steerable & allowed


def _edge_traffic_by_router(snapshot: Snapshot, reports: list[Report | None], *, without_ipv6: bool) -> Floats:
    """(2, routers): the bit/s that enter the area at each router, and that leave it. Both are 0 without a report."""
    has_splits = any(report.splits for report in snapshot.reports.values())
    traffic = np.zeros((2, len(reports)))
    for n, report in enumerate(reports):
        if report:
            edge = edge_traffic(report, snapshot.area, without_ipv6=without_ipv6, has_splits=has_splits)
            traffic[0, n] = edge.entering
            traffic[1, n] = edge.leaving
    return traffic


def _folded_traffic(layout: Layout, reported: Mapping[LinkId, LinkReport], *, without_ipv6: bool) -> Floats:
    """(3, routers), in bit/s, for each router's links into dead-end trees.

    The rows are what it receives on them, what it offers to them, and the capacity of those that may drop unseen.
    """
    traffic = np.zeros((3, len(layout.routers)))
    for link, owner in zip(layout.folded_links, layout.folded_owner.tolist(), strict=True):
        item = reported.get(link)
        if not item:
            continue
        ipv6 = ipv6_to_leave_out(item.ipv6, without_ipv6)
        traffic[0, owner] += max(0.0, item.received - ipv6.received)
        traffic[1, owner] += max(0.0, item.recent - ipv6.sent)
        if may_drop_unseen(item):
            traffic[2, owner] += item.capacity
    return traffic


def _restricted(layout: Layout, snapshot: Snapshot) -> dict[str, Bools]:
    """By kind, the (links,) that are faulty or not ordinary. A kind that no link has is absent."""
    masks: dict[str, Bools] = {}
    for n, link in enumerate(layout.links):
        intent = snapshot.intents.restricted.get(link)
        if intent or link in snapshot.faulty:
            masks.setdefault(intent.kind if intent else FAULTY, np.zeros(layout.arcs.links, dtype=bool))[n] = True
    return masks


def _partners(layout: Layout, snapshot: Snapshot) -> Ints | None:
    """`Observation.partner`, which is None unless paths must stay symmetric."""
    if not snapshot.symmetry:
        return None
    link_number = {link: n for n, link in enumerate(layout.links)}
    partners = np.full(layout.arcs.links, -1, dtype=np.intp)
    for n, link in enumerate(layout.links):
        if far_end := paired_end(snapshot, link):
            partners[n] = link_number[far_end]
    return partners
