"""The paths that TCP demands take, and how much of each the network lets a connection live on."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.sim.fluid import Fluid

_DEADLY_LOSS = 0.3  # a wire that loses this share of packets carries no TCP; a rough figure


class Filters(NamedTuple):
    """Routers, by number, that drop a connection whose two directions take different paths."""

    strict_ports: Collection[int] = ()  # ports with strict rp_filter
    firewalls: Collection[int] = ()


class Carried(NamedTuple):
    """Bit/s by port, and by router."""

    sent: Floats
    received: Floats
    entering: Floats
    leaving: Floats


class TcpPaths:
    """One routing. A column is a destination; with filters or IPv6 it is one demand, since more then counts."""

    def __init__(
        self, fluid: Fluid, pairs: Ints, filters: Filters, wire_loss: Floats, is_ipv6: Bools | None = None
    ) -> None:
        self._fluid, self._pairs, self._filters, self._is_ipv6 = fluid, pairs, filters, is_ipv6
        is_filtered = bool(filters.strict_ports or filters.firewalls)
        by_demand = is_filtered or is_ipv6 is not None
        self._targets = pairs[:, 1] if by_demand else np.arange(fluid.arcs.nodes)
        self._column = np.arange(len(pairs)) if by_demand else pairs[:, 1]
        self.routing = routing = self._routing_to(self._targets)
        self._far_port = fluid.far_ports[routing.arc]
        self._wire = np.clip(1 - (wire_loss / _DEADLY_LOSS) ** 2, 0, 1)
        self._living = self._wire[routing.link]
        self._replies_living = 1.0 * (fluid.distance[pairs[:, 0], pairs[:, 1]] < FAR)
        self._filtering: list[tuple[Routing, Ints, Floats, Floats]] = []
        if is_filtered:
            self._apply_filters()

    def _routing_to(self, targets: Ints) -> Routing:
        weights = self._fluid.next_hop_weights[:, targets]
        if self._is_ipv6 is not None:
            weights = np.where(self._is_ipv6, self._fluid.ipv6_weights[:, targets], weights)
        return Routing(self._fluid.arcs, weights > 0, weights)

    def _apply_filters(self) -> None:
        sources, targets = self._pairs.T
        back = self._routing_to(sources)
        living = []
        for routing, origins, other, other_origins in (
            (self.routing, sources, back, targets),
            (back, targets, self.routing, sources),
        ):
            by_path, by_state = self._refused(routing, origins, other, other_origins)
            self._filtering.append((routing, origins, by_path, by_state))
            living.append((1 - by_path) * (1 - by_state))
        self._living = self._living * living[0]
        self._replies_living *= back.surviving(living[1])[targets, np.arange(len(targets))]

    def _refused(self, routing: Routing, origins: Ints, other: Routing, other_origins: Ints) -> tuple[Floats, Floats]:
        """By entry: the share that rp_filter drops on arrival, and the share that a firewall does."""
        fluid = self._fluid
        far_port, router = fluid.far_ports[routing.arc], fluid.arcs.target[routing.arc]
        leads_back = np.zeros((fluid.arcs.links, fluid.arcs.nodes), dtype=bool)  # by port and destination
        np.logical_or.at(leads_back, fluid.arcs.link, fluid.in_use)
        is_strict: Bools = np.isin(far_port, list(self._filters.strict_ports))
        by_path = is_strict & ~leads_back[far_port, origins[routing.column]]
        if self._is_ipv6 is not None:
            by_path &= ~self._is_ipv6[routing.column]  # rp_filter is IPv4's
        replies_seen = other.carry(self._one_each(other_origins, np.ones(len(origins))))[1][router, routing.column]
        by_state = np.isin(router, list(self._filters.firewalls)) * (1 - replies_seen)
        return by_path.astype(np.float64), by_state

    def _one_each(self, origins: Ints, rates: Floats) -> Floats:
        demand = np.zeros((self._fluid.arcs.nodes, len(self._targets)))
        np.add.at(demand, (origins, self._column), rates)
        return demand

    def carry(self, rates: Floats, factors: Floats) -> Floats:
        """By entry, when each link scales all the traffic on its paths by its factor, at the senders."""
        routing = self.routing
        kept = self._living * factors[routing.link]
        onward = routing.surviving(kept)
        demand = self._one_each(self._pairs[:, 0], rates * self._replies_living) * onward
        flat = onward.ravel()
        shares = routing.share * kept * flat[routing.head] / np.maximum(flat[routing.tail], 1e-300)
        return routing.spread_by(demand, shares)

    def surviving(self, factors: Floats) -> Floats:
        """By demand: the mean product of the links' factors on its paths, of connections that can live at all."""
        onward = self.routing.surviving(self._living * factors[self.routing.link])
        found: Floats = onward[self._pairs[:, 0], self._column] * self._replies_living
        return found

    def totals(self, entries: Floats, delivered: Floats) -> Carried:
        """From `carry`'s entries, and the bit/s that each demand gets."""
        nodes, ports = self._fluid.arcs.nodes, self._fluid.arcs.links
        received = np.bincount(self._far_port, entries, ports).astype(np.float64)
        entering, leaving = (np.bincount(end, delivered, nodes).astype(np.float64) for end in self._pairs.T)
        return Carried(self.routing.by_link(entries), received, entering, leaving)

    def ipv6_totals(self, entries: Floats, delivered: Floats) -> Carried | None:
        if self._is_ipv6 is None:
            return None
        return self.totals(entries * self._is_ipv6[self.routing.column], delivered * self._is_ipv6)

    def refused(self, rates: Floats) -> tuple[Floats, Floats]:
        """By router: the bit/s of demand whose connections rp_filter breaks there, and those that a firewall does."""
        nodes = self._fluid.arcs.nodes
        found = np.zeros((2, nodes))
        for routing, origins, by_path, by_state in self._filtering:
            entries = routing.carry(self._one_each(origins, rates))[0]
            router = self._fluid.arcs.target[routing.arc]
            found += [np.bincount(router, entries * share, nodes) for share in (by_path, by_state * (1 - by_path))]
        return found[0], found[1]

    def narrowest(self, capacity: Floats) -> Floats:
        """By demand: the least capacity on any of its paths."""
        routing = self.routing
        found: Floats = 1 / np.maximum(routing.largest(1 / capacity)[self._pairs[:, 0], self._column], 1e-18)
        return found
