"""Congestion that trimtab must relieve, load that it must leave alone, and detours that it must back out of."""

import json
import subprocess
import time
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.session import TcpRun, tcp_run
from trimtab.control.policy import DEFAULT_POLICY
from trimtab.lab.tcp_experiment import run_tcp_experiment
from trimtab.scenarios.model import Link, Scenario, Traffic, load_scenario

MOST_ABANDONED = 0.5  # per cent
LONGEST_OUTAGE = 5.0  # seconds

_RUN = 180  # seconds


def with_control(scenario: Scenario, congestion_control: str) -> Scenario:
    traffic = tuple(replace(item, congestion_control=congestion_control) for item in scenario.traffic)
    return replace(scenario, traffic=traffic)


def all_strict(scenario: Scenario) -> Scenario:
    return replace(scenario, sysctl={router: {"net.ipv4.conf.all.rp_filter": "1"} for router in scenario.routers})


def unaware(scenario: Scenario) -> Scenario:
    """With the planner told to ignore rp_filter, so that only the verdict stands between it and an outage."""
    return replace(scenario, guard={"symmetry": "off"})


def relieved(name: str, congestion_control: str, seed: int) -> Findings:
    with tcp_run(with_control(load_scenario(name), congestion_control), _RUN, seed) as run:
        usage = run.load.finish()
        figures = [
            Rate("per cent abandoned", 100 * usage.abandoned, MOST_ABANDONED),
            Figure("changes", len([change for change in run.changes() if change.time < _RUN]), 6),
        ]
        return Findings(figures, run.log())


def left_alone(seed: int) -> Findings:
    ring = load_scenario("web-ring")
    light = replace(ring, traffic=tuple(replace(item, rate=0.55 * item.rate) for item in ring.traffic))
    with tcp_run(light, 300, seed) as run:
        run.load.finish()
        return Findings([Figure("changes", len(run.changes()), 0)], run.log())


def backed_out(name: str, said: str, seed: int) -> Findings:
    """As `trimtab lab run` measures it, beside static costs."""
    lines: list[str] = []
    result = run_tcp_experiment(unaware(load_scenario(name)), DEFAULT_POLICY, {}, lines.append, _RUN, seed)
    changes = result["changes"]
    in_force = changes[1]["seconds"] - changes[0]["seconds"] if len(changes) > 1 else _RUN
    lost = 1 - result["managed"]["goodput_bps"] / result["static"]["goodput_bps"]
    figures = [
        Figure("seconds with the harmful cost in force", in_force, LONGEST_OUTAGE),
        Figure("seconds under half of static goodput", result["managed"]["longest_outage_seconds"], LONGEST_OUTAGE),
        Figure("harmful changes", sum(change["reason"] == "congestion" for change in changes), 1),
        Figure("per cent of static goodput lost", 100 * lost, 5),
        Figure("rollbacks that do not name the cause", sum(said not in change["text"] for change in changes[1:]), 0),
    ]
    return Findings(figures, "\n".join(line for line in lines if " * " in line))


def strict_ring(seed: int) -> Findings:
    """Every router is strict, so one outage must be enough to learn that no detour works."""
    with tcp_run(unaware(all_strict(load_scenario("web-ring"))), 120, seed) as run:
        run.load.finish()
        agent = run.lab.agents["A"]
        check = subprocess.run([*agent.router.prefix, *agent.command("check", "--json")], capture_output=True)
        named = [one for one in json.loads(check.stdout)["findings"] if "strict rp_filter on" in one["text"]]
        figures = [
            Figure("seconds with the harmful cost in force", run.longest_change(), LONGEST_OUTAGE),
            Figure("harmful changes", len(run.changes("congestion")), 1),
            Figure("checks that do not name rp_filter", int(not named), 0),
        ]
        return Findings(figures, run.log())


def ends_relieved(run: TcpRun, since: float, changes: int) -> Findings:
    usage = run.load.finish()
    figures = [
        Rate("per cent abandoned at the end", 100 * usage.since(round(since)).abandoned, MOST_ABANDONED),
        Figure("changes for congestion", len(run.changes("congestion")), changes),
        Figure("rollbacks", len([e for e in run.changes("rollback") if e.time < len(usage.goodput)]), 0),
    ]
    return Findings(figures, run.log())


def restless_leaf(seed: int) -> Findings:
    """A leaf two hops from the hot link issues an LSA every 6 s."""
    triangle = load_scenario("web-triangle")
    leaves = (Link(("E", "X"), cost=(10,)), Link(("X", "Y"), cost=(10,)))
    with tcp_run(replace(triangle, link=triangle.link + leaves, without_agent=("Y",)), 90, seed) as run:
        for turn in range(15):
            run.sleep_until(6 * turn + seed % 6)
            run.lab.routers["Y"].vtysh("configure terminal", "interface to-X", f"ip ospf cost {11 + turn}")
        return ends_relieved(run, 30, 1)


def planner_apart() -> Scenario:
    """The triangle with its hot link at I, while D, with the lowest router id, plans."""
    return replace(load_scenario("web-triangle"), traffic=(Traffic("I", "E", 24e6, kind="web"),))


def restarted_owner(seed: int) -> Findings:
    with tcp_run(planner_apart(), 110, seed) as run:
        run.wait(lambda: run.outcomes("kept", "off-forecast"), "the change to be kept")
        time.sleep(5)
        run.restart("I")
        return ends_relieved(run, run.load.elapsed() + 30, 2)


CASES: dict[str, Case] = {
    "ring at 55 %": left_alone,
    "triangle, CUBIC": partial(relieved, "web-triangle", "cubic"),
    "triangle, BBR": partial(relieved, "web-triangle", "bbr"),
    "ring": partial(relieved, "web-ring", "cubic"),
    "strict rp_filter": partial(backed_out, "web-rp-filter", "rp_filter"),
    "stateful firewall": partial(backed_out, "web-firewall", "conntrack"),
    "strict ring": strict_ring,
    "restless leaf": restless_leaf,
    "restarted owner": restarted_owner,
}


def tcp(run: Run) -> None:
    """web downloads on real FRR"""
    run_cases(run, CASES)
