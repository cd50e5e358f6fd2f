"""Congestion that only a cost in another area can relieve."""

from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.harm import network, nobody_worse
from bench.tcp.relief import all_strict
from bench.tcp.session import tcp_run
from trimtab.scenarios.model import TOTALLY_STUBBY, AreaSettings, Scenario, load_scenario

_RUN, _SETTLED = 90, 45  # seconds

TWO_AREAS = load_scenario("two-areas")
_ROUND_A_THIRD = network("GY:10/30 GZ:10/30 YZ:10/30 YX:10/10@1 WX:10/10@1 ZW:5/10@1 YA:10/30@2 ZA:10/30@2", "GX:13")


def helped(scenario: Scenario, seed: int) -> Findings:
    with tcp_run(scenario, _RUN, seed) as run:
        usage = run.load.finish()
        figures = [
            Rate("per cent abandoned once settled", 100 * usage.since(_SETTLED).abandoned, 2),
            Figure("changes", len([change for change in run.changes() if change.time < _RUN]), 4),
        ]
        return Findings(figures, run.log())


AREA_CASES: dict[str, Case] = {
    "help in another area": partial(helped, TWO_AREAS),
    "help in a totally stubby area with a range": partial(
        helped, replace(TWO_AREAS, area=(AreaSettings("0.0.0.1", TOTALLY_STUBBY, ("10.100.4.0/24", "10.255.0.4/31")),))
    ),
    "help in another area, with strict rp_filter": partial(helped, all_strict(TWO_AREAS)),
    "help from a planner on BIRD": partial(helped, replace(TWO_AREAS, bird=("G", "A", "X"))),
    "help from a planner in a third area": partial(helped, _ROUND_A_THIRD),
    "a firewall in the other area": partial(nobody_worse, replace(TWO_AREAS, firewall=("Y",), without_agent=("Y",))),
}


def areas(run: Run) -> None:
    """planning across areas, on real FRR"""
    run_cases(run, AREA_CASES)
