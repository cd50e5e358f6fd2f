"""Susitaival and Aalto's adaptive splitting over equal-cost paths.

In each round, for each destination, a router finds the path whose busiest link is busiest. It takes 1/g of the share
of that path's first hop, and gives it to the first hop of another path, chosen at random.
"""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Hop, Splits, shortest_hops
from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.settings import number, seconds, setting, share
from trimtab.strategies.base import Decision, Note, Snapshot, Strategy
from trimtab.strategies.intent_rules import split_trespass
from trimtab.units import percent

_ONLY_EQUAL = Note("equal-cost-only", "it is hot, and adaptive-split can only shift traffic among equal-cost paths")

_START_FACTOR = 2  # ratios begin at this many times `idle_below`; the gap keeps them from coming and going with noise
_SMALLEST_SHARE = 1e-4  # a next hop with less is dropped; this is far below one of the overlay's 256 hash buckets
_REMEMBERED_PER_NODE = 4  # bounds the memory for the ratios of earlier routings


@dataclass(frozen=True)
class Steps:
    """The [parameters] of an adaptive-split policy."""

    granularity: float = setting(20.0, number(2, 1000))  # the paper's g
    round: float = setting(5.0, seconds(0.5, 3600))  # seconds between rounds
    idle_below: float = setting(0.1, share())  # ratios are dropped when no link's utilisation reaches this


class _Paths(NamedTuple):
    """A summary of some shortest paths to one destination."""

    peak: float  # the highest utilisation of any link on them; infinite if one is unknown
    number: int


class AdaptiveSplit(Strategy):
    """The `adaptive-split` strategy. Each router sets its own split ratios, and no cost is changed."""

    Parameters = Steps
    steers = True

    def __init__(self, parameters: Steps) -> None:
        self._parameters = parameters
        self._due = 0.0
        self._in_force_on = ""  # the area's digest, if ratios have been in force since it last changed
        self._last_shares: dict[tuple[str, tuple[Hop, ...]], Mapping[Hop, float]] = {}  # by target and its next hops
        self._random: random.Random | None = None

    def decide(self, snapshot: Snapshot) -> Decision:
        own = snapshot.own
        notes = {item.address: _ONLY_EQUAL for item in own.links if item.capacity and item.recent > item.capacity}
        if own.splits:
            self._in_force_on = snapshot.area.digest
        elif self._in_force_on != snapshot.area.digest:
            self._in_force_on = ""
        if snapshot.now < self._due - own.interval / 2 or not own.measured_for:
            return Decision(notes=notes)
        self._due = snapshot.now + self._parameters.round
        utilization = {
            link: item.utilization for link, item in snapshot.links.items() if snapshot.measured_for(link.router)
        }
        peak = max(utilization.values(), default=0)
        idle_below = self._parameters.idle_below
        if not own.splits:
            idle_below *= _START_FACTOR
        if peak < idle_below:
            return Decision(steering={}, steering_text=f"no link is above {percent(peak)}")
        text = f"shifting traffic off the busiest equal-cost paths; the busiest link is at {percent(peak)}"
        return Decision(notes=notes, steering={ALL_TRAFFIC: self._round(snapshot, utilization)}, steering_text=text)

    def _round(self, snapshot: Snapshot, utilization: Mapping[LinkId, float]) -> Splits:
        """This router's ratios after one step for each destination."""
        area, router = snapshot.area, snapshot.own.router
        if self._random is None:
            self._random = random.Random(router)  # seeded, so that a replay decides alike
        # A change anywhere withdraws every ratio. Those that still have the same next hops carry on from before.
        # The guard refuses them until routing is quiet, so they are asked for until they are in force.
        is_resuming = not self._in_force_on
        splits = dict(snapshot.own.splits)
        for target in (*area.routers, *area.exits):
            hops = shortest_hops(area, router, target)
            if len(hops) < 2:
                continue
            key = (target, tuple(hops))
            if is_resuming and key in self._last_shares:
                splits[target] = self._last_shares[key]
            cache: dict[str, _Paths] = {}
            paths = {hop: _paths_over(area, router, hop, target, utilization, cache) for hop in hops}
            if all(via.peak < math.inf for via in paths.values()):  # an unknown link is not an idle link
                shares = splits.get(target) or dict.fromkeys(hops, 1 / len(hops))
                shifted = _shifted(shares, paths, self._parameters.granularity, self._random)
                if split_trespass(snapshot, target, shifted):
                    continue
                splits[target] = shifted
                if not is_resuming:
                    self._last_shares[key] = splits[target]
        if len(self._last_shares) > _REMEMBERED_PER_NODE * len(area.graph):
            self._last_shares.clear()
        return splits


def _shifted(
    shares: Mapping[Hop, float], paths: Mapping[Hop, _Paths], granularity: float, chance: random.Random
) -> dict[Hop, float]:
    """One destination's shares after one step."""
    # Paths that share their busiest link tie. A fixed choice among them would empty one for no gain.
    giver = max(paths, key=lambda hop: (paths[hop].peak, chance.random()))
    # Every path but the busiest is equally likely to receive, even one that begins with the same hop.
    other_paths = {hop: via.number for hop, via in paths.items()}
    other_paths[giver] -= 1
    (taker,) = chance.choices(list(other_paths), list(other_paths.values()))
    shifted = dict(shares)
    step = shifted.get(giver, 0.0) / granularity
    shifted[giver] = shifted.get(giver, 0.0) - step
    shifted[taker] = shifted.get(taker, 0.0) + step
    return {hop: part for hop, part in shifted.items() if part > _SMALLEST_SHARE}


def _paths_over(
    area: Area, router: str, hop: Hop, target: str, utilization: Mapping[LinkId, float], cache: dict[str, _Paths]
) -> _Paths:
    """The shortest paths from `router` to `target` that begin with `hop`. `cache` holds those from each node."""
    node = hop.neighbour
    if node not in cache:
        onward = [
            _paths_over(area, node, step, target, utilization, cache) for step in shortest_hops(area, node, target)
        ]
        peak = max((via.peak for via in onward), default=0.0)
        cache[node] = _Paths(peak, sum(via.number for via in onward) or 1)
    first_link = utilization.get(LinkId(router, hop.address), math.inf)
    return _Paths(max(first_link, cache[node].peak), cache[node].number)
