"""What the page shows: each area's routers and links, their recent loads, and the decisions of every agent in it."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from trimtab.observe.status import advice_in, intent_of
from trimtab.observe.trends import EVERY, JITTER, Trends
from trimtab.ospf.graph import Edge, LinkId
from trimtab.peers.report import WATCHED, LinkReport, News
from trimtab.strategies.base import Snapshot

_DECISIONS = 100  # the most that the page lists

Json = dict[str, Any]


class AreaMap:
    """Keeps one agent's latest snapshots and the area's recent decisions, and turns them into /map.json."""

    def __init__(self, trends: Trends | None = None) -> None:
        self._snapshots: Mapping[str, Snapshot] = {}
        self._trends = trends or Trends()
        self._decisions: deque[tuple[float, str, News]] = deque(maxlen=_DECISIONS)
        self._seen_serials: dict[str, set[int]] = {}  # of the news in each router's last report that had any
        self._taken_at = 0.0
        self._trends_due = 0.0

    def update(self, snapshots: Mapping[str, Snapshot], now: float) -> None:
        """Call after each poll, with its snapshots by area. After a failed poll the page keeps the last ones."""
        if not snapshots:
            return
        self._snapshots = snapshots
        self._taken_at = now
        reports = {router: report for one in snapshots.values() for router, report in one.reports.items()}
        for router, report in reports.items():
            if report.news:
                seen = self._seen_serials.get(router, ())
                self._decisions.extend((now, router, news) for news in report.news if news.serial not in seen)
                self._seen_serials[router] = {news.serial for news in report.news}
        if now >= self._trends_due:
            self._trends_due = now + EVERY - JITTER
            self._seen_serials = {router: seen for router, seen in self._seen_serials.items() if router in reports}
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
    area = snapshot.area
    reported = {LinkId(router, item.address): item for router, one in snapshot.reports.items() for item in one.links}
    return {
        "area": area.id,
        "routers": [_router(snapshot, router) for router in area.routers],
        "lans": [lan for lan in area.lans if lan in area.graph],
        "links": [_link(snapshot, edge, reported.get(edge.link)) for edge in area.edges if edge.address],
        "advice": advice_in(snapshot),
        "gathering": snapshot.is_partial,
    }


def _router(snapshot: Snapshot, router: str) -> Json:
    report = snapshot.reports.get(router)
    return {
        "id": router,
        "name": (report and report.name) or router,
        "reporting": report is not None,
        "watched": report is not None and report.mode == WATCHED,
        "draining": router in snapshot.area.draining,
        "splits": len(report.splits) if report else 0,
    }


def _link(snapshot: Snapshot, edge: Edge, item: LinkReport | None) -> Json:
    """`item` is its owner's report on it. Without one, its load may still be inferred from its far end."""
    area = snapshot.area
    measured = snapshot.links.get(edge.link) or snapshot.inferred.get(edge.link)
    back = area.far_ends.get(edge.link)
    estimate = item.estimate if item else None
    return {
        "id": ":".join(edge.link),
        "from": edge.source,
        "to": edge.target,
        "back": back and ":".join(back),
        "name": item.name if item else edge.address,
        "cost": edge.cost,
        "baseline": item.baseline if item and edge.source not in area.draining else edge.cost,
        "barred": (item and item.barred) or None,
        "utilization": measured and measured.utilization,
        "capacity_bps": measured and measured.capacity,
        "nominal_capacity_bps": (estimate and estimate.nominal) or None,
        "capacity_source": estimate and estimate.source,
        "degraded": bool(item and item.is_degraded),
        **intent_of(snapshot, edge.link),
        "silent": snapshot.is_dead(edge.link),
        "fault": snapshot.faulty[edge.link].kind if edge.link in snapshot.faulty else None,
        "loss": snapshot.links[back].faults.loss if back and back in snapshot.links else None,
        "flaps": item.faults.flaps if item else None,
    }
