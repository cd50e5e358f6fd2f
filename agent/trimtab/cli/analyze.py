"""`trimtab analyze`."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from trimtab.cli.common import check_report_path, print_json, print_table, write_report
from trimtab.cli.source import named_network_of
from trimtab.observe.weak_points_report import render_weak_points
from trimtab.ospf.graph import Area
from trimtab.ospf.naming import Naming
from trimtab.ospf.weak_points import Failure, caveats, critical_routers, degrees, failure_name, single_failures

_NAMED_IN_A_LINE = 12


def analyze(args: Namespace) -> None:
    check_report_path(args.report, args.lsdb or ())
    network, naming, warnings = named_network_of(args)
    found = [(area, single_failures(area) if area.costs else []) for area in network.areas.values()]
    areas = [_analysis(area, failures, naming, args.limit) for area, failures in found]
    if args.report:  # first, since a pager that is closed ends the command
        title = args.lsdb[0].resolve().name if args.lsdb else f"the network of {network.lsdb.router}"
        write_report(args.report, render_weak_points(title, found, naming, args.limit, warnings))
    if args.json:
        print_json({"areas": areas})
    else:
        for area in areas:
            _print(area, _NAMED_IN_A_LINE if args.limit else None)


def _analysis(area: Area, failures: Sequence[Failure], naming: Naming, limit: int) -> dict[str, Any]:
    degree = degrees(area)
    return {
        "area": area.id,
        "routers": len(area.routers),
        "critical_routers": [{"router": naming.router(r), "neighbours": degree[r]} for r in critical_routers(area)],
        "no_alternative": [failure_name(f, naming) for f in failures if f.cut_off and not f.router],
        "worst_failures": [
            {"failure": failure_name(f, naming), "cut_off": f.cut_off, "lengthened": f.lengthened, "stretch": f.stretch}
            for f in failures[: limit or None]
        ],
        "caveats": list(caveats(area, failures)),
    }


def _print(area: dict[str, Any], most: int | None) -> None:
    critical = [f"{row['router']} ({row['neighbours']})" for row in area["critical_routers"]]
    print(f"area {area['area']}, {area['routers']} routers\n\ncritical routers (neighbours): {_some(critical, most)}")
    print(f"links with no alternative: {_some(area['no_alternative'], most) or 'none'}\n")
    rows = (
        (f["failure"], f["cut_off"], f"{f['lengthened']:.0%}", f"{f['stretch']:.2f}") for f in area["worst_failures"]
    )
    print_table(("WORST FAILURES", "ROUTERS CUT OFF", "PATHS LONGER", "AT WORST, TIMES"), rows)
    for caveat in area["caveats"]:
        print(f"\nnote: {caveat}")
    print()


def _some(names: Sequence[str], most: int | None) -> str:
    shown = names[:most]
    more = f", and {len(names) - len(shown)} more (-n 0 lists them)" if len(shown) < len(names) else ""
    return ", ".join(shown) + more
