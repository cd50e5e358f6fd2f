"""What the benchmarks share. They drive the product by its command line, as a user would."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Result = dict[str, Any]

TABLES: list[str] = []  # that the running benchmark has printed


@dataclass
class Run:
    """One run of a benchmark: the folder of data, the labs' seeds, and the figures so far."""

    data: Path
    seeds: int = 3
    figures: list[tuple[str, float, float]] = field(default_factory=list)  # what, its value, and its limit

    def graphs(self, folder: str) -> list[Path]:
        found = sorted((self.data / folder).glob("*.graph"))
        if not found:
            sys.exit(f"no .graph files in {self.data / folder}; docs/benchmarks.md says where to get them")
        return found

    def at_most(self, what: str, value: float, limit: float) -> None:
        is_met = value <= limit
        self.figures.append((what, value, limit))
        print(f"{'met' if is_met else 'MISSED':6} {what}: {value:.4g} (at most {limit:g})", flush=True)


def trimtab(*words: object) -> Result:
    """A command's JSON, with the time and the peak memory that the whole process took."""
    began = time.perf_counter()
    argv = [sys.executable, "-m", "trimtab", *map(str, words), "--json"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(argv)}")
    return {
        **json.loads(output),
        "wall_seconds": time.perf_counter() - began,
        "megabytes": usage.ru_maxrss * 1024 / 1e6,
    }


def simulate(graph: Path, *flags: object) -> Result:
    result = trimtab("simulate", "--topology", graph, "--demands", graph.with_suffix(".demands"), *flags)
    return {**result, "network": graph.stem, "static": result["policies"]["static"]["max_utilization"]}


def simulate_all(jobs: Iterable[Sequence[Any]]) -> list[Result]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda job: simulate(*job), jobs))


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints it as Markdown, and keeps it in `TABLES`."""
    lines = [f"| {' | '.join(heading)} |", f"|{'---|' * len(heading)}"]
    for row in rows:
        lines.append(f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in row)} |")
    TABLES.append("\n".join(lines))
    print(TABLES[-1], end="\n\n", flush=True)
