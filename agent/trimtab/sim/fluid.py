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

PACKET = 1000.0  # bytes
IPV6 = "ipv6"  # a category of traffic, which follows OSPFv3's costs
_BUFFER_SECONDS = 0.1


class Flows(NamedTuple):
    """Bit/s by port, then by router."""

    routed: Floats  # as if no link upstream dropped anything
    offered: Floats
    sent: Floats
    received: Floats
    entering: Floats
    leaving: Floats
    passing: Floats  # by port: the share of what is offered that arrives
    delay: Floats  # by port, in seconds, queueing included
    forwarded: dict[str, Floats]  # by category and router
    fares: dict[str, tuple[float, float, float]]  # by category: bit/s sent, bit/s delivered, and their mean delay


class Fluid:
    def __init__(self, topology: Topology, buffer: float | None = None) -> None:
        ports = self._ports = topology.ports
        self.capacity = np.array([port.capacity for port in ports])
        self._intact, self._flight = (
            np.array([1 - port.loss for port in ports]),
            np.array([port.delay for port in ports]),
        )
        self._longest_wait = 8 * buffer / self.capacity if buffer else np.full(len(ports), _BUFFER_SECONDS)
        self.members = {port.area: np.zeros(len(topology.routers), dtype=bool) for port in ports}
        for port in ports:
            self.members[port.area][port.router] = True
        # A border router's own hosts are in its lowest area, as in the lab.
        by_id = sorted(self.members, key=to_int)
        self.home = [next((a for a in by_id if self.members[a][n]), "") for n in range(len(topology.routers))]
        self._wires = [(ports[near].router, ports[far].router, near, far) for near, far in topology.wires()]

    def route(self, costs: Ints, up: Bools) -> None:
        wires = sorted(wire for wire in self._wires if up[wire[2]] and up[wire[3]])
        count = len(self.home)
        arcs = Arcs(count, len(costs), (wire[:3] for wire in wires))
        self.far_ports = np.array([wire[3] for wire in wires], dtype=np.intp)
        self.distance = np.full((count, count), FAR, dtype=np.int32)
        in_use = np.zeros((len(wires), count), dtype=bool)
        for home in self.members:
            columns = np.flatnonzero([area == home for area in self.home])
            self.distance[columns, columns] = 0
            for area in self._outward_from(home) if len(columns) and wires else ():
                inside = np.where([port.area == area for port in self._ports], costs, FAR).astype(np.int32)
                # Routers that have a route already keep it, and offer it to this area as a summary.
                known = self.distance[:, columns] < FAR
                distance = arcs.relax(self.distance[:, columns].copy(), inside)
                on_path = (arcs.detours(distance, inside) == 0) & (distance[arcs.source] < FAR)
                in_use[:, columns] |= on_path & ~known[arcs.source]
                self.distance[:, columns] = np.where(known, self.distance[:, columns], distance)
        self.arcs, self.in_use = arcs, in_use
        self.split({})

    def _outward_from(self, home: str) -> Iterator[str]:
        yield home
        if home != BACKBONE and BACKBONE in self.members:
            yield BACKBONE
        yield from (area for area in self.members if area not in (home, BACKBONE))

    def split(self, weights: Mapping[str, Floats]) -> None:
        """By lane; a category without one takes that of all traffic."""
        self._weights, self._routings = weights, dict[tuple[str, ...], Routing]()

    @property
    def next_hop_weights(self) -> Floats:
        """Arc by destination, for traffic that has no lane of its own."""
        return np.asarray(self._weights.get(ALL_TRAFFIC, self.in_use), dtype=np.float64)

    @property
    def ipv6_weights(self) -> Floats:
        """Arc by destination."""
        return self._weights.get(IPV6, self.next_hop_weights)

    @property
    def full_delay(self) -> Floats:
        """Seconds by port, with a full queue."""
        delay: Floats = self._flight + self._longest_wait
        return delay

    @property
    def empty_delay(self) -> Floats:
        return self._flight

    @property
    def wire_loss(self) -> Floats:
        return 1 - self._intact

    def flows(self, demand: Floats | Mapping[str, Floats]) -> Flows:
        """One matrix, or one for each category; they are routed side by side."""
        parts = demand if isinstance(demand, Mapping) else {MIXED: demand}
        routing, whole, count = self._routing(tuple(parts)), np.hstack(list(parts.values())), len(self.home)
        entries, held, sends = routing.saturate(whole, self.capacity, intact=self._intact)
        offered, passing = routing.by_link(entries), sends * self._intact
        received = np.bincount(self.far_ports[routing.arc], entries * passing[routing.link], len(offered))
        routed = routing.loads(whole) if (passing < 1).any() else offered
        # An M/M/1 queue, until the buffer is full.
        delay = self._flight + np.minimum(8 * PACKET / np.maximum(self.capacity - offered, 1e-9), self._longest_wait)
        ahead, forwarded, fares, leaving = routing.expected_sum(delay), {}, {}, np.zeros(count)
        for place, (name, sent) in enumerate(parts.items()):
            own = slice(place * count, (place + 1) * count)
            arrived, total = held[:, own].diagonal(), float(sent.sum())
            leaving, forwarded[name] = leaving + arrived, held[:, own].sum(axis=1)
            fares[name] = (total, float(arrived.sum()), float((sent * ahead[:, own]).sum()) / total if total else 0.0)
        sent_on = offered * sends
        return Flows(
            routed,
            offered,
            sent_on,
            received.astype(np.float64),
            whole.sum(axis=1),
            leaving,
            passing,
            delay,
            forwarded,
            fares,
        )

    def loads(self, demand: Floats) -> Floats:
        """By port, if nothing were dropped."""
        return self._routing((MIXED,)).loads(demand)

    def _routing(self, categories: tuple[str, ...]) -> Routing:
        if categories not in self._routings:
            usual = self._weights.get(ALL_TRAFFIC, self.in_use)
            weights = np.hstack([self._weights.get(name, usual) for name in categories]).astype(np.float64)
            self._routings[categories] = Routing(self.arcs, weights > 0, weights)
        return self._routings[categories]


def splits_as_json(topology: Topology, arcs: Arcs, weights: Floats, shortest: Bools) -> list[dict[str, Any]]:
    """Wherever `weights`, by arc and destination, are not equal splitting."""
    found = []
    for router in range(arcs.nodes):
        own = np.flatnonzero(arcs.source == router)
        totals = weights[own].sum(axis=0)
        shares = weights[own] / np.maximum(totals, 1e-12)
        equal = shortest[own] / np.maximum(shortest[own].sum(axis=0), 1)
        for target in np.flatnonzero((totals > 0) & (np.abs(shares - equal) > 1e-9).any(axis=0)):
            by_link = np.bincount(arcs.link[own], shares[:, target])
            parts = {topology.ports[link].label: float(by_link[link]) for link in np.flatnonzero(by_link).tolist()}
            found.append({"router": router, "destination": int(target), "shares": parts})
    return found
