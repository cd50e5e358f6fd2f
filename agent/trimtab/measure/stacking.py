"""Interfaces that sit on other interfaces, so that the same bytes are counted on both."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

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
# The share of a tunnel's traffic by which counters may fail to add up. Chosen, to allow for headers and for timing.
_NOISE = 0.05

Rates = Callable[[str], tuple[float, float]]  # an interface's recent bit/s, sent and received


def with_members(bond: Counters, members: Sequence[Counters], queue_drops: int) -> Counters:
    """A bond's counters, with the queues and shapers of the `members` that send.

    `queue_drops` is the packets that those queues have dropped, which the bond's own counters leave out.
    """
    rate = bond.shaper_rate
    if any(member.shaper_rate for member in members):
        together = sum(member.shaper_rate or member.link_speed or 0.0 for member in members)
        rate = min(rate or together, together)
    interfaces = (bond, *members)
    warnings = (item.queue_warning for item in interfaces if item.queue_warning)
    return bond._replace(
        identity=tuple(item.identity for item in interfaces),
        dropped_packets=(bond.dropped_packets or 0) + queue_drops,
        queued_bytes=bond.queued_bytes + sum(member.queued_bytes for member in members),
        shaper_rate=rate,
        queue_warning=next(warnings, ""),
        drops_after_accepting=any(item.drops_after_accepting for item in interfaces),
    )


def with_underlays(counters: Mapping[str, Counters]) -> Mapping[str, Counters]:
    """A VLAN or a tunnel with no shaper of its own takes the rate and the queue of the interface under it.

    Where several share that interface, each keeps its own count of drops.
    """
    stacked = {name: item for name, item in counters.items() if item.lower in counters}
    if not stacked:
        return counters
    upper_counts = Counter(item.lower for item in stacked.values())
    found = dict(counters)
    for kinds in (("vlan",), TUNNELS):  # in this order, since a tunnel may run over a VLAN
        for name, item in stacked.items():
            if item.kind not in kinds or item.shaper_rate:
                continue
            under = found[item.lower]
            found[name] = _with_rate_of(under, item)
            # A tunnel's underlay always has an address. A VLAN's has one only if it carries untagged traffic too.
            has_untagged_traffic = item.kind not in TUNNELS and under.routed
            if upper_counts[item.lower] == 1 and not has_untagged_traffic:
                found[name] = _with_queue_of(under, found[name])
    return found


def _with_rate_of(under: Counters, item: Counters) -> Counters:
    warning = item.queue_warning or under.queue_warning
    return item._replace(shaper_rate=under.shaper_rate, link_speed=under.link_speed, queue_warning=warning)


def _with_queue_of(under: Counters, item: Counters) -> Counters:
    """`item` with the backlog and drops of the interface under it, which carries nothing else."""
    if under.dropped_packets is None:
        return item
    dropped_as_sent: float = 0
    if under.drops_after_accepting:
        # The upper interface counts as dropped only the packets that the queue refused at once.
        dropped_as_sent = under.dropped_packets - (item.dropped_packets or 0)
    return item._replace(
        identity=(item.identity, under.identity),
        dropped_packets=under.dropped_packets,
        queued_bytes=under.queued_bytes,
        hides_drops=under.hides_drops,
        drops_after_accepting=under.drops_after_accepting,
        dropped_as_sent=dropped_as_sent,
    )


def configured_rate(name: str, counters: Counters, rates: Mapping[str, float]) -> float | None:
    """In bit/s, from the operator's `rates`. A tunnel with none of its own has that of the interface under it."""
    if rate := rates.get(name):
        return rate
    if counters.kind in TUNNELS:
        return rates.get(counters.lower)
    return None


def edge_signs(counters: Mapping[str, Counters], links: Collection[str], rates: Rates) -> dict[str, int]:
    """The factor, 1, 0 or -1, with which each interface counts toward an area's edge traffic.

    That is the traffic that enters and leaves the area other than by its `links`. An interface with an address counts
    once, less the VLANs and the area's tunnels that it carries. A bridge's ports and a bond's members have no address.
    Other tunnels do not count, since their bytes also cross some real interface.
    """
    edges = {name for name, item in counters.items() if item.routed and name not in links and item.kind not in TUNNELS}
    signs = dict.fromkeys(edges, 1)
    for name, item in counters.items():
        if item.lower in edges and (name in links or item.kind not in TUNNELS):
            signs[name] = signs.get(name, 0) - 1
    for name in links:
        has_unknown_underlay = counters[name].kind in TUNNELS and not counters[name].lower
        if has_unknown_underlay and _runs_over_edges(name, signs, links, rates):
            signs[name] = -1
    return signs


def _runs_over_edges(tunnel: str, signs: Mapping[str, int], links: Collection[str], rates: Rates) -> bool:
    """Whether a tunnel that names no underlay seems to run over the edge interfaces, and not in another namespace.

    It does if the edges carry at least its traffic, and if taking that off them leaves the router's total sent no
    further from its total received.
    """
    sent, received = rates(tunnel)
    edge_out = sum(sign * rates(name)[0] for name, sign in signs.items())
    edge_in = sum(sign * rates(name)[1] for name, sign in signs.items())
    link_out = sum(rates(name)[0] for name in links)
    link_in = sum(rates(name)[1] for name in links)
    noise = _NOISE * (sent + received)
    fits_in_edges = edge_out + noise >= sent and edge_in + noise >= received
    imbalance = edge_out + link_out - edge_in - link_in
    imbalance_without_tunnel = imbalance - sent + received
    return fits_in_edges and abs(imbalance_without_tunnel) <= abs(imbalance) + noise
