"""Spreads the links' addresses to agents whose daemon shows none, until all see the same topology.

Such an agent knows its own addresses and its neighbours'. It asks each peer for those once. For as long as a peer that
knows no less sees another topology, it asks that peer for all. Each letter stands alone, and any may be lost.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from trimtab.ospf.addresses import Addresses, Place, addresses_in, unaddressed
from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.ospf.lsa import is_placeholder, to_dotted, to_int
from trimtab.peers.parts import PART_LIMIT
from trimtab.peers.report import Letter, Peers, Report

_ASK_NEAR, _ASK_ALL, _ROWS = 3, 4, 5  # a letter's first byte; `lsdb_copies` has the lower ones
_ROW = struct.Struct("!IIBBI")
_ROWS_IN_LETTER = (PART_LIMIT - 1) // _ROW.size
_MOST_AT_ONCE = 32  # letters that one poll sends, of asks and again of answers
_ASK_POLLS = 2.5  # for an ask and its answer
_LONGEST_PAUSE = 60.0  # seconds between asks that teach nothing


@dataclass
class _Asking:
    """In one area."""

    digest: str = ""
    earlier: Mapping[str, Report] = field(default_factory=dict)  # those that stood when we came to that digest
    near: dict[str, tuple[float, float]] = field(default_factory=dict)  # by peer: when it may be asked, and the pause
    told: set[str] = field(default_factory=set)  # the peers that have answered
    due: float = -math.inf
    pause: float = 0.0
    turn: int = 0


class AddressExchange:
    """Times are monotonic seconds."""

    def __init__(self) -> None:
        self._asking: dict[str, _Asking] = defaultdict(_Asking)

    def exchange(
        self, peers: Peers, letters: Iterable[Letter], areas: Mapping[str, Area], me: str, now: float, poll: float
    ) -> Addresses:
        """Call once a poll. Returns what the peers have told."""
        told: dict[Place, str] = {}
        answered = 0
        for key, sender, body in (letter for letter in letters if letter.area in areas and letter.body):
            if body[0] == _ROWS and key in self._asking:
                # Nobody knows better about a router whose own agent agrees with us.
                agreeing = {r for r, one in peers.heard(key).items() if one.digest == areas[key].digest} - {sender}
                rows = {place: address for place, address in _rows_in(key, body) if place.router not in agreeing}
                told |= rows
                self._asking[key].told.add(sender)
                if rows.items() - addresses_in(areas[key]).items():
                    self._asking[key].pause = 0.0
            elif body[0] in (_ASK_NEAR, _ASK_ALL) and len(body) == 2 and answered < _MOST_AT_ONCE:
                every = _letters(areas[key], me if body[0] == _ASK_NEAR else None)
                start = body[1] % math.ceil(max(1, len(every)) / _MOST_AT_ONCE) * _MOST_AT_ONCE
                for letter in every[start : start + _MOST_AT_ONCE]:
                    peers.post(key, sender, letter)
                    answered += 1
        for area in areas.values():
            if unaddressed(area) or area.id in self._asking:
                self._ask(peers, area, now, _ASK_POLLS * poll)
        return told

    def _ask(self, peers: Peers, area: Area, now: float, pause: float) -> None:
        asking = self._asking[area.id]
        heard = {router: report for router, report in peers.heard(area.id).items() if not report.is_guest}
        if area.digest != asking.digest:  # the peers may be just about to follow
            asking.digest, asking.earlier, asking.due = area.digest, heard, now + pause
        lacking = (
            r for r, one in heard.items() if _has_new_link(area, one) or (one.unaddressed and r not in asking.told)
        )
        asking.near = {router: asking.near.get(router, (now, pause)) for router in lacking}
        for router in [router for router, (due, _) in asking.near.items() if now >= due][:_MOST_AT_ONCE]:
            wait = asking.near[router][1]
            asking.near[router] = now + wait, min(2 * wait, _LONGEST_PAUSE)
            peers.post(area.id, router, bytes([_ASK_NEAR, 0]))
        differing = [
            one for one in heard.values() if one.digest != area.digest and one is not asking.earlier.get(one.router)
        ]
        least = min((one.unaddressed for one in differing), default=math.inf)
        if least > unaddressed(area):
            asking.pause = 0.0
        elif now >= asking.due:
            best = sorted(one.router for one in differing if one.unaddressed == least)
            asking.turn += 1
            asking.pause = min(max(pause, 2 * asking.pause), _LONGEST_PAUSE)
            asking.due = now + asking.pause
            peers.post(area.id, best[asking.turn % len(best)], bytes([_ASK_ALL, asking.turn // len(best) % 256]))


def _has_new_link(area: Area, report: Report) -> bool:
    return any(LinkId(report.router, item.address) not in area.costs for item in report.links)


@per_area
def _letters(area: Area, near: str | None) -> list[bytes]:
    """Every address that is known, or those on the links of the router `near`."""
    known = addresses_in(area)
    targets = {near, *(place.target for place in known if place.router == near and place.target not in area.lsas)}
    rows = [
        _ROW.pack(to_int(place.router), to_int(place.target), place.number, place.parallel, to_int(address))
        for place, address in known.items()
        if (near in (None, place.router) or place.target in targets) and place.parallel < 256
    ]
    return [bytes([_ROWS]) + b"".join(rows[n : n + _ROWS_IN_LETTER]) for n in range(0, len(rows), _ROWS_IN_LETTER)]


def _rows_in(area: str, letter: bytes) -> Iterator[tuple[Place, str]]:
    if (len(letter) - 1) % _ROW.size == 0:
        for router, target, number, parallel, address in _ROW.iter_unpack(letter[1:]):
            if not is_placeholder(to_dotted(address)):
                yield Place(area, to_dotted(router), to_dotted(target), number, parallel), to_dotted(address)
