"""A shaper's rate in the bytes that its interface counts, which depends on the traffic. Rates are bit/s."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.measure.qdiscs import Framing, Shaper

ETHERNET_HEADER = 14

_WINDOW = 3.0  # seconds
_SAME = 0.02  # a smaller change is noise, and would only make planners think again
_IDLE = 0.1  # of the lowest limit
_MOSTLY_SHAPED = 0.9


class ShapedLink(NamedTuple):
    """An interface's shaper, its running totals, and its packets' sizes in bytes."""

    shaper: Shaper
    sent_bytes: float
    sent_packets: float
    mtu: int = 1500
    link_header: int = ETHERNET_HEADER


class _Estimate(NamedTuple):
    link: ShapedLink  # at the start of the present window
    since: float
    rate: float


class ShaperRates:
    """Follows the shapers that charge overhead, or that have a limit for each kind of traffic."""

    def __init__(self) -> None:
        self._estimates: dict[str, _Estimate] = {}

    def update(self, links: Mapping[str, ShapedLink], now: float) -> dict[str, float]:
        """By interface name; 0 where the traffic is not shaped. `now` is in monotonic seconds."""
        rates, known, self._estimates = {}, self._estimates, {}
        for name, link in links.items():
            rates[name] = link.shaper.rate
            if link.shaper.limits or any(framing != Framing() for framing in link.shaper.framings):
                self._estimates[name] = _follow(known.get(name), link, now)
                rates[name] = self._estimates[name].rate
        return rates


def _settings(link: ShapedLink) -> object:
    shaper = link.shaper
    return shaper.rate, shaper.framings, {handle: limit.rate for handle, limit in shaper.limits.items()}, link.mtu


def _follow(known: _Estimate | None, link: ShapedLink, now: float) -> _Estimate:
    if not known or _settings(known.link) != _settings(link):
        return _Estimate(link, now, link.shaper.rate * _efficiency(link, link.mtu + link.link_header))
    seconds = now - known.since
    if seconds < _WINDOW:
        return known
    rate = _less_overhead(_rate_at_this_mix(known.link.shaper, link.shaper, seconds), known.link, link, seconds)
    return _Estimate(link, now, known.rate if abs(rate - known.rate) <= _SAME * known.rate else rate)


def _rate_at_this_mix(before: Shaper, after: Shaper, seconds: float) -> float:
    """The rate at which the first limit would be reached, if all the traffic grew alike."""
    limits, total = after.limits, after.sent_bytes - before.sent_bytes
    if not limits or 8 * total / seconds <= _IDLE * min(limit.rate for limit in limits.values()):
        return after.rate
    sent = {handle: limit.sent_bytes - before.limits[handle].sent_bytes for handle, limit in limits.items()}
    if sum(sent.values()) < _MOSTLY_SHAPED * total:
        return after.rate
    return min(limits[handle].rate * total / part for handle, part in sent.items() if part > 0)


def _less_overhead(rate: float, before: ShapedLink, after: ShapedLink, seconds: float) -> float:
    """The unused part counts as filled with full packets, so that hellos alone do not make an idle link look slow."""
    largest = after.mtu + after.link_header
    sent, packets = after.sent_bytes - before.sent_bytes, after.sent_packets - before.sent_packets
    if sent <= 0 or packets <= 0:
        return rate * _efficiency(after, largest)
    efficiency = _efficiency(after, min(sent / packets, largest))  # with offload, many segments count as one packet
    used = min(rate, 8 * sent / seconds / efficiency)
    return used * efficiency + (rate - used) * _efficiency(after, largest)


def _efficiency(link: ShapedLink, size: float) -> float:
    charged = size
    for framing in link.shaper.framings:
        charged = framing.charged(charged, link.link_header)
    return size / charged
