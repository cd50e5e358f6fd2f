"""Records one change on real FRR for each case, for the verdict's tests. Run it as root, from a checkout."""

import gzip
import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench.campaign.defaults import silent_black_hole
from bench.tcp.harm import FAR_CUSTOMER, MANY_CUSTOMERS, SMALL_CUSTOMER, TWO_BORDERS, drops_forwarded
from bench.tcp.relief import planner_apart, unaware, with_control
from bench.tcp.session import tcp_run
from trimtab.lab.agents import CONFIG_INSIDE
from trimtab.lab.network import Lab
from trimtab.scenarios.model import Scenario, load_scenario

FOLDER = Path(__file__).parents[1] / "tests/data/trials"

_SECONDS, _POLLS = 45, 16  # of traffic, and those kept from the change on

# By the name of the file, which begins with what should become of the change: the network, the owner, and a fault.
CASES: dict[str, tuple[Scenario, str, Callable[[Lab], None] | None]] = {
    "stays-triangle": (load_scenario("web-triangle"), "D", None),
    "stays-bbr": (with_control(load_scenario("web-triangle"), "bbr"), "D", None),
    "stays-between-routers": (load_scenario("between-routers"), "D", None),
    "stays-only-acknowledgements": (replace(load_scenario("web-triangle"), without_agent=("E",)), "D", None),
    "stays-many-customers": (MANY_CUSTOMERS, "D", None),
    "goes-small-customer": (replace(SMALL_CUSTOMER, firewall=("F",)), "D", None),
    "goes-far-customer": (FAR_CUSTOMER, "D", partial(drops_forwarded, "S", 'iifname "to-I"')),
    "goes-black-hole": (planner_apart(), "I", silent_black_hole),
    "goes-rp-filter": (unaware(load_scenario("web-rp-filter")), "D", None),
    "goes-other-area": (replace(TWO_BORDERS, guard={"move_exits": True}), "G", None),
}


def record(name: str) -> None:
    scenario, owner, fault = CASES[name]
    with tcp_run(scenario, _SECONDS, 0, fault or (lambda _: None)) as run:
        agent = run.lab.agents[owner]
        file = agent.folder / "recording"
        agent.router.run(
            *agent.command("record", str(Path(CONFIG_INSIDE).with_name(file.name)), "--duration", f"{_SECONDS - 5}s")
        )
        lines = [json.loads(line) for line in file.read_text().splitlines()[1:]]
    polls = [n for n, line in enumerate(lines) if "snapshot" in line]
    written = next(k for k, n in enumerate(polls) if lines[n]["snapshot"]["reports"][0]["on_trial"]) - 1
    lsdb = next(line for line in reversed(lines[: polls[written]]) if "lsdb" in line)
    kept = [lsdb, *lines[polls[written] : polls[written : written + _POLLS][-1] + 1]]
    text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in kept)
    (FOLDER / f"{name}.jsonl.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(record, sys.argv[1:] or CASES))
