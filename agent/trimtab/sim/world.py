"""The simulated network, and the router and counters that each agent is handed."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from trimtab.flow.arcs import Floats, Ints, Ratios, weights_of
from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import CONNTRACK, FIREWALL, REVERSE_PATH, Discards
from trimtab.ospf.graph import Network
from trimtab.ospf.hops import Hop, prefixes_behind
from trimtab.overlay.base import ALL_TRAFFIC, Lanes, SplitsByLane
from trimtab.router.view import WHOLE_INTERFACE, CostLines, Interface, RouterView, RunningConfig
from trimtab.scenarios.model import HOSTS, VXLAN
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.fluid import IPV6, PACKET, Flows, Fluid
from trimtab.sim.ospf6 import Ospf6World
from trimtab.sim.tcp import TcpSenders, TcpStep
from trimtab.sim.topology import Topology, interface_name


class World:
    def __init__(self, topology: Topology, noise: float, chance: np.random.Generator, buffer: float | None) -> None:
        self.topology = topology
        self.fluid = Fluid(topology, buffer)
        self.addresses = port_addresses(topology)
        self.costs = [port.cost for port in topology.ports]
        self.up = [True] * len(self.costs)
        self.demand: Mapping[str, Floats] = {}  # by category
        self.networks: list[Network] = []
        self.flows: Flows
        self.totals: list[float] = [0.0] * (3 * len(self.costs) + 2 * len(topology.routers))
        self._bytes = np.array(self.totals)
        self._noise, self._chance = noise, chance
        self._routed_for: tuple[list[int], list[bool]] | None = None
        self._carried: object = None
        self.steering: dict[int, SplitsByLane] = {}  # by router
        self.weigh: Callable[[], Floats] | None = None  # a reference's own split ratios, in place of the agents'
        self.weights: Floats | None = None
        self._steered: dict[int, SplitsByLane] = {}
        self._is_radio = np.array([port.is_radio for port in topology.ports])
        self.delays, self.passing = np.zeros(len(self.costs)), np.ones(len(self.costs))  # that a probe meets, by port
        self.tcp: TcpSenders | None = None
        self.tcp_demand = np.zeros(0)  # mean bit/s, by TCP demand
        self.constant_demand: Mapping[str, Floats] = {}  # the part of `demand` that is not TCP
        self.discards = np.zeros((2, len(topology.routers)))  # packets by router: by rp_filter, and by a firewall
        self.tcp_carriers = np.zeros(0, dtype=str)  # by TCP demand: hosts, routers or vxlan
        self.own_demand = np.zeros((len(topology.routers),) * 2)  # the part of `constant_demand` that no host carries
        self.overlay_bytes = np.zeros((2, len(topology.routers)))  # sent and received, inside VXLAN between routers
        self.ospf6: Ospf6World | None = None

    def fail(self, ports: Collection[int]) -> None:
        """Only these are down. A LAN loses the one port; a plain link, both its ends."""
        segments = self.topology.segments()
        down = set(ports)
        for port in ports:
            if len(wired := segments[self.topology.ports[port].segment]) == 2:
                down.update(wired)
        self.up = [port not in down for port in range(len(self.up))]

    def set_capacity(self, ports: Ints, rates: Floats) -> None:
        if not np.array_equal(self.fluid.capacity[ports], rates):
            self.fluid.capacity[ports], self._carried = rates, None

    def converge(self) -> bool:
        """Bring routes and flows into line with the costs, links and demands. True if anything moved."""
        if self.ospf6 and self.ospf6.converge(self.up):
            self._routed_for = None
        if self._routed_for != (self.costs, self.up):
            self._routed_for, self._carried = (list(self.costs), list(self.up)), None
            self.fluid.route(np.array(self.costs), np.array(self.up))
            self.networks = flood(self.topology, self.addresses, self.costs, self.up, self.fluid)
            self.steering, self._steered, self.weights = {}, {}, None  # as the kernel's overlay lets go
            self._split({})
        if self.steering != self._steered:
            self._steered, self._carried = dict(self.steering), None
            lanes = {ALL_TRAFFIC}.union(*self.steering.values())
            weights = {lane: weights_of(self.fluid.arcs, self.fluid.in_use, self._ratios(lane)) for lane in lanes}
            self.weights = weights[ALL_TRAFFIC]
            self._split(weights)
        if self._carried is self.demand:
            return False
        if self.weigh:
            self.weights = self.weigh()
            self._split({ALL_TRAFFIC: self.weights})
        flows = self.flows = self.fluid.flows(self.demand)
        if self.tcp:
            self.tcp.route(self.fluid)
            long_flows = self.tcp.long_flow_loads(self.tcp_demand, self.fluid.capacity, flows.routed)
            self.flows = flows._replace(routed=flows.routed + long_flows, offered=flows.offered + long_flows)
            flows = self.fluid.flows(self.constant_demand)
        self._rates = np.concatenate([flows.sent, flows.offered - flows.sent, *flows[3:6]]) / 8
        if self.own_demand.any():
            wanted = np.sum(list(self.constant_demand.values()), axis=(0, 1))
            arriving = flows.leaving / np.maximum(wanted, 1.0)
            self._rates = self._without_own(self._rates, self.own_demand.sum(1), self.own_demand.sum(0) * arriving)
        self.delays, self.passing = flows.delay, np.clip(flows.passing, 0, 1)
        self._carried = self.demand
        return True

    def _split(self, weights: Mapping[str, Floats]) -> None:
        self.fluid.split({**weights, IPV6: self.ospf6.weights} if self.ospf6 else weights)

    def _without_own(self, rates: Floats, originated: Floats, terminated: Floats) -> Floats:
        """No interface to the hosts counts what starts or ends on the router itself. `rates` are bytes a second."""
        return rates - np.concatenate([np.zeros(3 * len(self.costs)), originated, terminated]) / 8

    def _by_tcp_ends(self, delivered: Floats) -> Floats:
        """By router: what starts there, and what ends there."""
        assert self.tcp
        return np.array([np.bincount(end, delivered, len(self.topology.routers)) for end in self.tcp.pairs.T])

    def _ratios(self, lane: str) -> Ratios:
        arcs, ids = self.fluid.arcs, self.topology.router_ids
        number = {router: n for n, router in enumerate(ids)}
        ends = zip(arcs.link.tolist(), arcs.target.tolist(), strict=True)
        arc_of = {Hop(self.addresses[link], ids[target]): arc for arc, (link, target) in enumerate(ends)}
        ratios: Ratios = {}
        for router, lanes in self.steering.items():
            network = self.networks[router]
            for area, splits in lanes.get(lane, {}).items():
                behind = prefixes_behind(network, network.areas[area])
                for node, shares in splits.items():
                    own = [node] if node in number and self.fluid.home[number[node]] == area else []
                    for target in own + [prefix.removesuffix("/32") for prefix in behind.get(node, ())]:
                        ratios[router, number[target]] = {arc_of[hop]: share for hop, share in shares.items()}
        return ratios

    def count(self, seconds: float) -> TcpStep | None:
        """Let that much traffic pass."""
        rates, step = self._rates, None
        if self.tcp:
            step = self.tcp.step(self.tcp_demand, self.fluid.capacity, 8 * rates[: len(self.costs)], seconds)
            rates = rates + np.concatenate([step.carried.sent, step.dropped, *step.carried[1:]]) / 8
            if (self.tcp_carriers != HOSTS).any():
                rates = self._without_own(rates, *self._by_tcp_ends(step.delivered * (self.tcp_carriers != HOSTS)))
                self.overlay_bytes += self._by_tcp_ends(step.delivered * (self.tcp_carriers == VXLAN)) * seconds / 8
            if self.ospf6 and step.ipv6:
                self.ospf6.count(step.ipv6, step.carried.sent, step.dropped, seconds)
            self.discards += np.array(step.refused) * seconds
            self.delays = np.where(step.full > 0, self.fluid.full_delay, self.fluid.empty_delay)
            self.passing = (1 - self.fluid.wire_loss) / (1 + step.dropped / self.fluid.capacity)
        if self._is_radio.any():  # the sender's counters show all as sent, and nothing as dropped
            count = len(self.costs)
            hidden = rates[count : 2 * count] * self._is_radio
            rates = rates + np.concatenate([hidden, -hidden, np.zeros(len(rates) - 2 * count)])
        noise = np.maximum(0.0, self._chance.normal(1.0, self._noise, len(rates)))
        self._bytes += rates * noise * seconds
        self.totals = self._bytes.tolist()
        return step


class SimRouter:
    """Takes a cost at once; the rest of the network learns of it at the next step."""

    def __init__(self, world: World, number: int) -> None:
        self._world, self._number = world, number
        self._ports = {interface_name(n): n for n, port in enumerate(world.topology.ports) if port.router == number}
        self._view: RouterView | None = None

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        world = self._world
        network = world.networks[self._number]
        if self._view is None or self._view.network is not network:
            interfaces = tuple(
                Interface(name, world.addresses[port], world.topology.ports[port].area, world.costs[port])
                for name, port in self._ports.items()
                if world.up[port]
            )
            self._view = RouterView(world.topology.router_ids[self._number], network, interfaces, self.read_config())
        return self._view

    def read_config(self) -> RunningConfig:
        costs = {name: {WHOLE_INTERFACE: self._world.costs[n]} for name, n in self._ports.items()}
        return RunningConfig(costs, hostname=self._world.topology.routers[self._number])

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return {}

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        port = self._ports[name]
        self._world.costs[port] = cost or self._world.topology.ports[port].cost
        self._view = None


def _port_speed(rate: float) -> float:
    """Of the Ethernet port in front of a radio."""
    return float(max(1e9, 10 ** math.ceil(math.log10(rate))))


class SimCounters:
    def __init__(self, world: World, number: int, counts_drops: bool) -> None:
        self._world, self._number, self._counts_drops = world, number, counts_drops
        ports = enumerate(world.topology.ports)
        self._ports = [
            (interface_name(n), n, None if port.is_radio else port.capacity)
            for n, port in ports
            if port.router == number
        ]
        self._speeds = {n: _port_speed(world.topology.ports[n].capacity) for _, n, shaper in self._ports if not shaper}
        self._strict = {n for _, n, _ in self._ports if world.topology.ports[n].has_strict_rp_filter}
        self._tunnels = {name for name, n, _ in self._ports if world.topology.ports[n].is_tunnel}
        self._has_firewall = number in world.topology.firewalls

    def read(self) -> Reading:
        totals, up = self._world.totals, self._world.up
        ports = len(up)
        entered = totals[3 * ports + self._number]
        left = totals[3 * ports + len(self._world.networks) + self._number]
        found = {"hosts": Counters(0, left, left / PACKET, entered, 0.0)}
        for name, n, capacity in self._ports:
            if up[n]:
                speed = self._speeds.get(n)
                drops = totals[ports + n] / PACKET if self._counts_drops else None
                found[name] = Counters(
                    0, totals[n], totals[n] / PACKET, totals[2 * ports + n], drops, 0, capacity, speed
                )
                if n in self._strict:
                    found[name] = found[name]._replace(has_strict_rp_filter=True)
        self._add_ipv6(found)
        self._add_tunnels(found)
        if not self._counts_drops or not (self._strict or self._has_firewall):
            return Reading(found)
        by_path, by_state = self._world.discards[:, self._number].tolist()
        packets = {REVERSE_PATH: by_path, CONNTRACK: by_state, FIREWALL: by_state}
        return Reading(found, discards=Discards(packets, self._has_firewall))

    def _add_ipv6(self, found: dict[str, Counters]) -> None:
        if ospf6 := self._world.ospf6:
            found["hosts"] = found["hosts"]._replace(ipv6_bytes=ospf6.edge_bytes(self._number))
            for name, n, _ in self._ports:
                if name in found:
                    found[name] = found[name]._replace(ipv6_bytes=ospf6.port_bytes(n))

    def _add_tunnels(self, found: dict[str, Counters]) -> None:
        """As Linux shows them: the same bytes twice, and the queue only on the interface below."""
        for name in self._tunnels & found.keys():
            under = found[name]
            found[name] = under._replace(
                dropped_packets=0.0, shaper_rate=None, link_speed=None, kind="vxlan", lower=f"under-{name}"
            )
            found[f"under-{name}"] = under._replace(ipv6_bytes=None)
        sent, received = self._world.overlay_bytes[:, self._number].tolist()
        if sent or received:
            found["overlay"] = Counters(0, sent, sent / PACKET, received, 0.0, kind="vxlan")


class SimOverlay:
    def __init__(self, world: World, number: int) -> None:
        self._world, self._number = world, number
        self.lanes: Lanes = {}

    def problem(self) -> str | None:
        return None

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        self._world.steering[self._number] = steering
        return True

    def withdraw(self) -> None:
        self._world.steering.pop(self._number, None)
