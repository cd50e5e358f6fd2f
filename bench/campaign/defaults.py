"""Faults under web traffic with every setting at its default, each in a triangle of its own.

I owns the hot link, D plans, and every link may be changed. The real pauses last minutes, so no lab is used twice.
"""

import os
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bench.tcp.case import Case, Figure, Findings
from bench.tcp.relief import LONGEST_OUTAGE, ends_relieved, planner_apart, unaware
from bench.tcp.session import TcpRun, tcp_run
from trimtab.lab.network import Lab
from trimtab.scenarios.model import Traffic

_RUN = 75  # seconds


def _strict_rp_filter(lab: Lab) -> None:
    lab.routers["E"].run("sysctl", "net.ipv4.conf.all.rp_filter=1")


def _drop(lab: Lab, router: str, table: str, hook: str, match: str) -> None:
    lab.routers[router].run(
        "nft", f"table {table} cut {{ chain cut {{ type filter hook {hook} priority 0; {match} drop; }}; }}"
    )


def _forwarding_denied(lab: Lab) -> None:
    _drop(lab, "D", "ip", "forward", "")


def silent_black_hole(lab: Lab) -> None:
    """Below IP, so that no counter of the kernel's shows it."""
    _drop(lab, "E", "netdev", 'ingress device "to-D"', "ip protocol tcp")


def _await_change(run: TcpRun) -> None:
    run.wait(run.changes, "a change")


def _kill_owner_after_rollback(run: TcpRun) -> None:
    run.wait(lambda: run.changes("rollback"), "the rollback")
    time.sleep(0.3)
    run.restart("I", signal.SIGKILL)


def _kill_owner_on_trial(run: TcpRun) -> None:
    _await_change(run)
    run.restart("I", signal.SIGKILL)


def _kill_planner_on_trial(run: TcpRun) -> None:
    _await_change(run)
    run.lab.agents["D"].stop(signal.SIGKILL)


def _silence_peers_on_trial(run: TcpRun) -> None:
    _await_change(run)
    _drop(run.lab, "I", "ip", "input", "udp dport 9734")
    run.wait(lambda: run.changes("rollback"), "the rollback")
    run.lab.routers["I"].run("nft", "delete table ip cut")


def harmful(prepare: Callable[[Lab], None], fault: Callable[[TcpRun], None], tries: int, seed: int) -> Findings:
    """The detour loses traffic. Each try must be short, and the network must end on the operator's costs."""
    with tcp_run(unaware(planner_apart()), _RUN, seed, prepare) as run:
        before = run.lab.running_configs()
        fault(run)
        run.load.finish()
        figures = [
            Figure("seconds with a harmful cost in force", run.longest_change(), LONGEST_OUTAGE * tries),
            Figure("harmful changes", len(run.changes("congestion")), tries),
            Figure("configs left changed", int(run.lab.running_configs() != before), 0),
        ]
        return Findings(figures, run.log())


def frozen_planner(seed: int) -> Findings:
    """The next agent must plan, and infer the frozen router's links from their far ends."""
    with tcp_run(planner_apart(), _RUN, seed) as run:
        planner = run.lab.agents["D"].process
        assert planner
        os.kill(planner.pid, signal.SIGSTOP)
        return ends_relieved(run, 40, 1)


def two_links_and_a_crash(seed: int) -> Findings:
    both_ways = (Traffic("I", "E", 24e6, kind="web"), Traffic("E", "I", 24e6, kind="web"))
    with tcp_run(replace(planner_apart(), traffic=both_ways), 2 * _RUN, seed) as run:
        run.wait(lambda: len(run.outcomes("kept", "off-forecast")) > 1, "both changes to be kept", _RUN)
        run.restart("I", signal.SIGKILL)
        return ends_relieved(run, 2 * _RUN - 30, 3)


DEFAULT_FAULTS: dict[str, Case] = {
    "two changed links, and kill -9 of one owner": two_links_and_a_crash,
    "rp_filter, and kill -9 of the owner after the rollback": partial(
        harmful, _strict_rp_filter, _kill_owner_after_rollback, 1
    ),
    "rp_filter, and kill -9 of the owner in the trial": partial(harmful, _strict_rp_filter, _kill_owner_on_trial, 2),
    "forwarding denied on the detour": partial(harmful, _forwarding_denied, _await_change, 1),
    "a silent black hole": partial(harmful, silent_black_hole, _await_change, 1),
    "a silent black hole, and kill -9 of the planner": partial(harmful, silent_black_hole, _kill_planner_on_trial, 1),
    "a silent black hole that silences the peers": partial(harmful, silent_black_hole, _silence_peers_on_trial, 1),
    "a frozen planner": frozen_planner,
}
