"""The snapshots of several areas as one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from trimtab.measure.meter import Ipv6Part, Sample
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import NO_IPV6, SYMMETRIES, Abilities, EdgeLoad, LinkReport, Report, Restrictions
from trimtab.strategies.base import Snapshot
from trimtab.strategies.intent import Intent, Intents


@dataclass(frozen=True)
class Whole(Snapshot):
    """Its `area` is a `Domain`, and a border router has one report for all its links.

    `still_for` has, by area, the seconds since a change there last moved traffic.
    """

    parts: Mapping[str, Snapshot] = field(default_factory=dict)
    still_for: Mapping[str, float] = field(default_factory=dict)

    @property
    def domain(self) -> Domain:
        assert isinstance(self.area, Domain)
        return self.area

    def part_with(self, link: LinkId) -> Snapshot:
        return self.parts[self.domain.area_of[link]]

    def measured_for(self, router: str) -> float:
        """A router cannot tell that a change in another area has moved its traffic."""
        unseen = (seconds for key, seconds in self.still_for.items() if router not in self.parts[key].area.router_set)
        return min(super().measured_for(router), min(unseen, default=math.inf))

    @cached_property
    def intents(self) -> Intents:
        return _IntentsByArea(self)

    @cached_property
    def symmetry(self) -> str:
        return max((part.symmetry for part in self.parts.values() if part.symmetry), key=SYMMETRIES.index, default="")

    @cached_property
    def restarting(self) -> frozenset[str]:
        return frozenset[str]().union(*(part.restarting for part in self.parts.values()))


class _IntentsByArea(Intents):
    """A cost is unusual only beside those of its own area."""

    def __init__(self, whole: Whole) -> None:
        self._area, self._whole = whole.area, whole

    def of(self, link: LinkId) -> Intent:
        return self._whole.part_with(link).intents.of(link)

    def delay(self, link: LinkId) -> float:
        return self._whole.part_with(link).intents.delay(link)


def whole_of(domain: Domain, parts: Mapping[str, Snapshot], still_for: Mapping[str, float]) -> Whole:
    """`parts` has a snapshot for each of the domain's areas."""
    by_router: dict[str, list[tuple[Snapshot, Report]]] = defaultdict(list)
    absent: dict[str, Restrictions] = {}
    for part in map(parts.__getitem__, domain.parts):
        absent.update(part.absent)
        for router, report in part.reports.items():
            if not report.is_guest:
                by_router[router].append((part, report))
    reports = {router: _joined(domain, heard) for router, heard in by_router.items()}
    first = next(iter(parts.values()))
    own = reports.pop(first.own.router)
    is_partial = any(part.is_partial for part in parts.values())
    absent = {router: one for router, one in absent.items() if router not in by_router}
    return Whole(
        first.now, domain, own, reports, is_partial=is_partial, absent=absent, parts=parts, still_for=still_for
    )


def _joined(domain: Domain, heard: Sequence[tuple[Snapshot, Report]]) -> Report:
    measured_for = min(part.measured_for(report.router) for part, report in heard)
    first, *others = reports = [report for _, report in heard]
    first = first._replace(digest=domain.digest, measured_for=measured_for)
    if not others:
        return first
    restrictions = [report.restrictions for report in reports]
    return first._replace(
        links=tuple(item for report in reports for item in report.links),
        edge=_without(first.edge, [item for report in others for item in report.links]),
        abilities=Abilities(*map(all, zip(*(report.abilities for report in reports), strict=True))),
        restrictions=first.restrictions._replace(
            filters=tuple(dict.fromkeys(cause for one in restrictions for cause in one.filters)),
            avoided=tuple(path for one in restrictions for path in one.avoided),
        ),
        turn=max((report.turn for report in reports), key=lambda turn: (turn.on_trial, turn.claim)),
    )


def _without(edge: EdgeLoad, links: Sequence[LinkReport]) -> EdgeLoad:
    """A border router counts its links in the other areas as part of each area's edge."""

    def less(total: float, parts: Iterable[float]) -> float:
        return max(0.0, total - sum(parts))

    def sample(total: Sample | None, parts: Iterable[float]) -> Sample | None:
        return total and total._replace(latest=less(total.latest, parts))

    ipv6 = [item.ipv6 or NO_IPV6 for item in links]
    return EdgeLoad(
        less(edge.entering, (item.received for item in links)),
        less(edge.leaving, (item.recent for item in links)),
        less(edge.dropped, (item.dropped for item in links)),
        sample(edge.arrived, (item.arrived or 0.0 for item in links)),
        sample(edge.delivered, (item.sent.latest for item in links if item.sent)),
        edge.ipv6 and Ipv6Part(*map(less, edge.ipv6, zip(*ipv6 or [NO_IPV6], strict=True))),
    )
