"""Tells from the strategy's note why one of this router's links stays congested."""

import re
from enum import Enum, auto

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport
from trimtab.strategies.base import Note, Snapshot

# A planner's note reaches the other agents as text alone, so it has to be recognised by its words.
_PLANNER_NEEDS_CAPACITY = "more capacity is needed on "
_PLANNER_CANNOT_TRACE = "cannot be traced to any source"
_PLANNER_SEES_FADE = " has fallen to "
_OWN_NEEDS_CAPACITY = "this link needs more capacity"


class Cause(Enum):
    """Why routing did not relieve a link."""

    FADE = auto()  # it, or a link that could have relieved it, carried less than usual
    UNEXPLAINED = auto()  # the planner could not trace the load to any source
    CAPACITY = auto()  # no safe change helps, and nothing else is in the way


def cause_of(snapshot: Snapshot, link: LinkReport, note: Note | None) -> Cause | None:
    """None while the strategy is waiting, planning or changing something, or is held back by a rule."""
    if link.is_degraded:
        return Cause.FADE
    if note is None:
        return None
    if note.code == "degraded" or _PLANNER_SEES_FADE in note.text:
        return Cause.FADE
    if note.code == "unexplained" or _PLANNER_CANNOT_TRACE in note.text:
        return Cause.UNEXPLAINED
    may_be_fading = link.estimate is not None and link.estimate.is_in_doubt
    if may_be_fading or snapshot.area.draining:  # a router that is drained for maintenance will come back
        return None
    if _OWN_NEEDS_CAPACITY in note.text or _is_named_by_planner(snapshot, link, note.text):
        return Cause.CAPACITY
    return None


def _is_named_by_planner(snapshot: Snapshot, link: LinkReport, text: str) -> bool:
    """Every hot link gets the planner's note, which lists the ones that need capacity as "G to-A (140%; ...)"."""
    listed = text.partition(_PLANNER_NEEDS_CAPACITY)[2]
    own = snapshot.own
    names = (snapshot.name(LinkId(own.router, link.address)), f"{own.router} {link.name}", f"{own.name} {link.name}")
    return any(re.search(rf"(^|, ){re.escape(name)} \(", listed) for name in names)
