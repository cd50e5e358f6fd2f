"""One steady matrix on each Topology Zoo network."""

from collections.abc import Sequence
from statistics import fmean, median

from bench.common import Result, Run, simulate_all, table, trimtab

_SEEDS = 3
_PAPERS_POLICIES = ("dm-spf", "critical-path", "effective-bandwidth", "qos")
_OVERLOADED, _SCALED_PEAK = 1.3, 1.1  # the busiest link on static costs: as the data has it, and as it is scaled
_IMPROVED = 0.99  # of the static peak


def zoo(run: Run) -> None:
    """predictive on the zoo"""
    results = simulate_all([graph] for graph in (*run.graphs("zoo"), *run.graphs("zoo-more")))
    table(
        ("Network", "Static", "predictive", "Worst on the way", "Changes"),
        [
            (r["network"], r["static"], r["max_utilization"], r["worst_max_utilization"], len(r["changes"]))
            for r in results
        ],
    )
    run.at_most("mean busiest link", fmean(r["max_utilization"] for r in results), 0.95)
    run.at_most("median changes", median(len(r["changes"]) for r in results), 10)
    safety(run, "predictive", results)


def zoo_tcp(run: Run) -> None:
    """predictive on the zoo, when every demand is web traffic on CUBIC"""
    results = simulate_all([graph, "--senders", "cubic", "--duration", "20min"] for graph in run.graphs("zoo"))
    rows = [(r["network"], r["static"], r["max_utilization"], *abandoned(r), len(r["changes"])) for r in results]
    table(("Network", "Static", "predictive", "Abandoned, static", "Abandoned", "Changes"), rows)
    print(overview(results))
    goodputs = [r["tcp"]["goodput_bps"] / r["policies"]["static"]["tcp"]["goodput_bps"] for r in results]
    print(f"goodput over static: median {median(goodputs):.3f}, least {min(goodputs):.3f}")
    run.at_most("worst loss of goodput", 1 - min(goodputs), 0.005)
    run.at_most("worst end over static", max(r["max_utilization"] / r["static"] for r in results), 1.01)


def abandoned(result: Result) -> list[str]:
    """The share of downloads, on static costs and under the policy."""
    return [f"{one['tcp']['abandoned']:.2%}" for one in (result["policies"]["static"], result)]


def noise(run: Run) -> None:
    """predictive where gravity is a poor guess"""
    for sigma in (0.5, 1.0):
        jobs = (
            [graph, "--demand-noise", sigma, "--seed", seed] for graph in run.graphs("zoo") for seed in range(_SEEDS)
        )
        results = simulate_all(jobs)
        print(f"sigma {sigma}, {len(results)} runs: {overview(results)}")
        safety(run, f"sigma {sigma}", results)


def dm_spf(run: Run) -> None:
    """the papers' policies on the zoo's most overloaded networks, scaled so that static costs peak at 1.1"""
    graphs = run.graphs("zoo")
    peaks = [r["static"] for r in simulate_all([graph, "--policy", "static"] for graph in graphs)]
    scales = {graph: _SCALED_PEAK / peak for graph, peak in zip(graphs, peaks, strict=True) if peak >= _OVERLOADED}
    results = {
        policy: simulate_all([graph, "--policy", policy, "--scale", scale] for graph, scale in scales.items())
        for policy in (*_PAPERS_POLICIES, "predictive")
    }
    rows = [
        (graph.stem, *(f"{r[n]['max_utilization']:.3f} ({len(r[n]['changes'])})" for r in results.values()))
        for n, graph in enumerate(scales)
    ]
    table(("Network", *results), [*rows, ("Improved", *map(_count_improved, results.values()))])
    run.at_most("networks that dm-spf does not improve", len(scales) - _count_improved(results["dm-spf"]), 5)
    for policy in _PAPERS_POLICIES:
        print(f"{policy}: {overview(results[policy])}")
        safety(run, policy, results[policy])
    unscaled = simulate_all([graph, "--policy", "dm-spf"] for graph in graphs)
    print(f"dm-spf on the whole zoo, unscaled: {_count_improved(unscaled)} improved; {overview(unscaled)}")
    safety(run, "dm-spf, unscaled", unscaled)


def _count_improved(results: Sequence[Result]) -> int:
    return sum(r["max_utilization"] < _IMPROVED * r["static"] for r in results)


def optimum(run: Run) -> None:
    """trimtab optimize on the zoo, whose demands are scaled so that the optimum is 0.90"""
    results = [trimtab("optimize", "--topology", g, "--demands", g.with_suffix(".demands")) for g in run.graphs("zoo")]
    for kind in ("static", "best_splits", "closer_splits", "ecmp"):
        print(f"median {kind}: {median(r[f'{kind}_max_utilization'] for r in results):.3f}")
    for kind in ("optimal", "optimized"):
        run.at_most(f"{kind}: furthest from 0.90", max(abs(r[f"{kind}_max_utilization"] - 0.9) for r in results), 0.005)


def balance(run: Run) -> None:
    """balance on the zoo"""
    results = simulate_all([graph, "--policy", "balance"] for graph in run.graphs("zoo"))
    keys = ("network", "static", "max_utilization", "worst_max_utilization")
    rows = [(*(r[key] for key in keys), len(r["changes"]), len(r["splits"]), r["split_changes"]) for r in results]
    table(("Network", "Static", "balance", "Worst on the way", "Changes", "Splits", "Rounds"), rows)
    run.at_most("median busiest link", median(r["max_utilization"] for r in results), 0.95)
    run.at_most("mean busiest link", fmean(r["max_utilization"] for r in results), 0.97)
    safety(run, "balance", results)
    results = simulate_all([graph, "--policy", "balance", "--demand-noise", 1] for graph in run.graphs("zoo"))
    print(f"with lognormal noise of sigma 1: {overview(results)}")
    safety(run, "balance, with noise", results)


def overview(results: Sequence[Result]) -> str:
    static, managed = (median(r[key] for r in results) for key in ("static", "max_utilization"))
    undone = sum(change["reason"] in ("rollback", "veto") for r in results for change in r["changes"])
    changes = median(len(r["changes"]) for r in results)
    return f"median busiest link {static:.3f} -> {managed:.3f}, median {changes:g} changes, {undone} taken back in all"


def safety(run: Run, case: str, results: Sequence[Result]) -> None:
    run.at_most(f"{case}: worst end over static", max(r["max_utilization"] / r["static"] for r in results), 1.01)
    run.at_most(f"{case}: worst state over static", max(r["worst_max_utilization"] / r["static"] for r in results), 1.1)
    run.at_most(f"{case}: runs that never settle", sum(not r["settled"] for r in results), 0)
