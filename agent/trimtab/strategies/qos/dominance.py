"""Which category leads the area's traffic."""

from collections import Counter

from trimtab.measure.sensors import CATEGORIES, MIXED
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.parameters import Metric

# The leading category keeps the lead down to this much under `leads_above`, so that a mix near it does not flap.
_HYSTERESIS = 0.15


class Dominance:
    """Tracks the leading `category`. It counts packets, since the paper counts flows and a call has many small ones."""

    def __init__(self, parameters: Metric) -> None:
        self.category = MIXED if parameters.category == "auto" else parameters.category
        self.packets = Counter[str]()  # by category, summed over the latest reports
        self._parameters = parameters
        self._candidate = self.category  # it becomes `category` once it has led for `leads_after`
        self._candidate_since = 0.0

    @property
    def is_changing(self) -> bool:
        """Whether another category leads, but not yet for long enough."""
        return self._candidate != self.category

    def watch(self, snapshot: Snapshot) -> str:
        """Take in one poll's packet counts, and return `category`."""
        self.packets.clear()
        for report in snapshot.reports.values():
            self.packets.update(report.mix)
        if self._parameters.category != "auto" or self.packets.total() < 1:
            self._candidate = self.category
            self._candidate_since = snapshot.now
            return self.category
        leader = self._leader()
        if leader != self._candidate:
            self._candidate = leader
            self._candidate_since = snapshot.now
        if snapshot.now - self._candidate_since >= self._parameters.leads_after:
            self.category = leader
        return self.category

    def _leader(self) -> str:
        total = self.packets.total()
        for name in CATEGORIES:
            needed = self._parameters.leads_above
            if name == self.category:
                needed -= _HYSTERESIS
            if self.packets[name] >= needed * total:
                return name
        return MIXED
