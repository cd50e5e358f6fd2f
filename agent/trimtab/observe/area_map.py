"""What the page shows: each area's routers and links, their recent loads, and the decisions of every agent in it."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from trimtab.observe.status import advice_in
from trimtab.observe.trends import EVERY, Trends
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import WATCHED, News
from trimtab.strategies.base import Snapshot

_DECISIONS = 100

Json = dict[str, Any]


class AreaMap:
    def __init__(self, trends: Trends | None = None) -> None:
        self._snapshots: Mapping[str, Snapshot] = {}
        self._trends = trends or Trends()
        self._decisions: deque[tuple[float, str, News]] = deque(maxlen=_DECISIONS)
        self._told: dict[str, set[int]] = {}
        self._taken_at = self._due = 0.0

    def update(self, snapshots: Mapping[str, Snapshot], now: float) -> None:
        if not snapshots:
            return
        self._snapshots, self._taken_at = snapshots, now
        reports = {router: report for one in snapshots.values() for router, report in one.reports.items()}
        for router, report in reports.items():
            if report.news:
                self._decisions.extend(
                    (now, router, n) for n in report.news if n.serial not in self._told.get(router, ())
                )
                self._told[router] = {news.serial for news in report.news}
        if now >= self._due:
            self._due = now + EVERY - 0.1
            self._told = {router: told for router, told in self._told.items() if router in reports}
            for one in snapshots.values():
                self._trends.record(one, now)

    def as_json(self, now: float, link: str | None) -> Json:
        """`link`, as ROUTER:ADDRESS, adds that link's history."""
        router, _, address = (link or "").partition(":")
        return {
            "version": 1,
            "age_seconds": now - self._taken_at if self._snapshots else None,
            "areas": list(map(_area, self._snapshots.values())),
            "decisions": [
                {"seconds_ago": now - at, "router": r, **news._asdict()} for at, r, news in self._decisions.copy()
            ],
            "history": {"every_seconds": EVERY, "utilization": self._trends.of(LinkId(router, address))},
        }


def _area(snapshot: Snapshot) -> Json:
    area, reports = snapshot.area, snapshot.reports
    known = {LinkId(router, item.address): item for router, report in reports.items() for item in report.links}
    links = []
    for edge in (edge for edge in area.edges if edge.address):
        item, measured = known.get(edge.link), snapshot.links.get(edge.link) or snapshot.inferred.get(edge.link)
        back = area.far_ends.get(edge.link)
        links.append(
            {
                "id": ":".join(edge.link),
                "from": edge.source,
                "to": edge.target,
                "back": back and ":".join(back),
                "name": item.name if item else edge.address,
                "cost": edge.cost,
                "baseline": item.baseline if item and edge.source not in area.draining else edge.cost,
                "barred": (item and item.barred) or None,
                "utilization": measured and measured.recent / measured.capacity,
                "capacity_bps": measured and measured.capacity,
                "nominal_capacity_bps": (item.estimate.nominal or None) if item and item.estimate else None,
                "capacity_source": item.estimate.source if item and item.estimate else None,
                "degraded": bool(item and item.is_degraded),
            }
        )
    routers = [
        {
            "id": router,
            "name": (router in reports and reports[router].name) or router,
            "reporting": router in reports,
            "watched": router in reports and reports[router].mode == WATCHED,
            "draining": router in area.draining,
            "splits": len(reports[router].splits) if router in reports else 0,
        }
        for router in area.routers
    ]
    return {
        "area": area.id,
        "routers": routers,
        "lans": [lan for lan in area.lans if lan in area.graph],
        "links": links,
        "advice": advice_in(snapshot),
        "gathering": snapshot.is_partial,
    }
