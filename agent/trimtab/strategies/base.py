"""What a strategy is given, and what it gives back."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from trimtab.measure.discards import CONNTRACK, REVERSE_PATH
from trimtab.measure.faults import LOSSY, Faults
from trimtab.measure.sensors import Needs
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Splits
from trimtab.ospf.spf_delay import SpfDelay
from trimtab.peers.report import (
    AUTO,
    OFF,
    SYMMETRIES,
    Advice,
    AreaSummary,
    Avoidance,
    Forecast,
    ForecastQuery,
    LinkReport,
    Memory,
    Orders,
    Report,
    Request,
    Restrictions,
)
from trimtab.strategies.intent import Intents, Terms


@dataclass(frozen=True)
class Snapshot:
    """One area at one moment, as one agent can know it."""

    now: float
    area: Area
    own: Report
    peers: Mapping[str, Report]
    earlier_digests: frozenset[str] = frozenset()  # of topologies that routed the same traffic over our own links
    is_partial: bool = False  # some routers have not been asked for their reports, so their silence means nothing
    absent: Mapping[str, Restrictions] = field(default_factory=dict)  # of the routers that are no longer heard
    guests: Mapping[str, Report] = field(default_factory=dict)  # from routers of other areas
    whole: "Snapshot | None" = None  # this area and the others as one, while this agent sees them

    def part_with(self, link: LinkId) -> "Snapshot":
        """The snapshot of the one area that has this link."""
        return self

    @cached_property
    def others(self) -> list[Report]:
        """Those of the peers and of the guests."""
        return [*self.peers.values(), *self.guests.values()]

    @cached_property
    def reports(self) -> dict[str, Report]:
        """By router id, our own included."""
        return {**self.peers, self.own.router: self.own}

    @cached_property
    def restrictions(self) -> dict[str, Restrictions]:
        """By router id, also of those whose agents have fallen silent."""
        return {**self.absent, **{router: report.restrictions for router, report in self.reports.items()}}

    @cached_property
    def _summaries(self) -> list[AreaSummary]:
        """The collectors speak for the routers that we do not hear."""
        return [report.summary for report in self.others if self.is_partial]

    def summary(self, reporting: int) -> AreaSummary:
        """What a collector tells the others."""
        summary = AreaSummary(reporting, restarting=tuple(sorted(self.seen_restarting)))
        if self.is_partial:
            return summary
        heard = {mark for one in self.restrictions.values() for mark in one.marks if mark.is_from_config}
        marks = tuple(sorted(heard.difference(self.own.restrictions.marks)))
        return summary._replace(symmetry=self.symmetry, marks=marks, usual=self.intents.usual)

    @cached_property
    def links(self) -> dict[LinkId, LinkReport]:
        """Every link whose load and capacity are known. One that is absent is unknown, not idle."""
        costs = self.area.costs
        return {
            link: item
            for router, report in self.reports.items()
            for item in report.links
            if item.capacity and (link := LinkId(router, item.address)) in costs
        }

    def utilization(self, link: LinkId) -> float:
        """The recent load of one of `links`, as a share of its capacity."""
        return self.links[link].utilization

    @cached_property
    def inferred(self) -> dict[LinkId, LinkReport]:
        """Links out of routers that do not report, by what their far end receives, and taken to be as fast."""
        found = {}
        if not self.area.router_set <= self.reports.keys():
            for far, seen in self.links.items():
                link = self.area.far_ends.get(far)
                if link and link.router not in self.reports:
                    cost, load = self.area.costs[link], seen.received
                    item = LinkReport(link.address, "", seen.capacity, 0, load, 0, 0, 0, False, cost, cost, cost)
                    found[link] = item._replace(estimate=seen.estimate)
        return found

    @cached_property
    def avoided(self) -> dict[LinkId, Avoidance]:
        """Links that must gain no traffic, since it was lost there before.

        Where a filter was the cause, so are the links of every other router that has the same filter.
        """
        found = {}
        for avoidance in (avoidance for one in self.restrictions.values() for avoidance in one.avoided):
            found.update(dict.fromkeys(avoidance.links, avoidance))
            alike = set(self.routers_with(avoidance.cause))
            alike |= {lan for lan, lsa in self.area.lans.items() if not alike.isdisjoint(lsa.attached)}
            for edge in self.area.edges:
                # rp_filter also drops replies that come the old way, once the router's own route has moved.
                if edge.address and (
                    edge.target in alike or (edge.source in alike and avoidance.cause == REVERSE_PATH)
                ):
                    found.setdefault(edge.link, avoidance)
        return found

    @cached_property
    def silent(self) -> frozenset[LinkId]:
        """Both ends of each link over which nothing is heard, though OSPF still has it."""
        ends = {link for link, item in self.links.items() if item.is_silent or item.is_overdue}
        return frozenset(ends.union(self.area.far_ends.get(link, link) for link in ends))

    def is_dead(self, link: LinkId) -> bool:
        """Whether one of the link's ends is sure that nothing gets through."""
        if link not in self.silent:
            return False
        ends = (link, self.area.far_ends.get(link, link))
        return any(self.links[end].is_silent for end in ends if end in self.links)

    @cached_property
    def faulty(self) -> dict[LinkId, Faults]:
        """Each direction that loses packets, as its far end finds, and both directions of a link that flaps."""
        found = {}
        for link, item in self.links.items():
            if item.faults.kind and (far := self.area.far_ends.get(link)):
                found.update(dict.fromkeys((far,) if item.faults.kind == LOSSY else (link, far), item.faults))
        return found

    @cached_property
    def changed(self) -> frozenset[LinkId]:
        """The links that are off their baseline."""
        area = self.area
        moved = (link for link, item in self.links.items() if area.costs[link] != item.baseline)
        return frozenset(link for link in moved if link.router not in area.draining)

    def baseline(self, link: LinkId) -> int:
        """The operator's cost, as far as it is known."""
        return self.links[link].baseline if link in self.links else self.area.costs[link]

    @cached_property
    def intents(self) -> Intents:
        """What the operator meant by each link."""
        marks = [mark for one in self.restrictions.values() for mark in one.marks]
        marks += [mark for summary in self._summaries for mark in summary.marks]
        usual = next((summary.usual for summary in self._summaries if summary.usual), None)
        terms = {
            link: Terms(item.baseline, (item.estimate and item.estimate.nominal) or item.capacity, item.delay)
            for link, item in self.links.items()
        }
        for link in self.inferred:
            terms[link] = terms[self.area.far_ends[link]]._replace(cost=self.area.costs[link])
        return Intents(self.area, terms, marks, usual)

    @cached_property
    def strict_routers(self) -> frozenset[str]:
        """Those with strict rp_filter on a link."""
        return self.routers_with(REVERSE_PATH)

    @cached_property
    def firewalls(self) -> frozenset[str]:
        """The routers that keep state on the connections that they forward."""
        return self.routers_with(CONNTRACK)

    def routers_with(self, cause: str) -> frozenset[str]:
        """Those that report this among their filters, or did when they were last heard."""
        return frozenset(router for router, one in self.restrictions.items() if cause in one.filters)

    @cached_property
    def symmetry(self) -> str:
        """The strictest setting among the agents; empty if nothing calls for symmetric paths."""
        known = (one.symmetry for one in self.restrictions.values() if one.symmetry in SYMMETRIES)
        strictest = max(known, key=SYMMETRIES.index, default=OFF)
        if strictest == AUTO and not self.strict_routers and not self.firewalls:
            strictest = OFF
        told = (summary.symmetry for summary in self._summaries if summary.symmetry in SYMMETRIES)
        strictest = max([strictest, *told], key=SYMMETRIES.index)
        return "" if strictest == OFF else strictest

    @cached_property
    def seen_restarting(self) -> frozenset[str]:
        """The routers in graceful restart, as far as the routers that we hear have seen it themselves."""
        return frozenset(router for one in self.restrictions.values() for router, _ in one.restarting)

    @cached_property
    def restarting(self) -> frozenset[str]:
        """The routers in graceful restart. Any new cost in the area would make their neighbours drop them."""
        return self.seen_restarting.union(*(summary.restarting for summary in self._summaries))

    def spf_delay(self, router: str) -> SpfDelay:
        """How long that router takes to act on a new cost. One that does not report is taken to act at once."""
        return self.restrictions.get(router, Restrictions()).spf_delay or SpfDelay()

    def seconds_to_move(self, routers: Collection[str]) -> float:
        """From a new cost until the last of these routers has new routes; 0 if they all act at once."""
        return max((self.spf_delay(router).longest for router in routers), default=0.0)

    @cached_property
    def by_neighbour(self) -> dict[LinkId, dict[str, float]]:
        """The bit/s offered for each neighbour of an interface that serves several, as far as that is known.

        Where the owner cannot count by next hop, a neighbour that hears only that owner tells what it receives.
        """
        found = {}
        for link, ends in self.area.neighbours_on.items():
            if item := self.links.get(link):
                passing = max(0.01, 1 - item.dropped / max(item.recent, 1.0))
                alone = {r: far for r, far in ends.items() if far in self.links and far not in self.area.neighbours_on}
                counted = dict(item.by_neighbour)
                found[link] = counted or {router: self.links[far].received / passing for router, far in alone.items()}
        return found

    def is_routed_as(self, digest: str) -> bool:
        """Whether the topology with that digest put the same traffic on this router's links as the present one."""
        return digest == self.area.digest or digest in self.earlier_digests

    def measured_for(self, router: str) -> float:
        """For how many seconds that router has measured under the routing that we see."""
        report = self.reports.get(router)
        return report.measured_for if report and report.digest == self.area.digest else 0.0

    def router_name(self, router: str) -> str:
        """Its host name, or its id if the name is unknown or another router that we hear has it too."""
        return self._router_names.get(router, router)

    @cached_property
    def _router_names(self) -> dict[str, str]:
        reports = [self.own, *self.others]
        uses = Counter(report.name for report in reports)
        return {one.router: one.name for one in reports if one.name and uses[one.name] == 1}

    def name(self, link: LinkId) -> str:
        """As in "G to-A": the router's name and the interface's, with ids and addresses for those unknown."""
        report = self.reports.get(link.router)
        names = [item.name for item in report.links if item.address == link.address] if report else []
        return f"{self.router_name(link.router)} {names[0] if names else link.address}"


class Proposal(NamedTuple):
    """A new cost for one of this router's own links."""

    address: str
    cost: int
    reason: str  # one of REASONS
    text: str
    forecast: float | None = None  # the area's highest utilisation afterwards
    has_turn: bool = False  # a planner has already put the area's changes in order
    is_local: bool = False  # the forecast is only for the links that gain or lose traffic
    is_across: bool = False  # a planner has found that it moves traffic in other areas too


# Why a strategy changes a cost. A veto takes back a change that has failed, which is then not retried soon.
CONGESTION, FAULT, RELEASE, VETO = REASONS = ("congestion", "fault", "release", "veto")


class Note(NamedTuple):
    """Why nothing is done. It is logged when its `code` changes, so the text may hold live figures."""

    code: str
    text: str


class Decision(NamedTuple):
    """What a strategy wants at one poll."""

    proposals: Sequence[Proposal] = ()  # most urgent first; at most one is carried out
    notes: Mapping[str, Note] = {}  # by link address, or AREA
    request: Request | None = None
    steering: Mapping[str, Splits] | None = None  # this router's split ratios, by lane; None leaves them be
    steering_text: str = ""
    orders: Orders | None = None
    memory: Memory = MappingProxyType({})
    holds: Collection[str] = ()  # addresses of links whose cost it is still looking after; the loop releases others
    more_requests: tuple[Request, ...] = ()
    advice: tuple[Advice, ...] = ()
    queries: tuple[ForecastQuery, ...] = ()  # for the agent that makes forecasts
    forecasts: tuple[Forecast, ...] = ()  # from that agent


AREA = ""


@dataclass(frozen=True)
class NoParameters:
    """For a strategy whose policy has no [parameters]."""


class Strategy:
    """One instance serves one area. This one, `static`, never changes anything."""

    Parameters: ClassVar[type] = NoParameters
    can_plan = False  # this agent can plan or forecast for the whole area, and so stands for election
    has_planner = False  # one agent decides for the area, so the others need not hear all of it
    plans_across = False  # that agent plans on `Snapshot.whole`, if there is one
    steers = False  # it sets split ratios
    needs = Needs()

    def __init__(self, parameters: Any) -> None:
        pass

    def recall(self, memory: Memory) -> None:
        """Takes the `Decision.memory` of an earlier run, before the first decision."""

    def decide(self, snapshot: Snapshot) -> Decision:
        """Called once a poll. It must do no input or output, and take the time only from `snapshot.now`."""
        return Decision()
