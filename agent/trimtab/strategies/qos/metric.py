"""The paper's equation 5, and its place among the operator's costs."""

from trimtab.averages import median
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.parameters import Coefficients

_REFERENCE_BANDWIDTH = 1e8  # bit/s; the paper's, which is also OSPF's usual default
_LEAST_FREE = 0.05  # the share of its capacity that a link is taken to have free, so that a full one has a finite cost


def metric(coefficients: Coefficients, available: float, delay: float, loss: float) -> float:
    """The paper's metric, for `available` bit/s, a `delay` in seconds, and `loss` as a share.

    The factors of 100 follow its worked figures, which count delay in tens of milliseconds and loss in per cent.
    """
    k1, k2, k3 = coefficients
    return k1 * _REFERENCE_BANDWIDTH / available + k2 * delay * 100 + k3 * loss * 100


def unit(snapshot: Snapshot) -> float:
    """The OSPF cost that one unit of the paper's metric is worth in this area, from its links' costs and rates."""
    by_link = [item.baseline * item.capacity / _REFERENCE_BANDWIDTH for item in snapshot.links.values()]
    return median(by_link or [1.0])


def cost_of(item: LinkReport, coefficients: Coefficients, worth: float, load: float = 0.0) -> float:
    """The operator's cost, plus the metric's excess over that of the same link with no load, delay or loss.

    `worth` is the area's `unit`, and `load` is in bit/s.
    """
    delay, loss = item.quality or (0.0, 0.0)
    available = max(item.capacity - load, _LEAST_FREE * item.capacity)
    excess = metric(coefficients, available, delay, loss) - metric(coefficients, item.capacity, 0, 0)
    return item.baseline + worth * excess
