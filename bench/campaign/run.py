"""Runs faults on several islands of one lab at once."""

import random
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bench.campaign.defaults import DEFAULT_FAULTS
from bench.campaign.faults import FAULTS, ONLY_BIRD, ONLY_FRR
from bench.campaign.island import VARIANTS, Island, links_of, traffic_of
from bench.common import Run, table
from bench.tcp.case import run_cases
from trimtab.errors import TrimtabError
from trimtab.lab.network import open_lab
from trimtab.scenarios.model import Link, Scenario

_ISLANDS = list(VARIANTS)
_ROUNDS = 9
MIXED = ("D1", "E2", "D3", "E3", "D5")  # the routers that run BIRD


class Verdict(NamedTuple):
    """One injected fault, and the broken promise if there was one."""

    fault: str
    failure: str | None


def run_faults(names: Sequence[str], seed: int, bird: tuple[str, ...] = MIXED) -> list[Verdict]:
    """An island stops at its first failure, since its state is then anybody's guess."""
    dealt: dict[int, list[str]] = {number: [] for number in _ISLANDS}
    for name in random.Random(seed).sample(list(names), len(names)):
        fit = [number for number in _ISLANDS if name not in (ONLY_FRR if f"D{number}" in bird else ONLY_BIRD)]
        dealt[min(fit, key=lambda number: len(dealt[number]))].append(name)
    # Areas that no backbone joins exchange no routes, so the islands cannot disturb each other.
    joins = [Link((f"I{n}", f"I{n - 1}"), area=f"0.0.1.{n}") for n in _ISLANDS[1:]]
    links = [link for number in _ISLANDS for link in links_of(number)]
    # As `trimtab check` advises; else FRR 8.4 itself stops splitting after a link flap.
    frr = {router: "no zebra nexthop kernel enable" for link in links for router in link.between if router not in bird}
    traffic = tuple(item for number in _ISLANDS for item in traffic_of(number))
    with open_lab(Scenario(link=(*links, *joins), traffic=traffic, frr=frr, bird=bird)) as lab:
        seconds = 180 + 90 * len(names) // len(_ISLANDS)
        load, downloads = lab.start_traffic(seconds), lab.start_tcp(seconds, seed)

        def campaign(number: int) -> list[Verdict]:
            island, verdicts = Island(lab, number, random.Random(f"{seed} {number}")), list[Verdict]()
            for name in dealt[number]:
                try:
                    if not verdicts:
                        island.check()
                    FAULTS[name](island)
                    island.check()
                except TrimtabError as error:
                    return [*verdicts, Verdict(name, f"{island.variant}: {error}\n{island.logs()}")]
                verdicts.append(Verdict(name, None))
            return verdicts

        with ThreadPoolExecutor(len(_ISLANDS)) as pool:
            found = [verdict for verdicts in pool.map(campaign, _ISLANDS) for verdict in verdicts]
        load.stop()
        downloads.stop()
        return found


def faults(run: Run) -> None:
    """the fault campaign, with the guard's pauses cut short"""
    verdicts = run_faults(list(FAULTS) * _ROUNDS, seed=1)
    made, failed = Counter(v.fault for v in verdicts), Counter(v.fault for v in verdicts if v.failure)
    table(("Fault", "Injected", "Broke a promise"), [(name, made[name], failed[name]) for name in FAULTS])
    for verdict in (verdict for verdict in verdicts if verdict.failure):
        print(f"{verdict.fault}, {verdict.failure}")
    run.at_most(f"failures in {len(verdicts)} faults", failed.total(), 0)
    run.at_most("faults short of 200", max(0, 200 - len(verdicts)), 0)


def default_faults(run: Run) -> None:
    """the fault campaign on default settings, under TCP"""
    run_cases(run, DEFAULT_FAULTS)
