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
_NOISE = 0.05  # of a tunnel's traffic

Rates = Callable[[str], tuple[float, float]]  # an interface's recent bit/s, sent and received


def with_members(bond: Counters, members: Sequence[Counters], queue_drops: int) -> Counters:
    """A bond's queues are those of the members that send. Its own counters leave out what those queues drop."""
    rate = bond.shaper_rate
    if any(member.shaper_rate for member in members):
        together = sum(member.shaper_rate or member.link_speed or 0.0 for member in members)
        rate = min(rate or together, together)
    return bond._replace(
        identity=(bond.identity, *(member.identity for member in members)),
        dropped_packets=(bond.dropped_packets or 0) + queue_drops,
        queued_bytes=bond.queued_bytes + sum(member.queued_bytes for member in members),
        shaper_rate=rate,
        queue_warning=next((item.queue_warning for item in (bond, *members) if item.queue_warning), ""),
        drops_after_accepting=any(item.drops_after_accepting for item in (bond, *members)),
    )


def with_underlays(counters: Mapping[str, Counters]) -> Mapping[str, Counters]:
    """A VLAN or a tunnel with no shaper of its own takes the rate and the queue of the interface under it.

    Where several share that interface, each keeps its own count of drops.
    """
    stacked = {name: item for name, item in counters.items() if item.lower in counters}
    if not stacked:
        return counters
    sharing = Counter(item.lower for item in stacked.values())
    found = dict(counters)
    for kinds in (("vlan",), TUNNELS):  # in this order, since a tunnel may run over a VLAN
        for name, item in stacked.items():
            if item.kind not in kinds or item.shaper_rate:
                continue
            under = found[item.lower]
            warning = item.queue_warning or under.queue_warning
            item = item._replace(shaper_rate=under.shaper_rate, link_speed=under.link_speed, queue_warning=warning)
            # A tunnel's underlay always has an address. A VLAN's has one only if it carries untagged traffic too.
            is_alone = sharing[item.lower] == 1 and (item.kind in TUNNELS or not under.routed)
            found[name] = _with_queue_of(under, item) if is_alone else item
    return found


def _with_queue_of(under: Counters, item: Counters) -> Counters:
    if under.dropped_packets is None:
        return item
    # The upper interface counts as dropped only the packets that the queue refused at once.
    accepted = under.dropped_packets - (item.dropped_packets or 0)
    return item._replace(
        identity=(item.identity, under.identity),
        dropped_packets=under.dropped_packets,
        queued_bytes=under.queued_bytes,
        hides_drops=under.hides_drops,
        drops_after_accepting=under.drops_after_accepting,
        dropped_as_sent=accepted if under.drops_after_accepting else 0,
    )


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
