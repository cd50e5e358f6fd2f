"""Radios that lose packets, go silent or flap."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import fmean

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.relief import all_strict
from bench.tcp.session import TcpRun, tcp_run
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.lab.tcp import Usage
from trimtab.lab.wiring import set_radio_loss
from trimtab.scenarios import web
from trimtab.scenarios.addressing import link_ends
from trimtab.scenarios.model import Scenario, Traffic, load_scenario

_RUN, _SETTLED = 110, 55  # seconds

LOSSY = load_scenario("interference")
_DIRECT, *_ROUND = LOSSY.link
CLEAN = replace(LOSSY, link=(replace(_DIRECT, loss=0.0), *_ROUND))


def _mean_seconds(usage: Usage) -> float:
    return fmean(web.PATIENCE if item.took is None else item.took for item in usage.downloads)


def _set_loss(lab: Lab, loss: float) -> None:
    for end in link_ends(lab.scenario)[:2]:
        set_radio_loss(lab.sandbox, end, loss)


def interference(policy: str, seed: int) -> Findings:
    """The same downloads run at the same time in a second lab, where the cost was raised by hand."""

    def by_hand() -> Usage:
        with open_lab(replace(LOSSY, link=(replace(_DIRECT, cost=(30,)), *_ROUND))) as lab:
            return TcpRun(lab, _RUN, seed).load.finish()

    with ThreadPoolExecutor(1) as pool, tcp_run(LOSSY, _RUN, seed, policy=policy) as run:
        best = pool.submit(by_hand)
        times = [_mean_seconds(usage.since(_SETTLED)) for usage in (run.load.finish(), best.result())]
        figures = [Rate("mean download time over that by hand", times[0] / times[1], 1.4)]
        return Findings([*figures, Figure("changes", len(run.changes()), 2)], f"{run.log()}\n{times}")


def interference_ends(seed: int) -> Findings:
    with tcp_run(LOSSY, 200, seed) as run:
        before = run.lab.running_configs()
        run.wait(lambda: run.changes("fault"), "the link to be left", 80)
        run.sleep_until(run.load.elapsed() + 15)
        _set_loss(run.lab, 0.0)
        cleared = run.load.elapsed()
        run.wait(lambda: run.lab.running_configs() == before, "the costs to come back", 150)
        return Findings([Figure("rollbacks", len(run.changes("rollback")), 0)], f"{run.log()}\nclean from {cleared}")


def lossy_detour(seed: int) -> Findings:
    """The direct link is busy from the time that the detour's loss is known."""
    links = (CLEAN.link[0], replace(_ROUND[0], loss=0.08), _ROUND[1])
    traffic = (Traffic("D", "E", kind="greedy", flows=2), Traffic("D", "E", 4e6, kind="web"))
    with open_lab(
        replace(LOSSY, link=tuple(replace(one, radio=bool(one.loss)) for one in links), traffic=traffic)
    ) as lab:
        lab.start_agents("predictive")
        wait_until(
            lambda: any(event.reason == "lossy" for event in lab.agents["I"].events()), 90, "the loss to be found"
        )
        run = TcpRun(lab, 50, seed)
        run.load.finish()
        return Findings([Figure("changes", len(run.changes()), 0)], run.log())


def silent_radio(scenario: Scenario, seed: int) -> Findings:
    """For 30 s, which is less than OSPF's default dead interval."""
    with tcp_run(replace(scenario, frr_defaults=True), 55, seed) as run:
        before = run.lab.running_configs()
        run.sleep_until(10 + 3 * seed)
        _set_loss(run.lab, 1.0)
        run.sleep_until(40 + 3 * seed)
        _set_loss(run.lab, 0.0)
        usage = run.load.finish()
        run.wait(lambda: run.lab.running_configs() == before, "the costs to come back", 120)
        return Findings([Rate("seconds without downloads", usage.since(2).longest_below(0.5e6), 12)], run.log())


def flapping_radio(seed: int) -> Findings:
    """It is silent for 15 s in every 50, which the lab's OSPF notices after 12."""
    with tcp_run(CLEAN, 200, seed) as run:
        for start in range(5, 200, 50):
            for at, loss in ((start, 1.0), (start + 15, 0.0)):
                run.sleep_until(at)
                _set_loss(run.lab, loss)
        usage = run.load.finish().since(100)
        return Findings(
            [Figure("seconds without downloads in the third and fourth flap", usage.longest_below(0.5e6), 1)], run.log()
        )


BAD_LINK_CASES: dict[str, Case] = {
    "interference": partial(interference, "predictive"),
    "interference, under balance": partial(interference, "balance"),
    "interference that ends": interference_ends,
    "lossy detour": lossy_detour,
    "silent radio": partial(silent_radio, CLEAN),
    "silent radio, with strict rp_filter": partial(silent_radio, all_strict(CLEAN)),
    "flapping radio": flapping_radio,
}


def bad_links(run: Run) -> None:
    """links that lose packets, go silent or flap, on real FRR"""
    run_cases(run, BAD_LINK_CASES)
