"""Stateful firewalls that an agent can see cost no outage, on default settings."""

import pytest

from tests.support.samples import altered
from tests.support.sims import TRIANGLE, Sim, web, wide
from trimtab.measure.firewall import Firewall

WIDE, HOT = wide(TRIANGLE), [web("DE", 24)]


def abandoned(sim):
    return sim.outcome.tcp_summary()["settled"]["abandoned"]


def load_rules(sim, router, firewall):
    """From now on, that router's agent finds this firewall."""
    counters = sim.agent(router)._counters
    read = counters.read
    counters.read = lambda: read()._replace(firewall=firewall)


@pytest.mark.parametrize("policy", ["predictive", "dm-spf", "balance"])
@pytest.mark.parametrize("scenario", ["firewalls", "web-firewall"])
def test_no_policy_makes_a_path_that_a_firewall_drops(scenario, policy):
    sim = Sim(scenario, policy=policy).wait(120)
    assert sim.world.discards.sum() == 0


def test_whole_destinations_are_moved_among_firewalls():
    sim = Sim("firewalls").wait(120)
    assert sim.reasons == ["congestion", "congestion"]
    assert abandoned(sim) < 0.01


def test_a_tie_round_a_firewall_is_refused_by_name():
    sim = Sim("web-firewall").wait(120)
    assert sim.reasons == []
    assert sim.note("D:to-E").code == "firewall"
    assert "firewall on I with only one direction of connections between D and E" in sim.note("D:to-E").text


def test_firewalls_that_every_path_crosses_allow_a_tie():
    sim = Sim(WIDE, HOT, setup={"firewall": ["D", "E"]}).wait(120)
    assert abandoned(sim) < 0.01
    assert sim.world.discards.sum() == 0


def test_a_firewall_outlives_its_agent():
    sim = Sim(WIDE, [web("DE", 24, start="20s")], setup={"firewall": ["I"]}).wait(10)
    sim.kill("I")
    assert sim.wait(120).reasons == []
    assert sim.note("D:to-E").code == "firewall"


@pytest.mark.parametrize(("router", "is_moved"), [("A", True), ("B", False), ("C", True), ("D", False)])
def test_no_connection_is_moved_onto_or_off_a_firewall_that_must_see_its_handshake(router, is_moved):
    sim = Sim("firewalls")
    load_rules(sim, router, Firewall(keeps_state=True, needs_handshake=True))
    assert bool(sim.wait(90).reasons) == is_moved
    assert is_moved or f"on {router} drops connections that began on another path" in sim.note("A:to-B").text


@pytest.mark.parametrize(("router", "cost"), [("I", 10), ("D", 20)])
def test_a_kept_change_goes_back_if_rules_loaded_later_would_drop_its_traffic(router, cost):
    sim = Sim(WIDE, HOT).wait(40)
    assert sim.cost("D:to-E") == 20
    load_rules(sim, router, Firewall(keeps_state=True))
    assert sim.wait(3).cost("D:to-E") == cost


def test_a_kept_change_goes_back_if_strict_rp_filter_is_set_later():
    sim = Sim(WIDE, HOT).wait(40)
    sim.alter_reports("E", lambda report: altered(report, filters=("reverse-path",)))
    assert sim.wait(3).cost("D:to-E") == 10
    assert "strict rp_filter on E drops traffic from D" in sim.events("D", "change")[-1].text
