"""Reads BIRD's `show ospf state`, from 1.6 and 2, into blocks. Indentation is ignored, since pasting spoils it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from trimtab.errors import printable
from trimtab.ospf.formats import TERMINAL_NOISE
from trimtab.ospf.lsa import MAX_COST, UNREACHABLE, ParseError, to_number, to_prefix, valid_address

ROUTER, NETWORK = "router", "network"
OTHER_ASBRS = ""  # in place of an area, for the routers that are known only by their externals

_LONGEST_LINE = 500  # characters that are read of each line; BIRD's own are far shorter
_LINKS = ("router", "vlink", "network", "stubnet")
_PREFIXES = ("network", "stubnet", "xnetwork", "external", "nssa-ext")
_KEYWORDS = {*_LINKS, *_PREFIXES, "xrouter", "dr", "distance", "address"}
_SIGN = re.compile(r"^[\d\- \t]{0,40}router [\d.]{7,15}\s{1,80}(distance \d|unreachable)", re.MULTILINE)
_REPLY_CODE = re.compile(r"^\d{4}[- ]")  # as `birdc -v` and the control socket print it
_AREA = re.compile(r"area ([\d.]+)")
_HEADING = re.compile(r"(router) ([\d.]+)|(network) ([\d.]+/\d+)")
_ATTRIBUTE = re.compile(r"distance (\d+)|dr ([\d.]+)|unreachable")
_ENTRY = re.compile(r"([a-z-]+) (\S+) metric(2?) (\d+)(?: via ([\d.]+))?(?: tag [0-9a-f]+)?")
_OSPFV3 = re.compile(r"network \[[\d.]+-\d+\]|(stubnet|xnetwork|external|nssa-ext|address) [0-9a-f]*:")


class Entry(NamedTuple):
    """One line with a metric: a link, a summary or an external."""

    kind: str  # the line's first word
    target: str  # a router id or a prefix
    metric: int
    is_type2: bool = False
    via: str | None = None


@dataclass
class Block:
    """A router or a LAN in one area. `distance` is BIRD's own cost to it, and None if it is unreachable."""

    area: str
    kind: str
    name: str  # a router id, or a LAN's prefix
    distance: int | None = None
    designated: str = ""  # a LAN's designated router
    attached: list[str] = field(default_factory=list)  # a LAN's routers
    entries: list[Entry] = field(default_factory=list)


def is_bird_state(text: str) -> bool:
    """Whether `text` holds output of `show ospf state`."""
    return bool(_SIGN.search(text))


def parse_bird(text: str) -> list[list[Block]]:
    """The blocks of each answer in `text`. Prompts and other commands' output between answers are passed over."""
    reader = _Reader()
    lines = list(_lines(text))
    for (number, line), (_, following) in zip(lines, [*lines[1:], (0, "")], strict=False):
        try:
            reader.read(number, line, following)
        except ParseError as error:
            raise ParseError(f"line {number}: {error}") from None
    return [blocks for blocks in reader.answers if blocks]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number, and without reply codes or extra spaces."""
    for number, raw in enumerate(TERMINAL_NOISE.sub("", text).split("\n"), 1):
        words = _REPLY_CODE.sub("", raw[:_LONGEST_LINE]).split()
        if words:
            yield number, " ".join(words)


class _Reader:
    """Takes lines one at a time, and gathers in `answers` the blocks of each run of the command."""

    def __init__(self) -> None:
        self.answers: list[list[Block]] = []
        self._area: str | None = None  # None between answers
        self._areas: set[str] = set()
        self._block: Block | None = None
        self._ended_by = ""  # the error to give if entries follow the line that seemed to end the answer

    def read(self, number: int, line: str, following: str) -> None:
        """Take in one line. `following` is the next, which tells a heading from a LAN's member."""
        if area := _AREA.fullmatch(line):
            self._begin_area(valid_address(area[1]))
        elif self._area is None:
            if _ENTRY.fullmatch(line) and line.partition(" ")[0] in _KEYWORDS:
                raise ParseError(self._ended_by or "it comes before any 'area' line: the start is cut off")
        elif line == "other ASBRs":
            self._area, self._block = OTHER_ASBRS, None
        elif line.partition(" ")[0] in _KEYWORDS or line == "unreachable":
            self._read_in_area(self._area, line, following)
        else:
            self._area = None
            self._ended_by = f"BIRD's output goes on after line {number}, '{printable(line, 40)}', which is not BIRD's"

    def _begin_area(self, area: str) -> None:
        """An area that comes again, or after the other ASBRs, begins a new answer."""
        if self._area in (None, OTHER_ASBRS) or area in self._areas:
            self.answers.append([])
            self._areas = set()
        self._areas.add(area)
        self._area, self._block = area, None

    def _read_in_area(self, area: str, line: str, following: str) -> None:
        block = self._block
        heading = _HEADING.fullmatch(line)
        if _OSPFV3.match(line):
            raise ParseError("this is OSPFv3; only OSPFv2 can be read")
        # A LAN's routers are written just like a heading, but no distance follows them.
        if heading and (area == OTHER_ASBRS or _ATTRIBUTE.fullmatch(following)):
            name = valid_address(heading[2]) if heading[1] else _prefix(heading[4])
            self._block = Block(area, heading[1] or heading[3], name)
            self.answers[-1].append(self._block)
        elif block and block.kind == NETWORK and heading and heading[1]:
            block.attached.append(valid_address(heading[2]))
        elif block and (attribute := _ATTRIBUTE.fullmatch(line)):
            if attribute[1]:
                block.distance = to_number(attribute[1])
            if attribute[2]:
                block.designated = valid_address(attribute[2])
        elif block and block.kind == ROUTER and (entry := _ENTRY.fullmatch(line)):
            # BIRD writes a LAN in brackets when it has no network-LSA for it, and routes nothing over it.
            if not line.startswith("network ["):
                block.entries.append(_entry(entry))
        else:
            raise ParseError(f"'{printable(line, 60)}' is damaged or cut off")


def _entry(found: re.Match[str]) -> Entry:
    kind, target, type2, digits, via = found.groups()
    metric = to_number(digits)
    if metric > (MAX_COST if kind in _LINKS else UNREACHABLE):
        raise ParseError(f"the metric {metric} is out of range")
    target = _prefix(target) if kind in _PREFIXES else valid_address(target)
    return Entry(kind, target, metric, bool(type2), via and valid_address(via))


def _prefix(word: str) -> str:
    address, _, length = word.partition("/")
    return to_prefix(address, to_number(length))
