"""Measured rain fades on zoo networks. The agents are told only the nominal rates."""

import csv
import random
import tempfile
from pathlib import Path

from bench.common import Result, Run, simulate_all, table
from trimtab.sim.repetita import read_graph

_SCALE = 0.6
_OTHER_NETWORKS = 3  # the smallest, since each takes minutes


def rain(run: Run) -> None:
    """twelve rainy hours"""
    (measured,) = sorted((run.data / "rain").glob("*.capacities.csv"))[:1]
    own = run.data / "zoo" / f"{measured.name.partition('.')[0]}.graph"
    others = sorted(set(run.graphs("zoo")) - {own}, key=lambda graph: len(read_graph(graph).ports))[:_OTHER_NETWORKS]
    with tempfile.TemporaryDirectory() as folder:
        files = {own: measured, **{graph: deal(measured, graph, Path(folder)) for graph in others}}
        results = simulate_all([graph, "--capacities", file, "--scale", _SCALE] for graph, file in files.items())
    rows = [
        (
            r["network"],
            *(f"{share:.3%}" for share in _above(r)),
            f"{_fall(r):.0%}",
            len(r["changes"]),
            r["costs_off_baseline"],
        )
        for r in results
    ]
    table(("Network", "Above capacity, static", "predictive", "Fall", "Changes", "Costs left changed"), rows)
    for result in results:
        run.at_most(f"{result['network']}: traffic above capacity, over static", 1 - _fall(result), 0.3)
        run.at_most(f"{result['network']}: changes", len(result["changes"]), 120)


def _above(result: Result) -> tuple[float, float]:
    return result["policies"]["static"]["traffic_above_capacity"], result["traffic_above_capacity"]


def _fall(result: Result) -> float:
    static, managed = _above(result)
    return 1 - managed / static if static else 0.0


def deal(measured: Path, graph: Path, folder: Path) -> Path:
    """Gives each of the graph's links, both ways, the fades of a measured link drawn at random."""
    with measured.open() as file:
        _, *rows = csv.reader(file)
    times, *columns = ([float(cell) for cell in column] for column in zip(*rows, strict=True))
    shares = [[rate / max(column) for rate in column] for column in columns[::2]]  # the two ways are side by side
    topology, chance = read_graph(graph), random.Random(graph.stem)
    segments = topology.segments()
    drawn = chance.sample(shares * (1 + len(segments) // len(shares)), len(segments))
    fades = dict(zip(segments, drawn, strict=True))
    path = folder / f"{graph.stem}.capacities.csv"
    with path.open("w") as file:
        writer = csv.writer(file)
        writer.writerow(["seconds", *(port.label for port in topology.ports)])
        for row, second in enumerate(times):
            writer.writerow([second, *(fades[port.segment][row] * port.capacity / 1000 for port in topology.ports)])
    return path
