"""Who sends how much to whom, and when; and when links fail. Rates are bit/s, source by destination."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints
from trimtab.measure.sensors import MIXED
from trimtab.scenarios.model import HOSTS, INTERNET, UDP, WEB, Conditions, Scenario, Traffic
from trimtab.sim.fluid import IPV6
from trimtab.sim.topology import Topology

DAY = 86400.0  # seconds

# The daily cycle stands in for Susitaival and Aalto's measured day, which is not published.
_DIURNAL_STEP = 300.0  # seconds between matrices
_NIGHT = 0.4  # the lowest demand, as a share of the day's peak
_FLUCTUATION = 0.05  # the standard deviation of each demand about the cycle, as a share of its peak

# Seconds for which a random failure lasts: the paper's 10 to 100 minutes.
_SHORTEST_OUTAGE = 600
_LONGEST_OUTAGE = 6000

_MOST_RAMP_STEPS = 200  # a ramp gets a matrix each second, up to so many; more would be smoother, and slower
_LAST_ROW_AFTER = 150  # seconds; a run goes on for twice this after traffic last changes, for the costs to come back


def row_at(times: Floats, seconds: float) -> int:
    """The last row that starts no later than `seconds`, allowing for rounding."""
    return int(np.searchsorted(times, seconds + 1e-9, "right")) - 1


def end_of(times: Floats) -> float | None:
    """When the last row ends, if it lasts as long as the one before it. None for a single row, which never ends."""
    if len(times) <= 1:
        return None
    return float(2 * times[-1] - times[-2])


class Sender(NamedTuple):
    """How a demand's traffic is sent."""

    kind: str = UDP
    congestion_control: str = "cubic"
    carried_by: str = HOSTS
    is_ipv6: bool = False
    outside_end: int | None = None  # 0 if its source is beyond an exit, and 1 if its target is


class Series:
    """Traffic matrices over time. Each holds from its time to the next one's, and one alone holds for ever.

    `pairs` gives each demand's source and destination router, `times` each row's second, and `rates` the bit/s by row
    and demand.
    """

    def __init__(
        self,
        routers: int,
        pairs: Ints,
        times: Floats,
        rates: Floats,
        kinds: Sequence[str] = (),
        senders: Sequence[Sender] = (),
    ) -> None:
        """`kinds` (categories) and `senders` are for the first demands; the rest are mixed, at a constant rate."""
        self.routers = routers
        self.pairs = pairs
        self.times = times
        self.rates = rates
        self.kinds = kinds
        self.senders = list(senders) + [Sender()] * (len(pairs) - len(senders))

    @classmethod
    def steady(cls, matrix: Floats) -> "Series":
        """One matrix of bit/s, for ever."""
        return cls(len(matrix), np.argwhere(matrix > 0), np.zeros(1), matrix[matrix > 0][None])

    @property
    def end(self) -> float | None:
        """In seconds; None for a single matrix."""
        return end_of(self.times)

    def by_category(self, index: int, among: Bools | bool = True) -> dict[str, Floats]:
        """As `matrix`, with one matrix for each category of traffic."""
        if not self.kinds:
            return {MIXED: self.matrix(index, among)}
        kinds = np.array([*self.kinds, *[MIXED] * (len(self.pairs) - len(self.kinds))])
        return {kind: self.matrix(index, (kinds == kind) & among) for kind in sorted({MIXED, *self.kinds})}

    def matrix(self, index: int, among: Bools | bool = True) -> Floats:
        """One row as bit/s by source and destination, of the demands that the mask `among` selects."""
        matrix = np.zeros((self.routers, self.routers))
        np.add.at(matrix, (self.pairs[:, 0], self.pairs[:, 1]), self.rates[index] * among)
        np.fill_diagonal(matrix, 0)  # traffic from a router to itself crosses no link
        return matrix

    def mean(self) -> Floats:
        """The matrix of each demand's mean over the rows, however long each row lasts."""
        return Series(self.routers, self.pairs, self.times[:1], self.rates.mean(axis=0, keepdims=True)).matrix(0)

    def times_by(self, factor: float | Floats) -> "Series":
        """With the rates multiplied by one factor, or by one for each demand."""
        return Series(self.routers, self.pairs, self.times, self.rates * factor, self.kinds, self.senders)

    def through_exits(self, exits: Sequence[int], distance: Ints) -> "Series":
        """With each end on the internet put at the exit nearest to its other end. NAT brings replies that way."""
        pairs = self.pairs.copy()
        for pair, sender in zip(pairs, self.senders, strict=True):
            if sender.outside_end is not None:
                inside_router = pair[1 - sender.outside_end]
                pair[sender.outside_end] = exits[int(distance[inside_router, exits].argmin())]
        return Series(self.routers, pairs, self.times, self.rates, self.kinds, self.senders)


def _sender_of(traffic: Traffic) -> Sender:
    ends = (traffic.source, traffic.target)
    outside_end = ends.index(INTERNET) if INTERNET in ends else None
    return Sender(traffic.kind, traffic.congestion_control, traffic.carried_by, traffic.ipv6, outside_end)


def _ends_of(scenario: Scenario, traffic: Traffic) -> list[int]:
    """Its source and target routers. Until there are routes, an exit stands for the internet: its own end, if any."""
    ends = (traffic.source, traffic.target)
    exit_name = next((name for name in (*ends, *scenario.exits) if name in scenario.exits), "")
    return [scenario.routers.index(exit_name if name == INTERNET else name) for name in ends]


def _times_of_change(scenario: Scenario) -> list[float]:
    """The seconds at which a scenario's series needs a new matrix."""
    moments = {0.0}
    for traffic in scenario.traffic:
        fall_from = traffic.start + traffic.rise + traffic.lasts
        for start, length in ((traffic.start, traffic.rise), (fall_from, traffic.fall)):
            if start < math.inf:
                steps = min(math.ceil(length), _MOST_RAMP_STEPS)
                moments.update(np.linspace(start, start + length, steps + 1).tolist())
    times = sorted(moments)
    if len(times) > 1:
        times.append(times[-1] + _LAST_ROW_AFTER)
    return times


def scenario_series(scenario: Scenario) -> Series:
    """A scenario's traffic over time, with one demand for each [[traffic]] table."""
    ends = [_ends_of(scenario, traffic) for traffic in scenario.traffic]
    times = _times_of_change(scenario)
    return Series(
        len(scenario.routers),
        np.array(ends, dtype=np.intp).reshape(-1, 2),
        np.array(times),
        np.array([[traffic.rate_at(time) for traffic in scenario.traffic] for time in times]),
        [IPV6 if traffic.ipv6 else traffic.category for traffic in scenario.traffic],
        [_sender_of(traffic) for traffic in scenario.traffic],
    )


def with_background(series: Series, total: float, chance: np.random.Generator) -> Series:
    """Adds a steady, random gravity matrix of `total` bit/s in all."""
    if not total:
        return series
    gravity = np.outer(*chance.exponential(size=(2, series.routers)))
    np.fill_diagonal(gravity, 0)
    extra = Series.steady(gravity * total / gravity.sum())
    rates = np.hstack([series.rates, np.tile(extra.rates, (len(series.times), 1))])
    pairs = np.vstack([series.pairs, extra.pairs])
    return Series(series.routers, pairs, series.times, rates, series.kinds, series.senders)


def disturbed(series: Series, conditions: Conditions, chance: np.random.Generator) -> Series:
    """The series under the conditions `senders`, `demand_noise` and `diurnal`."""
    if conditions.senders != "given":
        series = _sent_over_tcp(series, conditions.senders)
    if conditions.demand_noise:
        sigma = conditions.demand_noise
        series = series.times_by(chance.lognormal(-(sigma**2) / 2, sigma, len(series.pairs)))  # its mean is 1
    if conditions.diurnal:
        series = _with_daily_cycle(series, conditions.duration or DAY, chance)
    return series


def _sent_over_tcp(series: Series, congestion_control: str) -> Series:
    """Constant-rate demands become web traffic, and every demand uses this congestion control."""
    senders = []
    for sender in series.senders:
        kind = WEB if sender.kind == UDP else sender.kind
        senders.append(sender._replace(kind=kind, congestion_control=congestion_control))
    return Series(series.routers, series.pairs, series.times, series.rates, series.kinds, senders)


def _with_daily_cycle(series: Series, duration: float, chance: np.random.Generator) -> Series:
    """Susitaival and Aalto's equation 7, with a cosine in place of their measured day."""
    times = np.arange(0, duration, _DIURNAL_STEP)
    mean = _NIGHT + (1 - _NIGHT) * (1 - np.cos(2 * np.pi * times / DAY)) / 2
    factor = mean[:, None] + _FLUCTUATION * chance.standard_normal((len(times), len(series.pairs)))
    rows = np.searchsorted(series.times, times, "right") - 1
    rates = series.rates[rows] * np.maximum(factor, 0)
    return Series(series.routers, series.pairs, times, rates, series.kinds, series.senders)


class Outage(NamedTuple):
    """A port is down from `start` until `end`, in seconds."""

    port: int
    start: float
    end: float
    keeps_carrier: bool = False
    loss: float | None = None  # it only loses this share


def outages(
    topology: Topology, conditions: Conditions, duration: float, chance: np.random.Generator
) -> Sequence[Outage]:
    """The failures that the conditions list, and random ones: with `failure_chance`, each link may fail once a day."""
    found = [
        Outage(port, f.start, f.start + f.lasts, f.keeps_carrier, f.loss)
        for f in conditions.failure
        for port in topology.failing_with(f.link)
    ]
    if not conditions.failure_chance:
        return found
    for day in range(math.ceil(duration / DAY)):
        for ports in topology.segments().values():
            if chance.random() < conditions.failure_chance:
                start = (day + chance.random()) * DAY
                found.append(Outage(ports[0], start, start + chance.uniform(_SHORTEST_OUTAGE, _LONGEST_OUTAGE)))
    return found
