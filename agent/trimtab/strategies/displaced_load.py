"""A raised cost hides the load that called for it, and going by the link alone would bring that load straight back."""

from trimtab.strategies.base import Snapshot


def entering(snapshot: Snapshot) -> float:
    return sum(report.edge_in for report in snapshot.reports.values())


class DisplacedLoad:
    """Remembers how full each link was, and takes that to have changed as the area's traffic has."""

    def __init__(self) -> None:
        self._then: dict[str, float] = {}

    def note(self, snapshot: Snapshot, address: str, utilization: float) -> None:
        self._then[address] = max(utilization / max(entering(snapshot), 1.0), self._then.get(address, 0.0))

    def would_return(self, snapshot: Snapshot, address: str, line: float) -> bool:
        return self._then.get(address, 0.0) * entering(snapshot) > 0.9 * line

    def forget(self, address: str) -> None:
        self._then.pop(address, None)
