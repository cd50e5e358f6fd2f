"""The best that any routing can do, with the costs and split ratios that reach it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trimtab.api.source import Source
from trimtab.api.traffic import topology_of
from trimtab.errors import printable
from trimtab.flow.arcs import Floats, Ints
from trimtab.optimum.allowed import allowed_costs, allowed_optimum
from trimtab.optimum.programs import closer, shortest, solve
from trimtab.ospf.domain import Domain
from trimtab.planning.answers import Answers
from trimtab.planning.study import Study
from trimtab.sim.fluid import splits_as_json
from trimtab.sim.references import routed
from trimtab.sim.topology import Topology, from_areas, with_costs
from trimtab.tags import OFF

_MOST_CHANGES = 40  # across areas, where no linear program gives costs


def optimum_of(source: Source, answers: Answers) -> dict[str, Any]:
    """The busiest link's utilisation under each of six routings, and the costs and ratios that reach the best."""
    topology, demand = _as_topology(source, answers.study)
    fluid = routed(topology)
    arcs, in_use = fluid.arcs, fluid.in_use
    present = np.array([port.cost for port in topology.ports], dtype=np.int32)
    problem = arcs, fluid.capacity, demand

    def with_ecmp(costs: Ints) -> float:
        return float((routed(with_costs(topology, costs.tolist())).loads(demand) / fluid.capacity).max())

    kinds = {n: port.intent.kind for n, port in enumerate(topology.ports) if port.intent}
    pinned = [n for n, port in enumerate(topology.ports) if OFF in port.tags]
    optimum, ceilings = allowed_optimum(*problem, fluid.loads(demand), kinds)
    best_splits = solve(*problem, in_use, ceilings)
    if len(fluid.members) > 1:
        # A router's routes in different areas cannot be compared, so only equal-cost paths are sure to have no loop.
        found = {one["link"]: one["cost"] for one in answers.costs(_MOST_CHANGES, survives_failures=False)["changes"]}
        costs, loop_free = np.array([found.get(port.label, port.cost) for port in topology.ports]), best_splits
        new_paths = routed(with_costs(topology, costs.tolist())).in_use
        reached = solve(*problem, new_paths, ceilings)
    else:
        costs, reached = allowed_costs(*problem, optimum, present, ceilings, pinned)
        loop_free, new_paths = solve(*problem, closer(arcs, present), ceilings), shortest(arcs, costs)
    intents = {port.label: (n, port.intent) for n, port in enumerate(topology.ports) if port.intent}
    return {
        "static_max_utilization": with_ecmp(present),
        "best_splits_max_utilization": best_splits.peak,
        "closer_splits_max_utilization": loop_free.peak,
        "ecmp_max_utilization": with_ecmp(costs),
        "optimized_max_utilization": reached.peak,
        "optimal_max_utilization": optimum.peak,
        "costs": {port.label: int(cost) for port, cost in zip(topology.ports, costs, strict=True)},
        "splits": splits_as_json(topology, arcs, reached.flow, new_paths),
        "best_splits": splits_as_json(topology, arcs, best_splits.flow, in_use),
        "intents": {
            label: {"intent": intent.kind, "reason": intent.why, "may_gain": n not in ceilings}
            for label, (n, intent) in intents.items()
        },
        "pinned": [topology.ports[n].label for n in pinned],
        "vtysh": list(_vtysh(topology, costs)),
    }


def _as_topology(source: Source, study: Study) -> tuple[Topology, Floats]:
    """The study for the linear programs, which know no exits."""
    area, survey = study.area, source.survey
    drawn = source.drawn or from_areas(area.parts.values() if isinstance(area, Domain) else [area], 0.0)
    topology = topology_of(source._replace(drawn=drawn))
    ports = [
        port._replace(label=survey.links[port.link].label, intent=study.intents.get(port.link))
        for port in topology.ports
        if port.link
    ]
    places = [topology.router_ids.index(router) for router in study.layout.routers]
    demand = np.zeros((len(topology.routers),) * 2)
    demand[np.ix_(places, places)] = study.between_routers()
    return replace(topology, ports=ports), demand


def _vtysh(topology: Topology, costs: Ints) -> Iterator[str]:
    """The config lines that set those costs, router by router."""
    for number, router in enumerate(topology.routers):
        ports = zip(topology.ports, costs, strict=True)
        changes = [(port, cost) for port, cost in ports if port.router == number and port.cost != cost]
        if changes:
            yield f"! on {printable(router)}"
        for port, cost in changes:
            yield f"interface {port.interface or port.label.removeprefix(router + ':')}"
            yield f" ip ospf cost {cost}"
