"""The simulated network, and the router and counters that each agent is handed."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from trimtab.flow.arcs import Floats, Ints, Ratios, weights_of
from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import CONNTRACK, FIREWALL, REVERSE_PATH, Discards
from trimtab.measure.firewall import Firewall
from trimtab.ospf.addresses import Addresses
from trimtab.ospf.graph import Network
from trimtab.ospf.hops import Hop, prefixes_behind
from trimtab.overlay.base import ALL_TRAFFIC, Lanes, SplitsByLane
from trimtab.router.hellos import Hello, Timers
from trimtab.router.view import WHOLE_INTERFACE, CostLines, Interface, RouterView, RunningConfig
from trimtab.scenarios.model import HOSTS, VXLAN
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.fluid import IPV6, PACKET, Flows, Fluid
from trimtab.sim.ospf6 import Ospf6World
from trimtab.sim.tcp import TcpSenders, TcpStep
from trimtab.sim.tcp_paths import Carried
from trimtab.sim.topology import Topology, interface_name

_PORT_COUNTERS = 3  # blocks of `World.totals` that are by port
_SLOWEST_RADIO_PORT = 1e9  # bit/s; a radio hangs on gigabit Ethernet or better
OSPF_TIMERS = Timers(hello=10.0, dead=40.0)  # FRR's defaults


def _counter_rates(traffic: Flows | Carried, dropped: Floats) -> Floats:
    """Bytes a second in the order of `World.totals`, from bit/s."""
    return np.concatenate([traffic.sent, dropped, traffic.received, traffic.entering, traffic.leaving]) / 8


class World:
    """The true state of the network: costs, links, demands, the flows that result, and the counters.

    Ports and routers are numbered as in the topology, and demands are bit/s. `totals` holds every byte counter in one
    list of five blocks: sent, dropped and received by port, then entered from the hosts and left to them by router.
    """

    def __init__(self, topology: Topology, noise: float, chance: np.random.Generator, buffer: float | None) -> None:
        """`noise` is the relative standard deviation of each counter's step, and `buffer` is each queue's bytes."""
        ports, routers = len(topology.ports), len(topology.routers)
        self.topology = topology
        self.fluid = Fluid(topology, buffer)
        self.addresses = port_addresses(topology)
        self._is_radio = np.array([port.is_radio for port in topology.ports])
        self._noise = noise
        self._chance = chance

        # Inputs, which the simulation and the agents set.
        self.costs = [port.cost for port in topology.ports]
        self.up = [True] * ports
        self.cut_since: dict[int, float] = {}  # by port that is up though its wire is dead: the second that it died
        self.steering: dict[int, SplitsByLane] = {}  # the agents' split ratios, by router
        self.weigh: Callable[[], Floats] | None = None  # a reference's own split ratios, in place of the agents'
        self.demand: Mapping[str, Floats] = {}  # by category
        self.constant_demand: Mapping[str, Floats] = {}  # the part of `demand` that is not TCP
        self.own_demand = np.zeros((routers, routers))  # the part of `constant_demand` that no host carries
        self.tcp: TcpSenders | None = None
        self.tcp_demand = np.zeros(0)  # mean bit/s, by TCP demand
        self.tcp_carriers = np.zeros(0, dtype=str)  # by TCP demand: hosts, routers or vxlan
        self.ospf6: Ospf6World | None = None

        # Results of `converge`. Under TCP, `count` sets `delays` and `passing` anew at each poll.
        self.networks: list[Network] = []  # each router's view of the LSDB
        self.weights: Floats | None = None  # split ratios by arc and destination; None means ECMP
        self.flows: Flows
        self.delays = np.zeros(ports)  # by port: the seconds that a probe takes
        self.passing = np.ones(ports)  # by port: the share of probes that arrive

        # The inputs that those results were worked out for.
        self._routed_for: tuple[list[int], list[bool]] | None = None
        self._losses: Mapping[int, float] = {}
        self._applied_steering: dict[int, SplitsByLane] = {}
        self._carried_demand: object = None  # None when the flows must be worked out again

        # Results of `count`.
        self.totals: list[float] = [0.0] * (_PORT_COUNTERS * ports + 2 * routers)
        self._bytes = np.array(self.totals)  # the same as an array; agents read the list faster
        self.discards = np.zeros((2, routers))  # packets by router: by rp_filter, and by a firewall
        self.overlay_bytes = np.zeros((2, routers))  # sent and received, inside VXLAN between routers

    def fail(self, ports: Collection[int]) -> None:
        """Takes these ports down and brings all others up. A LAN loses only that port; a plain link loses both ends."""
        down = {end for port in ports for end in self._failing_with(port)}
        self.up = [port not in down for port in range(len(self.up))]

    def impair(self, cut_since: Mapping[int, float], losses: Mapping[int, float]) -> None:
        """Makes these ports' links lose everything, or these shares, while they stay up. It mends all others."""
        self.cut_since = {end: at for port, at in cut_since.items() for end in self._failing_with(port)}
        losses = {end: loss for port, loss in losses.items() for end in self._failing_with(port)}
        if (losses := {**losses, **dict.fromkeys(self.cut_since, 1.0)}) != self._losses:
            self._losses = losses
            self.fluid.lose(losses)
            self._carried_demand = None

    def _failing_with(self, port: int) -> Collection[int]:
        wired = self.topology.segments()[self.topology.ports[port].segment]
        return wired if len(wired) == 2 else [port]

    def set_capacity(self, ports: Ints, rates: Floats) -> None:
        """Sets the true bit/s of these ports. Agents are not told."""
        if not np.array_equal(self.fluid.capacity[ports], rates):
            self.fluid.capacity[ports] = rates
            self._carried_demand = None

    def converge(self) -> bool:
        """Brings routes and flows into line with the costs, links and demands. True if anything moved."""
        if self.ospf6 and self.ospf6.converge(self.up):
            self._routed_for = None
        if self._routed_for != (self.costs, self.up):
            self._reroute()
        if self.steering != self._applied_steering:
            self._apply_steering()
        if self._carried_demand is self.demand:
            return False
        self._carry_demand()
        return True

    def _reroute(self) -> None:
        self._routed_for = (list(self.costs), list(self.up))
        self._carried_demand = None
        self.fluid.route(np.array(self.costs), np.array(self.up))
        self.networks = flood(self.topology, self.addresses, self.costs, self.up, self.fluid)
        # A real agent withdraws its split ratios when the topology changes.
        self.steering = {}
        self._applied_steering = {}
        self.weights = None
        self._split({})

    def _apply_steering(self) -> None:
        self._applied_steering = dict(self.steering)
        self._carried_demand = None
        lanes = {ALL_TRAFFIC}.union(*self.steering.values())
        weights = {lane: weights_of(self.fluid.arcs, self.fluid.in_use, self._ratios(lane)) for lane in lanes}
        self.weights = weights[ALL_TRAFFIC]
        self._split(weights)

    def _carry_demand(self) -> None:
        """Works out `flows` for the mean demand, and the counters' rates for the part of it that is constant."""
        if self.weigh:
            self.weights = self.weigh()
            self._split({ALL_TRAFFIC: self.weights})
        mean = self.flows = self.fluid.flows(self.demand)
        constant = mean
        if self.tcp:
            self.tcp.route(self.fluid)
            long_flows = self.tcp.long_flow_loads(self.tcp_demand, self.fluid.capacity, mean.routed)
            self.flows = mean._replace(routed=mean.routed + long_flows, offered=mean.offered + long_flows)
            constant = self.fluid.flows(self.constant_demand)
        self._constant_rates = _counter_rates(constant, constant.offered - constant.sent)
        if self.own_demand.any():
            wanted = np.sum(list(self.constant_demand.values()), axis=(0, 1))
            arriving_share = constant.leaving / np.maximum(wanted, 1.0)
            originated = self.own_demand.sum(1)
            terminated = self.own_demand.sum(0) * arriving_share
            self._constant_rates = self._without_own(self._constant_rates, originated, terminated)
        self.delays = constant.delay
        self.passing = np.clip(constant.passing, 0, 1)
        self._carried_demand = self.demand

    def _split(self, weights: Mapping[str, Floats]) -> None:
        """Gives the fluid these weights by lane, and OSPFv3's for IPv6."""
        if self.ospf6:
            weights = {**weights, IPV6: self.ospf6.weights}
        self.fluid.split(weights)

    def _without_own(self, rates: Floats, originated: Floats, terminated: Floats) -> Floats:
        """The counters' `rates`, less the bit/s that start or end on each router itself and so pass no host's port."""
        return rates - np.concatenate([np.zeros(_PORT_COUNTERS * len(self.costs)), originated, terminated]) / 8

    def _by_tcp_ends(self, delivered: Floats) -> Floats:
        """Sums a rate for each TCP demand by router, in two rows: what starts there, and what ends there."""
        assert self.tcp
        return np.array([np.bincount(end, delivered, len(self.topology.routers)) for end in self.tcp.pairs.T])

    def _ratios(self, lane: str) -> Ratios:
        """The agents' splits for one lane, with routers and next hops turned into the fluid's numbers."""
        arcs, ids = self.fluid.arcs, self.topology.router_ids
        number_of = {router: n for n, router in enumerate(ids)}
        ends = zip(arcs.link.tolist(), arcs.target.tolist(), strict=True)
        arc_of = {Hop(self.addresses[link], ids[target]): arc for arc, (link, target) in enumerate(ends)}
        ratios: Ratios = {}
        for router, lanes in self.steering.items():
            network = self.networks[router]
            for area, splits in lanes.get(lane, {}).items():
                behind = prefixes_behind(network, network.areas[area])
                for node, shares in splits.items():
                    # A split toward a node holds for its own hosts, and for the routers that it summarises as /32s.
                    targets = [prefix.removesuffix("/32") for prefix in behind.get(node, ())]
                    if node in number_of and self.fluid.host_areas[number_of[node]] == area:
                        targets.insert(0, node)
                    for target in filter(number_of.__contains__, targets):
                        ratios[router, number_of[target]] = {arc_of[hop]: share for hop, share in shares.items()}
        return ratios

    def count(self, seconds: float) -> TcpStep | None:
        """Advances every counter by so many seconds of traffic. Returns what TCP did, if there is any."""
        rates = self._constant_rates
        step = None
        if self.tcp:
            constant_sent = 8 * rates[: len(self.costs)]
            step = self.tcp.step(self.tcp_demand, self.fluid.capacity, constant_sent, seconds)
            rates = self._count_tcp(rates, step, seconds)
        if self._is_radio.any():
            rates = self._with_radio_drops_hidden(rates)
        noise = np.maximum(0.0, self._chance.normal(1.0, self._noise, len(rates)))
        self._bytes += rates * noise * seconds
        self.totals = self._bytes.tolist()
        return step

    def _count_tcp(self, rates: Floats, step: TcpStep, seconds: float) -> Floats:
        """Returns the counters' `rates` with TCP's added, and updates the counters and probe figures kept apart."""
        rates = rates + _counter_rates(step.carried, step.dropped)
        is_between_routers = self.tcp_carriers != HOSTS
        if is_between_routers.any():
            rates = self._without_own(rates, *self._by_tcp_ends(step.delivered * is_between_routers))
            self.overlay_bytes += self._by_tcp_ends(step.delivered * (self.tcp_carriers == VXLAN)) * seconds / 8
        if self.ospf6 and step.ipv6:
            self.ospf6.count(step.ipv6, step.carried.sent, step.dropped, seconds)
        self.discards += np.array(step.refused) * seconds
        self.delays = np.where(step.full > 0, self.fluid.full_delay, self.fluid.empty_delay)
        self.passing = (1 - self.fluid.wire_loss) / (1 + step.dropped / self.fluid.capacity)
        return rates

    def _with_radio_drops_hidden(self, rates: Floats) -> Floats:
        """A radio's queue is outside the router, whose counters show all as sent and nothing as dropped."""
        ports = len(self.costs)
        hidden = rates[ports : 2 * ports] * self._is_radio
        correction: Floats = np.concatenate([hidden, -hidden, np.zeros(len(rates) - 2 * ports)])
        return rates + correction


class SimRouter:
    """One router's ospfd. It takes a cost at once; the others learn of it when the world next converges."""

    daemon = None

    def __init__(self, world: World, number: int) -> None:
        self._world, self._number = world, number
        self._ports = world.topology.interfaces_of(number)
        self._view: RouterView | None = None
        self._read_at = 0.0

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        world, self._read_at = self._world, now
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
        topology = self._world.topology
        tags = {name: topology.ports[n].tags for name, n in self._ports.items() if topology.ports[n].tags}
        return RunningConfig(costs, tags, hostname=topology.routers[self._number])

    def hellos(self) -> Mapping[str, Hello]:
        """Each port's come on a schedule of its own, until its wire is cut."""
        found = {}
        for name, port in self._ports.items():
            until = self._world.cut_since.get(port, self._read_at)
            found[name] = Hello(self._read_at - until + (until + port) % OSPF_TIMERS.hello, OSPF_TIMERS.hello)
        return found

    def learn(self, addresses: Addresses) -> None:
        pass

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        return {}

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        port = self._ports[name]
        self._world.costs[port] = cost or self._world.topology.ports[port].cost
        self._view = None


def _port_speed(rate: float) -> float:
    """The bit/s of the Ethernet port in front of a radio of this rate: the next power of ten."""
    return float(max(_SLOWEST_RADIO_PORT, 10 ** math.ceil(math.log10(rate))))


class SimCounters:
    """One router's interface counters, as Linux would show them. The interface `hosts` leads to its own hosts."""

    def __init__(self, world: World, number: int, counts_drops: bool) -> None:
        self._world = world
        self._number = number
        self._counts_drops = counts_drops
        self._has_firewall = number in world.topology.firewalls
        self._ports: list[tuple[str, int, float | None]] = []  # name, number, and the shaper's bit/s
        self._speeds: dict[int, float] = {}  # bit/s, of the ports that have no shaper
        self._strict: set[int] = set()  # ports with strict rp_filter
        self._tunnels: set[str] = set()
        for n, port in enumerate(world.topology.ports):
            if port.router != number:
                continue
            name = interface_name(n)
            shaper_rate = None if port.is_radio else port.capacity
            self._ports.append((name, n, shaper_rate))
            if not shaper_rate:
                self._speeds[n] = _port_speed(port.capacity)
            if port.has_strict_rp_filter:
                self._strict.add(n)
            if port.is_tunnel:
                self._tunnels.add(name)

    def read(self) -> Reading:
        found = self._plain_counters()
        self._add_ipv6(found)
        self._add_tunnels(found)
        has_filters = self._strict or self._has_firewall
        if not (self._counts_drops and has_filters):
            return Reading(found)
        by_rp_filter, by_firewall = self._world.discards[:, self._number].tolist()
        packets = {REVERSE_PATH: by_rp_filter, CONNTRACK: by_firewall, FIREWALL: by_firewall}
        return Reading(found, discards=Discards(packets), firewall=Firewall(keeps_state=self._has_firewall))

    def _plain_counters(self) -> dict[str, Counters]:
        """Of `hosts` and of each port that is up. See `World` for the order of the totals."""
        totals, up = self._world.totals, self._world.up
        ports, routers = len(up), len(self._world.networks)
        entered = totals[_PORT_COUNTERS * ports + self._number]
        left = totals[_PORT_COUNTERS * ports + routers + self._number]
        found = {"hosts": Counters(0, left, left / PACKET, entered, 0.0)}
        for name, n, shaper_rate in self._ports:
            if not up[n]:
                continue
            sent, dropped, received = totals[n], totals[ports + n], totals[2 * ports + n]
            drops = dropped / PACKET if self._counts_drops else None
            found[name] = Counters(0, sent, sent / PACKET, received, drops, 0, shaper_rate, self._speeds.get(n))
            if n in self._strict:
                found[name] = found[name]._replace(has_strict_rp_filter=True)
        return found

    def _add_ipv6(self, found: dict[str, Counters]) -> None:
        ospf6 = self._world.ospf6
        if not ospf6:
            return
        found["hosts"] = found["hosts"]._replace(ipv6_bytes=ospf6.edge_bytes(self._number))
        for name, n, _ in self._ports:
            if name in found:
                found[name] = found[name]._replace(ipv6_bytes=ospf6.port_bytes(n))

    def _add_tunnels(self, found: dict[str, Counters]) -> None:
        """Linux counts a tunnel's bytes twice, on it and on the interface below, and only the latter has a queue."""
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
    """One router's weighted kernel routes. It hands the agent's split ratios to the world, and never fails."""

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
