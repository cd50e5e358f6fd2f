"""Link probes, as the simulated network would carry them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from trimtab.control.capacity_store import CapacityStore
from trimtab.control.link_capacity import LinkCapacity
from trimtab.measure.capacity.queue_delay import LAG_WRAP, Lag
from trimtab.measure.faults import Tally
from trimtab.ospf.graph import LinkId
from trimtab.peers.link_probes import CLOSE_PROBES, LONGEST_RUN, ProbeTarget
from trimtab.sim.topology import Topology
from trimtab.sim.world import World

_JITTER = 0.002  # the mean seconds of random delay that a single probe meets; a round figure
_PROBE_FRAME = 75  # bytes


class ProbeNetwork:
    """Carries probes over links between two routers. Probes sent at one poll are read at the next.

    Each router's clock has a random offset, so a lag is the one-way delay plus a constant that no agent knows.
    """

    def __init__(self, world: World, chance: np.random.Generator) -> None:
        self._world, self._chance = world, chance
        topology = world.topology
        ids, ports = topology.router_ids, topology.ports
        self._ports = {LinkId(ids[port.router], world.addresses[n]): n for n, port in enumerate(ports)}
        self._links = list(self._ports)
        self._receiver: dict[int, int] = {}  # by port: the router at its far end
        for ends in topology.segments().values():
            if len(ends) == 2:
                first, second = ends
                self._receiver[first] = ports[second].router
                self._receiver[second] = ports[first].router
        clocks = chance.uniform(0, LAG_WRAP, len(ids))
        # By port: the seconds by which the receiver's clock is ahead of the sender's.
        self._offset = np.array([clocks[self._receiver.get(n, 0)] - clocks[p.router] for n, p in enumerate(ports)])
        self._sent = np.zeros(len(ports), dtype=int)  # probes by port, since the last delivery
        self.arrived: dict[int, dict[LinkId, Lag]] = {}  # by router
        self.tallies: dict[int, dict[LinkId, Tally]] = {}
        self._targets: dict[int, ProbeTarget] = {}  # by port
        self._missing = np.zeros(len(ports), dtype=int)  # counted probes, since one last arrived
        self._sent_bytes = np.zeros(len(ports))

    def send(self, targets: Sequence[ProbeTarget]) -> None:
        for target in targets:
            self._sent[self._ports[target.link]] = CLOSE_PROBES if target.is_close else 1
            self._targets[self._ports[target.link]] = target

    def sent_bytes(self, router: int) -> dict[str, float]:
        """The bytes of all the probes that a router has sent, by interface name."""
        return {name: float(self._sent_bytes[n]) for name, n in self._world.topology.interfaces_of(router).items()}

    def deliver(self) -> None:
        """Call once a poll. Draws how many of each port's probes arrive, and their lag."""
        world = self._world
        counts = self._chance.binomial(self._sent, world.passing)
        jitter = self._chance.exponential(_JITTER, len(counts)) / np.maximum(counts, 1)
        lags = ((self._offset + world.delays + jitter) % LAG_WRAP).tolist()
        self.arrived, self.tallies = {}, {}
        for port in np.flatnonzero(counts).tolist():
            if port in self._receiver:
                at_receiver = self.arrived.setdefault(self._receiver[port], {})
                at_receiver[self._links[port]] = Lag(lags[port], int(counts[port]))
        for port, target in self._targets.items():
            self._tally(port, target, int(counts[port]))
        self._targets = {}
        self._sent_bytes += _PROBE_FRAME * self._sent
        self._sent[:] = 0

    def _tally(self, port: int, target: ProbeTarget, arrived: int) -> None:
        """The receiver learns that probes were lost only from the next that arrives."""
        tally = Tally(asks_for_more=target.suspects_loss)
        if target.has_room and arrived:
            earlier = int(self._missing[port]) if self._missing[port] <= LONGEST_RUN else 0
            tally = tally._replace(arrived=arrived, lost=int(self._sent[port]) - arrived + earlier)
            self._missing[port] = 0
        elif target.has_room:
            self._missing[port] += self._sent[port]
        if arrived and port in self._receiver:
            self.tallies.setdefault(self._receiver[port], {})[self._links[port]] = tally


class KnownDelays(CapacityStore):
    """In a run without probes, gives one router's agent the round trips that its first probes would have measured."""

    def __init__(self, topology: Topology, number: int, without_agent: Collection[int]) -> None:
        super().__init__()
        self._links = {}
        ports = topology.ports
        for name, port in topology.interfaces_of(number).items():
            if not ports[port].delay:
                continue
            ends = [other for other in ports if other.segment == ports[port].segment]
            if len(ends) == 2 and not any(end.router in without_agent for end in ends):
                self._links[name] = LinkCapacity()
                self._links[name].delay.base = sum(end.delay for end in ends)

    def load(self, now: float) -> dict[str, LinkCapacity]:
        return self._links


class SimProbes:
    """One router's end of the probe network."""

    def __init__(self, network: ProbeNetwork, number: int) -> None:
        self._network, self._number = network, number

    def exchange(self, targets: Sequence[ProbeTarget], interval: float) -> None:
        self._network.send(targets)

    @property
    def tallies(self) -> Mapping[LinkId, Tally]:
        return self._network.tallies.get(self._number, {})

    def lags(self) -> Mapping[LinkId, Lag]:
        return self._network.arrived.get(self._number, {})
