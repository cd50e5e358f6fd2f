"""Radios, whose queue and true rate no router can see."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.relief import with_control
from bench.tcp.session import TcpRun, tcp_run
from trimtab.control.policy import DEFAULT_POLICY
from trimtab.lab.tcp import Usage
from trimtab.lab.tcp_experiment import run_tcp_experiment
from trimtab.scenarios.model import Fade, Scenario, Traffic, load_scenario

_RELIEF_SECONDS = 20
_MOST_ABANDONED = 2.0  # per cent
_RAIN_FROM = 10  # seconds


def _triangle(megabits: float, *fades: Fade) -> Scenario:
    return replace(load_scenario("rain"), traffic=(Traffic("D", "E", megabits * 1e6, kind="web"),), fade=fades)


def _ring_of_radios() -> Scenario:
    ring = load_scenario("web-ring")
    traffic = tuple(replace(item, rate=0.55 * item.rate) for item in ring.traffic)
    return replace(ring, link=tuple(replace(link, radio=True) for link in ring.link), traffic=traffic)


def _relief(run: TcpRun, usage: Usage, since: int) -> list[Figure]:
    """Relief is the last change for congestion in the first minute of the trouble."""
    made = [change.time for change in run.changes("congestion") if change.time < since + 60]
    return [
        Rate("seconds to relief", max(made, default=since + 60) - since, _RELIEF_SECONDS),
        Rate("per cent abandoned after that", 100 * usage.since(since + _RELIEF_SECONDS).abandoned, _MOST_ABANDONED),
    ]


def faded_link(congestion_control: str, seed: int) -> Findings:
    """The rain ends while the downloads go on, and the operator's cost must return under them."""
    rain = Fade(("D", "E"), 5e6, _RAIN_FROM, 70)
    with tcp_run(with_control(_triangle(12, rain), congestion_control), 190, seed) as run:
        before = run.lab.running_configs()
        run.sleep_until(188)
        is_restored = run.lab.running_configs() == before
        figures = _relief(run, run.load.finish(), _RAIN_FROM)
        return Findings([*figures, Figure("configs not back after the rain", int(not is_restored), 0)], run.log())


def lasting_fade(seed: int) -> Findings:
    """The agent tries the link again while it is still faded, which users must hardly notice."""
    with tcp_run(_triangle(12, Fade(("D", "E"), 5e6, _RAIN_FROM)), 190, seed) as run:
        figures = _relief(run, run.load.finish(), _RAIN_FROM)
        changes = run.changes("release", "rollback", "congestion")
        tries = [(tried, undone) for tried, undone in pairwise(changes) if tried.reason == "release" != undone.reason]
        longest = max((undone.time - tried.time for tried, undone in tries), default=190.0)
        return Findings([*figures, Figure("seconds that the failed try lasts", longest, 10)], run.log())


def faded_detour(congestion_control: str, seed: int) -> Findings:
    scenario, lines = _triangle(18.5, Fade(("I", "E"), 3e6)), list[str]()
    result = run_tcp_experiment(with_control(scenario, congestion_control), DEFAULT_POLICY, {}, lines.append, 180, seed)
    lost = 1 - result["managed"]["goodput_bps"] / result["static"]["goodput_bps"]
    figures = [Figure("per cent of static goodput lost", 100 * lost, 8)]
    return Findings(figures, "\n".join(line for line in lines if " * " in line))


def no_rate_configured(congestion_control: str, seed: int) -> Findings:
    triangle = _triangle(24)
    scenario = replace(triangle, link=tuple(replace(link, rate_is_configured=False) for link in triangle.link))
    with tcp_run(with_control(scenario, congestion_control), 80, seed) as run:
        return Findings(_relief(run, run.load.finish(), 0), run.log())


def long_flows(congestion_control: str, seed: int) -> Findings:
    flows = Traffic("D", "E", kind="greedy", flows=3, congestion_control=congestion_control)
    # In a dry run, since the flows fill the link from the start and would be moved before the rain.
    scenario = replace(_triangle(1, Fade(("D", "E"), 5e6, _RAIN_FROM)), traffic=(flows,))
    with tcp_run(scenario, 50, seed, config={"dry_run": True}) as run:
        run.sleep_until(_RAIN_FROM)

        def capacity() -> float:
            rows = (run.lab.agents["D"].status() or {})["interfaces"]
            return float(next(row["capacity_bps"] for row in rows if row["name"] == "to-E"))

        while capacity() > 6e6 and run.load.elapsed() < 45:
            run.sleep_until(run.load.elapsed() + 0.5)
        figures = [
            Rate("seconds to find the fade", run.load.elapsed() - _RAIN_FROM, _RELIEF_SECONDS),
            Rate("per cent error in the capacity", 100 * abs(capacity() / 5e6 - 1), 10),
        ]
        return Findings(figures, run.lab.agents["D"].log.read_text())


def shower_on_a_ring(seed: int) -> Findings:
    shower = (Fade(("A", "B"), 7e6, _RAIN_FROM), Fade(("B", "C"), 5e6, _RAIN_FROM + 5))
    with tcp_run(replace(_ring_of_radios(), fade=shower), 120, seed) as run:
        usage = run.load.finish()
        return Findings([Rate("per cent abandoned at the end", 100 * usage.since(60).abandoned, 2)], run.log())


def dry_ring(seed: int) -> Findings:
    with tcp_run(_ring_of_radios(), 300, seed) as run:
        run.load.finish()
        degraded = [event for _, event in run.events() if event.reason == "degraded"]
        figures = [Figure("changes", len(run.changes()), 0), Figure("links taken for degraded", len(degraded), 0)]
        return Findings(figures, run.log())


RADIO_CASES: dict[str, Case] = {
    "ring of radios with no fade": dry_ring,
    **{
        f"{name}, {control.upper()}": partial(case, control)
        for name, case in (
            ("direct radio fades", faded_link),
            ("detour has faded", faded_detour),
            ("no rate configured", no_rate_configured),
            ("long flows", long_flows),
        )
        for control in ("cubic", "bbr")
    },
    "fade outlasts the first try": lasting_fade,
    "shower on the ring": shower_on_a_ring,
}


def radios(run: Run) -> None:
    """web downloads over radios, on real FRR"""
    run_cases(run, RADIO_CASES)
