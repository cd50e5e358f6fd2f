"""Link probes, as the simulated network would carry them."""

from collections.abc import Mapping, Sequence

import numpy as np

from trimtab.measure.queue_delay import LAG_WRAP, Lag
from trimtab.ospf.graph import LinkId
from trimtab.peers.link_probes import CLOSE_PROBES, ProbeTarget
from trimtab.sim.world import World

_JITTER = 0.002  # seconds, on average


class ProbeNetwork:
    """Each router's clock has an offset of its own. Probes sent at one poll are read at the next."""

    def __init__(self, world: World, chance: np.random.Generator) -> None:
        self._world, self._chance = world, chance
        topology = world.topology
        ids, ports = topology.router_ids, topology.ports
        self._ports = {LinkId(ids[port.router], world.addresses[n]): n for n, port in enumerate(ports)}
        self._links = list(self._ports)
        pairs = [ends for ends in topology.segments().values() if len(ends) == 2]
        self._receiver = {near: ports[far].router for ends in pairs for near, far in (ends, ends[::-1])}
        offsets = chance.uniform(0, LAG_WRAP, len(ids))
        self._offset = np.array([offsets[self._receiver.get(n, 0)] - offsets[p.router] for n, p in enumerate(ports)])
        self._sent = np.zeros(len(ports), dtype=int)
        self.arrived: dict[int, dict[LinkId, Lag]] = {}  # by router

    def send(self, targets: Sequence[ProbeTarget]) -> None:
        for target in targets:
            self._sent[self._ports[target.link]] = CLOSE_PROBES if target.is_close else 1

    def deliver(self) -> None:
        world = self._world
        counts = self._chance.binomial(self._sent, world.passing)
        jitter = self._chance.exponential(_JITTER, len(counts)) / np.maximum(counts, 1)
        lags = ((self._offset + world.delays + jitter) % LAG_WRAP).tolist()
        self.arrived = {}
        for port in np.flatnonzero(counts).tolist():
            if port in self._receiver:
                self.arrived.setdefault(self._receiver[port], {})[self._links[port]] = Lag(
                    lags[port], int(counts[port])
                )
        self._sent[:] = 0


class SimProbes:
    """One router's part of the network."""

    def __init__(self, network: ProbeNetwork, number: int) -> None:
        self._network, self._number = network, number

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        self._network.send(targets)

    def lags(self) -> Mapping[LinkId, Lag]:
        return self._network.arrived.get(self._number, {})
