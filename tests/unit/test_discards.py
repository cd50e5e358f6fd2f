import pytest

from tests.support.samples import REPORT
from trimtab.control.splits.watch import SplitWatch
from trimtab.control.verdict.discards import discarding_since
from trimtab.measure.discards import DiscardMeter, DiscardRate, parse_discards, parse_strict_interfaces
from trimtab.strategies.base import Snapshot

COMMON = "InReceives InHdrErrors InAddrErrors ForwDatagrams InUnknownProtos InDelivers OutRequests ReasmReqds ReasmOKs"
NETSTAT = "TcpExt: TW IPReversePathFilter\nTcpExt: 9 7\nIpExt: InNoRoutes InOctets\nIpExt: 3 99\n"
CONNTRACK = "entries  found invalid drop\n00000002  00000000 0000000a 00000001\n00000002  00000000 00000005 00000000\n"


@pytest.mark.parametrize(
    "snmp",
    [
        f"Ip: {COMMON}\nIp: 1000 0 0 870 0 100 50 0 0\n",
        f"Ip: {COMMON} OutTransmits\nIp: 1000 0 0 890 0 100 50 0 0 920\n",
    ],
    ids=["counted after the firewall", "counted before it"],
)
def test_each_cause_is_counted_on_old_and_new_kernels(snmp):
    found = parse_discards(snmp + NETSTAT + CONNTRACK)
    assert found.packets == {"reverse-path": 7, "no-route": 3, "firewall": 20, "conntrack": 16}


def test_what_is_missing_is_left_out():
    assert parse_discards("").packets == {}
    assert parse_discards(NETSTAT).packets == {"reverse-path": 7}


@pytest.mark.parametrize(("for_all", "strict"), [(0, {"a.1"}), (1, {"a.1", "c"}), (2, set())])
def test_the_higher_rp_filter_mode_counts(for_all, strict):
    modes = {"all": for_all, "default": 1, "a.1": 1, "b": 2, "c": 0}
    text = "".join(f"/proc/sys/net/ipv4/conf/{name}/rp_filter:{mode}\n" for name, mode in modes.items())
    assert parse_strict_interfaces(text) == strict


def test_a_peak_is_remembered_for_a_minute_or_two():
    meter = DiscardMeter()
    for second in range(1, 100):
        meter.update({"firewall": 40 * (second > 5)}, second)
    assert meter.rates == {"firewall": (0, 40)}
    meter.update({"firewall": 40}, 130)
    assert meter.rates == {}


@pytest.mark.parametrize(
    ("usual", "later", "cause"),
    [
        (0, [{"reverse-path": 90}] * 2, "reverse-path"),
        (0, [{"reverse-path": 90}, {}], None),  # OSPF was converging
        (12, [{"reverse-path": 15}] * 2, None),  # as in the last minute
        (90, [{"reverse-path": 90}] * 2, "reverse-path"),  # as at the last try
        (0, [{"conntrack": 90}] * 2, None),  # invalid, but no rule drops them
        (0, [{"conntrack": 90, "firewall": 90}] * 2, "conntrack"),
    ],
)
def test_only_a_lasting_rise_in_real_drops_counts(usual, later, cause):
    before = REPORT._replace(discards={"reverse-path": DiscardRate(0, usual)})
    reports = [REPORT._replace(discards={k: DiscardRate(n, n) for k, n in rates.items()}) for rates in later]
    seen = discarding_since(Snapshot(0.0, None, before, {}), {before.router: reports})
    assert (seen and seen.cause) == cause


@pytest.mark.parametrize(
    ("usual", "heard", "is_found"),
    [
        (0, (90, 120), True),  # the report of the poll with 120 was lost
        (0, (90, 90), False),  # one poll may be a stray burst
        (120, (90, 120), False),  # the peak is from before the ratios
        (0, (0, 120), False),
    ],
)
def test_a_lost_report_does_not_prolong_harmful_ratios(usual, heard, is_found):
    def with_rate(second, *rate):
        peer = REPORT._replace(router="10.9.9.9", measured_for=second, discards={"reverse-path": DiscardRate(*rate)})
        return Snapshot(second, None, REPORT, {peer.router: peer})

    watch = SplitWatch(with_rate(0, 0, usual), ())
    assert bool(watch.look(with_rate(2, *heard))) == is_found
