"""Snapshots as JSON, so that other commands can reason on what a running agent knows."""

import json
from collections.abc import Sequence
from typing import Any

from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import ExternalLsa, LinkKind, Lsdb, NetworkLsa, RouterLink, RouterLsa, SummaryLsa
from trimtab.peers import codec
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot

Json = dict[str, Any]


def lsdb_as_json(lsdb: Lsdb) -> Json:
    routers = [lsa._replace(links=[[k.kind.value, *k[1:]] for k in lsa.links]) for lsa in lsdb.routers]  # type: ignore[arg-type]
    return {**lsdb._asdict(), "routers": routers}


def lsdb_from_json(stored: Json) -> Lsdb:
    def links(rows: Sequence[Any]) -> tuple[RouterLink, ...]:
        return tuple(RouterLink(LinkKind(kind), *rest) for kind, *rest in rows)

    return Lsdb(
        stored["router"],
        tuple(RouterLsa(area, router, links(rows), *flags) for area, router, rows, *flags in stored["routers"]),
        tuple(NetworkLsa(*row)._replace(attached=tuple(row[4])) for row in stored["networks"]),
        tuple(SummaryLsa(*row) for row in stored["summaries"]),
        tuple(ExternalLsa(*row) for row in stored["externals"]),
        stored.get("rfc1583"),
    )


def snapshot_as_json(snapshot: Snapshot) -> Json:
    """The time and the reports. The topology is not included; see `lsdb_as_json`."""
    reports = [snapshot.own, *snapshot.peers.values()]
    stored = {"now": snapshot.now, "reports": list(map(_as_json, reports)), "partial": snapshot.is_partial}
    blank = Report("", snapshot.area.id, "", "", "", 0.0, 0.0, ())
    absent = (blank._replace(router=router, restrictions=one) for router, one in snapshot.absent.items())
    return {**stored, "absent": list(map(_as_json, absent))}


def snapshot_from_json(stored: Json, network: Network) -> Snapshot:
    own, *peers = map(_report, stored["reports"])
    return Snapshot(
        float(stored["now"]),
        network.areas[own.area],
        own,
        {report.router: report for report in peers},
        is_partial=bool(stored.get("partial")),
        absent={report.router: report.restrictions for report in map(_report, stored.get("absent", ()))},
    )


def _as_json(report: Report) -> Any:
    return json.loads(codec.encode(report, exact=True))


def _report(stored: Any) -> Report:
    return codec.decode(json.dumps(stored).encode())
