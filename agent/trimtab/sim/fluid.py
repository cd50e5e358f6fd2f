"""Where the traffic really goes. No agent sees any of this, except through its counters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Arcs, Bools, Floats, Ints
from trimtab.flow.routing import Routing
from trimtab.ospf.lsa import BACKBONE, to_int
from trimtab.sim.topology import Topology


class Flows(NamedTuple):
    """Bit/s by port, then by router."""

    routed: Floats  # as if no link upstream dropped anything
    offered: Floats
    sent: Floats
    received: Floats
    entering: Floats
    leaving: Floats


class Fluid:
    def __init__(self, topology: Topology) -> None:
        ports = self._ports = topology.ports
        self.capacity = np.array([port.capacity for port in ports])
        self.members = {port.area: np.zeros(len(topology.routers), dtype=bool) for port in ports}
        for port in ports:
            self.members[port.area][port.router] = True
        # A border router's own hosts are in its lowest area, as in the lab.
        by_id = sorted(self.members, key=to_int)
        self.home = [next((a for a in by_id if self.members[a][n]), "") for n in range(len(topology.routers))]
        self._wires = [
            (ports[near].router, ports[far].router, near, far)
            for segment in topology.segments().values()
            for near in segment
            for far in segment
            if ports[near].router != ports[far].router
        ]

    def route(self, costs: Ints, up: Bools) -> None:
        wires = sorted(wire for wire in self._wires if up[wire[2]] and up[wire[3]])
        count = len(self.home)
        arcs = Arcs(count, len(costs), (wire[:3] for wire in wires))
        self._far_port = np.array([wire[3] for wire in wires], dtype=np.intp)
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
        self.routing = Routing(arcs, in_use)

    def split(self, weights: Floats) -> None:
        self.routing = Routing(self.arcs, weights > 0, weights)

    def _outward_from(self, home: str) -> Iterator[str]:
        yield home
        if home != BACKBONE and BACKBONE in self.members:
            yield BACKBONE
        yield from (area for area in self.members if area not in (home, BACKBONE))

    def flows(self, demand: Floats) -> Flows:
        routing = self.routing
        entries, held, passing = routing.saturate(demand, self.capacity)
        offered = routing.by_link(entries)
        received = np.bincount(self._far_port[routing.arc], entries * passing[routing.link], len(offered))
        routed = routing.loads(demand) if (passing < 1).any() else offered
        return Flows(
            routed, offered, offered * passing, received.astype(np.float64), demand.sum(axis=1), held.diagonal()
        )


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
