"""Loading a config is no override, and never turns a cost of ours into the operator's. Typing one still wins."""

import pytest

from trimtab.control.change.limits import Limits
from trimtab.control.clock import VirtualClock
from trimtab.control.costs.journal import Journal
from trimtab.control.costs.ledger import Ledger
from trimtab.control.history import History
from trimtab.router.view import Interface, RouterView, RunningConfig

EITHER_BASELINE = pytest.mark.parametrize("own", [7, None], ids=["set", "automatic"])


class Frr:
    """One interface's cost line in the running and the saved config, and an agent's ledger that polls it."""

    def __init__(self, folder, cost, *, is_readable=True):
        self.cost = self.saved = cost
        self.is_readable, self.tags, self.life = is_readable, {}, "1"
        self.path, self.clock = folder / "journal.json", VirtualClock()
        self.history = History(self.clock)
        self.start_agent()

    def read_config(self):
        return RunningConfig({"eth0": {"": self.cost}} if self.cost else {}, self.tags, life=self.life)

    def saved_costs(self):
        if self.is_readable:
            return {"eth0": {"": self.saved}} if self.saved else {}
        return None

    def write_cost(self, name, address, cost):
        self.cost = cost

    def start_agent(self):
        self.ledger = Ledger(self, Journal(self.path), self.history, self.clock, Limits())
        self.poll()

    def poll(self, times=1):
        for _ in range(times):
            self.clock.sleep(1)
            self.ledger.look()
            if "eth0" in self.ledger.owed:
                self.ledger.settle("eth0", *self.ledger.owed["eth0"])

    def change(self, cost):
        interface = Interface("eth0", "10.0.0.1", "0.0.0.0", self.cost or 10)
        self.ledger.write(RouterView("1.1.1.1", None, (interface,), self.read_config()), interface, cost)

    def save_ours_and_restore(self):
        self.change(20)
        self.saved = self.cost
        self.ledger.restore_all("")

    def type(self, cost):
        self.cost = cost
        self.poll()

    def boot(self):
        """`vtysh -b`, which only adds lines."""
        self.type(self.saved or self.cost)

    def reload(self):
        """frr-reload, slow enough for the agent to poll between its removals and its additions."""
        if self.cost != self.saved:
            self.cost = None
            self.poll(3)
            self.type(self.saved)

    @property
    def is_overridden(self):
        is_logged = any(event.kind == "override" for event in self.history.events)
        assert is_logged == (self.ledger.held_for("eth0", self.clock.now()) > 0)
        return is_logged


@EITHER_BASELINE
@pytest.mark.parametrize("load", [Frr.boot, Frr.reload])
@pytest.mark.parametrize("is_readable", [True, False])
def test_a_saved_cost_is_taken_back_each_time_it_is_loaded(tmp_path, own, load, is_readable):
    frr = Frr(tmp_path, own, is_readable=is_readable)
    frr.save_ours_and_restore()
    for _ in range(2):
        load(frr)
        assert (frr.cost, frr.is_overridden) == (own, False)
        frr.start_agent()
    frr.cost = frr.saved  # while no agent runs
    frr.start_agent()
    assert (frr.cost, frr.is_overridden) == (own, False)


@EITHER_BASELINE
def test_a_saved_cost_that_replaces_a_later_one_of_ours_is_taken_back(tmp_path, own):
    frr = Frr(tmp_path, own)
    frr.change(20)
    frr.saved = 20
    frr.change(30)
    frr.reload()
    assert (frr.cost, frr.is_overridden) == (own, False)


@EITHER_BASELINE
def test_a_reload_that_removes_our_line_is_no_override(tmp_path, own):
    frr = Frr(tmp_path, own)
    frr.change(20)
    frr.reload()
    assert (frr.cost, frr.is_overridden, frr.ledger.journal.state.entries) == (own, False, {})
    assert {event.reason for event in frr.history.events} == {"reloaded"}


def test_an_agent_that_restarts_in_the_middle_of_a_reload_still_knows_the_operators_cost(tmp_path):
    frr = Frr(tmp_path, 7)
    frr.save_ours_and_restore()
    frr.type(None)
    frr.start_agent()
    frr.boot()
    assert (frr.cost, frr.is_overridden) == (7, False)


def test_a_reload_that_brings_a_new_cost_is_an_override(tmp_path):
    frr = Frr(tmp_path, 7)
    frr.change(20)
    frr.saved = 50
    frr.reload()
    assert (frr.cost, frr.is_overridden) == (50, True)


def test_a_line_that_the_operator_removes_is_left_alone_at_once_and_for_good(tmp_path):
    frr = Frr(tmp_path, 7)
    frr.change(20)
    frr.saved = 20
    frr.type(None)
    for _ in range(60):
        assert frr.ledger.held_for("eth0", frr.clock.now()) > 0
        frr.poll()
    assert frr.is_overridden
    frr.boot()
    assert frr.cost is None


@EITHER_BASELINE
def test_a_script_that_demotes_the_router_and_promotes_it_again_wins(tmp_path, own):
    frr = Frr(tmp_path, own)
    frr.change(20)
    frr.saved = 20
    for cost in (2000, own):
        frr.type(cost)
        frr.poll(40)
        assert (frr.cost, frr.is_overridden) == (cost, True)
    frr.reload()
    assert frr.cost == own


def test_a_past_cost_of_ours_that_was_never_saved_may_be_typed_and_saved(tmp_path):
    frr = Frr(tmp_path, 7)
    frr.change(20)
    frr.change(30)
    frr.saved = 20
    frr.type(20)
    assert (frr.cost, frr.is_overridden) == (20, True)


@pytest.mark.parametrize("saves_it", [True, False])
def test_once_the_saved_config_is_mended_the_same_cost_may_be_typed(tmp_path, saves_it):
    frr = Frr(tmp_path, 7)
    frr.save_ours_and_restore()
    frr.saved = 7
    if saves_it:
        frr.poll(6)
        frr.saved = 20
    frr.type(20)
    assert (frr.cost, frr.is_overridden) == (20, True)


@pytest.mark.parametrize(("is_readable", "cost"), [(True, 7), (False, 20)])
def test_a_pin_keeps_a_past_cost_of_ours_unless_it_is_known_to_be_saved(tmp_path, is_readable, cost):
    frr = Frr(tmp_path, 7, is_readable=is_readable)
    frr.save_ours_and_restore()
    frr.tags = {"eth0": ("off",)}
    frr.type(20)
    assert frr.cost == cost


def test_a_restart_with_the_operators_cost_shows_that_an_unreadable_config_is_clean(tmp_path):
    frr = Frr(tmp_path, 7, is_readable=False)
    frr.change(20)
    frr.cost, frr.life = 7, "2"
    frr.poll()
    frr.type(20)
    assert (frr.cost, frr.is_overridden) == (20, True)


@pytest.mark.parametrize("is_readable", [True, False])
def test_a_saved_cost_is_remembered_where_each_new_agent_takes_the_daemon_to_be_new(tmp_path, is_readable):
    frr = Frr(tmp_path, 7, is_readable=is_readable)
    frr.save_ours_and_restore()
    frr.life = "another guess"
    frr.start_agent()
    frr.boot()
    assert (frr.cost, frr.is_overridden) == (7, False)


def test_watching_a_saved_cost_writes_nothing(tmp_path):
    frr = Frr(tmp_path, 7)
    frr.save_ours_and_restore()
    frr.path.unlink()
    events = len(frr.history.events)
    frr.poll(1300)
    assert (frr.path.exists(), len(frr.history.events)) == (False, events)
