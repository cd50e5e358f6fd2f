"""Runs benchmarks by name and records their results. It exits 1 if one of the gate's passes a limit."""

import argparse
import os
import sys
from pathlib import Path

from bench import (
    adaptive,
    failover,
    fleet,
    idle,
    limits,
    mesh,
    mesh_tools,
    networks,
    papers,
    planning,
    plot,
    rain,
    remote,
    results,
    ring,
    scale,
    week,
)
from bench.campaign import run as campaign
from bench.common import TABLES, Run
from bench.tcp import areas, bad_links, bird, built, fidelity, harm, intent, radios, relief, settling, stock

PARTS = {
    "zoo": networks.zoo,
    "zoo-tcp": networks.zoo_tcp,
    "noise": networks.noise,
    "dm-spf": networks.dm_spf,
    "abilene": week.abilene,
    "abilene-tcp": week.abilene_tcp,
    "rain": rain.rain,
    "large": scale.large,
    "nycmesh": mesh.nycmesh,
    "fleet": fleet.fleet,
    "growth": mesh.growth,
    "bird-dump": mesh_tools.bird_dump,
    "page": mesh_tools.page,
    "optimum": networks.optimum,
    "survive": planning.survive,
    "from-counters": planning.from_counters,
    "mesh-failures": planning.mesh_failures,
    "vendors": planning.vendors,
    "balance": networks.balance,
    "adaptive-split": adaptive.paper,
    "six-flows": papers.six_flows,
    "spf": papers.spf,
    "compare": papers.compare,
    "plot": plot.plot,
    "tcp": relief.tcp,
    "radios": radios.radios,
    "built": built.built,
    "intent": intent.intent,
    "stock": stock.stock,
    "harm": harm.harm,
    "areas": areas.areas,
    "bad-links": bad_links.bad_links,
    "bird": bird.bird,
    "bird-memory": idle.bird_memory,
    "settling": settling.settling,
    "fidelity": fidelity.fidelity,
    "failover": failover.failover,
    "idle": idle.idle,
    "ring": ring.ring,
    "remote": remote.hundred,
    "faults": campaign.faults,
    "default-faults": campaign.default_faults,
    "month": limits.month,
    "huge": limits.huge,
    "fuzz": limits.fuzz,
}
# Each guards a promise or a headline. The others only report.
GATE = (
    "zoo",
    "abilene",
    "rain",
    "nycmesh",
    "idle",
    "tcp",
    "radios",
    "built",
    "intent",
    "stock",
    "harm",
    "default-faults",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: the gate)")
    parser.add_argument("--all", action="store_true", help="run every benchmark")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="holds the folders that docs/benchmarks.md lists"
    )
    parser.add_argument("--seeds", type=int, default=Run.seeds, help="for each case under TCP on real routers")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the processes that do the work: a router has no cores to spare
    commit, failed = results.commit(), []
    for name in args.parts or (PARTS if args.all else GATE):
        print(f"\n## {name}: {PARTS[name].__doc__}\n", flush=True)
        run = Run(args.data, max(1, args.seeds))
        TABLES.clear()
        PARTS[name](run)
        seeds = run.seeds if PARTS[name].__module__.startswith(("bench.tcp", "bench.campaign")) else None
        results.record(name, commit, seeds, TABLES, run.figures)
        if name in GATE and not all(value <= limit for _, value, limit in run.figures):
            failed.append(name)
    print(f"\npast a limit: {', '.join(failed)}" if failed else "\nno benchmark of the gate passed a limit")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
