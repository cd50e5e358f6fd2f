"""Senders that back off. A full link slows them at the source, so it hides how much more they would send.

Web traffic arrives in random bursts. What a full link cannot carry waits as a backlog, up to a limit, and the rest is
abandoned. Long flows take whatever room is left. The constants were fitted to the lab: see `make bench ARGS=fidelity`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Bools, Floats, Ints
from trimtab.scenarios import web
from trimtab.scenarios.model import GREEDY
from trimtab.sim.fluid import Fluid
from trimtab.sim.tcp_paths import Carried, Filters, TcpPaths

LAB_CAPACITY = 20e6  # bit/s; the links on which the lab's noise was measured

_CORRELATION = 0.3  # between the traffic of one second and the next
_BACKLOG_SECONDS = 2.0  # of a link's capacity, that users wait for before they give up
_FASTEST_CATCH_UP = 3.0  # times the rate at which downloads arrive
_PACKETS_PER_FAILURE = 5.0  # a connection that cannot open is tried again each second
_LEAST_ROOM = 0.02  # of a link, that other traffic leaves to TCP
_PRECISION = 2e-3
_MOST_ROUNDS = 40


class _Drops(NamedTuple):
    """What a full link is offered beyond its capacity, as shares of that capacity."""

    by_backlog: float  # when the backlog is at its limit
    by_excess: float  # for each capacity's worth of demand that is abandoned
    by_long_flows: float


_DROPS = {"cubic": _Drops(0.2, 0.33, 0.005), "bbr": _Drops(0.4, 0.55, 0.08)}


def _download_sizes() -> tuple[float, Floats, Floats]:
    """The bits in a typical burst; and the share of downloads abandoned, against the share of bytes not delivered."""
    deviations = np.linspace(-5, 5, 2001)
    chances = np.exp(-(deviations**2) / 2)
    chances /= chances.sum()
    sizes = np.minimum(web.MEDIAN_BYTES * np.exp(web.SIGMA * deviations), web.LARGEST_BYTES)
    # All downloads run at one speed, so those above some size are the ones abandoned.
    larger = 1 - np.cumsum(chances)
    undelivered = 1 - (np.cumsum(chances * sizes) + larger * sizes) / (chances @ sizes)
    is_distinct = sizes < web.LARGEST_BYTES
    return (
        float(8 * (chances @ sizes**2) / (chances @ sizes)),
        np.array([0, *undelivered[is_distinct][::-1], 1]),
        np.array([0, *larger[is_distinct][::-1], 1]),
    )


_BURST_BITS, _UNDELIVERED, _ABANDONED = _download_sizes()


class TcpStep(NamedTuple):
    """One poll's traffic. Rates are bit/s."""

    carried: Carried
    dropped: Floats  # by port
    full: Floats  # by port: 1 where the queue stands
    refused: tuple[Floats, Floats]  # packets a second by router: by rp_filter, and by a stateful firewall
    wanted: float  # by web users
    undelivered: float  # of that
    abandoned: float  # the downloads given up, in the same unit as `wanted`
    delivered: Floats  # by demand
    ipv6: Carried | None  # the part of `carried`


class TcpSenders:
    """The TCP demands between `pairs` of routers. With `scales_noise`, downloads grow with their path's capacity."""

    def __init__(
        self,
        pairs: Ints,
        kinds: Sequence[str],
        controls: Sequence[str],
        filters: Filters,
        chance: np.random.Generator,
        *,
        scales_noise: bool,
        is_ipv6: Bools | None = None,
    ) -> None:
        self._is_ipv6 = is_ipv6
        self.pairs, self._filters, self._chance, self._scales_noise = pairs, filters, chance, scales_noise
        self._is_greedy = np.array([kind == GREEDY for kind in kinds])
        self._drops = _Drops(*np.mean([_DROPS[control] for control in controls], axis=0))
        self._burst: Floats | None = None  # bits, by demand
        self._ragged = np.ones(len(pairs))  # each demand's rate over its mean

    def route(self, fluid: Fluid) -> None:
        self._paths = TcpPaths(fluid, self.pairs, self._filters, fluid.wire_loss, self._is_ipv6)
        if self._burst is None:
            scale = self._paths.narrowest(fluid.capacity) / LAB_CAPACITY if self._scales_noise else 1.0
            self._burst = np.full(len(self.pairs), _BURST_BITS) * scale
            self._backlog, self._lost_share = np.zeros((2, len(fluid.capacity)))
            self._web_factors, self._greedy_factors = np.ones((2, len(fluid.capacity)))

    def step(self, means: Floats, capacity: Floats, other: Floats, seconds: float) -> TcpStep:
        """`means` is each demand's mean rate, and `other` what each port already sends. A greedy one is on if not 0."""
        paths, room = self._paths, np.maximum(capacity - other, _LEAST_ROOM * capacity)
        arriving = self._arrivals(np.where(self._is_greedy, 0.0, means), seconds)
        entries, asked = self._share(arriving, room, self._backlog / seconds, self._web_factors)
        delivered, sent = arriving * paths.surviving(self._web_factors), paths.routing.by_link(entries)
        waiting = np.where(asked > 0, np.maximum(self._backlog + (asked - sent) * seconds, 0.0), 0.0)
        self._backlog = np.minimum(waiting, _BACKLOG_SECONDS * room)
        given_up = (waiting - self._backlog) / seconds
        dropped = self._drops.by_backlog * self._backlog / _BACKLOG_SECONDS + self._drops.by_excess * given_up
        lost_share = np.minimum(given_up / np.maximum(asked, 1.0), 1.0)
        undelivered = arriving @ (1 - paths.surviving(1 - lost_share))
        abandoned = arriving @ (1 - paths.surviving(1 - self._abandoning(lost_share, seconds)))

        greedy = self._greedy_rates(means, capacity)
        if greedy.any():
            long_entries = self._fill(greedy, capacity, other + sent)
            entries, delivered = entries + long_entries, delivered + greedy * paths.surviving(self._greedy_factors)
            dropped = dropped + self._drops.by_long_flows * capacity * (self._greedy_factors < 1)
        full = (self._backlog > 0) | (greedy.any() & (self._greedy_factors < 1))
        per_bit = _PACKETS_PER_FAILURE / 8 / web.mean_bytes()
        by_path, by_state = paths.refused(arriving * per_bit + (greedy > 0))
        carried = paths.totals(entries, delivered)
        return TcpStep(
            carried,
            dropped,
            full.astype(np.float64),
            (by_path, by_state),
            float(arriving.sum()),
            float(undelivered),
            float(abandoned),
            delivered,
            paths.ipv6_totals(entries, delivered),
        )

    def long_flow_loads(self, means: Floats, capacity: Floats, other: Floats) -> Floats:
        """By port: what the greedy flows send beside `other`."""
        greedy = self._greedy_rates(means, capacity)
        return self._paths.routing.by_link(self._fill(greedy, capacity, other)) if greedy.any() else 0 * other

    def _greedy_rates(self, means: Floats, capacity: Floats) -> Floats:
        return np.where(self._is_greedy & (means > 0), capacity.sum(), 0.0)

    def _fill(self, greedy: Floats, capacity: Floats, other: Floats) -> Floats:
        room = np.maximum(capacity - other, _LEAST_ROOM * capacity)
        return self._share(greedy, room, np.zeros_like(room), self._greedy_factors)[0]

    def _abandoning(self, lost_share: Floats, seconds: float) -> Floats:
        """By port: the share of downloads that go with the share of bytes lost over a user's patience."""
        kept = math.exp(-seconds / web.PATIENCE)
        self._lost_share = kept * self._lost_share + (1 - kept) * lost_share
        found: Floats = np.interp(self._lost_share, _UNDELIVERED, _ABANDONED)
        return found

    def _arrivals(self, means: Floats, seconds: float) -> Floats:
        assert self._burst is not None
        bursts = np.maximum(means * seconds / self._burst, 1e-9)  # expected in this step
        kept = _CORRELATION**seconds
        self._ragged = kept * self._ragged + (1 - kept) * self._chance.gamma(bursts, 1 / bursts)
        return means * self._ragged

    def _share(self, rates: Floats, room: Floats, backlog_rate: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """Finds, in place, how each link scales its senders. Returns the entries, and what each link is asked for."""
        paths = self._paths
        for turn in range(_MOST_ROUNDS):
            entries = paths.carry(rates, factors)
            asked = paths.routing.by_link(entries) / factors
            catching_up = np.minimum(asked + backlog_rate, _FASTEST_CATCH_UP * asked)
            fitting = np.where(asked > 0, np.minimum(room, catching_up) / np.maximum(asked, 1e-300), 1.0)
            if np.abs(fitting / factors - 1).max() < _PRECISION or turn == _MOST_ROUNDS - 1:
                break
            # Full links on one path would swing about the answer without damping.
            factors[:] = fitting if turn == 0 else np.sqrt(fitting * factors)
        return entries, asked
