"""Counters that the driver refreshes only every few seconds."""

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic, web, wide


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("period", ["2s", "3s", "5s"])
@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_congestion_is_relieved_by_one_change_that_stays(policy, period, seed):
    sim = Sim(TRIANGLE, [traffic("DE", 14)], policy, seed=seed, counter_refresh=period).wait(200)
    assert (sim.reasons, sim.busiest) == (["congestion"], pytest.approx(0.7))


@pytest.mark.parametrize("seed", range(3))
def test_downloads_are_relieved_too(seed):
    sim = Sim(wide(TRIANGLE), [web("DE", 24)], seed=seed, counter_refresh="3s").wait(200)
    assert (sim.reasons, sim.busiest) == (["congestion"], pytest.approx(0.6))


@pytest.mark.parametrize("policy", ["predictive", "dm-spf"])
def test_a_step_is_not_taken_for_an_overload_or_a_fade(policy):
    sim = Sim(TRIANGLE, [traffic("DE", 7)], policy, counter_refresh="3s").wait(200)
    assert (sim.written, sim.events("D", "capacity")) == ([], [])
