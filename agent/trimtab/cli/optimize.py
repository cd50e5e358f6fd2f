"""`trimtab optimize`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from trimtab.api.experiment import Inputs, network_from
from trimtab.cli.common import print_json, print_table
from trimtab.cli.live import live_snapshots
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats, Ints
from trimtab.optimum.allowed import allowed_costs, allowed_optimum
from trimtab.optimum.programs import closer, shortest, solve
from trimtab.ospf.domain import WHOLE
from trimtab.ospf.lsa import to_area
from trimtab.sim.classed import classed
from trimtab.sim.estimated import estimated
from trimtab.sim.fluid import splits_as_json
from trimtab.sim.plain_costs import costs_across_areas
from trimtab.sim.references import routed
from trimtab.sim.topology import Topology, with_costs
from trimtab.strategies.intent import Intent
from trimtab.strategies.whole import Whole
from trimtab.tags import OFF

_FIGURES = {
    "static_max_utilization": "present costs, equal splitting",
    "best_splits_max_utilization": "present costs, the best ratios over equal-cost paths",
    "closer_splits_max_utilization": "present costs, the best ratios over all loop-free next hops",
    "ecmp_max_utilization": "the costs above, equal splitting",
    "optimized_max_utilization": "the costs above, with their ratios",
    "optimal_max_utilization": "the optimum",
}
_VISIBLY_WORSE = 1.001  # the table shows tenths of a percent


def optimize(args: Namespace) -> None:
    topology, demand = _from_files(args) if args.topology else _from_agent(args)
    result = _optimized(topology, demand)
    if args.json:
        print_json(result)
    else:
        _print(result)


def _optimized(topology: Topology, demand: Floats) -> dict[str, Any]:
    """The busiest link's utilisation under each routing in _FIGURES, and the costs and ratios that reach the best."""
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
        costs, loop_free = costs_across_areas(topology, demand), best_splits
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


def _print(result: dict[str, Any]) -> None:
    print("\n".join(result["vtysh"]), end="\n\n")
    for label, link in result["intents"].items():
        effect = "is used, as users would lose traffic without it" if link["may_gain"] else "gains no traffic"
        print(f"{printable(label)} {effect}: it is {Intent(link['intent'], link['reason'])}")
    for label in result["pinned"]:
        print(f"{printable(label)} keeps its cost: it is pinned")
    if result["intents"] or result["pinned"]:
        print()
    print_table(("ROUTING", "BUSIEST LINK"), ((text, f"{result[key]:.1%}") for key, text in _FIGURES.items()))
    print(f"\nNothing was changed. The optimum needs {len(result['splits'])} uneven split ratios, which --json lists.")
    if result["ecmp_max_utilization"] > result["static_max_utilization"] * _VISIBLY_WORSE:
        print("Without them these costs are WORSE than the present ones.")


def _from_files(args: Namespace) -> tuple[Topology, Floats]:
    topology, demand = network_from(Inputs.of(vars(args)))
    return classed(topology), demand


def _from_agent(args: Namespace) -> tuple[Topology, Floats]:
    """One of the running agent's areas, or all that it sees as one, with the demands that it estimates."""
    if args.demands or args.intent:
        raise InputError(f"--{'demands' if args.demands else 'intent'} needs --topology")
    snapshots = {snapshot.area.id: snapshot for snapshot in live_snapshots(args, "--topology and --demands")[1]}
    area = args.area and to_area(args.area)
    if not area and len(snapshots) == 1:
        (area,) = snapshots
    if isinstance(whole := snapshots.get(WHOLE), Whole):
        area = area or WHOLE
        snapshots = {key: part for key, part in whole.parts.items() if not part.own.is_guest} | snapshots
    if area not in snapshots:
        raise InputError(f"give --area, one of {', '.join(snapshots)}")
    return estimated(snapshots[area])


def _vtysh(topology: Topology, costs: Ints) -> Iterator[str]:
    """The config lines that set those costs, router by router."""
    for number, router in enumerate(topology.routers):
        ports = zip(topology.ports, costs, strict=True)
        changes = [(port, cost) for port, cost in ports if port.router == number and port.cost != cost]
        if changes:
            yield f"! on {printable(router)}"
        for port, cost in changes:
            yield f"interface {port.label.removeprefix(router + ':')}"
            yield f" ip ospf cost {cost}"
