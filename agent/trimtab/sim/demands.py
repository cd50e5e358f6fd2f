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

DAY = 86400.0
_DIURNAL_STEP = 300.0
_NIGHT = 0.4  # of the day's peak
_FLUCTUATION = 0.05


class Sender(NamedTuple):
    """How a demand's traffic is sent."""

    kind: str = UDP
    congestion_control: str = "cubic"
    carried_by: str = HOSTS
    is_ipv6: bool = False
    outside_end: int | None = None  # 0 if its source is beyond an exit, and 1 if its target is


class Series:
    """Matrices that each hold from their time to the next one's. One alone holds for ever."""

    def __init__(
        self,
        routers: int,
        pairs: Ints,
        times: Floats,
        rates: Floats,
        kinds: Sequence[str] = (),
        senders: Sequence[Sender] = (),
    ) -> None:
        """`kinds` and `senders` are for the first pairs; the rest are of mixed category, and at a constant rate."""
        self.routers, self.pairs, self.times, self.rates, self.kinds = routers, pairs, times, rates, kinds
        self.senders = [*senders, *[Sender()] * (len(pairs) - len(senders))]

    @classmethod
    def steady(cls, matrix: Floats) -> "Series":
        return cls(len(matrix), np.argwhere(matrix > 0), np.zeros(1), matrix[matrix > 0][None])

    @property
    def end(self) -> float | None:
        return float(2 * self.times[-1] - self.times[-2]) if len(self.times) > 1 else None

    def by_category(self, index: int, among: Bools | bool = True) -> dict[str, Floats]:
        if not self.kinds:
            return {MIXED: self.matrix(index, among)}
        kinds = np.array([*self.kinds, *[MIXED] * (len(self.pairs) - len(self.kinds))])
        return {kind: self.matrix(index, (kinds == kind) & among) for kind in sorted({MIXED, *self.kinds})}

    def matrix(self, index: int, among: Bools | bool = True) -> Floats:
        matrix = np.zeros((self.routers, self.routers))
        np.add.at(matrix, (self.pairs[:, 0], self.pairs[:, 1]), self.rates[index] * among)
        np.fill_diagonal(matrix, 0)  # traffic from a router to itself crosses no link
        return matrix

    def mean(self) -> Floats:
        return Series(self.routers, self.pairs, self.times[:1], self.rates.mean(axis=0, keepdims=True)).matrix(0)

    def times_by(self, factor: float | Floats) -> "Series":
        return Series(self.routers, self.pairs, self.times, self.rates * factor, self.kinds, self.senders)

    def through_exits(self, exits: Sequence[int], distance: Ints) -> "Series":
        """With each end on the internet put at the exit nearest to its other end. NAT brings replies that way."""
        pairs = self.pairs.copy()
        for pair, sender in zip(pairs, self.senders, strict=True):
            if sender.outside_end is not None:
                pair[sender.outside_end] = exits[int(distance[pair[1 - sender.outside_end], exits].argmin())]
        return Series(self.routers, pairs, self.times, self.rates, self.kinds, self.senders)


def _sender_of(traffic: Traffic) -> Sender:
    ends = (traffic.source, traffic.target)
    outside_end = ends.index(INTERNET) if INTERNET in ends else None
    return Sender(traffic.kind, traffic.congestion_control, traffic.carried_by, traffic.ipv6, outside_end)


def _ends_of(scenario: Scenario, traffic: Traffic) -> list[int]:
    """Until there are routes, any exit stands for the internet."""
    ends = (traffic.source, traffic.target)
    way_out = next((name for name in (*ends, *scenario.exits) if name in scenario.exits), "")
    return [scenario.routers.index(way_out if name == INTERNET else name) for name in ends]


def scenario_series(scenario: Scenario) -> Series:
    count = len(scenario.routers)
    ends = [_ends_of(scenario, traffic) for traffic in scenario.traffic]
    moments = {0.0}
    for traffic in scenario.traffic:
        fall_from = traffic.start + traffic.rise + traffic.lasts
        for start, length in ((traffic.start, traffic.rise), (fall_from, traffic.fall)):
            if start < math.inf:
                moments.update(np.linspace(start, start + length, min(math.ceil(length), 200) + 1).tolist())
    times = sorted(moments)
    if len(times) > 1:
        times.append(times[-1] + 150)  # time for the costs to come back
    rates = np.array([[traffic.rate_at(time) for traffic in scenario.traffic] for time in times])
    return Series(
        count,
        np.array(ends, dtype=np.intp).reshape(-1, 2),
        np.array(times),
        rates,
        [IPV6 if t.ipv6 else t.category for t in scenario.traffic],
        [_sender_of(t) for t in scenario.traffic],
    )


def with_background(series: Series, total: float, chance: np.random.Generator) -> Series:
    """Adds a random gravity matrix."""
    if not total:
        return series
    gravity = np.outer(*chance.exponential(size=(2, series.routers)))
    np.fill_diagonal(gravity, 0)
    extra = Series.steady(gravity * total / gravity.sum())
    rates = np.hstack([series.rates, np.tile(extra.rates, (len(series.times), 1))])
    pairs = np.vstack([series.pairs, extra.pairs])
    return Series(series.routers, pairs, series.times, rates, series.kinds, series.senders)


def disturbed(series: Series, conditions: Conditions, chance: np.random.Generator) -> Series:
    if conditions.senders != "given":
        senders = [
            one._replace(kind=WEB if one.kind == UDP else one.kind, congestion_control=conditions.senders)
            for one in series.senders
        ]
        series = Series(series.routers, series.pairs, series.times, series.rates, series.kinds, senders)
    if sigma := conditions.demand_noise:
        series = series.times_by(chance.lognormal(-(sigma**2) / 2, sigma, len(series.pairs)))
    if not conditions.diurnal:
        return series
    # Susitaival and Aalto's equation 7. Their measured day is not published; a cosine stands in for it.
    times = np.arange(0, conditions.duration or DAY, _DIURNAL_STEP)
    mean = _NIGHT + (1 - _NIGHT) * (1 - np.cos(2 * np.pi * times / DAY)) / 2
    factor = mean[:, None] + _FLUCTUATION * chance.standard_normal((len(times), len(series.pairs)))
    rates = series.rates[np.searchsorted(series.times, times, "right") - 1] * np.maximum(factor, 0)
    return Series(series.routers, series.pairs, times, rates, series.kinds, series.senders)


class Outage(NamedTuple):
    port: int
    start: float
    end: float


def outages(
    topology: Topology, conditions: Conditions, duration: float, chance: np.random.Generator
) -> Sequence[Outage]:
    """Those asked for, and the paper's: each link may fail once a day, for 10 to 100 minutes."""
    found = [Outage(topology.port(f.link), f.start, f.start + f.lasts) for f in conditions.failure]
    for day in range(math.ceil(duration / DAY) if conditions.failure_chance else 0):
        for ports in topology.segments().values():
            if chance.random() < conditions.failure_chance:
                start = (day + chance.random()) * DAY
                found.append(Outage(ports[0], start, start + chance.uniform(600, 6000)))
    return found
