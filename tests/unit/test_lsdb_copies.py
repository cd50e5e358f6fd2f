import json
import random
import zlib

import pytest

from tests.support.captures import CAPTURES
from trimtab import api
from trimtab.peers import lsdb_copies
from trimtab.peers.lsdb_codec import lsdb_as_json, lsdb_of_area

NETWORK = api.read_lsdb(CAPTURES / "frr-8.4.4/r4")
ME = NETWORK.lsdb.router


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(lsdb_copies, "_PIECE_SIZE", 10)
    for area in NETWORK.areas.values():
        area.answers.clear()


@pytest.mark.parametrize("area", NETWORK.areas.values(), ids=NETWORK.areas)
def test_a_copy_comes_whole_though_half_the_pieces_are_lost_and_is_then_not_sent_again(area):
    copy, chance = lsdb_copies.AreaCopy(area.id), random.Random(0)
    for _ in range(30):
        for piece in lsdb_copies.answer(copy.ask(), NETWORK.areas, ME):
            if chance.random() < 0.5:
                copy.take(piece)
    assert (copy.area.digest, copy.area.edges) == (area.digest, area.edges)
    assert list(lsdb_copies.answer(copy.ask(), NETWORK.areas, ME)) == []


@pytest.mark.parametrize(
    "damage",
    [{"routers": 1}, {"routers": [["0.0.0.0", "x", []]]}, {"summaries": [["0.0.0.0", ME, "1/2", 1, False]]}, None],
)
def test_a_copy_that_cannot_be_read_is_no_area(damage):
    stored = damage and {**lsdb_as_json(lsdb_of_area(NETWORK.areas["0.0.0.0"], ME)), **damage}
    copy = lsdb_copies.AreaCopy("0.0.0.0")
    copy.take(lsdb_copies._HEADER.pack(lsdb_copies._PIECE, 0, 1, 0, 1) + zlib.compress(json.dumps(stored).encode()))
    assert copy.area is None
