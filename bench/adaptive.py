"""Susitaival and Aalto's experiment. Their networks are not published, so these are random ones of the same sizes."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import fmean, median

import networkx as nx
import numpy as np

from bench.common import Run, table
from trimtab.control.policy import load_policy
from trimtab.scenarios.model import Conditions
from trimtab.sim.demands import DAY, Series
from trimtab.sim.outcome import Outcome
from trimtab.sim.references import REFERENCES, reference_policy, simulation_of, whole
from trimtab.sim.simulation import Experiment
from trimtab.sim.topology import Port, Topology, numbered_ids

SIZES = ((10, 52, 72, 100), (20, 102, 380, 200))  # nodes, links, pairs, and the rounds that the paper took
_NETWORKS = 6
_POLLS_PER_ROUND = 3  # to measure, to report, and for a report to be late
_ROUND = 300.0


def random_experiment(nodes: int, links: int, pairs: int, seed: int) -> Experiment:
    """Unit costs, equal capacities, uniform demands; scaled so that ECMP fills its busiest link."""
    chance = np.random.default_rng([nodes, seed])
    while not nx.is_biconnected(graph := nx.gnm_random_graph(nodes, links // 2, int(chance.integers(2**31)))):
        pass
    ports = [Port(f"{a}>{b}", a, n, 1, 1e9) for n, ends in enumerate(graph.edges) for a, b in (ends, ends[::-1])]
    topology = Topology(list(map(str, range(nodes))), ports, numbered_ids(nodes))
    demand = np.zeros((nodes, nodes))
    demand.flat[chance.choice(np.flatnonzero(1 - np.eye(nodes)), pairs, replace=False)] = chance.random(pairs)
    return Experiment(topology, Series.steady(demand * 1e9 / whole(topology).flows(demand).routed.max()), seed=seed)


def outcome_of(job: tuple[Experiment, str]) -> Outcome:
    experiment, name = job
    policy = reference_policy(name) if name in REFERENCES else load_policy("adaptive-split")
    if policy.strategy == "adaptive-split":
        granularity = 20 if name in REFERENCES else int(name.removeprefix("g="))
        policy = policy.tuned({"parameters": {"granularity": granularity, "round": f"{_ROUND}s"}}, "the benchmark")
    return simulation_of(experiment, policy).run()


def by_round(outcome: Outcome) -> list[float]:
    times = [moment.seconds for moment in outcome.moments]
    ends = np.arange(_ROUND, outcome.seconds + 1, _ROUND) - 1
    return [outcome.moments[n].busiest for n in np.searchsorted(times, ends, "right") - 1]


def measure(
    size: tuple[int, ...], names: list[str], networks: int, conditions: Conditions
) -> dict[str, list[list[float]]]:
    """By name, network and round."""
    conditions = replace(conditions, poll=_ROUND / _POLLS_PER_ROUND)
    experiments = [
        replace(random_experiment(size[0], size[1], size[2], seed), conditions=conditions) for seed in range(networks)
    ]
    with ProcessPoolExecutor() as pool:
        return {name: list(map(by_round, pool.map(outcome_of, [(e, name) for e in experiments]))) for name in names}


def paper(run: Run) -> None:
    """adaptive-split on random networks of the paper's sizes"""
    names = ["min-hop", "ecmp", "g=20", "g=50", "sub-optimal", "olw", "optimal"]
    rows = []
    for size in SIZES:
        nodes, rounds = size[0], size[3]
        steady = measure(size, names, _NETWORKS, Conditions(duration=rounds * _ROUND))
        ends = {name: [fmean(one[-10:]) for one in found] for name, found in steady.items()}
        days = measure(size, names, 2, Conditions(duration=DAY, diurnal=True, failure_chance=0.1))
        # After the paper's first three hours, in which it converges.
        means = {name: [fmean(one[36:]) for one in found] for name, found in days.items()}
        for label, figures in ((f"steady, round {rounds}", ends), ("diurnal with failures, mean", means)):
            rows.append((f"{nodes} nodes, {label}", *(fmean(figures[name]) for name in names)))
            for name in ("g=20", "g=50"):
                gaps = [ours / bound - 1 for ours, bound in zip(figures[name], figures["sub-optimal"], strict=True)]
                below = [f"{1 - fmean(figures[name]) / fmean(figures[other]):.0%} below {other}" for other in names[:2]]
                print(f"       {rows[-1][0]}, {name}: {', '.join(below)}; worst gap {max(gaps):.1%}")
                run.at_most("median gap to the sub-optimal bound", median(gaps), 0.05)
    table(("Busiest link", *names), rows)
