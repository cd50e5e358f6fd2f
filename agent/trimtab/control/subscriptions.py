"""Decides whose reports one agent needs in one area, and how often.

Two agents, the collectors, hear the whole area: its planner and the planner's successor. The others hear those two
and their own neighbours, and for as long as they have a change to make or judge, the routers on its paths.
"""

import math
from collections.abc import Collection, Iterable
from functools import reduce

from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.ospf.lsa import to_int
from trimtab.peers.exchange import Exchange
from trimtab.peers.interest import EVERY_POLL, Interest, Subscription, heartbeat, planning_period
from trimtab.peers.report import DRY_RUN, LIVE, WATCHED, Report
from trimtab.strategies.base import Decision, Snapshot, Strategy
from trimtab.strategies.predictive.roles import elect

SMALL_AREA = 12  # routers, which all hear each other

_COLLECTORS = 2
_FIRST_WAIT_POLLS = 2  # before an agent that knows of too few collectors becomes one
_GREETING_POLLS = 5  # for a collector's first report to come
_WAIT_POLLS_PER_RANK = 0.1  # by router id, so that those before it are heard first
_CARRYING = 100e3  # bit/s; less is the routers' own chatter
_LINGER_POLLS = 6  # for the routers on a change's paths, so as to outlast a wait for the topology to stand still
_LINGER_SECONDS = 30.0  # a load that hovers about the line must not have the whole area asked again and again


class Subscriptions:
    """One agent's choice of reports in one area. Times are monotonic seconds.

    `exchange` is None where all reports come unasked.
    """

    def __init__(self) -> None:
        self.exchange: Exchange | None = None
        self.is_collector = False
        self.serves_whole = False  # the agent wants to see all areas as one
        self._unled_since: float | None = None
        self._is_viewed = False
        self._hot: set[str] = set()  # routers with a hot link
        self._eventful_at = -math.inf
        self._wanted_at: dict[Subscription, float] = {}  # of the whole area
        self._needed_at: dict[str, float] = {}  # by router on the paths of a change

    @property
    def is_partial(self) -> bool:
        """Whether some routers have not been asked, or have not had time to answer."""
        return self.exchange is not None and not self.exchange.is_whole

    def show_whole_area(self) -> None:
        """For the page and `what-if`; it holds for half a minute."""
        self._is_viewed = True

    def hears(self, routers: Collection[str], now: float) -> bool:
        """Asks these for a report at every poll, and tells whether they have had time to answer."""
        self._needed_at.update(dict.fromkeys(routers, now))
        return self.exchange is None or self.exchange.has_answered(routers, now)

    def renew(self, snapshot: Snapshot, sent: Report, strategy: Strategy, decision: Decision, hot: float) -> None:
        """Call once a poll, with the report that is about to be `sent`. `hot` is a share of a link's capacity."""
        area = snapshot.area
        self._drop_needless(snapshot)
        if self.exchange is None:
            return
        ahead = sorted((one for one in snapshot.others if _outranks(one, sent)), key=_rank)
        self._elect(snapshot, len(ahead))
        announces = self.is_collector and len(area.routers) > SMALL_AREA
        is_planner = self.is_collector and not ahead and strategy.has_planner
        is_busy = _is_busy(sent, hot) or bool(decision.proposals or decision.notes) or _is_addressed(snapshot)

        by_router = dict.fromkeys(_neighbours(area, sent.router), _slow(snapshot))
        by_router.update(dict.fromkeys(self._needed_at, EVERY_POLL))
        by_router.update(
            (query.forecaster, EVERY_POLL) for query in sent.planning.queries if query.forecaster != sent.router
        )
        # An agent that relies on the planner, or would succeed it, must notice at once if it dies.
        relies_on_planner = is_busy or sent.splits or _has_changed_cost(snapshot)
        if ahead and strategy.has_planner and (relies_on_planner or announces):
            by_router[ahead[0].router] = EVERY_POLL
        # A change of ours may have to wait for another router's, so the end of that must be heard at once.
        if is_busy or is_planner:
            by_router.update((r, EVERY_POLL) for r, report in snapshot.peers.items() if _is_changing(report))

        wanted = self._of_whole_area(snapshot, strategy, hot, is_busy=is_busy, is_planner=is_planner)
        if _is_asked_for_forecast(snapshot, sent):
            wanted.append(_planning(snapshot))
        if self.serves_whole:
            wanted.append(_for_whole(snapshot, snapshot.whole, hot))
        from_all = self._joined_with_recent(snapshot, wanted)
        if sent.mode == WATCHED:
            from_all = None
        self.exchange.interest = Interest(by_router, from_all, announces, frozenset(_addressees(snapshot, sent)))

    def renew_as_guest(self, snapshot: Snapshot, sent: Report, whole: Snapshot | None, hot: float) -> None:
        """As `renew`, in an area that this router is not in."""
        self._drop_needless(snapshot)
        if self.exchange is None:
            return
        is_planner = sent.abilities.can_plan
        by_router = dict.fromkeys(self._needed_at, EVERY_POLL)
        by_router.update((r, EVERY_POLL) for r, report in snapshot.peers.items() if _is_changing(report))
        from_all = self._joined_with_recent(snapshot, [_for_whole(snapshot, whole, hot)])
        self.exchange.interest = Interest(by_router, from_all, is_planner, frozenset(_addressees(snapshot, sent)))

    def _drop_needless(self, snapshot: Snapshot) -> None:
        since = snapshot.now - _LINGER_POLLS * snapshot.own.interval
        self._needed_at = {router: at for router, at in self._needed_at.items() if at > since}

    def _elect(self, snapshot: Snapshot, ahead: int) -> None:
        """Becomes a collector once fewer than two agents, `ahead`, have outranked this one for long enough."""
        own = snapshot.own
        if ahead >= _COLLECTORS or own.mode == WATCHED:
            self.is_collector = False
            self._unled_since = None
            return
        if self.is_collector:
            return
        if self._unled_since is None:
            self._unled_since = snapshot.now
        rank = snapshot.area.routers.index(own.router)
        polls: float = _FIRST_WAIT_POLLS
        if rank >= _COLLECTORS:
            polls += _GREETING_POLLS + _WAIT_POLLS_PER_RANK * rank
        self.is_collector = snapshot.now - self._unled_since >= polls * own.interval

    def _of_whole_area(
        self, snapshot: Snapshot, strategy: Strategy, hot: float, *, is_busy: bool, is_planner: bool
    ) -> list[Subscription]:
        """One subscription for each reason that this agent now has to hear every router."""
        own = snapshot.own
        slow, planning = _slow(snapshot), _planning(snapshot)
        is_small = len(snapshot.area.routers) <= SMALL_AREA
        wanted = []
        if self.is_collector:
            wanted.append(slow._replace(on_change=False))
        if self._is_viewed:
            self._is_viewed = False
            wanted.append(planning)
        if is_planner:
            is_needed = snapshot.changed or any(one.splits or _is_busy(one, hot) for one in snapshot.reports.values())
            wanted.append(planning if is_busy or is_needed else slow)
        if is_small:
            wanted.append(EVERY_POLL if self._is_eventful(snapshot, hot) else slow)
        # Without a planner, an agent works out its own detours and guards its own split ratios.
        decides_alone = not strategy.has_planner and (is_busy or strategy.steers or _has_changed_cost(snapshot))
        if decides_alone and is_busy and is_small:
            wanted.append(planning)
        if decides_alone or own.splits or (strategy.steers and _is_addressed(snapshot)):
            wanted.append(slow)
        if strategy.steers and not strategy.has_planner and any(item.recent > _CARRYING for item in own.links):
            wanted.append(planning)
        return wanted

    def _joined_with_recent(self, snapshot: Snapshot, wanted: list[Subscription]) -> Subscription | None:
        """One subscription that satisfies these and, in a large area, those of the last half minute."""
        if len(snapshot.area.routers) > SMALL_AREA:
            self._wanted_at.update(dict.fromkeys(wanted, snapshot.now))
            self._wanted_at = {one: at for one, at in self._wanted_at.items() if snapshot.now - at < _LINGER_SECONDS}
            wanted = list(self._wanted_at)
        return reduce(Subscription.joined, wanted) if wanted else None

    def _is_eventful(self, snapshot: Snapshot, hot: float) -> bool:
        """Whether a link has lately become hot, or a change been made. Any router may own the next change."""
        reports = snapshot.reports.values()
        were_hot = self._hot
        self._hot = {report.router for report in reports if _is_hot(report, hot)}
        if self._hot - were_hot or any(
            _is_changing(report) or report.planning.request or report.planning.orders
            for report in (snapshot.own, *snapshot.others)
        ):
            self._eventful_at = snapshot.now
        return snapshot.now - self._eventful_at < _LINGER_SECONDS


def _slow(snapshot: Snapshot) -> Subscription:
    return Subscription(heartbeat(snapshot.own.interval, len(snapshot.area.routers)))


def _planning(snapshot: Snapshot) -> Subscription:
    return Subscription(planning_period(snapshot.own.interval, len(snapshot.area.routers)))


def _for_whole(part: Snapshot, whole: Snapshot | None, hot: float) -> Subscription:
    """What is wanted of one area for the sake of the others. The owner of a change asks for its own paths besides."""
    is_planner = elect(part) is part.own
    if not (whole and is_planner and (whole.changed or any(_is_busy(one, hot) for one in whole.reports.values()))):
        return _slow(part)
    return EVERY_POLL if len(whole.area.routers) <= SMALL_AREA else _planning(part)


def _rank(report: Report) -> tuple[int, int]:
    """The order in which agents become the planner, and so a collector: live, then in a dry run, then unable."""
    fitness = {LIVE: 0, DRY_RUN: 1}.get(report.mode, 2) if report.abilities.can_plan else 2
    return fitness, to_int(report.router)


def _outranks(peer: Report, own: Report) -> bool:
    return peer.strategy == own.strategy and peer.mode != WATCHED and _rank(peer) < _rank(own)


@per_area
def _neighbours(area: Area, router: str) -> list[str]:
    """Those with a link that joins just the two routers, and the hub of a multipoint segment."""
    found = set()
    for _, node, address in area.graph.out_edges(router, keys=True):
        link = LinkId(router, address)
        if far := area.far_ends.get(link):
            found.add(far.router)
        elif node in area.lsas and link not in area.neighbours_on:
            found.add(node)
    return sorted(found)


def _is_changing(report: Report) -> bool:
    return bool(report.turn.on_trial or report.turn.claim or report.turn.pair)


def _is_hot(report: Report, hot: float) -> bool:
    return any(item.recent > hot * item.capacity > 0 for item in report.links)


def _is_busy(report: Report, hot: float) -> bool:
    return _is_hot(report, hot) or _is_changing(report) or bool(report.planning.request or report.planning.orders)


def _has_changed_cost(snapshot: Snapshot) -> bool:
    own, costs = snapshot.own, snapshot.area.costs
    return any(costs.get(LinkId(own.router, item.address), item.baseline) != item.baseline for item in own.links)


def _is_addressed(snapshot: Snapshot) -> bool:
    """Whether a planner's request or orders name this router."""
    me = snapshot.own.router
    planners = (report for report in snapshot.others if report.planning.request or report.planning.orders)
    return any(me in _addressees(snapshot, report) for report in planners)


def _is_asked_for_forecast(snapshot: Snapshot, sent: Report) -> bool:
    of_peers = (query for report in snapshot.peers.values() for query in report.planning.queries)
    return any(query.forecaster == snapshot.own.router for query in (*sent.planning.queries, *of_peers))


def _addressees(snapshot: Snapshot, report: Report) -> Iterable[str]:
    """The routers for which that report holds something."""
    yield from (request.router for request in (report.planning.request, *report.planning.more_requests) if request)
    yield from (query.forecaster for query in report.planning.queries)
    yield from (forecast.link.router for forecast in report.planning.forecasts)
    if report.turn.pair:
        yield from (report.turn.pair.link.router, report.turn.pair.far.router)
    if report.planning.orders:
        yield from report.planning.orders.splits
    if report.planning.orders and report.planning.orders.clear:
        yield from (router for router, other in snapshot.reports.items() if other.splits)
