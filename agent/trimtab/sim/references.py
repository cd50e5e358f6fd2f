"""Susitaival and Aalto's yardsticks. They are no policies: some know the demands, and all set their own costs."""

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
    return replace(load_policy("adaptive-split" if name == "olw" else "static"), name=name)


def simulation_of(experiment: Experiment, policy: Policy) -> Simulation:
    if policy.name not in REFERENCES:
        return Simulation(experiment, policy)
    return (_Olw if policy.name == "olw" else _Fixed)(experiment, policy)


def whole(topology: Topology) -> Fluid:
    """With every link up, for the linear programs."""
    if len({port.area for port in topology.ports}) > 1:
        raise InputError("the optimum is worked out for one area, and this network has several")
    fluid = Fluid(topology)
    fluid.route(np.array([port.cost for port in topology.ports]), np.ones(len(topology.ports), dtype=bool))
    return fluid


class _Fixed(Simulation):
    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        whole(experiment.topology)
        hops = with_costs(experiment.topology, [1] * len(experiment.topology.ports))
        super().__init__(replace(experiment, topology=hops), policy)
        self.world.weigh = None if policy.name == "ecmp" else self._weights

    def _weights(self) -> Floats:
        fluid = self.world.fluid
        if self.outcome.policy == "min-hop":
            before = np.cumsum(fluid.in_use, axis=0) - fluid.in_use
            first: Floats = 1.0 * (
                fluid.in_use & (before == before[np.searchsorted(fluid.arcs.source, fluid.arcs.source)])
            )
            return first
        from trimtab.optimum.programs import solve

        allowed = fluid.in_use if self.outcome.policy == "sub-optimal" else None
        return solve(fluid.arcs, fluid.capacity, np.sum(list(self.world.demand.values()), axis=0), allowed).flow


class _Olw(Simulation):
    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        from trimtab.optimum.programs import optimal_costs, solve

        topology, series = experiment.topology, experiment.series
        fluid = whole(topology)
        problem = fluid.arcs, fluid.capacity, series.mean()
        costs, solution = optimal_costs(*problem, solve(*problem))
        super().__init__(replace(experiment, topology=with_costs(topology, costs.tolist())), policy)
        ids, self._start = topology.router_ids, dict[str, dict[str, dict[Hop, float]]]()
        for arc, target in np.argwhere(solution.flow):
            source, flows = fluid.arcs.source[arc], solution.flow[:, target]
            hop = Hop(self.world.addresses[fluid.arcs.link[arc]], ids[fluid.arcs.target[arc]])
            shares = self._start.setdefault(ids[source], {}).setdefault(ids[target], {})
            shares[hop] = float(flows[arc] / flows[fluid.arcs.source == source].sum())

    def _timed(self, strategy: Strategy, snapshot: Snapshot) -> Decision:
        start: Splits | None = self._start.get(snapshot.own.router)
        if start and not snapshot.own.splits and all(self.world.up) and snapshot.own.measured_for:
            return Decision(steering={ALL_TRAFFIC: start}, steering_text="starting from the optimal ratios")
        return super()._timed(strategy, snapshot)
