"""The routings that Susitaival and Aalto compare with. No agent could run them: they set all costs, or know demands."""

from dataclasses import replace

import numpy as np

from trimtab.control.policy import Policy, load_policy
from trimtab.errors import InputError
from trimtab.flow.arcs import Floats
from trimtab.ospf.hops import Hop, Splits
from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.sim.fluid import Fluid
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import Topology, with_costs
from trimtab.strategies.base import Decision, Snapshot, Strategy

REFERENCES = {
    "min-hop": "one path with the fewest hops",
    "ecmp": "equal splitting over all such paths",
    "sub-optimal": "the best split ratios over those paths",
    "optimal": "the best that any routing can do",
    "olw": "optimal costs and ratios for the base demands, then adaptive-split",
}


def reference_policy(name: str) -> Policy:
    """The policy that the agents run under one of `REFERENCES`, with the reference's name."""
    shipped = "adaptive-split" if name == "olw" else "static"
    return replace(load_policy(shipped), name=name)


def simulation_of(experiment: Experiment, policy: Policy) -> Simulation:
    """A simulation of a policy, or of the reference that has its name."""
    if policy.name not in REFERENCES:
        return Simulation(experiment, policy)
    if policy.name == "olw":
        return _OptimalWeights(experiment, policy)
    return _UnitCosts(experiment, policy)


def whole(topology: Topology) -> Fluid:
    """The network routed with every link up, for the linear programs. Raises InputError if it has several areas."""
    if len({port.area for port in topology.ports}) > 1:
        raise InputError("the optimum is worked out for one area, and this network has several")
    return routed(topology)


def routed(topology: Topology) -> Fluid:
    """With every link up."""
    fluid = Fluid(topology)
    fluid.route(np.array([port.cost for port in topology.ports]), np.ones(len(topology.ports), dtype=bool))
    return fluid


class _UnitCosts(Simulation):
    """The references that have every cost at 1 and no agents. They differ only in how traffic is split."""

    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        whole(experiment.topology)  # refuses a network of several areas
        hops = with_costs(experiment.topology, [1] * len(experiment.topology.ports))
        super().__init__(replace(experiment, topology=hops), policy)
        if policy.name == "min-hop":
            self.world.weigh = self._first_next_hops
        elif policy.name != "ecmp":
            self.world.weigh = self._best_flows

    def _first_next_hops(self) -> Floats:
        """By arc and destination: 1 for each router's first arc on a shortest path, and otherwise 0."""
        in_use, source = self.world.fluid.in_use, self.world.fluid.arcs.source
        # Arcs are sorted by source. An arc is its router's first in use if none was counted since that router's first.
        used_before = np.cumsum(in_use, axis=0) - in_use
        first_of_router = np.searchsorted(source, source)
        weights: Floats = (in_use & (used_before == used_before[first_of_router])).astype(np.float64)
        return weights

    def _best_flows(self) -> Floats:
        """By arc and destination: the optimal flow of the present demand, on shortest paths only for `sub-optimal`."""
        from trimtab.optimum.programs import solve

        fluid = self.world.fluid
        allowed = fluid.in_use if self.outcome.policy == "sub-optimal" else None
        demand = np.sum(list(self.world.demand.values()), axis=0)
        return solve(fluid.arcs, fluid.capacity, demand, allowed).flow


class _OptimalWeights(Simulation):
    """`olw`: the costs and split ratios start as the optimum for the mean demand, and the agents adapt the ratios."""

    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        from trimtab.optimum.programs import optimal_costs, solve

        topology = experiment.topology
        fluid = whole(topology)
        problem = fluid.arcs, fluid.capacity, experiment.series.mean()
        costs, solution = optimal_costs(*problem, solve(*problem))
        super().__init__(replace(experiment, topology=with_costs(topology, costs.tolist())), policy)
        ids, arcs = topology.router_ids, fluid.arcs
        self._first_splits: dict[str, dict[str, dict[Hop, float]]] = {}  # by router, destination and next hop
        for arc, target in np.argwhere(solution.flow):
            source = arcs.source[arc]
            flows = solution.flow[:, target]
            hop = Hop(self.world.addresses[arcs.link[arc]], ids[arcs.target[arc]])
            shares = self._first_splits.setdefault(ids[source], {}).setdefault(ids[target], {})
            shares[hop] = float(flows[arc] / flows[arcs.source == source].sum())

    def _decide(self, strategy: Strategy, snapshot: Snapshot) -> Decision:
        """While every link is up, a router with no ratios in force is given the optimal ones."""
        splits: Splits | None = self._first_splits.get(snapshot.own.router)
        if splits and not snapshot.own.splits and all(self.world.up) and snapshot.own.measured_for:
            return Decision(steering={ALL_TRAFFIC: splits}, steering_text="starting from the optimal ratios")
        return super()._decide(strategy, snapshot)
