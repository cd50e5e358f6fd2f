"""Runs benchmarks by name, and exits 1 if one misses a target."""

import argparse
import os
import sys
from pathlib import Path

from bench import (
    adaptive,
    failover,
    idle,
    limits,
    mesh,
    mesh_tools,
    networks,
    papers,
    plot,
    rain,
    remote,
    ring,
    scale,
    week,
)
from bench.campaign import run as campaign
from bench.common import Run
from bench.tcp import built, fidelity, harm, intent, radios, relief, stock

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
    "growth": mesh.growth,
    "bird-dump": mesh_tools.bird_dump,
    "page": mesh_tools.page,
    "optimum": networks.optimum,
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


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="holds the folders that docs/benchmarks.md lists"
    )
    parser.add_argument("--seeds", type=int, default=Run.seeds, help="for each case under TCP on real routers")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the processes that do the work: a router has no cores to spare
    run = Run(args.data, seeds=max(1, args.seeds))
    for name in args.parts or PARTS:
        print(f"\n## {name}: {PARTS[name].__doc__}\n", flush=True)
        PARTS[name](run)
    print(f"\n{run.met} targets met, {run.missed} missed")
    return 1 if run.missed else 0


if __name__ == "__main__":
    sys.exit(main())
