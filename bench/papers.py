"""effective-bandwidth, critical-path, and every policy on the same work."""

import random
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import fmean, median

import networkx as nx

from bench.common import Result, Run, simulate_all, table, trimtab
from trimtab.control.policy import load_policy, shipped_policies
from trimtab.ospf.spf_cache import SpfCache
from trimtab.scenarios.model import load_scenario
from trimtab.sim.demands import scenario_series
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import from_scenario

# Pereira and Ling's table 2: microseconds between packets, by load and flow.
_GAPS = {
    "S1": (2800, 900, 1500, 1700, 2600, 1800),
    "S2": (2600, 800, 1300, 1600, 2400, 1700),
    "S3": (2500, 700, 1100, 1500, 2300, 1650),
    "S4": (2400, 650, 1000, 1300, 2200, 1600),
    "S5": (2300, 500, 950, 1200, 2000, 1400),
}
_FAMILIES: dict[str, Callable[[], "nx.Graph[int]"]] = {
    "ring": lambda: nx.cycle_graph(150),
    "star": lambda: nx.star_graph(149),
    "grid": lambda: nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12)),
    "tree": lambda: nx.balanced_tree(3, 4),
    "full mesh": lambda: nx.complete_graph(40),
    "ladder": lambda: nx.circular_ladder_graph(75),
    "hypercube": lambda: nx.convert_node_labels_to_integers(nx.hypercube_graph(7)),
    "random": lambda: nx.gnm_random_graph(150, 450, seed=1),
    "scale-free": lambda: nx.barabasi_albert_graph(150, 2, seed=1),
    "small world": lambda: nx.connected_watts_strogatz_graph(150, 4, 0.2, seed=1),
}
_CHANGES = 12


def six_flows(run: Run) -> None:
    """effective-bandwidth on Pereira and Ling's loads"""
    base, rows = load_scenario("six-flows"), []
    for load, gaps in _GAPS.items():
        flows = [
            replace(t, rate=t.rate * old / new) for t, old, new in zip(base.traffic, _GAPS["S1"], gaps, strict=True)
        ]
        experiment = Experiment(
            from_scenario(base), scenario_series(replace(base, traffic=tuple(flows))), base.simulation
        )
        static, ours = (Simulation(experiment, load_policy(name)).run() for name in ("static", "effective-bandwidth"))
        figures = [static.summary(), ours.summary()]
        delays, losses = [f"{f['delay_seconds'] * 1000:.0f} ms" for f in figures], [f"{f['loss']:.1%}" for f in figures]
        rows.append((load, *delays, *losses, len(ours.changes)))
        run.at_most(f"{load}: loss over static's", figures[1]["loss"] / figures[0]["loss"], 1)
    table(("Load", "Static delay", "Delay", "Static drops", "Drops", "Changes"), rows)


def spf(run: Run) -> None:
    """the SPF cache against full networkx runs, for all destinations, after each change of one link"""
    rows, wrong = [], 0
    for family, make in _FAMILIES.items():
        chance, shape, cache = random.Random(0), make().to_directed(), SpfCache()
        weights = {(str(a), str(b)): chance.randint(1, 10) for a, b in shape.edges}
        nodes, cached, full = list(map(str, shape)), 0.0, 0.0
        cache.update(weights)
        list(map(cache.distances_to, nodes))
        for _ in range(_CHANGES):
            pair = chance.choice(sorted(weights))
            weights = {
                key: cost for key, cost in {**weights, pair: chance.randint(0, 10)}.items() if cost
            }  # 0 fails it
            graph: nx.DiGraph[str] = nx.DiGraph((b, a, {"weight": cost}) for (a, b), cost in weights.items())
            began = time.perf_counter()
            cache.update(weights)
            cached, began = cached + time.perf_counter() - began, time.perf_counter()
            theirs = {target: nx.dijkstra_predecessor_and_distance(graph, target) for target in nodes}
            full += time.perf_counter() - began
            for target, (hops, distances) in theirs.items():
                same_hops = all(set(cache.next_nodes(node, target)) == set(hops[node]) for node in hops)
                wrong += not same_hops or cache.distances_to(target) != distances
        rows.append((family, len(nodes), f"{1000 * full / _CHANGES:.0f} ms", f"{full / cached:.0f} times"))
    table(("Family", "Routers", "Full run", "The cache is faster by"), rows)
    run.at_most("destinations whose routes differ", wrong, 0)


def compare(run: Run) -> None:
    """every policy on the same work"""
    policies = sorted(shipped_policies(), key=lambda name: name != "static")
    heading = ("Policy", "Busiest link", "Loss", "Delay", "Changes")

    def cells(results: list[Result], when: str = "final_") -> tuple[object, ...]:
        loss, delay = (fmean(r[f"{when}{key}"] for r in results) for key in ("loss", "delay_seconds"))
        busiest = median(r["max_utilization" if when else "worst_max_utilization"] for r in results)
        return busiest, f"{loss:.2%}", f"{1000 * delay:.1f} ms", f"{median(len(r['changes']) for r in results):g}"

    rows = []
    for name in policies:
        # adaptive-split never stands still, so it gets a hundred rounds.
        flags = ["--policy", name, *(["--duration", "500s"] if name == "adaptive-split" else [])]
        results = simulate_all([graph, *flags] for graph in run.graphs("zoo"))
        rows.append((name, *cells(results), max(r["max_utilization"] / r["static"] for r in results)))
        print(f"       zoo: {rows[-1]}", flush=True)
    table((*heading, "Worst end over static"), rows)
    run.at_most("worst end over static, of any policy", max(float(str(row[-1])) for row in rows), 1.01)
    graph = run.graphs("abilene")[0]
    week = ["--topology", graph, "--demands", graph.with_name("week1.csv"), "--scale", 12, "--duration", "2d"]
    for title, words, when in (
        ("Abilene", week, ""),
        ("lossy", ["qos-lossy"], "final_"),
        ("slow", ["qos-slow"], "final_"),
    ):
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(lambda name, words=words: trimtab("simulate", *words, "--policy", name), policies))
        print(title)
        table(
            (*heading, "Time overloaded"),
            [(r["policy"], *cells([r], when), f"{r['overloaded_time']:.1%}") for r in results],
        )
