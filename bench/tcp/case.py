"""A case's figures beside their limits, and running cases on several seeds at once."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bench.common import Run
from trimtab.errors import TrimtabError

_LABS_AT_ONCE = 7


class Figure(NamedTuple):
    """A measurement that must be at most its limit."""

    what: str
    value: float
    limit: float


class Rate(Figure):
    """One that says how well or how soon, and so depends on the host's timing. Any other figure guards a promise."""


class Findings(NamedTuple):
    """What one run measured, and what its agents said."""

    figures: Sequence[Figure]
    log: str

    @property
    def missed(self) -> list[Figure]:
        return [figure for figure in self.figures if not figure.value <= figure.limit]


Case = Callable[[int], Findings]


def run_cases(run: Run, cases: Mapping[str, Case], seeds: int | None = None) -> None:
    """Prints the worst of each figure."""
    seeds = seeds or run.seeds

    def attempt(job: tuple[str, int]) -> Findings:
        name, seed = job
        try:
            findings = cases[name](seed)
        except TrimtabError as error:
            findings = Findings([Figure("runs that broke off", 1, 0)], str(error))
        if findings.missed:
            print(f"{name}, seed {seed}: {findings.missed}\n{findings.log}\n", flush=True)
        return findings

    jobs = [(name, seed) for seed in range(seeds) for name in cases]
    worst: dict[tuple[str, str], Figure] = {}
    with ThreadPoolExecutor(_LABS_AT_ONCE) as pool:
        for (name, _), findings in zip(jobs, pool.map(attempt, jobs), strict=True):
            for figure in findings.figures:
                worst[name, figure.what] = max(figure, worst.get((name, figure.what), figure))
    for (name, what), figure in worst.items():
        run.at_most(f"{name}: {what}", figure.value, figure.limit)
