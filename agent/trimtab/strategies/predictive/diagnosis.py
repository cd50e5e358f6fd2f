"""Says why congestion is left alone. More capacity is advised only if nothing else is in the way."""

from collections.abc import Collection, Iterable

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.detours import avoided_because, degraded_links
from trimtab.strategies.predictive.forecast import TrafficModel
from trimtab.units import format_rate, percent

NO_COST_HELPS = "no safe cost change helps"

_MUCH = 0.2  # of a hot link's load
_RULES = ("exit", "tie", "asymmetric", "other-end")
_NAMED = 4  # links


def why_stuck(
    snapshot: Snapshot, model: TrafficModel, verdict: str, line: float, refusals: Iterable[Note], *, is_sure: bool
) -> Note:
    """`line` is the utilisation that counts as hot. `is_sure` is false while ragged loads are still being averaged."""
    if snapshot.avoided:
        link, avoidance = next(iter(snapshot.avoided.items()))
        return Note("avoided", f"{verdict}: {avoided_because(snapshot, link, avoidance)}")
    if degraded := degraded_links(snapshot):
        return Note("degraded", f"{verdict} while {degraded}")
    rule = next((note for note in refusals if note.code in _RULES), None)
    refused = Note(rule.code, f"{verdict}; one that might was refused, since {rule.text}") if rule else None
    if not is_sure:
        return refused or Note("waiting", "the load is ragged; measuring for longer to see what would help")
    paused = [link for link, item in snapshot.links.items() if item.lowest == item.highest and not item.barred]
    if paused:
        return Note("locked", f"{verdict} while the guard keeps {snapshot.name(paused[0])} from changing")
    observation, utilization = model.observation, model.observation.utilization
    worst = [n for n in np.argsort(-utilization)[:_NAMED] if utilization[n] > line] or [int(utilization.argmax())]
    for link in worst:
        if note := _other_cause(snapshot, model, int(link), verdict):
            return note
    if refused:
        return refused
    needs = (_need(snapshot, model.layout.links[n], utilization[n], observation.capacity[n], line) for n in worst)
    text = f"{verdict}; more capacity is needed on {', '.join(needs)}"
    if unknown := int((~np.isfinite(observation.capacity[: len(model.layout.links)])).sum()):
        text += f"; {unknown} links with unknown load or capacity were ruled out as detours"
    locked = (observation.lowest == observation.highest)[: len(model.layout.links)]
    if count := int((locked & observation.reporting[model.layout.owner[: len(locked)]]).sum()):
        text += f"; {count} links may not be changed just now"
    return Note("needs-capacity", text)


def why_dead_end(snapshot: Snapshot, links: Collection[LinkId], line: float) -> Note:
    """For congested links that are the only way to the routers behind them."""
    if degraded := degraded_links(snapshot, sorted(snapshot.links.keys() & links)):
        return Note("degraded", f"{NO_COST_HELPS} while {degraded}")
    items = {link: snapshot.links.get(link) or snapshot.inferred[link] for link in sorted(links)}
    shares = {link: item.recent / item.capacity for link, item in items.items()}
    worst = sorted(shares, key=lambda link: -shares[link])[:_NAMED]
    for link in worst:
        item, far = items[link], snapshot.area.far_ends.get(link)
        missing = item.recent - item.dropped - snapshot.links[far].received if far and far in snapshot.links else 0.0
        if missing > _MUCH * item.recent:
            return _untraced(missing / item.recent, snapshot.name(link))
    needs = (_need(snapshot, link, shares[link], items[link].capacity, line) for link in worst)
    return Note("needs-capacity", f"{NO_COST_HELPS}; more capacity is needed on {', '.join(needs)}")


def _need(snapshot: Snapshot, link: LinkId, utilization: float, capacity: float, line: float) -> str:
    return f"{snapshot.name(link)} ({percent(utilization)}; {format_rate(utilization * capacity / line)} would do)"


def _untraced(share: float, name: str) -> Note:
    text = f"{percent(share)} of the load on {name} cannot be traced to any source, so no forecast holds"
    return Note("unexplained", text)


def _other_cause(snapshot: Snapshot, model: TrafficModel, link: int, verdict: str) -> Note | None:
    """Why the model is no ground for advice on this link."""
    observation, name = model.observation, snapshot.name(model.layout.links[link])
    if model.unexplained[link] > _MUCH * observation.load[link]:
        return _untraced(model.unexplained[link] / observation.load[link], name)
    if observation.fixed is not None and observation.fixed[link] > _MUCH * observation.load[link]:
        share = percent(observation.fixed[link] / observation.load[link])
        return Note(
            "ipv6", f"{verdict}: {share} of the load on {name} is IPv6, which is not moved; see 'trimtab check'"
        )
    return None


def relief_in_words(snapshot: Snapshot, model: TrafficModel, after: Floats, steps: int) -> str:
    """`after` is each link's forecast utilisation at the end of so many changes."""
    before = model.present.utilization
    eased = int(np.where(after < before - 0.005, before, -1).argmax())
    changes = f"these {steps} changes" if steps > 1 else "this change"
    text = f"{snapshot.name(model.layout.links[eased])} is at {percent(before[eased])}; "
    return (
        f"{text}after {changes} it is forecast at {percent(after[eased])}, the busiest link at {percent(after.max())}"
    )
