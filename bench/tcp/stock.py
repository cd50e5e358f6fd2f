"""Routers as they come: broadcast links, default timers, shared LANs, firewalls and shapers."""

from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.built import relieved
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.session import TcpRun, tcp_run
from trimtab.lab.network import Lab
from trimtab.scenarios.model import Link, Scenario, load_scenario


def stock_routers(seed: int) -> Findings:
    with tcp_run(load_scenario("stock-routers"), 120, seed) as run:
        abandoned = 100 * run.load.finish().since(45).abandoned
        return Findings([Rate("per cent abandoned once settled", abandoned, 0.5)], run.log())


def on_defaults(name: str, seed: int) -> Findings:
    return relieved(replace(load_scenario(name), frr_defaults=True), seed)


def shared_lan(seed: int) -> Findings:
    """The detour crosses a LAN that a fourth router shares."""
    links = (Link(("D", "E"), 20e6, (10,)), Link(("D", "I", "L"), 20e6, (10,)), Link(("I", "E"), 20e6, (10,)))
    return relieved(replace(load_scenario("web-triangle"), link=links, frr_defaults=True), seed)


def _outage(run: TcpRun) -> list[Figure]:
    return [Figure("seconds under a quarter of a link's rate", run.load.finish().since(3).longest_below(5e6), 0)]


def firewalls_everywhere(seed: int) -> Findings:
    return relieved(load_scenario("firewalls"), seed, _outage)


def slow_spf(seed: int) -> Findings:
    triangle = load_scenario("web-triangle")
    timers = "router ospf\n timers throttle spf 10000 10000 10000\n"
    return relieved(replace(triangle, frr=dict.fromkeys(triangle.routers, timers)), seed)


def shape_ingress(lab: Lab) -> None:
    """As SQM does, with the queue that the test kernel has."""
    lab.sandbox.batch("E", ["link add name ifb4to-D type ifb", "link set ifb4to-D up"])
    commands = [
        "qdisc add dev ifb4to-D root tbf rate 8mbit burst 20000 limit 100000",
        "qdisc add dev to-D handle ffff: ingress",
        "filter add dev to-D parent ffff: protocol all u32 match u32 0 0 action mirred egress redirect dev ifb4to-D",
    ]
    lab.sandbox.batch("E", commands, "tc")


def ingress_shaper(seed: int) -> Findings:
    scenario: Scenario = replace(load_scenario("rain"), link=load_scenario("web-triangle").link, fade=())
    with tcp_run(scenario, 60, seed, shape_ingress) as run:
        abandoned = 100 * run.load.finish().since(25).abandoned
        rows = (run.lab.agents["D"].status() or {})["interfaces"]
        capacity = next(row["capacity_bps"] for row in rows if row["name"] == "to-E")
        figures = [
            Rate("per cent error in the capacity", 100 * abs(capacity / 8e6 - 1), 10),
            Rate("per cent abandoned once settled", abandoned, 1),
        ]
        return Findings(figures, run.log())


STOCK_CASES: dict[str, Case] = {
    "stock routers": stock_routers,
    **{f"{name} on defaults": partial(on_defaults, name) for name in ("web-triangle", "web-ring", "web-rp-filter")},
    "dual-stack on defaults": partial(on_defaults, "dual-stack"),
    "shared LAN on defaults": shared_lan,
    "firewalls everywhere": firewalls_everywhere,
    "SPF delay of 10 s": slow_spf,
    "ingress shaper": ingress_shaper,
}


def stock(run: Run) -> None:
    """FRR's default network type and timers, firewalls and ingress shapers, on real FRR"""
    run_cases(run, STOCK_CASES)
