"""Reports as compressed parts that each fit one packet.

Each part is a report by itself, with a share of the links and of the other lists. So a part that is lost on a full
link leaves only its own share a poll older.
"""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

from trimtab.peers import codec
from trimtab.peers.report import Planning, Report

T = TypeVar("T")

PART_LIMIT = 1080  # bytes; with every header, a packet then passes a tunnel whose MTU is 1280
MOST_PARTS = 255  # the header has one byte for it

_FILL_FOR_FEWER = 0.7  # one part fewer must be at most this full, so that the count does not go back and forth
_MOST_UNPACKED = 1 << 16  # bytes; what one datagram could hold
_WINDOW_BITS, _MEMORY_LEVEL = -12, 3  # raw deflate, with little memory to clear for each report
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)
# Part of the format: both ends prime their compressors with these bytes, so a change needs a new version.
_DICTIONARY = (
    b'"remark":"no safe cost change helps; more capacity is needed on  is at %; after this change it is forecast at '
    b'%, the busiest link at ","request":["congestion","release","news":[["change","outcome","kept","splits":{'
    b'"by_proxy":true,"can_split":true,"filters":["rp_filter","conntrack"],"edge_ipv6":["on_trial":true,"change":["'
    b'"area_reporting":"configured","measured","speed","dry-run","dm-spf","balance",'
    b'{"router":"10.255.0.1","area":"0.0.0.0","mode":"live","strategy":"predictive","digest":"","measured_for":'
    b'"interval":1.0,"links":[["10.0.0.1","eth0",1000000000,0,0,0,0,0,true,10,1,65534,"",null,null,[0,0],0,null,'
    b'["shaper",100000000,100000000,false,false],null,[]],["10.0.1.1","edge_in":0,"edge_out":0,"can_plan":true,'
    b'"name":"","delivered":[0,0],"discards":{"rp_filter":[0,0],"no_route":[0,0]},"takes_probes":true,'
    b'"symmetry":"auto"}'
)


def split(report: Report, earlier_count: int = 1) -> list[bytes]:
    """The packed parts. It keeps to `earlier_count` if it can, since a receiver can mix only parts of one count."""
    count = max(1, earlier_count)
    while True:
        parts = [_pack(_share(report, number, count)) for number in range(count)]
        largest, total = max(map(len, parts)), sum(map(len, parts))
        if count == earlier_count > 1 and total < (count - 1) * PART_LIMIT * _FILL_FOR_FEWER:
            return split(report)
        # One link or one order can be too large by itself; then the kernel must fragment after all.
        is_indivisible = count > 2 * math.ceil(total / PART_LIMIT) + 2
        if largest <= PART_LIMIT or is_indivisible or count == MOST_PARTS:
            return parts
        count = min(MOST_PARTS, max(count + 1, math.ceil(total / PART_LIMIT)))


def _share(report: Report, number: int, count: int) -> Report:
    """Part `number` of `count`: every single value, and its share of each list."""
    if count == 1:
        return report

    def some(entries: Mapping[str, T]) -> dict[str, T]:
        return {key: value for key, value in entries.items() if zlib.crc32(key.encode()) % count == number}

    def share(items: tuple[T, ...]) -> tuple[T, ...]:
        return items[number::count]

    planning, restrictions = report.planning, report.restrictions
    return report._replace(
        links=share(report.links),
        news=share(report.news),
        proxied_with=share(report.proxied_with),
        splits=some(report.splits),
        restrictions=restrictions._replace(avoided=share(restrictions.avoided), marks=share(restrictions.marks)),
        planning=planning._replace(
            more_requests=share(planning.more_requests),
            advice=share(planning.advice),
            forecasts=share(planning.forecasts),
            orders=planning.orders._replace(splits=some(planning.orders.splits)) if planning.orders else None,
        ),
        summary=report.summary._replace(marks=share(report.summary.marks)),
    )


def join(parts: Sequence[Report], newest: Report) -> Report:
    """`parts` may be from different polls, but must have been measured under one routing."""
    if len(parts) == 1:
        return newest
    return newest._replace(
        measured_for=min(part.measured_for for part in parts),
        links=tuple({item.address: item for part in parts for item in part.links}.values()),
        news=tuple(sorted({news for part in parts for news in part.news})),
        proxied_with=tuple(router for part in parts for router in part.proxied_with),
        splits={target: shares for part in parts for target, shares in part.splits.items()},
        restrictions=newest.restrictions._replace(
            avoided=tuple({path.links: path for part in parts for path in part.restrictions.avoided}.values()),
            marks=tuple(sorted({mark for part in parts for mark in part.restrictions.marks})),
        ),
        planning=_join_planning([part.planning for part in parts], newest.planning),
        summary=newest.summary._replace(marks=tuple(sorted({mark for part in parts for mark in part.summary.marks}))),
    )


def _join_planning(parts: Sequence[Planning], newest: Planning) -> Planning:
    orders = newest.orders
    if orders:
        same = (part.orders.splits for part in parts if part.orders and part.orders[:3] == orders[:3])
        orders = orders._replace(splits={router: splits for some in same for router, splits in some.items()})
    return newest._replace(
        more_requests=tuple(r for part in parts if part.request == newest.request for r in part.more_requests),
        advice=tuple(dict.fromkeys(advice for part in parts for advice in part.advice)),
        forecasts=tuple({forecast.link: forecast for part in parts for forecast in part.forecasts}.values()),
        orders=orders,
    )


def _pack(report: Report) -> bytes:
    fields = {name: value for name, value in codec.as_fields(report).items() if value or name in codec.REQUIRED}
    packer = zlib.compressobj(6, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL, zdict=_DICTIONARY)
    return packer.compress(_ENCODER.encode(fields).encode()) + packer.flush()


@lru_cache(maxsize=32)
def unpack(part: bytes) -> Report:
    """Raises ValueError. The agents of one process get the same parts, and so share this work."""
    unpacker = zlib.decompressobj(_WINDOW_BITS, zdict=_DICTIONARY)
    try:
        text = unpacker.decompress(part, _MOST_UNPACKED)
    except zlib.error as error:
        raise ValueError(f"not a report: {error}") from None
    if not unpacker.eof:
        raise ValueError("not a report: it is cut off, or too large")
    return codec.decode(text)
