"""Interfaces that sit on other interfaces, so that the same bytes are counted on both."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from trimtab.measure.counters import Counters

TUNNELS = frozenset(
    (
        "vxlan",
        "geneve",
        "gre",
        "gretap",
        "ip6gre",
        "ip6gretap",
        "ipip",
        "sit",
        "ip6tnl",
        "vti",
        "xfrm",
        "wireguard",
        "tun",
    )
)
_NOISE = 0.05  # of a tunnel's traffic

Rates = Callable[[str], tuple[float, float]]  # an interface's recent bit/s, sent and received


def with_underlays(counters: Mapping[str, Counters]) -> Mapping[str, Counters]:
    """A tunnel has no rate and no queue of its own, and takes those of the interface under it.

    Where several tunnels share that interface, each keeps its own count of drops.
    """
    tunnels = {name: item for name, item in counters.items() if item.kind in TUNNELS and item.lower in counters}
    if not tunnels:
        return counters
    sharing = Counter(item.lower for item in tunnels.values())
    found = dict(counters)
    for name, item in tunnels.items():
        under = counters[item.lower]
        if item.shaper_rate:
            continue
        found[name] = item._replace(shaper_rate=under.shaper_rate, link_speed=under.link_speed)
        if sharing[item.lower] == 1 and under.dropped_packets is not None:
            found[name] = found[name]._replace(
                identity=(item.identity, under.identity),
                dropped_packets=under.dropped_packets,
                queued_bytes=under.queued_bytes,
                hides_drops=under.hides_drops,
            )
    return found


def configured_rate(name: str, counters: Counters, rates: Mapping[str, float]) -> float | None:
    """In bit/s, from the operator's `rates`. A tunnel with none of its own has that of the interface under it."""
    return rates.get(name) or (rates.get(counters.lower) if counters.kind in TUNNELS else None)


def edge_signs(counters: Mapping[str, Counters], links: Collection[str], rates: Rates) -> dict[str, int]:
    """How each interface counts toward the traffic that enters and leaves an area other than by its `links`.

    An interface with an address counts once, less the VLANs and the area's tunnels that it carries. A bridge's ports
    and a bond's members have no address. Other tunnels do not count, since their bytes also cross some real interface.
    """
    edges = {name for name, item in counters.items() if item.routed and name not in links and item.kind not in TUNNELS}
    signs = dict.fromkeys(edges, 1)
    for name, item in counters.items():
        if item.lower in edges and (name in links or item.kind not in TUNNELS):
            signs[name] = signs.get(name, 0) - 1
    for name in links:
        if counters[name].kind in TUNNELS and not counters[name].lower and _runs_over_edges(name, signs, links, rates):
            signs[name] = -1
    return signs


def _runs_over_edges(tunnel: str, signs: Mapping[str, int], links: Collection[str], rates: Rates) -> bool:
    """For a tunnel that names no underlay, which may be in another namespace: do the counters add up better if so?"""
    sent, received = rates(tunnel)
    edge_out, edge_in = (sum(sign * rates(name)[way] for name, sign in signs.items()) for way in (0, 1))
    link_out, link_in = (sum(rates(name)[way] for name in links) for way in (0, 1))
    noise = _NOISE * (sent + received)
    surplus = edge_out + link_out - edge_in - link_in
    has_room = edge_out + noise >= sent and edge_in + noise >= received
    return has_room and abs(surplus - sent + received) <= abs(surplus) + noise
