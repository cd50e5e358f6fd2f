"""Says why congestion is left alone. More capacity is advised only if nothing else is in the way."""

from collections.abc import Collection, Iterable

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.detours import avoided_because, degraded_links
from trimtab.strategies.faults import FAULTY, fault_in_words
from trimtab.strategies.intent import BARRED, DRAINED
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.units import format_rate, percent

NO_COST_HELPS = "no safe cost change helps"

# If more than this share of a hot link's load cannot be traced or moved, that is named as the cause, not its capacity.
_LARGE_SHARE = 0.2
_PATH_RULE_CODES = (
    "exit",
    "border",
    "tie",
    "asymmetric",
    "firewall",
    "spf-delay",
    "other-end",
)  # of the notes from `path_rules`
_MOST_NAMED = 4  # links in one note
_VISIBLE_FALL = 0.005  # of utilisation: half of the whole per cent that a note prints


def why_stuck(
    snapshot: Snapshot, model: TrafficModel, verdict: str, line: float, refusals: Iterable[Note], *, is_sure: bool
) -> Note:
    """The first cause that applies, in a note that starts with `verdict` where the cause allows one.

    `line` is the utilisation that counts as hot, and `refusals` are the gate's objections to the search's best plans.
    `is_sure` is false while bursty loads are still being averaged.
    """
    if snapshot.avoided:
        link, avoidance = next(iter(snapshot.avoided.items()))
        return Note("avoided", f"{verdict}: {avoided_because(snapshot, link, avoidance)}")
    if degraded := degraded_links(snapshot):
        return Note("degraded", f"{verdict} while {degraded}")
    if snapshot.faulty:
        return Note(FAULTY, f"{verdict} while {fault_in_words(snapshot, min(snapshot.faulty))}")
    refused = _refusal_by_path_rule(refusals, verdict)
    if not is_sure:
        return refused or Note("waiting", "the load is ragged; measuring for longer to see what would help")
    for link, item in snapshot.links.items():
        if item.lowest == item.highest and not item.barred:
            return Note("locked", f"{verdict} while the guard keeps {snapshot.name(link)} from changing")
    hottest = _hottest_links(model.observation.utilization, line)
    for number in hottest:
        if note := _immovable_load(snapshot, model, number, verdict):
            return note
    return refused or _needs_capacity(snapshot, model, hottest, verdict, line)


def _refusal_by_path_rule(refusals: Iterable[Note], verdict: str) -> Note | None:
    for note in refusals:
        if note.code in _PATH_RULE_CODES:
            return Note(note.code, f"{verdict}; one that might was refused, since {note.text}")
    return None


def _hottest_links(utilization: Floats, line: float) -> list[int]:
    """The few busiest links above the line, or else the busiest one."""
    hot = [int(n) for n in np.argsort(-utilization)[:_MOST_NAMED] if utilization[n] > line]
    return hot or [int(utilization.argmax())]


def _immovable_load(snapshot: Snapshot, model: TrafficModel, link: int, verdict: str) -> Note | None:
    """A note if a large share of this link's load is untraced or is IPv6, so that the forecast cannot move it."""
    observation = model.observation
    name = snapshot.name(model.layout.links[link])
    load = observation.load[link]
    if model.unexplained[link] > _LARGE_SHARE * load:
        return _untraced(model.unexplained[link] / load, name)
    if observation.fixed is not None and observation.fixed[link] > _LARGE_SHARE * load:
        cause = f"{percent(observation.fixed[link] / load)} of the load on {name} is IPv6, which is not moved"
        return Note("ipv6", f"{verdict}: {cause}; see 'trimtab check'")
    return None


def _needs_capacity(snapshot: Snapshot, model: TrafficModel, links: list[int], verdict: str, line: float) -> Note:
    """The advice to add capacity to these links, with counts of the links that the search could not use."""
    layout, observation = model.layout, model.observation
    utilization = observation.utilization
    needs = (_capacity_needed(snapshot, layout.links[n], utilization[n], observation.capacity[n], line) for n in links)
    text = f"{verdict}; more capacity is needed on {', '.join(needs)}"
    interfaces = slice(len(layout.links))  # without the virtual links to exits
    unknown = np.count_nonzero(~np.isfinite(observation.capacity[interfaces]))
    if unknown:
        text += f"; {unknown} links with unknown load or capacity were ruled out as detours"
    if snapshot.area.borders:
        text += "; no traffic was moved between border routers, since the load beyond them is unknown"
    for kind in sorted(observation.restricted.keys() & {DRAINED, BARRED}):
        text += f"; {np.count_nonzero(observation.restricted[kind])} links are {kind}"
    is_locked = (observation.lowest == observation.highest) & observation.reporting[layout.owner]
    locked = np.count_nonzero(is_locked[interfaces])
    if locked:
        text += f"; {locked} links may not be changed just now"
    return Note("needs-capacity", text)


def why_dead_end(snapshot: Snapshot, links: Collection[LinkId], line: float) -> Note:
    """As `why_stuck`, for congested links that are the only way to the routers behind them."""
    if degraded := degraded_links(snapshot, sorted(snapshot.links.keys() & links)):
        return Note("degraded", f"{NO_COST_HELPS} while {degraded}")
    items = {link: snapshot.links.get(link) or snapshot.inferred[link] for link in sorted(links)}
    utilization = {link: item.utilization for link, item in items.items()}
    hottest = sorted(utilization, key=lambda link: -utilization[link])[:_MOST_NAMED]
    for link in hottest:
        item = items[link]
        missing = _not_received(snapshot, link, item)
        if missing > _LARGE_SHARE * item.recent:
            return _untraced(missing / item.recent, snapshot.name(link))
    needs = (_capacity_needed(snapshot, link, utilization[link], items[link].capacity, line) for link in hottest)
    return Note("needs-capacity", f"{NO_COST_HELPS}; more capacity is needed on {', '.join(needs)}")


def _not_received(snapshot: Snapshot, link: LinkId, item: LinkReport) -> float:
    """The bit/s that a link sends and its far end does not receive; 0 if the far end is unknown."""
    far_end = snapshot.area.far_ends.get(link)
    if far_end is None or far_end not in snapshot.links:
        return 0.0
    return item.recent - item.dropped - snapshot.links[far_end].received


def _capacity_needed(snapshot: Snapshot, link: LinkId, utilization: float, capacity: float, line: float) -> str:
    return f"{snapshot.name(link)} ({percent(utilization)}; {format_rate(utilization * capacity / line)} would do)"


def _untraced(share: float, name: str) -> Note:
    text = f"{percent(share)} of the load on {name} cannot be traced to any source, so no forecast holds"
    return Note("unexplained", text)


def relief_in_words(snapshot: Snapshot, model: TrafficModel, after: Floats, steps: int) -> str:
    """What a plan of so many `steps` does for the busiest link that it relieves. `after` is its (links,) forecast."""
    before = model.present.utilization
    relieved = int(np.where(after < before - _VISIBLE_FALL, before, -1).argmax())
    changes = f"these {steps} changes" if steps > 1 else "this change"
    present = f"{snapshot.name(model.layout.links[relieved])} is at {percent(before[relieved])}"
    forecast = f"it is forecast at {percent(after[relieved])}, the busiest link at {percent(after.max())}"
    return f"{present}; after {changes} {forecast}"
