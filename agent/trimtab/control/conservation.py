"""Traffic that goes into routers and wires and does not come out, before a change and after. Rates are bit/s."""

from collections.abc import Sequence

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot
from trimtab.strategies.edge_traffic import edge_traffic

# Just after a change, two routers' readings of the same downloads were measured to differ by up to this share.
_OWN_TRAFFIC_SKEW = 0.5

Wire = tuple[LinkId, LinkId]  # the near end and the far end


def new_loss(
    before: Snapshot, after: Snapshot, routers: Sequence[str], wires: Sequence[Wire], negligible: float
) -> float:
    """How much more these routers and wires lose than before, without any queue counting it.

    Traffic that no longer reaches the router on which it ended offsets its own loss in the sum over all routers. So
    the sum is also taken without the routers that have more than `negligible` traffic of their own.
    """
    transit = [router for router in routers if _own_traffic(before, router) <= negligible]
    in_routers = max(_router_loss(before, after, routers), _router_loss(before, after, transit))
    in_wires = _wire_loss(after, wires) - _wire_loss(before, wires)
    # Loss that a queue used to count, and that is now uncounted, is not new.
    no_longer_counted = max(0.0, _dropped(before, routers) - _dropped(after, routers))
    return in_routers + in_wires - no_longer_counted


def _own_traffic(snapshot: Snapshot, router: str) -> float:
    """What starts or ends on the router itself, whichever is more."""
    traffic = edge_traffic(snapshot.reports[router], snapshot.area)
    return max(traffic.originated, traffic.terminated)


def _router_loss(before: Snapshot, after: Snapshot, routers: Sequence[str]) -> float:
    """The rise in the routers' imbalance, less the part that their own traffic can explain.

    Traffic between two routers cancels in the sum only if both measure it over the same time, and they never do.
    """
    loss = 0.0
    for router in routers:
        earlier = _imbalance(before.reports[router])
        rise = _imbalance(after.reports[router]) - earlier
        own = max(abs(earlier), _own_traffic(before, router))  # equal amounts each way cancel in the imbalance
        explained = min(max(0.0, rise), _OWN_TRAFFIC_SKEW * own)
        loss += rise - explained
    return loss


def _imbalance(report: Report) -> float:
    """What enters the router less what leaves it: what ends on it or is lost there, less what starts on it."""
    return report.edge.entering - report.edge.leaving + sum(item.received - item.recent for item in report.links)


def _wire_loss(snapshot: Snapshot, wires: Sequence[Wire]) -> float:
    links = snapshot.links
    return sum(links[near].recent - links[near].dropped - links[far].received for near, far in wires)


def _dropped(snapshot: Snapshot, routers: Sequence[str]) -> float:
    """What the routers' queues count as dropped."""
    return sum(item.dropped for router in routers for item in snapshot.reports[router].links)
