"""Approval mode: a change waits for the operator, and only as long as the strategy still asks for it."""

import hashlib
from typing import NamedTuple

from trimtab.errors import TrimtabError, printable
from trimtab.strategies.base import Proposal, Snapshot

_ID_DIGITS = 6  # short enough to type
# A planner stops asking for a moment whenever it plans again, so a recommendation outlives its last proposal by these.
_GRACE_SECONDS = 5
_GRACE_POLLS = 2


class Recommendation(NamedTuple):
    """A change that awaits approval. `forecast` is the highest utilisation expected afterwards."""

    id: str
    interface: str
    old_cost: int
    cost: int
    text: str
    forecast: float | None


class Approvals:
    """One router's open recommendations, by id. Times are monotonic seconds."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[Recommendation, str, float]] = {}  # with the area's digest, and when it lapses
        self._approved: set[str] = set()

    @property
    def waiting(self) -> list[Recommendation]:
        return [found for key, (found, _, _) in self._open.items() if key not in self._approved]

    def recommend(self, snapshot: Snapshot, name: str, old_cost: int, proposal: Proposal) -> Recommendation | None:
        """Open or renew a recommendation; None once approved. One change on one routing always has the same id."""
        digest = snapshot.area.digest
        key = hashlib.sha256(f"{snapshot.own.router} {digest} {name} {proposal.cost}".encode()).hexdigest()[:_ID_DIGITS]
        for other, (standing, made_on, _) in self._open.items():
            if (standing.interface, standing.cost) == (name, proposal.cost) and snapshot.is_routed_as(made_on):
                key = other  # a change elsewhere does not make it another recommendation
        found = Recommendation(key, name, old_cost, proposal.cost, proposal.text, proposal.forecast)
        self._open[key] = (found, digest, snapshot.now + _GRACE_SECONDS + _GRACE_POLLS * snapshot.own.interval)
        return None if key in self._approved else found

    def expire(self, digests: set[str], now: float) -> list[Recommendation]:
        """Drop those that have lapsed or whose routing is not in `digests`. Returns the approved ones among them."""
        stale = [key for key, (_, digest, until) in self._open.items() if digest not in digests or until < now]
        lapsed = [self._open[key][0] for key in stale if key in self._approved]
        self._open = {key: held for key, held in self._open.items() if key not in stale}
        self._approved.intersection_update(self._open)
        return lapsed

    def approve(self, key: str) -> Recommendation:
        if key not in self._open:
            others = "; 'trimtab status' shows what is recommended now" if self.waiting else ""
            raise TrimtabError(
                f"recommendation {printable(key, 20)} is unknown, or the network has outdated it{others}"
            )
        self._approved.add(key)
        return self._open[key][0]

    def made(self) -> None:
        """A change has been made, which outdates every recommendation."""
        self._open.clear()
        self._approved.clear()
