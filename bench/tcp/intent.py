"""Links that the operator has taken out of use, or keeps for when users lose traffic."""

import json
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.session import TcpRun, tcp_run
from trimtab.scenarios.model import Link, Scenario, Traffic, load_scenario

_RUN = 60  # seconds; several times what the planner needs to act
_OWN_PACKETS = 0.5  # MB in that time; hellos, probes and reports take under a fifth of this


def _megabytes_over(run: TcpRun, name: str) -> float:
    (link,) = json.loads(run.lab.routers["D"].run("ip", "-j", "-s", "link", "show", name))
    return float(link["stats64"]["tx"]["bytes"] + link["stats64"]["rx"]["bytes"]) / 1e6


def with_backup(cost: int, megabits: float, description: str = "", at: str = "D") -> Scenario:
    """Two links from D to E, of which the second is the backup."""
    links = tuple(Link(("D", "E"), 20e6, (one,)) for one in (10, cost))
    far = "E" if at == "D" else "D"
    frr = {at: f"interface to-{far}.2\n description {description}\n"} if description else {}
    return Scenario(link=links, traffic=(Traffic("D", "E", megabits * 1e6, kind="web"),), frr=frr)


def demoted_router() -> Scenario:
    """Raising D's link to E would send the traffic over I, whose second link is a paid one."""
    triangle = load_scenario("web-triangle")
    links = (replace(link, cost=(10000,)) if "D" not in link.between else link for link in triangle.link)
    return replace(triangle, link=tuple(links))


def unused(scenario: Scenario, name: str, seed: int) -> Findings:
    with tcp_run(scenario, _RUN, seed) as run:
        run.load.finish()
        figures = [
            Figure("MB over it", _megabytes_over(run, name), _OWN_PACKETS),
            Figure("changes", len(run.changes()), 0),
        ]
        return Findings(figures, run.log())


def standby_in_rain(seed: int) -> Findings:
    """The rain ends soon after the first try to give up the standby has failed."""
    scenario = load_scenario("standby-in-rain")
    (rain,) = scenario.fade
    with tcp_run(replace(scenario, fade=(replace(rain, lasts=180),)), 490, seed) as run:
        usage = run.load.finish()
        last = [change for change in run.changes() if change.time < 490][-1]
        given_up = last.time if last.reason == "release" else 600
        figures = [
            Rate("per cent abandoned once settled", 100 * usage.since(30).abandoned, 2),
            Figure("seconds in use after the rain", given_up - rain.start - 180, 310),
        ]
        return Findings(figures, run.log())


def short_rain(seed: int) -> Findings:
    with tcp_run(load_scenario("standby-in-rain"), 80, seed) as run:
        abandoned = 100 * run.load.finish().since(30).abandoned
        return Findings([Rate("per cent abandoned once settled", abandoned, 2)], run.log())


INTENT_CASES: dict[str, Case] = {
    "paid backup at 10000": partial(unused, with_backup(10000, 24), "to-E.2"),
    "drained to 65535": partial(unused, with_backup(65535, 24), "to-E.2"),
    "barred at its far end": partial(unused, with_backup(20, 24, "trimtab:never", at="E"), "to-E.2"),
    "pinned standby": partial(unused, with_backup(40, 21, "trimtab:off"), "to-E.2"),
    "paid link two hops away": partial(unused, demoted_router(), "to-I"),
    "standby beside a link that copes": partial(unused, with_backup(100, 18), "to-E.2"),
    "standby in rain": short_rain,
    "standby after rain": standby_in_rain,
}


def intent(run: Run) -> None:
    """drained, barred, priced-out and standby links, on real FRR"""
    run_cases(run, INTENT_CASES)
