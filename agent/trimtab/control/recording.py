"""Keeps each snapshot that a strategy is given, with its decision, until `trimtab record` collects them."""

import json
from collections import deque
from collections.abc import Mapping
from typing import Any

from trimtab.control.snapshots import Json, snapshot_as_json
from trimtab.errors import TrimtabError
from trimtab.ospf.graph import Network
from trimtab.ospf.hops import Splits
from trimtab.peers import codec
from trimtab.peers.lsdb_codec import lsdb_as_json
from trimtab.strategies.base import Decision, Snapshot, Strategy

VERSION = 1
_MOST_WAITING = 400  # polls; a recorder that is this far behind has gone, and the memory must stay bounded


def decision_as_json(decision: Decision) -> Json:
    steering, orders = decision.steering, decision.orders
    plain = {
        "proposals": [proposal._asdict() for proposal in decision.proposals],
        "notes": decision.notes,
        "request": decision.request and decision.request._asdict(),
        "steering": None if steering is None else _rows(steering),
        "orders": orders and [*orders[:3], _rows(orders.splits)],
        "memory": dict(decision.memory),
        "more_requests": [request._asdict() for request in decision.more_requests],
        "advice": decision.advice,
        "queries": decision.queries,
        "forecasts": decision.forecasts,
    }
    found: Json = json.loads(json.dumps(plain))
    return found


def _rows(by_key: Mapping[str, Splits]) -> Json:
    return {key: codec.split_rows(splits, exact=True) for key, splits in by_key.items()}


class Recording:
    """The snapshots and decisions that have not been collected yet. It breaks if the strategy is replaced."""

    def __init__(self) -> None:
        self.network: Network | None = None  # of the poll under way
        self.is_broken = False
        self._waiting: deque[tuple[Network, Snapshot, Decision]] = deque()
        self._written: Network | None = None

    @property
    def is_abandoned(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING

    def tap(self, strategy: Strategy) -> None:
        """Records its decisions. Call it before the first, since each may rest on earlier snapshots."""
        decide = strategy.decide

        def recorded(snapshot: Snapshot) -> Decision:
            network, decision = self.network, decide(snapshot)
            if network and not self.is_abandoned and not self.is_broken:
                self.is_broken |= network.areas.get(snapshot.area.id) is not snapshot.area
                self._waiting.append((network, snapshot, decision))
            return decision

        vars(strategy)["decide"] = recorded

    def collect(self) -> list[dict[str, Any]]:
        """The lines of the recording since the last call. An LSDB is given only when it has changed."""
        if self.is_broken or self.is_abandoned:
            raise TrimtabError("the recording has ended: the agent's policy or areas changed, or it got too far ahead")
        lines = []
        while self._waiting:
            network, snapshot, decision = self._waiting.popleft()
            if network is not self._written:
                self._written = network
                lines.append({"lsdb": lsdb_as_json(network.lsdb)})
            lines.append({"snapshot": snapshot_as_json(snapshot), "decision": decision_as_json(decision)})
        return lines
