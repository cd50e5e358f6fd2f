"""After a relief or a repair, downloads that were held up catch up. That must not be taken for demand."""

import json
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.harm import network
from bench.tcp.relief import all_strict, with_control
from bench.tcp.session import tcp_run
from trimtab.control.change.limits import Limits
from trimtab.scenarios.model import Scenario, load_scenario

_FAILS_AT, _REPAIRED_AT, _RUN = 40, 90, 160  # seconds


def relief(scenario: Scenario, needed: int, seed: int) -> Findings:
    with tcp_run(scenario, 80, seed) as run:
        run.load.finish()
        writes = [change for change in run.changes() if change.time < 80]
        figures = [Figure("writes beyond those needed", len(writes) - needed, 1)]
        return Findings([*figures, Figure("rollbacks", len(run.changes("rollback")), 0)], run.log())


def repair(scenario: Scenario, link: str, seed: int) -> Findings:
    """Those needed are one for each cost that differs at the end from what it was at the repair."""
    near, far = tuple(link)
    with tcp_run(scenario, _RUN, seed) as run:
        for at, state in ((_FAILS_AT, "down"), (_REPAIRED_AT, "up")):
            run.sleep_until(at)
            run.lab.routers[near].run("ip", "link", "set", f"to-{far}", state)
        usage = run.load.finish()
        events = [(router, one) for router, one in run.events() if one.kind == "change" and one.time < _RUN]
        writes = [(router, one) for router, one in events if one.time > _REPAIRED_AT]
        first = {(router, one.interface): one.old_cost for router, one in reversed(writes)}
        last = {(router, one.interface): one.new_cost for router, one in writes}
        needed = sum(first[key] != last[key] for key in first)
        for_relief = [one.time for _, one in writes if one.reason != "release"]
        figures = [
            Rate("writes beyond those needed", len(writes) - needed, 1),
            Rate(
                "seconds to the last write that is no release", max(for_relief, default=_REPAIRED_AT) - _REPAIRED_AT, 30
            ),
            Rate("per cent abandoned after that", 100 * usage.since(_REPAIRED_AT + 30).abandoned, 1),
        ]
        return Findings(figures, run.log())


def advice(megabits: float, congestion_control: str, seed: int) -> Findings:
    """One link of 20 Mbit/s and no way round. The true need keeps the mean demand under guard.hot."""
    with tcp_run(with_control(network("DE:10/20", f"DE:{megabits}"), congestion_control), 120, seed) as run:
        run.load.finish()
        agent = run.lab.agents["D"]
        router = json.loads(agent.router.run(*agent.command("report", "--json")))
        advised = max((link["needed_bps"] for link in router["congested"]), default=0.0)
        error = 100 * abs(advised / (megabits * 1e6 / Limits().hot) - 1)
        return Findings(
            [Rate("per cent error in the capacity advised", error, 20)], f"{run.log()}\n{router['congested']}"
        )


_STOCK = replace(load_scenario("stock-routers"), frr_defaults=False)
_STOCK = replace(_STOCK, link=tuple(replace(link, broadcast=False) for link in _STOCK.link))

SETTLING_CASES: dict[str, Case] = {
    "the demo": partial(relief, load_scenario("downloads"), 1),
    "repair on the ring": partial(repair, load_scenario("web-ring"), "FG"),
    "repair on the ring, with strict rp_filter": partial(repair, all_strict(load_scenario("web-ring")), "FG"),
    "repair in the mesh": partial(repair, _STOCK, "GF"),
    "repair in the mesh, with strict rp_filter": partial(repair, all_strict(_STOCK), "GF"),
    **{
        f"advice for {megabits} Mbit/s, {control.upper()}": partial(advice, megabits, control)
        for megabits in (21, 26, 36)
        for control in ("cubic", "bbr")
    },
}


def settling(run: Run) -> None:
    """writes after a relief or a repair, and the capacity that is advised, on real FRR"""
    run_cases(run, SETTLING_CASES)
