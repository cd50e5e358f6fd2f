"""A router's history as the commands read it: the file, and what the running agent holds besides."""

import heapq
import time
from collections.abc import Sequence

from trimtab.control.history import Event
from trimtab.daemon.control_socket import Reply
from trimtab.observe.congestion import LATEST_TIME


def with_unsaved(stored: Sequence[Event], live: Reply) -> list[Event]:
    """`live` is the agent's answer to "history". A dry run, or a full disk, leaves events in its memory alone."""
    events = list(filter(is_well_formed, stored))
    known = set(events)
    held = (Event(**fields) for fields in live.get("events", ()))
    unsaved = [event for event in held if event not in known]
    return list(heapq.merge(events, unsaved, key=lambda event: event.time))  # a sort would trust a clock that stepped


def is_well_formed(event: Event) -> bool:
    """A damaged line can still be valid JSON."""
    return (
        isinstance(event.time, int | float)
        and 0 <= event.time < LATEST_TIME
        and all(isinstance(text, str) for text in (event.kind, event.reason, event.text))
        and isinstance(event.interface, str | None)
        and all(isinstance(cost, int | None) for cost in (event.old_cost, event.new_cost))
    )


def timestamp(event: Event) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time))
