"""The verdict on a change: one pure function of its account."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trimtab.control.change.limits import Limits
from trimtab.control.verdict.account import TRICKLE, Flow, Statement
from trimtab.control.verdict.discards import Discarding
from trimtab.strategies.edge_traffic import CHATTER
from trimtab.units import format_rate, percent

KEPT, WORSE, COLLAPSE, UNVERIFIED = "kept", "worse", "collapse", "unverified"
OFF_FORECAST = "off-forecast"  # kept because it did no harm, though the load is far from the forecast
ABANDONED = "abandoned"  # one end of a pair changed alone

# Times guard.verify. Downloads that were held up take about that long to catch up, and a harmful change must be gone
# within 15 s on default settings.
LONGEST_WATCH = 2.5

_SURE, _LIKELY = 3.0, 2.0  # standard errors of the measured noise; the second is enough once time is up
_DRIFT = 0.15  # the share by which traffic rises and falls by itself, beyond its noise from poll to poll


class Verdict(NamedTuple):
    """How a change ended, and the evidence if traffic stopped arriving."""

    outcome: str
    text: str
    loss: Flow | None = None
    discarding: Discarding | None = None
    is_unused: bool = False  # the new path carries nothing, though no loss shows yet


class _Shortfall(NamedTuple):
    """A group that gets clearly less than it should, unless that is noise."""

    flow: Flow
    has_stopped: bool

    @property
    def errors(self) -> float:
        """By how many standard errors.

        A rate cannot be negative, so a ragged one is gamma-distributed and this is the root of the deviance. A small
        group that gets nothing at all is then far less likely than a normal distribution would have it.
        """
        flow = self.flow
        got = max(flow.got, TRICKLE / 2 * flow.expected)
        pooled = (flow.samples_before * flow.expected + flow.samples * got) / (flow.samples_before + flow.samples)
        ratio = flow.samples_before * math.log(pooled / flow.expected) + flow.samples * math.log(pooled / got)
        return math.sqrt(2 * max(0.0, ratio)) * flow.expected / max(flow.deviation, 1.0)

    def __str__(self) -> str:
        flow = self.flow
        return f"{flow.group.what} is {format_rate(max(0.0, flow.got))}, and should be {format_rate(flow.expected)}"


def judge(account: Statement, limits: Limits, *, is_return: bool, is_due: bool) -> Verdict | None:
    """None while it is worth measuring for longer. `is_return` means that the new cost is the operator's own."""
    is_ripe = is_measured_for(account.seconds, limits)
    is_last = is_ripe and (is_due or account.seconds >= LONGEST_WATCH * limits.verify)
    delivered, busiest = account.delivered, account.busiest
    is_off_forecast = abs(busiest.utilization - busiest.limit) > _DRIFT + busiest.error
    summary = _summary(account)

    if not (is_return and delivered.got > delivered.expected + CHATTER):
        if account.discarding and account.discarding.is_certain:
            return Verdict(COLLAPSE, f"traffic collapsed: {account.discarding}", discarding=account.discarding)
        shortfalls = list(_shortfalls(account))
        if is_off_forecast and delivered.lost > max(CHATTER, limits.tolerance * delivered.expected):
            shortfalls += [fall for fall in [_Shortfall(delivered, False)] if fall.errors > _LIKELY]
        for one in shortfalls:
            is_lasting = is_measured_for(one.flow.seconds, limits)
            is_plain = is_lasting or (one.has_stopped and one.flow.polls > 1)
            if is_plain and one.errors > (_LIKELY if is_lasting and is_last else _SURE):
                return _for_shortfall(account, one, summary)
        overloads = [load for load in account.gaining if load.utilization > load.limit]
        for load in overloads:
            if is_last or (is_ripe and load.utilization - load.limit > _LIKELY * load.error):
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


def _shortfalls(account: Statement) -> Iterator[_Shortfall]:
    """Those that have lost over half of what is at stake; at a boundary, where the groups are many, nearly all."""
    delivered, new_paths, setting_out = account.delivered, account.new_paths, account.setting_out
    at_stake = [(flow, max(flow.moved, 2 * _DRIFT * flow.expected), 0.5) for flow in account.moved]
    at_stake += [(flow, flow.expected, 1 - TRICKLE) for flow in account.boundary]
    at_stake.append((delivered, delivered.expected / 2, 0.5))
    for flow, rate, share in at_stake:
        if flow.polls and flow.lost > max(CHATTER, share * rate):
            yield _Shortfall(flow, has_stopped=flow.lost > (1 - TRICKLE) * rate)
    if new_paths and new_paths.polls and new_paths.lost > max(CHATTER, (1 - TRICKLE) * new_paths.moved):
        # Downloads that were held up keep the old path full, but it is offered less if the new one drops them.
        yield _Shortfall(new_paths, has_stopped=setting_out.lost > TRICKLE * setting_out.expected)


def _for_shortfall(account: Statement, shortfall: _Shortfall, summary: str) -> Verdict:
    loss = shortfall.flow
    if loss is account.new_paths:
        loss = account.setting_out
        if not shortfall.has_stopped and not account.discarding:
            return Verdict(WORSE, f"{summary}: no traffic moved, and 'trimtab check' may say why", is_unused=True)
    text = f"{shortfall}; {account.discarding}" if account.discarding else str(shortfall)
    if shortfall.has_stopped:
        return Verdict(COLLAPSE, f"traffic collapsed: {text}", loss, account.discarding)
    return Verdict(WORSE, f"{summary}, but {text}", loss, account.discarding)


def _may_be_backlog(account: Statement) -> bool:
    """Whether a load above the forecast may be only downloads that were held up and are catching up."""
    busiest, delivered = account.busiest, account.delivered
    # A faded link hides so much demand that a share of it is often still too much; the next change is urgent.
    if account.is_faded and busiest.utilization > 1:
        return False
    return busiest.utilization > busiest.limit and delivered.got > (1 + _DRIFT) * delivered.expected


def _summary(account: Statement) -> str:
    busiest, delivered = account.busiest, account.delivered
    text = f"the busiest link went from {percent(account.peak_before)} to {percent(busiest.utilization)}"
    if not math.isnan(busiest.limit):
        text += f" (forecast {percent(busiest.limit)})"
    # Traffic that ends on the routers themselves is not counted as delivered, so a small figure would mislead.
    if max(delivered.expected, delivered.got) > max(CHATTER, _DRIFT * account.setting_out.expected):
        text += f", and delivered traffic from {format_rate(delivered.expected)} to {format_rate(delivered.got)}"
    return text
