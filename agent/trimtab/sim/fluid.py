"""Where the traffic really goes. No agent sees any of this, except through its counters."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Arcs, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.measure.sensors import MIXED
from trimtab.ospf.lsa import BACKBONE, to_int
from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.sim.topology import Topology

PACKET = 1000.0  # bytes in every packet; a round figure, for packet counters and queueing delay
IPV6 = "ipv6"  # a category of traffic, which follows OSPFv3's costs
_BUFFER_SECONDS = 0.1  # of its link's rate that a queue holds, unless a buffer is given; a round figure


class Flows(NamedTuple):
    """Where a demand goes under one routing. Rates are bit/s, and by port unless they say otherwise."""

    routed: Floats  # as if no link upstream dropped anything
    offered: Floats  # what reaches the port's queue
    sent: Floats  # what leaves that queue
    received: Floats  # from the far end
    entering: Floats  # by router: from its hosts
    leaving: Floats  # by router: delivered to its hosts
    passing: Floats  # by port: the share of what is offered that arrives
    delay: Floats  # by port, in seconds, queueing included
    forwarded: dict[str, Floats]  # by category and router
    fares: dict[str, tuple[float, float, float]]  # by category: bit/s sent, bit/s delivered, and their mean delay


class _Wire(NamedTuple):
    """One direction between two routers. The order of the fields is the order of the arcs."""

    source: int
    target: int
    port: int
    far_port: int


class Fluid:
    """Routes traffic as a fluid: split as OSPF would split it, with a full link dropping its excess evenly.

    Call `route` before anything else. An arc leads from a port to one neighbour, so a port on a LAN has several.
    """

    def __init__(self, topology: Topology, buffer: float | None = None) -> None:
        """`buffer` is the bytes that each queue holds."""
        ports = self._ports = topology.ports
        routers = len(topology.routers)
        self.capacity = np.array([port.capacity for port in ports])  # bit/s
        self._intact = np.array([1 - port.loss for port in ports])  # the share of what is sent that arrives
        self._flight = np.array([port.delay for port in ports])  # seconds on the wire
        self._longest_wait = np.full(len(ports), _BUFFER_SECONDS)  # seconds in a full queue
        if buffer:
            self._longest_wait = 8 * buffer / self.capacity
        self.members = {port.area: np.zeros(routers, dtype=bool) for port in ports}  # by area: a mask of routers
        for port in ports:
            self.members[port.area][port.router] = True
        self.host_areas = [self._area_of_hosts(router) for router in range(routers)]  # by router: the area of its hosts
        self._summarising, self._exits = topology.summarising, list(topology.exits)
        self._wires = [_Wire(ports[near].router, ports[far].router, near, far) for near, far in topology.wires()]

    def _area_of_hosts(self, router: int) -> str:
        """A border router's hosts are in its lowest area, as in the lab. Empty for a router with no link."""
        return min((area for area, is_member in self.members.items() if is_member[router]), key=to_int, default="")

    def route(self, costs: Ints, up: Bools) -> None:
        """Works out OSPF's routes from each port's cost and state, and goes back to equal splitting.

        Sets `arcs`, `far_ports` by arc, `distance` by router and destination, and `in_use` by arc and destination.
        `offered` has, by area, the costs at which border routers offer it each destination.
        """
        wires = sorted(wire for wire in self._wires if up[wire.port] and up[wire.far_port])
        routers = len(self.host_areas)
        self.arcs = Arcs(routers, len(costs), ((wire.source, wire.target, wire.port) for wire in wires))
        self.far_ports = np.array([wire.far_port for wire in wires], dtype=np.intp)
        self.distance = np.full((routers, routers), FAR, dtype=np.int32)
        self.in_use = np.zeros((len(wires), routers), dtype=bool)
        self.offered = {area: self.distance.copy() for area in self.members if len(self.members) > 1}
        for own_area in self.members:
            destinations = np.flatnonzero([area == own_area for area in self.host_areas])
            self.distance[destinations, destinations] = 0
            if len(destinations) and wires:
                for area in self._areas_outward_from(own_area):
                    self._extend_routes(destinations, area, costs)
        self.split({})

    def _extend_routes(self, destinations: Ints, area: str, costs: Ints) -> None:
        """Gives routes through `area` to its routers that have none yet to these destinations."""
        arcs = self.arcs
        costs_inside = np.where([port.area == area for port in self._ports], costs, FAR).astype(np.int32)
        # Routers that have a route already keep it, and offer it to this area as a summary.
        has_route = self.distance[:, destinations] < FAR
        distance = arcs.relax(self._offers(destinations, area), costs_inside)
        on_path = (arcs.detours(distance, costs_inside) == 0) & (distance[arcs.source] < FAR)
        self.in_use[:, destinations] |= on_path & ~has_route[arcs.source]
        self.distance[:, destinations] = np.where(has_route, self.distance[:, destinations], distance)

    def _offers(self, destinations: Ints, area: str) -> Ints:
        """By router and destination, all of one home area: the cost at which the router offers it to `area`."""
        home = self.host_areas[destinations[0]]
        if area == home:
            return self.distance[:, destinations]
        offers, has_route = self.offered[area], self.distance < FAR
        offers[:, destinations] = self.distance[:, destinations]
        for one in (one for one in self._summarising.ranges if one.area == home):
            inside = list(one.routers)
            for border in np.flatnonzero(self.members[home] & has_route[:, inside].any(axis=1)).tolist():
                offers[border, inside] = one.fixed.get(
                    border, self.distance[border, inside][has_route[border, inside]].max()
                )
        if stub := self._summarising.stubs.get(area):
            hidden = destinations if stub.is_total else np.intersect1d(destinations, self._exits).astype(np.intp)
            costs = np.array([stub.costs.get(router, 1) for router in range(len(offers))])
            offers[:, hidden] = np.where(has_route[:, hidden], costs[:, None], FAR)
        return offers[:, destinations]

    def _areas_outward_from(self, own_area: str) -> Iterator[str]:
        """The order in which OSPF spreads a route: its own area, the backbone, and then the others."""
        yield own_area
        if own_area != BACKBONE and BACKBONE in self.members:
            yield BACKBONE
        yield from (area for area in self.members if area not in (own_area, BACKBONE))

    def split(self, weights: Mapping[str, Floats]) -> None:
        """Sets each lane's weights, by arc and destination. A category with no lane takes those of all traffic."""
        self._weights = weights
        self._routings: dict[tuple[str, ...], Routing] = {}

    @property
    def next_hop_weights(self) -> Floats:
        """Weights by arc and destination, for traffic that has no lane of its own."""
        return np.asarray(self._weights.get(ALL_TRAFFIC, self.in_use), dtype=np.float64)

    @property
    def ipv6_weights(self) -> Floats:
        """Weights by arc and destination. They are IPv4's unless OSPFv3 runs."""
        return self._weights.get(IPV6, self.next_hop_weights)

    @property
    def full_delay(self) -> Floats:
        """Seconds by port, with a full queue."""
        delay: Floats = self._flight + self._longest_wait
        return delay

    @property
    def empty_delay(self) -> Floats:
        """Seconds by port, with an empty queue."""
        return self._flight

    @property
    def wire_loss(self) -> Floats:
        """By port: the share of what is sent that is lost on the wire."""
        return 1 - self._intact

    def lose(self, losses: Mapping[int, float]) -> None:
        """Makes these ports' wires lose these shares, and mends all others."""
        self._intact = np.array([1 - losses.get(n, port.loss) for n, port in enumerate(self._ports)])

    def flows(self, demand: Floats | Mapping[str, Floats]) -> Flows:
        """Carries one matrix of bit/s, or one for each category. The categories share the links."""
        parts = demand if isinstance(demand, Mapping) else {MIXED: demand}
        routing = self._routing(tuple(parts))
        stacked = np.hstack(list(parts.values()))  # a column for each category and destination
        entries, held, sent_share = routing.saturate(stacked, self.capacity, intact=self._intact)
        offered = routing.by_link(entries)
        passing = sent_share * self._intact
        received = np.bincount(self.far_ports[routing.arc], entries * passing[routing.link], len(offered))
        routed = offered
        if (passing < 1).any():
            routed = routing.loads(stacked)
        # The wait is that of an M/M/1 queue, until the buffer is full.
        delay = self._flight + np.minimum(8 * PACKET / np.maximum(self.capacity - offered, 1e-9), self._longest_wait)
        path_delay = routing.expected_sum(delay)

        routers = len(self.host_areas)
        leaving = np.zeros(routers)
        forwarded, results = {}, {}
        for place, (category, matrix) in enumerate(parts.items()):
            columns = slice(place * routers, (place + 1) * routers)
            arrived = held[:, columns].diagonal()
            leaving = leaving + arrived
            forwarded[category] = held[:, columns].sum(axis=1)
            total = float(matrix.sum())
            mean_delay = 0.0
            if total:
                mean_delay = float((matrix * path_delay[:, columns]).sum()) / total
            results[category] = (total, float(arrived.sum()), mean_delay)
        return Flows(
            routed=routed,
            offered=offered,
            sent=offered * sent_share,
            received=received.astype(np.float64),
            entering=stacked.sum(axis=1),
            leaving=leaving,
            passing=passing,
            delay=delay,
            forwarded=forwarded,
            fares=results,
        )

    def loads(self, demand: Floats) -> Floats:
        """The load that a matrix would put on each port if nothing were dropped, in the matrix's unit."""
        return self._routing((MIXED,)).loads(demand)

    def _routing(self, categories: tuple[str, ...]) -> Routing:
        """The routing with one block of columns for each category. It is cached until the next `split`."""
        if categories not in self._routings:
            usual = self._weights.get(ALL_TRAFFIC, self.in_use)
            weights = np.hstack([self._weights.get(name, usual) for name in categories]).astype(np.float64)
            self._routings[categories] = Routing(self.arcs, weights > 0, weights)
        return self._routings[categories]


def splits_as_json(topology: Topology, arcs: Arcs, weights: Floats, shortest: Bools) -> list[dict[str, Any]]:
    """The `splits` of `--json`: each router and destination where `weights` differ from equal splitting.

    `weights` and `shortest`, which marks OSPF's next hops, are by arc and destination.
    """
    found = []
    for router in range(arcs.nodes):
        own = np.flatnonzero(arcs.source == router)
        totals = weights[own].sum(axis=0)
        shares = weights[own] / np.maximum(totals, 1e-12)
        equal = shortest[own] / np.maximum(shortest[own].sum(axis=0), 1)
        is_uneven = (np.abs(shares - equal) > 1e-9).any(axis=0)
        for target in np.flatnonzero((totals > 0) & is_uneven):
            by_link = np.bincount(arcs.link[own], shares[:, target])
            parts = {topology.ports[link].label: float(by_link[link]) for link in np.flatnonzero(by_link).tolist()}
            found.append({"router": router, "destination": int(target), "shares": parts})
    return found
