"""What the first release wrote still opens. The files in data/released/v1 came from commit 3177fca."""

import json
from pathlib import Path

from tests.support.captures import CAPTURES
from trimtab.control.costs.journal import Entry, Journal
from trimtab.control.history import read_events
from trimtab.control.learned_store import LearnedStore
from trimtab.ospf.graph import Network
from trimtab.ospf.saved import load_lsdb

RELEASED = Path(__file__).parents[1] / "data/released/v1"


def test_the_digest_on_the_wire_is_the_released_one():
    areas = Network(load_lsdb([CAPTURES / "frr-8.4.4/r4"])[0]).areas
    assert [area.digest for area in areas.values()] == ["323a266bd1834b0b", "593fe9bece629653"]


def test_the_stored_files_open_whole():
    assert Journal(RELEASED / "journal.json").state.entries == {"port0": Entry("", 10, 10, (20,), (20,))}
    reasons = [event.reason for event in read_events(RELEASED / "history.jsonl")]
    assert reasons == ["waiting", "waiting", "congestion", "kept"]
    assert LearnedStore(RELEASED / "learned.json").by_area["0.0.0.0"]["mixed"] == (1.0, 0.5, 3.3333)


def test_a_recording_replays_with_the_same_decisions(cli):
    result = json.loads(cli("replay", RELEASED / "recording.jsonl", "--json")[1])
    assert (result["polls"], result["different"], result["proposals"][0]["cost"]) == (18, 0, 20)
