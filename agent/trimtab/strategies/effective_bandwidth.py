"""Pereira and Ling: a link's cost follows the capacity that its traffic would need to meet a loss target."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from trimtab import settings, units
from trimtab.measure.sensors import Bursts, Needs
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.settings import seconds, setting, share, whole
from trimtab.strategies.base import RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import detour, upstream_slacks
from trimtab.strategies.displaced_load import DisplacedLoad
from trimtab.strategies.room import Forecasting, RoomCheck
from trimtab.units import percent


@dataclass(frozen=True)
class Target:
    """One link's own buffer in bytes, and the share of packets that it may lose."""

    buffer: float | None = setting(None, units.parse_bytes)
    loss_target: float | None = setting(None, share(1e-9, 0.5))


@dataclass(frozen=True)
class Rule(Forecasting):
    """`buffer` is bytes, `loss_target` a share of packets, and times are seconds. `links` overrides them by name."""

    buffer: float = setting(70_000.0, units.parse_bytes)
    loss_target: float = setting(0.001, share(1e-9, 0.5))
    links: Mapping[str, Target] = settings.named_sections(Target)
    sample_every: float = setting(0.1, seconds(0.06, 5))
    period: float = setting(10.0, seconds(1))
    # In the paper's units of cost, which are tenths of the link's capacity.
    minimum_cost: int = setting(7, whole(1, 20))
    largest_step: int = setting(3, whole(1, 100))
    smallest_step: int = setting(2, whole(1, 100))

    def __post_init__(self) -> None:
        if self.smallest_step > self.largest_step:
            raise ValueError("smallest_step must not be more than largest_step")


def effective_bandwidth(traffic: Bursts, buffer: float, loss_target: float) -> float:
    """Equations 2 to 11, in bit/s; `buffer` is bytes. Never below the mean, which equation 11 would allow."""
    peak, mean, burst = traffic.peak / 8, traffic.mean / 8, traffic.size / 8
    if not burst or peak <= mean * (1 + 1e-9):  # idle or constant: the source is never off
        return traffic.mean
    delta = -math.log(loss_target) / buffer ** (2 * (1 - traffic.hurst))
    on, off = burst / peak, burst * (1 / mean - 1 / peak)
    alpha = (peak * delta - 1 / on - 1 / off) / (2 * delta)
    needed = alpha + math.sqrt(alpha**2 + peak / (delta * off))
    return max(traffic.mean, float(8 * needed / (math.asinh(traffic.hurst * math.log(buffer)) / 2)))


class EffectiveBandwidth(Strategy):
    """Each router prices its own links. A level is the paper's cost: tenths of the capacity that the traffic needs."""

    Parameters = Rule

    def __init__(self, parameters: Rule) -> None:
        self.needs = Needs(sample_every=parameters.sample_every)
        self._rule = parameters
        self._levels: dict[str, tuple[int, int]] = {}  # by link: the last two periods'
        self._due = 0.0
        self._displaced = DisplacedLoad()
        self._room = RoomCheck(parameters)
        self.can_plan = self._room.can_forecast

    def decide(self, snapshot: Snapshot) -> Decision:
        own = [item for item in snapshot.own.links if item.capacity and item.bursts]
        if snapshot.now >= self._due and snapshot.own.measured_for:
            self._due = snapshot.now + self._rule.period
            floor = (self._rule.minimum_cost,) * 2
            self._levels = {i.address: (self._levels.get(i.address, floor)[1], self._level(i)) for i in own}
        outcomes = {item.address: self._consider(snapshot, item) for item in own if item.address in self._levels}
        notes = {address: note for address, note in outcomes.items() if isinstance(note, Note)}
        proposals = [outcome for outcome in outcomes.values() if isinstance(outcome, Proposal)]
        return self._room.complete(snapshot, Decision(proposals, notes, holds=list(outcomes)))

    def _level(self, item: LinkReport) -> int:
        """Equation 12, as the integer part."""
        assert item.bursts
        rule, own = self._rule, self._rule.links.get(item.name, Target())
        needed = effective_bandwidth(item.bursts, own.buffer or rule.buffer, own.loss_target or rule.loss_target)
        return max(rule.minimum_cost, int(10 * needed / item.capacity))

    def _consider(self, snapshot: Snapshot, item: LinkReport) -> Proposal | Note | None:
        rule, link = self._rule, LinkId(snapshot.own.router, item.address)
        # The minimum cost is the operator's, and each level above it adds that much again over the way to a full link.
        cost, worth = snapshot.area.costs[link], item.baseline / max(1, 10 - rule.minimum_cost)
        present = rule.minimum_cost + (cost - item.baseline) / worth
        # Two periods and the present must agree, so that one burst changes nothing.
        levels = (*self._levels[item.address], self._level(item))
        if min(levels) < present < max(levels):
            return None
        level = min(levels, key=lambda level: abs(level - present))
        is_at_minimum = level == rule.minimum_cost
        # The present level is a fraction, so half a level counts as a whole one.
        if abs(level - present) < rule.smallest_step - 0.5 and not is_at_minimum:
            return None
        step = max(-rule.largest_step, min(rule.largest_step, level - present))
        wanted = max(item.baseline, round(cost + step * worth))
        if cost == item.baseline:
            self._displaced.forget(item.address)
        text = f"effective bandwidth is over {percent(level / 10)} of capacity"
        if is_at_minimum:
            text = f"effective bandwidth is under {percent((level + 1) / 10)} of capacity"
        if wanted > cost:
            return self._raise(snapshot, item, wanted, level, text)
        if wanted == cost or self._displaced.would_return(snapshot, item.address, (rule.minimum_cost + 1) / 10):
            return None
        return Proposal(item.address, wanted, RELEASE, text)

    def _raise(self, snapshot: Snapshot, item: LinkReport, wanted: int, level: int, text: str) -> Proposal | Note:
        """Proposes the higher cost if no link of the detour would become busier than this one is."""
        link = LinkId(snapshot.own.router, item.address)
        cost = snapshot.area.costs[link]
        is_tie = min(upstream_slacks(snapshot.area, link, cost), default=0) == wanted - cost
        way = detour(snapshot.area, link, cost, wanted)
        room = self._room.check(snapshot, item, way, 0.5 if is_tie else 1.0, item.utilization)
        if isinstance(room, Note):
            return room
        self._displaced.note(snapshot, item.address, level / 10)
        return room.proposal(item.address, text)
