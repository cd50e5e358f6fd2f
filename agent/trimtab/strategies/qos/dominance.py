"""Which category leads the area's traffic."""

from collections import Counter

from trimtab.measure.sensors import CATEGORIES, MIXED
from trimtab.strategies.base import Snapshot
from trimtab.strategies.qos.parameters import Metric

_HYSTERESIS = 0.15


class Dominance:
    """By packets, since the paper counts flows and a call is many small packets."""

    def __init__(self, parameters: Metric) -> None:
        self.category = MIXED if parameters.category == "auto" else parameters.category
        self.packets = Counter[str]()
        self._parameters = parameters
        self._rival = (self.category, 0.0)

    @property
    def is_changing(self) -> bool:
        return self._rival[0] != self.category

    def watch(self, snapshot: Snapshot) -> str:
        parameters, packets = self._parameters, self.packets
        packets.clear()
        for report in snapshot.reports.values():
            packets.update(report.mix)
        if parameters.category != "auto" or (total := packets.total()) < 1:
            self._rival = (self.category, snapshot.now)
        else:
            lines = {name: parameters.leads_above - _HYSTERESIS * (name == self.category) for name in CATEGORIES}
            leader = next((name for name, line in lines.items() if packets[name] >= line * total), MIXED)
            if leader != self._rival[0]:
                self._rival = (leader, snapshot.now)
            if snapshot.now - self._rival[1] >= parameters.leads_after:
                self.category = leader
        return self.category
