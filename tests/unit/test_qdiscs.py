import struct

import pytest

from trimtab.measure.capacity.shaper_rate import ShapedLink, ShaperRates
from trimtab.measure.counters import Counters
from trimtab.measure.linux.netlink import attribute
from trimtab.measure.linux.qdisc_netlink import parse_qdisc
from trimtab.measure.meter import Meter, Smoothing
from trimtab.measure.qdiscs import ATM, PTM, ROOT, Framing, HtbClass, Qdisc, Shaper, shaper_of
from trimtab.measure.stacking import with_members, with_underlays
from trimtab.remote.tc_text import parse_qdiscs

ONE = 0x10000  # the handle 1:


def htb(*classes, default=1):
    """Classes as (minor number, its parent's or 0, rate, ceil)."""
    items = tuple(HtbClass(ONE | own, ONE | parent if parent else ROOT, *rates) for own, parent, *rates in classes)
    return [Qdisc("htb", ONE, ROOT, default_class=default, classes=items)]


def under(kind, *children):
    return [Qdisc(kind, ONE, ROOT), *(Qdisc(k, 0, ONE | n, rate=rate) for n, (k, rate) in enumerate(children, 1))]


@pytest.mark.parametrize(
    ("qdiscs", "rate", "warning"),
    [
        (htb((1, 0, 4, 10)), 4, ""),
        (htb((9, 0, 10, 10), (1, 9, 1, 3), (2, 9, 1, 4)), 7, ""),
        (htb((9, 0, 10, 10), (1, 9, 8, 10), (2, 9, 8, 10)), 10, "promised more"),
        (htb((1, 0, 4, 10), (2, 0, 6, 10)), 4, "several top classes"),
        (htb((1, 0, 4, 10), default=0), 0, "no default class"),
        (htb((1, 0, 4, 4), (2, 1, 4, 4)), 0, "no default class"),  # only a leaf can be the default
        (under("mq", ("tbf", 3), ("cake", 4)), 7, ""),
        (under("mq", ("tbf", 3), ("fq_codel", 0)), 0, "only some"),
        (under("mq", ("fq_codel", 0), ("fq_codel", 0)), 0, ""),
        (under("prio", ("tbf", 3)), 0, "only part"),
        (under("hfsc"), 0, "hfsc queue is not understood"),
    ],
)
def test_a_tree_has_the_rate_that_it_lets_through_or_a_warning(qdiscs, rate, warning):
    shaper = shaper_of(qdiscs)
    assert (shaper.rate, bool(shaper.warning)) == (rate, bool(warning))
    assert warning in shaper.warning


def test_cake_mq_has_one_rate_for_all_its_queues():
    """No kernel that the tests can boot has it. Its source dumps the options of cake, on itself and on each queue."""
    options = attribute(2, struct.pack("=Q", 125_000)) + attribute(6, struct.pack("=i", 38))

    def message(kind, handle, parent):
        return struct.pack("=BxxxiIII", 0, 2, handle, parent, 0) + attribute(1, kind) + attribute(2, options)

    messages = [message(b"cake_mq\0", ONE, ROOT), message(b"cake\0", 0, ONE | 1), message(b"cake\0", 0, ONE | 2)]
    assert shaper_of(list(map(parse_qdisc, messages))) == Shaper(1e6, (Framing(38, skips_link_header=True),))
    text = "qdisc cake_mq 1: dev wan root bandwidth 1Mbit noatm overhead 38\n"
    text += "qdisc cake 0: dev wan parent 1:1 bandwidth 1Mbit\n"
    assert shaper_of(parse_qdiscs(text)["wan"]).rate == 1e6


@pytest.mark.parametrize(
    ("framing", "charged"),
    [
        (Framing(), 100),
        (Framing(10, encoding=ATM), 159),
        (Framing(30, encoding=PTM), 133),
        (Framing(18, skips_link_header=True), 104),
        (Framing(4, minimum=128), 128),
    ],
)
def test_a_packet_of_100_bytes_is_charged_as_the_kernel_does(framing, charged):
    assert framing.charged(100, 14) == charged


def test_small_packets_lower_the_rate_of_a_busy_link_but_not_of_an_idle_one():
    def rate_after(packets):
        rates, shaper = ShaperRates(), Shaper(1.6e6, (Framing(100),))
        rates.update({"a": ShapedLink(shaper, 0, 0)}, 0)
        return rates.update({"a": ShapedLink(shaper, 100 * packets, packets)}, 5)["a"]

    assert rate_after(5000) == pytest.approx(0.8e6)
    assert rate_after(5) == pytest.approx(1.6e6 * 1514 / 1614)


def test_a_bond_has_its_members_rates_and_drops():
    member = Counters(1, 0, 0, 0, 9, queued_bytes=5, shaper_rate=2e6, link_speed=1e9)
    bond = with_members(Counters(2, 0, 0, 0, 1), [member, member], 14)
    assert (bond.shaper_rate, bond.dropped_packets, bond.queued_bytes) == (4e6, 15, 10)


@pytest.mark.parametrize("kind", ["vlan", "gre"])
@pytest.mark.parametrize("is_late", [False, True], ids=["tbf", "cake"])
def test_a_packet_that_the_queue_below_drops_is_counted_once(kind, is_late):
    def reading(seconds):
        offered, dropped = 1000 * seconds, 400 * seconds
        accepted = offered if is_late else offered - dropped
        upper = Counters(1, 100 * accepted, accepted, 0, offered - accepted, kind=kind, lower="wan")
        lower = Counters(2, 0, 0, 0, dropped, shaper_rate=48e4, routed=False, drops_after_accepting=is_late)
        return {"up": upper, "wan": lower}

    meter = Meter(Smoothing())
    for now in range(2):
        meter.update(reading(now), now)
    assert (meter.gauges["up"].load, meter.gauges["up"].sent.latest) == (80e4, 48e4)
    assert with_underlays(reading(0))["up"].shaper_rate == 48e4


@pytest.mark.parametrize(("first", "second", "rate"), [(0, 0, 16e3), (4000, 4000, 16e3), (4000, 0, 8e3)])
def test_hardware_queues_add_up_only_as_far_as_the_traffic_is_spread(first, second, rate):
    def link(*sent):
        root, *queues = under("mq", ("tbf", 8e3), ("tbf", 8e3))
        queues = [queue._replace(sent_bytes=count) for queue, count in zip(queues, sent, strict=True)]
        return {"a": ShapedLink(shaper_of([root, *queues]), sum(sent), sum(sent) / 100)}

    rates = ShaperRates()
    rates.update(link(0, 0), 0)
    assert rates.update(link(first, second), 5) == {"a": rate}
