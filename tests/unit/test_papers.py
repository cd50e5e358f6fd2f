"""The papers' formulas, and the SPF cache."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.captures import CAPTURES
from trimtab.measure.bursts import bursts_of, hurst
from trimtab.measure.sensors import Bursts
from trimtab.ospf.spf_cache import SpfCache
from trimtab.sim.sensors import fractional_noise
from trimtab.strategies.effective_bandwidth import effective_bandwidth
from trimtab.strategies.qos.metric import metric


@pytest.mark.parametrize("known", [0.5, 0.6, 0.7, 0.8, 0.9])
def test_the_hurst_estimate_is_within_a_tenth(known):
    traces = (10 + fractional_noise(known, 1024, np.random.default_rng(seed)) for seed in range(20))
    assert max(abs(hurst(trace.tolist()) - known) for trace in traces) <= 0.1


def test_the_generator_has_the_correlation_that_it_claims():
    noise = fractional_noise(0.7, 2**16, np.random.default_rng(0))
    assert (noise.var(), np.mean(noise[1:] * noise[:-1])) == pytest.approx((1, 2**0.4 - 1), abs=0.02)


@pytest.mark.parametrize("rate", [0, 3e6])
def test_idle_and_constant_traffic_need_just_their_rate(rate):
    assert effective_bandwidth(bursts_of([rate] * 64, 0.1), 70_000, 0.001) == rate


def test_bursty_traffic_needs_more_than_smooth_traffic_of_the_same_mean():
    traces = ([1.9e6, 2.1e6] * 32, ([6e6] * 2 + [0] * 4) * 12, ([6e6] * 8 + [0] * 16) * 3)
    needed = [effective_bandwidth(bursts_of(trace, 0.1)._replace(hurst=0.5), 70_000, 0.001) for trace in traces]
    assert pytest.approx(needed[0], rel=0.01) == 2e6
    assert 1.3 * needed[0] < needed[1] < needed[2] < 6e6


def test_equation_2_solves_the_on_off_sources_eigenvalue_equation():
    peak, mean, burst, buffer = 1e6, 2e5, 1e5, 70_000  # in bytes
    rate = effective_bandwidth(Bursts(8 * peak, 8 * mean, 8 * burst, 0.5), buffer, 0.001) / 8
    rate *= math.asinh(0.5 * math.log(buffer)) / 2
    on, off = burst / peak, burst * (1 / mean - 1 / peak)
    assert 1 / on / (peak - rate) - 1 / off / rate == pytest.approx(-math.log(0.001) / buffer)


@pytest.mark.parametrize(
    ("megabits", "delay", "costs"),
    [
        (10, 0.01, [15.5, 25.5, 35.5, 60.5]),
        (10, 1, [65, 75, 85, 110]),
        (10, 3, [165, 175, 185, 210]),
        (100, 0.01, [6.5, 16.5, 26.5, 51.5]),  # the paper prints 15.5 for the first
        (100, 1, [56, 66, 76, 101]),
        (100, 3, [156, 166, 176, 201]),
        (1000, 0.01, [5.6, 15.6, 25.6, 50.6]),
        (1000, 1, [55.1, 65.1, 75.1, 100.1]),
        (1000, 3, [155.1, 165.1, 175.1, 200.1]),
    ],
)
def test_the_qos_papers_worked_figures(megabits, delay, costs):
    assert [metric((1, 0.5, 5), megabits * 1e6, delay, loss) for loss in (0.01, 0.03, 0.05, 0.1)] == pytest.approx(
        costs
    )


PAIRS = st.tuples(st.sampled_from("abcdefg"), st.sampled_from("abcdefg"))


@given(st.lists(st.dictionaries(PAIRS, st.none() | st.integers(0, 4), max_size=15), min_size=2, max_size=6))
def test_the_spf_cache_always_equals_a_full_run(versions):
    cache, weights = SpfCache(), {}
    for changes in versions:
        weights = {pair: cost for pair, cost in {**weights, **changes}.items() if cost is not None}
        cache.update(weights)
        graph = nx.DiGraph([(*pair, {"weight": cost}) for pair, cost in weights.items()])
        graph.add_nodes_from("abcdefg")
        for target in "abc":
            assert cache.distances_to(target) == nx.shortest_path_length(graph, target=target, weight="weight")


def test_the_spf_cache_works_only_where_a_change_reaches():
    line = {(str(n + 1), str(n)): 1 for n in range(100)}
    cache = SpfCache()
    cache.update(line)
    cache.distances_to("0")
    cache.update({**line, ("98", "97"): 5})
    assert (cache.settled - 101, cache.distances_to("0")["100"]) == (3, 104)


def test_analyze_finds_the_weak_points(cli):
    backbone, edge = json.loads(cli("analyze", "--json", "--lsdb", CAPTURES / "frr-8.4.4/r4")[1])["areas"]
    assert (len(backbone["critical_routers"]), backbone["no_alternative"]) == (3, [])
    assert edge["critical_routers"][0] == {"router": "10.255.0.5", "name": "10.255.0.5", "neighbours": 3}
    assert "10.255.0.4:10.1.4.1 - 10.255.0.5:10.1.4.2" in edge["no_alternative"]
    assert [edge["worst_failures"][0][key] for key in ("failure", "cut_off")] == ["router 10.255.0.5", 2]
