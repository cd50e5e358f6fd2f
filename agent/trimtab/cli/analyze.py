"""`trimtab analyze`."""

from argparse import Namespace
from typing import Any

from trimtab.cli.common import print_json, print_table
from trimtab.cli.routes import network_of
from trimtab.ospf.graph import Area
from trimtab.ospf.weak_points import Failure, critical_routers, degrees, single_failures


def analyze(args: Namespace) -> None:
    areas = [_analysis(area, args.limit) for area in network_of(args).areas.values()]
    if args.json:
        print_json({"areas": areas})
        return
    for area in areas:
        critical = ", ".join(f"{row['router']} ({row['neighbours']})" for row in area["critical_routers"])
        print(f"area {area['area']}, {area['routers']} routers\n\ncritical routers (neighbours): {critical}")
        print(f"links with no alternative: {', '.join(area['no_alternative']) or 'none'}\n")
        rows = (
            (f["failure"], f["cut_off"], f"{f['lengthened']:.0%}", f"{f['stretch']:.2f}")
            for f in area["worst_failures"]
        )
        print_table(("WORST FAILURES", "ROUTERS CUT OFF", "PATHS LONGER", "AT WORST, TIMES"), rows)
        print()


def _analysis(area: Area, limit: int) -> dict[str, Any]:
    failures, degree = single_failures(area) if area.costs else [], degrees(area)
    return {
        "area": area.id,
        "routers": len(area.routers),
        "critical_routers": [{"router": router, "neighbours": degree[router]} for router in critical_routers(area)],
        "no_alternative": [_name(failure) for failure in failures if failure.cut_off and not failure.router],
        "worst_failures": [
            {"failure": _name(f), "cut_off": f.cut_off, "lengthened": f.lengthened, "stretch": f.stretch}
            for f in failures[: limit or None]
        ],
    }


def _name(failure: Failure) -> str:
    return f"router {failure.router}" if failure.router else " - ".join(":".join(link) for link in failure.links)
