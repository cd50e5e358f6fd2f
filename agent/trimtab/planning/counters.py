"""Interfaces' rates over time, matched to a survey's links and reduced to the busy hour. Rates are bit/s."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import LinkId, host_addresses
from trimtab.ospf.lsa import is_unnumbered
from trimtab.planning.survey import RouterFacts, StatedNaming, Survey
from trimtab.units import format_rate

HOUR = 3600.0
_AGREEING = 0.1  # the share by which two counts of the same traffic may differ, as they are read at other moments
_FULL = 0.95
_MOST_NAMED = 4
_FIRST_DATE = 1e8  # a smaller time counts from the start of the file


class Series(NamedTuple):
    """One direction of one interface. `names` are the pairs of a router's name and its own that it may have."""

    title: str
    names: Sequence[tuple[str, str]]
    is_sent: bool
    times: Floats
    rates: Floats
    addresses: Sequence[str] = ()
    speed: float = 0.0


class Matched(NamedTuple):
    """Each array is by time, and NaN where nothing was recorded. The keys end in `Series.is_sent`."""

    survey: Survey  # with the interfaces' names and speeds
    times: Floats
    of_links: dict[tuple[LinkId, bool], Floats]
    of_edges: dict[tuple[str, bool], Floats]  # what leaves the network at a router, or enters it


class BusyHour(NamedTuple):
    loads: dict[LinkId, float]
    edges: dict[str, tuple[float, float]]  # entering and leaving


def matched(survey: Survey, every: Sequence[Series]) -> Matched:
    """What cannot be matched is named in the survey's warnings."""
    directory = _Directory(survey, every)
    times = np.unique(np.concatenate([series.times for series in every]))
    links = dict(survey.links)
    found: dict[tuple[LinkId | str, str, bool], Floats] = {}
    unmatched, by_speed = [], set()
    for series in every:
        place, interface, is_sent = directory.place_of(series)
        if place is None:
            unmatched.append(series.title)
            continue
        if isinstance(place, LinkId):
            facts = links[place]
            by_speed |= {place} if series.speed and not facts.capacity else set()
            links[place] = facts._replace(
                interface=facts.interface or interface, capacity=facts.capacity or series.speed
            )
            interface = ""
        rates = found.setdefault((place, interface, is_sent), np.full(len(times), np.nan))
        rows = np.searchsorted(times, series.times)
        rates[rows] = np.fmax(rates[rows], series.rates)  # one interface may be known under several names

    of_links = {(place, is_sent): rates for (place, _, is_sent), rates in found.items() if isinstance(place, LinkId)}
    if not of_links:
        example = min(facts.label for facts in links.values())
        raise InputError(
            f"none of the counters, such as '{printable(every[0].title, 80)}', is for a link of this network; head a "
            f"column with a link's label, such as '{example}', or name the routers and interfaces in a network file"
        )
    # A router's other interfaces are its edge, unless one of them may be a link.
    incomplete = {link.router for link in links if (link, True) not in of_links or (link, False) not in of_links}
    of_edges: dict[tuple[str, bool], Floats] = {}
    for (place, interface, is_sent), rates in found.items():
        is_summed = interface and place not in incomplete and (place, "", is_sent) not in found
        if isinstance(place, str) and (is_summed or not interface):
            of_edges[place, is_sent] = of_edges.get((place, is_sent), 0.0) + rates
    _warn(survey, "counters are for no router or link of this network", unmatched)
    _warn(survey, "links have their port's speed for a capacity", map(survey.shown.link, sorted(by_speed)))
    survey = replace(survey, links=links, shown=StatedNaming(survey.shown, survey.routers, links))
    return Matched(survey, times, of_links, of_edges)


class _Directory:
    """Finds what a series is for: by its label, by its address, or else by its router's name and its own."""

    def __init__(self, survey: Survey, every: Sequence[Series]) -> None:
        self._routers: dict[str, set[str]] = defaultdict(set)
        self._labelled: dict[str, tuple[LinkId | str, bool]] = {}
        self._by_address: dict[str, set[LinkId]] = defaultdict(set)
        self._by_name: dict[tuple[str, str], LinkId] = {}
        for area in survey.network.every_area.values():
            for router in area.routers:
                names = router, survey.naming.router(router), survey.shown.router(router)
                for name in (*names, *survey.routers.get(router, RouterFacts()).hosts):
                    self._routers[name.lower()].add(router)
                    self._labelled |= {f"{name.lower()}:in": (router, False), f"{name.lower()}:out": (router, True)}
                for address in host_addresses(area.lsas[router]):
                    self._routers[address].add(router)
        for link, facts in survey.links.items():
            for label in (survey.shown.link(link), survey.naming.link(link), facts.label):
                self._labelled[label.lower()] = self._labelled[label] = link, True
            for name in (survey.shown.interface(link), survey.naming.interface(link)):
                self._by_name[link.router, name.lower()] = link
            if not is_unnumbered(link.address):
                self._by_address[link.address].add(link)
                self._labelled[link.address] = link, True
                self._routers[link.address].add(link.router)
        for series in every:  # a host that has one of a router's addresses is that router
            for address in series.addresses:
                if len(owners := self._routers.get(address, set())) == 1:
                    self._routers.update((host.lower(), owners) for host, _ in series.names[:1])

    def place_of(self, series: Series) -> tuple[LinkId | str | None, str, bool]:
        """A link, a router for one of its other interfaces, or None; the interface's name; and the direction."""
        if labelled := self._labelled.get(series.title) or self._labelled.get(series.title.lower()):
            return labelled[0], "", labelled[1]
        own = [(router, name) for host, name in series.names if (router := self._router(host))]
        for address in series.addresses:
            if len(links := self._by_address.get(address, set())) == 1:
                return min(links), series.names[0][1] if series.names else "", series.is_sent
        for host, name in series.names:
            if not host and isinstance(link := self._labelled.get(name.lower(), [None])[0], LinkId):
                return link, "", series.is_sent
        for router, name in own:
            if link := self._by_name.get((router, name.lower())):
                return link, "", series.is_sent
        return (*own[0], series.is_sent) if own else (None, "", series.is_sent)

    def _router(self, host: str) -> str | None:
        bare = re.sub(r":\d+$", "", host.lower())
        found = self._routers.get(host.lower()) or self._routers.get(bare) or self._routers.get(bare.partition(".")[0])
        return min(found) if found and len(found) == 1 else None


def busy_hour(survey: Survey, counters: Matched) -> BusyHour:
    """The means over the hour in which the busiest link was busiest. What does not add up goes to the warnings."""
    far_ends = {near: far for area in survey.network.every_area.values() for near, far in area.far_ends.items()}
    by_time = {}
    for link in survey.links:
        own, far = counters.of_links.get((link, True)), counters.of_links.get((far_ends.get(link, link), False))
        far = far if link in far_ends else None
        if known := [rates for rates in (own, far) if rates is not None]:
            by_time[link] = np.where(np.isnan(known[0]), known[-1], known[0])
    shares = np.array([rates / (survey.links[link].capacity or np.inf) for link, rates in by_time.items()])
    rows = busiest_rows(counters.times, shares.reshape(-1, len(counters.times)).T, survey.notes)

    def mean(rates: Floats | None) -> float:
        recorded = np.empty(0) if rates is None else rates[rows][~np.isnan(rates[rows])]
        return float(recorded.mean()) if len(recorded) else np.nan

    loads = {link: load for link, rates in by_time.items() if not np.isnan(load := mean(rates))}
    arrived = {link: mean(counters.of_links.get((far, False))) for link, far in far_ends.items()}
    name = survey.shown.link
    _warn(
        survey, "links have no counter, so their load is estimated", (name(k) for k in survey.links if k not in loads)
    )
    differing = (
        f"{name(link)} sent {format_rate(load)} and {format_rate(arrived[link])} arrived"
        for link, load in loads.items()
        if _differ(load, arrived.get(link, np.nan), survey.links[link].capacity)
    )
    _warn(survey, "links have ends that disagree", differing)
    use = {link: load / (survey.links[link].capacity or np.inf) for link, load in loads.items()}
    over = [link for link in use if use[link] > 1 + _AGREEING]
    _warn(survey, "links carry more than their capacity, so check it and the counters' unit", map(name, over))
    full = (name(link) for link in use if use[link] >= _FULL and link not in over)
    _warn(survey, "links are full, so their users would send more than was counted", full)

    edges, unbalanced = {}, []
    for router in sorted({router for router, _ in counters.of_edges}):
        entering, leaving = (mean(counters.of_edges.get((router, is_sent))) for is_sent in (False, True))
        own_links = [link for link in survey.links if link.router == router]
        sent = leaving + sum(loads.get(link, np.nan) for link in own_links)
        got = entering + sum(loads.get(far_ends[k], np.nan) if k in far_ends else np.nan for k in own_links)
        if _differ(sent, got, 0.0):
            unbalanced.append(f"{survey.shown.router(router)} took in {format_rate(got)} and sent {format_rate(sent)}")
        elif not np.isnan(entering + leaving):
            edges[router] = entering, leaving
    _warn(survey, "routers have counters that do not add up, so only their links' are used", unbalanced)
    return BusyHour(loads, edges)


def busiest_rows(times: Floats, utilization: Floats, notes: list[str]) -> slice:
    """The rows of the hour in which one column's mean is highest; all of them if they span no more than an hour."""
    step = float(np.median(np.diff(times))) if len(times) > 1 else HOUR
    starts = np.flatnonzero(times + HOUR <= times[-1] + step * (1 + _AGREEING))
    if len(starts) <= 1:
        return slice(None)
    ends = np.searchsorted(times, times[starts] + HOUR - min(step, HOUR) * _AGREEING)
    sums, counts = (
        np.pad(np.cumsum(values, axis=0), ((1, 0), (0, 0)))
        for values in (np.nan_to_num(utilization), ~np.isnan(utilization))
    )
    means = (sums[ends] - sums[starts]) / np.maximum(counts[ends] - counts[starts], (ends - starts)[:, None] / 2)
    best = int(means.max(axis=1, initial=0).argmax())
    start = float(times[starts[best]])
    when = f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M}" if start > _FIRST_DATE else f"second {start:.0f}"
    notes.append(f"The traffic is that of the busy hour, from {when}.")
    return slice(int(starts[best]), int(ends[best]))


def _differ(one: float, other: float, capacity: float) -> bool:
    """False if either is NaN. A link's own chatter is no difference."""
    return abs(one - other) > _AGREEING * max(one, other, _AGREEING * capacity, 1e5)


def _warn(survey: Survey, what: str, names: Iterable[str]) -> None:
    if found := [printable(name, 80) for name in names]:
        more = f"; and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
        survey.warnings.append(f"{len(found)} {what}: {'; '.join(found[:_MOST_NAMED])}{more}")
