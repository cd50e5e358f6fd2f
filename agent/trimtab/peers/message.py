"""What one agent sends another inside an envelope: its subscription, samples of their links, and part of a report."""

import struct
from typing import NamedTuple

from trimtab.measure.capacity.queue_delay import Lag
from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.peers import parts
from trimtab.peers.interest import Subscription
from trimtab.peers.report import Report

VERSION = 3
SAMPLES_WITH_PART, SAMPLES_ALONE = 3, 60  # that fit one packet; there is one for each parallel link

# Version, flags, area, then in tenths of a second: the sender's poll, the period that it asks for and the one that
# it serves. Then the number of samples, this part's number, and the number of parts.
_HEADER = struct.Struct("!BBIHHHBBB")
_SAMPLE = struct.Struct("!IfdB")  # the interface's address, bit/s, the probes' lag, and their number
_ASKS, _ON_CHANGE, _BY_PROXY, _ANNOUNCES, _RESEND, _GUEST = (1 << bit for bit in range(6))
_LARGEST_AMOUNT = 1e18  # far above any real rate or lag, and keeps sums finite


class LinkSample(NamedTuple):
    """What one of the sender's interfaces got from the recipient in one poll: bit/s, and the lag of its probes."""

    address: str
    arrived: float
    lag: Lag | None
    received_at: float = 0.0  # by the recipient's clock, which tells two equal samples apart


class Message(NamedTuple):
    """All of a message but its part of a report. Times are seconds."""

    area: str
    interval: float  # the sender's poll
    asks: Subscription | None = None  # the sender's subscription to the recipient's reports
    by_proxy: bool = False  # the sender's agent runs on a controller, and not on its router
    announces: bool = False  # the sender reports to every router unasked
    wants_resend: bool = False  # the last message that it got could not be proven fresh
    is_guest: bool = False  # the sender is not in the area
    samples: tuple[LinkSample, ...] = ()
    every: float = 0.0  # until the next report
    number: int = 0  # of this part, from 0
    part_count: int = 0  # 0 if there is no report
    letter: bytes = b""  # in place of a report


def encode(message: Message, part: bytes = b"") -> bytes:
    asks = message.asks
    flags = 0
    if message.by_proxy:
        flags |= _BY_PROXY
    if message.announces:
        flags |= _ANNOUNCES
    if message.wants_resend:
        flags |= _RESEND
    if message.is_guest:
        flags |= _GUEST
    if asks:
        flags |= _ASKS
        if asks.on_change:
            flags |= _ON_CHANGE
    times = max(1, _tenths(message.interval)), _tenths(asks.every if asks else 0.0), _tenths(message.every)
    counts = len(message.samples), message.number, message.part_count
    samples = b"".join(map(_pack_sample, message.samples))
    return _HEADER.pack(VERSION, flags, to_int(message.area), *times, *counts) + samples + (part or message.letter)


def decode(payload: bytes) -> tuple[Message, Report | None]:
    """The message and its part of a report. Raises ValueError."""
    message, length = _decode_header(payload)
    if message.part_count:
        return message, parts.unpack(payload[length:])
    return message._replace(letter=payload[length:]), None


def _decode_header(payload: bytes) -> tuple[Message, int]:
    """The message at the start of a payload, and its length in bytes."""
    try:
        version, flags, area, interval, asked, every, sample_count, number, count = _HEADER.unpack_from(payload)
        length = _HEADER.size + sample_count * _SAMPLE.size
        samples = tuple(_unpack_sample(payload, start) for start in range(_HEADER.size, length, _SAMPLE.size))
    except struct.error:
        raise ValueError("not a message: it is cut off") from None
    if version != VERSION or number >= max(count, 1):
        raise ValueError("not a message of a known form")
    asks = Subscription(asked / 10, bool(flags & _ON_CHANGE)) if flags & _ASKS else None
    marks = bool(flags & _BY_PROXY), bool(flags & _ANNOUNCES), bool(flags & _RESEND), bool(flags & _GUEST)
    return Message(to_dotted(area), interval / 10, asks, *marks, samples, every / 10, number, count), length


def _tenths(seconds: float) -> int:
    return min(round(10 * seconds), 0xFFFF)


def _pack_sample(sample: LinkSample) -> bytes:
    lag, probes = sample.lag or (0.0, 0)
    return _SAMPLE.pack(to_int(sample.address), sample.arrived, lag, min(int(probes), 0xFF))


def _unpack_sample(payload: bytes, start: int) -> LinkSample:
    address, arrived, lag, probes = _SAMPLE.unpack_from(payload, start)
    if not (0 <= arrived <= _LARGEST_AMOUNT and 0 <= lag <= _LARGEST_AMOUNT):
        raise ValueError("not an amount")
    return LinkSample(to_dotted(address), arrived, Lag(lag, probes) if probes else None)
