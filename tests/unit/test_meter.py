import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trimtab.measure.counters import Counters
from trimtab.measure.meter import Meter, Smoothing, capacity_of, weight


def counters(sent, drops=0, identity=1, queued=0):
    return {"eth0": Counters(identity, sent, sent / 1000, 0, drops, queued)}


def test_one_second_has_the_papers_weight():
    assert weight(60, 1) == pytest.approx(2 / 61)


@given(st.lists(st.floats(0.06, 30), min_size=1, max_size=40))
def test_the_average_does_not_depend_on_when_we_poll(intervals):
    meter, now = Meter(Smoothing()), 0.0
    meter.update(counters(0), now)
    for interval in intervals:
        now += interval
        meter.update(counters(1e6 * now), now)
    assert meter.gauges["eth0"].smoothed == pytest.approx(8e6 * (1 - math.pow(59 / 61, now)))


def test_load_is_what_was_sent_dropped_and_queued():
    meter = Meter(Smoothing())
    meter.update(counters(0), 0)
    meter.update(counters(1e6, drops=400, queued=1e5), 1)
    assert (meter.gauges["eth0"].load, meter.gauges["eth0"].dropped) == (12e6, 3.2e6)


@pytest.mark.parametrize("after", [counters(5), counters(9e15, identity=2), {}], ids=["reset", "recreated", "gone"])
def test_a_break_in_the_counters_is_unknown_load_and_measuring_goes_on(after):
    meter = Meter(Smoothing())
    for now, reading in enumerate([counters(1e9), counters(1e9 + 1e6), after]):
        meter.update(reading, now)
    assert meter.measured("eth0") is None
    last = after.get("eth0") or counters(7e12)["eth0"]
    meter.update({"eth0": last}, 3)
    meter.update(counters(last.sent_bytes + 1e6, identity=last.identity), 4)
    assert meter.measured("eth0").load == pytest.approx(8e6)
    assert meter.measured("eth0").smoothed < 8e6


@pytest.mark.parametrize(("seconds", "is_sustained"), [(5, False), (6, False), (7, True)])
def test_a_burst_is_not_sustained(seconds, is_sustained):
    meter, seen = Meter(Smoothing()), []
    for now in range(30):
        meter.update(counters(1e6 * min(max(now - 10, 0), seconds)), now)
        seen.append(meter.gauges["eth0"].sustained)
    assert (max(seen) > 0) == is_sustained


def test_recent_load_forgets_the_old_routing():
    meter = Meter(Smoothing())
    for now in range(5):
        meter.update(counters(1e6 * now), now)
    meter.routing_changed(4)
    meter.update(counters(4.5e6), 5)
    assert meter.gauges["eth0"].recent == 4e6


def test_capacity_is_config_else_shaper_else_link_speed():
    seen = Counters(1, 0, 0, 0, shaper_rate=2e6, link_speed=3e6)
    assert capacity_of(seen, 1e6) == (1e6, "config")
    assert capacity_of(seen, None) == (2e6, "shaper")
    assert capacity_of(seen._replace(shaper_rate=None), None) == (3e6, "link speed")
    assert capacity_of(Counters(1, 0, 0, 0), None) == (0, "none")


@pytest.mark.parametrize("idle_polls", range(1, 8))
@pytest.mark.parametrize("first_share", [0.3, 1.0])
def test_a_jump_in_load_is_no_variation_however_soon_after_the_start_it_comes(idle_polls, first_share):
    meter, sent = Meter(Smoothing()), 0
    for poll, share in enumerate([0.0] * idle_polls + [first_share] + [1.0] * 6):
        sent += round(share * 1e6)
        meter.update(counters(sent), 5.0 * poll)
        assert meter.gauges["eth0"].sent.deviation == 0
    assert meter.gauges["eth0"].sent.latest == 1.6e6
