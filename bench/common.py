"""What the benchmarks share. They drive the product by its command line, as a user would."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Result = dict[str, Any]


@dataclass
class Run:
    """One run of the benchmarks: the folder of data, the targets met and missed so far, and the labs' seeds."""

    data: Path
    met: int = 0
    missed: int = 0
    seeds: int = 5

    def graphs(self, folder: str) -> list[Path]:
        found = sorted((self.data / folder).glob("*.graph"))
        if not found:
            sys.exit(f"no .graph files in {self.data / folder}; docs/benchmarks.md says where to get them")
        return found

    def at_most(self, what: str, value: float, limit: float) -> None:
        is_met = value <= limit
        self.met, self.missed = self.met + is_met, self.missed + (not is_met)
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
    """As Markdown, ready for the docs."""
    print(f"| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)
    print()
