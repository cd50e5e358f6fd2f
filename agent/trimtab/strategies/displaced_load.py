"""Estimates the load that a raised cost has moved off a link, and that would come back if the cost were released."""

from trimtab.strategies.base import Snapshot

_MARGIN = 0.9  # of the line; a link that would come back just under it would soon be raised again


def entering(snapshot: Snapshot) -> float:
    """The bit/s that enter the area at the routers that report."""
    return sum(report.edge.entering for report in snapshot.reports.values())


class DisplacedLoad:
    """Remembers how full each link was before its raise, and scales that with the traffic that enters the area."""

    def __init__(self) -> None:
        self._per_bit: dict[str, float] = {}  # by link address: utilisation per bit/s that entered

    def note(self, snapshot: Snapshot, address: str, utilization: float) -> None:
        """Call when a raise is proposed. The highest load of several raises counts."""
        per_bit = utilization / max(entering(snapshot), 1.0)
        self._per_bit[address] = max(per_bit, self._per_bit.get(address, 0.0))

    def would_return(self, snapshot: Snapshot, address: str, line: float) -> bool:
        """Whether a release would fill the link to about `line`, a share of its capacity."""
        return self._per_bit.get(address, 0.0) * entering(snapshot) > _MARGIN * line

    def forget(self, address: str) -> None:
        self._per_bit.pop(address, None)
