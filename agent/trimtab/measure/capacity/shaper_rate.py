"""A shaper's rate in the bytes that its interface counts, which depends on the traffic. Rates are bit/s."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.measure.qdiscs import Framing, Shaper

ETHERNET_HEADER = 14  # bytes

# These were chosen. They trade how closely the estimate follows the traffic against how steady it is.
_WINDOW = 3.0  # seconds of traffic behind each estimate
_SAME = 0.02  # a smaller change of rate is ignored, since it would only make planners plan again
_IDLE = 0.1  # traffic below this share of the lowest limit says nothing of the mix
_MOSTLY_SHAPED = 0.9  # the limits decide the rate only if this share of the traffic passes through them


class ShapedLink(NamedTuple):
    """An interface's shaper, its running totals, and its packets' sizes in bytes."""

    shaper: Shaper
    sent_bytes: float
    sent_packets: float
    mtu: int = 1500
    link_header: int = ETHERNET_HEADER


class _Estimate(NamedTuple):
    """One interface's rate, and the window of traffic from which the next will be worked out."""

    link: ShapedLink  # at the start of the present window
    since: float
    rate: float


class ShaperRates:
    """Estimates the bit/s that each interface's shaper lets through.

    That differs from the configured rate if the shaper charges overhead, or has a limit for each kind of traffic.
    """

    def __init__(self) -> None:
        self._estimates: dict[str, _Estimate] = {}

    def update(self, links: Mapping[str, ShapedLink], now: float) -> dict[str, float]:
        """By interface name; 0 where the traffic is not shaped. `now` is in monotonic seconds."""
        rates = {}
        known = self._estimates
        self._estimates = {}
        for name, link in links.items():
            rates[name] = link.shaper.rate
            if _depends_on_traffic(link.shaper):
                self._estimates[name] = _next_estimate(known.get(name), link, now)
                rates[name] = self._estimates[name].rate
        return rates


def _depends_on_traffic(shaper: Shaper) -> bool:
    return bool(shaper.limits) or any(framing != Framing() for framing in shaper.framings)


def _settings(link: ShapedLink) -> object:
    """What the operator has configured, as a value that can be compared."""
    shaper = link.shaper
    limit_rates = {handle: limit.rate for handle, limit in shaper.limits.items()}
    return shaper.rate, shaper.framings, limit_rates, link.mtu


def _next_estimate(known: _Estimate | None, link: ShapedLink, now: float) -> _Estimate:
    """A new or reconfigured shaper is taken to carry full packets. After that, each window's traffic decides."""
    if not known or _settings(known.link) != _settings(link):
        return _Estimate(link, now, link.shaper.rate * _efficiency(link, link.mtu + link.link_header))
    seconds = now - known.since
    if seconds < _WINDOW:
        return known
    charged_rate = _rate_at_this_mix(known.link.shaper, link.shaper, seconds)
    rate = _less_overhead(charged_rate, known.link, link, seconds)
    if abs(rate - known.rate) <= _SAME * known.rate:
        rate = known.rate
    return _Estimate(link, now, rate)


def _rate_at_this_mix(before: Shaper, after: Shaper, seconds: float) -> float:
    """The rate at which the first limit would be reached, if all the traffic grew alike."""
    limits = after.limits
    total = after.sent_bytes - before.sent_bytes
    if not limits or 8 * total / seconds <= _IDLE * min(limit.rate for limit in limits.values()):
        return after.rate
    sent = {handle: limit.sent_bytes - before.limits[handle].sent_bytes for handle, limit in limits.items()}
    if sum(sent.values()) < _MOSTLY_SHAPED * total:
        return after.rate
    return min(limits[handle].rate * total / part for handle, part in sent.items() if part > 0)


def _less_overhead(rate: float, before: ShapedLink, after: ShapedLink, seconds: float) -> float:
    """The part of a charged `rate` that the interface would count, given the packets sent in these `seconds`.

    The unused part counts as filled with full packets, so that hellos alone do not make an idle link look slow.
    """
    largest = after.mtu + after.link_header
    sent = after.sent_bytes - before.sent_bytes
    packets = after.sent_packets - before.sent_packets
    if sent <= 0 or packets <= 0:
        return rate * _efficiency(after, largest)
    efficiency = _efficiency(after, min(sent / packets, largest))  # with offload, many segments count as one packet
    used = min(rate, 8 * sent / seconds / efficiency)
    return used * efficiency + (rate - used) * _efficiency(after, largest)


def _efficiency(link: ShapedLink, size: float) -> float:
    """A packet's `size` in bytes, as a share of what the shaper charges for it."""
    charged = size
    for framing in link.shaper.framings:
        charged = framing.charged(charged, link.link_header)
    return size / charged
