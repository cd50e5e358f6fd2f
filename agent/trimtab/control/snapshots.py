"""Snapshots as JSON, so that other commands can reason on what a running agent knows."""

import json
from typing import Any

from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Network
from trimtab.ospf.ways import Range
from trimtab.peers import codec
from trimtab.peers.lsdb_codec import lsdb_as_json, lsdb_from_json, lsdb_of_area
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot
from trimtab.strategies.whole import Whole, whole_of

Json = dict[str, Any]


def snapshot_as_json(snapshot: Snapshot) -> Json:
    """The time and the reports. The area's own topology is not included; see `lsdb_as_json`."""
    reports = [snapshot.own, *snapshot.others]
    stored = {"now": snapshot.now, "reports": list(map(_as_json, reports)), "partial": snapshot.is_partial}
    blank = Report("", snapshot.area.id, "", "", "", 0.0, 0.0, ())
    absent = (blank._replace(router=router, restrictions=one) for router, one in snapshot.absent.items())
    stored["absent"] = list(map(_as_json, absent))
    if isinstance(whole := snapshot.whole, Whole):
        parts = [
            {"lsdb": lsdb_as_json(lsdb_of_area(part.area, part.area.routers[0])), **snapshot_as_json(part)}
            for part in whole.parts.values()
        ]
        following = sorted(whole.domain.followed)
        stored["whole"] = {"parts": parts, "still_for": whole.still_for, "following": following}
    return stored


def snapshot_from_json(stored: Json, network: Network) -> Snapshot:
    own, *others = map(_report, stored["reports"])
    return Snapshot(
        float(stored["now"]),
        network.areas[own.area],
        own,
        {report.router: report for report in others if not report.is_guest},
        is_partial=bool(stored.get("partial")),
        absent={report.router: report.restrictions for report in map(_report, stored.get("absent", ()))},
        guests={report.router: report for report in others if report.is_guest},
        whole=_whole(stored["whole"]) if "whole" in stored else None,
    )


def _whole(stored: Json) -> Whole:
    snapshots = (snapshot_from_json(part, Network(lsdb_from_json(part["lsdb"]))) for part in stored["parts"])
    parts = {snapshot.area.id: snapshot for snapshot in snapshots}
    domain = Domain({key: part.area for key, part in parts.items()}, {Range(*row) for row in stored["following"]})
    return whole_of(domain, parts, stored["still_for"])


def _as_json(report: Report) -> Any:
    return json.loads(codec.encode(report, exact=True))


def _report(stored: Any) -> Report:
    return codec.decode(json.dumps(stored).encode())
