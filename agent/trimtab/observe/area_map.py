"""What the page shows: each area's routers and links, their recent loads, and the decisions of every agent in it."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from trimtab.control.change.limits import Limits
from trimtab.observe.status import advice_in, intent_of
from trimtab.observe.trends import EVERY, JITTER, Trends
from trimtab.ospf.graph import Area, Edge, LinkId
from trimtab.ospf.lsa import is_placeholder
from trimtab.peers.report import WATCHED, LinkReport, News
from trimtab.strategies.base import Snapshot

_DECISIONS = 100  # the most that the page lists

_DOWN_SECONDS = 86400  # after which a link is taken to have been removed
_BARS = ("paused", "frozen", "override", "pinned", "restart", "unwritable")

Json = dict[str, Any]


class _Down(NamedTuple):
    """A link that has failed, and its routers, as they were last seen."""

    since: float
    link: Json
    routers: list[Json]


class AreaMap:
    """Keeps one agent's latest snapshots and the area's recent decisions, and turns them into /map.json."""

    def __init__(self, trends: Trends | None = None) -> None:
        self._snapshots: Mapping[str, Snapshot] = {}
        self._trends = trends or Trends()
        self._decisions: deque[tuple[float, str, News]] = deque(maxlen=_DECISIONS)
        self._seen_serials: dict[str, set[int]] = {}  # of the news in each router's last report that had any
        self._taken_at = 0.0
        self._trends_due = 0.0
        self._down: Mapping[tuple[str, Edge], _Down] = {}  # by area, and the edge without its cost
        self.hot = Limits().hot

    def update(self, snapshots: Mapping[str, Snapshot], now: float) -> None:
        """Call after each poll, with its snapshots by area. After a failed poll the page keeps the last ones."""
        if not snapshots:
            return
        for key in snapshots.keys() & self._snapshots.keys():
            if snapshots[key].area.shape != self._snapshots[key].area.shape:
                self._note_failures(self._snapshots[key], snapshots[key].area, now)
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

    def _note_failures(self, before: Snapshot, area: Area, now: float) -> None:
        """A link that fails leaves the LSDB, but not the map."""
        present = {edge._replace(cost=0) for edge in area.edges}
        down = {key: one for key, one in self._down.items() if key[0] != area.id or key[1] not in present}
        for edge in before.area.edges:
            if edge.address and edge._replace(cost=0) not in present and not _is_renamed(edge, area):
                item = before.links.get(edge.link)
                link = {**_link(before, edge, item), "utilization": None, "silent": False, "fault": None, "down": True}
                ends = [_router(before, end) for end in edge[:2] if end not in before.area.lans]
                down[area.id, edge._replace(cost=0)] = _Down(now, {**link, "baseline": edge.cost}, ends)
        self._down = {key: one for key, one in down.items() if now - one.since < _DOWN_SECONDS}

    def as_json(self, now: float, link: str | None) -> Json:
        """`link`, as ROUTER:ADDRESS, adds that link's history."""
        router, _, address = (link or "").partition(":")
        snapshots, decisions = self._snapshots, self._decisions.copy()
        latest = {(router, news.interface): news for _, router, news in decisions}
        down = {key: one for key, one in self._down.items() if now - one.since < _DOWN_SECONDS}

        def is_past(router: str, news: News) -> bool:
            is_latest = latest[router, news.interface] is news
            return news.kind == "declined" and not (is_latest and _still_applies(snapshots, router, news, self.hot))

        return {
            "version": 1,
            "age_seconds": now - self._taken_at if snapshots else None,
            "hot": self.hot,
            "areas": [
                _area(one, [gone for (area, _), gone in down.items() if area == key]) for key, one in snapshots.items()
            ],
            "decisions": [
                {"seconds_ago": now - at, "router": r, **news._asdict(), "is_past": is_past(r, news)}
                for at, r, news in decisions
            ],
            "history": {
                "link": link,
                "every_seconds": EVERY,
                "utilization": self._trends.of(LinkId(router, address), now),
            },
        }


def _is_renamed(edge: Edge, area: Area) -> bool:
    """A link whose address has just been learned has not failed."""
    return is_placeholder(edge.address) and area.graph.has_edge(edge.source, edge.target)


def _still_applies(snapshots: Mapping[str, Snapshot], router: str, news: News, hot: float) -> bool:
    """A reason for doing nothing holds while a link that it concerns is hot or faulty, and any bar that it names."""
    for snapshot in snapshots.values():
        for link, item in snapshot.links.items():
            if not news.interface or (link.router, item.name) == (router, news.interface):
                is_lifted = news.reason in _BARS and news.reason != item.barred
                if not is_lifted and (item.utilization > hot or link in snapshot.faulty):
                    return True
    return False


def _area(snapshot: Snapshot, down: Sequence[_Down]) -> Json:
    area = snapshot.area
    reported = {LinkId(router, item.address): item for router, one in snapshot.reports.items() for item in one.links}
    lost = {end["id"]: end for one in down for end in one.routers if end["id"] not in area.router_set}
    ends = {one.link["to"] for one in down}.difference(area.routers, lost)
    links = [_link(snapshot, edge, reported.get(edge.link)) for edge in area.edges if edge.address]
    return {
        "area": area.id,
        "routers": [
            *(_router(snapshot, router) for router in area.routers),
            *({**router, "reporting": False, "down": True} for router in lost.values()),
        ],
        "lans": sorted(ends.union(lan for lan in area.lans if lan in area.graph)),
        "links": [*links, *(one.link for one in down)],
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
        "down": False,
        "avoided": snapshot.avoided[edge.link].text if edge.link in snapshot.avoided else None,
        "silent": snapshot.is_dead(edge.link),
        "fault": snapshot.faulty[edge.link].kind if edge.link in snapshot.faulty else None,
        "loss": snapshot.links[back].faults.loss if back and back in snapshot.links else None,
        "flaps": item.faults.flaps if item else None,
    }
