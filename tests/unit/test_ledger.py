"""The journal's promise, under faults that are hard to time on a real router."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest

from trimtab.control import history as history_module
from trimtab.control.change.limits import Limits
from trimtab.control.clock import VirtualClock
from trimtab.control.costs.journal import Entry, Journal
from trimtab.control.costs.ledger import Ledger
from trimtab.control.history import History, read_events
from trimtab.errors import ConfigLocked, RouterError, StorageError, TrimtabError
from trimtab.router.view import Interface, RouterView, RunningConfig


class Killed(BaseException):
    pass


class Router:
    def __init__(self, lines):
        self.lines, self.writes, self.fault = dict(lines), [], None

    def read_config(self):
        return RunningConfig({"eth0": dict(self.lines)} if self.lines else {}, life="1")

    def saved_costs(self):
        return None

    def write_cost(self, name, address, cost):
        if self.fault == "dies before":
            raise Killed
        self.writes.append(cost)
        if self.fault != "ignores":
            self.lines = {key: value for key, value in {**self.lines, address: cost}.items() if value}
        if self.fault == "dies after":
            raise Killed


def start(router, path):
    clock = VirtualClock()
    ledger = Ledger(router, Journal(path), History(clock), clock, Limits())
    ledger.reconcile(router.read_config())
    return ledger


def write(ledger, router, cost):
    interface = Interface("eth0", "10.0.0.1", "0.0.0.0", router.lines.get("10.0.0.1") or router.lines.get("", 10))
    ledger.write(RouterView("1.1.1.1", None, (interface,), router.read_config()), interface, cost)


@pytest.mark.parametrize("lines", [{}, {"": 7}, {"": 7, "10.0.0.1": 8}], ids=["automatic", "set", "per-address"])
@pytest.mark.parametrize("fault", ["dies before", "dies after"])
@pytest.mark.parametrize("step", [0, 1, 2], ids=["first write", "second write", "restore"])
def test_a_death_at_any_write_still_ends_at_the_operators_lines(tmp_path, lines, fault, step):
    router = Router(lines)
    ledger = start(router, tmp_path / "journal")
    steps = [lambda: write(ledger, router, 20), lambda: write(ledger, router, 30), lambda: ledger.restore_all("")]
    for earlier in steps[:step]:
        earlier()
    router.fault = fault
    with pytest.raises(Killed):
        steps[step]()
    router.fault = None
    start(router, tmp_path / "journal").restore_all("")
    assert router.lines == lines


def test_no_journal_no_write(tmp_path):
    router = Router({"": 7})
    with pytest.raises(StorageError):
        write(start(router, tmp_path / "absent/journal"), router, 20)
    assert router.writes == []


def test_a_write_that_changes_nothing_is_noticed(tmp_path):
    router = Router({"": 7})
    ledger = start(router, tmp_path / "journal")
    router.fault = "ignores"
    with pytest.raises(RouterError, match="read back 7"):
        write(ledger, router, 20)
    assert not ledger.changed


def test_a_cost_typed_while_the_agent_was_dead_is_the_operators(tmp_path):
    router = Router({"": 7})
    write(start(router, tmp_path / "journal"), router, 20)
    router.lines = {"": 50}
    ledger = start(router, tmp_path / "journal")
    assert ledger.restore_all("") == []
    assert (router.lines, ledger.held_for("eth0", 0)) == ({"": 50}, 600)


def test_nothing_is_stored_while_nothing_changes(tmp_path):
    router = Router({"": 7})
    ledger = start(router, tmp_path / "journal")
    ledger.reconcile(router.read_config())
    ledger.journal.flush()
    assert list(tmp_path.iterdir()) == []


def test_format_1_of_the_journal_and_the_history_opens(tmp_path):
    entry = {"address": "", "original": None, "baseline": 10, "live": [20], "saved": [20]}
    stored = {"version": 1, "life": "a", "paused": True, "entries": {"eth0": entry}, "held_until": {"eth1": 5.0}}
    (tmp_path / "journal").write_text(json.dumps(stored))
    state = Journal(tmp_path / "journal").state
    assert (state.paused, state.entries) == (True, {"eth0": Entry("", None, 10, (20,), (20,))})
    (tmp_path / "history").write_text(
        '{"version": 1, "time": 1.5, "kind": "change", "reason": "congestion", "interface": "eth0", "text": "hot", '
        '"old_cost": 10, "new_cost": 20}\n{"version": 1, "ti'
    )
    History(VirtualClock(), tmp_path / "history").add("control", "pause", None, "asked")
    assert list(map(str, read_events(tmp_path / "history"))) == [
        "eth0: cost 10 -> 20 [congestion] hot",
        "[pause] asked",
    ]


@pytest.mark.parametrize(
    ("text", "said"), [("", "damaged"), ('{"version": 1}', "damaged"), ('{"version": 9}', "newer")]
)
def test_a_journal_that_cannot_be_read_is_refused_and_kept(tmp_path, text, said):
    (tmp_path / "journal").write_text(text)
    with pytest.raises(StorageError, match=said):
        Journal(tmp_path / "journal")
    assert (tmp_path / "journal").read_text() == text


@pytest.mark.parametrize("spoil", [lambda file: file.write_bytes(bytes(50)), Path.unlink], ids=["damaged", "missing"])
def test_a_lost_journal_is_mended_from_its_spare(tmp_path, spoil):
    router = Router({"": 7})
    write(start(router, tmp_path / "journal.json"), router, 20)
    spoil(tmp_path / "journal.json")
    assert (start(router, tmp_path / "journal.json").restore_all(""), router.lines) == (["eth0"], {"": 7})
    assert json.loads((tmp_path / "journal.json").read_text())["version"] == 1


def test_a_damaged_spare_with_no_journal_is_not_an_empty_journal(tmp_path):
    (tmp_path / "journal6.spare").write_text("{")
    with pytest.raises(StorageError, match=r"journal6\.spare is damaged"):
        Journal(tmp_path / "journal6.json")


def test_the_history_is_bounded_and_keeps_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(history_module, "FILE_LIMIT", 2000)
    history = History(VirtualClock(), tmp_path / "history.jsonl")
    for number in range(300):
        history.add("control", "pause", None, str(number))
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 4400
    assert read_events(tmp_path / "history.jsonl")[-1].text == "299"


@pytest.mark.parametrize("locked_for", [5, 500])
def test_quaggas_lock_is_waited_for_within_reason(tmp_path, locked_for):
    router = Router({"": 7})
    ledger = start(router, tmp_path / "journal")
    write(ledger, router, 20)
    unlocked, tries = router.write_cost, iter(range(locked_for, -1, -1))

    def write_cost(*line):
        if next(tries):
            raise ConfigLocked("locked")
        unlocked(*line)

    router.write_cost = write_cost
    with pytest.raises(TrimtabError, match="journal keeps it") if locked_for > 30 else nullcontext():
        ledger.restore_all("")
    assert router.lines == {"": 20 if locked_for > 30 else 7}


class Automatic(Router):
    """Its interface has cost 10 with no line, until the reference bandwidth or its own changes."""

    reference, automatic = 100_000, 10

    def read_config(self):
        known = {"eth0": self.automatic} if self.automatic else {}
        return super().read_config()._replace(reference_bandwidth=self.reference, automatic=known)


@pytest.mark.parametrize(
    ("reference", "automatic"),
    [(1_000_000, 100), (100_000, 100), (1_000_000, None)],
    ids=["reference", "speed", "OSPFv3"],
)
def test_a_new_automatic_cost_becomes_the_baseline_and_ours_gives_way(tmp_path, reference, automatic):
    router = Automatic({})
    ledger = start(router, tmp_path / "journal")
    write(ledger, router, 21)
    router.reference, router.automatic = reference, automatic
    ledger.reconcile(router.read_config())
    assert ledger.baseline(Interface("eth0", "10.0.0.1", "0.0.0.0", 21)) == 100
    assert ledger.held_for("eth0", 1) > 0
    ledger.settle("eth0", *ledger.owed["eth0"])
    assert (router.lines, ledger.changed) == ({}, {})


def test_the_reference_bandwidth_leaves_a_configured_baseline_alone(tmp_path):
    router = Automatic({"": 7})
    ledger = start(router, tmp_path / "journal")
    write(ledger, router, 21)
    router.reference, router.automatic = 1_000_000, 100
    ledger.reconcile(router.read_config())
    assert (ledger.changed["eth0"].baseline, ledger.owed, ledger.held_for("eth0", 1)) == (7, {}, 0)
