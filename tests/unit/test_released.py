"""What the releases wrote still opens. The files in data/released/v1 came from commit 3177fca."""

import json
from pathlib import Path

from tests.support.captures import CAPTURES
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.change.guard import Guard
from trimtab.control.change.guard_store import GuardStore
from trimtab.control.change.limits import Limits
from trimtab.control.costs.journal import Entry, Journal
from trimtab.control.history import read_events
from trimtab.control.learned_store import LearnedStore
from trimtab.observe.congestion import read_record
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


def test_the_files_that_commit_db60eb3_added_open_whole():
    folder, guard = RELEASED.with_name("db60eb3"), Guard(Limits())
    GuardStore(guard).load(Journal(folder / "journal.json"), 20.0)
    (path,) = guard.avoided("0.0.0.0", 20.0)
    assert (path.cause, path.seconds, len(path.links), list(guard.memory.writes)) == ("conntrack", 86390, 2, [7, 10])
    assert guard.lock("port0", 20.0).code == "failed"
    assert Journal(folder / "journal6.json").state.entries == {"port0": Entry("", 10, 10, (20,), (20,))}
    memory = CapacityStore(folder / "capacity.json").load(50.0)["port0"].estimate.memory
    assert (memory.best, memory.limit, memory.limit_at, memory.pause) == (17307196, 5046251, 28, 120)
    stored = json.loads((folder / "congestion.json").read_text())
    assert stored.items() <= read_record(folder / "congestion.json").as_json().items()
