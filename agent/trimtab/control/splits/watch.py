"""Watches the kernels' discard counters after split ratios first use a next hop that OSPF would not."""

from collections import defaultdict

from trimtab.control.verdict.discards import Discarding, discarding_since
from trimtab.measure.discards import DiscardRate
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot

_POLLS = 15  # for which new paths are watched; longer would hold unrelated discards against them


class SplitWatch:
    """Watches until the monotonic second `until`. `links` are the new paths, our own links first."""

    def __init__(self, before: Snapshot, links: tuple[LinkId, ...]) -> None:
        self.links = links
        self.until = before.now + _POLLS * before.own.interval
        self._before = before
        self._heard: dict[str, list[Report]] = defaultdict(list)

    def look(self, snapshot: Snapshot) -> Discarding | None:
        """Call once a poll. Returns a router that has begun to discard for a cause that only a new path explains."""
        for router in self._before.reports.keys() & snapshot.reports.keys():
            report, heard = snapshot.reports[router], self._heard[router]
            if not heard or heard[-1].measured_for != report.measured_for:
                heard += *_missed_between(heard[-1] if heard else self._before.reports[router], report), report
        seen = discarding_since(self._before, self._heard)
        return seen if seen and seen.is_certain else None


def _missed_between(earlier: Report, later: Report) -> list[Report]:
    """A new peak above the latest rate was a poll's whose report was lost or overtaken. This stands in for it."""
    rates = {
        cause: DiscardRate(peak, peak)
        for cause, (latest, peak) in later.discards.items()
        if peak > latest and (cause not in earlier.discards or peak > earlier.discards[cause].peak)
    }
    return [later._replace(discards=rates)] if rates else []
