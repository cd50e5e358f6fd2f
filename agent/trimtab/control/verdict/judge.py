"""The verdict on a change: one pure function of its account."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trimtab.control.change.limits import Limits
from trimtab.control.verdict.account import DRIFT, Flow, Statement
from trimtab.control.verdict.discards import Discarding
from trimtab.measure.presence import CHATTER, TRICKLE
from trimtab.units import format_rate, percent

KEPT, WORSE, COLLAPSE, UNVERIFIED = "kept", "worse", "collapse", "unverified"
OFF_FORECAST = "off-forecast"  # kept because it did no harm, though the load is far from the forecast
ABANDONED = "abandoned"  # one end of a pair changed alone

# Times guard.verify. Downloads that were held up take about that long to catch up, and a harmful change must be gone
# within 15 s on default settings.
LONGEST_WATCH = 2.5
_LULL = 1.75  # likewise; a failed return to a faded link must be over within 10 s

# Standard errors of the measured noise. Many groups are looked at many times, so that harm must be sure, or else likely
# when time is up. Links and totals are few, and for them it is enough that it is clear.
_SURE, _LIKELY, _CLEAR = 4.0, 3.0, 2.0
_SMALLEST_GROUP = 4 * CHATTER  # bit/s; a smaller one dips to that all the time


class Verdict(NamedTuple):
    """How a change ended, and the evidence if traffic stopped arriving."""

    outcome: str
    text: str
    loss: Flow | None = None
    discarding: Discarding | None = None
    is_unused: bool = False  # the new path carries nothing, though no loss shows yet


class _Shortfall(NamedTuple):
    """A group that gets less than it should, by so many standard errors."""

    flow: Flow
    errors: float
    has_stopped: bool
    text: str


def judge(account: Statement, limits: Limits, *, is_return: bool, is_due: bool) -> Verdict | None:
    """None while it is worth measuring for longer. `is_return` means that the new cost is the operator's own."""
    is_ripe = is_measured_for(account.seconds, limits)
    is_last = is_ripe and (is_due or account.seconds >= LONGEST_WATCH * limits.verify)
    delivered, busiest = account.delivered, account.busiest
    is_off_forecast = abs(busiest.utilization - busiest.limit) > DRIFT + busiest.error
    summary = _summary(account)

    if not (is_return and delivered.got > delivered.expected + CHATTER):
        if account.discarding and account.discarding.is_certain:
            return Verdict(COLLAPSE, f"traffic collapsed: {account.discarding}", discarding=account.discarding)
        shortfalls = list(_shortfalls(account, limits))
        # A link that is being measured is worth a few more seconds, so that its capacity is known next time. So is the
        # operator's own cost, which is no worse than static OSPF, so that a lull can pass.
        may_be_lull = is_return and not is_last and account.seconds < _LULL * limits.verify
        is_worth_waiting = may_be_lull or (account.is_in_doubt and not is_last)
        for one in shortfalls:
            if one.errors > (_LIKELY if is_last else _SURE) and (one.has_stopped or not is_worth_waiting):
                return _for_shortfall(account, one, summary)
        fall = _by_rate(delivered, has_stopped=False)
        has_fallen = _has_lost(delivered, limits.tolerance, of=delivered.expected) and fall.errors > _CLEAR
        if is_ripe and is_off_forecast and has_fallen:
            return None if may_be_lull else _for_shortfall(account, fall, summary)
        overloads = [load for load in account.gaining if load.utilization > load.limit]
        for load in overloads:
            if is_last or (is_ripe and load.utilization - load.limit > _CLEAR * load.error):
                return Verdict(WORSE, f"{summary}, overloading {load.what}")
        if not is_last and (shortfalls or overloads or account.is_in_doubt):
            return None

    if not is_ripe or (is_off_forecast and not is_last and _may_be_backlog(account)):
        return None
    if is_off_forecast:
        return Verdict(OFF_FORECAST, f"{summary}: far from the forecast, but it stays since no harm was measured")
    return Verdict(KEPT, summary)


def is_measured_for(seconds: float, limits: Limits) -> bool:
    """Whether that is guard.verify. Polls jitter, so four of a second each may come to a little less."""
    return seconds >= limits.verify * (1 - TRICKLE / 2)


def _shortfalls(account: Statement, limits: Limits) -> Iterator[_Shortfall]:
    """The groups that have lost over half of what is at stake, and those that have fallen idle."""
    delivered, new_paths, setting_out = account.delivered, account.new_paths, account.setting_out
    at_stake = [(flow, max(flow.moved, 2 * DRIFT * flow.expected)) for flow in account.moved]
    found = [
        _by_rate(flow, has_stopped=flow.lost > (1 - TRICKLE) * rate)
        for flow, rate in at_stake
        if _has_lost(flow, 1 / 2, of=rate)
    ]
    if _has_lost(delivered, 1 / 4, of=delivered.expected):
        found.append(_by_rate(delivered, has_stopped=delivered.got < TRICKLE * delivered.expected))
    if new_paths and new_paths.lost > max(CHATTER, (1 - TRICKLE) * new_paths.moved):
        # Downloads that were held up keep the old path full, but it is offered less if the new one drops them.
        found.append(_by_rate(new_paths, has_stopped=setting_out.lost > TRICKLE * setting_out.expected))
    for one in found:
        # Web traffic often dips for a poll, and for longer by less.
        is_lasting = is_measured_for(one.flow.seconds, limits) or (one.has_stopped and one.flow.polls > 1)
        yield one if is_lasting else one._replace(errors=0.0)
    yield from (_by_idleness(flow) for flow in (*account.moved, *account.boundary) if _has_fallen_idle(flow, limits))


def _has_lost(flow: Flow, share: float, *, of: float) -> bool:
    """Whether it has lost that share of a rate. Duplicate acknowledgements may explain part of a fall, but no stop."""
    explained = min(flow.acknowledgements + share / 2 * of, (1 - TRICKLE) * of)
    return flow.lost > max(CHATTER, share * of, explained)


def _by_rate(flow: Flow, *, has_stopped: bool) -> _Shortfall:
    """A rate cannot be negative, so a ragged one is taken to be gamma-distributed. This is the root of the deviance."""
    errors = 0.0
    if flow.lost > 0 and flow.expected > 0:
        got = max(flow.got, TRICKLE / 2 * flow.expected)
        pooled = (flow.samples_before * flow.expected + flow.samples * got) / (flow.samples_before + flow.samples)
        ratio = flow.samples_before * math.log(pooled / flow.expected) + flow.samples * math.log(pooled / got)
        errors = math.sqrt(2 * max(0.0, ratio)) * flow.expected / max(flow.deviation, 1.0)
    text = f"{flow.group.what} is {format_rate(max(0.0, flow.got))}, and should be {format_rate(flow.expected)}"
    return _Shortfall(flow, errors, has_stopped, text)


def _has_fallen_idle(flow: Flow, limits: Limits) -> bool:
    """Whether it was well above chatter until the change, and stopped within guard.verify of it."""
    if not flow.idle_polls or flow.presence.typical < _SMALLEST_GROUP:
        return False
    return (1 - flow.idle_polls / flow.polls) * flow.seconds <= limits.verify


def _by_idleness(flow: Flow) -> _Shortfall:
    """A small group's rate says little. But if its idle polls fell anywhere, how seldom would they all come last?"""
    active, idle = round(flow.presence.active), round(flow.presence.idle)
    surprise = sum(math.log((active + idle + n) / (idle + n)) for n in range(1, flow.idle_polls + 1))
    text = f"{flow.group.what} has stopped, from {format_rate(flow.expected)}"
    return _Shortfall(flow._replace(got=0.0), math.sqrt(2 * surprise), True, text)


def _for_shortfall(account: Statement, shortfall: _Shortfall, summary: str) -> Verdict:
    loss, cause = shortfall.flow, account.discarding or account.began_discarding
    if account.new_paths and loss.group == account.new_paths.group:
        loss = account.setting_out
        if not shortfall.has_stopped and not cause:
            text = "no traffic takes the new path; a filter may drop it, or 'trimtab check' may say why"
            return Verdict(WORSE, f"{summary}: {text}", is_unused=True)
    text = f"{shortfall.text}; {cause}" if cause else shortfall.text
    if shortfall.has_stopped:
        return Verdict(COLLAPSE, f"traffic collapsed: {text}", loss, cause)
    return Verdict(WORSE, text, loss, cause)


def _may_be_backlog(account: Statement) -> bool:
    """Whether a load above the forecast may be only downloads that were held up and are catching up."""
    busiest, delivered = account.busiest, account.delivered
    # A faded link hides so much demand that a share of it is often still too much; the next change is urgent.
    if account.is_faded and busiest.utilization > 1:
        return False
    return busiest.utilization > busiest.limit and delivered.got > (1 + DRIFT) * delivered.expected


def _summary(account: Statement) -> str:
    busiest, delivered = account.busiest, account.delivered
    text = f"the busiest link went from {percent(account.peak_before)} to {percent(busiest.utilization)}"
    if not math.isnan(busiest.limit):
        text += f" (forecast {percent(busiest.limit)})"
    # Traffic that ends on the routers themselves is not counted as delivered, so a small figure would mislead.
    if max(delivered.expected, delivered.got) > max(CHATTER, DRIFT * account.setting_out.expected):
        text += f", and delivered traffic from {format_rate(delivered.expected)} to {format_rate(delivered.got)}"
    return text
