"""Prints the peak megabytes of a process that plans for one network until it settles, with no other agent in it.

The reports are made from the true loads, so the figure includes the fluid network as well.
"""

import resource
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from trimtab.measure.sensors import MIXED
from trimtab.peers.report import LIVE, EdgeLoad, LinkReport, Report
from trimtab.sim.repetita import read_demands, read_graph
from trimtab.sim.world import World
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.detector import Alarm
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.planner import SEARCHING, Planner

_MOST_DECISIONS = 40


def _snapshot(world: World, now: float) -> Snapshot:
    world.converge()
    (area,), flows, topology = world.networks[0].areas.values(), world.flows, world.topology
    links = defaultdict(list)
    for n, port in enumerate(topology.ports):
        offered, sent, received = float(flows.offered[n]), float(flows.sent[n]), float(flows.received[n])
        rates = (port.capacity, offered, offered, offered, offered - sent, received)
        links[port.router].append(LinkReport(world.addresses[n], port.label, *rates, True, port.cost, 1, 65534))
    edges = zip(topology.router_ids, flows.entering.tolist(), flows.leaving.tolist(), strict=True)
    own, *peers = (
        Report(
            router, area.id, LIVE, "predictive", area.digest, 60.0, 1.0, tuple(links[n]), EdgeLoad(edge_in, edge_out)
        )
        for n, (router, edge_in, edge_out) in enumerate(edges)
    )
    return Snapshot(now, area, own, {report.router: report for report in peers})


def main(graph: Path) -> None:
    topology = read_graph(graph)
    world, planner = World(topology, 0.0, np.random.default_rng(0), None), Planner(Tuning())
    world.demand = {MIXED: read_demands(graph.with_suffix(".demands"), len(topology.routers))}
    for number in range(_MOST_DECISIONS):
        snapshot = _snapshot(world, 20.0 * number)
        is_hot = any(item.recent > Tuning.act_above * item.capacity for item in snapshot.links.values())
        request, note = planner.step(snapshot, Alarm(is_hot, is_hot, bool(snapshot.changed)))
        for asked in filter(None, (request, *planner.more_requests)):
            world.costs[world.addresses.index(asked.address)] = asked.cost
        if not request and note is not SEARCHING:
            break
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
