"""How a decision's time and memory grow with the network. One run at a time, so that the timing is fair."""

import timeit
from pathlib import Path

import networkx as nx

from bench.common import Run, simulate, table
from trimtab.sim.repetita import read_graph


def all_pairs_seconds(path: Path) -> tuple[int, float]:
    topology = read_graph(path)
    graph: nx.DiGraph[int] = nx.DiGraph()
    for ends in topology.segments().values():
        for near, far in (ends, ends[::-1]):
            graph.add_edge(topology.ports[near].router, topology.ports[far].router, weight=topology.ports[near].cost)
    return len(graph), min(timeit.repeat(lambda: dict(nx.all_pairs_dijkstra_path_length(graph)), number=1, repeat=5))


def large(run: Run) -> None:
    """predictive from 30 to 315 routers"""
    middling = [graph for graph in run.graphs("zoo") if len(read_graph(graph).routers) in (30, 52)]
    results = []
    for graph in middling + run.graphs("large"):
        routers, yardstick = all_pairs_seconds(graph)
        result = simulate(graph)
        results.append({**result, "routers": routers, "ratio": result["slowest_decision_seconds"] / yardstick})
    results.sort(key=lambda result: result["routers"])
    table(
        (
            "Network",
            "Routers",
            "Static",
            "predictive",
            "Changes",
            "Slowest decision",
            "In all-pairs Dijkstras",
            "Memory",
        ),
        [
            (
                *(r[key] for key in ("network", "routers", "static", "max_utilization")),
                len(r["changes"]),
                f"{r['slowest_decision_seconds']:.2f} s",
                f"{r['ratio']:.1f}",
                f"{r['megabytes']:.0f} MB",
            )
            for r in results
        ],
    )
    run.at_most("networks that do not improve", sum(r["max_utilization"] >= r["static"] for r in results), 0)
    run.at_most("slowest decision on the largest, in all-pairs Dijkstras", results[-1]["ratio"], 15)
    run.at_most("megabytes for the whole simulation of the largest", results[-1]["megabytes"], 300)
