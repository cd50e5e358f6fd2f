"""Tells whether a report has changed enough to be sent before its next heartbeat."""

from trimtab.peers.report import SETTLED_SECONDS, LinkReport, Report

_STEP = 0.04  # of a link's capacity, or of a rate that has none; the planner takes closer loads for the same
_LEAST_CAPACITY = 1e6  # bit/s, for a link whose capacity is unknown
_DEVIATIONS = 1.5  # of one poll's load; means of ragged traffic wander by less
_HOT, _HOT_STEP = 0.8, 0.015  # of a link's capacity; near the line, a planner needs finer steps
_RECEIVED_STEP = 0.25  # of what a link receives
_FULL_MEANS_SECONDS = 6.5  # on default settings
_MORE_DISCARDS = 0.5  # packets a second, above twice as many


def has_changed(old: Report, new: Report) -> bool:
    """Whether `new` is worth sending now. Loads count only once measured for a while under the present routing."""
    if _state_of(old) != _state_of(new):
        return True
    if any(rate.latest > _discards(old, cause) * 2 + _MORE_DISCARDS for cause, rate in new.discards.items()):
        return True
    if new.measured_for < SETTLED_SECONDS:
        return False
    was_reset = new.measured_for < old.measured_for or old.measured_for < SETTLED_SECONDS
    if was_reset or old.measured_for < _FULL_MEANS_SECONDS <= new.measured_for:
        return True
    if new.digest != old.digest and (new.splits or new.measured_for < _FULL_MEANS_SECONDS):
        return True
    return any(_load_differs(*pair) for pair in zip(old.links, new.links, strict=True))


def _state_of(report: Report) -> tuple[object, ...]:
    """All that others act on and that is no measurement. A planner's requests go straight to their addressees."""
    return (
        report.mode,
        report.stops,
        report.unaddressed,
        report.strategy,
        report.abilities,
        report.other_areas,
        report.turn._replace(pair=None),  # a pair goes straight to the other end too
        report.restrictions._replace(avoided=()),
        report.summary._replace(reporting=0, usual=None),
        report.splits,
        report.planning.queries,
        [advice[:3] for advice in report.planning.advice],
        report.news and report.news[-1].serial,
        [path.links for path in report.restrictions.avoided],
        [item.faults.kind for item in report.links],
        [
            (item.address, item.baseline, item.lowest, item.highest, item.barred, item.is_silent, item.is_overdue)
            for item in report.links
        ],
    )


def _discards(report: Report, cause: str) -> float:
    return report.discards[cause].latest if cause in report.discards else 0.0


def _load_differs(old: LinkReport, new: LinkReport) -> bool:
    if abs(new.capacity - old.capacity) > _STEP * old.capacity or new.is_degraded != old.is_degraded:
        return True
    capacity = new.capacity or max(new.recent, _LEAST_CAPACITY)
    if max(old.recent, new.recent) > _HOT * capacity:
        step = _HOT_STEP * capacity
    else:
        deviation = new.sent.deviation if new.sent else 0.0
        step = max(_STEP * capacity, _DEVIATIONS * deviation)
    # What a link receives is another router's load, and is of use only where that router has no agent.
    is_receiving_more = abs(new.received - old.received) > max(step, _RECEIVED_STEP * max(new.received, old.received))
    return max(abs(new.recent - old.recent), abs(new.sustained - old.sustained)) > step or is_receiving_more
