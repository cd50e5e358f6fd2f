"""An area's recent changes of topology, each with the paths that it touched."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.reroute import WORK_IN_A_POLL, Reroute, reroute_between

_KEPT = 32  # changes; a report or request made on an older topology counts as outdated


class TopologyChange(NamedTuple):
    """One step from an area's topology to the next."""

    old_digest: str
    originators: frozenset[str]  # the routers whose own links differ
    links: frozenset[LinkId]  # that gained or lost traffic
    routers: frozenset[str]  # at the ends of those


class TopologyLog:
    """Tells which changes matter to which paths. Times are monotonic seconds."""

    def __init__(self, area: Area) -> None:
        self.moved_traffic_at: float | None = None
        self._area = area
        self._changes: deque[tuple[float, TopologyChange]] = deque(maxlen=_KEPT)  # newest first

    @property
    def latest(self) -> TopologyChange | None:
        return self._changes[0][1] if self._changes else None

    def see(self, area: Area, now: float) -> TopologyChange | None:
        """Record the area as it is now, and return the change if there is one."""
        old, self._area = self._area, area
        if old.digest == area.digest:
            return None
        # Agents in one process share their areas, and so this work.
        key = (TopologyChange, old.digest)
        if key not in area.answers:
            area.answers[key] = _change_between(old, area)
        change: TopologyChange = area.answers[key]
        self._changes.appendleft((now, change))
        if change.links:
            self.moved_traffic_at = now
        return change

    def digests_alike_at(self, router: str) -> Iterator[str]:
        """The digests of the earlier topologies under which that router's links carried what they carry now."""
        for _, change in self._changes:
            if router in change.routers:
                return
            yield change.old_digest

    def is_alike_since(self, digest: str, links: frozenset[LinkId]) -> bool:
        """True if no change since the topology with that digest has moved traffic on these links."""
        for _, change in self._changes:
            if not change.links.isdisjoint(links):
                return False
            if change.old_digest == digest:
                return True
        return False

    def touched_at(self, reroute: Reroute, owner: str) -> float:
        """When traffic last moved on those paths, or a router on them changed one of its links."""
        links, routers = reroute.links, reroute.routers | {owner}
        for at, change in self._changes:
            if not change.links.isdisjoint(links) or not change.originators.isdisjoint(routers):
                return at
        return -math.inf


def _change_between(old: Area, new: Area) -> TopologyChange:
    """If working out what moved would take too long, everything is taken to have moved."""
    originators = frozenset(edge.source for edge in set(old.edges) ^ set(new.edges))
    reroute = reroute_between(old.edges, new.edges, WORK_IN_A_POLL)
    if reroute is None:
        return TopologyChange(old.digest, originators, frozenset({*old.costs, *new.costs}), frozenset(new.routers))
    return TopologyChange(old.digest, originators, reroute.links, reroute.routers)
