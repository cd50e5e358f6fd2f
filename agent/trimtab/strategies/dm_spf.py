"""DM-SPF: raise a hot link's cost until the next-best path ties; go back when the link is nearly idle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.peers.report import CostForecast, LinkReport
from trimtab.settings import setting, share
from trimtab.strategies.base import RELEASE, VETO, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import degraded_links, detour, draining_on_detours, obstacle, slacks
from trimtab.strategies.room import Forecasting, Room, RoomCheck, room_by_forecast
from trimtab.units import percent

_LEAST_RELIEF = 0.01  # of the link's capacity, as `predictive` asks of a change; less is not worth an LSA
_VETO_MARGIN = 0.03  # of a link's capacity, as the guard's default tolerance; a smaller rise may be noise
_LINKS_NAMED = 6  # of a detour, in a change's text

_NO_ALTERNATIVE = Note("no-alternative", "there is no alternative path; this link needs more capacity")


@dataclass(frozen=True)
class Thresholds(Forecasting):
    """Shares of a link's capacity; the defaults are the paper's."""

    raise_above: float = setting(0.9, share(0.01, 2))
    release_below: float = setting(0.1, share())

    def __post_init__(self) -> None:
        if self.release_below >= self.raise_above:
            raise ValueError("release_below must be less than raise_above")


class _VetoLine(NamedTuple):
    """The utilisation above which a link of the detour vetoes a change. `by_link` is for those already above it."""

    common: float
    by_link: Mapping[LinkId, float] = {}


class DmSpf(Strategy):
    """Each router raises, vetoes and releases the costs of its own links."""

    Parameters: ClassVar[type] = Thresholds

    def __init__(self, parameters: Thresholds) -> None:
        self._high = parameters.raise_above
        self._low = parameters.release_below
        self._room = RoomCheck(parameters)
        self.can_plan = self._room.can_forecast
        self._veto_lines: dict[str, dict[int, _VetoLine]] = {}  # by link address and the cost that was proposed

    def decide(self, snapshot: Snapshot) -> Decision:
        proposals, notes = [], {}
        for item in _hottest_first(snapshot):
            outcome = self._consider(snapshot, LinkId(snapshot.own.router, item.address), item)
            if isinstance(outcome, Proposal):
                proposals.append(outcome)
            elif outcome:
                notes[item.address] = outcome
        proposals.sort(key=lambda proposal: proposal.reason != VETO)
        holds = [item.address for item in snapshot.own.links]
        return self._room.complete(snapshot, Decision(proposals, notes, holds=holds))

    def _consider(self, snapshot: Snapshot, link: LinkId, item: LinkReport) -> Proposal | Note | None:
        smoothed = item.smoothed / item.capacity
        recent = item.utilization
        if snapshot.area.costs[link] > item.baseline:
            if veto := self._veto(snapshot, link, item):
                return veto
            if max(smoothed, recent) < self._low:
                text = f"smoothed load is {percent(smoothed)}, below {percent(self._low)}"
                return Proposal(item.address, item.baseline, RELEASE, text)
        # The slow average stays high for a while after relief; that is no reason to go further.
        if recent <= self._high:
            return None
        if smoothed <= self._high:
            if item.sustained > self._high * item.capacity:
                self._ask_ahead(snapshot, link)
            return Note("waiting", f"smoothed load is {percent(smoothed)}, not yet above {percent(self._high)}")
        room = self._first_tie_with_room(snapshot, link, item)
        if isinstance(room, Note):
            return room
        self._set_veto_line(snapshot, link, item, room)
        way = room.detour
        path = ", ".join(snapshot.name(other) for other in sorted(way.own or way.upstream)[:_LINKS_NAMED])
        text = f"smoothed load is {percent(smoothed)}; at cost {way.cost} it ties with the path over {path}"
        return room.proposal(item.address, text)

    def _ask_ahead(self, snapshot: Snapshot, link: LinkId) -> None:
        """Has the forecast ready by the time that the slow average crosses the line."""
        ties = self._ties(snapshot, link)
        if not isinstance(ties, Note):
            self._room.forecasts(snapshot, link.address, ties)

    def _ties(self, snapshot: Snapshot, link: LinkId) -> Sequence[int] | Note:
        """The costs at which the link ties with another path, lowest first; or why there is none."""
        ties = _tie_costs(snapshot.area, link)
        if ties is not _NO_ALTERNATIVE:
            return ties
        if degraded := degraded_links(snapshot, [link]):
            return Note("degraded", f"there is no alternative path, and {degraded}")
        if draining := draining_on_detours(snapshot.area, link):
            names = " and ".join(map(snapshot.router_name, draining[:_LINKS_NAMED]))
            return Note("no-alternative", f"there is no alternative path until the draining of {names} ends")
        return ties

    def _first_tie_with_room(self, snapshot: Snapshot, link: LinkId, item: LinkReport) -> Room | Note:
        ties = self._ties(snapshot, link)
        if isinstance(ties, Note):
            return ties
        forecasts = self._room.forecasts(snapshot, item.address, ties)
        if isinstance(forecasts, Note):
            return forecasts
        if forecasts is None:
            way = detour(snapshot.area, link, snapshot.area.costs[link], ties[0])
            return obstacle(snapshot, item, way, 0.5, self._high) or Room(way)
        refusals = []
        for forecast in forecasts:
            if forecast.relief >= _LEAST_RELIEF:
                room = self._room_at(snapshot, item, forecast)
                if isinstance(room, Room):
                    return room
                refusals.append(room)
        text = f"by the forecast, no tie up to cost {forecasts[-1].cost} takes traffic off it"
        return refusals[0] if refusals else Note("no-relief", text)

    def _room_at(self, snapshot: Snapshot, item: LinkReport, forecast: CostForecast) -> Room | Note:
        if forecast.remaining < self._low:
            text = f"cost {forecast.cost} would leave it at {percent(forecast.remaining)}, and so be released at once"
            return Note("no-relief", text)
        return room_by_forecast(snapshot, item, forecast, self._fill_limit(item))

    def _fill_limit(self, item: LinkReport) -> float:
        """With a forecast, a detour may fill until it is as busy as the hot link, but no further than full."""
        return max(self._high, min(1.0, item.utilization))

    def _set_veto_line(self, snapshot: Snapshot, link: LinkId, item: LinkReport, room: Room) -> None:
        """The load that a change was made to accept, or that was there before it, must not veto it."""
        cost = snapshot.area.costs[link]
        in_force = line = self._veto_line(item, cost)
        if room.forecast:
            common = max(in_force.common, self._fill_limit(item))
            by_link = dict(in_force.by_link)
            for other in (room.detour.own | room.detour.upstream) & snapshot.links.keys():
                seen = snapshot.links[other]
                by_link.setdefault(other, seen.utilization + _VETO_MARGIN)
            line = _VetoLine(common, by_link)
        self._veto_lines[item.address] = {cost: in_force, room.detour.cost: line}

    def _veto_line(self, item: LinkReport, cost: int) -> _VetoLine:
        return self._veto_lines.get(item.address, {}).get(cost, _VetoLine(self._high))

    def _veto(self, snapshot: Snapshot, link: LinkId, item: LinkReport) -> Proposal | None:
        cost = snapshot.area.costs[link]
        line = self._veto_line(item, cost)
        in_use = detour(snapshot.area, link, item.baseline, cost)
        for other in sorted(in_use.own | in_use.upstream):
            seen = snapshot.links.get(other)
            if not seen or not snapshot.measured_for(other.router):
                continue
            lasting = min(seen.recent, max(seen.sustained, seen.smoothed))
            if lasting > max(line.common, line.by_link.get(other, 0.0)) * seen.capacity:
                text = f"{snapshot.name(other)}, on the detour, is overloaded at {percent(seen.utilization)}"
                return Proposal(item.address, item.baseline, VETO, text)
        return None


def _hottest_first(snapshot: Snapshot) -> list[LinkReport]:
    """Our links of known capacity; none until they have been measured under the present routing."""
    if not snapshot.own.measured_for:
        return []
    return sorted((item for item in snapshot.own.links if item.capacity), key=lambda item: -item.utilization)


@per_area
def _tie_costs(area: Area, link: LinkId) -> list[int] | Note:
    cost = area.costs[link]
    longer_by = set(slacks(area, link, cost).values())
    if not longer_by:
        return _NO_ALTERNATIVE
    if longer_by == {0}:
        return Note("already-split", "its traffic is already split equally with every alternative path")
    return [cost + slack for slack in sorted(longer_by - {0})]
