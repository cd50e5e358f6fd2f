"""Copies of an area's LSDB, which a border router's agent gives to agents outside that area when they ask.

An ask names the version that is held and the pieces that are missing, so a lost packet is simply asked for again.
"""

import json
import struct
import zlib
from collections.abc import Iterator, Mapping

from trimtab.ospf.graph import Area, per_area
from trimtab.ospf.lsa import to_dotted, to_int
from trimtab.peers.lsdb_codec import lsdb_as_json, lsdb_from_json, lsdb_of_area
from trimtab.peers.parts import PART_LIMIT

_ASK, _PIECE = 1, 2
_HEADER = struct.Struct("!BIIHH")  # the kind, the area, the version, and a piece's number and count
_NUMBER = struct.Struct("!H")
_PIECE_SIZE = PART_LIMIT - _HEADER.size
_MOST_AT_ONCE = 32  # pieces in answer to one ask; this bounds a burst
_MOST_PIECES = 1024
_MOST_UNPACKED = 1 << 24  # bytes


def answer(letter: bytes, areas: Mapping[str, Area], me: str) -> Iterator[bytes]:
    """The pieces that a letter asks for, if it is an ask about one of these areas."""
    if len(letter) < _HEADER.size or (len(letter) - _HEADER.size) % _NUMBER.size:
        return
    kind, area, held, _, _ = _HEADER.unpack_from(letter)
    if kind != _ASK or to_dotted(area) not in areas:
        return
    version, pieces = _pieces(areas[to_dotted(area)], me)
    missing = {number for (number,) in _NUMBER.iter_unpack(letter[_HEADER.size :])}
    for number in [n for n in range(len(pieces)) if n in missing or held != version][:_MOST_AT_ONCE]:
        yield _HEADER.pack(_PIECE, area, version, number, len(pieces)) + pieces[number]


@per_area
def _pieces(area: Area, me: str) -> tuple[int, list[bytes]]:
    packed = zlib.compress(json.dumps(lsdb_as_json(lsdb_of_area(area, me)), separators=(",", ":")).encode())
    return zlib.crc32(packed), [packed[start : start + _PIECE_SIZE] for start in range(0, len(packed), _PIECE_SIZE)]


class AreaCopy:
    """One other area. `area` is the last version that came whole."""

    def __init__(self, area_id: str) -> None:
        self.area: Area | None = None
        self._id = area_id
        self._version = 0
        self._pieces: list[bytes] = []  # of that version; empty where one is missing

    @property
    def is_incomplete(self) -> bool:
        return not self.area or not all(self._pieces)

    def ask(self) -> bytes:
        missing = [number for number, piece in enumerate(self._pieces) if not piece][:_MOST_AT_ONCE]
        return _HEADER.pack(_ASK, to_int(self._id), self._version, 0, 0) + b"".join(map(_NUMBER.pack, missing))

    def take(self, letter: bytes) -> None:
        """Any letter but a new piece of this area is ignored, and so is a version that cannot be read."""
        if len(letter) <= _HEADER.size:
            return
        kind, area, version, number, count = _HEADER.unpack_from(letter)
        if (kind, to_dotted(area)) != (_PIECE, self._id) or not number < count <= _MOST_PIECES:
            return
        if (version, count) != (self._version, len(self._pieces)):
            self._version, self._pieces = version, [b""] * count
        if not self._pieces[number]:
            self._pieces[number] = letter[_HEADER.size :]
            if all(self._pieces):
                self.area = self._read()

    def _read(self) -> Area | None:
        try:
            text = zlib.decompressobj().decompress(b"".join(self._pieces), _MOST_UNPACKED)
            area = Area(lsdb_from_json(json.loads(text)), self._id)
        except (zlib.error, ValueError, RecursionError):
            return None
        return area if area.costs else None
