"""The simulator's TCP beside the lab's: one link of 20 Mbit/s, on static costs."""

import time
from functools import partial
from statistics import fmean, stdev

from bench.common import Run
from bench.tcp.case import Case, Findings, Rate, run_cases
from trimtab.control.policy import load_policy
from trimtab.lab.network import open_lab
from trimtab.scenarios import web
from trimtab.scenarios.model import Conditions, Link, Scenario, Traffic
from trimtab.sim.demands import scenario_series
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import from_scenario

_CAPACITY = 20e6
_WARM_UP, _COUNTED = 15, 75  # seconds
_SIMULATED = 1200


def _scenario(rate: float, congestion_control: str) -> Scenario:
    kind = "web" if rate else "greedy"
    traffic = Traffic("D", "E", rate, kind=kind, congestion_control=congestion_control)
    return Scenario(link=(Link(("D", "E"), _CAPACITY),), traffic=(traffic,))


def _in_lab(scenario: Scenario, seed: int) -> tuple[float, list[float], list[float], float]:
    """The rate that this seed asked for, the agent's readings, the goodput by second, and the share abandoned."""
    with open_lab(scenario) as lab:
        lab.start_agents("static")
        load, readings = lab.start_tcp(_WARM_UP + _COUNTED, seed), []
        time.sleep(_WARM_UP)
        while load.elapsed() < _WARM_UP + _COUNTED - 2:
            rows = (lab.agents["D"].status() or {})["interfaces"]
            readings += [row["utilization"] for row in rows if row["name"] == "to-E"]
            time.sleep(1)
        usage = load.finish().since(_WARM_UP)
    asked = 8 * sum(download.size for download in usage.downloads) / _COUNTED / web.PAYLOAD_SHARE
    return asked, readings, list(usage.goodput), usage.abandoned


def _simulated(scenario: Scenario) -> tuple[list[float], list[float], float]:
    experiment = Experiment(from_scenario(scenario), scenario_series(scenario), Conditions(duration=_SIMULATED))
    simulation, readings = Simulation(experiment, load_policy("dm-spf")), []
    outcome = simulation.run(
        lambda run: readings.append(run.agents[0].measurements.meter.gauges["port0"].load / _CAPACITY)
    )
    goodput = [moment.delivered * web.PAYLOAD_SHARE for moment in outcome.tcp]
    return readings[_WARM_UP:], goodput[_WARM_UP:], (outcome.tcp_summary() or {})["abandoned"]


def agreement(rate: float, congestion_control: str, seed: int) -> Findings:
    asked, lab_readings, lab_goodput, lab_abandoned = _in_lab(_scenario(rate, congestion_control), seed)
    readings, goodput, abandoned = _simulated(_scenario(asked, congestion_control))
    pairs = {
        "the agent's reading": (fmean(lab_readings), fmean(readings), 20),
        "goodput": (fmean(lab_goodput) / _CAPACITY, fmean(goodput) / _CAPACITY, 5),
        "its deviation": (stdev(lab_goodput) / _CAPACITY, stdev(goodput) / _CAPACITY, 7),
        "abandoned": (lab_abandoned, abandoned, 15),
    }
    figures = [Rate(f"points between them in {k}", 100 * abs(lab - sim), most) for k, (lab, sim, most) in pairs.items()]
    log = "; ".join(f"{what}: lab {lab:.1%}, simulator {sim:.1%}" for what, (lab, sim, _) in pairs.items())
    print(f"{congestion_control} at {asked / _CAPACITY:.0%}: {log}")
    return Findings(figures, log)


AGREEMENTS: dict[str, Case] = {
    "web at 60 %": partial(agreement, 12e6, "cubic"),
    "web at 120 %": partial(agreement, 24e6, "cubic"),
    "web at 200 %": partial(agreement, 40e6, "cubic"),
    "web at 120 %, BBR": partial(agreement, 24e6, "bbr"),
    "web at 200 %, BBR": partial(agreement, 40e6, "bbr"),
    "long flows": partial(agreement, 0, "cubic"),
    "long flows, BBR": partial(agreement, 0, "bbr"),
}


def fidelity(run: Run) -> None:
    """the simulator's TCP against the lab's"""
    run_cases(run, AGREEMENTS, seeds=1)
