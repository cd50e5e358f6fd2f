"""Susitaival and Aalto: each round, for each destination, take 1/g of the first link's share from the equal-cost
path whose busiest link is busiest, and give it to the first link of another path, chosen at random."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass

from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Hop, shortest_hops
from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.settings import number, seconds, setting, share
from trimtab.strategies.base import Decision, Note, Snapshot, Strategy
from trimtab.units import percent

_ONLY_EQUAL = Note("equal-cost-only", "it is hot, and adaptive-split can only shift traffic among equal-cost paths")


@dataclass(frozen=True)
class Steps:
    granularity: float = setting(20.0, number(2, 1000))
    round: float = setting(5.0, seconds(0.5, 3600))
    idle_below: float = setting(0.1, share())


class AdaptiveSplit(Strategy):
    Parameters = Steps
    steers = True

    def __init__(self, parameters: Steps) -> None:
        self._steps = parameters
        self._due = 0.0
        self._digest = ""
        self._reached: dict[tuple[str, tuple[Hop, ...]], Mapping[Hop, float]] = {}  # by target and its next hops
        self._chance: random.Random | None = None

    def decide(self, snapshot: Snapshot) -> Decision:
        own, area = snapshot.own, snapshot.area
        notes = {item.address: _ONLY_EQUAL for item in own.links if item.capacity and item.recent > item.capacity}
        if snapshot.now < self._due - own.interval / 2 or not own.measured_for:
            return Decision(notes=notes)
        self._due = snapshot.now + self._steps.round
        self._chance = self._chance or random.Random(own.router)
        loads = {k: i.recent / i.capacity for k, i in snapshot.links.items() if snapshot.measured_for(k.router)}
        if (peak := max(loads.values(), default=0)) < self._steps.idle_below * (1 if own.splits else 2):
            return Decision(steering={}, steering_text=f"no link is above {percent(peak)}")
        splits, is_new_routing, self._digest = dict(own.splits), area.digest != self._digest, area.digest
        for target in (*area.routers, *area.exits):
            if len(hops := shortest_hops(area, own.router, target)) > 1:
                # A failure anywhere withdraws every ratio. Those whose next hops it spared need not start again.
                key = (target, tuple(hops))
                if is_new_routing and key in self._reached:
                    splits[target] = self._reached[key]
                seen: dict[str, tuple[float, int]] = {}
                paths = {hop: _paths_over(area, own.router, hop, target, loads, seen) for hop in hops}
                if all(worst < math.inf for worst, _ in paths.values()):  # an unknown link is not an idle link
                    splits[target] = self._shift(dict(splits.get(target) or dict.fromkeys(hops, 1 / len(hops))), paths)
                    self._reached[key] = splits[target]
        if len(self._reached) > 4 * len(area.graph):
            self._reached.clear()
        text = f"shifting traffic off the busiest equal-cost paths; the busiest link is at {percent(peak)}"
        return Decision(notes=notes, steering={ALL_TRAFFIC: splits}, steering_text=text)

    def _shift(self, shares: dict[Hop, float], paths: dict[Hop, tuple[float, int]]) -> dict[Hop, float]:
        assert self._chance
        # Paths that share their busiest link tie; a fixed choice among them would drain one for nothing.
        giver = max(paths, key=lambda hop: (paths[hop][0], self._chance and self._chance.random()))
        (taker,) = self._chance.choices(list(paths), [count - (hop == giver) for hop, (_, count) in paths.items()])
        step = shares.get(giver, 0.0) / self._steps.granularity
        shares[giver] = shares.get(giver, 0.0) - step
        shares[taker] = shares.get(taker, 0.0) + step
        return {hop: part for hop, part in shares.items() if part > 1e-4}


def _paths_over(
    area: Area, router: str, hop: Hop, target: str, loads: dict[LinkId, float], seen: dict[str, tuple[float, int]]
) -> tuple[float, int]:
    """Of the shortest paths that begin with `hop`: the busiest link on any, and how many they are."""
    node = hop.neighbour
    if node not in seen:
        onward = [_paths_over(area, node, step, target, loads, seen) for step in shortest_hops(area, node, target)]
        seen[node] = (max((worst for worst, _ in onward), default=0.0), sum(count for _, count in onward) or 1)
    return max(loads.get(LinkId(router, hop.address), math.inf), seen[node][0]), seen[node][1]
