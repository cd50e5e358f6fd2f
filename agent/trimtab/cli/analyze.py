"""`trimtab analyze`."""

from argparse import Namespace
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from trimtab.cli.common import Progress, check_report_path, print_json, print_table, write_report
from trimtab.cli.source import known_from, live_studies
from trimtab.cli.traffic_text import print_traffic
from trimtab.observe.weak_points_report import render_page, section
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.domain import WHOLE, Domain, can_join
from trimtab.ospf.graph import Area, Network
from trimtab.ospf.naming import Naming
from trimtab.ospf.weak_points import Failure, caveats, critical_routers, degrees, failure_name, single_failures
from trimtab.planning.survey import Survey
from trimtab.strategies.predictive.parameters import MOST_NODES

if TYPE_CHECKING:
    from trimtab.planning.answers import Answers
    from trimtab.planning.study import Study

_NAMED_IN_A_LINE = 12  # a longer list is cut short, unless -n 0 asks for everything


def analyze(args: Namespace) -> None:
    check_report_path(args.report, filter(None, [*(args.lsdb or ()), *(args.loads or ()), args.demands, args.network]))
    known = known_from(args)
    survey, network = known.survey, known.survey.network
    naming, shown = survey.naming, survey.shown
    found = [(area, _failures(area)) for area in network.every_area.values()]
    if across := _across_areas(network):
        found.insert(0, across)
    rows = {area.id: _analysis(area, failures, naming, shown, args.limit) for area, failures in found}
    answers = _with_traffic(rows, survey, known.studies or live_studies(survey, known.snapshots), args)
    if args.report:  # first, since a pager that is closed ends the command
        title = args.lsdb[0].resolve().name if args.lsdb else f"the network of {shown.router(network.lsdb.router)}"
        sections = [section(area, failures, shown, args.limit) for area, failures in found]
        if answers:
            from trimtab.planning.report import traffic_section

            sections[:0] = (traffic_section(one, rows[one.study.area.id]) for one in answers)
        write_report(
            args.report,
            render_page(
                f"{'Failures, upgrades and costs' if answers else 'Weak points'} of {title}", sections, survey.warnings
            ),
        )
    if args.json:
        print_json(
            {
                "areas": [row for key, row in rows.items() if key != WHOLE],
                "whole": rows.get(WHOLE),
                "warnings": survey.warnings,
            }
        )
    else:
        for row in rows.values():
            _print(row, _NAMED_IN_A_LINE if args.limit else None)


def _with_traffic(
    rows: dict[str, dict[str, Any]], survey: Survey, studies: "Sequence[Study]", args: Namespace
) -> "list[Answers]":
    """Adds to the areas' rows what the studies show."""
    if not studies:
        return []
    from trimtab.planning.answers import Answers

    every = [Answers(survey, study, Progress()) for study in studies]
    for answers in every:
        area = answers.study.area
        for part in [area, *area.parts.values()] if isinstance(area, Domain) else [area]:
            rows[part.id] |= answers.peaks(part)
        rows[area.id]["traffic"] = answers.traffic(args.limit, args.growth)
    return every


def _failures(area: Area) -> Sequence[Failure]:
    return single_failures(area) if area.costs else []


def _across_areas(network: Network) -> tuple[Area, Sequence[Failure]] | None:
    """All the areas as one, if there are several and numpy is there."""
    if not can_join(network.every_area) or not find_spec("numpy"):
        return None
    from trimtab.optimum.failures import single_failures_across

    domain = Domain(network.every_area)
    return (domain, single_failures_across(domain)) if modelled_nodes(domain) <= MOST_NODES else None


def _analysis(area: Area, failures: Sequence[Failure], naming: Naming, shown: Naming, limit: int) -> dict[str, Any]:
    """`naming` gives the values that identify things, and `shown` the names that go beside them."""
    degree = degrees(area)
    only_links = [failure for failure in failures if failure.cut_off and not failure.router]
    return {
        "area": area.id,
        "routers": len(area.routers),
        "critical_routers": [
            {"router": naming.router(router), "name": shown.router(router), "neighbours": degree[router]}
            for router in critical_routers(area)
        ],
        "no_alternative": [failure_name(failure, naming) for failure in only_links],
        "no_alternative_names": [failure_name(failure, shown) for failure in only_links],
        "worst_failures": [_failure_row(failure, naming, shown) for failure in failures[: limit or None]],
        "caveats": list(caveats(area, failures)),
    }


def _failure_row(failure: Failure, naming: Naming, shown: Naming) -> dict[str, Any]:
    return {
        "failure": failure_name(failure, naming),
        "name": failure_name(failure, shown),
        "cut_off": failure.cut_off,
        "lengthened": failure.lengthened,
        "stretch": failure.stretch,
    }


def _print(area: dict[str, Any], most: int | None) -> None:
    critical = [f"{row['name']} ({row['neighbours']})" for row in area["critical_routers"]]
    title = "all areas as one" if area["area"] == WHOLE else f"area {area['area']}"
    print(f"{title}, {area['routers']} routers\n")
    print(f"critical routers (neighbours): {_first_few(critical, most)}")
    print(f"links with no alternative: {_first_few(area['no_alternative_names'], most) or 'none'}\n")
    if "traffic" in area:
        print_traffic(area)
        return
    rows = (
        (row["name"], row["cut_off"], f"{row['lengthened']:.0%}", f"{row['stretch']:.2f}")
        for row in area["worst_failures"]
    )
    print_table(("WORST FAILURES", "ROUTERS CUT OFF", "PATHS LONGER", "AT WORST, TIMES"), rows)
    for caveat in area["caveats"]:
        print(f"\nnote: {caveat}")
    print()


def _first_few(names: Sequence[str], most: int | None) -> str:
    shown = names[:most]
    text = ", ".join(shown)
    if len(shown) < len(names):
        text += f", and {len(names) - len(shown)} more (-n 0 lists them)"
    return text
