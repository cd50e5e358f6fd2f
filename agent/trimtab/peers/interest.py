"""Which reports an agent wants, and how often. Times are seconds."""

import math
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

from trimtab.peers.report import lifetime

_HEARTBEAT = 10.0  # seconds; trades an idle area's traffic against how soon a dead agent is noticed
_HEARTBEAT_POLLS = (3, 10)  # at least and at most
_ROUTERS_PER_HEARTBEAT = 200  # in a larger area the heartbeat slows, so that a collector's links carry no more
_ROUTERS_PER_POLL = 60  # likewise, while something is being planned
_PLANNING_POLLS = 3  # at least; a report's loads are means over about twice as long
_HEARTBEATS_MISSED = 3  # periods for which a report stands, so that one or two may be lost


class Subscription(NamedTuple):
    """A report at least `every` so many seconds, where 0 is at each poll; with `on_change`, also when it changes."""

    every: float
    on_change: bool = True

    def joined(self, other: "Subscription | None") -> "Subscription":
        """One that satisfies both."""
        if other is None:
            return self
        return Subscription(min(self.every, other.every), self.on_change or other.on_change)


EVERY_POLL = Subscription(0.0)


class Interest(NamedTuple):
    """What one agent wants of the others in one area, and whom it must tell something."""

    by_router: Mapping[str, Subscription] = MappingProxyType({})
    from_all: Subscription | None = None
    announces: bool = False  # every router gets its report at each heartbeat, without asking
    addressees: frozenset[str] = frozenset()  # these get it at once, since it holds something for them

    def of(self, router: str) -> Subscription | None:
        """Our subscription to that router's reports, if we want any."""
        own = self.by_router.get(router)
        return own.joined(self.from_all) if own else self.from_all


@lru_cache(maxsize=16)
def heartbeat(interval: float, routers: int) -> float:
    """The seconds between reports while nothing changes, at that poll interval and in an area of that size."""
    least, most = _HEARTBEAT_POLLS
    polls = min(max(round(_HEARTBEAT / interval), least), most)
    return polls * interval * max(1, math.ceil(routers / _ROUTERS_PER_HEARTBEAT))


def planning_period(interval: float, routers: int) -> float:
    """The seconds between the reports that a planner gets from each router while a link is hot or a cost is changed."""
    polls = max(_PLANNING_POLLS, math.ceil(routers / _ROUTERS_PER_POLL))
    return min(polls * interval, heartbeat(interval, routers))


def stands_for(every: float, interval: float) -> float:
    """How long a report, or a subscription, holds if the next is due after `every`."""
    return _HEARTBEATS_MISSED * every + lifetime(interval)
