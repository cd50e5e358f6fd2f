"""`trimtab optimize`."""

from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from trimtab.cli.common import Progress, config_from, print_json, print_table
from trimtab.cli.live import no_agent
from trimtab.cli.source import Known, has_traffic, known_from, refuse_without_file
from trimtab.cli.traffic_text import print_costs
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.ospf.domain import WHOLE
from trimtab.ospf.lsa import ParseError, to_area
from trimtab.planning.answers import USUAL_CHANGES, Answers
from trimtab.planning.study import Study, of_snapshot
from trimtab.strategies.intent import Intent
from trimtab.strategies.whole import Whole

_FIGURES = {
    "static_max_utilization": "present costs, equal splitting",
    "best_splits_max_utilization": "present costs, the best ratios over equal-cost paths",
    "closer_splits_max_utilization": "present costs, the best ratios over all loop-free next hops",
    "ecmp_max_utilization": "the costs above, equal splitting",
    "optimized_max_utilization": "the costs above, with their ratios",
    "optimal_max_utilization": "the optimum",
}
_VISIBLY_WORSE = 1.001  # the table shows tenths of a percent


def optimize(args: Namespace) -> None:
    if args.lsdb and not has_traffic(args):
        raise InputError("--topology needs --demands, --loads or --prometheus")
    refuse_without_file(args, "demands", "intent")
    if not args.lsdb and not has_traffic(args) and not ask_agent(config_from(args).file.state_dir, "status"):
        raise no_agent(args, "--topology and --demands")
    wants_few = args.max_changes is not None or args.survive_failures
    known = known_from(args, takes_mean=not wants_few)
    survey = replace(known.survey, is_symmetric=known.survey.is_symmetric or args.symmetric)
    answers = Answers(survey, _chosen(known, args.area), Progress())
    if wants_few:
        most = USUAL_CHANGES if args.max_changes is None else args.max_changes
        result = answers.costs(most, survives_failures=args.survive_failures)
    else:
        from trimtab.api.optimum import optimum_of  # only this needs scipy

        result = optimum_of(known.source, answers)
    (print_json if args.json else print_costs if wants_few else _print)(result)


def _chosen(known: Known, word: str | None) -> Study:
    """One of the areas, or all that are known as one."""
    if known.studies:
        studies = {study.area.id: study for study in known.studies}
        return studies[_area_among(studies, word)]
    snapshots = {snapshot.area.id: snapshot for snapshot in known.snapshots}
    if isinstance(whole := snapshots.get(WHOLE), Whole) and word:
        snapshots = {key: part for key, part in whole.parts.items() if not part.own.is_guest} | snapshots
    snapshot = snapshots[_area_among(snapshots, word)]
    if unknown := sorted(snapshot.area.costs.keys() - {*snapshot.inferred, *snapshot.links}):
        raise TrimtabError(f"{len(unknown)} links have no known load or capacity, such as {snapshot.name(unknown[0])}")
    return of_snapshot(known.survey, snapshot)


def _area_among(ids: Collection[str], word: str | None) -> str:
    if not word and (WHOLE in ids or len(ids) == 1):
        return WHOLE if WHOLE in ids else min(ids)
    with suppress(ParseError):
        if word and to_area(word) in ids:
            return to_area(word)
    raise InputError(f"give --area, one of {', '.join(ids)}")


def _print(result: dict[str, Any]) -> None:
    print("\n".join(result["vtysh"]), end="\n\n")
    for label, link in result["intents"].items():
        effect = "is used, as users would lose traffic without it" if link["may_gain"] else "gains no traffic"
        print(f"{printable(label)} {effect}: it is {Intent(link['intent'], link['reason'])}")
    for label in result["pinned"]:
        print(f"{printable(label)} keeps its cost: it is pinned")
    if result["intents"] or result["pinned"]:
        print()
    print_table(("ROUTING", "BUSIEST LINK"), ((text, f"{result[key]:.1%}") for key, text in _FIGURES.items()))
    print(f"\nNothing was changed. The optimum needs {len(result['splits'])} uneven split ratios, which --json lists.")
    if result["ecmp_max_utilization"] > result["static_max_utilization"] * _VISIBLY_WORSE:
        print("Without them these costs are WORSE than the present ones.")
