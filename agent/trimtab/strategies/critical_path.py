"""Critical-node OSPF: between the best-connected routers, go round the busiest link if that costs little more.

The paper edits routing tables, always. Here a cost makes the detour real, and only for a link that is measured hot;
the checks for room, the veto and the release are DM-SPF's.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

from trimtab.ospf.graph import LinkId
from trimtab.ospf.spf_cache import SpfCache, weights_in
from trimtab.ospf.weak_points import critical_routers
from trimtab.settings import number, setting
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.dm_spf import DmSpf, Thresholds


@dataclass(frozen=True)
class Bounds(Thresholds):
    """Adds how many times the cost of a path its detour may have; the default is the paper's."""

    max_stretch: float = setting(1.2, number(1, 100))


class CriticalPath(DmSpf):
    """DM-SPF, for only those links and detours that the paper chooses."""

    Parameters = Bounds

    def __init__(self, parameters: Bounds) -> None:
        super().__init__(parameters)
        self._stretch = parameters.max_stretch
        self._present, self._without = SpfCache(), SpfCache()

    def _ties(self, snapshot: Snapshot, link: LinkId) -> Sequence[int] | Note:
        """For the pairs of critical routers whose busiest link this is: the costs at which a detour ties or wins.

        The paper moves a pair's whole traffic, also onto a path of equal cost. In most networks no other is so short.
        """
        area, loads = snapshot.area, snapshot.links
        cost, raised = area.costs[link], area.costs[link] - loads[link].baseline
        self._present.follow(area)
        self._without.update(weights_in(area, {link: None}))
        steps, is_critical = list[int](), False
        for source, target in permutations(critical_routers(area), 2):
            path = [other for other in self._links_between(snapshot, source, target) if other in loads]
            if link == max(path, key=snapshot.utilization, default=None):
                is_critical, length = True, self._present.distances_to(target)[source]
                other = self._without.distances_to(target).get(source, math.inf)
                if other <= self._stretch * (length - raised):
                    steps += (int(other) - length, int(other) - length + 1)
        if steps:
            return [cost + step for step in sorted(set(steps) - {0})]
        if is_critical:
            return Note("no-alternative", f"no further detour costs at most {self._stretch:g} times the path")
        return Note("not-critical", "it is not the busiest link between two critical routers")

    def _links_between(self, snapshot: Snapshot, source: str, target: str) -> Iterator[LinkId]:
        """Those on any shortest path from `source` to `target`."""
        graph = snapshot.area.graph
        far = self._present.distances_to(target)
        waiting, seen = [source], {source}
        while waiting:
            node = waiting.pop()
            for onward in self._present.next_nodes(node, target):
                parallel = graph[node][onward].items()
                yield from (LinkId(node, key) for key, data in parallel if far[node] == data["cost"] + far[onward])
                if onward not in seen:
                    seen.add(onward)
                    waiting.append(onward)
