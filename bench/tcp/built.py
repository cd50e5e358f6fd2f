"""Networks as operators build them: routers' own traffic, tunnels, filters, NAT exits, multipoint and IPv6."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.case import Case, Figure, Findings, Rate, run_cases
from bench.tcp.relief import all_strict
from bench.tcp.session import TcpRun, tcp_run
from trimtab.lab.endpoints import OUTSIDE, SERVER, host_of
from trimtab.lab.sandbox import namespace
from trimtab.scenarios.model import Scenario, load_scenario

MOST_ABANDONED = 1.0  # per cent

_RUN, _SETTLED = 100, 45  # seconds

_ECHO = """
import socket, sys, threading
def echo(peer):
    while data := peer.recv(1):
        peer.send(data)
with socket.create_server((sys.argv[1], 7)) as server:
    server.settimeout(30)
    for _ in range(int(sys.argv[2])):
        threading.Thread(target=echo, args=server.accept()[:1]).start()
"""
# Ends with status 0 only if one connection has carried an echo throughout.
_KEEP_TALKING = """
import socket, sys, time
time.sleep(1)
with socket.create_connection((sys.argv[1], 7), 15) as peer:
    until = time.monotonic() + float(sys.argv[2])
    while time.monotonic() < until:
        peer.send(b"x")
        assert peer.recv(1)
        time.sleep(0.2)
"""


def relieved(scenario: Scenario, seed: int, watch: Callable[[TcpRun], list[Figure]] = lambda _: []) -> Findings:
    before: dict[str, str] = {}
    with tcp_run(scenario, _RUN, seed, lambda lab: before.update(lab.running_configs())) as run:
        figures = watch(run)
        usage = run.load.finish()
        rollbacks = [change for change in run.changes("rollback") if change.time < _RUN]
        for agent in run.lab.agents.values():
            agent.stop()
        after = run.lab.running_configs()
        figures += [
            Rate("per cent abandoned once settled", 100 * usage.since(_SETTLED).abandoned, MOST_ABANDONED),
            Figure("rollbacks", len(rollbacks), 0),
            Figure("configs that differ after the stop", sum(after[name] != before[name] for name in before), 0),
        ]
        return Findings(figures, run.log())


def shipped(name: str, seed: int) -> Findings:
    return relieved(load_scenario(name), seed)


def _time_between_ends(run: TcpRun) -> list[Figure]:
    run.wait(lambda: len(run.changes("congestion")) >= 2, "both ends to change")
    first, second, *_ = run.changes("congestion")
    return [Figure("seconds between the two ends' writes", second.time - first.time, 1)]


def paired(scenario: Scenario, seed: int) -> Findings:
    return relieved(scenario, seed, _time_between_ends)


def _connections_through_nat(run: TcpRun) -> list[Figure]:
    sandbox, routers = run.lab.sandbox, run.lab.scenario.routers_with_hosts

    def start(place: str, program: str, number: int) -> subprocess.Popen[bytes]:
        inside = ["ip", "netns", "exec", namespace(sandbox.folder, place)]
        return sandbox.spawn([*inside, sys.executable, "-c", program, SERVER, str(number)], sandbox.folder / "echo.log")

    start(OUTSIDE, _ECHO, len(routers))
    talkers = [start(host_of(router), _KEEP_TALKING, _RUN - 5) for router in routers]
    return [Figure("connections broken", sum(talker.wait(2 * _RUN) != 0 for talker in talkers), 0)]


def two_exits(seed: int) -> Findings:
    return relieved(load_scenario("two-exits"), seed, _connections_through_nat)


def own_traffic_in_tunnels(seed: int) -> Findings:
    return relieved(replace(load_scenario("tunnels"), traffic=load_scenario("between-routers").traffic), seed)


def numbered_ospf6_area(seed: int) -> Findings:
    return relieved(replace(load_scenario("dual-stack"), ospf6_area_numbers=True), seed)


def unnumbered_hub(seed: int) -> Findings:
    hub = load_scenario("multipoint")
    return relieved(replace(hub, link=(replace(hub.link[0], unnumbered=True), *hub.link[1:])), seed)


def one_end_dies(router: str, seed: int) -> Findings:
    """An agent is killed as soon as one end has changed, and comes back as a service would."""
    with tcp_run(load_scenario("web-rp-filter"), 70, seed) as run:
        ends = {"D": "to-E", "E": "to-D"}

        def costs() -> set[int]:
            return {i.cost for name in ends for i in run.lab.view(name).interfaces if i.name == ends[name]}

        run.wait(lambda: run.changes("congestion"), "the first end to change")
        run.lab.agents[router].stop(signal.SIGKILL)
        time.sleep(2)
        run.lab.agents[router].start()
        unequal = 0.0
        while run.load.elapsed() < 65:
            time.sleep(0.2)
            unequal += 0.2 * (len(costs()) > 1)
        usage = run.load.finish()
        figures = [
            Figure("seconds with unequal ends", unequal, 5),
            Figure("seconds under a quarter of the link's rate", usage.longest_below(5e6), 5),
        ]
        return Findings(figures, run.log())


BUILT_CASES: dict[str, Case] = {
    **{name: partial(shipped, name) for name in ("between-routers", "vxlan", "tunnels", "dual-stack", "multipoint")},
    "dual-stack, area 0": numbered_ospf6_area,
    "tunnels, between routers": own_traffic_in_tunnels,
    "multipoint, /32 addresses": unnumbered_hub,
    "two-exits": two_exits,
    "web-rp-filter": partial(paired, load_scenario("web-rp-filter")),
    "web-ring, strict rp_filter": partial(paired, all_strict(load_scenario("web-ring"))),
    "firewalls": partial(paired, load_scenario("firewalls")),
    "the leading end dies": partial(one_end_dies, "D"),
    "the following end dies": partial(one_end_dies, "E"),
}


def built(run: Run) -> None:
    """tunnels, filters, NAT exits, multipoint and IPv6, on real FRR"""
    run_cases(run, BUILT_CASES)
