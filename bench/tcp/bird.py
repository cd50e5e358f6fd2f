"""An overloaded link and a radio in rain, on BIRD alone and beside FRR. D owns the link."""

import signal
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.session import tcp_run
from trimtab.control.policy import DEFAULT_POLICY
from trimtab.scenarios.model import Fade, load_scenario

_SECONDS = 120
_MOST_ABANDONED = 2.0  # per cent


def relieved(name: str, bird: str, seed: int) -> Findings:
    """Every download counts, also those before the change. The rain falls from the tenth second to the end."""
    fades = (Fade(("D", "E"), 5e6, 10),) if name == "rain" else ()
    scenario = replace(load_scenario(name), bird=tuple(bird), fade=fades)
    with tcp_run(scenario, _SECONDS, seed) as run:
        before, owner = run.lab.running_configs(), run.lab.agents["D"]
        if bird != "DEI" and owner.process:  # so that E plans, on the other daemon
            owner.configure(DEFAULT_POLICY, {"capacity": run.lab.radio_rates("D"), "parameters": {"plan": False}})
            owner.process.send_signal(signal.SIGHUP)
        usage = run.load.finish()
        for agent in run.lab.agents.values():
            agent.stop()
        figures = [
            Rate("per cent abandoned", 100 * usage.abandoned, _MOST_ABANDONED),
            Figure("configs not back at the end", int(run.lab.running_configs() != before), 0),
        ]
        return Findings(figures, run.log())


_MIXES = {"BIRD alone": "DEI", "FRR plans for BIRD": "D", "BIRD plans for FRR": "EI"}
BIRD_CASES: dict[str, Case] = {
    f"{label}, {mix}": partial(relieved, name, bird)
    for label, name in (("triangle", "web-triangle"), ("rain", "rain"))
    for mix, bird in _MIXES.items()
}


def bird(run: Run) -> None:
    """the triangle and the rain, on real BIRD"""
    run_cases(run, BIRD_CASES)
