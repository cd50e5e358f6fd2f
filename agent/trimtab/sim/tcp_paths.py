"""The paths that TCP demands take, and the share of connections that loss and filters leave working."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.sim.fluid import Fluid

_TCP_LOSS_LIMIT = 0.3  # a wire that loses this share of packets carries no TCP; a rough figure


class Filters(NamedTuple):
    """The ports and routers, by number, that drop a connection whose two directions take different paths."""

    strict_ports: Collection[int] = ()  # ports with strict rp_filter
    firewalls: Collection[int] = ()  # routers that keep connection state


class Carried(NamedTuple):
    """TCP's bit/s: `sent` and `received` by port, and `entering` and `leaving` the network by router."""

    sent: Floats
    received: Floats
    entering: Floats
    leaving: Floats


class _Direction(NamedTuple):
    """The demands' data or their replies, and the shares that filters drop on arrival, by entry of `routing`."""

    routing: Routing
    origins: Ints  # by demand: the router where this direction starts
    by_rp_filter: Floats
    by_firewall: Floats

    def passing(self) -> Floats:
        return (1 - self.by_rp_filter) * (1 - self.by_firewall)


class TcpPaths:
    """The paths of the TCP demands between `pairs` of routers, under one routing.

    The routing has a column for each destination. With filters or IPv6 it has one for each demand instead, since
    demands to one destination may then be treated differently. An entry is an arc that is in use for a column.
    """

    def __init__(
        self, fluid: Fluid, pairs: Ints, filters: Filters, wire_loss: Floats, is_ipv6: Bools | None = None
    ) -> None:
        self._fluid = fluid
        self._pairs = pairs
        self._filters = filters
        self._is_ipv6 = is_ipv6
        is_filtered = bool(filters.strict_ports or filters.firewalls)
        # `_targets` is each column's destination, and `_column` is each demand's column.
        if is_filtered or is_ipv6 is not None:
            self._targets = pairs[:, 1]
            self._column: Ints = np.arange(len(pairs))
        else:
            self._targets = np.arange(fluid.arcs.nodes)
            self._column = pairs[:, 1]
        self.routing = routing = self._routing_to(self._targets)
        self._far_port = fluid.far_ports[routing.arc]
        # The shares of connections that work: on each entry, and for each demand as far as its replies decide.
        working_by_port = np.clip(1 - (wire_loss / _TCP_LOSS_LIMIT) ** 2, 0, 1)
        self._working = working_by_port[routing.link]
        self._replies_working = (fluid.distance[pairs[:, 0], pairs[:, 1]] < FAR).astype(np.float64)
        self._filtered_directions: list[_Direction] = []
        if is_filtered:
            self._apply_filters()

    def _routing_to(self, targets: Ints) -> Routing:
        weights = self._fluid.next_hop_weights[:, targets]
        if self._is_ipv6 is not None:
            weights = np.where(self._is_ipv6, self._fluid.ipv6_weights[:, targets], weights)
        return Routing(self._fluid.arcs, weights > 0, weights)

    def _apply_filters(self) -> None:
        """Lowers the shares of working connections by what filters drop of the data, and of the replies."""
        sources, targets = self._pairs.T
        back = self._routing_to(sources)
        data = self._filtered(self.routing, sources, back, targets)
        replies = self._filtered(back, targets, self.routing, sources)
        self._filtered_directions = [data, replies]
        self._working = self._working * data.passing()
        self._replies_working *= back.surviving(replies.passing())[targets, np.arange(len(targets))]

    def _filtered(self, routing: Routing, origins: Ints, opposite: Routing, opposite_origins: Ints) -> _Direction:
        """What the filters drop in one direction, given the paths of the opposite one."""
        fluid = self._fluid
        far_port = fluid.far_ports[routing.arc]
        router = fluid.arcs.target[routing.arc]
        # Strict rp_filter drops a packet that arrives on a port which has no route back to its source.
        leads_back = np.zeros((fluid.arcs.links, fluid.arcs.nodes), dtype=bool)  # by port and destination
        np.logical_or.at(leads_back, fluid.arcs.link, fluid.in_use)
        is_strict: Bools = np.isin(far_port, list(self._filters.strict_ports))
        by_rp_filter = is_strict & ~leads_back[far_port, origins[routing.column]]
        if self._is_ipv6 is not None:
            by_rp_filter &= ~self._is_ipv6[routing.column]  # rp_filter applies only to IPv4
        # A firewall drops the connections whose opposite direction does not pass through it.
        _, opposite_at_router = opposite.carry(self._demand_matrix(opposite_origins, np.ones(len(origins))))
        is_firewall = np.isin(router, list(self._filters.firewalls))
        by_firewall = is_firewall * (1 - opposite_at_router[router, routing.column])
        return _Direction(routing, origins, by_rp_filter.astype(np.float64), by_firewall)

    def _demand_matrix(self, origins: Ints, rates: Floats) -> Floats:
        """By router and column: each demand's rate, placed at its origin."""
        demand = np.zeros((self._fluid.arcs.nodes, len(self._targets)))
        np.add.at(demand, (origins, self._column), rates)
        return demand

    def carry(self, rates: Floats, factors: Floats) -> Floats:
        """The bit/s on each entry, when each demand is slowed at its source by the factors of the ports on its path."""
        routing = self.routing
        kept = self._working * factors[routing.link]
        onward = routing.surviving(kept)  # by router and column: the product of the factors still ahead
        demand = self._demand_matrix(self._pairs[:, 0], rates * self._replies_working) * onward
        # Where paths divide, each gets traffic in proportion to its share and to the factors along it.
        flat = onward.ravel()
        shares = routing.share * kept * flat[routing.head] / np.maximum(flat[routing.tail], 1e-300)
        return routing.spread_by(demand, shares)

    def surviving(self, factors: Floats) -> Floats:
        """By demand: the mean product of the ports' factors over its paths. A broken connection counts as 0."""
        onward = self.routing.surviving(self._working * factors[self.routing.link])
        found: Floats = onward[self._pairs[:, 0], self._column] * self._replies_working
        return found

    def totals(self, entries: Floats, delivered: Floats) -> Carried:
        """Sums `carry`'s entries by port, and the bit/s delivered for each demand by router."""
        nodes, ports = self._fluid.arcs.nodes, self._fluid.arcs.links
        received = np.bincount(self._far_port, entries, ports).astype(np.float64)
        entering, leaving = (np.bincount(end, delivered, nodes).astype(np.float64) for end in self._pairs.T)
        return Carried(self.routing.by_link(entries), received, entering, leaving)

    def ipv6_totals(self, entries: Floats, delivered: Floats) -> Carried | None:
        """As `totals`, for the IPv6 demands alone. None if there are none."""
        if self._is_ipv6 is None:
            return None
        return self.totals(entries * self._is_ipv6[self.routing.column], delivered * self._is_ipv6)

    def refused(self, rates: Floats) -> tuple[Floats, Floats]:
        """By router, in the unit of the demands' `rates`: what rp_filter drops there, and what a firewall drops."""
        nodes = self._fluid.arcs.nodes
        by_rp_filter, by_firewall = np.zeros(nodes), np.zeros(nodes)
        for direction in self._filtered_directions:
            entries, _ = direction.routing.carry(self._demand_matrix(direction.origins, rates))
            router = self._fluid.arcs.target[direction.routing.arc]
            by_rp_filter += np.bincount(router, entries * direction.by_rp_filter, nodes)
            # A firewall sees only what rp_filter has let through.
            firewall_share = direction.by_firewall * (1 - direction.by_rp_filter)
            by_firewall += np.bincount(router, entries * firewall_share, nodes)
        return by_rp_filter, by_firewall

    def narrowest(self, capacity: Floats) -> Floats:
        """By demand: the least capacity on any of its paths."""
        routing = self.routing
        found: Floats = 1 / np.maximum(routing.largest(1 / capacity)[self._pairs[:, 0], self._column], 1e-18)
        return found
