"""The groups of users that a change could harm, each as the counters that its traffic passes.

A change only moves traffic among the routers on its old and new paths. So whatever enters or leaves those paths must
go on doing so, and whatever leaves an old path must arrive by a new one. This needs no knowledge of the demands.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from typing import NamedTuple

from trimtab.measure.meter import Sample
from trimtab.measure.presence import Presence
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import Reroute
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot

EDGE = ""  # in place of a link's address: all the interfaces by which traffic enters and leaves the area
_ROUNDING = 1e-6  # of a sum of shares


class Way(Enum):
    """Which of an interface's rates is meant."""

    OFFERED = auto()
    SENT = auto()
    RECEIVED = auto()


class Reading(NamedTuple):
    """A counter's bit/s: the recent mean, the last poll's rate, and the standard deviation from poll to poll."""

    recent: float
    latest: float
    deviation: float
    presence: Presence | None


class Counter(NamedTuple):
    """One rate that one router reports."""

    router: str
    address: str
    way: Way

    def read(self, report: Report) -> Reading | None:
        """None if the report has no such rate."""
        if self.address == EDGE:
            edge = report.edge
            if self.way is Way.RECEIVED:
                return edge.arrived and Reading(edge.entering, *edge.arrived, edge.arrived_presence)
            return edge.delivered and Reading(edge.leaving - edge.dropped, *edge.delivered, edge.sent_presence)
        item = next((item for item in report.links if item.address == self.address), None)
        if item is None or (self.way is Way.RECEIVED and item.arrived is None):
            return None
        if self.way is Way.RECEIVED:
            return Reading(item.received, item.arrived or 0.0, item.arrived_deviation, item.arrived_presence)
        offered = item.offered or Sample(item.recent, 0.0)
        if self.way is Way.OFFERED:
            return Reading(item.recent, *offered, item.sent_presence)
        return Reading(item.recent - item.dropped, (item.sent or offered).latest, offered.deviation, item.sent_presence)


class Group(NamedTuple):
    """Traffic that should go on as its `counters` showed it before, plus any rise in those that `feed` it."""

    what: str  # as in "traffic that leaves at E"
    counters: tuple[Counter, ...]
    router: str = ""  # where it is seen, if that is one router
    feed: tuple[Counter, ...] = ()
    drain: tuple[Counter, ...] = ()  # other ways out, which may take some of that rise


class Groups(NamedTuple):
    """All the groups of one change."""

    moved: list[Group]  # where paths part, where they join again, and at each link and router between
    boundary: list[Group]  # what enters and leaves the paths, by each way
    delivered: Group  # all that leaves the paths
    setting_out: Group  # what is offered to the first links of the old paths and the new
    new_paths: Group | None  # what the first links of the new paths carry, if all of them are measured


def groups_of(before: Snapshot, reroute: Reroute) -> Groups:
    """Only counters that were measured under the old routing are used."""
    boundary = list(_boundary(before, reroute))
    leaving = [group.counters[0] for group in boundary if group.counters[0].way is Way.SENT]
    moved = [group for group in _moved(before, reroute, leaving) if group.counters]
    moved += _wires(before, reroute)
    # Traffic that moves between exits leaves at another router, so there only the sum must stay.
    exits = {edge.source for edge in before.area.edges if edge.target in reroute.exits_moved} & reroute.routers
    boundary = [group for group in boundary if group.router not in exits or group.counters[0].address != EDGE]
    if not all(map(before.measured_for, exits)):
        leaving = []
    # What goes from one of these routers to another is counted where it leaves that one.
    counted = {counter.router for counter in leaving if counter.address == EDGE}
    far_ends = before.area.far_ends
    leaving = [one for one in leaving if far_ends.get(LinkId(*one[:2]), LinkId("", "")).router not in counted]
    first = _counters(before, reroute.first_losing | reroute.first_gaining, Way.OFFERED)
    new = _counters(before, reroute.first_gaining, Way.SENT)
    return Groups(
        moved,
        boundary,
        Group("delivered traffic", tuple(leaving)),
        Group("traffic on the old and the new path", first),
        Group("traffic on the new path", new) if new else None,
    )


def _boundary(before: Snapshot, reroute: Reroute) -> Iterator[Group]:
    """Both directions of each router's edge, and of each of its links that the change does not touch."""
    area, touched = before.area, reroute.links
    touched_ends = {end for link in touched for end in _far_ends(before, link)}
    for router in sorted(reroute.routers & before.reports.keys()):
        name = before.router_name(router)
        found = {
            Counter(router, EDGE, Way.RECEIVED): f"traffic that enters at {name}",
            Counter(router, EDGE, Way.SENT): f"traffic that leaves at {name}",
        }
        for link in (LinkId(router, item.address) for item in before.reports[router].links):
            if link in area.costs and link not in touched:
                found[Counter(*link, Way.SENT)] = f"traffic out of {before.name(link)}"
            if link in area.costs and link not in touched_ends:
                found[Counter(*link, Way.RECEIVED)] = f"traffic into {before.name(link)}"
        yield from (Group(what, (one,), router) for one, what in found.items() if _is_measured(before, one))


def _moved(before: Snapshot, reroute: Reroute, ways_out: list[Counter]) -> Iterator[Group]:
    """Wherever no way of moving traffic takes any from a router, what it sends or receives on the paths must stay."""
    out_of: dict[str, set[LinkId]] = defaultdict(set)
    into: dict[str, set[LinkId]] = defaultdict(set)
    for link in reroute.links:
        out_of[link.router].add(link)
        for end in _far_ends(before, link):
            into[end.router].add(link)
    swaps = [dict(swap) for swap in reroute.swaps]
    for router in sorted(out_of.keys() | into.keys()):
        name, leaving, entering = before.router_name(router), out_of[router], into[router]
        gains_out, gains_in = _gains(swaps, leaving), _gains(swaps, entering)
        if leaving & reroute.losing and min(gains_out, default=0) > -_ROUNDING:
            yield Group(f"traffic that {name} sends on", _counters(before, leaving, Way.SENT), router)
        if not entering <= before.area.far_ends.keys():
            continue  # what a shared segment carries may be for any of its routers
        if entering & reroute.losing and min(gains_in, default=0) > -_ROUNDING:
            yield Group(f"traffic that reaches {name}", _counters(before, entering, Way.RECEIVED), router)
        is_transit = all(abs(a - b) < _ROUNDING for a, b in zip(gains_in, gains_out, strict=True))
        feed = _counters(before, entering, Way.SENT)
        if is_transit and feed and not (leaving | entering) & reroute.losing:
            drain = tuple(counter for counter in ways_out if counter.router == router)
            # What its queues drop is judged as overload.
            yield Group(f"traffic through {name}", _counters(before, leaving, Way.OFFERED), router, feed, drain)


def _wires(before: Snapshot, reroute: Reroute) -> Iterator[Group]:
    """What a link is given, its far end must receive."""
    for link in reroute.gaining:
        if far := before.area.far_ends.get(link):
            sent, received = Counter(*link, Way.SENT), Counter(*far, Way.RECEIVED)
            if _is_measured(before, sent) and _is_measured(before, received):
                yield Group(f"traffic over {before.name(link)}", (received,), link.router, (sent,))


def _gains(swaps: Iterable[Mapping[LinkId, float]], links: set[LinkId]) -> list[float]:
    return [sum(swap.get(link, 0.0) for link in links) for swap in swaps]


def _counters(before: Snapshot, links: Iterable[LinkId], way: Way) -> tuple[Counter, ...]:
    """One for each link, at the end that `way` asks for or else at the other. Empty if some link has neither."""
    found = []
    for link in sorted(links):
        ends = [Counter(*link, Way.SENT if way is Way.RECEIVED else way)]
        if far := before.area.far_ends.get(link):
            ends.insert(0 if way is Way.RECEIVED else 1, Counter(*far, Way.RECEIVED))
        measured = [counter for counter in ends if _is_measured(before, counter)]
        if not measured:
            return ()
        found.append(measured[0])
    return tuple(found)


def _is_measured(before: Snapshot, counter: Counter) -> bool:
    return bool(before.measured_for(counter.router) and counter.read(before.reports[counter.router]))


def _far_ends(before: Snapshot, link: LinkId) -> list[LinkId]:
    """The interfaces that may receive what the link sends."""
    area = before.area
    if link in area.far_ends:
        return [area.far_ends[link]]
    if link in area.neighbours_on:
        return list(area.neighbours_on[link].values())
    edges = (edge for edge in area.edges if edge.link == link and edge.target in area.lsas)
    return [LinkId(edge.target, back.data) for edge in edges for back in area.links_back(edge)]
