"""OSPFv3 in the simulator: the same links as OSPFv2, with costs and routes of its own."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import Network
from trimtab.ospf.versions import Adjacency, adjacencies_of
from trimtab.router.view import WHOLE_INTERFACE, CostLines, RunningConfig
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.fluid import Fluid
from trimtab.sim.tcp_paths import Carried
from trimtab.sim.topology import Topology


class Ospf6World:
    """OSPFv3's state and IPv6's counters. `costs` are by port, and `weights` by arc and destination."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.costs = [port.cost for port in topology.ports]
        self.networks: list[Network] = []
        self.weights: Floats
        self._fluid = Fluid(topology)
        self._routed_for: tuple[list[int], list[bool]] | None = None
        self._port_bytes = np.zeros((2, len(topology.ports)))
        self._edge_bytes = np.zeros((2, len(topology.routers)))

    def converge(self, up: Sequence[bool]) -> bool:
        """Brings the routes into line with the costs and with the ports that are `up`. True if either had changed."""
        if self._routed_for == (self.costs, up):
            return False
        self._routed_for = (list(self.costs), list(up))
        self._fluid.route(np.array(self.costs), np.array(up))
        self.weights = self._fluid.next_hop_weights
        self.networks = flood(self.topology, port_addresses(self.topology), self.costs, up, self._fluid)
        return True

    def count(self, ipv6: Carried, all_sent: Floats, all_dropped: Floats, seconds: float) -> None:
        """Advances the counters, from bit/s. Linux counts IPv6 before the queue, so its drops count as sent."""
        offered = ipv6.sent * (1 + all_dropped / np.maximum(all_sent, 1.0))
        self._port_bytes += np.array([offered, ipv6.received]) * seconds / 8
        self._edge_bytes += np.array([ipv6.leaving, ipv6.entering]) * seconds / 8

    def port_bytes(self, port: int) -> tuple[float, float]:
        """The bytes of IPv6 that a port has sent and received."""
        sent, received = self._port_bytes[:, port].tolist()
        return sent, received

    def edge_bytes(self, router: int) -> tuple[float, float]:
        """The bytes of IPv6 that a router has sent to its hosts, and received from them."""
        sent, received = self._edge_bytes[:, router].tolist()
        return sent, received


class SimOspf6d:
    """One router's OSPFv3 daemon. It takes a cost at once, and the others learn of it at the next step."""

    def __init__(self, world: Ospf6World, number: int) -> None:
        self._world, self._number = world, number
        self._ports = world.topology.interfaces_of(number)

    def adjacencies(self) -> dict[str, Counter[Adjacency]]:
        return {area.id: adjacencies_of(area) for area in self._world.networks[self._number].areas.values()}

    def interface_costs(self) -> dict[str, int]:
        return {name: self._world.costs[port] for name, port in self._ports.items()}

    def read_config(self) -> RunningConfig:
        return RunningConfig({name: {WHOLE_INTERFACE: cost} for name, cost in self.interface_costs().items()})

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return {}

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        port = self._ports[name]
        self._world.costs[port] = cost or self._world.topology.ports[port].cost
