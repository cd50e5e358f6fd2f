"""The offline commands and the page, on NYC Mesh. Nothing is ever sent to its addresses."""

import re
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from selenium.webdriver import Chrome

from bench.browser import chromium, resize
from bench.common import Result, Run, table, trimtab
from trimtab.flow.arcs import Floats
from trimtab.lab.sandbox import wait_until
from trimtab.observe.area_map import AreaMap
from trimtab.observe.http import HttpServer
from trimtab.ospf.graph import Network, lan_node
from trimtab.ospf.saved import load_lsdb
from trimtab.ospf.spf import distances_from
from trimtab.peers.report import LIVE, LinkReport, Report
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.references import whole
from trimtab.sim.repetita import read_demands, read_graph
from trimtab.sim.topology import Topology
from trimtab.strategies.base import Snapshot

Chart = Callable[[str, str], Result]

_BLOCK = re.compile(r"^\t(router|network) (\S+)\n(?:\t\tdr .*\n)?\t\tdistance (\d+)\n((?:\t\t.*\n?)*)", re.MULTILINE)
_OPENINGS = 3
_LISTED = "return [...document.querySelectorAll('#busiest span')].map(row => row.textContent)"
# Resolves once the frame that shows the map has been painted, with the milliseconds since navigation began.
_PAINTED = """const done = arguments[0];
(function look() {
  if (!document.querySelector("svg .half")) setTimeout(look, 10);
  else requestAnimationFrame(() => setTimeout(() => done(performance.now())));
})();"""


def _file(run: Run, name: str) -> Path:
    path = run.data / "nycmesh" / name
    if not path.exists():
        sys.exit(f"there is no {path}; docs/benchmarks.md says where to get it")
    return path


def bird_dump(run: Run) -> None:
    """routes, analyze, what-if and simulate on BIRD's dump of NYC Mesh"""
    dump = _file(run, "show_ospf_state.txt")
    blocks = _BLOCK.findall(dump.read_text())
    lsdb = load_lsdb([dump])[0]
    (area,) = Network(lsdb).areas.values()
    ours = distances_from(area, lsdb.router)
    agreed = sum(ours.get(name if kind == "router" else lan_node(name)) == int(far) for kind, name, far, _ in blocks)
    hub = max(area.routers, key=lambda router: len(area.graph[router]))
    with tempfile.TemporaryDirectory() as folder:
        demands = Path(folder, "demands.csv")
        pairs = [f"{hub}>{router}" for router in area.routers if router != hub]
        demands.write_text(f"seconds,{','.join(pairs)}\n0{',1000' * len(pairs)}\n")
        traffic = ("--capacity", "100Mbit", "--demands", demands, "--duration", "20s")
        results = {
            "routes": trimtab("routes", "--lsdb", dump),
            "what-if": trimtab("what-if", "--lsdb", dump, "--fail", hub),
            "analyze --report": trimtab("analyze", "--lsdb", dump, "--report", Path(folder, "report.html")),
            "simulate, 20 s, static": trimtab("simulate", "--topology", dump, *traffic, "--policy", "static"),
            "simulate, 20 s, predictive": trimtab("simulate", "--topology", dump, *traffic),
        }
    rows = [(name, f"{r['wall_seconds']:.1f} s", f"{r['megabytes']:.0f} MB") for name, r in results.items()]
    table(("Command", "Time", "Memory"), rows)
    costs, routes = _costs_by_birds_distances(blocks), results["routes"]["routes"]
    distances = dump.read_text().count("distance")
    run.at_most(f"of BIRD's {distances} distances, those that differ", distances - agreed, 0)
    wrong = sum(routes.get(prefix, {}).get("cost") != cost for prefix, cost in costs.items())
    run.at_most(f"of the {len(costs)} routes that follow from them, those that differ", wrong, 0)


def _costs_by_birds_distances(blocks: list[tuple[str, str, str, str]]) -> dict[str, int]:
    """Of every LAN and stub network, with no SPF of ours."""
    offers = defaultdict(list)
    for kind, name, distance, lines in blocks:
        for prefix, metric in [(name, 0)] if kind == "network" else re.findall(r"stubnet (\S+) metric (\d+)", lines):
            offers[prefix].append(int(distance) + int(metric))
    return {prefix: min(costs) for prefix, costs in offers.items()}


def chart_of(topology: Topology, demand: Floats) -> Chart:
    """The page's data as the first router's agent would have it, with every router reporting these loads."""
    fluid, addresses, ports = whole(topology), port_addresses(topology), topology.ports
    network = flood(topology, addresses, [port.cost for port in ports], [True] * len(ports), fluid)[0]
    (area,) = network.areas.values()
    links = defaultdict(list)
    for port, address, load in zip(ports, addresses, map(float, fluid.flows(demand).routed), strict=True):
        rates, costs = (port.capacity, load, load, load, 0.0, 0.0), (port.cost, port.cost, port.cost)
        links[port.router].append(LinkReport(address, port.label, *rates, True, *costs))
    own, *peers = (
        Report(router, area.id, LIVE, "static", area.digest, 60.0, 1.0, tuple(links[n]), name=name)
        for n, (router, name) in enumerate(zip(topology.router_ids, topology.routers, strict=True))
    )
    area_map = AreaMap()
    area_map.update({area.id: Snapshot(0.0, area, own, {report.router: report for report in peers})}, 0.0)
    about = {"router_id": own.router, "policy": "static", "mode": LIVE, "problem": None}
    return lambda _, link: {**area_map.as_json(0.0, link), **about, "recommendations": [], "routers": []}


@contextmanager
def serving(chart: Chart) -> Iterator[str]:
    """The address of the page, on the loopback."""
    with HttpServer(("127.0.0.1", 0), dict, chart) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()


def _seconds_to_open(browser: Chrome, address: str) -> float:
    browser.get("about:blank")
    browser.get(address)
    return float(browser.execute_async_script(_PAINTED)) / 1000


def page(run: Run) -> None:
    """the page and the report of NYC Mesh, in Chromium"""
    topology = read_graph(_file(run, "nycmesh.graph"))
    demand = read_demands(_file(run, "nycmesh.demands"), len(topology.routers))
    fluid = whole(topology)
    loads = fluid.flows(demand).routed / fluid.capacity
    hot = {port.label for port, load in zip(topology.ports, loads, strict=True) if load > 1}
    with tempfile.TemporaryDirectory() as folder, serving(chart_of(topology, demand)) as address, chromium() as browser:
        report = Path(folder, "report.html")
        trimtab("analyze", "--lsdb", _file(run, "show_ospf_state.txt"), "--report", report)
        resize(browser, 1400, 900)
        openings = {
            name: [_seconds_to_open(browser, place) for _ in range(_OPENINGS)]
            for name, place in (("The report", report.as_uri()), ("The page", address))
        }
        first = {row.split()[1] for row in browser.execute_script(_LISTED)[: len(hot)]}
        began, name = time.perf_counter(), topology.routers[-1]
        browser.find_element("id", "find").send_keys(name)
        wait_until(lambda: browser.find_element("id", "found-name").text.startswith(f"{name} "), 20, "the router", 0.02)
        finding = time.perf_counter() - began
    rows = [(name, ", ".join(f"{seconds:.2f} s" for seconds in times)) for name, times in openings.items()]
    table(("What", "Time"), [*rows, ("Typing a name and finding the router", f"{finding:.2f} s")])
    run.at_most("seconds for the page to open, at worst", max(openings["The page"]), 3)
    run.at_most(f"of the {len(hot)} overloaded links, those not listed first", len(hot - first), 0)
