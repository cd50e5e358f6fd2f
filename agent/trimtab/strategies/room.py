"""Whether a detour has room, for the policies in which each router decides for its own links.

The owner of a hot link asks one agent of the area for a forecast. If none can make one, it uses a bound that needs only
the counters. Nothing here imports numpy until this agent is asked.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.reroute import WORK_IN_A_POLL, reroute_between, reroute_by_cost
from trimtab.peers.interest import planning_period
from trimtab.peers.report import SETTLED_SECONDS, CostForecast, Forecast, ForecastQuery, LinkReport
from trimtab.settings import flag, setting
from trimtab.strategies.base import CONGESTION, Decision, Note, Proposal, Snapshot
from trimtab.strategies.detours import Detour, closed_detour, detour, obstacle
from trimtab.strategies.predictive.roles import elect
from trimtab.units import percent

if TYPE_CHECKING:
    from trimtab.strategies.forecaster import Forecaster

# The ties that are tried. The first often moves next to no traffic, and each more lengthens paths and the forecast.
MOST_COSTS = 6
# An owner waits this long for a forecast before it uses the bound: for the loads to settle, for the forecaster to
# subscribe to the area and hear it, and for a slow router to load numpy.
_WAIT_PERIODS, _WAIT_SECONDS = 4, SETTLED_SECONDS + 5.0
# Seconds for which an answer is used. A cost that follows measurements differs at every poll, so the query is held
# that long too, which is enough for `qos` to be sure and to take its turn.
_ANSWER_STANDS = 10.0

_AWAITING = Note("gathering", "waiting for a forecast of the detour's load")


@dataclass(frozen=True)
class Forecasting:
    """The parameter that these policies share. With `plan` false, this agent asks for forecasts but makes none."""

    _: KW_ONLY
    plan: bool = setting(True, flag)


class Room(NamedTuple):
    """A cost whose detour has room. `forecast` is None if only the bound says so."""

    detour: Detour
    forecast: CostForecast | None = None

    def proposal(self, address: str, text: str) -> Proposal:
        """For that cost, with the forecast that its trial is to be held against."""
        if not self.forecast:
            return Proposal(address, self.detour.cost, CONGESTION, text)
        text += f"; it is then forecast at {percent(self.forecast.remaining)}"
        return Proposal(address, self.detour.cost, CONGESTION, text, self.forecast.path_peak, is_local=True)


@dataclass
class _Asked:
    """A query and its latest answer. Times are monotonic seconds; until an answer comes, `heard_at` is the asking."""

    query: ForecastQuery
    area: Area  # as it was when the query was made
    heard_at: float
    first_answered_at: float = math.inf
    answer: Sequence[CostForecast] = ()


class RoomCheck:
    """One agent's part in one area. At each poll, ask about any links and then pass the decision through `complete`."""

    def __init__(self, parameters: Forecasting) -> None:
        self.can_forecast = parameters.plan and find_spec("numpy") is not None
        self._forecaster: Forecaster | None = None
        self._own_forecasts: tuple[Forecast, ...] = ()
        self._asked: dict[str, _Asked] = {}  # at this poll, by link address
        self._asked_before: dict[str, _Asked] = {}  # at the last poll

    def forecasts(self, snapshot: Snapshot, address: str, costs: Sequence[int]) -> Sequence[CostForecast] | Note | None:
        """What these costs would do. It is a Note while the answer is awaited, and None if none is to be had.

        The answer may be for the costs that were asked about a few seconds ago.
        """
        forecaster = elect(snapshot)
        if forecaster is None:
            return None
        query = ForecastQuery(forecaster.router, address, snapshot.area.digest, tuple(costs[:MOST_COSTS]))
        asked = self._asked[address] = self._standing_query(snapshot, query)
        for answer in self._own_forecasts if forecaster is snapshot.own else forecaster.planning.forecasts:
            is_ours = answer.link == (snapshot.own.router, address) and answer.digest == query.digest
            if is_ours and tuple(one.cost for one in answer.by_cost) == asked.query.costs:
                asked.answer = answer.by_cost
                asked.heard_at = snapshot.now
                asked.first_answered_at = min(asked.first_answered_at, snapshot.now)
        silent_for = snapshot.now - asked.heard_at
        if asked.answer and silent_for < _ANSWER_STANDS:
            return asked.answer
        period = planning_period(forecaster.interval, len(snapshot.area.routers))
        return _AWAITING if silent_for < _WAIT_SECONDS + _WAIT_PERIODS * period else None

    def _standing_query(self, snapshot: Snapshot, query: ForecastQuery) -> _Asked:
        """The last poll's query, if it is still to stand in place of this one."""
        fresh = _Asked(query, snapshot.area, snapshot.now)
        asked = self._asked_before.get(query.address)
        if asked is None or asked.query.forecaster != query.forecaster:
            return fresh
        if asked.query.digest != query.digest:
            if asked.answer and _is_changed_elsewhere(asked, snapshot):
                return replace(asked, query=asked.query._replace(digest=query.digest), area=snapshot.area)
            # The wait goes on, or a topology that never stands still would put off the bound for ever.
            return replace(fresh, heard_at=asked.heard_at)
        if asked.query != query and snapshot.now - asked.first_answered_at >= _ANSWER_STANDS:
            return fresh
        return asked

    def check(self, snapshot: Snapshot, item: LinkReport, way: Detour, part: float, limit: float) -> Room | Note:
        """Whether no link of the detour would pass `limit`, a share of its capacity.

        Without a forecast, each must have room for that `part` of the link's whole load.
        """
        if note := _closed(snapshot, way):
            return note
        if not way.upstream and not obstacle(snapshot, item, way, 1.0, limit):
            return Room(way)  # all of the link's load would fit, so a forecast could add nothing
        forecasts = self.forecasts(snapshot, item.address, [way.cost])
        if forecasts is None:
            return obstacle(snapshot, item, way, part, limit) or Room(way)
        if isinstance(forecasts, Note):
            return forecasts
        return room_by_forecast(snapshot, item, forecasts[0], limit)

    def complete(self, snapshot: Snapshot, decision: Decision) -> Decision:
        """Adds this poll's queries to the decision, and the answers to those that were put to this agent."""
        queries = tuple(asked.query for asked in self._asked.values())
        self._asked_before, self._asked = self._asked, {}
        forecasts = self._answer(snapshot, queries) if self.can_forecast else ()
        self._own_forecasts = forecasts
        for_peers = tuple(forecast for forecast in forecasts if forecast.link.router != snapshot.own.router)
        return decision._replace(queries=queries, forecasts=for_peers)

    def _answer(self, snapshot: Snapshot, own_queries: Sequence[ForecastQuery]) -> tuple[Forecast, ...]:
        me = snapshot.own.router
        by_router = {
            router: report.planning.queries for router, report in snapshot.peers.items() if report.planning.queries
        }
        asked = {
            LinkId(router, query.address): query.costs[:MOST_COSTS]
            for router, queries in {**by_router, me: own_queries}.items()
            for query in queries
            if query.forecaster == me
        }
        if not asked:
            return ()
        if self._forecaster is None:
            from trimtab.strategies.forecaster import Forecaster

            self._forecaster = Forecaster()
        return self._forecaster.answer(snapshot, asked)


def room_by_forecast(snapshot: Snapshot, item: LinkReport, forecast: CostForecast, limit: float) -> Room | Note:
    """Whether that cost keeps every link that gains traffic within `limit`, and uses no link that is closed."""
    if forecast.busiest and forecast.busiest_at_worst > limit:
        loads = f"is at {percent(forecast.busiest_now)} and could reach {percent(forecast.busiest_at_worst)}"
        return Note("no-room", f"the detour has no room: {snapshot.name(forecast.busiest)} {loads}, by the forecast")
    link = LinkId(snapshot.own.router, item.address)
    way = detour(snapshot.area, link, snapshot.area.costs[link], forecast.cost)
    return _closed(snapshot, way) or Room(way, forecast)


def _is_changed_elsewhere(asked: _Asked, snapshot: Snapshot) -> bool:
    """Whether the topology has changed only in ways that move no traffic on the links that the answer is about."""
    old, link = asked.area, LinkId(snapshot.own.router, asked.query.address)
    if old.costs[link] != snapshot.area.costs[link]:
        return False
    moved = reroute_between(old.edges, snapshot.area.edges, WORK_IN_A_POLL)
    if moved is None or link in moved.links:
        return False
    # The change may also have made another detour the shortest, without moving any traffic yet.
    paths = [
        (reroute_by_cost(old, link, cost), reroute_by_cost(snapshot.area, link, cost)) for cost in asked.query.costs
    ]
    return all(then.links == now.links and moved.links.isdisjoint(now.links) for then, now in paths)


def _closed(snapshot: Snapshot, way: Detour) -> Note | None:
    return closed_detour(snapshot, sorted(way.own | way.upstream), trusts_far_ends=False)
