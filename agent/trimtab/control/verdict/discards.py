"""Names the cause of a loss, from the kernels' counts of discarded packets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.measure.discards import CONNTRACK, FIREWALL, NO_ROUTE, REVERSE_PATH, DiscardRate
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot

# Most telling first: how each cause is told, and the packets a second that are strays. Firewalls always drop a few.
_CAUSES = {
    REVERSE_PATH: ("by strict rp_filter", 0.5),
    CONNTRACK: ("that conntrack finds invalid, as when a stateful firewall sees only one direction", 3.0),
    NO_ROUTE: ("for want of a route", 3.0),
    FIREWALL: ("in its firewall", 3.0),
}
_MOST_EXCUSED = 10.0  # packets a second by which a recent peak may count as usual; it may be an earlier try's
_NONE = DiscardRate(0.0, 0.0)


class Discarding(NamedTuple):
    """A router that has begun to throw packets away, at `rate` packets a second."""

    router: str
    name: str
    cause: str
    rate: float

    def __str__(self) -> str:
        return f"{self.name} drops {self.rate:.0f} packets a second {_CAUSES[self.cause][0]}"

    @property
    def is_certain(self) -> bool:
        """Whether nothing but a new path explains it."""
        return self.cause in (REVERSE_PATH, CONNTRACK)

    def has_eased(self, snapshot: Snapshot) -> bool:
        report = snapshot.reports.get(self.router)
        return report is not None and report.discards.get(self.cause, _NONE).latest < self.rate / 2


def discarding_since(before: Snapshot, later: Mapping[str, Sequence[Report]], reports: int = 2) -> Discarding | None:
    """The most telling rise in discards that a router's last so many `reports` all show. One may be OSPF converging."""
    found = []
    for router, heard in later.items():
        if len(heard) < reports:
            continue
        usual = before.reports[router]
        rising = [cause for cause in _CAUSES if all(_is_up(usual, one, cause) for one in heard[-reports:])]
        if CONNTRACK in rising and FIREWALL not in rising:
            rising.remove(CONNTRACK)  # it counts invalid packets even where no rule drops them
        if rising:
            rate = heard[-1].discards[rising[0]].latest
            found.append(Discarding(router, before.router_name(router), rising[0], rate))
    return max(found, key=lambda seen: (seen.is_certain, seen.rate), default=None)


def _is_up(before: Report, after: Report, cause: str) -> bool:
    latest, peak = before.discards.get(cause, _NONE)
    usual = min(peak, 2 * latest + _MOST_EXCUSED)
    return after.discards.get(cause, _NONE).latest > 2 * usual + _CAUSES[cause][1]
