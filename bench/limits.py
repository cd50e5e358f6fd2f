"""That nothing grows without bound, and what the largest inputs cost."""

import gc
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import networkx as nx

from bench.common import Run, table, trimtab
from trimtab.control.costs.journal import Journal
from trimtab.control.policy import load_policy
from trimtab.observe.area_map import AreaMap
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import status_of
from trimtab.ospf.lsa import to_dotted
from trimtab.scenarios.model import load_scenario
from trimtab.sim.demands import DAY, scenario_series
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import from_scenario

_ROUTERS = 3000


def month(run: Run) -> None:
    """thirty simulated days of daily congestion and link failures"""
    model = load_scenario("thesis")
    conditions = replace(model.simulation, duration=30 * DAY, poll=30, diurnal=True, failure_chance=0.3)
    simulation = Simulation(
        Experiment(from_scenario(model), scenario_series(model), conditions), load_policy("predictive")
    )
    rows, area_map, changes = [], AreaMap(), 0
    with tempfile.TemporaryDirectory() as folder:
        agent = simulation.agents[model.routers.index("D")]
        agent.costs.ledger.journal, agent.history.path = (
            Journal(Path(folder, "journal.json")),
            Path(folder, "history.jsonl"),
        )
        for days in (10, 20, 30):
            while simulation.clock.now() < days * DAY:
                simulation.step()
                area_map.update(agent.snapshots, simulation.clock.now())
            changes += len(simulation.outcome.changes)
            del simulation.outcome.moments[:], simulation.outcome.changes[:]  # the simulator's own record
            gc.collect()
            lines = render_metrics({**status_of(agent), "healthy": True}).decode().splitlines()
            sizes = [
                Path(folder, "journal.json").stat().st_size,
                sum(f.stat().st_size for f in Path(folder).glob("history.*")),
            ]
            rows.append(
                (days, changes, sys.getallocatedblocks(), *sizes, sum(line.startswith("trimtab") for line in lines))
            )
    table(("Day", "Changes so far", "Objects in memory", "Journal bytes", "History bytes", "Metric series"), rows)
    run.at_most("growth of memory over the last twenty days", rows[2][2] / rows[0][2], 1.03)
    run.at_most("journal bytes", max(row[3] for row in rows), 2000)
    run.at_most("history bytes", rows[2][4], 2 * 256 * 1024 + 2000)
    run.at_most("growth of the metric series", rows[2][5] / rows[0][5], 1)


def database_of(routers: int) -> str:
    """`show ip ospf database router` for a random network with four links a router."""
    graph = nx.connected_watts_strogatz_graph(routers, 4, 0.3, seed=0)
    links: dict[int, list[tuple[str, ...]]] = {n: [] for n in graph}
    for number, ends in enumerate(graph.edges):
        for place, (near, far) in enumerate((ends, ends[::-1]), 1):
            subnet, cost = (10 << 24) + 4 * number, str(1 + number % 20)
            links[near].append(
                (
                    "another Router (point-to-point)",
                    "Neighboring Router ID",
                    _id(far),
                    "Router Interface address",
                    to_dotted(subnet + place),
                    cost,
                )
            )
            links[near].append(("Stub Network", "Net", to_dotted(subnet), "Network Mask", "255.255.255.252", cost))
    parts = [f"OSPF Router with ID ({_id(0)})\nRouter Link States (Area 0.0.0.0)\n"]
    for router, own in links.items():
        parts.append(f"LS age: 1\nFlags: 0x0\nLink State ID: {_id(router)}\nAdvertising Router: {_id(router)}\n")
        parts.append(f"LS Seq Number: 80000001\nLength: {24 + 12 * len(own)}\nNumber of Links: {len(own)}\n")
        parts += [
            "Link connected to: {}\n(Link ID) {}: {}\n(Link Data) {}: {}\nTOS 0 Metric: {}\n".format(*k) for k in own
        ]
    return "".join(parts)


def _id(router: int) -> str:
    return to_dotted((10 << 24) + (255 << 16) + router + 1)


def huge(run: Run) -> None:
    """saved LSDBs of 300 and 3,000 routers"""
    results = {}
    with tempfile.NamedTemporaryFile("w") as file:
        for routers in (_ROUTERS // 10, _ROUTERS):
            Path(file.name).write_text(database_of(routers))
            for words in (["routes"], ["what-if", "--fail", _id(1)], ["analyze"]):
                results[words[0], routers] = trimtab(*words, "--lsdb", file.name)
    rows = [(*key, f"{r['wall_seconds']:.1f} s", f"{r['megabytes']:.0f} MB") for key, r in sorted(results.items())]
    table(("Command", "Routers", "Time", "Memory"), rows)
    for command in ("routes", "what-if"):
        growth = results[command, _ROUTERS]["wall_seconds"] / results[command, _ROUTERS // 10]["wall_seconds"]
        run.at_most(f"{command}: time for ten times the routers", growth, 15)


def fuzz(run: Run) -> None:
    """each of our parsers on 3,000 damaged inputs"""
    tests = Path(__file__).parents[1] / "tests/unit/test_fuzz.py"
    done = subprocess.run([sys.executable, "-m", "pytest", "-q", tests], env={**os.environ, "FUZZ_EXAMPLES": "3000"})
    run.at_most("pytest's exit status", done.returncode, 0)
