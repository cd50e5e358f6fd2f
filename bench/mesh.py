"""A community mesh in the simulator, and how planning and reporting grow with an area."""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx

from bench.common import Result, Run, simulate, table, trimtab
from bench.scale import all_pairs_seconds

_SIZES = (30, 100, 300, 1000)
_HOT_LINKS, _HOT = 6, 1.3
_DURATION = "4min"  # simulated, of each generated mesh


def nycmesh(run: Run) -> None:
    """predictive on NYC Mesh for five simulated minutes"""
    (graph,) = run.graphs("nycmesh")
    result = _measured(graph, "--duration", "5min")
    _print([result])
    run.at_most("busiest link", result["max_utilization"], 0.95)
    run.at_most("changes", len(result["changes"]), 20)
    run.at_most("slowest decision, in all-pairs Dijkstras", result["ratio"], 5)
    alone = subprocess.run([sys.executable, "-m", "bench.lone_planner", graph], check=True, capture_output=True).stdout
    run.at_most("megabytes for the planner, in a process of its own", float(alone), 300)
    run.at_most("percent of any link taken by reports", 100 * result["reports"]["highest_link_share"], 1)
    run.at_most("bytes in the largest packet", result["reports"]["largest_packet_bytes"], 1280)


def growth(run: Run) -> None:
    """predictive on generated meshes of 30 to 1,000 routers"""
    with tempfile.TemporaryDirectory() as folder:
        results = [_measured(_write_mesh(Path(folder), size), "--duration", _DURATION) for size in _SIZES]
    _print(results)
    run.at_most("meshes that do not improve", sum(r["max_utilization"] >= r["static"] for r in results), 0)
    run.at_most("slowest decision on the largest, in all-pairs Dijkstras", results[-1]["ratio"], 5)


def _measured(graph: Path, *flags: object) -> Result:
    """The yardstick is timed before and after, since a machine's speed drifts."""
    routers, before = all_pairs_seconds(graph)
    result = simulate(graph, *flags)
    yardstick = (before + all_pairs_seconds(graph)[1]) / 2
    return {**result, "routers": routers, "ratio": result["slowest_decision_seconds"] / yardstick}


def _print(results: list[Result]) -> None:
    heading = (
        "Routers",
        "Static",
        "predictive",
        "Changes",
        "Last change",
        "Slowest decision",
        "In Dijkstras",
        "Memory",
    )
    rows = (
        (
            *(r[key] for key in ("routers", "static", "max_utilization")),
            len(r["changes"]),
            f"{max((change['seconds'] for change in r['changes']), default=0):.0f} s",
            f"{r['slowest_decision_seconds']:.2f} s",
            f"{r['ratio']:.1f}",
            f"{r['megabytes']:.0f} MB",
            f"{r['reports']['highest_link_share']:.2%}",
            f"{r['reports']['highest_link_share_in_window']:.2%}",
        )
        for r in results
    )
    table((*heading, "Reports, of a link", "In the worst 10 s"), rows)


def _write_mesh(folder: Path, size: int) -> Path:
    """Hubs in a partial mesh, with rooftops on one or two of them, downloading from the nearer of two exits."""
    chance = random.Random(size)
    hubs = max(4, size // 10)
    graph = nx.connected_watts_strogatz_graph(hubs, 4, 0.3, seed=size)
    nx.set_edge_attributes(graph, 10, "cost")
    for router in range(hubs, size):
        first, second = chance.sample(range(router if chance.random() < 0.4 else hubs), 2)
        graph.add_edge(router, first, cost=10)
        if chance.random() < 0.55:
            graph.add_edge(router, second, cost=100)
    paths = nx.multi_source_dijkstra_path(graph, {0, hubs // 2}, weight="cost")
    demands = [(path[0], router, chance.randint(1000, 8000)) for router, path in paths.items() if len(path) > 1]
    demands += [(router, source, rate // 10) for source, router, rate in demands]
    edges = [(*ends, cost) for a, b, cost in graph.edges(data="cost") for ends in ((a, b), (b, a))]
    path = folder / f"mesh{size}.graph"
    lines = [f"demand_{n} {' '.join(map(str, row))}" for n, row in enumerate(demands)]
    path.with_suffix(".demands").write_text("\n".join([f"DEMANDS {len(lines)}", *lines]))

    def write(capacities: list[float]) -> None:
        rows = [f"edge_{n} {a} {b} {cost} {capacities[n]:.0f} 1000" for n, (a, b, cost) in enumerate(edges)]
        path.write_text("\n".join([f"NODES {size}", *(f"r{n} 0 0" for n in range(size)), f"EDGES {len(rows)}", *rows]))

    write([1e6] * len(edges))
    links = trimtab("simulate", "--topology", path, "--demands", path.with_suffix(".demands"), "--policy", "static")[
        "links"
    ]
    loads = [1e6 * links[f"edge_{n}"]["utilization"] for n in range(len(edges))]
    capacities = [max(150_000, 2 * load) for load in loads]
    bridges = set(map(frozenset, nx.bridges(graph)))
    eligible = [n for n, edge in enumerate(edges) if frozenset(edge[:2]) not in bridges and 10_000 < loads[n] < 80_000]
    for number in chance.sample(eligible, min(_HOT_LINKS, len(eligible) // 2)):
        capacities[number] = loads[number] / _HOT
    write(capacities)
    return path
