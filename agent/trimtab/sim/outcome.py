"""What a simulation found. A link's utilisation is all that is routed over it, dropped or not, over its capacity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from trimtab.scenarios.web import PAYLOAD_SHARE
from trimtab.units import format_rate


class Moment(NamedTuple):
    """The state of the network, which holds from `seconds` until the next moment."""

    seconds: float
    interval: int  # the row of the demand series or, under a single matrix, of the radios' rates
    busiest: float  # the highest utilisation, where 1 is full
    link: str  # the label of the link that has it
    loss: float  # a share of `demand`
    demand: float  # bit/s in all
    delay: float  # seconds, as the mean over all traffic
    excess: float = 0.0  # bit/s routed above capacity, summed over the links


class Change(NamedTuple):
    """A cost that an agent wrote, at so many seconds into the run. `reason` is a code, and `text` explains it."""

    seconds: float
    link: str
    cost: int
    old_cost: int
    reason: str
    text: str


class TcpMoment(NamedTuple):
    """One poll of TCP traffic, in bit/s on the wire."""

    seconds: float
    delivered: float
    wanted: float  # by web users
    undelivered: float  # the part of `wanted` that never arrives
    abandoned: float  # downloads given up, in the same unit as `wanted`


def _ratio(part: float, whole: float) -> float:
    """0 if the whole is 0."""
    return part / whole if whole else 0.0


def _tcp_figures(moments: Sequence[TcpMoment]) -> dict[str, float]:
    """The mean goodput, and the shares of downloads abandoned and of bytes not delivered."""
    _, delivered, wanted, undelivered, abandoned = map(sum, zip(*moments, strict=True))
    return {
        "goodput_bps": delivered * PAYLOAD_SHARE / len(moments),
        "abandoned": _ratio(abandoned, wanted),
        "undelivered": _ratio(undelivered, wanted),
    }


@dataclass
class Outcome:
    """The record of one run under one policy. Times are seconds, and links are named by their labels."""

    policy: str
    seconds: float = 0.0
    settled: bool = False
    moments: list[Moment] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    utilization: dict[str, float] = field(default_factory=dict)  # at the end
    offered: dict[str, float] = field(default_factory=dict)  # the same, less what was dropped upstream
    splits: list[dict[str, Any]] = field(default_factory=list)  # at the end
    split_times: list[float] = field(default_factory=list)  # of the polls at which some ratio moved
    categories: dict[str, dict[str, float]] = field(default_factory=dict)  # loss and delay at the end
    off_baseline: int = 0  # the costs that differ from the topology's at the end
    remarks: list[str] = field(default_factory=list)  # the agents' notes at the end
    slowest_decision: float = 0.0  # in real seconds, and so the one figure that differs between runs
    tcp: list[TcpMoment] = field(default_factory=list)  # at each poll
    exit_moves: int = 0  # the times that some traffic went to another exit, and lost its connections
    reports: dict[str, Any] | None = None  # what the agents' own packets took; see ReportLoad

    def as_json(self) -> dict[str, Any]:
        """The summary, with every change, the final splits and each link's final utilisation."""
        links = {label: {"utilization": u, "offered": self.offered[label]} for label, u in self.utilization.items()}
        return {**self.summary(), "changes": [c._asdict() for c in self.changes], "splits": self.splits, "links": links}

    def summary(self) -> dict[str, Any]:
        """The run's figures, under the keys of `--json`. Loss and delay over the run are means over all bits sent."""
        moments = self.moments
        ends = [moment.seconds for moment in moments[1:]] + [self.seconds]
        timed = [(moment, end - moment.seconds) for moment, end in zip(moments, ends, strict=True)]
        last_of_interval = {moment.interval: moment for moment in moments}
        intervals = len(last_of_interval)
        bits = sum(m.demand * span for m, span in timed)
        return {
            "policy": self.policy,
            "seconds": self.seconds,
            "settled": self.settled,
            "initial_max_utilization": moments[0].busiest,
            "max_utilization": moments[-1].busiest,
            "busiest_link": moments[-1].link,
            "worst_max_utilization": max(moment.busiest for moment in moments),
            "final_loss": moments[-1].loss,
            "loss": _ratio(sum(m.loss * m.demand * span for m, span in timed), bits),
            "traffic_above_capacity": _ratio(sum(m.excess * span for m, span in timed), bits),
            "final_delay_seconds": moments[-1].delay,
            "delay_seconds": _ratio(sum(m.delay * m.demand * span for m, span in timed), bits),
            "categories": self.categories,
            "overloaded_time": sum(span for m, span in timed if m.busiest > 1) / self.seconds,
            "overloaded_intervals": len({m.interval for m in moments if m.busiest > 1}) / intervals,
            "intervals_ending_overloaded": sum(m.busiest > 1 for m in last_of_interval.values()) / intervals,
            "costs_off_baseline": self.off_baseline,
            "split_changes": len(self.split_times),
            "exit_moves": self.exit_moves,
            "remarks": self.remarks,
            "slowest_decision_seconds": self.slowest_decision,
            "tcp": self.tcp_summary(),
            "reports": self.reports,
        }

    def tcp_summary(self) -> dict[str, Any] | None:
        """None without TCP. The second half of the run counts as settled, as in the lab."""
        if not self.tcp:
            return None
        second_half = self.tcp[len(self.tcp) // 2 :]
        return {**_tcp_figures(self.tcp), "settled": _tcp_figures(second_half)}


def of_one_length(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """A run that has settled would stay so, and is taken to last as long as the longest."""
    longest = max(outcome.seconds for outcome in outcomes)
    return [replace(outcome, seconds=longest) if outcome.settled else outcome for outcome in outcomes]


def comparison(outcomes: Sequence[Outcome]) -> list[tuple[str, ...]]:
    """A table of the outcomes of one experiment: a heading, then a row for each policy."""
    # Loss and delay are worked out for senders that do not back off, so TCP gets other columns.
    has_tcp = any(outcome.tcp for outcome in outcomes)
    traffic_titles = ("Goodput", "Abandoned") if has_tcp else ("Loss", "Loss at the end", "Delay")
    heading = ("Policy", "Busiest link at the end", "At worst", "Time overloaded", *traffic_titles, "Changes")
    return [heading, *(_row(outcome, has_tcp) for outcome in outcomes)]


def _row(outcome: Outcome, has_tcp: bool) -> tuple[str, ...]:
    figures = outcome.summary()
    if has_tcp:
        traffic = [format_rate(figures["tcp"]["goodput_bps"]), f"{figures['tcp']['abandoned']:.1%}"]
    else:
        traffic = [
            f"{figures['loss']:.2%}",
            f"{figures['final_loss']:.2%}",
            f"{figures['delay_seconds'] * 1000:.1f} ms",
        ]
    changes = str(len(outcome.changes))
    if outcome.splits:
        changes += f" and {len(outcome.splits)} splits"
    return (
        outcome.policy,
        f"{figures['max_utilization']:.1%} {figures['busiest_link']}",
        f"{figures['worst_max_utilization']:.1%}",
        f"{figures['overloaded_time']:.1%}",
        *traffic,
        changes,
    )
