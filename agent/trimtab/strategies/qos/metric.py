"""The paper's equation 5, and its place among the operator's costs."""

from trimtab.averages import median
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.parameters import Coefficients

_LEAST_FREE = 0.05  # of the capacity; a full link is dear, not endless


def metric(coefficients: Coefficients, available: float, delay: float, loss: float) -> float:
    """Bit/s, seconds and a share. The paper's worked figures count delay in tens of milliseconds, loss in percent."""
    k1, k2, k3 = coefficients
    return k1 * 1e8 / available + k2 * delay * 100 + k3 * loss * 100


def unit(snapshot: Snapshot) -> float:
    """What one of the paper's points is worth in this area's costs."""
    return median([item.baseline * item.capacity / 1e8 for item in snapshot.links.values()] or [1.0])


def cost_of(item: LinkReport, coefficients: Coefficients, worth: float, load: float = 0.0) -> float:
    """The operator's cost, plus the metric's excess over that of the same link idle and flawless."""
    delay, loss = item.quality or (0.0, 0.0)
    available = max(item.capacity - load, _LEAST_FREE * item.capacity)
    excess = metric(coefficients, available, delay, loss) - metric(coefficients, item.capacity, 0, 0)
    return item.baseline + worth * excess
