"""What a simulation found. A link's utilisation is all that is routed over it, dropped or not, over its capacity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from trimtab.scenarios.web import PAYLOAD_SHARE
from trimtab.units import format_rate


class Moment(NamedTuple):
    """Holds until the next one."""

    seconds: float
    interval: int  # which matrix of the series
    busiest: float
    link: str
    loss: float
    demand: float
    delay: float  # the mean over all traffic
    excess: float = 0.0  # bit/s routed above capacity, summed over the links


class Change(NamedTuple):
    seconds: float
    link: str
    cost: int
    old_cost: int
    reason: str
    text: str


class TcpMoment(NamedTuple):
    """One poll of TCP traffic, in bit/s on the wire."""

    delivered: float
    wanted: float  # by web users
    undelivered: float  # of that
    abandoned: float  # downloads given up, in the same unit as `wanted`


def _tcp_figures(moments: Sequence[TcpMoment]) -> dict[str, float]:
    delivered, wanted, undelivered, abandoned = map(sum, zip(*moments, strict=True))
    return {
        "goodput_bps": delivered * PAYLOAD_SHARE / len(moments),
        "abandoned": abandoned / wanted if wanted else 0.0,
        "undelivered": undelivered / wanted if wanted else 0.0,
    }


@dataclass
class Outcome:
    policy: str
    seconds: float = 0.0
    settled: bool = False
    moments: list[Moment] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    utilization: dict[str, float] = field(default_factory=dict)  # at the end
    offered: dict[str, float] = field(default_factory=dict)  # the same, less what was dropped upstream
    splits: list[dict[str, Any]] = field(default_factory=list)  # at the end
    split_changes: int = 0  # the polls at which some ratio moved
    categories: dict[str, dict[str, float]] = field(default_factory=dict)  # loss and delay at the end
    off_baseline: int = 0
    remarks: list[str] = field(default_factory=list)
    slowest_decision: float = 0.0
    tcp: list[TcpMoment] = field(default_factory=list)  # at each poll
    exit_moves: int = 0  # the times that some traffic went to another exit, and lost its connections
    reports: dict[str, Any] | None = None  # what the agents' own packets took; see ReportLoad

    def as_json(self) -> dict[str, Any]:
        links = {label: {"utilization": u, "offered": self.offered[label]} for label, u in self.utilization.items()}
        return {**self.summary(), "changes": [c._asdict() for c in self.changes], "splits": self.splits, "links": links}

    def summary(self) -> dict[str, Any]:
        moments = self.moments
        spans = [b - a.seconds for a, b in zip(moments, [m.seconds for m in moments[1:]] + [self.seconds], strict=True)]
        timed = list(zip(moments, spans, strict=True))
        intervals = len({moment.interval for moment in moments})
        last = {moment.interval: moment for moment in moments}
        demand = sum(m.demand * span for m, span in timed)
        return {
            "policy": self.policy,
            "seconds": self.seconds,
            "settled": self.settled,
            "initial_max_utilization": moments[0].busiest,
            "max_utilization": moments[-1].busiest,
            "busiest_link": moments[-1].link,
            "worst_max_utilization": max(moment.busiest for moment in moments),
            "final_loss": moments[-1].loss,
            "loss": sum(m.loss * m.demand * span for m, span in timed) / demand if demand else 0.0,
            "traffic_above_capacity": sum(m.excess * span for m, span in timed) / demand if demand else 0.0,
            "final_delay_seconds": moments[-1].delay,
            "delay_seconds": sum(m.delay * m.demand * span for m, span in timed) / demand if demand else 0.0,
            "categories": self.categories,
            "overloaded_time": sum(span for m, span in timed if m.busiest > 1) / self.seconds,
            "overloaded_intervals": len({m.interval for m in moments if m.busiest > 1}) / intervals,
            "intervals_ending_overloaded": sum(m.busiest > 1 for m in last.values()) / intervals,
            "costs_off_baseline": self.off_baseline,
            "split_changes": self.split_changes,
            "exit_moves": self.exit_moves,
            "remarks": self.remarks,
            "slowest_decision_seconds": self.slowest_decision,
            "tcp": self.tcp_summary(),
            "reports": self.reports,
        }

    def tcp_summary(self) -> dict[str, Any] | None:
        """The second half of the run counts as settled, as in the lab."""
        return {**_tcp_figures(self.tcp), "settled": _tcp_figures(self.tcp[len(self.tcp) // 2 :])} if self.tcp else None


def comparison(outcomes: Sequence[Outcome]) -> list[tuple[str, ...]]:
    """A heading, then a row for each policy."""
    rows = [
        (
            "Policy",
            "Busiest link at the end",
            "At worst",
            "Time overloaded",
            "Loss",
            "Loss at the end",
            "Delay",
            "Changes",
        )
    ]
    for outcome in outcomes:
        figures = outcome.summary()
        rows.append(
            (
                outcome.policy,
                f"{figures['max_utilization']:.1%} {figures['busiest_link']}",
                f"{figures['worst_max_utilization']:.1%}",
                f"{figures['overloaded_time']:.1%}",
                f"{figures['loss']:.2%}",
                f"{figures['final_loss']:.2%}",
                f"{figures['delay_seconds'] * 1000:.1f} ms",
                str(len(outcome.changes)) + (f" and {len(outcome.splits)} splits" if outcome.splits else ""),
            )
        )
    tcp = [summary for outcome in outcomes if (summary := outcome.tcp_summary())]
    if not tcp:
        return list(rows)
    columns = [("Goodput", "Abandoned"), *((format_rate(t["goodput_bps"]), f"{t['abandoned']:.1%}") for t in tcp)]
    # Loss and delay are worked out for senders that do not back off.
    return [(*row[:4], *more, row[-1]) for row, more in zip(rows, columns, strict=True)]
