"""Senders that back off. A full link slows them at the source, so it hides how much more they would send.

Web traffic arrives in random bursts. What a full link cannot carry waits as a backlog, up to a limit, and the rest is
abandoned. Long flows take whatever room is left. The model's constants were fitted to the lab, and
`make bench ARGS=fidelity` compares the two.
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
_BACKLOG_SECONDS = 2.0  # a backlog holds this many seconds of a link's room; users abandon the rest
_FASTEST_CATCH_UP = 3.0  # while a backlog drains, a link sends at most this multiple of the arriving rate
_PACKETS_PER_FAILURE = 5.0  # dropped for each connection that cannot open, since its sender tries again
_LEAST_ROOM = 0.02  # the share of a link that TCP gets however much other traffic there is

# These two end the iteration that shares out the links. They were chosen, and trade accuracy against time.
_PRECISION = 2e-3  # the relative change of a link's factor that counts as none
_MOST_ROUNDS = 40


class _Drops(NamedTuple):
    """What a full link drops, under one congestion control, as shares of its capacity."""

    by_backlog: float  # when the backlog is at its limit
    by_excess: float  # for each capacity's worth of demand that is abandoned
    by_long_flows: float  # while long flows fill the link


_DROPS = {"cubic": _Drops(0.2, 0.33, 0.005), "bbr": _Drops(0.4, 0.55, 0.08)}


def _download_sizes() -> tuple[float, Floats, Floats]:
    """Figures that follow from the distribution of download sizes.

    The first is the bits in a typical burst: the mean size, with each download weighted by its size. The other two are
    the x and y of a curve that gives, for a share of bytes not delivered, the share of downloads abandoned.
    """
    deviations = np.linspace(-5, 5, 2001)  # a grid over the normal distribution, in standard deviations
    chances = np.exp(-(deviations**2) / 2)
    chances /= chances.sum()
    sizes = np.minimum(web.MEDIAN_BYTES * np.exp(web.SIGMA * deviations), web.LARGEST_BYTES)
    mean_size = chances @ sizes
    burst_bits = float(8 * (chances @ sizes**2) / mean_size)
    # All downloads run at one speed, so those above some size are the ones abandoned.
    abandoned = 1 - np.cumsum(chances)
    undelivered = 1 - (np.cumsum(chances * sizes) + abandoned * sizes) / mean_size
    is_uncapped = sizes < web.LARGEST_BYTES
    return (
        burst_bits,
        np.array([0, *undelivered[is_uncapped][::-1], 1]),
        np.array([0, *abandoned[is_uncapped][::-1], 1]),
    )


_BURST_BITS, _UNDELIVERED, _ABANDONED = _download_sizes()


def _room(capacity: Floats, other: Floats) -> Floats:
    """By port: the bit/s that `other` traffic leaves."""
    return np.maximum(capacity - other, _LEAST_ROOM * capacity)


class TcpStep(NamedTuple):
    """One poll's traffic. Rates are bit/s."""

    carried: Carried
    dropped: Floats  # by port
    full: Floats  # by port: 1 where the queue is full, and otherwise 0
    refused: tuple[Floats, Floats]  # packets a second by router: by rp_filter, and by a stateful firewall
    wanted: float  # by web users
    undelivered: float  # the part of `wanted` that never arrives
    abandoned: float  # the downloads given up, in the same unit as `wanted`
    delivered: Floats  # by demand
    ipv6: Carried | None  # the part of `carried` that is IPv6


class TcpSenders:
    """The TCP demands between `pairs` of routers, and the backlog that they have built up at each port.

    `kinds` and `controls` give each demand's kind of traffic and congestion control. With `scales_noise`, downloads
    grow with their path's capacity, so that a link of any speed is as bursty as the lab's.
    """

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
        self.pairs = pairs
        self._filters = filters
        self._chance = chance
        self._scales_noise = scales_noise
        self._is_ipv6 = is_ipv6
        self._is_greedy = np.array([kind == GREEDY for kind in kinds])
        self._drops = _Drops(*np.mean([_DROPS[control] for control in controls], axis=0))
        self._burst: Floats | None = None  # bits, by demand
        self._rate_over_mean = np.ones(len(pairs))  # by demand

    def route(self, fluid: Fluid) -> None:
        """Follows the fluid's present routes. The first call also fixes the size of each demand's bursts."""
        self._paths = TcpPaths(fluid, self.pairs, self._filters, fluid.wire_loss, self._is_ipv6)
        if self._burst is not None:
            return
        self._burst = np.full(len(self.pairs), _BURST_BITS)
        if self._scales_noise:
            self._burst *= self._paths.narrowest(fluid.capacity) / LAB_CAPACITY
        ports = len(fluid.capacity)
        self._backlog: Floats = np.zeros(ports)  # bits
        self._lost_share: Floats = np.zeros(ports)  # of the bytes asked for, averaged over a user's patience
        # A port scales the rate of each sender that crosses it by its factor. Each step starts from the last one's.
        self._web_factors = np.ones(ports)
        self._greedy_factors = np.ones(ports)

    def step(self, means: Floats, capacity: Floats, other: Floats, seconds: float) -> TcpStep:
        """Sends for so many seconds: web traffic first, and then long flows in the room that is left.

        `means` is each demand's mean bit/s; a greedy one runs if that is above 0. `other` is the bit/s that each port
        already sends.
        """
        paths = self._paths
        room = _room(capacity, other)
        arriving = self._draw_arrivals(np.where(self._is_greedy, 0.0, means), seconds)
        entries, asked = self._share_links(arriving, room, self._backlog / seconds, self._web_factors)
        delivered = arriving * paths.surviving(self._web_factors)
        sent = paths.routing.by_link(entries)

        given_up = self._update_backlog(asked, sent, room, seconds)
        dropped = self._drops.by_backlog * self._backlog / _BACKLOG_SECONDS + self._drops.by_excess * given_up
        is_full = self._backlog > 0
        lost_share = np.minimum(given_up / np.maximum(asked, 1.0), 1.0)
        undelivered = arriving @ (1 - paths.surviving(1 - lost_share))
        abandoned = arriving @ (1 - paths.surviving(1 - self._abandoned_share(lost_share, seconds)))

        greedy = self._greedy_rates(means, capacity)
        if greedy.any():
            entries = entries + self._fill_with_long_flows(greedy, capacity, other + sent)
            delivered = delivered + greedy * paths.surviving(self._greedy_factors)
            limits_long_flows = self._greedy_factors < 1
            dropped = dropped + self._drops.by_long_flows * capacity * limits_long_flows
            is_full |= limits_long_flows

        # The packets a second that each demand would lose if filters broke all its connections; one for a greedy one.
        packets_per_bit = _PACKETS_PER_FAILURE / 8 / web.mean_bytes()
        attempts = arriving * packets_per_bit + (greedy > 0)
        return TcpStep(
            carried=paths.totals(entries, delivered),
            dropped=dropped,
            full=is_full.astype(np.float64),
            refused=paths.refused(attempts),
            wanted=float(arriving.sum()),
            undelivered=float(undelivered),
            abandoned=float(abandoned),
            delivered=delivered,
            ipv6=paths.ipv6_totals(entries, delivered),
        )

    def long_flow_loads(self, means: Floats, capacity: Floats, other: Floats) -> Floats:
        """By port: the bit/s that the greedy flows send beside `other`."""
        greedy = self._greedy_rates(means, capacity)
        if not greedy.any():
            return 0 * other
        return self._paths.routing.by_link(self._fill_with_long_flows(greedy, capacity, other))

    def _greedy_rates(self, means: Floats, capacity: Floats) -> Floats:
        """By demand: for a greedy one that is running, more bit/s than any path can carry; otherwise 0."""
        return np.where(self._is_greedy & (means > 0), capacity.sum(), 0.0)

    def _fill_with_long_flows(self, greedy: Floats, capacity: Floats, other: Floats) -> Floats:
        """By entry of the routing: the bit/s that the greedy demands get."""
        room = _room(capacity, other)
        entries, _ = self._share_links(greedy, room, np.zeros_like(room), self._greedy_factors)
        return entries

    def _update_backlog(self, asked: Floats, sent: Floats, room: Floats, seconds: float) -> Floats:
        """Adds what each port could not send to its backlog. Returns the bit/s that did not fit, and are given up."""
        waiting = np.where(asked > 0, np.maximum(self._backlog + (asked - sent) * seconds, 0.0), 0.0)
        self._backlog = np.minimum(waiting, _BACKLOG_SECONDS * room)
        given_up: Floats = (waiting - self._backlog) / seconds
        return given_up

    def _abandoned_share(self, lost_share: Floats, seconds: float) -> Floats:
        """Updates each port's average share of bytes lost, and returns the share of downloads that this abandons."""
        kept = math.exp(-seconds / web.PATIENCE)
        self._lost_share = kept * self._lost_share + (1 - kept) * lost_share
        found: Floats = np.interp(self._lost_share, _UNDELIVERED, _ABANDONED)
        return found

    def _draw_arrivals(self, means: Floats, seconds: float) -> Floats:
        """By demand: the bit/s that users ask for in this step. The fewer its bursts, the more that varies."""
        assert self._burst is not None
        expected_bursts = np.maximum(means * seconds / self._burst, 1e-9)
        drawn = self._chance.gamma(expected_bursts, 1 / expected_bursts)  # its mean is 1
        kept = _CORRELATION**seconds
        self._rate_over_mean = kept * self._rate_over_mean + (1 - kept) * drawn
        return means * self._rate_over_mean

    def _share_links(self, rates: Floats, room: Floats, backlog_rate: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """Iterates `factors`, in place, until each port sends what it is asked for and its backlog, or fills its room.

        Returns the bit/s by entry of the routing, and the bit/s that each port is asked for.
        """
        paths = self._paths
        for turn in range(_MOST_ROUNDS):
            entries = paths.carry(rates, factors)
            asked = paths.routing.by_link(entries) / factors
            catching_up = np.minimum(asked + backlog_rate, _FASTEST_CATCH_UP * asked)
            fitting = np.where(asked > 0, np.minimum(room, catching_up) / np.maximum(asked, 1e-300), 1.0)
            if np.abs(fitting / factors - 1).max() < _PRECISION or turn == _MOST_ROUNDS - 1:
                break
            if turn == 0:
                factors[:] = fitting
            else:  # without this damping, the factors of full links on one path would oscillate
                factors[:] = np.sqrt(fitting * factors)
        return entries, asked
