"""How one agent sees beyond its own areas: it copies their LSDBs from the border routers, and is a guest in each.

Only the planner does that for long, and the owner of a change, so the chatter grows as it does in one area. An area
with a single border router is left out, since no cost elsewhere can move its traffic. Times are monotonic seconds.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

from trimtab.control.change.limits import Limits
from trimtab.control.peer_screen import PeerScreen
from trimtab.control.subscriptions import Subscriptions
from trimtab.control.topology_log import TopologyLog
from trimtab.ospf.domain import Domain, can_join
from trimtab.ospf.graph import Area
from trimtab.ospf.lsa import BACKBONE
from trimtab.peers import lsdb_copies
from trimtab.peers.exchange import exchanges_of
from trimtab.peers.interest import heartbeat
from trimtab.peers.report import Abilities, Letter, Peers, Planning, Report
from trimtab.strategies.base import Snapshot
from trimtab.strategies.whole import Whole, whole_of

_LINGER_SECONDS = 30.0  # after the other areas were last wanted
_ASK_POLLS = 2.5  # for an ask and its answer
_MOST_AREAS = 64


def joined(areas: Mapping[str, Area]) -> dict[str, Area]:
    """Those of a router's areas in which some traffic has a choice of border routers, and with them the backbone."""
    found = {key: area for key, area in areas.items() if area.borders}
    return {key: area for key, area in areas.items() if key in found or (found and key == BACKBONE)}


@dataclass
class _Visit:
    """One other area, whose copy comes from the border router `source` as a member of the area `by`."""

    copy: lsdb_copies.AreaCopy
    source: str
    by: str
    asked_at: float = -math.inf
    log: TopologyLog | None = None
    screen: PeerScreen = field(default_factory=PeerScreen)
    subscriptions: Subscriptions = field(default_factory=Subscriptions)


class Visits:
    """At each poll call `areas`, `read_letters`, `join` and `reports`. `whole` is None unless it is wanted."""

    def __init__(self) -> None:
        self.whole: Whole | None = None
        self._visits: dict[str, _Visit] = {}
        self._subscriptions: dict[str, Subscriptions] = {}  # of every area in the whole
        self._snapshots: Mapping[str, Snapshot] = {}  # likewise
        self._areas: Mapping[str, Area] = {}
        self._domain: Domain | None = None
        self._wanted_at = self._changed_at = -math.inf

    def want(self, now: float) -> None:
        self._wanted_at = now

    def is_wanted(self, now: float) -> bool:
        return now - self._wanted_at < _LINGER_SECONDS

    def is_gathering(self, own: Mapping[str, Area]) -> bool:
        """Whether more of the other areas may yet come into sight."""
        if not joined(own):
            return False
        is_awaited = not self._snapshots or not self._visits.keys() <= self._snapshots.keys()
        return is_awaited or any(snapshot.is_partial for snapshot in self._snapshots.values())

    def hears(self, routers: Collection[str], now: float) -> bool:
        """As `Subscriptions.hears`, in all the areas."""
        answers = [one.hears(routers, now) for one in self._subscriptions.values()]
        return all(answers)

    def areas(self, own: Mapping[str, Area]) -> Mapping[str, Area]:
        """The router's own, and the copies. It is the same object for as long as they are."""
        copies = {key: visit.copy.area for key, visit in self._visits.items() if visit.copy.area}
        if (areas := {**copies, **own}) != self._areas:
            self._areas = areas
        return self._areas

    def read_letters(self, peers: Peers, letters: Iterable[Letter], own: Mapping[str, Area], me: str) -> None:
        for area, sender, letter in letters:
            for piece in lsdb_copies.answer(letter, own, me):
                peers.post(area, sender, piece)
            for visit in self._visits.values():
                if visit.source == sender:
                    visit.copy.take(letter)

    def join(
        self,
        peers: Peers,
        own: Mapping[str, tuple[Snapshot, Subscriptions, TopologyLog]],
        limits: Limits,
        *,
        is_planner: bool,
    ) -> None:
        """Sets `whole`, from the snapshots of the router's `joined` areas."""
        self.whole = None
        first = next((snapshot for snapshot, _, _ in own.values()), None)
        if first is None or not self.is_wanted(first.now):
            self._visits, self._subscriptions, self._snapshots, self._domain = {}, {}, {}, None
            return
        parts = dict(own)
        for key, visit in self._visits.items():
            if key in self._areas and key not in own:
                visit.subscriptions.exchange = exchanges_of(peers).get(key)
                parts[key] = self._part(visit, self._areas[key], peers.heard(key), first, limits, is_planner)
        snapshots = {key: snapshot for key, (snapshot, _, _) in parts.items()}
        self._subscriptions = {key: subscriptions for key, (_, subscriptions, _) in parts.items()}
        if domain := self._domain_of({key: snapshot.area for key, snapshot in snapshots.items()}, first.now):
            moved_at = {key: log.moved_traffic_at for key, (_, _, log) in parts.items()}
            self.whole = whole_of(domain, snapshots, {key: first.now - at for key, at in moved_at.items() if at})
        self._snapshots = snapshots
        self._choose_sources(snapshots, own.keys())
        self._ask(peers, snapshots, first)

    def _part(
        self, visit: _Visit, area: Area, heard: Mapping[str, Report], home: Snapshot, limits: Limits, is_planner: bool
    ) -> tuple[Snapshot, Subscriptions, TopologyLog]:
        now, me = home.now, home.own
        visit.log = visit.log or TopologyLog(area)
        visit.log.see(area, now)
        guest = Report(me.router, area.id, me.mode, me.strategy, area.digest, me.measured_for, me.interval, ())
        guest = guest._replace(abilities=Abilities(can_plan=is_planner), name=me.name, is_guest=True)
        snapshot = visit.screen.snapshot(now, area, guest, heard, visit.log, limits, visit.subscriptions.is_partial)
        return snapshot, visit.subscriptions, visit.log

    def _domain_of(self, areas: Mapping[str, Area], now: float) -> Domain | None:
        old = self._domain
        if not can_join(areas):
            self._domain = None
        elif old is None or old.parts != areas:
            self._domain = Domain(areas, old.following if old else ())
            if old and old.digest != self._domain.digest:
                self._changed_at = now
        return self._domain

    def _choose_sources(self, snapshots: Mapping[str, Snapshot], own: Collection[str]) -> None:
        """An area is visited for as long as a border router that we hear offers it, outward from our own."""
        visits: dict[str, _Visit] = {}
        reached = list(own)
        for by in reached:
            offers = [(key, r) for r, report in sorted(snapshots[by].peers.items()) for key in report.other_areas]
            for key, router in offers:
                if key in own or key in visits or len(visits) == _MOST_AREAS:
                    continue
                visit = visits[key] = self._visits.get(key) or _Visit(lsdb_copies.AreaCopy(key), router, by)
                if visit.by != by or (key, visit.source) not in offers:
                    visit.source, visit.by, visit.asked_at = router, by, -math.inf
                if key in snapshots:
                    reached.append(key)
        self._visits = visits

    def _ask(self, peers: Peers, snapshots: Mapping[str, Snapshot], home: Snapshot) -> None:
        """Any new cost may change every area's summaries. Other changes of those wait for the heartbeat."""
        now, interval = home.now, home.own.interval
        for key, visit in self._visits.items():
            its_own = peers.heard(key).get(visit.source)
            is_outdated = its_own and visit.copy.area and its_own.digest != visit.copy.area.digest
            is_due = visit.copy.is_incomplete or is_outdated or visit.asked_at < self._changed_at + interval
            pause = _ASK_POLLS * interval if is_due else heartbeat(interval, len(snapshots[visit.by].area.routers))
            if now - visit.asked_at >= pause:
                visit.asked_at = now
                peers.post(visit.by, visit.source, visit.copy.ask())

    def reports(self, planning: Callable[[Area], Planning], hot: float) -> list[Report]:
        """One for each area in which this agent is a guest."""
        found = []
        for key, visit in self._visits.items():
            if snapshot := self._snapshots.get(key):
                report = snapshot.own
                if report.abilities.can_plan:
                    summary = snapshot.summary(reporting=len(snapshot.peers))
                    report = report._replace(planning=planning(snapshot.area), summary=summary)
                visit.subscriptions.renew_as_guest(snapshot, report, self.whole, hot)
                found.append(report)
        return found
