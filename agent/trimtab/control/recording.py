"""Keeps each snapshot that a strategy is given, with its decision, until `trimtab record` collects them."""

import json
from collections import deque
from collections.abc import Mapping
from typing import Any

from trimtab.control.snapshots import Json, lsdb_as_json, snapshot_as_json
from trimtab.errors import TrimtabError
from trimtab.ospf.graph import Network
from trimtab.ospf.hops import Splits
from trimtab.peers import codec
from trimtab.strategies.base import Decision, Snapshot, Strategy

VERSION = 1
_MOST_WAITING = 400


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
    }
    found: Json = json.loads(json.dumps(plain))
    return found


def _rows(by_key: Mapping[str, Splits]) -> Json:
    return {key: codec.split_rows(splits, exact=True) for key, splits in by_key.items()}


class Recording:
    def __init__(self) -> None:
        self.network: Network | None = None  # of the poll under way
        self.is_broken = False
        self._waiting: deque[tuple[Network, Snapshot, Decision]] = deque()
        self._written: Network | None = None

    @property
    def is_abandoned(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING

    def tap(self, strategy: Strategy) -> None:
        """From its first snapshot on, since a decision may rest on any before it."""
        decide = strategy.decide

        def recorded(snapshot: Snapshot) -> Decision:
            network, decision = self.network, decide(snapshot)
            if network and not self.is_abandoned and not self.is_broken:
                self.is_broken |= network.areas.get(snapshot.area.id) is not snapshot.area
                self._waiting.append((network, snapshot, decision))
            return decision

        vars(strategy)["decide"] = recorded

    def collect(self) -> list[dict[str, Any]]:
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
