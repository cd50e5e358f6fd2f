"""The history has each note once, and messages call routers by name."""

from tests.support.sims import TRIANGLE, Sim, traffic, web, wide
from trimtab.control.change.guard import turn_objection
from trimtab.strategies.base import AREA, Decision, Note, Strategy

NO_ROOM = Note("no-room", "no path has room")


class Noting(Strategy):
    def __init__(self, *subjects):
        self.subjects = subjects

    def decide(self, snapshot):
        addresses = {AREA: AREA, **{item.name: item.address for item in snapshot.own.links}}
        return Decision(notes={addresses[subject]: NO_ROOM for subject in self.subjects})


def declined(sim, router):
    return [(event.interface, event.reason) for event in sim.events(router, "declined")]


def test_a_planners_note_is_logged_once_with_its_interface_and_stands_for_both():
    sim = Sim([("DE", 10, 10)], [traffic("DE", 14)]).wait(60)
    note = sim.note("D:to-E")
    assert sim.control("D").notes[AREA] == note
    assert [entry for entry in declined(sim, "D") if entry[1] == note.code] == [(sim.name("D:to-E"), note.code)]


def test_a_follower_shows_the_planners_note_and_does_not_log_it():
    sim = Sim([("DE", 10, 10)], [traffic("ED", 14)]).wait(60)
    note = sim.control("D").notes[AREA]
    assert note.text in sim.note("E:to-D").text
    assert declined(sim, "D").count((None, note.code)) == 1
    assert {reason for _, reason in declined(sim, "E")}.isdisjoint({note.code, "following"})


def test_a_note_logged_for_the_area_is_not_logged_again_for_a_link():
    sim = Sim(TRIANGLE, [traffic("DE", 1)]).wait(10)
    for subjects in ([AREA], [AREA, sim.name("D:to-E")]):
        sim.control("D").strategy = Noting(*subjects)
        sim.wait(3)
    assert sim.note("D:to-E") == NO_ROOM
    assert declined(sim, "D") == [(None, "no-room")]


def test_a_router_that_discards_is_named():
    strict = {"sysctl": {"E": {"net.ipv4.conf.all.rp_filter": 1}}}
    sim = Sim(wide(TRIANGLE), [web("DE", 24)], tune=["guard.symmetry=off"], setup=strict).wait(60)
    assert sim.events("D", "change")[1].text.startswith("traffic collapsed: E drops ")


def test_a_router_that_falls_silent_in_a_trial_is_named():
    sim = Sim(TRIANGLE, [traffic("DE", 14)]).wait(1)
    sim.until(lambda: sim.control("D").trial)
    sim.kill("I")
    assert sim.wait(30).events("D", "change")[1].text == "no report has come from I since the change"


def test_the_router_whose_turn_it_is_is_named():
    sim = Sim(TRIANGLE, [traffic("DE", 14)]).wait(1)
    sim.until(lambda: sim.control("D").trial)
    snapshot = sim.wait(2).agent("I").snapshots["0.0.0.0"]
    assert turn_objection(snapshot, None).text == "waiting for the outcome of a change on D"


def test_the_ends_of_a_link_whose_ospf6_cost_differs_are_named():
    sim = Sim("dual-stack")
    sim.world.ospf6.costs[sim.port("D:to-I")] = 30
    assert sim.wait(4).agent("D").costs.dual_stack.differences["0.0.0.0"].startswith("from D to I, OSPFv2 has cost")
