"""The parts of a capacity estimate: the probes, the queue that they show, and what a radio says."""

import os
import random
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.samples import NEW, OLD, A
from trimtab.control.capacity_store import CapacityStore
from trimtab.control.link_capacity import LinkCapacity
from trimtab.measure.capacity import snmp_get
from trimtab.measure.capacity.estimate import CapacityEstimate
from trimtab.measure.capacity.queue_delay import LAG_WRAP, Lag, QueueDelay
from trimtab.measure.capacity.radio import Radio, Radios
from trimtab.measure.capacity.saturation import Arrival, Saturation
from trimtab.measure.counters import Counters
from trimtab.measure.meter import Gauge, Smoothing
from trimtab.ospf.graph import LinkId
from trimtab.peers.link_probes import ProbeTarget, UdpProbes
from trimtab.peers.message import LinkSample
from trimtab.peers.port import PeerPort

LINK = LinkId(A, "10.0.0.1")


def queue_seen(delay, offset, distance, outward, inward):
    """What `delay` makes of those seconds of queue each way, between clocks that are `offset` apart."""
    lags = (offset + distance + outward, distance + inward - offset)
    return delay.update(*(Lag(lag % LAG_WRAP, 1) for lag in lags))


@given(st.floats(-1e9, 1e9), st.floats(0, 0.3), st.floats(0.01, 1), st.floats(0, 1))
def test_a_queue_is_laid_on_its_own_direction_whatever_the_clocks_and_the_distance(offset, distance, out, back):
    queue = partial(queue_seen, QueueDelay(), offset, distance)
    assert [queue(0, 0), queue(0, back), queue(out, back)] == pytest.approx([0, 0, out], abs=1e-5)


@given(st.floats(-1e9, 1e9), st.floats(0.02, 1), st.floats(0.02, 1))
def test_after_a_restart_a_queue_is_laid_on_no_direction_until_it_is_seen_to_grow_there(offset, out, back):
    delay = QueueDelay()
    delay.base = 0.01
    queue = partial(queue_seen, delay, offset, 0.005)
    assert [queue(out, back), queue(0, back), queue(0, back)] == [None] * 3
    assert [queue(out, back), queue(0, 0), queue(0, back)] == pytest.approx([out, 0, 0], abs=1e-5)


@pytest.fixture
def port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        number = free.getsockname()[1]
    with closing(PeerPort(number, "127.0.0.1")) as port:
        yield port


def test_a_probe_is_timed_at_its_arrival_and_a_forged_or_replayed_one_is_ignored(port):
    probes = UdpProbes([OLD], port)
    for sender in (probes, UdpProbes([NEW], port)):
        sender.exchange([ProbeTarget(LINK, "lo", "127.0.0.1", False)], 1)
    sent_by = time.monotonic()
    time.sleep(0.3)
    assert list(port.collect(A)) == []
    (genuine, arrived), _ = port.probes
    port.probes.append((genuine, arrived))
    assert arrived < sent_by + 0.01  # and not when it was read
    assert [(link, lag.probes) for link, lag in probes.lags().items()] == [(LINK, 1)]


def test_a_busy_thread_never_gets_its_turn_between_a_probe_s_stamp_and_its_sending():
    turns, seen, done = [], set(), threading.Event()

    class Port:
        def send_over(self, *_):
            seen.add(len(turns))

    def plan():
        while not done.is_set():
            turns.append(None)
            time.sleep(0)

    probes, busy, interval = UdpProbes([OLD], Port()), threading.Thread(target=plan), sys.getswitchinterval()
    sys.setswitchinterval(60)  # so that the other thread runs only where this one gives way
    try:
        busy.start()
        probes.exchange([ProbeTarget(LINK, "lo", "127.0.0.1", False)] * 2000, 1)
    finally:
        done.set()
        sys.setswitchinterval(interval)
        busy.join()
    assert len(seen) == 1


@given(st.integers(0, 10**6), st.integers(0, 255))
def test_a_damaged_snmp_answer_is_refused_cleanly(place, byte):
    oid = (1, 3, 6, 1, 4, 1, 41112, 1)
    answer = bytearray(snmp_get.request(snmp_get.V1, b"public", 0xA2, 70000, oid))
    assert snmp_get.parse_response(bytes(answer)) == (70000, oid, None)
    answer[place % len(answer)] = byte
    for damaged in (answer, answer[: place % len(answer)]):
        with suppress(ValueError):
            assert snmp_get.parse_response(bytes(damaged)).number in (None, 0)


def reading(file, **more):
    radios = Radios()
    radios.configure({"eth0": Radio(file=file, **more)})
    return radios.read(1000.0)["eth0"]


@pytest.mark.parametrize("data", [b"42Mbit\n", b"\xef\xbb\xbf42 Mbit/s\r\n", "42Mbps".encode("utf-16"), b" 42000 \n"])
def test_a_scripts_file_reads_alike_however_it_was_saved(tmp_path, data):
    (tmp_path / "rate").write_bytes(data)
    assert reading(tmp_path / "rate", unit=1e3).rate == 42e6


def test_a_file_that_is_stale_missing_unitless_or_no_file_says_so(tmp_path):
    file = tmp_path / "rate"
    assert "No such file" in reading(file).problem
    file.write_text("42")
    assert "with a unit" in reading(file).problem
    file.write_text("42Mbit")
    os.utime(file, (0, time.time() - 600))
    assert "10 min old" in reading(file).problem
    os.mkfifo(tmp_path / "pipe")
    assert "not a plain file" in reading(tmp_path / "pipe").problem


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('preset = "ltu"', "give one"),
        ('host = "radio.example"', "must be an IP address"),
        ('host = "192.0.2.1"\npreset = "ltu"', "needs community"),
        ('host = "192.0.2.1"\ncommunity = "public"', "secrets do not belong"),
        ('file = "x"\noid = "ifSpeed.1"', "numeric OID"),
    ],
)
def test_a_mistake_in_a_radios_table_is_named(cli, tmp_path, table, said):
    (tmp_path / "c").write_text(f"[radio.eth0]\n{table}\n")
    code, _, err = cli("check", "--config-only", "-c", tmp_path / "c")
    assert (code, said in err) == (2, True), err


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "saved_at": NaN, "links": {"a": {}}}'])
def test_a_damaged_capacity_file_is_as_none(tmp_path, text):
    (tmp_path / "capacity.json").write_text(text)
    assert CapacityStore(tmp_path / "capacity.json").load(0) == {}


@pytest.mark.parametrize(("swing", "is_distance"), [(0.006, False), (0.0005, True)])
def test_the_same_delay_at_a_lower_rate_is_distance_only_if_it_is_steady(swing, is_distance):
    saturation, findings = Saturation(), []
    for poll, rate in enumerate([19.4e6] * 8 + [4.9e6] * 4):
        saturation.sent(1.02 * rate, 0.0)
        arrival = Arrival(rate, 0.048 + swing * (-1) ** poll, 7)
        findings.append(saturation.arrived(arrival, sees_queues=True, is_expected=False))
    assert any(finding.is_longer for finding in findings) == is_distance
    assert is_distance or findings[-1].full_at == 4.9e6


def rates_found_full(sent, arrived):
    """Of a link whose probes meet no queue. An arrival of None is a lost report."""
    saturation, found = Saturation(), []
    for ours, (earlier, theirs) in zip(sent, pairwise([None, *arrived]), strict=True):
        saturation.sent(ours, 0.0)
        if theirs is not None:
            arrival = Arrival(theirs, 0.0, 1, is_after_gap=earlier is None)
            found.append(saturation.arrived(arrival, sees_queues=True, is_expected=False).full_at)
    return [rate for rate in found if rate]


def polled(period, phase, chance):
    """The bit/s in each of 300 polls of about a second, of 2 Mbit/s that come in a burst every `period` seconds."""
    times = [poll + phase + chance.uniform(0, 0.05) for poll in range(301)]
    bursts = [(time // period + min(1.0, 3 * (time / period % 1)), time) for time in times]
    return [2e6 * period * (count - earlier) / (end - start) for (earlier, start), (count, end) in pairwise(bursts)]


@pytest.mark.parametrize("lost", [0, 0.5])
def test_regular_bursts_are_no_rate_limit_whenever_the_two_ends_poll(lost):
    chance = random.Random(0)
    for _ in range(100):
        period = chance.choice((0.4, 2 / 3, 2, chance.uniform(0.3, 3)))
        sent, arrived = (polled(period, chance.random(), chance) for _ in range(2))
        assert rates_found_full(sent, [None if chance.random() < lost else rate for rate in arrived]) == [], period


def test_traffic_that_alternates_at_our_end_and_is_steady_at_the_other_loses_nothing():
    sent = [1.79e6, 2.36e6, 1.75e6, 2.38e6, 2.03e6, 1.85e6, 2.4e6, 1.73e6, 2.36e6, 2.3e6, 1.6e6, 2.4e6]
    assert rates_found_full(sent, [2.06e6] * len(sent)) == []


@pytest.mark.parametrize("lost", [0, 0.3])
def test_a_policer_is_found_under_ragged_traffic(lost):
    chance = random.Random(0)
    for _ in range(100):
        sent = [chance.uniform(5e6, 9e6) for _ in range(30)]
        assert set(rates_found_full(sent, [None if chance.random() < lost else 5e6 for _ in sent])) == {5e6}


def is_ever_full(heard_at):
    """Of a link that is sent 8 Mbit/s, and whose far end reports 5 at the polls in `heard_at`, which are 1 s apart."""
    link, smoothing, far = LinkCapacity(), Smoothing(), None
    gauge = Gauge(Counters("eth0", 0, 0, 0), 0.0)
    for poll in range(1, 30):
        now = poll + 0.2 * (poll % 2)  # a poll that is only late leaves no gap
        gauge.update(Counters("eth0", 1e6 * now, 700 * now, 0), now, smoothing)
        if poll in heard_at:
            far = LinkSample("10.0.0.2", 5e6, None, received_at=now)
        link.update(gauge, 20e6, far, None, smoothing, now, interval=1.0)
        if link.is_full:
            return True
    return False


def test_loss_alone_shows_a_full_link_only_in_the_reports_of_consecutive_polls():
    assert is_ever_full(heard_at=range(1, 30))
    assert not is_ever_full(heard_at=range(1, 30, 2))


@pytest.mark.parametrize("is_expected", [False, True])
@pytest.mark.parametrize(("before", "after"), [(19.4e6, 4.9e6), (19.4e6, 12e6), (4.9e6, 1e6)])
def test_the_poll_in_which_a_rate_changes_is_not_taken_for_the_new_rate(before, after, is_expected):
    for per_cent_before in range(101):
        mixed = after + (before - after) * per_cent_before / 100
        saturation, found = Saturation(), []
        for rate in [before] * 8 + [mixed, after, after]:
            saturation.sent(1.4 * rate, 0.0)
            finding = saturation.arrived(Arrival(rate, 0.026, 7), sees_queues=True, is_expected=is_expected)
            found.append(finding.full_at)
        rates_seen = [0.0, pytest.approx(before, rel=0.09), pytest.approx(after, rel=0.09)]
        assert found[-2] in rates_seen, per_cent_before
        assert found[-1] == after


HOUR = 3600


@pytest.mark.parametrize("nominal", [(100e6, "config"), (1e9, "link speed")])
@pytest.mark.parametrize("full_every", [60, 24 * HOUR])
def test_a_rate_that_was_lowered_for_good_becomes_the_usual_one(nominal, full_every):
    estimate = CapacityEstimate()

    def is_degraded_when_full(rate, now):
        estimate.full(rate, nominal, now, 120, is_local=False)
        return estimate.present(nominal, now).is_degraded

    assert not is_degraded_when_full(100e6, 0)
    seen = {now: is_degraded_when_full(50e6, 100 + now) for now in range(0, 50 * HOUR, full_every)}
    assert seen == {now: now < 6 * HOUR for now in seen}
    assert is_degraded_when_full(20e6, 51 * HOUR)


def test_fades_with_good_weather_between_them_never_become_the_usual_rate():
    estimate, nominal = CapacityEstimate(), (100e6, "config")
    for now in range(0, 50 * HOUR, 2 * HOUR):
        estimate.full(50e6, nominal, now, 120, is_local=False)
        assert estimate.present(nominal, now).is_degraded
        estimate.carried(70e6, now + HOUR, is_queued=False)


def test_a_radios_lower_reading_becomes_the_usual_one_too():
    estimate, nominal = CapacityEstimate(), (100e6, "config")
    seen = []
    for hour, rate in [(0, 100), (1, 50), (6, 50), (7, 50), (8, 20), (9, 100), (10, 50)]:
        estimate.take_radio_reading(rate * 1e6, nominal, hour * HOUR)
        seen.append(estimate.present(nominal, hour * HOUR, radio_age=0).is_degraded)
    assert seen == [False, True, True, False, True, False, True]
