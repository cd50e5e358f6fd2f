"""What can fail, and what each failure does to the traffic. Rates are bit/s."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import networkx as nx
import numpy as np

from trimtab.flow.arcs import Bools, Floats
from trimtab.ospf.graph import LinkId
from trimtab.ospf.weak_points import wires
from trimtab.planning.rerouting import Variant
from trimtab.planning.study import Study
from trimtab.planning.survey import Survey

LINK, ROUTER, RISK = "link", "router", "risk"
Progress = Callable[[str], None]
_DEVIATIONS = 2  # so that 19 of 20 true values lie within the stated error


class Outage(NamedTuple):
    """The failure of a link, a router or a shared risk. `id` and `name` are as the survey's two namings give it."""

    kind: str
    id: str
    name: str
    links: tuple[LinkId, ...]
    routers: tuple[str, ...]

    def variant(self, study: Study) -> Variant:
        return study.without(self.links, self.routers)


class Effect(NamedTuple):
    outage: Outage
    loads: Floats  # (links,)
    peak: float  # the busiest link's utilisation
    excess: float  # the traffic above the links' capacities, summed over them
    cut_off: float  # the traffic that has no route, but for that of the routers that have failed
    stranded: tuple[str, ...]  # the routers that lose their way to the rest

    @property
    def lost(self) -> float:
        return self.excess + self.cut_off


def outages_in(survey: Survey, study: Study) -> Iterator[Outage]:
    naming, shown = survey.naming, survey.shown
    for links in wires(study.area):
        yield Outage(LINK, naming.wire(links), shown.wire(links), links, ())
    for router in study.layout.routers:
        yield Outage(ROUTER, f"router {naming.router(router)}", f"router {shown.router(router)}", (), (router,))
    for name, risk in survey.risks().items():
        links = tuple(link for link in risk.links if link in study.number)
        routers = tuple(router for router in risk.routers if router in study.area.router_set)
        if links or routers:
            yield Outage(RISK, f"risk {name}", f"risk {name}", links, routers)


def effects_of(study: Study, outages: Sequence[Outage], progress: Progress) -> list[Effect]:
    """The worst first: by the traffic that is lost, and then by the busiest link."""
    found = []
    cuts = _Cuts(study)
    for outage, outcome in zip(outages, study.outcomes(one.variant(study) for one in outages), strict=True):
        variant = outage.variant(study)
        loads = study.loads(outcome.loads, variant.dead)
        excess = float(np.maximum(loads - study.capacity, 0).sum())
        peak, cut_off = float((loads / study.capacity).max()), round(outcome.cut_off)
        found.append(Effect(outage, loads, peak, round(excess), cut_off, cuts.stranded(variant)))
        progress(f"failure {len(found)} of {len(outages)}")
    return sorted(found, key=lambda effect: (-effect.lost, -effect.peak))


def error_of(study: Study, outage: Outage) -> float:
    """By how much the busiest link's utilisation may differ, for other demands that explain the counters as well."""
    if study.is_exact:
        return 0.0
    dead = outage.variant(study).dead
    others = np.moveaxis(study.estimate.alternatives, 0, -1)
    loads = study.loads(study.layout.routing_without(study.costs, dead).loads_of_each(others), dead)
    return _DEVIATIONS * float((loads / study.capacity).max(axis=1).std())


class _Cuts:
    """Finds the routers that a failure cuts off."""

    def __init__(self, study: Study) -> None:
        self._study, arcs = study, study.layout.arcs
        self._is_wire = arcs.target < len(study.layout.routers)
        self._graph: nx.Graph[int] = nx.Graph(self._pairs(self._is_wire))
        self._bridges = {frozenset(ends) for ends in cast("Iterable[tuple[int, int]]", nx.bridges(self._graph))}
        self._joints = set(nx.articulation_points(self._graph))

    def _pairs(self, among: Bools) -> list[tuple[int, int]]:
        arcs = self._study.layout.arcs
        return list(zip(arcs.source[among].tolist(), arcs.target[among].tolist(), strict=True))

    def stranded(self, variant: Variant) -> tuple[str, ...]:
        layout = self._study.layout
        gone = set(np.flatnonzero(variant.gone).tolist())
        if layout.across:  # OSPF may leave a router no route, though a wire still leads to it
            joined = layout.joined(layout.routing_without(variant.costs, variant.dead))
            return tuple(name for n, name in enumerate(layout.routers) if not joined[n] and n not in gone)
        arcs = layout.arcs
        ends = np.isin(arcs.source, arcs.source[variant.dead])
        cut = set(self._pairs(variant.dead & self._is_wire)).difference(self._pairs(~variant.dead & ends))
        wires_cut = {frozenset(pair) for pair in cut if gone.isdisjoint(pair)}
        if len(wires_cut) + len(gone) <= 1 and wires_cut.isdisjoint(self._bridges) and gone.isdisjoint(self._joints):
            return ()
        self._graph.remove_edges_from(cut)
        parts = sorted((part - gone for part in nx.connected_components(self._graph)), key=len)
        self._graph.add_edges_from(cut)
        return tuple(layout.routers[n] for n in sorted(n for part in parts[:-1] for n in part))
